"""Missed thrust, against the closed forms of a Poisson process."""

import numpy as np
import pytest
from scipy.stats import kstest

import midcourse
from midcourse.testing import Case, ClosedLoop


def steady_push(rate, duration, **errors):
    """A unit acceleration for 10 units of time, so that the miss is the time without thrust."""
    return {
        "model": {"type": "custom", "states": ["v"], "controls": ["u"], "rates": ["u"]},
        "reference": {"type": "optimal", "state": [0], "target": [10], "duration": 10},
        "schedule": {"tick": 0.1},
        "errors": errors,
        "faults": {"outage": {"rate": rate, "duration": duration}},
        "law": {"law": {"type": "open_loop", "hold": 2}},
    }


def lost_times(tables, trials, **options):
    law = midcourse.run(tables, trials=trials, per_trial=True, **options).laws["law"]
    return -law.per_trial.miss[:, 0], law.trials.events["outages"]


@pytest.mark.parametrize(("rate", "duration"), [(0.1, 1.5), (2.0, 0.013), (1.0, 0.77), (0.05, 30.0)])
def test_the_time_without_thrust_has_the_mean_of_a_poisson_process(rate, duration):
    lost, count = lost_times(steady_push(rate, duration), 20_000)
    first = min(duration, 10)  # at a time t the thrust is off with the chance 1 − exp(−rate·min(t, duration))
    expected = first + np.expm1(-rate * first) / rate - (10 - first) * np.expm1(-rate * duration)
    assert lost.mean() == pytest.approx(expected, abs=4 * lost.std() / np.sqrt(len(lost)))
    assert count == pytest.approx(20_000 * 10 * rate, abs=4 * np.sqrt(20_000 * 10 * rate))


def test_the_first_outage_starts_after_an_exponential_time():
    lost, _ = lost_times(steady_push(2.0, 100.0), 4000)
    assert kstest(10 - lost, "expon", args=(0, 0.5)).pvalue > 0.01


def test_a_trial_has_the_same_outages_whatever_else_stops_the_simulator():
    quiet, _ = lost_times(steady_push(0.4, 0.83), 100)
    noisy, _ = lost_times(steady_push(0.4, 0.83, process=1e-12), 100, jobs=1)
    assert noisy == pytest.approx(quiet, abs=1e-9)
    assert -midcourse.replay(steady_push(0.4, 0.83), 37).truth[-1, 0] + 10 == pytest.approx(quiet[37], abs=1e-12)


def test_a_chosen_case_has_just_the_outages_that_it_lists():
    loop = ClosedLoop(steady_push(0.4, 0.83))
    assert loop.fly(Case()).truth[-1, 0] == pytest.approx(10)
    apart = Case(faults=frozenset({("outage", 2, 0), ("outage", 9, 0)}))
    assert loop.fly(apart).truth[-1, 0] == pytest.approx(10 - 2 * 0.83)
    overlapping = Case(faults=frozenset({("outage", 2, 0), ("outage", 3, 0)}))
    assert loop.fly(overlapping).truth[-1, 0] == pytest.approx(10 - 0.83 - 10 / 16)


def test_the_budget_names_the_outages():
    law = midcourse.run(steady_push(0.4, 0.83, initial=1e-3), trials=200, budget=True).laws["law"]
    alone = law.budget["squared_miss"].alone
    assert alone["outage"] > 1000 * alone["initial"] > 0


def test_feedback_flies_to_mars_through_the_outages_that_make_the_open_loop_miss():
    scenario = midcourse.load("mars-missed-thrust", {"law.open.type": "open_loop"})
    result = midcourse.run(scenario, trials=8, per_trial=True)
    assert not any("linearised effect" in each or "no thrust left" in each for each in result.warnings)
    blind = result.laws["open"].trials
    assert blind.events["outages"] > 12 and blind.position_miss_m.median > 1e9
    for name in ("tracking", "replan"):
        trials = result.laws[name].trials
        assert (trials.failed, trials.events["ran_dry"], trials.events["outages"]) == (0, 0, blind.events["outages"])
        assert trials.position_miss_m.max < 5.77e8  # the radius of Mars's sphere of influence
        assert trials.position_miss_m.median < blind.position_miss_m.median / 1000
        assert trials.propellant_kg.mean == pytest.approx(result.reference.propellant_kg, rel=0.02)
