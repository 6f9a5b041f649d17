import math
from dataclasses import replace

import casadi
import numpy as np
import pytest
from map_scenarios import example_solution
from numpy.testing import assert_allclose

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.models.model import Model, symbols_for
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.numerics.taylor.flow import Field
from midcourse.ground.numerics.taylor.polynomials import about

ECCENTRIC = np.array([0.4, 0.0, 0.0, 0.0, 1.9, 0.3])


def scalar_field(rate):
    time, state, none = casadi.SX.sym("t"), casadi.SX.sym("y"), casadi.SX.sym("p", 0)
    return Field(function_of([time, state, none], [rate(time, state)]))


def test_step_control_watches_the_coefficients_about_an_equilibrium():
    # The logistic equation from δ gives δ·eᵗ / (1 + δ·(eᵗ − 1)), while the constant part never moves.
    found = scalar_field(lambda t, y: y - y * y).flow(about([0.0], 10), 0.0, 6.0)
    assert_allclose(found.coefficients[0], [0, *(math.exp(6) * (-math.expm1(6)) ** k for k in range(10))], rtol=1e-11)


def test_the_end_time_may_be_a_polynomial():
    later = about([0.0], 5)
    found = scalar_field(lambda t, y: 2 * t * y).flow(later * 0.0 + 1.0, 0.5, later + 1.5)
    assert_allclose(found.coefficients, ((later + 1.5) ** 2 - 0.25).operation("exp").coefficients, rtol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_flow_of_order_n_errs_as_the_offset_to_the_power_n_plus_one(order):
    model = example_solution("lunar-landing").problem.model
    flow, direction = ModelFlow(model).expand(ECCENTRIC, 0.0, 2.0, order), np.array([1, -2, 1, 2, 1, -1])
    errors = [
        np.linalg.norm(flow(size * direction) - model.fly(ECCENTRIC + size * direction, 0.0, 2.0)(2.0))
        for size in (1e-3, 5e-4)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.1)


def test_the_backward_flow_is_the_inverse_of_the_forward_one():
    flow = ModelFlow(example_solution("lunar-landing").problem.model)
    forward = flow.expand(ECCENTRIC, 0.0, 0.7, 4)
    backward = flow.expand(forward.value, 0.7, 0.0, 4) - ECCENTRIC
    expected = forward.inverse().coefficients
    assert_allclose(backward.coefficients, expected, atol=1e-10 * np.abs(expected).max())


def test_a_flow_follows_varying_parameters_and_a_control():
    layout = Layout(("x",), ("u",))
    symbols = symbols_for(layout, 1)
    rates = function_of(symbols, [(symbols.parameters + symbols.control) * symbols.state**2])
    wave = interpolate_series(lambda times: np.cos(times)[:, None], np.linspace(0, 3, 5), 12)
    push = interpolate_series(lambda times: np.where(times < 1.1, 0.1, -0.2)[:, None], np.array([0, 1.1, 3]), 0)
    model = replace(Model(layout, rates), varying=wave)
    start, area = about([0.3], 5), math.sin(2.8) - math.sin(0.2) + 0.1 * 0.9 - 0.2 * 1.7
    found = ModelFlow(model, push).expand(np.array([0.3]), 0.2, 2.8, 5)
    assert_allclose(found.coefficients, (start / (1 - area * start)).coefficients, rtol=1e-9)


@pytest.mark.parametrize("when", [0.3, 0.004, 0.999])
def test_a_jump_at_a_fixed_time_is_found_wherever_it_lies(when):
    found = scalar_field(lambda t, y: casadi.sign(t - when) * y).flow(about([1.0], 2), 0.0, 1.0)
    assert_allclose(found.coefficients[0], math.exp(1 - 2 * when) * np.array([1, 1, 0]), atol=1e-9)


def test_a_corner_whose_time_depends_on_the_state_is_refused():
    with pytest.raises(SolverError, match=r"past time 0\.693147.*corner"):
        scalar_field(lambda t, y: -1 - casadi.fabs(y)).flow(about([1.0], 2), 0.0, 1.0)


def test_a_singularity_is_reported_with_its_time():
    with pytest.raises(SolverError, match=r"past time (1|0\.99999\d*),.*singular"):
        scalar_field(lambda t, y: y * y).flow(about([1.0], 2), 0.0, 2.0)
