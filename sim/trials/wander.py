"""The noise of a Gauss-Markov state, which the truth holds over short intervals."""

from typing import NamedTuple

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.models.uncertain import UncertainState
from midcourse.sim.trials.process_noise import held_intervals

_HOLD_SHARE = 1 / 8  # of the time constant. The variance of the state's integral is then within 0.2 %.
_MOST_INTERVALS = 2_000_000
_TAIL_PIECES = 64  # beyond the reference, where a trial coasts on to its event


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
    end, longest = mission.last_tick * schedule.tick, _HOLD_SHARE * time_constant
    if end / longest > _MOST_INTERVALS:
        least = mission.layout.when(end / _MOST_INTERVALS / _HOLD_SHARE)
        advice = f"is under the limit of {least} for so long a flight. It is then white noise: use errors.process."
        raise mistake(f"{state.source}.time_constant", advice)
    knots = mission.linearisation.knots
    grid = np.union1d(schedule.events() * schedule.tick, knots[(knots > 0) & (knots < schedule.duration)])
    edges = held_intervals(np.union1d(grid, np.linspace(schedule.duration, end, _TAIL_PIECES)), longest)
    decays = np.diff(edges) / time_constant
    return Wander(edges[1:], np.sqrt(-np.expm1(-2 * decays)) / (time_constant * -np.expm1(-decays)))
