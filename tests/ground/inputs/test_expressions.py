"""Superscripts, and derivatives on branches that are not in use."""

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import midcourse
from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.numerics.corners import corners_of, is_quadratic
from midcourse.ground.numerics.guards import with_guards
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.numerics.taylor.polynomials import about, apply

POINT = casadi.SX.sym("point", 3)
X, Y, N = casadi.vertsplit(POINT)


def parsed(text, **names):
    return parse_expression(text, {"x": X, "y": Y, "n": N, **names}, "key")


def derivatives(expression, point):
    """The value, the gradient backwards and forwards, and the Hessian."""
    forwards = casadi.jtimes(expression, POINT, casadi.DM.eye(3))
    results = [expression, casadi.gradient(expression, POINT), forwards, casadi.hessian(expression, POINT)[0]]
    return np.concatenate([each.full().ravel() for each in function_of([POINT], results)(point)])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("7.35×10²²", 7.35e22),
        ("10⁻³", 1e-3),
        ("x⁻¹", 0.5),
        ("-x⁴", -16),
        ("x²^3", 64),
        ("3^x²", 81),
        ("(x+1)¹⁰", 3**10),
    ],
)
def test_a_superscript_is_one_whole_exponent(text, value):
    assert derivatives(parsed(text), [2, 0, 0])[0] == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize("text", ["x²3", "x².5", "10²·⁵", "x⁻", "²x", "½*x", "2½", "x₁", "10₂", "xⁿ"])
def test_other_raised_and_lowered_signs_are_refused(text):
    with pytest.raises(midcourse.InputError, match="key"):
        parsed(text)


def test_a_defined_name_keeps_its_superscript_or_subscript():
    assert float(parsed("x¹ + x₁", **{"x¹": 3, "x₁": 4})) == 7


IDLE = [  # with the smooth expression that each equals to second order about zero
    ("max(x - 5, 0)^1.5", "0"),
    ("sqrt(max(x - 5, 0))", "0"),
    ("(3 * (5 - min(x + 7, 5)))^0.3 + y", "y"),
    ("max(x - 5, 0)^n", "0"),
    ("x * sqrt(x^2 + y^2) + y^2", "y^2"),
    ("x * hypot(x, y)", "0"),
    ("(x^2 + 2 * y^2)^1.5", "0"),
    ("3 * abs(x)^0.8 * x^2", "0"),
    ("x * min(1, 2 / sqrt(x^2 + y^2))", "x"),
    ("max(y + 1, log(x))", "y + 1"),
    ("acos(max(-1, min(1, x - 3)))", "pi"),
]


@pytest.mark.parametrize(("text", "same"), IDLE)
def test_a_branch_that_is_not_in_use_has_no_effect_on_derivatives(text, same):
    point = [0, 0, 1.5]
    assert derivatives(parsed(text), point) == pytest.approx(derivatives(parsed(same), point))
    found, wanted = (apply(function_of([POINT], [parsed(each)]), about(point, 2))[0] for each in (text, same))
    assert found.coefficients == pytest.approx(wanted.coefficients)


@given(st.integers(0, 10**6))
def test_guards_change_nothing_where_the_branch_is_in_use(seed):
    point = np.random.default_rng(seed).uniform(0.1, 3, 3)
    norm = casadi.sqrt(X**2 + Y**2)
    plain = casadi.fmax(X - 0.05, 0) ** N + X * casadi.fmin(1, 2 / norm) + Y * norm + Y * casadi.fabs(Y) ** 0.8
    plain += casadi.asin(casadi.fmin(X / 4, 1)) + X / norm**3
    assert derivatives(with_guards([plain])[0], point) == pytest.approx(derivatives(plain, point), rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("text", ["sqrt(x)", "sqrt(abs(x))", "sqrt(max(x, -2) - 1)"])
def test_what_is_truly_singular_stays_so(text):
    assert not np.isfinite(derivatives(parsed(text), [0, 0, 0])).all()


def test_gravity_needs_no_guard():
    assert not corners_of(parsed("x / r^3 + 1 / (2 * r) + r^-3", r=parsed("sqrt(x^2 + y^2)")), POINT)


@pytest.mark.parametrize("text", ["x^2 + abs(x)", "sign(x)", "max(x, 0)"])
def test_a_corner_is_not_quadratic(text):
    assert not is_quadratic(parsed(text), POINT)


def test_a_filter_flies_from_rest_with_drag_and_an_idle_contact():
    def miss(rates):
        scenario = {
            "model": {"type": "custom", "states": ["x", "v", "w"], "controls": ["a"], "rates": rates},
            "reference": {"type": "coast", "state": [0, 0, 0], "duration": 1},
            "schedule": {"tick": 0.05, "navigation": {"first": 0.25, "every": 0.25}},
            "errors": {"initial": [1e-6] * 3, "navigation": [1e-7] * 3},
            "law": {"it": {"type": "tracking"}},
        }
        return midcourse.run(midcourse.load(scenario), trials=16, jobs=1).laws["it"].trials.squared_miss.mean

    dragged = miss(["v", "a - v * sqrt(v^2 + w^2) - sqrt(max(x - 5, 0))", "-w * sqrt(v^2 + w^2)"])
    assert dragged == pytest.approx(miss(["v", "a", "0"]), rel=1e-3)


def test_a_model_that_is_a_function_has_no_slope_on_an_idle_branch_either():
    def rates(t, x, u, p):
        return [u[0] - casadi.sqrt(casadi.fmax(x[0] - 5, 0))]

    model = {"type": "custom", "states": ["x"], "controls": ["u"], "rates": rates}
    scenario = midcourse.load({"model": model, "reference": {"type": "coast", "state": [0], "duration": 1}})
    by_state, _ = scenario.model.jacobians(np.zeros(2), np.array([[0.0], [9.0]]), np.zeros((2, 1)))
    assert by_state.ravel().tolist() == [0, -0.25]
