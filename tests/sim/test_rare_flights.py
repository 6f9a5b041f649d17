"""`run --rare` on whole scenarios, and the steered trials behind it."""

import json
import shlex

import numpy as np
import pytest
from assurance import cart, still
from command_line import midcourse_command
from reports import reported
from scipy.integrate import quad
from scipy.special import k0
from scipy.stats import chi2, ks_2samp, norm, poisson

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.report.provenance import toml_text
from midcourse.sim.trials.simulator import Simulator
from midcourse.sim.trials.slots import Steered, slots_of

FEW = {"rare": True, "rare_trials": 300_000}
ONE_IN_A_MILLION = {"requirements.x_end": {"within": 5, "probability": 1 - 1e-6}}
EVERYTHING = {
    "law.law": {"type": "lqr", "filter": "kalman", "control_weight": 1e-3, "implausible": False},
    "model": {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a + k + w"]}
    | {"parameters": {"k": 0, "w": 0}},
    "uncertain.k": {"of": "k", "distribution": "uniform", "sigma": 0.05},
    "uncertain.w": {"of": "w", "sigma": 0.05, "time_constant": 3},
    "sensor.range": {"measures": ["x"], "noise": 0.2, "times": [2, 4, 6], "jitter": 0.5},
    "errors.knowledge": [0.3, 0.1],
    "faults": {"lost_measurement": 0.2, "outlier": 0.1, "thrust_scale": 0.1},
    "output.peak": {"value": "x", "at": "most"},
}
BURNS = {
    "errors.execution": {"type": "thrusters", "along": 0.2, "across": 0},
    "errors.kicks": {"size": 0.1, "times": [2.5, 6.5]},
    "errors.accelerometer": {"noise": 0.02},
    "faults.missed_burn": 0.2,
}
THRUST = {
    "schedule.burns": None,
    "errors.execution": {"type": "white", "sigma": 0.2},
    "faults.outage": {"rate": 0.3, "duration": 1},
}


def judged(scenario, name, **options):
    result = midcourse.run(scenario, **FEW | options)
    return next(iter(result.laws.values())).requirements[name], " ".join(result.warnings)


def assert_near(judgement, exact):
    assert judgement.standard_error < 0.25 * judgement.rate
    assert abs(np.log(judgement.rate / exact)) < 3 * judgement.standard_error / judgement.rate


@pytest.mark.parametrize("control", [BURNS, THRUST], ids=["burns", "continuous"])
def test_steered_trials_on_fresh_numbers_are_plain_ones_and_depend_on_no_other_number(control):
    simulator = Simulator(trial_plan(design_one(cart(EVERYTHING | control), None)))
    slots = slots_of(simulator.plan)
    numbers = np.random.default_rng(0).standard_normal((4000, slots.size), np.float32)
    steered, plain = simulator.fly_steered(0, Steered(slots, numbers)), simulator.fly(0, 0, 4000)
    for name in ("squared_miss", "delta_v"):
        assert ks_2samp(steered[name], plain[name]).pvalue > 1e-3
    assert steered.counters[:9] == pytest.approx(plain.counters[:9], rel=0.1)
    assert np.array_equal(simulator.fly_steered(1, Steered(slots, numbers), jobs=2).values, steered.values)
    for slot in (each for each in slots.each if each.times.size):
        changed = numbers[:50].copy()
        changed[:, slot.span] *= -1
        assert not np.array_equal(simulator.fly_steered(0, Steered(slots, changed)).outputs, steered.outputs[:, :50])


def test_a_miss_on_either_side_has_the_normal_tails_rate_and_two_likeliest_flights():
    judgement, warnings = judged(still(ONE_IN_A_MILLION), "x_end", rare_trials=2_000_000)
    assert_near(judgement, 2 * norm.sf(5))
    assert (judgement.verdict, judgement.converged, warnings) == ("met", True, "")
    assert [each.sigmas for each in judgement.flights] == pytest.approx([5, 5], rel=1e-3)
    ends = [midcourse.replay(still(ONE_IN_A_MILLION), rank, rare="x_end").outputs["x_end"] for rank in (0, 1)]
    assert sorted(ends) == pytest.approx([-5, 5], rel=1e-3)


def test_an_execution_error_that_grows_with_the_burn_gives_the_tail_of_a_product():
    changes = {
        "law.law": {"type": "lqr", "filter": "none", "control_weight": 1e-12},
        "errors": {"initial": [1, 0], "execution": {"type": "thrusters", "along": 0.1, "across": 0}},
        "requirements.x_end": {"within": 1.9, "probability": 1 - 1e-8},
    }
    judgement, _ = judged(still(changes), "x_end")
    assert_near(judgement, 2 * quad(k0, 19, 60, epsabs=0)[0] / np.pi)  # a normal spread of 0.1 would give 1e-80


def test_failed_trials_have_their_rate_and_violate_other_requirements_too():
    required = {"failure_rate": {"below": 1e-8}, "x_end": {"within": 9, "probability": 1 - 1e-8}}
    result = midcourse.run(still({"failure.farther_than": 5.5, "requirements": required}), **FEW)
    for judgement in result.laws["law"].requirements.values():
        assert_near(judgement, chi2.sf(5.5**2, 2))
        assert (judgement.verdict, judgement.flights[0].outcome) == ("not met", "too_far")


def test_a_violation_that_takes_two_lost_fixes_names_them():
    changes = {
        "schedule": {"tick": 0.5, "navigation": [1, 2], "burns": [3]},
        "law.law": {"type": "lqr", "filter": "kalman", "control_weight": 1e-12},
        "faults.lost_measurement": 1e-3,
        "requirements.x_end": {"within": 1, "probability": 1 - 1e-5},
    }
    judgement, _ = judged(still(changes), "x_end")
    assert_near(judgement, 1e-6 * 2 * norm.sf(1))
    lost, initial = judgement.flights[0].drivers
    assert (lost.source, lost.faults, lost.times) == ("lost_measurement", 2, (1, 2))
    assert (initial.source, initial.sigmas) == ("initial", pytest.approx(1, rel=1e-2))


@pytest.mark.slow
def test_eight_outages_in_one_flight_have_poissons_rate():
    changes = {
        "schedule": {"tick": 0.01, "navigation": [0]},
        "offsets.initial": [4, 0],
        "errors": None,
        "law.law": {"type": "lqr", "filter": "none", "control_weight": 1e-9},
        "faults.outage": {"rate": 0.25, "duration": 1e-4},
        "requirements.x_end": {"below": 7.5e-4, "probability": 1 - 1e-7},
    }
    judgement, _ = judged(still(changes), "x_end", rare_trials=150_000)
    assert_near(judgement, poisson.sf(7, 1))


def test_none_found_is_not_met_when_nothing_hints_at_a_violation():
    judgement, warnings = judged(still({"requirements.failure_rate": {"below": 1e-9}}), "failure_rate")
    assert (judgement.verdict, judgement.converged, judgement.rate) == ("too few trials", False, None)
    assert "That shows no rate" in warnings


def test_a_limit_that_is_far_beyond_reach_is_met_by_a_bound_alone():
    judgement, _ = judged(still({"requirements.x_end": {"within": 100, "probability": 1 - 1e-9}}), "x_end")
    assert (judgement.verdict, judgement.rate, judgement.flights) == ("met", None, ())
    assert judgement.rate_bounds[1] < 1e-11


def test_too_few_trials_are_said_to_be_too_few():
    scenario = still({"requirements.x_end": {"within": 6, "probability": 1 - 2.1e-9}})
    judgement, warnings = judged(scenario, "x_end", rare_trials=20_000)
    assert (judgement.verdict, judgement.converged) == ("too few trials", False)
    assert "not converged" in warnings
    assert judgement.trials_flown <= 20_000


def test_a_common_violation_is_judged_by_the_campaigns_own_count():
    judgement, _ = judged(still({"requirements.x_end": {"within": 1, "probability": 0.5}}), "x_end")
    assert (judgement.verdict, judgement.rate) == ("met", judgement.violations / 2000)


def test_noise_with_too_many_numbers_is_left_random():
    changes = {"schedule": {"tick": 4 / 60_000}, "errors.process": 1e-3, "simulation.trials": 10}
    slots = slots_of(trial_plan(design_one(still(changes), None)))
    assert (slots.too_long, slots.size) == (("process",), 3)


@pytest.mark.slow
def test_on_a_halo_orbit_the_estimate_agrees_with_a_plain_campaign():
    scenario = midcourse.load("nrho", {"requirements": {"position_miss": {"below": "0.95 km", "probability": 0.9999}}})
    plain = midcourse.run(scenario, laws="robust", trials=8_000_000).laws["robust"].requirements["position_miss"]
    judgement, _ = judged(scenario, "position_miss", laws="robust", trials=100, rare_trials=1_000_000)
    assert 3e-6 < plain.violations / 8e6 < 3e-5
    error = np.hypot(judgement.standard_error / judgement.rate, plain.violations**-0.5)
    assert abs(np.log(judgement.rate * 8e6 / plain.violations)) < 3 * error < 0.45


def test_the_result_does_not_depend_on_threads():
    one, two = (judged(still(ONE_IN_A_MILLION), "x_end", jobs=jobs, rare_trials=100_000) for jobs in (1, 3))
    assert one == two


def test_a_saved_campaign_keeps_the_estimate(tmp_path):
    result = midcourse.run(still(ONE_IN_A_MILLION), out=tmp_path, rare=True, rare_trials=50_000)
    assert midcourse.load_campaign(tmp_path).results == result.to_dict()


def test_the_reports_command_replays_the_flight_that_it_lists(tmp_path):
    (tmp_path / "still.toml").write_text(toml_text(still(ONE_IN_A_MILLION).tables))
    result, report = reported(tmp_path, tmp_path / "still.toml", rare=True, rare_trials=100_000)
    words = shlex.split(report.rows["Likeliest violations"][-1][-1])[1:]
    history = json.loads(midcourse_command(*words, "--json", "--report", tmp_path / "flight.html").stdout)
    listed = result.to_dict()["laws"]["law"]["requirements"]["x_end"]["flights"][-1]
    assert (history["violates"], history["drivers"]) == ("x_end", listed["drivers"])
    assert "initial: 5 sigma" in midcourse_command(*words).stdout


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: midcourse.run(still(), rare=True), "requirements is missing"),
        (lambda: midcourse.run(still(ONE_IN_A_MILLION), rare_trials=10**6), "Give both"),
        (lambda: midcourse.run(still(ONE_IN_A_MILLION), rare=True, rare_trials=10), "from 20000"),
        (lambda: midcourse.replay(still(ONE_IN_A_MILLION), rare="x_ned"), "x_end"),
        (lambda: midcourse.replay(still(ONE_IN_A_MILLION), 5, rare="x_end"), "finds 2 ways"),
    ],
)
def test_a_wrong_request_is_refused_with_the_reason(call, words):
    with pytest.raises(midcourse.InputError, match=words):
        call()
