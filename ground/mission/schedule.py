"""When things happen in a flight: the `[schedule]` section, and its events in ticks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from midcourse.flight.arrays import Ticks
from midcourse.flight.table import LAST_TICK
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Duration, Time
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.inputs.times import Clock, Times

_ROUNDING = 1e-6  # of a tick


@dataclass(frozen=True, eq=False)
class Schedule:
    """The events of a flight, each kind in rising order. Within a tick, measurements come before the burn."""

    tick: float  # in model time
    final: int
    fixes: Ticks
    burns: Ticks | None  # None under continuous control
    aims: Ticks  # where one arc ends and the next starts
    readings: tuple[Ticks, ...] = ()  # for each sensor
    cutoff: int = 0  # a burn uses no measurement that is younger

    @property
    def continuous(self) -> bool:
        """Whether the control is held over ticks, rather than given in impulses."""
        return self.burns is None

    @property
    def duration(self) -> float:
        """The time of flight."""
        return self.final * self.tick

    def ticks_for(self, span: float) -> int:
        """The fewest ticks that last at least that long; for anything longer than the flight, one more than it has."""
        return math.ceil(min(span / self.tick - _ROUNDING, self.final + 1))

    def updates(self, filtered: bool = True) -> Ticks:
        """The ticks on which the estimate is updated. Sensors count only where there is a filter to use them."""
        return np.unique(np.concatenate([self.fixes, *(self.readings if filtered else ())]))

    def segment_edges(self, filtered: bool = True) -> Ticks:
        """The start of each segment, and then the end of the flight."""
        return np.unique(np.concatenate([[0, self.final], self.aims, self.updates(filtered)]))

    def events(self) -> Ticks:
        """Every tick on which something is scheduled, with the start and the end."""
        edges = self.segment_edges()
        return edges if self.burns is None else np.union1d(edges, self.burns)

    def ending_at(self, final: int) -> Self:
        """The schedule of a flight with another last tick, less the events that it does not reach."""
        burns = None if self.burns is None else self.burns[self.burns < final]
        readings = tuple(ticks[ticks < final] for ticks in self.readings)
        fixes, aims = self.fixes[self.fixes < final], self.aims[self.aims < final]
        return replace(self, final=final, fixes=fixes, burns=burns, aims=aims, readings=readings)


class Optimise(Section):
    """Lets the designer move each law's updates, with their burns."""

    least_gap: Duration


class ScheduleSection(Section):
    """`[schedule]`."""

    tick: Duration
    navigation: Times | None = None
    burns: Times | None = None
    aim: Times | None = None
    optimise: Optimise | None = None
    cutoff: Annotated[Time, NOT_NEGATIVE] = 0.0  # a burn uses no measurement that is younger

    def resolve(self, duration: float, layout: Layout, sensors: Mapping[str, Times]) -> Schedule:
        """The schedule of a flight of that duration."""
        clock, none = Clock(self.tick, duration, layout), np.zeros(0, dtype=np.int64)
        if clock.final < 1:
            raise mistake("schedule.tick", "is longer than the flight, offsets.duration included.")
        aims = self.aim.ticks("schedule.aim", clock) if self.aim else none
        aims = aims[(aims > 0) & (aims < clock.final)]
        arcs = np.concatenate([[0], aims, [clock.final]])
        fixes = self.navigation.ticks("schedule.navigation", clock, arcs) if self.navigation else none
        readings = tuple(times.ticks(f"sensor.{name}.times", clock, arcs) for name, times in sensors.items())
        # Burns follow the full-state fixes where there are any, so that a frequent sensor does not multiply them.
        updates = fixes if len(fixes) else np.unique(np.concatenate([none, *readings]))
        segments = np.union1d(arcs, updates)
        burns = self.burns.ticks("schedule.burns", clock, arcs, segments, updates) if self.burns else None
        if self.cutoff and burns is None:
            raise mistake("schedule.cutoff", "keeps young measurements from a burn, so it needs schedule.burns.")
        schedule = Schedule(self.tick, clock.final, fixes, burns, aims, readings)
        return replace(schedule, cutoff=min(schedule.ticks_for(self.cutoff), LAST_TICK))
