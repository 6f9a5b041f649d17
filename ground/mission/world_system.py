"""A law's linear system, set in a world that has more uncertain quantities than the law was told of."""

from dataclasses import replace
from functools import partial

import numpy as np

from midcourse.flight.arrays import Matrix, Ticks
from midcourse.ground.mission.linear_system import mission_system
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Objective
from midcourse.ground.riccati.segments import MISS, Gains, LinearSystem, Segment


def unsteered_system(mission: Mission, *, filtered: bool, by_source: bool = False) -> LinearSystem:
    """It has the segments of any law's system on that schedule, and all of its probes, but not its commands."""
    whole_miss = Objective(terminal_weight=np.eye(len(mission.start)))
    hold = mission.schedule.final
    return mission_system(mission, filtered=filtered, hold=hold, objective=whole_miss, by_source=by_source).system


def loop_in_world(
    system: LinearSystem, gains: Gains, world: Mission, places: Ticks, *, filtered: bool
) -> tuple[LinearSystem, Gains]:
    """The same loop over the world's states, among which the law's are at `places`.

    No command moves a quantity that the law ignores, no gain acts on it, and the filter is sure that it is zero. So all
    that comes from the world is how it moves the rest, and how measurements see it.
    """
    true, size = unsteered_system(world, filtered=filtered), len(world.start)
    lift, lift_with_one = np.eye(size)[:, places], np.eye(size + 1)[:, np.append(places, size)]
    segments = tuple(map(partial(_segment, lift, lift_with_one), system.segments, true.segments))
    nothing = np.zeros(size)  # the miss has a value for each state
    probes = {
        names: (index, _moved_as(part.seen_through(lift, nothing) if names == MISS else part, true.probes[names][1]))
        for names, (index, part) in system.probes.items()
        if names in true.probes
    }
    lifted = replace(
        true,
        segments=segments,
        offset=lift @ system.offset,
        probes=probes,
        considered=tuple(places[list(system.considered)].tolist()),
        believed_root=lift @ system.first_error_root,
    )
    return lifted, tuple(each @ lift_with_one.T for each in gains)


def _segment(lift: Matrix, lift_with_one: Matrix, told: Segment, true: Segment) -> Segment:
    lifted = told.seen_through(lift, np.zeros(len(lift)))
    miss = None if told.miss is None else told.miss @ lift_with_one.T
    return replace(_moved_as(lifted, true), measurement=true.measurement, miss=miss, believed_root=lifted.process_root)


def _moved_as(told: Segment, true: Segment) -> Segment:
    return replace(told, transition=true.transition, process_root=true.process_root)
