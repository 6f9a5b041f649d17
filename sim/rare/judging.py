"""The verdict on a requirement by its rare-event estimate, with the plain campaign as a check and a fallback."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from midcourse.sim.rare.chains import Flights
from midcourse.sim.rare.estimate import AIMED_ERROR, CONVERGED_ERROR, LARGEST_ERROR, Estimate
from midcourse.sim.rare.ladders import LARGEST_SCALE, Ladder
from midcourse.sim.rare.likeliest import drivers_of, likeliest_flights, sigmas_of
from midcourse.sim.rare.search import estimate_rate, generator_for, lay_ladders
from midcourse.sim.rare.series import Descend
from midcourse.sim.rare.target import Target
from midcourse.sim.statistics.verdict import TOO_FEW_TRIALS, Judgement, LikelyFlight, rate_bounds, verdict_on
from midcourse.sim.trials.outcomes import CAUSES
from midcourse.sim.trials.simulator import Simulator
from midcourse.sim.trials.slots import MOST_STEERED, Numbers, Steered

USUAL_TRIALS, FEWEST_TRIALS = 2_000_000, 20_000
_SEARCH_SHARE = 0.05  # of the trials, for the likeliest flights
_SEARCH_STREAM = 2  # the ladders have the first two, and importance sampling the next
_SURE = 0.999  # confidence with which a plain campaign overrules an estimate


@dataclass(frozen=True, eq=False)
class Exploration:
    """What comes before any estimate."""

    flights: Flights
    ladders: Sequence[Ladder]
    likeliest: Sequence[Numbers]


def explore(target: Target, simulator: Simulator, allowed_rate: float, most_trials: int, jobs: int) -> Exploration:
    """Lay the ladders, and find the likeliest of the violations at their feet."""
    flights = target.flights(simulator, jobs)
    ladders = lay_ladders(flights, allowed_rate, most_trials, target.seed)
    if not (violations := [each.violations for each in ladders if each.arrives]):
        return Exploration(flights, ladders, ())
    generator, trials = generator_for(target.seed, _SEARCH_STREAM), int(_SEARCH_SHARE * most_trials)
    likeliest = likeliest_flights(flights, np.vstack(violations), target.slots.thresholds, trials, generator)
    return Exploration(flights, ladders, likeliest)


def judge_rare(
    target: Target,
    simulator: Simulator,
    descend: Descend,
    plain: Judgement,
    plain_trials: int,
    most_trials: int,
    jobs: int,
    progress: Callable[[float], None],
) -> tuple[Judgement, list[str]]:
    """The judgement that takes the place of the campaign's `plain` one, and any doubts about it."""
    explored = explore(target, simulator, plain.allowed_rate, most_trials, jobs)
    flights = tuple(_described(target, simulator, each) for each in explored.likeliest)
    counted = replace(plain, trials_flown=explored.flights.flown, flights=flights, converged=False)
    if plain.violations:
        rate = plain.violations / plain_trials
        counted = replace(counted, rate=rate, standard_error=math.sqrt(rate * (1 - rate) / plain_trials))
    if plain.violations >= AIMED_ERROR**-2 and plain.verdict != TOO_FEW_TRIALS:
        return replace(counted, converged=True), []

    def is_decided(estimate: Estimate) -> bool:
        verdict = verdict_on(estimate.bounds(plain.confidence), plain.allowed_rate)
        return verdict != TOO_FEW_TRIALS or (estimate.is_bound and estimate.rate > plain.allowed_rate)

    spent = explored.flights.flown
    estimate, flown = estimate_rate(
        explored.ladders,
        explored.flights,
        descend,
        most_trials - spent,
        target.seed,
        is_decided,
        lambda flown: progress((spent + flown) / most_trials),
    )
    counted = replace(counted, trials_flown=spent + flown)
    if fault := _why_unusable(estimate, target, explored, plain, plain_trials):
        return counted, [fault]
    assert estimate is not None
    return _by_estimate(counted, estimate), _shortfalls(estimate, plain)


def _why_unusable(
    estimate: Estimate | None, target: Target, explored: Exploration, plain: Judgement, plain_trials: int
) -> str | None:
    instead = "The verdict is the plain campaign's."
    if target.slots.too_long and (estimate is None or estimate.bounds(plain.confidence)[0] <= plain.allowed_rate):
        return (
            f"{' and '.join(target.slots.too_long)} would take over {MOST_STEERED} random numbers, which is too many "
            f"to steer, so the search may miss what they cause. {instead} Lengthen schedule.tick."
        )
    if not explored.ladders:
        return (
            f"no flight violated it, even with errors {LARGEST_SCALE:g} times as large, and none came nearer to it "
            f"than another. That shows no rate. {instead} Require an output that tells how near a flight comes, "
            'such as a distance with at = "least".'
        )
    if estimate is None or estimate.error > LARGEST_ERROR:
        return f"the estimate has not converged, and is too rough to use. {instead} Raise --rare-trials."
    if rate_bounds(plain.violations, plain_trials, _SURE)[0] > estimate.bounds(_SURE)[1]:
        return (
            f"the campaign's {plain.violations} violations contradict the estimate of {estimate.rate:.2g}, which must "
            f"have missed a way to fail. {instead}"
        )
    if estimate.is_bound and (plain.violations or estimate.bounds(plain.confidence)[1] > plain.rate_bounds[1]):
        return f"the search came to no violation, and bounds the rate no better than the campaign does. {instead}"
    return None


def _by_estimate(counted: Judgement, estimate: Estimate) -> Judgement:
    bounds = estimate.bounds(counted.confidence)
    verdict = verdict_on(bounds, counted.allowed_rate)
    is_sharp = not estimate.is_stuck if estimate.is_bound else estimate.error <= CONVERGED_ERROR
    return replace(
        counted,
        verdict=verdict,
        rate=None if estimate.is_bound else estimate.rate,
        standard_error=None if estimate.is_bound else estimate.rate * estimate.error,
        rate_bounds=bounds,
        converged=is_sharp,
        trials_needed=_needed(counted, estimate) if verdict == TOO_FEW_TRIALS else None,
    )


def _needed(counted: Judgement, estimate: Estimate) -> int | None:
    apart = math.log(counted.allowed_rate / estimate.rate)
    if apart == 0 or (estimate.is_bound and apart < 0):
        return None
    shortfall = max(float(ndtri(counted.confidence)) * estimate.error / abs(apart), 1.0) ** 2
    return math.ceil(2 * shortfall * (counted.trials_flown or 0))  # twice, or it would decide only half of the time


def _shortfalls(estimate: Estimate, plain: Judgement) -> list[str]:
    if estimate.is_stuck:
        most = estimate.bounds(plain.confidence)[1]
        return [
            f"the search has not converged. It came to no violation, and shows only that the rate is under {most:.2g}. "
            "Raise --rare-trials, or require an output that tells how near a flight comes."
        ]
    if estimate.error > CONVERGED_ERROR and not estimate.is_bound:
        return [f"the estimate has not converged: its standard error is {estimate.error:.0%}. Raise --rare-trials."]
    return []


def _described(target: Target, simulator: Simulator, flight: Numbers) -> LikelyFlight:
    outcomes = simulator.fly_steered(target.seed, Steered(target.slots, flight[None]))
    return LikelyFlight(sigmas_of(flight), CAUSES[int(outcomes["cause"][0])], drivers_of(flight, target.slots))
