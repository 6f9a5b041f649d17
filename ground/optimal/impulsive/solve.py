"""The best impulses at a schedule's times: a rough search from many plans, and then the best of it made exact."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.ground.models.impulses import Impulses, fly_through
from midcourse.ground.optimal.constrained.limits import TARGET
from midcourse.ground.optimal.guesses import Guess
from midcourse.ground.optimal.impulsive.checking import (
    KEPT,
    broken_at_start,
    excesses_along,
    is_kept,
    obstacle,
    target_miss,
)
from midcourse.ground.optimal.impulsive.plan import Timing
from midcourse.ground.optimal.impulsive.polishing import polished, without_idle_burns
from midcourse.ground.optimal.impulsive.posing import Posed
from midcourse.ground.optimal.impulsive.program import PRICES, Effort, Outcome, Program
from midcourse.ground.optimal.impulsive.starts import Start, first_plans, remeshed, retimed
from midcourse.ground.optimal.impulsive.timings import timings_of
from midcourse.ground.optimal.problem import FUEL, TIME, Goal, OptimalProblem

_ROUGH = Effort(stages=3, first_barrier=1e-3, tolerance=1e-6, most_iterations=120)
_SLACKS = (0.3, 0.03)  # of a virtual impulse at every knot, which leads a smooth guess to a flight
_ROUGHLY_KEPT = 1e-4  # of a limit's size
_MOST_WORK = 80_000  # iterations times pieces, after which no further plan is tried
_MOST_POLISHED = 4  # of one round's results
_WORTH_POLISHING = 1e-4  # of the cost: the gain that a rough result must promise
_FIRST_TIMINGS = 6
_FELT_MISS = 1e-9  # of a state's magnitude
_ROUNDING = 1e-11  # of an impulse: a smaller component is what is left of a nudge


@dataclass(frozen=True)
class ImpulsiveSolution:
    """Impulses that were flown, and kept every limit."""

    impulses: Impulses  # none of them is zero
    duration: float
    cost: float  # with the goal's own sign
    warnings: tuple[str, ...]


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def solve_impulsive(problem: OptimalProblem, burn_times: Callable[[float], Vector], tick: float) -> ImpulsiveSolution:
    """The best local optimum found. `burn_times` gives those of a flight of some duration."""
    posed = Posed(problem, tick)
    if (broken := broken_at_start(posed)) is not None:
        raise SolverError(f"No optimal burns exist: {broken}")
    timings = timings_of(problem, burn_times, tick)
    best, warnings = _Search(posed).best(timings), tuple[str, ...]()
    if problem.free_duration is not None:
        best, warnings = _on_a_tick(posed, best, burn_times, tick)
    if problem.goal.kind == TIME and not best.plan.timing.is_free:
        return _flown(posed, without_idle_burns(_for_least_fuel(posed, tick), best), warnings)
    return _flown(posed, without_idle_burns(posed, best), warnings)


class _Search:
    """The rough solves of one problem, with a count of their work."""

    def __init__(self, posed: Posed) -> None:
        self.posed, self.work = posed, 0

    def best(self, timings: list[Timing]) -> Outcome:
        """The best exact optimum from the first round that gives any."""
        posed, nearest, found = self.posed, list[Outcome](), list[Outcome]()
        for results in self._rounds(timings):
            tried = list[Outcome]()
            for rough in sorted(results, key=_rank):
                margin = _WORTH_POLISHING * abs(rough.cost)
                if found and (_rank(rough)[0] or rough.cost > min(each.cost for each in found) - margin):
                    break
                if len(tried) == _MOST_POLISHED or any(
                    np.allclose(_rank(rough), _rank(each), 1e-3, 0) for each in tried
                ):
                    continue
                tried.append(rough)
                exact = polished(posed, remeshed(posed, rough.plan), rough.sizes.for_impulse(rough.plan.sizes.sum()))
                if exact.converged and is_kept(posed, exact):
                    found.append(exact)
                elif exact.converged or _rank(rough)[0]:
                    nearest.append(exact if exact.converged else rough)
                    if _rank(rough)[0]:
                        break  # the rest fall further short
            if found:
                return min(found, key=lambda each: each.cost)
        if nearest:
            raise SolverError(f"No optimal burns were found. {obstacle(posed, min(nearest, key=_rank))}")
        bounded = (
            "" if posed.problem.goal.kind == FUEL else " and that something bounds the goal, such as engine.dry_mass"
        )
        raise SolverError(
            f"No optimal burns were found: collocation did not converge. Check that the target can be reached{bounded}. "
            "Then give waypoints in reference.guess, or other times in schedule.burns."
        )

    def _rounds(self, timings: list[Timing]) -> Iterator[list[Outcome]]:
        """Of many timings, a few are tried across the range, and then those ever nearer to the best."""
        rounds = [first_plans(self.posed, timing) for timing in timings]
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
        results = []
        for number, (plan, is_rough) in enumerate(starts):
            if number and self.work > _MOST_WORK:
                break
            guess = Guess(plan.duration, lambda shares, plan=plan: plan.states(shares * plan.duration))  # type: ignore[misc]
            program = Program(self.posed, plan, self.posed.sizes_along(guess), _ROUGH)
            for slack in _SLACKS if is_rough else ():
                self.work += program.solve(PRICES[0], slack).work
            for price in PRICES[:2]:
                outcome = program.solve(price)
                self.work += outcome.work
                if outcome.converged:
                    results.append(outcome)
                if not outcome.converged or outcome.shortfall <= _ROUGHLY_KEPT:
                    break
        return results


def _rank(outcome: Outcome) -> tuple[float, float]:
    """Those that keep their limits come first, by their cost; and then the others, by how far they fall short."""
    return (0.0, outcome.cost) if outcome.shortfall <= _ROUGHLY_KEPT else (1.0, outcome.shortfall)


def _for_least_fuel(posed: Posed, tick: float) -> Posed:
    """Once the least time is settled, the fuel decides what is left open."""
    return Posed(replace(posed.problem, goal=Goal(FUEL)), tick)


def _on_a_tick(
    posed: Posed, free: Outcome, burn_times: Callable[[float], Vector], tick: float
) -> tuple[Outcome, tuple[str, ...]]:
    """The optimum with its end and its burns on ticks, as the flight has them; and a warning if the end cannot be."""
    plan, is_race = free.plan, posed.problem.goal.kind == TIME
    fixed, found = _for_least_fuel(posed, tick) if is_race else posed, list[Outcome]()
    first, last = math.ceil(plan.timing.shortest / tick - 1e-3), math.floor(plan.timing.longest / tick + 1e-3)
    for count in sorted({min(max(rounded(plan.duration / tick), first), last) for rounded in (math.floor, math.ceil)}):
        timing = Timing.fixed(count * tick, burn_times(count * tick))
        if len(timing.early) == len(plan.impulses):
            exact = polished(
                fixed,
                retimed(fixed, plan, timing, count * tick),
                replace(free.sizes, limits=free.sizes.limits[: len(fixed.limits)]),
            )
            found += [exact] if exact.converged and is_kept(fixed, exact) else []
    if found:
        return (found[0] if is_race else min(found, key=lambda each: each.cost)), ()
    if len(times := burn_times(plan.duration)) == len(plan.impulses):
        timing = Timing(max(plan.timing.shortest, *(times + tick / 2)), plan.timing.longest, times, times)
        exact = polished(posed, retimed(posed, plan, timing, plan.duration), free.sizes)
        if exact.converged and is_kept(posed, exact):
            when = posed.model.layout.when(exact.plan.duration)
            return exact, (
                f"The burns meet the target only at {when}, which is between two ticks, so a flight ends up to half a "
                "tick beside it. Add a burn, or shorten schedule.tick.",
            )
    raise SolverError("Optimal burns were found, but none that fall on ticks. Shorten schedule.tick.")


def _flown(posed: Posed, outcome: Outcome, warnings: tuple[str, ...]) -> ImpulsiveSolution:
    """The solution, once the model's own integrator has flown it from end to end."""
    problem, plan = posed.problem, outcome.plan
    delta_v = np.where(np.abs(plan.impulses) > _ROUNDING * plan.sizes[:, None], plan.impulses, 0.0)
    impulses = Impulses(plan.timing.times(plan.duration), delta_v)
    states, _ = fly_through(posed.model, problem.start, 0.0, plan.duration, impulses.burns(0.0, plan.duration))
    knots, final = plan.knots, states(plan.duration)
    sizes = posed.magnitudes(knots, states(knots), outcome.sizes.state)[1]
    excesses = excesses_along(posed, states, plan.duration, sizes)
    shares = np.where(posed.is_goal, 0.0, excesses / sizes)
    if not shares.max(initial=0.0) <= 2 * KEPT:
        raise SolverError(
            f"Optimal burns were found, but when they are flown again, {posed.limits[int(shares.argmax())].key} holds "
            f"to {shares.max():.1e} only. The motion amplifies rounding errors: shorten reference.duration."
        )
    if any(share > _FELT_MISS and limit.key == TARGET for share, limit in zip(shares, posed.limits, strict=True)):
        warnings += (
            f"The reference comes near its target, but {target_miss(posed, final)}. The burns have next to no effect "
            "in that direction, as across a transfer of 180°, or the motion amplifies rounding errors.",
        )
    cost = problem.goal.sign * posed.cost(float(plan.sizes.sum()), excesses, final)
    return ImpulsiveSolution(impulses, plan.duration, cost, warnings)
