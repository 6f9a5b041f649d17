"""How the times of `schedule.burns` depend on a free duration."""

import math
from bisect import bisect_left
from collections.abc import Callable

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.optimal.impulsive.plan import Timing
from midcourse.ground.optimal.problem import OptimalProblem

_MOST_TIMINGS = 500
_SLIVER = 1e-4  # of a tick: what is left of the last coast, in a flight that all but ends on a burn


def timings_of(problem: OptimalProblem, burn_times: Callable[[float], Vector], tick: float) -> list[Timing]:
    """One for each number of burns that the schedule gives over the range of durations, or a spread of those."""
    least, most = problem.free_duration or (problem.duration, problem.duration)
    first, last = max(1, math.ceil(least / tick - 1e-6)), math.floor(most / tick + 1e-6)
    if first > last:
        raise mistake("reference.duration.free", "holds no whole tick. Widen it, or shorten schedule.tick.")
    if not len(burn_times(last * tick)):
        raise mistake("schedule.burns", "gives no time within the flight, so the reference could make no burn.")

    def count(final: int) -> int:
        """Of the burns in a flight of that many ticks; -1 if it ends before a time that the schedule lists."""
        try:
            return len(burn_times(final * tick))
        except InputError:
            return -1

    timings, finals = list[Timing](), range(last + 1)
    start = bisect_left(finals, 1, first, key=count)
    while start <= last:
        stop = bisect_left(finals, count(start) + 1, start + 1, key=count)
        early, late = burn_times(start * tick), burn_times((stop - 1) * tick)
        if start == stop - 1:
            timings.append(Timing.of(start * tick, start * tick, early, early))
        elif len(early) == len(late):
            timings.append(Timing.of((start + _SLIVER) * tick, (stop - 1) * tick, early, late))
        start = max(stop, min(start + (last - first) // _MOST_TIMINGS, last))
    return timings
