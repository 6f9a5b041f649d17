"""A design is flown once with no random error, and its trials are set against its prediction."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import drift, plant, seeds
from particles import in_a_plane, on_a_line

import midcourse

STEERED = {"schedule.burns": [1, 3], "law.law": {"type": "lqr", "filter": "none", "control_weight": 1e-20}}


def warnings_about(text, result):
    return [warning for warning in result.warnings if text in warning]


@settings(max_examples=12)
@given(seeds, strategies.sampled_from(["robust", "lqr", "cautious", "joint", "open_loop"]))
def test_with_no_random_error_a_gain_law_ends_where_its_prediction_says(seed, kind):
    law = {"type": kind, "filter": "kalman", **({} if kind == "open_loop" else {"control_weight": 0.01})}
    errors = {"errors.execution": None, "errors.process": None, "errors.initial": None}
    result = midcourse.run(plant(seed, {"law.law": law} | errors), trials=1, integrate=True)
    flown, predicted = result.laws["law"].trials.squared_miss.mean, result.laws["law"].linear.mean_squared_miss
    assert np.sqrt(flown) == pytest.approx(
        np.sqrt(predicted), abs=1e-6, rel=1e-6
    )  # the filter's steps err by 1e-7 each
    assert not result.warnings


def test_a_design_that_its_limit_defeats_says_so_before_any_trial():
    result = midcourse.design(drift({"offsets.initial": [3, 4], "law.law.largest_burn": 1}))
    (warning,) = warnings_about("no random error", result)
    assert "squared miss is 16," in warning
    assert "limit" in warning


def test_a_design_whose_offset_is_beyond_linearity_says_so():
    def warnings(offset):
        scenario = in_a_plane([1, 0, 0, 1], 4, STEERED | {"offsets.initial": [offset, 0, 0, 0]}, hardening=1)
        return warnings_about("no random error", midcourse.design(scenario))

    assert warnings(0.3)
    assert not warnings(1e-6)


def test_a_design_whose_reference_fails_says_so():
    result = midcourse.design(in_a_plane([-50, 1, 1, 0], 100, {"failure.nearer_than": 2}))
    assert "fails (too near)" in warnings_about("no random error", result)[0]


def test_equal_trials_that_miss_are_warned_of_and_the_truth_is_named():
    result = midcourse.run(on_a_line("a + push", {"push": 0}, 4, {"truth.parameters.push": 1}), trials=100)
    (warning,) = result.warnings
    assert "is 80, against 0. The prediction leaves out [truth]." in warning


def test_a_miss_that_is_only_rounding_is_not_warned_of():
    changes = STEERED | {"schedule.navigation": [0.5], "errors.initial": 1e-9}
    result = midcourse.run(in_a_plane([1, 0, 0, 1], 4, changes, hardening=1), trials=100, integrate=True)
    law = result.laws["law"]
    assert 1e-20 > law.trials.squared_miss.mean > 10 * law.linear.mean_squared_miss
    assert not warnings_about("disagree", result)


@pytest.mark.parametrize("offset", [{"offsets.initial": [100, 0]}, {"offsets.target": [-100, 0]}])
def test_fixes_that_fade_are_as_good_as_the_filter_and_the_prediction_take_them_to_be(offset):
    changes = {
        "reference.state": [0, 0],
        "schedule.navigation": [2, 5],
        "schedule.burns": [0.5, 2.5, 5.5, 9.5],
        "errors": {"initial": [1, 0.1], "navigation": {"position": 1, "velocity": 0.1, "fade": 1}},
        "law.law": {"type": "robust", "filter": "kalman", "control_weight": 1e-6},
    }
    result = midcourse.run(on_a_line("a", {}, 10, changes | offset), trials=8000)
    law = result.laws["law"]
    assert law.trials.squared_miss.mean == pytest.approx(law.linear.mean_squared_miss, rel=0.07)
    assert law.trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.05)
    assert np.isfinite(law.linear.mean_squared_miss)
    assert not result.warnings


def test_an_export_repeats_the_warning_of_its_design(tmp_path):
    exported = midcourse.export(drift({"offsets.initial": [3, 4], "law.law.largest_burn": 1}), tmp_path)
    assert warnings_about("no random error", exported)
