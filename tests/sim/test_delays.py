"""Latency, jitter, the cutoff and the accelerometer in the simulator."""

import numpy as np
import pytest
from exports import need, tool
from linear_scenarios import drift, flown, plant, simulator_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

import midcourse
from midcourse.api.designing import design_one
from midcourse.flight import Flight
from midcourse.ground.mission.delays import delay_warnings

SENSOR = {"sensor.s": {"measures": ["x0 + 2 * x2"], "noise": 0.03, "times": {"first": 0.05, "every": 0.1}}}
CONTINUOUS = {"schedule.burns": None, "errors.execution": {"type": "white", "sigma": 0.1}}
ROOMY = {"schedule.burns": [0.2, 0.7, 0.9, 1.3, 1.8]}  # each at least 0.2 after its fix


def late_fixes(latency, jitter=0):
    return {"errors.navigation": {"state": [0.05, 0.1, 0.02], "latency": latency, "jitter": jitter}}


@pytest.mark.parametrize("kind", ["none", "kalman", "extended"])
def test_delays_that_end_before_each_burn_change_no_trial_and_give_no_warning(kind):
    changes = ROOMY | {"law.law.filter": kind}
    delayed = plant(2, changes | late_fixes(0.1, 0.1) | {"schedule.cutoff": 0.2})
    found, wanted = (simulator_of(each).fly(3, 0, 200) for each in (delayed, plant(2, changes)))
    assert_allclose(found.miss, wanted.miss, atol=1e-6)
    assert not found["status"].any()
    assert midcourse.design(delayed).warnings == ()


@pytest.mark.parametrize("changes", [{"errors.navigation.latency": 0.6}, {"schedule.cutoff": 0.6}])
def test_a_burn_that_comes_too_soon_after_its_fix_flies_on_the_one_before_and_is_warned_of(changes):
    """Nothing moves by itself, so the miss is the process noise since the fix that the one burn knew of."""
    errors = {"errors.initial": [1, 1], "errors.process": 0.1, "schedule.navigation": [1, 1.5]}
    result = midcourse.run(drift(errors | changes), trials=20_000, jobs=1, integrate=True)
    miss = result.laws["law"].trials.squared_miss
    assert miss.mean == pytest.approx(2 * 0.1**2 * (4 - 1), abs=4 * miss.standard_error)
    assert any("keeps the latest measurements from 1 of the 1 burns" in warning for warning in result.warnings)


def test_arrivals_are_uniform_over_the_jitter_and_carry_their_true_age():
    simulator = simulator_of(plant(0, late_fixes(0.03, 0.04)))
    calls = np.concatenate(simulator.record(0, 0, 400, calls=True)[1])
    calls = calls[calls["input"]["has_fix"] != 0]
    ages = np.rint(calls["timing"]["fix_age"] / 0.01).astype(int)
    assert (set(calls["tick"] - ages), set(ages), len(ages)) == ({50, 100, 150}, {3, 4, 5, 6, 7}, 1200)
    assert chisquare(np.bincount(ages)[3:]).pvalue > 1e-3


@pytest.mark.parametrize("control", [{}, CONTINUOUS], ids=["impulses", "continuous"])
def test_the_filter_is_consistent_with_measurements_that_are_late_but_in_order(control):
    trials = flown(plant(1, SENSOR | late_fixes(0.35) | {"sensor.s.latency": 0.35} | control), 1500).trials
    for each in (trials.consistency.estimation_error, trials.consistency.innovation):
        assert each.bounds[0] < each.mean < each.bounds[1]
    assert trials.events["missing"] == trials.events["too_old"] == 0


def test_measurements_that_overtake_each_other_still_help_and_are_warned_of():
    delays = late_fixes(0.04, 0.1) | {"sensor.s.latency": 0.15, "sensor.s.jitter": 0.15}
    scenario = plant(1, SENSOR | delays | CONTINUOUS)
    errors = []
    for each in (scenario, plant(1, late_fixes(0.04, 0.1) | CONTINUOUS)):
        records = np.concatenate(simulator_of(each).record(0, 0, 300, [90, 140, 190])[1])
        errors.append(np.mean((records["truth"] - records["estimate"]) ** 2))
    assert errors[0] < 0.8 * errors[1]
    assert "out of order" in delay_warnings(design_one(scenario, None).mission, "law", filtered=True)[-1]


def test_each_lost_fix_is_counted_as_missing_with_or_without_a_latency():
    for delays in ({}, late_fixes(0.1, 0.2)):
        events = flown(plant(0, delays | {"faults.lost_measurement": 0.2}), 500).trials.events
        assert events["missing"] == events["lost_measurements"] > 200


def test_a_history_replays_through_the_python_handle_to_the_bit_and_sampling_changes_nothing():
    changes = SENSOR | late_fixes(0.04, 0.1) | {"sensor.s.latency": 0.12, "errors.accelerometer.noise": 0.01}
    scenario = plant(1, changes | {"schedule.cutoff": 0.15})
    history, flight = (
        midcourse.replay(scenario, 5, samples=50, integrate=True),
        Flight(simulator_of(scenario).plan.table),
    )
    for row in np.flatnonzero(history.called):
        fix, reading, delivered = history.fixes[row], history.readings[row, 0], history.delivered[row]
        ages = dict(zip(["fix", "s"], np.nan_to_num(history.ages[row]), strict=True))
        command = flight.step(
            history.ticks[row],
            None if np.isnan(fix[0]) else fix,
            {} if np.isnan(reading) else {"s": reading},
            age=ages if any(ages.values()) else None,
            delivered=None if np.isnan(delivered[0]) else delivered,
        )
        assert_array_equal(command.control, history.commands[row])
        assert command.status == history.statuses[row]
    assert np.isfinite(history.delivered[:, 0]).sum() == 6
    assert history.squared_miss == simulator_of(scenario).fly(history.seed, 5, 1)["squared_miss"][0]


def test_an_accelerometer_shows_a_missed_burn_so_that_the_next_one_makes_up_for_it():
    changes = {
        "offsets.initial": [1, 0],
        "schedule.burns": [1, 3],
        "schedule.aim": [2],
        "faults.missed_burn": 0.5,
        "law.law.filter": "kalman",
    }
    blind, told = (flown(drift(changes | more), 4000).trials for more in ({}, {"errors.accelerometer.noise": 0.1}))
    assert blind.squared_miss.mean == pytest.approx(0.5, abs=4 * blind.squared_miss.standard_error)
    # Both burns are missed in a quarter of the trials. The second, when it is made, leaves the noise on two axes.
    assert told.squared_miss.mean == pytest.approx(0.25 + 0.5 * 2 * 0.1**2, abs=4 * told.squared_miss.standard_error)


def test_the_filter_is_consistent_with_an_accelerometer():
    changes = {"errors.accelerometer.noise": 0.05, "faults.missed_burn": 0.1, "schedule.burns": [0.2, 0.7, 1.3]}
    trials = flown(plant(1, changes), 3000).trials
    low, high = trials.consistency.estimation_error.bounds
    assert low < trials.consistency.estimation_error.mean < high


def test_an_outlier_beyond_implausible_is_counted_and_warned_of():
    result = midcourse.run(plant(0, {"faults": {"outlier": 0.1, "outlier_size": 1e9}}), trials=300, jobs=1)
    events = result.laws["law"].trials.events
    assert events["implausible"] == events["outliers"] > 50
    assert any("set aside a measurement as implausible" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (CONTINUOUS | {"schedule.cutoff": 0.1}, "schedule.cutoff keeps young measurements from a burn"),
        (CONTINUOUS | {"errors.accelerometer.noise": 0.1}, "errors.accelerometer measures burns"),
        (late_fixes(-1), "errors.navigation.latency = -1 must not be negative"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(changes, message):
    with pytest.raises(midcourse.InputError, match=message):
        midcourse.design(plant(0, changes))


@pytest.mark.parametrize("more", [{"errors.accelerometer.noise": 0.01, "schedule.cutoff": 0.15}, CONTINUOUS])
def test_an_export_replays_a_trial_with_late_news_to_the_bit(more, tmp_path):
    need("make")
    midcourse.export(plant(1, SENSOR | late_fixes(0.04, 0.1) | {"sensor.s.latency": 0.12} | more), tmp_path)
    assert "largest difference 0 " in tool("make", "check", "CFLAGS=-O0", cwd=tmp_path)
