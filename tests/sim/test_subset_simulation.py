"""The rare-event estimator on plain functions of normal numbers, whose rates are exact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, chi2, norm

from midcourse.sim.rare.chains import Flights
from midcourse.sim.rare.ladders import descend, excess_at_rate
from midcourse.sim.rare.likeliest import likeliest_flights, sigmas_of
from midcourse.sim.rare.search import estimate_rate, generator_for, lay_ladders


def flights_of(excess, size):
    return Flights(lambda numbers: excess(numbers.astype(float)), size + 1)


def descents_of(flights, seed):
    return lambda orders: [descend(flights, o.levels, o.chains, generator_for(seed, *o.stream)) for o in orders]


def estimated(excess, size, seed, trials):
    return estimated_and_flown(excess, size, seed, trials)[0]


def estimated_and_flown(excess, size, seed, trials):
    flights, others = flights_of(excess, size), flights_of(excess, size)
    ladders = lay_ladders(flights, 1e-8, trials, seed)
    pilots = flights.flown
    estimate, flown = estimate_rate(ladders, flights, descents_of(others, seed), trials - pilots, seed, lambda _: True)
    assert pilots + flown == flights.flown + others.flown <= trials
    return estimate, pilots + flown


@pytest.mark.parametrize(
    ("excess", "exact"),
    [
        (lambda x: x[:, 0] ** 2 + x[:, 1] ** 2 - 18, chi2.sf(18, 2)),
        (lambda x: np.where(x[:, 1] > 3.6, np.inf, x[:, 0] - 3.8), 1 - norm.cdf(3.6) * norm.cdf(3.8)),
    ],
    ids=["smooth", "with a cliff"],
)
@pytest.mark.parametrize("trials", [200_000, 40_000], ids=["importance sampling", "too few trials to check it"])
@pytest.mark.slow
def test_over_200_seeds_the_bounds_hold_as_often_as_they_claim(excess, exact, trials):
    bounds = np.array([estimated(excess, 2, seed, trials).bounds(0.95) for seed in range(200)])
    too_high, too_low = (bounds[:, 0] > exact).sum(), (bounds[:, 1] < exact).sum()
    assert max(too_high, too_low) <= binom.ppf(0.995, 200, 0.05)
    assert too_high + too_low >= binom.ppf(0.005, 200, 0.05)  # so they are not twice as wide as they need be


@pytest.mark.parametrize(
    ("excess", "size", "exact"),
    [
        (lambda x: x[:, :100].sum(axis=1) / 10 - 6, 100, norm.sf(6)),
        (lambda x: np.maximum(x[:, 0] - 6, 100 * (x[:, 1] - 5.9)), 2, norm.sf(6) + norm.sf(5.9)),
        (lambda x: np.where(x[:, 1] > 5.7, np.inf, x[:, 0] - 6.5), 2, norm.sf(5.7) + norm.sf(6.5)),
        (lambda x: np.where(x[:, 1] > 6.15, np.inf, x[:, 0] - 6), 20, norm.sf(6) + norm.sf(6.15)),
        (lambda x: 0.01 - np.abs(x[:, 0] - 5.5), 2, norm.sf(5.49) - norm.sf(5.51)),
        (lambda x: x[:, 0] + 3 * (x[:, 1] < -3.7) - 7, 40, norm.sf(7) + norm.sf(3.7) * norm.sf(4)),
        (lambda x: (x[:, :3] ** 2).sum(axis=1) - 45, 30, chi2.sf(45, 3)),
    ],
    ids=[
        *("many numbers", "a way that shows late", "a way with no hint", "a lesser way with no hint"),
        *("a band that larger errors overshoot", "a fault and an error together", "a sphere"),
    ],
)
def test_one_in_a_billion_takes_few_trials_where_few_directions_matter(excess, size, exact):
    estimate, flown = estimated_and_flown(excess, size, 1, 2_000_000)
    assert estimate.error < 0.05 and flown < 500_000
    assert abs(np.log(estimate.rate / exact)) < 3 * estimate.error


def test_thirty_ways_to_fail_are_too_many_for_a_mixture_and_descents_find_the_rate():
    estimate = estimated(lambda x: x[:, :30].max(axis=1) - 6.5, 30, 1, 2_000_000)
    assert estimate.error < 0.1
    assert abs(np.log(estimate.rate / (30 * norm.sf(6.5)))) < 3 * estimate.error


def test_a_way_to_fail_that_the_first_mixture_lacks_is_found_out_by_the_descents():
    flights, others = (flights_of(lambda x: np.abs(x[:, 0]) - 6, 3) for _ in range(2))
    ladders = lay_ladders(flights, 1e-8, 2_000_000, 0)
    one_sided = [replace(each, violations=each.violations[each.violations[:, 0] > 0]) for each in ladders]
    estimate, _ = estimate_rate(one_sided, flights, descents_of(others, 0), 2_000_000, 0, lambda _: True)
    assert abs(np.log(estimate.rate / (2 * norm.sf(6)))) < 3 * estimate.error < 0.1


def test_a_violation_beyond_the_floor_gives_only_a_bound():
    estimate = estimated(lambda x: x[:, 0] - 40, 1, 0, 400_000)
    assert estimate.is_bound and not estimate.is_stuck
    assert estimate.bounds(0.95)[0] == 0 < estimate.bounds(0.95)[1] < 1e-12


@pytest.mark.parametrize("rate", [1e-3, 1e-9])
def test_the_excess_at_a_rate_is_the_normal_quantile(rate):
    excess, error = excess_at_rate(flights_of(lambda x: x[:, 0] - 1, 5), rate, 0, 200_000, generator_for(0))
    assert abs(np.log(norm.sf(excess + 1) / rate)) < 3 * error < 0.5


def test_the_likeliest_flights_are_the_nearest_points_of_each_way_to_fail():
    slope = np.random.default_rng(0).standard_normal(50)
    slope /= np.linalg.norm(slope)
    flights = flights_of(lambda x: np.where(x[:, 50] > 4.8, np.inf, x[:, :50] @ slope - 5), 51)
    violations = np.vstack([each.violations for each in lay_ladders(flights, 1e-8, 2_000_000, 0)])
    cliff, plane = likeliest_flights(flights, violations, np.full(52, np.nan), 100_000, generator_for(0))
    assert (sigmas_of(cliff), sigmas_of(plane)) == pytest.approx((4.8, 5), rel=2e-3)
    assert plane[:50] == pytest.approx(5 * slope, abs=0.1)
    assert (flights.excess(np.array([cliff, plane])) >= 0).all()
