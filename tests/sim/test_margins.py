"""Covariance steering with its margins set by trials, against closed forms and fresh campaigns."""

import re

import numpy as np
import pytest
from assurance import cart, still
from reports import reported
from scipy.stats import binom, norm

import midcourse

STEERED = {"law.law": {"type": "covariance_steering", "filter": "none"}}


def flown(scenario, **options):
    result = midcourse.run(scenario, **options)
    return result.laws["law"], " ".join(result.warnings)


def assert_is_met_with_little_to_spare(law, name):
    aimed = binom(law.trials.count, law.design.aimed_rates[name])
    assert law.verdict == "met"
    assert aimed.mean() / 2 < law.requirements[name].violations <= aimed.ppf(0.999)


def test_one_burn_removes_just_the_share_of_the_error_that_the_limit_needs():
    law, warnings = flown(still(STEERED | {"requirements.x_end": {"within": 1, "probability": 0.99}}))
    left = 1 / norm.isf(law.design.aimed_rates["x_end"] / 2)
    assert law.gains.gain[0] == pytest.approx(np.diag([left - 1, 0]), abs=0.02)
    assert law.design.delta_v == pytest.approx((1 - left) * norm.isf(0.005), rel=0.04)
    assert (law.verdict, warnings) == ("met", "")


def test_a_flight_that_meets_its_requirements_anyway_makes_no_burn():
    law, warnings = flown(still(STEERED | {"requirements.x_end": {"within": 5, "probability": 0.99}}))
    assert (law.verdict, law.trials.delta_v.max, warnings) == ("met", 0, "")


@pytest.mark.parametrize("offset", [3, 3000])
def test_the_aim_point_moves_to_the_near_edge_of_its_room(offset):
    changes = {"offsets.initial": [offset, 0], "errors.initial": [0.01, 0.01]}
    law, _ = flown(still(STEERED | changes | {"requirements.x_end": {"within": 2, "probability": 0.99}}))
    assert law.verdict == "met"
    assert law.trials.outputs["x_end"].mean == pytest.approx(2, abs=0.05)


def test_a_planned_burn_is_trimmed_where_the_limits_leave_room():
    planned = {"reference.burns": [{"time": 2, "delta_v": [10, 0]}]}
    law, _ = flown(still(STEERED | planned | {"requirements.x_end": {"within": 2, "probability": 0.99}}))
    assert law.verdict == "met"
    assert law.trials.outputs["x_end"].mean == pytest.approx(10 - 2, abs=0.1)  # with no error left, at the edge
    assert law.design.delta_v == pytest.approx(10 - 2 + norm.isf(0.01), abs=0.05)


def test_a_limit_that_cannot_be_met_is_named_with_the_nearest_that_can():
    changes = STEERED | {"errors.navigation": [0.5, 0.5], "requirements.y_end": {"within": 2, "probability": 0.99}}
    law, warnings = flown(still(changes | {"requirements.x_end": {"within": 0.3, "probability": 0.99}}))
    assert (law.requirements["x_end"].verdict, law.requirements["y_end"].verdict) == ("not met", "met")
    (nearest,) = re.findall(r"requirements\.(?:\w+) cannot be met.*within = ([\d.]+\d)", warnings)
    least = (1 + 0.5**-2) ** -0.5 * norm.isf(law.design.aimed_rates["x_end"] / 2)  # the best estimate's own error
    assert least < float(nearest) < 1.12 * least
    law, warnings = flown(still(changes | {"requirements.x_end": {"within": float(nearest), "probability": 0.99}}))
    assert (law.verdict, warnings) == ("met", "")


def test_a_campaign_that_is_barely_large_enough_is_said_to_cost_delta_v():
    scenario = still(STEERED | {"requirements.x_end": {"within": 1, "probability": 0.99}, "simulation.trials": 300})
    law, _ = flown(scenario)
    assert law.verdict == "met"
    assert law.design.aimed_rates["x_end"] == pytest.approx(1 - 0.995 ** (1 / 300))
    assert "More would buy a cheaper law" in " ".join(law._design.notes)


def test_a_budget_that_is_too_small_is_named_with_the_least_that_would_do():
    law, warnings = flown(cart({"requirements.delta_v": {"below": 0.1, "probability": 0.99}}))
    (nearest,) = re.findall(r"requirements\.delta_v cannot be met.*below = ([\d.]+\d)", warnings)
    assert law.design.delta_v < float(nearest) < 1.25 * law.design.delta_v
    assert law.requirements["x_end"].verdict == "met"


def test_a_limit_on_each_burn_spreads_the_work():
    changes = {"errors.process": None, "errors.navigation": [0.01, 0.001]}
    free, _ = flown(cart(changes))
    limit = {"requirements.largest_burn": {"below": 0.7 * free.design.delta_v, "probability": 0.99}}
    law, warnings = flown(cart(changes | limit), per_trial=True)
    assert (law.verdict, warnings) == ("met", "")
    too_large = law.per_trial.burns.max(axis=1) >= 0.7 * free.design.delta_v
    assert law.requirements["largest_burn"].violations == too_large.sum()
    assert [each.gains.gain.any(axis=(1, 2)).sum() for each in (free, law)] == [1, 2]
    assert free.design.delta_v < law.design.delta_v < 1.25 * free.design.delta_v


@pytest.mark.parametrize(
    ("value", "limit", "burns"),
    [("x", 3.2, {"after_navigation": 0}), ("x^2", 15, {"after_navigation": 0}), ("sqrt(x^2 + 4 * v^2)", 4.2, None)],
    ids=["one side", "a square", "a distance under continuous thrust"],
)
def test_a_limit_along_the_path_is_met_with_little_to_spare(value, limit, burns):
    changes = {"output.worst": {"value": value, "at": "most"}, "schedule.burns": burns, "schedule.tick": 0.5}
    changes |= {"errors.process": None, "requirements": {"worst": {"below": limit, "probability": 0.95}}}
    law, warnings = flown(cart(changes | {"simulation.trials": 400}), trials=10_000)
    assert ("worst" in law.linear.outputs) == ("comes at another time" in warnings) == (value == "x")
    assert_is_met_with_little_to_spare(law, "worst")


@pytest.mark.parametrize(
    "changes",
    [
        {"faults.missed_burn": 0.02, "requirements.x_end.within": 2},
        {"errors.execution": {"type": "thrusters", "along": 0.3, "across": 0}},
        {"law.law.largest_burn": 0.3, "requirements.x_end.within": 2},
        {"model.rates": ["v", "a + 0.01 * x^2"]},
        {
            "model": {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a + k"]}
            | {"parameters": {"k": 0}},
            "uncertain.k": {"of": "k", "sigma": 0.05},
        },
    ],
    ids=["missed burns", "long tails", "saturation", "nonlinear", "estimated bias"],
)
def test_margins_cover_what_the_linear_design_cannot_see(changes):
    law, _ = flown(cart(changes), trials=40_000)
    assert_is_met_with_little_to_spare(law, "x_end")


@pytest.mark.slow
def test_a_design_for_one_in_a_billion_is_proved_by_a_rare_event_estimate():
    scenario = cart({"requirements.x_end": {"within": 3, "probability": 1 - 1e-9}})
    law, _ = flown(scenario, rare=True, rare_trials=600_000)
    exact = 2 * norm.sf(3 / law.linear.outputs["x_end"].sigma)
    assert law.verdict == "met"
    assert 5e-11 < exact < 7e-10


def test_the_table_depends_on_neither_the_seed_nor_the_campaigns_size():
    one, other = flown(cart(), seed=1, trials=10)[0], flown(cart({"simulation.seed": 5}), jobs=1)[0]
    assert one.table.content == other.table.content


def test_the_reports_prices_are_those_of_designs_for_the_other_limits(tmp_path):
    result, report = reported(tmp_path, cart())
    rows = [(float(row[2]), float(row[3])) for row in report.rows["Price of the requirements"] if row[0] == "law"]
    limits, costs = np.transpose(rows)
    assert (np.diff(limits) > 0).all() and (np.diff(costs) < 0).all()
    assert dict(rows)[1.2] == pytest.approx(result.laws["law"].design.delta_v, rel=1e-3)
    loosest = midcourse.design(cart({"requirements.x_end.within": limits[-1]})).laws["law"]
    assert costs[-1] == pytest.approx(loosest.design.delta_v, rel=0.05)
