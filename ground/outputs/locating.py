"""Where along a path each event happens and each output is taken, and how that output responds to a deviation."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.impulses import just_before
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.numerics.grids import snapped
from midcourse.ground.numerics.turning_points import turning_points
from midcourse.ground.outputs.outputs import Outputs
from midcourse.ground.outputs.sections import END, LEAST, MOST

ON_LEVEL = 1e-7  # of an event's size: a path that starts this near its level starts on it, but for typed digits
_NOISE = 1e-11  # of that size: what rounding may add to its value
_JUMP = 1e-6  # of that size: a root that leaves more than this is a jump of the expression, and no crossing
_BESIDE = 1e-8  # of the flight: so far before and after an extreme, the path is on either side of any corner there
_SAME_SIDE = 1e-4  # gradients that differ by less than this share there are those of one smooth expression


@dataclass(frozen=True)
class Place:
    """A moment of a flight. It comes after any burn at that very time."""

    time: float
    event: int | None = None  # whose crossing sets the time, so that the time moves with a deviation


@dataclass(frozen=True)
class Departure:
    """For a path that starts on an event's level: when it leaves, and to which side. Only returns from there count."""

    time: float = 0.0
    side: int = 0  # zero if it starts elsewhere


@dataclass(frozen=True, eq=False)
class Reading:
    """An output on a path."""

    place: Place
    value: float
    row: Vector  # its derivative by the state at the place's own time, with the shift of an event's time


@dataclass(frozen=True, eq=False)
class Located:
    """The outputs along a path from `start` to `last`, or to an event that ends it sooner.

    A column is an output's number, or after those an event's.
    """

    outputs: Outputs
    along: Linearisation
    last: float
    tick: float | None = None  # an output's time that is on a tick but for rounding is moved onto it
    start: float = 0.0

    @cached_property
    def end(self) -> Place:
        """Where the flight ends."""
        firsts = [found[0] for event in self.outputs.endings if (found := self._crossings[event])]
        return min(firsts, key=lambda place: place.time, default=Place(self.last))

    @property
    def is_ended(self) -> bool:
        """Whether an event ends it."""
        return any(self._crossings[event] for event in self.outputs.endings)

    def occurrences(self, event: int) -> list[Place]:
        """Those up to the flight's end, in order."""
        return [place for place in self._crossings[event] if place.time <= self.end.time]

    def departure(self, event: int) -> Departure:
        """How the path leaves the event's level, if it starts on it."""
        column = len(self.outputs) + event
        times, values = self.profile(column)
        heights = values - self.outputs.levels[event]
        away = np.flatnonzero(~(np.abs(heights) <= ON_LEVEL * self.sizes[column]))
        if self.start > 0 or not len(away) or away[0] == 0:
            return Departure()
        return Departure(max(float(times[away[0] - 1]), 0.0), 1 if heights[away[0]] > 0 else -1)

    def turns(self, column: int, direction: int) -> list[float]:
        """The times within the path at which a column turns: upwards for the direction 1, and downwards for -1."""
        times, values = self.profile(column)
        changes = np.diff(values)
        moving = np.flatnonzero(np.abs(changes) > _NOISE * self.sizes[column])
        signs = np.sign(changes[moving])
        pairs = np.flatnonzero((signs[:-1] == -direction) & (signs[1:] == direction))
        level_spans = (slice(moving[at] + 1, moving[at + 1] + 1) for at in pairs)
        return [float(times[span][np.argmin(direction * values[span])]) for span in level_spans]

    def place(self, name: str) -> Place:
        """Where an output is taken. One that the path never gives is refused."""
        section, key, when = self.outputs.sections[name], f"output.{name}", self.along.model.layout.when
        if section.at == END:
            return self.end
        if section.at in (LEAST, MOST):
            return self._extreme(name, 1.0 if section.at == LEAST else -1.0)
        if (event := self.outputs.event_of(name)) is None:
            time = self.on_tick(float(section.at))
            if time > self.end.time:
                raise mistake(f"{key}.at", f"is after the reference's end, at {when(self.end.time)}.", when(time))
            return Place(time)
        found = self.occurrences(event)
        if not found:
            raise mistake(f"{key}.at", f"names an event that {self.absence(event)}", section.at)
        if section.count > len(found):
            raise mistake(
                f"{key}.count",
                f"is too many: on the reference, {section.at} happens {len(found)} times.",
                section.count,
            )
        return found[section.count - (section.count > 0)]

    def absence(self, event: int) -> str:
        """The rest of a sentence about an event that has no occurrence, with the range of its expression."""
        section, (times, values) = list(self.outputs.events.values())[event], self.profile(len(self.outputs) + event)
        seen = values[(times <= self.end.time) & np.isfinite(values)]
        span = f"lies from {seen.min():.6g} to {seen.max():.6g}" if len(seen) else "has no value"
        way = "" if section.direction == "either" else f", {section.direction}"
        return (
            f"never happens on the reference. In model units, {section.when} must pass {section.equals:.6g}{way}, and "
            f"up to {self.along.model.layout.when(self.end.time)} it {span}."
        )

    def on_tick(self, time: float) -> float:
        """The time, as the schedule has it if it is on a tick."""
        return time if self.tick is None else snapped(time, self.tick)

    def reading(self, name: str, place: Place | None = None) -> Reading:
        """An output at its own place, or at another."""
        place, index = place or self.place(name), self.outputs.index(name)
        value = float(self.values_at(np.array([place.time]))[0, index])
        if not np.isfinite(value):
            when = self.along.model.layout.when(place.time)
            text = (
                f"has no value on the reference at {when}. An open orbit has no apoapsis, and a closed one no B-plane."
            )
            raise mistake(f"output.{name}.value", text, self.outputs.sections[name].value)
        if self.is_at_corner(name, place):
            return Reading(place, value, self._row_at_corner(index, place.time))
        by_state, rates = (each[0] for each in self.slopes_at(np.array([place.time])))
        with np.errstate(all="ignore"):
            return Reading(place, value, by_state[index] + rates[index] * self.delay(place))

    def is_at_corner(self, name: str, place: Place) -> bool:
        """Whether an output is an extreme at which its rate jumps to the other sign, at a time that is free."""
        near = _BESIDE * self.last
        fixed = np.append(self._jumps, [self.start, self.end.time])
        if self.outputs.sections[name].at not in (LEAST, MOST) or (np.abs(fixed - place.time) <= 4 * near).any():
            return False
        rates = self.slopes_at(place.time + near * np.array([-4, -1, 1, 4]))[1][:, self.outputs.index(name)]
        return bool(rates[1] * rates[2] < 0 and abs(rates[2] - rates[1]) > abs(rates[3] - rates[0]) / 2)

    def _row_at_corner(self, index: int, time: float) -> Vector:
        """The corner moves to where its two sides still meet. NaN if the expression has one side, and the path two."""
        (early, late), rates = (
            each[:, index] for each in self.slopes_at(time + _BESIDE * self.last * np.array([-1, 1]))
        )
        if np.abs(late - early) @ self._state_sizes <= _SAME_SIDE * np.abs(early) @ self._state_sizes:
            return np.full(len(early), np.nan)
        return np.asarray((rates[1] * early - rates[0] * late) / (rates[1] - rates[0]))

    def delay(self, place: Place) -> Vector:
        """The derivative of a place's time by the state at that time."""
        if place.event is None:
            return np.zeros(self.along.states.width)
        by_state, rates = (each[0, len(self.outputs) + place.event] for each in self.slopes_at(np.array([place.time])))
        return np.asarray(-by_state / rates)

    def values_at(self, times: Vector) -> Matrix:
        """Every column, with a row for each time."""
        return self.outputs.values(times, self.along.states(times), self.along.controls_at(times))[0]

    def slopes_at(self, times: Vector) -> tuple[Matrix, Matrix]:
        """The columns' Jacobians by the state and their rates of change, at each time."""
        by_state, rates = self.outputs.slopes(times, self.along.states(times), self.along.controls_at(times))
        return by_state.reshape(len(times), rates.shape[1], self.along.states.width), rates

    @cached_property
    def sizes(self) -> Vector:
        """Of each column: its usual value, and how much it would change if each state changed by its own size."""
        times = np.linspace(self.start, self.last, 33)
        with np.errstate(all="ignore"):
            changes = np.nan_to_num(np.abs(self.slopes_at(times)[0]), posinf=0.0) @ self._state_sizes
        return np.asarray(np.median(np.nan_to_num(np.abs(self.values_at(times)), posinf=0.0) + changes, axis=0))

    def profile(self, column: int) -> tuple[Vector, Vector]:
        """Times up to `last`, between which a column is monotonic, with both sides of each jump; and its values."""
        if column not in self._profiles:
            jumps = self._jumps
            inner = np.union1d(self.along.states.knots, jumps)
            knots = np.union1d([self.start, self.last], inner[(inner > self.start) & (inner < self.last)])
            times = turning_points(lambda each: self.values_at(each)[:, column], knots, self.sizes[column])
            times = np.union1d(times, just_before(jumps[(jumps >= self.start) & (jumps <= self.last)]))
            self._profiles[column] = times, self.values_at(times)[:, column]
        return self._profiles[column]

    @cached_property
    def _jumps(self) -> Vector:
        """The times at which the state or the control may jump."""
        impulses, controls = self.along.impulses, self.along.controls
        return np.append(impulses.times if impulses else [], controls.knots[1:-1] if controls else [])

    @cached_property
    def _state_sizes(self) -> Vector:
        return self.along.model.motion().sizes(self.along.states)

    @cached_property
    def _profiles(self) -> dict[int, tuple[Vector, Vector]]:
        return {}

    @cached_property
    def _crossings(self) -> list[list[Place]]:
        return [self._crossings_of(event) for event in range(len(self.outputs.events))]

    def _crossings_of(self, event: int) -> list[Place]:
        column, level, departure = len(self.outputs) + event, self.outputs.levels[event], self.departure(event)
        (times, values), size = self.profile(column), self.sizes[column]
        heights = values - level
        clear = np.flatnonzero(~(np.abs(heights) <= _NOISE * size))  # with those that are NaN
        if departure.side:
            clear = clear[times[clear] > departure.time]

        def height(time: float) -> float:
            return float(self.values_at(np.array([time]))[0, column] - level)

        sides, found = np.sign(heights[clear]), []
        for at in np.flatnonzero(sides[:-1] == -sides[1:]):
            if self.outputs.directions[event] not in (0, sides[at + 1]):
                continue
            # The bracket may hold values that are zero but for rounding. The crossing is where the side first changes.
            early, late = next(
                pair for pair in pairwise(range(clear[at], clear[at + 1] + 1)) if heights[pair[1]] * sides[at] <= 0
            )
            if (
                times[early] == just_before(times[late])
                and self.along.impulses
                and times[late] in self.along.impulses.times
            ):
                found.append(Place(float(times[late])))
                continue
            time = brentq(height, times[early], times[late], xtol=1e-16 * self.last, rtol=1e-15, disp=False)
            if abs(height(time)) <= _JUMP * size:
                found.append(Place(time, event))
        return found

    def _extreme(self, name: str, sign: float) -> Place:
        times, values = self.profile(self.outputs.index(name))
        kept = times < self.end.time
        last = self.values_at(np.array([self.end.time]))[0, self.outputs.index(name)]
        best = int(np.argmin(sign * np.append(values[kept], last)))  # or the first that is NaN, which is then refused
        return Place(float(times[best])) if best < kept.sum() else self.end
