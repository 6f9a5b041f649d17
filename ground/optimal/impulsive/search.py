"""The search for the best impulses: rough solves from many plans, and then the best of them made exact."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.optimal.guesses import Guess
from midcourse.ground.optimal.impulsive.checking import (
    is_kept,
    obstacle,
)
from midcourse.ground.optimal.impulsive.outcome import Effort, Outcome
from midcourse.ground.optimal.impulsive.plan import Timing
from midcourse.ground.optimal.impulsive.polishing import exact_optimum
from midcourse.ground.optimal.impulsive.posing import Posed
from midcourse.ground.optimal.impulsive.program import PRICES, Program
from midcourse.ground.optimal.impulsive.starts import Start, first_plans
from midcourse.ground.optimal.problem import FUEL

_ROUGH = Effort(stages=3, first_barrier=1e-3, tolerance=1e-6, most_iterations=120)
_SLACKS = (0.3, 0.03)  # of a virtual impulse at every knot, which leads a smooth guess to a flight
_ROUGHLY_KEPT = 1e-4  # of a limit's size
# Iterations times pieces, after which no further plan is tried: once one has kept the limits, and while none has.
_ENOUGH_WORK, _MOST_WORK = 30_000, 80_000
_MOST_POLISHED = 4  # of one round's results
_WORTH_POLISHING = 1e-4  # of the cost: the gain that a rough result must promise
_MOST_AT_FIRST = 64  # burns; the primer vector then picks among the rest
_FIRST_TIMINGS = 6
_RIVAL = 1e-2  # of the cost: what a flight that could not be verified must gain to be worth a warning


def best_outcome(posed: Posed, timings: list[Timing]) -> tuple[Outcome, tuple[str, ...]]:
    """The best exact optimum from the first round that gives any, and a warning if a better one could not be had."""
    contest = _Contest(posed)
    for results in _Search(posed).rounds(timings):
        contest.enter(results)
        if contest.kept:
            return contest.winner()
    if contest.short and not contest.unverified:
        raise SolverError(f"No optimal burns were found. {obstacle(posed, min(contest.short, key=_rank))}")
    bounded = "" if posed.problem.goal.kind == FUEL else " and that something bounds the goal, such as engine.dry_mass"
    raise SolverError(
        f"No optimal burns were found: collocation did not converge. Check that the target can be reached{bounded}. "
        "Then give waypoints in reference.guess, or other times in schedule.burns."
    )


class _Contest:
    """Rough results, made exact in their order while they promise a gain."""

    def __init__(self, posed: Posed) -> None:
        self.posed = posed
        self.kept: list[Outcome] = []
        self.short: list[Outcome] = []  # those that break a limit
        self.unverified: list[Outcome] = []  # rough optima that keep the limits, with no exact one near them

    def enter(self, results: list[Outcome]) -> None:
        """Of those that fall short only the nearest is tried, as the coarse mesh may be all that it lacks."""
        posed, tried = self.posed, list[tuple[float, float]]()
        for rough in sorted(results, key=_rank):
            falls_short, promised = _rank(rough)[0], rough.cost + _WORTH_POLISHING * abs(rough.cost)
            if len(tried) == _MOST_POLISHED or any(falls_short or each.cost <= promised for each in self.kept):
                return
            if any(np.allclose(_rank(rough), each, rtol=_WORTH_POLISHING, atol=0) for each in tried):
                continue
            tried.append(_rank(rough))
            exact = exact_optimum(posed, rough)
            if exact.converged:
                (self.kept if is_kept(posed, exact) else self.short).append(exact)
            elif rough.converged:
                (self.short if falls_short else self.unverified).append(rough)
            if falls_short:
                return

    def winner(self) -> tuple[Outcome, tuple[str, ...]]:
        """The cheapest, with all that is known against it."""
        best, sign = min(self.kept, key=lambda each: each.cost), self.posed.problem.goal.sign
        rival = min((each.cost for each in self.unverified), default=math.inf)
        if rival >= best.cost - _RIVAL * abs(best.cost):
            return best, ()
        return best, (
            f"The reference's cost is {sign * best.cost:.6g}, but burns with {sign * rival:.4g} were found that could "
            "not be verified. Give waypoints in reference.guess to choose a path.",
        )


class _Search:
    """The rough solves of one problem, with a count of their work."""

    def __init__(self, posed: Posed) -> None:
        self.posed, self.work = posed, 0

    def rounds(self, timings: list[Timing]) -> Iterator[list[Outcome]]:
        """Of many timings, a few are tried across the range, and then those ever nearer to the best."""
        rounds = [first_plans(self.posed, timing.thinned(_MOST_AT_FIRST)) for timing in timings]
        results = dict[int, list[Outcome]]()

        @cache
        def rank(index: int) -> tuple[float, float]:
            results[index] = self._attempts(next(rounds[index]))
            return min(map(_rank, results[index]), default=(math.inf, math.inf))

        spread = np.linspace(len(timings) - 1, 0, _FIRST_TIMINGS).round().astype(int).tolist()
        best, step = min(spread, key=rank), math.ceil(len(timings) / _FIRST_TIMINGS)
        while step := step // 2:
            best = min((each for each in (best, best - step, best + step) if 0 <= each < len(timings)), key=rank)
        yield [outcome for each in results.values() for outcome in each]
        for starts in rounds[best]:
            yield self._attempts(starts)

    def _attempts(self, starts: list[Start]) -> list[Outcome]:
        results = list[Outcome]()
        for number, (plan, is_rough) in enumerate(starts):
            has_flight = any(each.shortfall <= _ROUGHLY_KEPT for each in results)
            if number and self.work > (_ENOUGH_WORK if has_flight else _MOST_WORK):
                break
            guess = Guess(plan.duration, lambda shares, plan=plan: plan.states(shares * plan.duration))  # type: ignore[misc]
            program = Program(self.posed, plan, self.posed.sizes_along(guess), _ROUGH)
            for slack in _SLACKS if is_rough else ():
                self.work += program.solve(PRICES[0], slack).work
            for price in PRICES[:2]:
                outcome = program.solve(price)
                self.work += outcome.work
                if outcome.converged or max(outcome.violation, outcome.shortfall) <= _ROUGHLY_KEPT:
                    results.append(outcome)
                if not outcome.converged or outcome.shortfall <= _ROUGHLY_KEPT:
                    break
        return results


def _rank(outcome: Outcome) -> tuple[float, float]:
    """Those that keep their limits come first, by their cost; and then the others, by how far they fall short."""
    return (0.0, outcome.cost) if outcome.shortfall <= _ROUGHLY_KEPT else (1.0, outcome.shortfall)
