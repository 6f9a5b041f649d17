from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import plant, seeds
from scipy.optimize import minimize

import midcourse
from midcourse.ground.mission.linear_system import mission_system
from midcourse.ground.mission.mission import plan_mission
from midcourse.ground.riccati.bounds import cautious_gains, cost_bounds, joint_gains
from midcourse.ground.riccati.linear_covariance import direction_moment, linear_covariance
from midcourse.ground.riccati.robust import lqr_gains, robust_gains

PERFECT = {"errors.navigation": None, "errors.initial": None}
weights = strategies.sampled_from([1e-12, 1e-4, 0.1, 10.0]).map(lambda weight: weight * np.eye(2))


def system_of(scenario):
    return mission_system(plan_mission(scenario), filtered=True).system


def cost(system, gains, weight, filtered=False):
    return linear_covariance(system, gains, weight, filtered=filtered).cost


def plain_cost(system, gains, weight):
    """The expected cost under perfect fixes, from the second moment of [x, 1] alone."""
    moment, total = np.outer(*[np.append(system.offset, 1)] * 2), 0
    for segment, matrices in zip(system.segments, gains, strict=True):
        step, added = np.eye(4), segment.process_root @ segment.process_root.T
        step[:3, :3] = segment.transition
        for response, noise, gain in zip(segment.responses, segment.noise, matrices, strict=True):
            step[:3] += response @ gain
            added = added + sum(source @ gain @ moment @ gain.T @ source.T for source in noise)
            total += np.trace(weight @ gain @ moment @ gain.T)
        moment = step @ moment @ step.T + np.pad(added, (0, 1))
    return total + np.trace(segment.miss @ moment @ segment.miss.T)


@given(seeds, weights)
def test_robust_gains_never_cost_more_than_lqr(seed, weight):
    system = system_of(plant(seed, PERFECT))
    robust, lqr = (cost(system, solve(system, weight).gains, weight) for solve in (robust_gains, lqr_gains))
    assert robust <= lqr * (1 + 1e-10)


@given(seeds, weights)
def test_robust_gains_equal_lqr_without_execution_error(seed, weight):
    system = system_of(plant(seed, {"errors.execution": {"type": "thrusters", "along": 0}}))
    for robust, lqr in zip(robust_gains(system, weight).gains, lqr_gains(system, weight).gains, strict=True):
        np.testing.assert_allclose(robust, lqr, rtol=1e-7, atol=1e-9)


@settings(max_examples=4)
@given(seeds, strategies.sampled_from([0.0, 0.1]))
def test_robust_gains_match_a_brute_force_optimum(seed, weight):
    system = system_of(plant(seed, PERFECT | {"schedule.navigation": [1], "schedule.burns": [0.3, 1.2, 1.7]}))
    weight = weight * np.eye(2)
    found = minimize(
        lambda flat: np.log(plain_cost(system, np.split(flat.reshape(3, 2, 4), [1]), weight)), np.zeros(24)
    )
    gains = robust_gains(system, weight).gains
    assert cost(system, gains, weight) == pytest.approx(plain_cost(system, gains, weight), rel=1e-9)
    assert np.exp(found.fun) * (1 - 1e-3) <= cost(system, gains, weight) <= np.exp(found.fun) * (1 + 1e-9)


def exact_inverse(matrix):
    rows = np.hstack([matrix, np.eye(len(matrix), dtype=int).astype(object)])
    for index in range(len(rows)):
        rows[index] = rows[index] / rows[index, index]
        for other in set(range(len(rows))) - {index}:
            rows[other] = rows[other] - rows[other, index] * rows[index]
    return rows[:, len(matrix) :]


@pytest.mark.parametrize("weight", [1e-12, 1e-16])
def test_gains_keep_their_digits_at_tiny_weights(weight):
    """Against Algorithm 4 as printed, in exact fractions."""
    system = system_of(midcourse.load("nrho"))
    exact, inverse_cost = np.vectorize(Fraction, otypes=[object]), np.eye(6, dtype=int).astype(object)
    found = lqr_gains(system, weight * np.eye(3)).gains
    for segment, gains in list(zip(system.segments, found, strict=True))[:0:-1]:
        response, transition = exact(segment.responses[0]), exact(segment.transition)
        bracket = inverse_cost + response @ response.T / Fraction(weight)
        wanted = (-response.T @ exact_inverse(bracket) @ transition / Fraction(weight)).astype(float)
        assert np.abs(gains[0, :, :6] - wanted).max() < 1e-10 * np.abs(wanted).max()
        inverse_cost = exact_inverse(transition) @ bracket @ exact_inverse(transition).T


def test_lqr_with_no_weight_warns_and_gives_the_limit_of_small_weights():
    free, small = (
        midcourse.design(plant(1, {"law.law.type": "lqr", "law.law.control_weight": each})) for each in (0, 1e-11)
    )
    assert any("not unique" in warning for warning in free.warnings)
    assert not small.warnings
    assert free.laws["law"].linear.mean_squared_miss == pytest.approx(
        small.laws["law"].linear.mean_squared_miss, rel=1e-6
    )


def test_an_arc_aims_at_its_own_end_and_ignores_what_follows():
    whole = system_of(plant(2, {"schedule.aim": [1.2]}))
    first = system_of(
        plant(
            2,
            {
                "reference.duration": 1.2,
                "offsets.target": None,
                "schedule.navigation": [0.5, 1],
                "schedule.burns": [0.2, 0.6, 0.9, 1],
            },
        )
    )
    for long, short in zip(robust_gains(whole, np.eye(2)).gains, robust_gains(first, np.eye(2)).gains, strict=False):
        np.testing.assert_allclose(long, short, atol=1e-10)


@given(seeds, weights, strategies.sampled_from([[0.5, 1, 1.5], [0, 0.7, 1.4], [1.1]]))
def test_joint_and_cautious_costs_lie_between_the_bounds(seed, weight, navigation):
    system = system_of(plant(seed, {"schedule.navigation": navigation}))
    lower, upper = cost_bounds(system, weight)
    solution, costs = joint_gains(system, weight)
    joint, cautious = (
        cost(system, each.gains, weight, filtered=True) for each in (solution, cautious_gains(system, weight))
    )
    assert np.all(np.diff([lower, joint, cautious, upper]) >= -1e-9 * upper)
    assert costs[-1] == joint
    assert np.all(np.diff(costs) < 0)


def test_no_small_change_of_the_joint_gains_lowers_their_cost():
    system, weight = system_of(plant(3, {"errors.navigation": [0.5, 0.3, 0.4]})), 0.01 * np.eye(2)
    solution, costs = joint_gains(system, weight)
    assert costs[-1] < costs[0] * (1 - 1e-5)
    random = np.random.default_rng(0)
    for _ in range(20):
        changed = tuple(gains + 1e-3 * random.standard_normal(gains.shape) for gains in solution.gains)
        assert cost(system, changed, weight, filtered=True) > costs[-1]


def test_the_bounds_meet_under_perfect_navigation():
    system = system_of(plant(4, PERFECT))
    best = plain_cost(system, robust_gains(system, np.eye(2)).gains, np.eye(2))
    assert cost_bounds(system, np.eye(2)) == pytest.approx((best, best), rel=1e-10)


def test_there_are_no_bounds_over_several_arcs():
    system = system_of(plant(4))
    arcs = replace(system, segments=(replace(system.segments[0], miss=np.eye(3, 4)), *system.segments[1:]))
    assert cost_bounds(arcs, np.eye(2)) is None


@pytest.mark.parametrize("mean", [[0, 0, 0], [1, -2, 0.5]])
@pytest.mark.parametrize("root", [[[2, 0], [1, 0.3], [0, 0.1]], [[1e-9], [0], [0]]])
def test_the_moment_of_a_direction_matches_sampling(mean, root):
    root = np.array(root, dtype=float)
    drawn = mean + np.random.default_rng(0).standard_normal((400_000, root.shape[1])) @ root.T
    drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
    np.testing.assert_allclose(
        direction_moment(np.array(mean, float), root @ root.T), drawn.T @ drawn / len(drawn), atol=3e-3
    )


@pytest.mark.parametrize(
    ("example", "law", "miss"),
    [
        ("nrho", "filtered", 1.58884684265e-13),
        ("nrho", "robust", 8.46650569977e-13),
        ("nrho", "lqr", 2.73580166398e-12),
        ("cart", "exact", 0.00131272288269),
        ("asteroid-month", "robust", 7.32713658957e-05),
        ("asteroid-bounds", "cautious", 3.95162343065e-05),
        ("nrho-gates", "filtered", 1.01023672341e-11),
    ],
)
def test_linear_predictions_match_independent_calculations(example, law, miss):
    assert midcourse.design(example, laws=law).laws[law].linear.mean_squared_miss == pytest.approx(
        miss, rel=1e-7, abs=0
    )


def test_the_asteroid_bounds_match_an_independent_calculation():
    bounds = midcourse.design("asteroid-bounds", laws="cautious").laws["cautious"].design.cost_bounds
    assert bounds == pytest.approx((3.90220178324e-05, 4.07043766289e-05), rel=1e-8)
