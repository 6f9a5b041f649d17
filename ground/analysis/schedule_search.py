"""Searching for the update times that minimise a predicted cost, which has many local minima."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from midcourse.flight.arrays import Ticks
from midcourse.ground.inputs.section import mistake
from midcourse.ground.inputs.times import spread_over
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.schedule import Schedule

MOST_UPDATES = 64
_EFFORT = 24_000  # evaluations of the cost, times the number of events in each
_FINEST_STEP = 1e-4  # of the flight


def candidate_schedules(mission: Mission, cost: Callable[[Mission], float]) -> list[Schedule]:
    """The distinct local minima from several starts, best first. The same mission always gives the same ones."""
    given = mission.schedule
    gaps = _least_gaps(mission)
    floors = np.append(0, np.cumsum(gaps[:-1]))  # an update lies at its floor plus a slack, and the slacks never fall
    room = int(given.final - floors[-1] - gaps[-1])
    if room < 0:
        raise mistake("schedule.optimise.least_gap", f"leaves no room for {len(gaps)} updates and their burns.")

    @cache
    def cost_at(slacks: tuple[int, ...]) -> float:
        return cost(mission.on_schedule(_moved(mission, floors + slacks)))

    budget = max(_EFFORT // (len(given.events()) + 4), 60 * len(gaps))
    drawn = np.sort(np.random.default_rng(0).integers(0, room + 1, (budget // 8, len(gaps))), axis=1)
    own = np.maximum.accumulate(np.clip(given.fixes - floors, 0, room))
    minima: list[tuple[int, ...]] = []
    for start in [tuple(own.tolist()), *sorted(map(tuple, drawn.tolist()), key=cost_at)]:
        if cost_at.cache_info().misses > budget and len(minima) > 1:
            break
        minima.append(_descend(cost_at, start, room, max(1, int(_FINEST_STEP * given.final))))
    distinct: list[tuple[int, ...]] = []
    for slacks in sorted(minima, key=cost_at):
        if all(np.abs(np.subtract(slacks, other)).max() > 0.01 * given.final for other in distinct):
            distinct.append(slacks)
    return [_moved(mission, floors + slacks) for slacks in [*distinct, tuple(own.tolist())]]


def _descend(
    cost: Callable[[tuple[int, ...]], float], slacks: tuple[int, ...], room: int, finest: int
) -> tuple[int, ...]:
    """Compass search on whole ticks. An update that moves pushes its neighbours along."""
    step = max(room // 8, finest)
    while step >= finest:
        before = cost(slacks)
        for index in range(len(slacks)):
            for place in (min(slacks[index] + step, room), max(slacks[index] - step, 0)):
                earlier, later = slacks[:index], slacks[index + 1 :]
                tried = (*(min(each, place) for each in earlier), place, *(max(each, place) for each in later))
                if cost(tried) < cost(slacks):
                    slacks = tried
                    break
        if cost(slacks) > before * (1 - 1e-3):
            step //= 2
    return slacks


def _least_gaps(mission: Mission) -> Ticks:
    """The fewest ticks from each update to the next, and from the last to the end."""
    section, given = mission.setup.schedule, mission.schedule
    assert section is not None and section.optimise is not None
    if not 1 <= len(given.fixes) <= MOST_UPDATES:
        raise mistake("schedule.optimise", f"needs from 1 to the limit of {MOST_UPDATES} times in schedule.navigation.")
    gaps = np.full(len(given.fixes), max(1, given.ticks_for(section.optimise.least_gap)))
    gaps[-1] = 1
    if given.burns is None or section.burns is None:
        return gaps
    if section.burns.after_navigation is not None:
        gaps[-1] = round(section.burns.after_navigation / given.tick) + 2
    elif section.burns.per_segment is not None:
        gaps = np.maximum(gaps, 2 * section.burns.per_segment + 2)
    else:
        owners = np.searchsorted(given.fixes, given.burns, side="right") - 1
        np.maximum.at(gaps, owners[owners >= 0], (given.burns - given.fixes[owners])[owners >= 0] + 1)
    return gaps


def _moved(mission: Mission, fixes: Ticks) -> Schedule:
    """The schedule with other updates. Burns follow their rule, or else keep their delay after their update."""
    given, section = mission.schedule, mission.setup.schedule
    assert section is not None
    if given.burns is None or section.burns is None:
        return replace(given, fixes=fixes)
    if section.burns.after_navigation is not None:
        return replace(given, fixes=fixes, burns=fixes + round(section.burns.after_navigation / given.tick))
    if section.burns.per_segment is not None:
        burns = spread_over(np.unique([0, *fixes, *given.aims, given.final]), section.burns.per_segment)
    else:
        moves = np.append(fixes - given.fixes, 0)  # the last is for burns before the first update, whose owner is -1
        burns = given.burns + moves[np.searchsorted(given.fixes, given.burns, side="right") - 1]
    return replace(given, fixes=fixes, burns=np.unique(np.rint(burns).astype(np.int64)))
