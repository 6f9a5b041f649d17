"""The truth's quicker steps, Encke's and the brief ones, against its plain ones and against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from linear_scenarios import drift
from scipy.integrate import solve_ivp

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.sim.trials.simulator import Simulator


def nrho_plan(factor, changes=None):
    errors = {"position": f"{3.333 * factor} km", "velocity": f"{3.333 * factor} cm/s"}
    scenario = midcourse.load("nrho", {"errors.initial": errors, **(changes or {})})
    return trial_plan(design_one(scenario, "robust"), integrate=True)


@pytest.mark.parametrize("flown_with", [1, 100])
def test_enckes_steps_are_as_accurate_as_plain_ones_and_as_a_map_far_beyond_their_pilot(flown_with):
    plan = nrho_plan(1)
    assert all(each is not None for each in plan.steps)
    wide = replace(plan, disturbances=replace(plan.disturbances, initial=flown_with * plan.disturbances.initial))
    simulator, strict = Simulator(wide), Simulator(replace(plan, tolerance=1e-15))
    states = np.array([each["truth"] for each in simulator.record(7, 0, 64, plan.stops)[1]])
    times, errors = plan.stops * plan.schedule.tick, []
    for stretch, steps in enumerate(plan.steps):
        given = states[:, stretch], *times[stretch : stretch + 2]
        right = strict.coast(*given)["state"]
        errors.append([np.abs(simulator.coast(*given, steps=each)["state"] - right).max() for each in (steps, None)])
    laid, plain = np.max(errors, axis=0)
    assert laid < (plain if flown_with == 1 else 10 * plan.tolerance) and laid != plain


def test_enckes_steps_match_scipy_over_twenty_orbits_in_a_third_of_the_references_steps():
    scenario = drift(
        {
            "model.rates": ["y + u", "-sin(x) + v"],
            "reference": {"type": "coast", "state": [1, 0], "duration": 134},
            "schedule.burns": [],
            "errors.initial": 1e-7,
        }
    )
    designed = design_one(scenario, None)
    plan = trial_plan(designed, integrate=True)
    assert len(plan.steps[0]) < len(designed.mission.reference.states.starts) / 3
    for records in Simulator(plan).record(0, 0, 3, plan.stops)[1]:
        start, end = records["truth"]
        wanted = solve_ivp(lambda _, x: [x[1], -np.sin(x[0])], (0, 134), start, "DOP853", rtol=3e-14, atol=1e-15)
        assert end == pytest.approx(wanted.y[:, -1], abs=1e-9)


def test_with_enckes_steps_the_same_trials_fail():
    plan = nrho_plan(100, {"failure.farther_than": "1.0393 nd"})
    laid, plain = (Simulator(each).fly(0, 0, 400) for each in (plan, replace(plan, steps=())))
    assert any(each is not None for each in plan.steps) and 0 < laid.arrived.sum() < 400
    np.testing.assert_array_equal(laid.arrived, plain.arrived)


def test_a_model_with_a_corner_takes_plain_steps():
    scenario = drift({"model.rates": ["y + u", "-abs(x) * x + v"], "reference.state": [1, 0], "errors.initial": 0.1})
    assert trial_plan(design_one(scenario, None), integrate=True).steps == ()


@pytest.mark.parametrize(("tick", "force"), [(0.001, "sin(x)"), (0.5, "sin(x)"), (0.001, "sign(x)")])
def test_ticks_of_any_length_match_scipy_through_a_jump_in_the_rates(tick, force):
    changes = {
        "model.rates": ["y + u", f"-{force} + v"],
        "reference.state": [1, 0],
        "schedule": {"tick": tick},
        "errors.process": 1e-30,  # so that the truth stops on every tick
        "law.law": {"type": "open_loop", "filter": "none"},
    }
    plan = trial_plan(design_one(drift(changes), None))
    assert plan.schedule.continuous
    if force == "sin(x)":
        wanted = solve_ivp(lambda _, x: [x[1], -np.sin(x[0])], (0, 4), [1, 0], "DOP853", rtol=3e-14, atol=1e-15).y[
            :, -1
        ]
    else:  # it passes zero at the time √2, with that speed
        since = 4 - np.sqrt(2)
        wanted = [since**2 / 2 - np.sqrt(2) * since, since - np.sqrt(2)]
    assert Simulator(plan).record(0, 0, 1, plan.stops)[1][0]["truth"][-1] == pytest.approx(wanted, abs=1e-9)
