import json

import numpy as np
import pytest
from hypothesis import given, strategies
from linear_scenarios import drift, flown, plant, seeds
from scipy import stats

import midcourse
from midcourse.sim.statistics.distribution import Distribution
from midcourse.sim.statistics.tally import Tally
from midcourse.sim.statistics.verdict import judge


@given(seeds, strategies.integers(2, 3000), strategies.floats(0.01, 20), strategies.floats(0, 0.6))
def test_merged_statistics_match_numpy(seed, count, spread, zeros):
    random = np.random.default_rng(seed)
    values = random.lognormal(-10, spread, count) * (random.random(count) >= zeros)
    merged = sum(map(Distribution.of, np.array_split(values, 7)), Distribution())
    assert merged.average.mean == pytest.approx(values.mean(), rel=1e-12, abs=0)
    assert merged.average.standard_error == pytest.approx(stats.sem(values), rel=1e-9, abs=0)
    assert merged.most == values.max()
    for share in (0, 0.5, 0.99, 1):
        assert merged.quantile(share) == pytest.approx(np.quantile(values, share), rel=0.002, abs=0)


@given(strategies.integers(1, 5000), strategies.floats(0, 1), strategies.sampled_from([0.9, 0.95, 0.999]))
def test_rate_bounds_match_scipys_exact_binomial_test(trials, share, confidence):
    count = round(share * trials)
    most = stats.binomtest(count, trials, alternative="less").proportion_ci(confidence).high
    least = stats.binomtest(count, trials, alternative="greater").proportion_ci(confidence).low
    assert judge(count, trials, 0.01, confidence).rate_bounds == pytest.approx((least, most), abs=1e-9)


def test_99_per_cent_at_95_per_cent_confidence_takes_299_clean_trials():
    assert (judge(0, 298, 0.01, 0.95).verdict, judge(0, 10, 0.01, 0.95).trials_needed) == ("too few trials", 299)
    assert judge(0, 299, 0.01, 0.95).verdict == "met"
    assert judge(8, 299, 0.01, 0.95).verdict == "not met"


def test_requirements_are_judged_on_exact_counts_and_failures_count_against_them():
    requirements = {"position_miss": {"below": 2, "probability": 0.9}, "failure_rate": {"below": 0.05}}
    law = flown(
        drift({"errors.initial": [1, 1], "failure.farther_than": 3, "requirements": requirements}), 5000, per_trial=True
    )
    assert law.requirements["position_miss"].violations == np.count_nonzero(~(law.per_trial.position_miss < 2))
    assert law.requirements["failure_rate"].violations == law.trials.failed > 0
    assert [each.verdict for each in law.requirements.values()] == ["not met", "met"]
    assert law.verdict == "not met"


def test_paired_differences_and_worst_trials_match_the_arrays():
    scenario = plant(
        1, {"law.law.filter": "none", "law.other": {"type": "lqr", "filter": "none", "control_weight": 0.01}}
    )
    result = midcourse.run(scenario, trials=70_000, per_trial=True)
    first, second = (law.per_trial.squared_miss for law in result.laws.values())
    difference = result.differences[0]
    assert (difference.law, difference.minus, difference.quantity) == ("other", "law", "squared_miss")
    assert difference.interval == pytest.approx(stats.ttest_rel(second, first).confidence_interval(), rel=1e-9)
    assert list(result.laws["law"].trials.worst) == np.argsort(-first)[:5].tolist()


def test_results_do_not_depend_on_the_number_of_threads():
    scenario = plant(
        1, {"law.law.filter": "none", "schedule.burns": None, "errors.execution": None, "schedule.tick": 0.1}
    )
    one, two, three = (midcourse.run(scenario, trials=9001, jobs=jobs).to_dict()["laws"] for jobs in (1, 2, 3))
    assert one == two == three


def test_a_law_whose_trials_all_fail_has_no_statistics_and_its_tally_survives_json():
    result = midcourse.run(drift({"offsets.initial": [5, 0], "failure.farther_than": 1}), trials=10)
    assert (
        json.loads(json.dumps(result.to_dict(), allow_nan=False))["laws"]["law"]["trials"]["squared_miss"]["mean"]
        is None
    )
    plain = Tally({"law": result.laws["law"]._tally}, {}).to_plain()
    assert Tally.from_plain(json.loads(json.dumps(plain, allow_nan=False))).to_plain() == plain


def test_the_budget_finds_each_sources_share_and_what_they_cause_together():
    errors = {
        "initial": [1, 1],
        "navigation": [0.1, 0.1],
        "process": 0.2,
        "execution": {"type": "gates", "magnitude": 0.5},
    }
    shares = flown(drift({"errors": errors, "schedule.navigation": [1]}), 200_000, budget=True).budget["squared_miss"]
    assert shares.alone == pytest.approx(
        {"initial": 0, "navigation": 0.02, "process": 0.24, "execution": 0}, rel=0.02, abs=1e-9
    )
    assert shares.remainder == pytest.approx(0.25 * (2 + 0.02 + 0.08), rel=0.02)
    assert shares.removed["initial"] == pytest.approx(0.5, rel=0.02)
