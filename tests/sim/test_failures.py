"""Every flight that passes a failure distance is counted, and no other."""

import numpy as np
import pytest
from hypothesis import given, settings
from linear_scenarios import drift, flown, seeds, simulator_of
from particles import in_a_plane
from scipy import stats
from scipy.integrate import solve_ivp

import midcourse

FLYBY = [-500, 60, 1, 0]


def assert_rate(law, chance):
    assert stats.binomtest(law.trials.failed, law.trials.count, chance).pvalue > 1e-4


def test_flights_through_a_sphere_within_their_dispersion_fail():
    changes = {"errors.initial": {"position": 20}, "failure.nearer_than": 10}
    law = midcourse.run(in_a_plane(FLYBY, 1000, changes), trials=100_000).laws["law"]
    assert_rate(law, stats.norm.cdf(-50 / 20) - stats.norm.cdf(-70 / 20))


def test_process_noise_causes_crashes_on_the_way():
    changes = {"errors.process": [0, 20 / np.sqrt(500**3 / 3)], "failure.nearer_than": 10}
    law = midcourse.run(in_a_plane(FLYBY, 1000, changes), trials=60_000).laws["law"]
    random = np.random.default_rng(0)  # near the sphere each path is straight, with a slope that goes with its offset
    offset, slope = random.multivariate_normal([60, 0], [[400, 1.2], [1.2, 0.0048]], 4_000_000).T
    assert_rate(law, np.mean(np.abs(offset) / np.hypot(1, slope) < 10))


def test_a_random_walk_fails_as_often_as_its_reflection_says():
    law = flown(drift({"errors.process": [0.5, 0], "failure.farther_than": 2}), 4000)
    assert_rate(law, 4 * stats.norm.sf(2))


def test_noise_on_the_way_ends_a_linear_flight_where_its_lump_would():
    changes = {"errors.process": 0.3, "schedule.navigation": [4]}
    lumped, near = (
        flown(in_a_plane([1, 0, 0, 1], 10, changes | failure, spring=1), 200, per_trial=True)
        for failure in ({}, {"failure.nearer_than": 1e-9})
    )
    difference = np.abs(near.per_trial.miss - lumped.per_trial.miss).max()
    assert 1e-9 < difference < 0.02 * lumped.per_trial.miss.std()


def test_a_lump_is_not_taken_where_the_model_is_not_linear():
    """About rest, x' = -x³ + noise looks like a free walk. Its true density is exp(-x⁴/2)."""
    changes = {"model.rates": ["u - x^3", "v"], "reference.duration": 100, "errors.process": [1, 0]}
    result = midcourse.run(drift(changes | {"schedule.burns": []}), trials=4000)
    miss = result.laws["law"].trials.squared_miss
    assert miss.mean == pytest.approx(stats.gennorm(4, scale=2**0.25).var(), abs=4 * miss.standard_error)
    assert any("nonlinearity" in warning for warning in result.warnings)


def test_a_replay_shows_the_noise_that_ends_its_trial():
    simulator = simulator_of(drift({"errors.process": 0.5, "failure.farther_than": 2, "schedule.tick": 0.01}))
    outcomes, histories = simulator.record(0, 0, 64, np.arange(401))
    np.testing.assert_array_equal(outcomes.values, simulator.fly(0, 0, 64).values)
    assert 0 < outcomes.arrived.sum() < 64
    for arrived, records in zip(outcomes.arrived, histories, strict=True):
        distances = np.linalg.norm(records["truth"], axis=1)
        assert distances.max() <= 2
        assert arrived or distances[-1] > 1.8
        assert np.diff(records["truth"], axis=0).std() == pytest.approx(0.05, rel=0.25)


@given(seeds)
def test_a_long_step_neither_misses_nor_invents_a_crash(seed):
    """A falling body takes a few steps in all. Its distance is a polynomial, whose extremes are known."""
    random = np.random.default_rng(seed)
    when, velocity, gravity = random.uniform(5, 95), random.normal(0, 30, 2), random.uniform(0.1, 3)
    start = np.concatenate([-when * velocity - [0, gravity * when**2 / 2], velocity + np.array([0, gravity * when])])
    changes = {"errors.initial": {"position": 10}, "failure.nearer_than": 10}
    outcomes, records = simulator_of(in_a_plane(start, 100, changes, gravity=gravity)).record(seed, 0, 40, [0])
    for cause, (record,) in (
        (cause, each) for cause, each in zip(outcomes["cause"], records, strict=True) if len(each)
    ):
        x, y, vx, vy = record["truth"]
        square = np.polynomial.Polynomial([x, vx]) ** 2 + np.polynomial.Polynomial([y, vy, -gravity / 2]) ** 2
        assert (cause == 2) == (square(np.clip(square.deriv().roots().real, 0, 100)).min() < 100)


@settings(max_examples=10)
@given(seeds)
def test_the_truth_ends_and_fails_as_scipy_does_in_short_steps(seed):
    random = np.random.default_rng(seed)
    length, time = 10 ** random.uniform(-4, 8), 10 ** random.uniform(-3, 5)
    forces = {
        "gravity": 0.3 * length / time**2,
        "spring": time**-2,
        "hardening": random.uniform() / (length * time) ** 2,
    }
    units = length / np.array([1, 1, time, time])
    changes = {
        "errors.initial": (0.5 * units).tolist(),
        "failure": {"nearer_than": 0.1 * length, "farther_than": 2 * length},
    }
    start = random.choice([0, 0.7]) * random.standard_normal(4) * units
    outcomes, records = simulator_of(in_a_plane(start, 12 * time, changes, **forces)).record(seed, 0, 4, [0, 1000])

    def rates(_, state):  # in units of that length and that time
        pull = 1 + forces["hardening"] * (length * time) ** 2 * (state[:2] @ state[:2])
        return [*state[2:], -pull * state[0], -pull * state[1] - 0.3]

    for arrived, states in (
        (arrived, each["truth"] / units) for arrived, each in zip(outcomes.arrived, records, strict=True)
    ):
        if len(states):
            path = solve_ivp(
                rates, (0, 12), states[0], "DOP853", dense_output=True, max_step=0.1, rtol=1e-13, atol=1e-13
            )
            distances = np.linalg.norm(path.sol(np.linspace(0, 12, 20_000))[:2], axis=0)
            assert arrived == (distances.min() > 0.1 and distances.max() < 2)
            assert not arrived or np.abs(states[1] - path.y[:, -1]).max() < 1e-8


@settings(max_examples=12)
@given(seeds)
def test_maps_and_the_integrator_give_the_same_trials_and_the_same_failures(seed):
    random = np.random.default_rng(seed)
    sigma, width = 10 ** random.uniform(-4, -1), random.uniform(0.2, 0.9)
    changes = {
        "errors": {"initial": sigma, "process": random.choice([0, 0.1]) * sigma},
        "schedule.navigation": [random.uniform(0.5, 2.5)],
        "failure": {
            "nearer_than": max(width - random.uniform(3, 12) * sigma, 1e-3),
            "farther_than": 1 + random.uniform(3, 12) * sigma,
        },
    }
    scenario = in_a_plane(
        [1, 0, 0, width], random.uniform(3, 9), changes, spring=1, hardening=random.choice([0, sigma])
    )
    mapped, integrated = (
        midcourse.run(scenario, trials=3000, per_trial=True, integrate=each).laws["law"].per_trial
        for each in (False, True)
    )
    np.testing.assert_array_equal(mapped.outcome, integrated.outcome)
    np.testing.assert_allclose(mapped.miss, integrated.miss, atol=1e-9)


def test_maps_still_fly_where_the_failure_distances_are_far_off():
    changes = {"errors": {"initial": 0.001, "process": 1e-4}, "failure": {"nearer_than": 0.4, "farther_than": 1.1}}
    law = midcourse.run(in_a_plane([1, 0, 0, 0.5], 20, changes, spring=1), trials=1000).laws["law"]
    assert (law.trials.flow_map_share, law.trials.failed) == (1, 0)
