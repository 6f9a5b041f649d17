"""No result depends on the size of another state, on the units, or on how little the reference moves."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import flown, seeds
from particles import in_a_plane, on_a_line

import midcourse


def beside_a_large_state(large, amplitude, errors):
    model = {"states": ["r", "q", "w"], "position": ["r", "q"], "velocity": [], "rates": ["0", "w", "a - q"]}
    changes = {f"model.{key}": value for key, value in model.items()}
    return on_a_line("0", {}, 20, changes | {"reference.state": [large, amplitude, 0], "errors": errors})


@settings(max_examples=8)
@given(strategies.floats(0, 30), strategies.floats(-12, 0))
def test_a_small_oscillation_keeps_its_digits_beside_a_large_state(log_large, log_small):
    small = 10**log_small
    result = midcourse.run(beside_a_large_state(10**log_large, small, {}), trials=1, per_trial=True, integrate=True)
    planned = result.reference.final_state
    for state in (planned, planned + result.laws["law"].per_trial.miss[0]):
        assert state[1:] / small == pytest.approx([np.cos(20), -np.sin(20)], abs=1e-9)


def test_a_state_that_only_an_error_moves_keeps_its_digits():
    history = midcourse.replay(beside_a_large_state(1.5e11, 0, {"initial": [0, 0, 1e-6]}), 0, integrate=True)
    assert history.truth[-1, 1:] / history.truth[0, 2] == pytest.approx([np.sin(20), np.cos(20)], abs=1e-9)


def test_a_state_that_is_only_rounding_does_not_stall_the_integrators():
    changes = {"model.states": ["x", "v", "z"], "model.rates": ["v", "a - x", "(x + 0.1) * 3 - 3 * x - 0.3"]}
    law = flown(on_a_line("0", {}, 50, changes | {"reference.state": [0, 1, 0], "errors.initial": [0.1, 0.1, 0]}), 16)
    assert law.trials.failed == 0
    assert law.design.final_state == pytest.approx([np.sin(50), np.cos(50), 0], abs=1e-10)


@pytest.mark.parametrize("forces", [{"spring": 1}, {"hardening": 1}])
def test_trials_that_swing_for_long_about_a_reference_at_rest_arrive(forces):
    scenario = in_a_plane([0, 0, 0, 0], 6000, {"errors.initial": 1, "schedule.tick": 1}, **forces)
    history = midcourse.replay(scenario, 0, integrate=True)
    squares = (history.truth[:, :2] ** 2).sum(axis=1)
    energy = (history.truth[:, 2:] ** 2).sum(axis=1) + (squares if "spring" in forces else squares**2 / 2)
    assert history.outcome == "arrived"
    assert energy[-1] == pytest.approx(energy[0], rel=1e-6)


def test_a_trial_that_chatters_on_a_switch_is_given_up():
    changes = {"model.rates": ["a - 2 * sign(x) + v", "0"], "reference.state": [2e4, 1], "errors.initial": [2e4, 0]}
    trials = flown(on_a_line("0", {}, 1e4, changes), 40).trials
    assert 0 < trials.failed == trials.failures["not_integrable"] < 40


def low_orbit(length_unit, law):
    tables = {
        "model": {"type": "two_body", "gm": "398600.4 km^3/s^2", "length_unit": length_unit},
        "reference": {"type": "coast", "state": ["7000 km", 0, 0, 0, "7.6 km/s", 0], "duration": "5000 s"},
        "schedule": {
            "tick": "1 s",
            "navigation": ["100 s", "2000 s"],
            "burns": ["200 s", "2100 s", "3300 s", "4500 s"],
        },
        "errors": {
            "initial": {"position": "100 m", "velocity": "0.1 m/s"},
            "navigation": {"position": "1 m", "velocity": "1 mm/s"},
        },
        "law": {"law": law},
    }
    return flown(midcourse.load(tables), 64).trials


@pytest.mark.parametrize("length_unit", ["1 m", "1 km", "1 au"])
def test_free_burns_remove_the_whole_miss_in_any_unit(length_unit):
    usual, other = (low_orbit(unit, {"type": "lqr", "filter": "none"}) for unit in ("7000 km", length_unit))
    for key in ("position_miss_m", "velocity_miss_m_s", "delta_v_m_s"):
        assert getattr(other, key).mean == pytest.approx(getattr(usual, key).mean, rel=1e-4)


@settings(max_examples=8)
@given(seeds, strategies.sampled_from(["none", "extended"]))
def test_one_problem_gives_the_same_trials_in_two_systems_of_units(seed, kind):
    """Burns are free and enough to remove the whole miss, so the cost prefers no state to another."""
    random = np.random.default_rng(seed)
    start, hardening = random.standard_normal(4), random.uniform(0, 0.3)

    def misses(length, time):
        units = length / np.array([1, 1, time, time])
        changes = {
            "schedule.navigation": [time, 3 * time],
            "schedule.burns": [1.2 * time, 3.1 * time, 3.8 * time],
            "errors.initial": (1e-3 * units).tolist(),
            "errors.navigation": (1e-4 * units).tolist(),
            "errors.process": 1e-4 * length / time**1.5,
            "law.law": {"type": "lqr", "filter": kind},
        }
        forces = {"gravity": length / time**2, "spring": time**-2, "hardening": hardening / (length * time) ** 2}
        result = midcourse.run(in_a_plane(start * units, 4 * time, changes, **forces), trials=16, per_trial=True)
        assert not [warning for warning in result.warnings if "no random error" in warning]
        return result.laws["law"].per_trial.miss / units

    other = misses(10 ** random.uniform(-6, 11), 10 ** random.uniform(-4, 7))
    np.testing.assert_allclose(other, misses(1, 1), atol=1e-8)
