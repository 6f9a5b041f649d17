"""Judging requirements by exact binomial bounds (Clopper and Pearson), on exact counts."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv

from midcourse.ground.mission.campaign import MOST_TRIALS
from midcourse.ground.mission.requirements import Requirements
from midcourse.sim.statistics.tally import LawTally
from midcourse.sim.trials.slots import Driver

MET, NOT_MET, TOO_FEW_TRIALS = "met", "not met", "too few trials"


@dataclass(frozen=True)
class LikelyFlight:
    """The likeliest of the flights that violate a requirement in one way."""

    sigmas: float  # the root sum of squares of all its unit normal numbers
    outcome: str  # "arrived", or why it failed
    drivers: tuple[Driver, ...]


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """One requirement under one law. A failed trial violates every requirement."""

    verdict: str  # "met", "not met" or "too few trials"
    violations: int  # among the campaign's own trials
    allowed_rate: float
    rate_bounds: tuple[float, float]  # on the true rate of violations; each holds with `confidence`
    confidence: float
    trials_needed: int | None = None  # to decide, if violations go on at this rate; None if no number would
    # The rest come from a rare-event estimate.
    rate: float | None = None  # None too if there is only an upper bound
    standard_error: float | None = None
    converged: bool | None = None
    trials_flown: int | None = None
    flights: tuple[LikelyFlight, ...] | None = None


def judge_law(requirements: Requirements, tally: LawTally) -> dict[str, Judgement]:
    """Every requirement, by name."""
    return {
        name: judge(tally.exceeded.get(name, 0) + tally.failed, tally.count, rate, requirements.confidence_in(name))
        for name, rate in requirements.allowed_rates.items()
    }


def worst_verdict(verdicts: list[str]) -> str | None:
    """The verdict on all of them together; None if there are none."""
    return next((verdict for verdict in (NOT_MET, TOO_FEW_TRIALS, MET) if verdict in verdicts), None)


def judge(violations: int, trials: int, allowed_rate: float, confidence: float) -> Judgement:
    """Whether the true rate of violations is shown to be at most `allowed_rate`, or above it."""
    bounds = rate_bounds(violations, trials, confidence)
    verdict = verdict_on(bounds, allowed_rate)
    return Judgement(
        verdict=verdict,
        violations=violations,
        allowed_rate=allowed_rate,
        rate_bounds=bounds,
        confidence=confidence,
        trials_needed=_needed(violations / trials, trials, allowed_rate, confidence)
        if verdict == TOO_FEW_TRIALS
        else None,
    )


def verdict_on(bounds: tuple[float, float], allowed_rate: float) -> str:
    """What bounds on a rate show."""
    return MET if bounds[1] <= allowed_rate else NOT_MET if bounds[0] > allowed_rate else TOO_FEW_TRIALS


def rate_bounds(violations: float, trials: int, confidence: float) -> tuple[float, float]:
    """The least and the most that the true rate can be, each with that confidence."""
    least = betaincinv(violations, trials - violations + 1, 1 - confidence) if violations > 0 else 0.0
    most = betaincinv(violations + 1, trials - violations, confidence) if violations < trials else 1.0
    return float(least), float(most)


def _needed(rate: float, trials: int, allowed_rate: float, confidence: float) -> int | None:
    def decides(count: int) -> bool:
        return verdict_on(rate_bounds(rate * count, count, confidence), allowed_rate) != TOO_FEW_TRIALS

    too_few, enough = trials, MOST_TRIALS
    if not decides(enough):
        return None
    while enough - too_few > 1:
        middle = math.ceil((too_few + enough) / 2)
        too_few, enough = (too_few, middle) if decides(middle) else (middle, enough)
    return enough
