"""The noise of a Gauss-Markov state, which the truth holds over short intervals."""

from typing import NamedTuple

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.models.uncertain import UncertainState
from midcourse.sim.trials.process_noise import held_intervals

# Of the time constant. Within an interval, the variance dips by half that share. That of the state's integral is right
# to 0.2 % even at the coarsest, which serves where the flight would otherwise have more than `_MANY_INTERVALS`.
_FINEST_HOLD, _COARSEST_HOLD = 1 / 64, 1 / 8
_FEW_INTERVALS, _MANY_INTERVALS, _MOST_INTERVALS = 256, 4096, 2_000_000


class Wander(NamedTuple):
    """An entry for each interval."""

    ends: Vector
    pushes: Vector  # the standard deviation of the noise in the rate, for a sigma of one


def wander_of(mission: Mission, state: UncertainState) -> Wander | None:
    """None for a constant. The mission has no uncertain state, so that no other quantity moves the intervals.

    Each push keeps the variance steady, so at the intervals' ends the process is exact however long they are.
    """
    if not state.wanders:
        return None
    schedule, time_constant = mission.schedule, state.time_constant
    end, finest, coarsest = (
        mission.last_tick * schedule.tick,
        _FINEST_HOLD * time_constant,
        _COARSEST_HOLD * time_constant,
    )
    longest = min(np.clip(schedule.duration / _MANY_INTERVALS, finest, coarsest), end / _FEW_INTERVALS)
    if end / longest > _MOST_INTERVALS:
        least = mission.layout.when(end / _MOST_INTERVALS / _COARSEST_HOLD)
        advice = f"is under the limit of {least} for so long a flight. It is then white noise: use errors.process."
        raise mistake(f"{state.source}.time_constant", advice)
    knots, ticks = mission.linearisation.knots, np.append(schedule.events(), mission.last_tick)
    edges = held_intervals(np.union1d(ticks * schedule.tick, knots[(knots > 0) & (knots < end)]), longest)
    if longest <= schedule.tick:
        edges = np.union1d(edges, np.arange(mission.last_tick) * schedule.tick)
    decays = np.diff(edges) / time_constant
    return Wander(edges[1:], np.sqrt(-np.expm1(-2 * decays)) / (time_constant * -np.expm1(-decays)))
