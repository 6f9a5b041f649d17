"""Forces that come and go within one long step, on the ground, in the truth and in the filter."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import flown
from particles import on_a_line
from scipy.integrate import solve_ivp

import midcourse
from midcourse.ground.mission.mission import build_reference

PUSHES = {  # each gives a speed of 1, evenly about t0
    "bell": "a + exp(-((t - t0) / w)^2) / (w * sqrt(pi))",
    "box": "a + sign(t - t0 + w) / (4 * w) - sign(t - t0 - w) / (4 * w)",
    "soft box": "a + tanh((t - t0 + 3 * w) / w) / (12 * w) - tanh((t - t0 - 3 * w) / w) / (12 * w)",
    "tent": "a + max(0, 1 - abs(t - t0) / w) / w",
}


@pytest.mark.parametrize("shape", PUSHES)
@settings(max_examples=5)
@given(strategies.floats(0.1, 0.9), strategies.floats(-7, -2.5), strategies.sampled_from([1e-3, 1000.0, 3e7]))
def test_a_push_is_felt_however_short_it_is(shape, when, log_width, duration):
    parameters = {"t0": when * duration, "w": 10**log_width * duration}
    scenario = on_a_line(PUSHES[shape], parameters, duration, {"errors.initial": [1e-3 * duration, 0]})
    result = midcourse.run(scenario, trials=8, per_trial=True)
    assert result.reference.final_state == pytest.approx([duration * (2 - when), 2], rel=1e-7)
    assert result.laws["law"].trials.failed == 0
    assert np.abs(result.laws["law"].per_trial.miss[:, 1]).max() < 1e-7
    assert not result.warnings


def test_every_pulse_of_a_train_is_felt():
    scenario = on_a_line("a + max(0, sin(rate * t) - 0.9999)", {"rate": 2 * np.pi}, 64, {"errors.initial": [1, 0]})
    half = np.arccos(0.9999)
    law = flown(scenario, 8, per_trial=True)
    assert law.design.final_state[1] - 1 == pytest.approx(64 * (np.sin(half) - 0.9999 * half) / np.pi, rel=1e-7)
    assert np.abs(law.per_trial.miss[:, 1]).max() < 1e-11


@pytest.mark.parametrize("acceleration", ["a - x", "a + cos(3 * t) - t^2 * x", "a - x * (1 + sin(t) * cos(2 * t))"])
def test_an_ordinary_model_gets_no_break_and_no_check(acceleration):
    model = on_a_line(acceleration, {}, 1000).model
    assert len(model.breaks(0, 1000)) == 0
    assert model.resolved(0.1, 1000).resolution is None


def test_a_short_stiffness_reaches_the_linear_prediction_of_a_reference_at_rest():
    changes = {"reference.state": [0, 0], "errors.initial": [1, 0]}
    law = flown(on_a_line("a - x * exp(-((t - 600) / 0.5)^2)", {}, 1000, changes), 8)

    def rates(t, y):
        return [y[1], -y[0] * np.exp(-(((t - 600) / 0.5) ** 2))]

    x, v = solve_ivp(rates, (590, 610), [1, 0], max_step=0.1, rtol=1e-11, atol=1e-13).y[:, -1]
    assert law.linear.mean_squared_miss == pytest.approx((x + 390 * v) ** 2 + v**2, rel=1e-8)


def test_a_thin_layer_is_felt_wherever_each_trial_meets_it():
    """Its work adds 3/2 to the kinetic energy, so every trial leaves it at the speed 2."""
    scenario = on_a_line("a + 1.5 * exp(-(x - 600)^2) / sqrt(pi)", {}, 1000, {"errors.initial": [50, 0]})
    result = midcourse.run(scenario, trials=200, per_trial=True)
    assert result.reference.final_state[1] == pytest.approx(2, rel=1e-9)
    assert np.abs(result.laws["law"].per_trial.miss[:, 1]).max() < 1e-8


@pytest.mark.parametrize("shape", ["bell", "box"])
def test_the_filter_predicts_through_a_push(shape):
    changes = {"law.law": {"type": "lqr", "control_weight": 1e-9}, "schedule.burns": [700, 900], "schedule.aim": [650]}
    history = midcourse.replay(on_a_line(PUSHES[shape], {"t0": 600, "w": 0.53}, 1000, changes), 0)
    assert history.estimate[-1] == pytest.approx([1400, 2], rel=1e-4)
    assert history.truth[-1] == pytest.approx([1400, 2], rel=1e-4)


def test_a_late_jump_that_the_state_sets_off_is_crossed():
    scenario = on_a_line("a + (1 + sign(x - 1e6)) / 2", {}, 1e6 + 10, {"schedule.tick": 1})
    law = flown(scenario, 1, per_trial=True)
    assert law.design.final_state == pytest.approx([1e6 + 60, 11], rel=1e-8)
    assert np.abs(law.per_trial.miss).max() < 1e-4


@pytest.mark.parametrize("shape", ["bell", "box"])
def test_an_optimal_reference_makes_up_for_a_push(shape):
    """The least energy that undoes a miss d is ½ dᵀW⁻¹d, with the Gramian W."""
    optimal = {"type": "optimal", "state": [0, 0], "target": [0, 0], "duration": 10}
    scenario = on_a_line(PUSHES[shape], {"t0": 6.1, "w": 0.002}, 10, {"reference": optimal, "schedule.burns": None})
    miss, gramian = np.array([3.9, 1]), np.array([[1000 / 3, 50], [50, 10]])
    assert build_reference(scenario).summary.cost == pytest.approx(miss @ np.linalg.solve(gramian, miss) / 2, rel=1e-7)


@pytest.mark.slow
def test_refinement_feels_a_push_that_falls_between_its_fixed_steps():
    optimal = {"type": "optimal", "state": [0, 0], "target": [1, 0], "duration": 10}
    changes = {"reference": optimal, "schedule.burns": None, "law.law": {"type": "refined", "filter": "none"}}
    pushed = {"truth.rates": ["v", PUSHES["box"]]}
    scenario = on_a_line("a", {"t0": 6.1003, "w": 1e-5}, 10, changes | pushed)
    miss, gramian = np.array([10 - 6.1003 - 1, 1]), np.array([[1000 / 3, 50], [50, 10]])
    design = midcourse.design(scenario).laws["law"].design
    assert design.cost == pytest.approx(miss @ np.linalg.solve(gramian, miss) / 2, rel=1e-3)
