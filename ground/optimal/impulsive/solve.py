"""The best impulses at a schedule's times, put on ticks and flown again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.ground.models.impulses import Impulses, fly_through
from midcourse.ground.optimal.constrained.limits import TARGET
from midcourse.ground.optimal.impulsive.checking import (
    KEPT,
    broken_at_start,
    excesses_along,
    is_kept,
    target_miss,
)
from midcourse.ground.optimal.impulsive.outcome import Outcome
from midcourse.ground.optimal.impulsive.polishing import polished, without_idle_burns
from midcourse.ground.optimal.impulsive.posing import Posed
from midcourse.ground.optimal.impulsive.search import best_outcome
from midcourse.ground.optimal.impulsive.starts import retimed
from midcourse.ground.optimal.impulsive.timings import timings_of
from midcourse.ground.optimal.problem import FUEL, TIME, Goal, OptimalProblem

_MOST_TICKS_LATER = 10
_FELT_MISS = 1e-8  # of a state's magnitude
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
    best, warnings = best_outcome(posed, timings)
    if problem.free_duration is not None:
        best, between_ticks = _on_a_tick(posed, best, burn_times, tick)
        warnings += between_ticks
    if problem.goal.kind == TIME and not best.plan.timing.is_free:
        return _flown(posed, without_idle_burns(_for_least_fuel(posed, tick), best), warnings)
    return _flown(posed, without_idle_burns(posed, best), warnings)


def _for_least_fuel(posed: Posed, tick: float) -> Posed:
    """Once the least time is settled, the fuel decides what is left open."""
    return Posed(replace(posed.problem, goal=Goal(FUEL)), tick)


def _on_a_tick(
    posed: Posed, free: Outcome, burn_times: Callable[[float], Vector], tick: float
) -> tuple[Outcome, tuple[str, ...]]:
    """The optimum with its end and its burns on ticks, as the flight has them; and a warning if the end cannot be."""
    plan, is_race = free.plan, posed.problem.goal.kind == TIME
    fixed, found = _for_least_fuel(posed, tick) if is_race else posed, list[Outcome]()
    sizes = replace(free.sizes, limits=free.sizes.limits[: len(fixed.limits)])
    first, last = math.ceil(plan.timing.shortest / tick - 1e-3), math.floor(plan.timing.longest / tick + 1e-3)
    # Burns that move with the duration are rounded too, which may take a few more ticks to make up for.
    later = range(_MOST_TICKS_LATER if plan.timing.slopes.any() else 2)
    for number, count in enumerate(sorted({min(max(int(plan.duration / tick) + each, first), last) for each in later})):
        if found and number > 1:
            break
        if len(times := burn_times(count * tick)) == len(plan.timing.early):
            timing = replace(plan.timing, shortest=count * tick, longest=count * tick, early=times, late=times)
            exact = polished(fixed, retimed(fixed, plan, timing, count * tick), sizes)
            found += [exact] if exact.converged and is_kept(fixed, exact) else []
    if found:
        return (found[0] if is_race else min(found, key=lambda each: each.cost)), ()
    if len(times := burn_times(plan.duration)) == len(plan.timing.early):
        timing = replace(plan.timing, shortest=max(plan.timing.shortest, times[-1] + tick / 2), early=times, late=times)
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
    cost = problem.goal.sign * posed.cost(float(plan.sizes.sum()), excesses, final, as_propellant=True)
    return ImpulsiveSolution(impulses, plan.duration, cost, warnings)
