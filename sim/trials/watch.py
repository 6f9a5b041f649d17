"""The outputs and events as the simulator watches for them, over the truth's parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np

from midcourse.flight.arrays import Ticks, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.requirements import Bounds
from midcourse.ground.outputs.outputs import Outputs, combine_outputs
from midcourse.ground.outputs.sections import END, LEAST, MOST
from midcourse.ground.outputs.symbols import Observer
from midcourse.sim.trials.outcomes import Outcomes

AT_END, AT_TIME, AT_EVENT, AT_LEAST, AT_MOST = range(5)  # as in sim.h
_KINDS: dict[str | float, int] = {END: AT_END, LEAST: AT_LEAST, MOST: AT_MOST}


class Condition(NamedTuple):
    """A `sim_condition`."""

    level: float
    direction: int
    ends: bool
    departure: int
    departs_at: float


class Taking(NamedTuple):
    """A `sim_output`."""

    kind: int
    column: int
    occurrence: int
    time: float


@dataclass(frozen=True, eq=False)
class Watch:
    """The watched columns are the expression of each event, and then that of each extreme."""

    outputs: Outputs
    observer: Observer  # gives the outputs, and then the watched columns
    conditions: tuple[Condition, ...]
    takings: tuple[Taking, ...]
    sizes: Vector  # of each watched column

    @property
    def names(self) -> list[str]:
        """Of the outputs."""
        return list(self.outputs.sections)

    @property
    def is_on_the_way(self) -> bool:
        """Whether there is anything to see before the flight's last tick."""
        return is_watched_on_the_way(self.outputs)

    def reported(self, outcomes: Outcomes) -> dict[str, Vector]:
        """Each output of some trials in its own unit, with NaN for those that failed."""
        pairs = zip(self.outputs.sections.items(), outcomes.outputs, strict=True)
        return {name: np.where(outcomes.arrived, each.unit.factor * values, np.nan) for (name, each), values in pairs}

    def excess(self, outcomes: Outcomes, name: str, bounds: Bounds) -> Vector:
        """How far each trial's quantity or output is beyond its bounds. Zero violates them; a failure is infinite."""
        values = outcomes.outputs[self.names.index(name)] if name in self.outputs.sections else outcomes[name]
        values = np.where(outcomes.arrived, values, 0.0)
        return np.where(outcomes.arrived, np.maximum(bounds[0] - values, values - bounds[1]), np.inf)


def is_watched_on_the_way(outputs: Outputs) -> bool:
    """Whether any output or event needs more than the final state."""
    return bool(outputs.events) or any(each.at != END for each in outputs.sections.values())


def watch_of(mission: Mission) -> Watch:
    """The mission's outputs and events."""
    outputs, located = combine_outputs(mission.setup.outputs, mission.setup.events, mission.truth), mission.located
    takings, extremes = [], list[int]()
    for index, (name, section) in enumerate(outputs.sections.items()):
        if (event := outputs.event_of(name)) is not None:
            takings.append(Taking(AT_EVENT, event, section.count, 0.0))
        elif section.at in _KINDS:
            takings.append(Taking(_KINDS[section.at], len(outputs.events) + len(extremes), 0, 0.0))
            extremes += [index] * (section.at != END)
        else:
            takings.append(Taking(AT_TIME, 0, 0, located.on_tick(float(section.at))))
    conditions = []
    for event, (own, direction) in enumerate(zip(outputs.events.values(), outputs.directions, strict=True)):
        departure = located.departure(event)
        conditions.append(Condition(own.equals, direction, own.ends, departure.side, departure.time))
    symbols, values, events = outputs.expressions()
    observer = symbols.observer(values, casadi.vertcat(events, values[extremes, 0]))
    columns = [*range(len(outputs), len(outputs) + len(conditions)), *extremes]
    return Watch(
        outputs, observer, tuple(conditions), tuple(takings), located.sizes[columns] if columns else np.zeros(0)
    )


def stops_of(mission: Mission) -> Ticks:
    """The ticks on which the simulator stops. Trials end on both sides of the schedule's last if an event ends them, so
    it is left out unless it is needed: no flow map could cross it."""
    schedule, ticks = mission.schedule, mission.schedule.events()
    if mission.last_tick == schedule.final:
        return ticks
    is_busy = schedule.final in schedule.updates() or schedule.final in schedule.impulses
    is_needed = is_busy or schedule.continuous or mission.process_density.any()
    return np.append(ticks if is_needed else ticks[:-1], mission.last_tick)
