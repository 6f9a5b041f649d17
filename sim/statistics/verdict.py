"""Judging requirements by exact binomial bounds (Clopper and Pearson), on exact counts."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv

from midcourse.ground.mission.campaign import MOST_TRIALS
from midcourse.ground.mission.requirements import Requirements
from midcourse.sim.statistics.tally import LawTally

MET, NOT_MET, TOO_FEW_TRIALS = "met", "not met", "too few trials"


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """One requirement under one law. A failed trial violates every requirement."""

    verdict: str  # "met", "not met" or "too few trials"
    violations: int
    allowed_rate: float
    rate_bounds: tuple[float, float]  # on the true rate of violations; each holds with `confidence`
    confidence: float
    trials_needed: int | None = None  # to decide, if violations go on at this rate; None if no number would


def judge_law(requirements: Requirements, tally: LawTally) -> dict[str, Judgement]:
    """Every requirement, by name."""
    judgements = {}
    for name, exceeded in tally.exceeded.items():
        each = requirements.on_values[name]
        confidence = each.confidence or requirements.confidence
        judgements[name] = judge(exceeded + tally.failed, tally.count, 1 - each.probability, confidence)
    if (rate := requirements.failure_rate) is not None:
        judgements["failure_rate"] = judge(
            tally.failed, tally.count, rate.below, rate.confidence or requirements.confidence
        )
    return judgements


def worst_verdict(verdicts: list[str]) -> str | None:
    """The verdict on all of them together; None if there are none."""
    return next((verdict for verdict in (NOT_MET, TOO_FEW_TRIALS, MET) if verdict in verdicts), None)


def judge(violations: int, trials: int, allowed_rate: float, confidence: float) -> Judgement:
    """Whether the true rate of violations is shown to be at most `allowed_rate`, or above it."""
    least, most = _rate_bounds(violations, trials, confidence)
    verdict = MET if most <= allowed_rate else NOT_MET if least > allowed_rate else TOO_FEW_TRIALS
    return Judgement(
        verdict=verdict,
        violations=violations,
        allowed_rate=allowed_rate,
        rate_bounds=(least, most),
        confidence=confidence,
        trials_needed=_needed(violations / trials, trials, allowed_rate, confidence)
        if verdict == TOO_FEW_TRIALS
        else None,
    )


def _rate_bounds(violations: float, trials: int, confidence: float) -> tuple[float, float]:
    least = betaincinv(violations, trials - violations + 1, 1 - confidence) if violations > 0 else 0.0
    most = betaincinv(violations + 1, trials - violations, confidence) if violations < trials else 1.0
    return float(least), float(most)


def _needed(rate: float, trials: int, allowed_rate: float, confidence: float) -> int | None:
    def decides(count: int) -> bool:
        least, most = _rate_bounds(rate * count, count, confidence)
        return most <= allowed_rate or least > allowed_rate

    too_few, enough = trials, MOST_TRIALS
    if not decides(enough):
        return None
    while enough - too_few > 1:
        middle = math.ceil((too_few + enough) / 2)
        too_few, enough = (too_few, middle) if decides(middle) else (middle, enough)
    return enough
