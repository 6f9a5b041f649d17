"""How the times of `schedule.burns` depend on a free duration."""

import math
from bisect import bisect_left
from collections.abc import Callable

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.optimal.impulsive.plan import Timing
from midcourse.ground.optimal.problem import OptimalProblem

MOST_BURNS = 2000
_SLIVER = 1e-4  # of a tick: what is left of the last coast, in a flight that all but ends on a burn


def timings_of(problem: OptimalProblem, burn_times: Callable[[float], Vector], tick: float) -> list[Timing]:
    """One for each number of burns that the schedule gives over the range of durations."""
    least, most = problem.free_duration or (problem.duration, problem.duration)
    first, last = max(1, math.ceil(least / tick - 1e-6)), math.floor(most / tick + 1e-6)
    if first > last:
        raise mistake("reference.duration.free", "holds no whole tick. Widen it, or shorten schedule.tick.")
    every = burn_times(last * tick)
    if not 0 < len(every) <= MOST_BURNS:
        raise mistake("schedule.burns", f"gives {len(every)} burns, and an optimal reference takes 1 to {MOST_BURNS}.")

    def count(final: int) -> int:
        """Of the burns in a flight of that many ticks; -1 if it ends before a time that the schedule lists."""
        try:
            return len(burn_times(final * tick))
        except InputError:
            return -1

    timings, finals = [], range(last + 1)
    start = bisect_left(finals, 1, first, key=count)
    while start <= last:
        stop = bisect_left(finals, count(start) + 1, start + 1, key=count)
        early, late = burn_times(start * tick), burn_times((stop - 1) * tick)
        if start == stop - 1:
            timings.append(Timing.fixed(start * tick, early))
        elif len(early) == len(late):
            timings.append(Timing((start + _SLIVER) * tick, (stop - 1) * tick, early, late))
        start = stop
    return timings
