"""Covariance steering on linear systems, against independent optima."""

import cvxpy
import numpy as np
import pytest
from assurance import cart
from hypothesis import given, settings, strategies
from linear_scenarios import plant, seeds
from scipy.optimize import minimize
from scipy.stats import binom, norm

import midcourse
from midcourse.ground.evaluators.gains.chances import passing_rate
from midcourse.ground.mission.mission import plan_mission
from midcourse.ground.steering.limits import worst_excess
from midcourse.ground.steering.spending import Spending
from midcourse.ground.steering.tails import norm_tails


def linear_design(scenario):
    return scenario.laws["law"].design(plan_mission(scenario), "law")


def cost(design):
    return design.spending.extra


def kalman_cart(times, process):
    """The cart's transition to each fix and a root of what its estimate learns there; then its last transition, and
    the variance of the final position that no estimate knows."""

    def flow(span):
        return np.array([[1, span], [0, 1]]), process**2 * np.array([[span**3 / 3, span**2 / 2], [span**2 / 2, span]])

    error, steps = np.diag([1, 0.2]) ** 2, []
    for index, span in enumerate(np.diff([0, *times])):
        transition, noise = flow(span)
        error = transition @ error @ transition.T + noise
        learnt = error @ np.linalg.solve(error + np.diag([0.3, 0.1]) ** 2, error)
        error = error - learnt
        steps.append((transition, np.linalg.cholesky(learnt) @ np.eye(2, 2 * len(times), 2 * index)))
    transition, noise = flow(10 - times[-1])
    return steps, transition, (transition @ error @ transition.T + noise)[0, 0]


CARTS = [
    ([1, 3, 5, 7, 9], 0.05, 1.2),
    ([1, 3, 5, 7, 9], 0.05, 4),
    ([1, 3, 5, 7, 9], 0.2, 1.5),
    ([0.5, 8], 0.01, 1),
    ([1, 2, 3, 4, 5, 6, 7, 8, 9], 0.1, 0.9),
]


def cart_with(times, process, within, quantile):
    changes = {"schedule.navigation": times, "errors.process": process, "law.law.quantile": quantile}
    return cart(changes | {"requirements.x_end.within": within})


@pytest.mark.parametrize(("times", "process", "within"), CARTS)
def test_the_least_sum_of_burns_is_that_of_a_semidefinite_program(times, process, within):
    design = linear_design(cart_with(times, process, within, quantile=0.5))
    most_variance = (within / (1 + design.problem.limits[0].sigmas / 2**0.5)) ** 2
    (steps, last, unknown), width = kalman_cart(times, process), 2 * len(times)
    estimate, total = np.zeros((2, width)), 0
    for index, (transition, news) in enumerate(steps):  # a burn may be any linear function of all the news so far
        burn = cvxpy.Variable((1, 2 * index + 2))
        estimate = transition @ estimate + news + np.array([[0], [1]]) @ burn @ np.eye(2 * index + 2, width)
        total += cvxpy.norm(burn, "fro")
    known = (last @ estimate)[:1]
    bound = cvxpy.bmat([[np.array([[most_variance - unknown]]), known], [known.T, np.eye(width)]]) >> 0
    assert cost(design) == pytest.approx(cvxpy.Problem(cvxpy.Minimize(total), [bound]).solve("CLARABEL"), rel=5e-3)


@pytest.mark.parametrize(("times", "process", "within"), CARTS[:4])
def test_a_search_on_samples_lowers_the_99th_percentile_by_under_3_percent(times, process, within):
    law = midcourse.design(cart_with(times, process, within, quantile=0.99)).laws["law"]
    most_variance = law.linear.outputs["x_end"].sigma ** 2
    steps, last, unknown = kalman_cart(times, process)
    samples = np.random.default_rng(0).standard_normal((2 * len(times), 50_000))

    def flown(gains):
        estimate, burns = np.zeros((2, len(samples))), []
        for (transition, news), gain in zip(steps, gains.reshape(-1, 2), strict=True):
            estimate = transition @ estimate + news
            burns.append(gain @ estimate)
            estimate[1] += burns[-1]
        return np.array(burns), unknown + ((last @ estimate)[0] ** 2).sum()

    def percentile(gains):
        first, last = (int(share * samples.shape[1]) for share in (0.986, 0.994))
        return np.partition(np.abs(flown(gains)[0] @ samples).sum(axis=0), [first, last])[first:last].mean()

    ours = law.gains.gain.ravel()
    bound = {"type": "ineq", "fun": lambda gains: most_variance - flown(gains)[1]}
    searched = minimize(percentile, ours, constraints=bound, method="SLSQP", options={"eps": 1e-3, "ftol": 1e-4})
    assert flown(ours)[1] == pytest.approx(most_variance, rel=1e-6)
    samples = np.random.default_rng(1).standard_normal((len(samples), 1_000_000))  # the search has fitted the others
    assert percentile(ours) < 1.03 * percentile(searched.x)


def test_with_no_filter_and_growing_execution_errors_no_search_over_the_gains_does_better():
    noisy = {"type": "thrusters", "along": 0.1, "across": 0}
    changes = {"law.law.filter": "none", "errors.execution": noisy, "schedule.navigation": [1, 5, 8]}
    changes |= {"law.law.quantile": 0.5}
    design = linear_design(cart(changes | {"requirements.x_end.within": 1.8}))
    problem, shapes = design.problem, [len(each) for each in design.loop.gains]

    def loop(flat):
        rows = np.pad(flat.reshape(-1, 1, 2), ((0, 0), (0, 0), (0, 1)))
        return problem.loop(tuple(np.split(rows, np.cumsum(shapes)[:-1])))

    searched = minimize(
        lambda flat: Spending(loop(flat), problem.sigmas).extra,
        [-0.1, -1, -0.2, -1, -0.5, -1],
        constraints={"type": "ineq", "fun": lambda flat: -worst_excess(problem.limits, loop(flat))[0]},
        method="SLSQP",
    )
    assert searched.success
    assert cost(design) == pytest.approx(searched.fun, rel=5e-3)


@settings(max_examples=8)
@given(seeds, strategies.floats(0.5, 0.95), strategies.sampled_from(["none", "kalman"]))
def test_a_tighter_requirement_never_costs_less(seed, share, kind):
    def designed(limit):
        law = {"type": "covariance_steering", "filter": kind}
        required = {"squared_miss": {"below": limit, "probability": 0.95}}
        return linear_design(plant(seed, {"law.law": law, "requirements": required, "offsets": None}))

    loose, tight = designed(1.0), designed(share)
    assert cost(tight) >= cost(loose) * (1 - 2e-3) or loose.easings
    excess, spread = worst_excess(tight.problem.limits, tight.loop)
    assert excess <= tight.easings.get("squared_miss", 0) + 3e-3 * spread


@given(seeds, strategies.integers(1, 3), strategies.sampled_from([0, 0.3, 1, 3, 100]))
def test_a_norms_tail_is_near_its_sampled_quantile(seed, size, distance):
    random = np.random.default_rng(seed)
    root, mean = np.diag(random.uniform(0.05, 1, size)), distance * random.standard_normal(size)
    sampled = np.linalg.norm(mean + random.standard_normal((200_000, size)) @ root, axis=1)
    (size,) = norm_tails(mean[None], (root @ root)[None], norm.ppf(0.99)).sizes
    assert size == pytest.approx(np.quantile(sampled, 0.99), rel=0.05)


@pytest.mark.parametrize(("allowed", "trials"), [(0.01, 10_000), (0.01, 300), (0.1, 2000), (1e-4, 10**7)])
def test_at_the_passing_rate_a_campaign_is_met_as_often_as_asked(allowed, trials):
    most = max(count for count in range(2000) if binom.cdf(count, trials, allowed) <= 0.05)
    assert binom.cdf(most, trials, passing_rate(allowed, trials, 0.95, 0.01)) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"requirements": None}, "needs a requirement on the miss or on an output"),
        ({"requirements": {"delta_v": {"below": 1, "probability": 0.9}}}, "cheapest law is to do nothing"),
        ({"law.law.control_weight": 1}, "control_weight"),
        ({"law.law.quantile": 1}, "quantile"),
        ({"schedule.burns": []}, "nothing to steer with"),
        ({"schedule.burns": None, "output.x_end.value": "a"}, "none that law.law can steer by"),
    ],
)
def test_what_cannot_be_steered_is_refused_with_the_reason(changes, words):
    with pytest.raises(midcourse.InputError, match=words):
        midcourse.design(cart(changes))
