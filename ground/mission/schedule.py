"""When things happen in a flight: the `[schedule]` section, and its events in ticks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Self

import numpy as np

from midcourse.flight.arrays import Ticks, Vector
from midcourse.flight.table import LAST_TICK
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Duration, Time
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.inputs.times import Clock, Times

_ROUNDING = 1e-6  # of a tick


def _no_ticks() -> Ticks:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The events of a flight, each kind in rising order. A tick has its measurements, then its burn, then its kick."""

    tick: float  # in model time
    final: int
    fixes: Ticks
    burns: Ticks | None  # on which a law may correct the flight; None under continuous control
    aims: Ticks  # where one arc ends and the next starts
    readings: tuple[Ticks, ...] = ()  # for each sensor
    cutoff: int = 0  # a burn uses no measurement that is younger
    planned: Ticks = field(default_factory=_no_ticks)  # the reference's own burns
    kicks: Ticks = field(default_factory=_no_ticks)

    @property
    def corrections(self) -> Ticks:
        """`burns`, of which there are none under continuous control."""
        return _no_ticks() if self.burns is None else self.burns

    @property
    def impulses(self) -> Ticks:
        """Every burn, planned or not."""
        return np.union1d(self.corrections, self.planned)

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
        return np.unique(np.concatenate([self.segment_edges(), self.impulses, self.kicks]))

    def ending_at(self, final: int) -> Self:
        """The schedule of a flight with another last tick, less the events that it does not reach."""
        burns = None if self.burns is None else self.burns[self.burns < final]
        readings = tuple(ticks[ticks < final] for ticks in self.readings)
        fixes, aims = self.fixes[self.fixes < final], self.aims[self.aims < final]
        return replace(
            self,
            final=final,
            fixes=fixes,
            burns=burns,
            aims=aims,
            readings=readings,
            kicks=self.kicks[self.kicks < final],
        )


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

    def resolve(
        self,
        duration: float,
        layout: Layout,
        sensors: Mapping[str, Times],
        in_view: Callable[[str, Ticks], Ticks],
        planned: Vector | None = None,
        kicks: Times | None = None,
    ) -> Schedule:
        """The schedule of a flight of that duration, with the times of the reference's own burns.

        `in_view` gives those of a sensor's ticks on which it can measure.
        """
        clock, none = Clock(self.tick, duration, layout), _no_ticks()
        if clock.final < 1:
            raise mistake("schedule.tick", "is longer than the flight, offsets.duration included.")
        aims = self.aim.ticks("schedule.aim", clock) if self.aim else none
        aims = aims[(aims > 0) & (aims < clock.final)]
        arcs = np.concatenate([[0], aims, [clock.final]])
        fixes = self.navigation.ticks("schedule.navigation", clock, arcs) if self.navigation else none
        readings = tuple(
            in_view(name, times.ticks(f"sensor.{name}.times", clock, arcs)) for name, times in sensors.items()
        )
        # Burns follow the full-state fixes where there are any, so that a frequent sensor does not multiply them.
        updates = fixes if len(fixes) else np.unique(np.concatenate([none, *readings]))
        segments = np.union1d(arcs, updates)
        burns = self.burns.ticks("schedule.burns", clock, arcs, segments, updates) if self.burns else None
        burns = none if burns is None and planned is not None else burns
        if self.cutoff and burns is None:
            raise mistake("schedule.cutoff", "keeps young measurements from a burn, so it needs schedule.burns.")
        schedule = Schedule(self.tick, clock.final, fixes, burns, aims, readings)
        own = none if planned is None else np.rint(planned / self.tick).astype(np.int64)
        if (own > clock.final).any():
            raise mistake("offsets.duration", "ends the flight before the last of reference.burns.")
        kicked = kicks.ticks("errors.kicks.times", clock, arcs, segments, updates) if kicks else none
        if clock.final in kicked:
            raise mistake("errors.kicks.times", "has a kick on the flight's last tick. Move it earlier.")
        return replace(schedule, cutoff=min(schedule.ticks_for(self.cutoff), LAST_TICK), planned=own, kicks=kicked)
