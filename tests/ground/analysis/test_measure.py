import json
import math

import numpy as np
import pytest
from command_line import midcourse_command
from hypothesis import given
from hypothesis import strategies as st

import midcourse
from midcourse import InputError
from midcourse.ground.analysis.measure import tensor_measure
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials


def measure_of(rates, **section):
    model = {"type": "custom", "states": ["x", "y"], "rates": rates}
    scenario = {"model": model, "reference": {"type": "coast", "state": [0, 0], "duration": 1}}
    return midcourse.nonlinearity(scenario | {"nonlinearity": {"radius": 0.1, "times": [1]} | section})


def ratios(expansion, degree, directions):
    """|T̃v^k| / |Tv|², straight from the definition."""
    algebra, parts = expansion.algebra, {}
    for each in range(1, degree):
        parts[each] = Polynomials(algebra, expansion.coefficients * (algebra.exponents.sum(axis=1) == each))(directions)
    return np.abs(sum(parts[each] * parts[degree - each] for each in parts).sum(axis=1)) / (parts[1] ** 2).sum(axis=1)


@given(st.integers(0, 10_000), st.integers(1, 6), st.floats(0, 4))
def test_no_sampled_direction_beats_the_maximum_and_its_direction_attains_it(seed, size, decades):
    random, algebra = np.random.default_rng(seed), Algebra(size, 4)
    coefficients = random.normal(size=(size, algebra.terms))
    linear = (random.normal(size=(size, size)) * np.logspace(0, -decades, size)) @ random.normal(size=(size, size))
    coefficients[:, algebra.part(1)] = linear
    expansion = Polynomials(algebra, coefficients)
    measure = tensor_measure(expansion, 1.0)
    for degree, (term, direction) in enumerate(zip(measure.terms, measure.directions, strict=True), start=3):
        normal = random.normal(size=(3000, size))
        near = direction + normal * np.logspace(-7, -1, len(normal))[:, None]
        samples = np.vstack([normal, np.linalg.solve(linear, normal.T).T, near])
        samples /= np.linalg.norm(samples, axis=1, keepdims=True)
        assert ratios(expansion, degree, samples).max() <= term * (1 + 1e-7)
        assert ratios(expansion, degree, direction[None])[0] == pytest.approx(term, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("kepler", [[0.00101599238443]]),  # Jenson's table 6.3
        ("l3", [[0.318643376436, 0.101534752649, 9.73351723313e-07]]),
        (
            "nrho",
            [
                [0.0165537532771, 0.000262223647849, 3.76799260005e-06],
                [102.523100934, 10510.7453515, 77.5962041641],
                [0.0563972394939, 0.00314065291913, 2.68305400001e-05],
            ],
        ),
    ],
)
def test_the_examples_have_their_independently_computed_terms(name, terms):
    found = [point.terms for point in midcourse.nonlinearity(f"{name}-nonlinearity").points]
    np.testing.assert_allclose(found, terms, rtol=1e-7)


@pytest.mark.parametrize("of", ["flow", "dynamics"])
@pytest.mark.parametrize("rates", [["y", "-x + sin(t)"], ["y", "0"]])
def test_a_linear_model_measures_zero(of, rates):
    assert not measure_of(rates, of=of, order=5).points[0].terms.any()


def test_each_term_scales_with_its_power_of_the_radius():
    small, large = (measure_of(["y + x^2", "-sin(x)"], order=6, radius=r).points[0].terms for r in (0.01, 0.03))
    assert large / small == pytest.approx([3, 9, 27, 81], rel=1e-12)


def test_a_state_that_nothing_depends_on_does_not_spoil_the_measure():
    point = measure_of(["x + x^2", "x"], of="dynamics").points[0]  # |δη|² is 2x² + 2x³ + x⁴
    assert point.terms == pytest.approx([0.1, 0.005], rel=1e-9)
    assert point.directions[0] == pytest.approx([1, 0], abs=1e-6)


def test_motion_that_the_linear_term_misses_is_unbounded_and_says_so():
    result = measure_of(["x + y^2", "0"], of="dynamics")
    assert np.isinf(result.points[0].terms).all()
    assert "no bound" in result.warnings[0]


def test_by_default_the_radius_is_the_initial_error_and_perilune_is_among_the_times():
    result = midcourse.nonlinearity("nrho")
    assert result.radius == pytest.approx(math.sqrt(3) * math.hypot(3.333, 3.333e-5 * 375190.26) / 384400)
    worst = max(result.points, key=lambda point: point.terms[0])
    assert worst.time / 1.5111994 % 1 == pytest.approx(0.5, abs=0.002)
    assert worst.terms[0] > 1


def test_tensors_are_the_derivatives_of_a_known_flow():
    model = {"type": "custom", "states": ["x"], "rates": ["x^2"]}  # x(t) = x₀ / (1 − x₀t)
    scenario = {"model": model, "reference": {"type": "coast", "state": [0.5], "duration": 1}}
    flow = [each.item() for each in midcourse.tensors(scenario, 1.0, 6)]
    assert flow == pytest.approx([math.factorial(k) * 2 ** (k + 1) for k in range(1, 7)], rel=1e-11)
    assert [each.item() for each in midcourse.tensors(scenario, 1.0, 3, of="dynamics")] == pytest.approx([2, 2, 0])


def test_tensors_agree_with_heyokas_variational_equations():
    heyoka = pytest.importorskip("heyoka")
    a, b, c = heyoka.make_vars("a", "b", "c")
    system = heyoka.var_ode_sys([(a, b), (b, c * c - heyoka.sin(a)), (c, a * b - c)], heyoka.var_args.vars, order=5)
    integrator = heyoka.taylor_adaptive(system, [1.0, 0.2, -0.4], compact_mode=True, opt_level=0)
    integrator.propagate_until(2.0)
    model = {"type": "custom", "states": ["a", "b", "c"], "rates": ["b", "c^2 - sin(a)", "a * b - c"]}
    scenario = {"model": model, "reference": {"type": "coast", "state": [1, 0.2, -0.4], "duration": 2}}
    tensors = midcourse.tensors(scenario, 2.0, 5)
    for position in range(3, len(integrator.state)):
        row, *powers = integrator.get_mindex(position)
        tensor = tensors[sum(powers) - 1]
        found = tensor[row, *np.repeat(range(3), powers)]
        assert found == pytest.approx(integrator.state[position], abs=1e-11 * np.abs(tensor).max())


def test_the_command_prints_the_terms_as_a_table_and_as_json():
    (point,) = json.loads(midcourse_command("nonlinearity", "l3-nonlinearity", "--json").stdout)["points"]
    assert point["terms"][0] == pytest.approx(0.318643376436)
    assert np.linalg.norm(point["directions"], axis=1) == pytest.approx([1, 1, 1])
    assert "0.3186" in midcourse_command("nonlinearity", "l3-nonlinearity").stdout


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"times": [2]}, "nonlinearity.times holds 2, outside"),
        ({"times": []}, "nonlinearity.times has 0 entries"),
        ({"order": 2}, "nonlinearity.order = 2 must be at least 3"),
        ({"order": 99}, "over the limit"),
        ({"radius": 0}, "nonlinearity.radius = 0 must be above zero"),
        ({"of": "flows"}, "Did you mean flow"),
    ],
)
def test_a_mistake_names_its_key(section, message):
    with pytest.raises(InputError, match=message):
        measure_of(["y", "x"], **section)
