"""The forms in which times are given, and their rounding to ticks."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Ticks, Vector
from midcourse.flight.table import LAST_TICK
from midcourse.ground.inputs.fields import (
    NOT_NEGATIVE,
    POSITIVE,
    Duration,
    Probability,
    Time,
    context_of,
    read_list,
    read_quantity,
    whole_number,
)
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import KeyMistake, Section, mistake
from midcourse.ground.inputs.units import TIME

MOST_EVENTS = 100_000  # of each kind

Count = Annotated[int, whole_number(0, MOST_EVENTS)]


def _listed(value: object, info: ValidationInfo) -> tuple[tuple[float, object], ...]:
    if isinstance(value, list) and len(value) > MOST_EVENTS:
        raise ValueError(f"is over the limit of {MOST_EVENTS} events.")
    return tuple(read_list(value, lambda _, item: (read_quantity(item, TIME, context_of(info)), item)))


class Clock:
    """Turns times into the ticks of one flight."""

    def __init__(self, tick: float, duration: float, layout: Layout) -> None:
        if duration / tick > LAST_TICK:
            raise mistake("schedule.tick", f"gives {duration / tick:.3g} ticks, over the limit of {LAST_TICK:.0e}.")
        self.tick, self.final, self.layout = tick, round(duration / tick), layout


class Times(Section):
    """A list of times, or a rule that generates them."""

    whole: Annotated[tuple[tuple[float, object], ...], PlainValidator(_listed)] | None = None  # each with its text
    first: Annotated[Time, NOT_NEGATIVE] | None = None
    every: Duration | None = None
    closing: Annotated[Probability, POSITIVE] | None = None
    shortest: Duration | None = None
    per_arc: Count | None = None
    per_segment: Count | None = None
    after_navigation: Annotated[Time, NOT_NEGATIVE] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, raw: Any) -> Any:
        return raw if isinstance(raw, Mapping | Times) else {"whole": raw}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set
        if given & {"first", "every", "closing", "shortest"}:
            needed = {"first", "every", *(("closing", "shortest") if given & {"closing", "shortest"} else ())}
            if missing := sorted(needed - given):
                raise KeyMistake(missing[0], "is missing. Add it.")
            given = given - needed | {"every"}
        if len(given) != 1:
            raise ValueError(
                "must have one form: a list, { first, every }, { per_arc }, { per_segment } or { after_navigation }."
            )
        return self

    def ticks(
        self,
        key: str,
        clock: Clock,
        arcs: Ticks | None = None,
        segments: Ticks | None = None,
        updates: Ticks | None = None,
    ) -> Ticks:
        """The times, rounded. `arcs` and `segments` are edges; a form that needs one that is not given is refused."""
        if self.whole is not None:
            return self._as_listed(key, clock)
        if self.every is not None:
            exact = self._repeated(key, clock)
        elif self.per_arc is not None and arcs is not None:
            _check_count(key, self.per_arc * (len(arcs) - 1))
            exact = spread_over(arcs, self.per_arc)
        elif self.per_segment is not None and segments is not None:
            _check_count(key, self.per_segment * (len(segments) - 1))
            exact = spread_over(segments, self.per_segment)
        elif self.after_navigation is not None and updates is not None:
            exact = updates + self.after_navigation / clock.tick
        else:
            raise mistake(
                f"{key}.{next(iter(self.model_fields_set))}", "cannot be used here, as it depends on these times."
            )
        rounded = np.rint(exact)
        ticks = rounded[rounded < clock.final].astype(np.int64)
        if (np.diff(ticks) == 0).any():
            raise mistake(key, "puts two events on one tick. Space them out, or shorten schedule.tick.")
        return ticks

    def _as_listed(self, key: str, clock: Clock) -> Ticks:
        ticks: set[int] = set()
        for index, (time, text) in enumerate(self.whole or ()):
            if not -0.5 <= time / clock.tick < clock.final + 0.5:
                end = clock.layout.when(clock.final * clock.tick)
                raise mistake(f"{key}[{index}]", f"is outside the flight, which runs from 0 to {end}.", text)
            if round(time / clock.tick) in ticks:
                raise mistake(f"{key}[{index}]", "falls on the same tick as another time in the list.", text)
            ticks.add(round(time / clock.tick))
        return np.array(sorted(ticks), dtype=np.int64)

    def _repeated(self, key: str, clock: Clock) -> Vector:
        assert self.first is not None and self.every is not None
        first, every = self.first / clock.tick, self.every / clock.tick
        _check_count(key, (clock.final - first) / every)
        if self.closing is None or self.shortest is None:
            return first + every * np.arange(max(0, int((clock.final - first) / every) + 1), dtype=float)
        times = [first]
        while (gap := min(every, self.closing * (clock.final - times[-1]))) >= self.shortest / clock.tick:
            times.append(times[-1] + gap)
            _check_count(key, len(times))
        return np.array(times)


def _check_count(key: str, count: float) -> None:
    if count > MOST_EVENTS:
        raise mistake(key, f"gives {count:.3g} events, over the limit of {MOST_EVENTS}. Space them out.")


def spread_over(edges: Ticks, count: int) -> Vector:
    """That many even times inside each interval between `edges`, not yet rounded."""
    return np.ravel(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(1.0, count + 1) / (count + 1))
