"""What a trajectory file holds, whatever its format, and the checks that all the readers share."""

import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.epochs import DAY, Date, read_date, write_date

SAME_BOUND = 2e-4  # s; a stated bound this near to the first or last state means that state
_LARGEST = 1e30
_SAME_PLACE_KM = 1e-3
_OTHER_NOTATIONS = str.maketrans("Dd−", "ee-")


class Covariance(NamedTuple):
    """The covariance of a state, in km and km/s."""

    date: Date
    frame: str
    matrix: Matrix


class Manoeuvre(NamedTuple):
    """One that a file plans."""

    ignition: Date
    duration: float  # s
    frame: str
    delta_v: Vector  # km/s


@dataclass(frozen=True, kw_only=True)
class Segment:
    """A run of states between which one may interpolate, in the file's own frame and time scale."""

    name: str
    centre: str  # in lower case
    frame: str
    frame_date: Date | None = None  # at which axes of date are held
    scale: str
    days: Vector
    seconds: Vector
    states: Matrix  # km and km/s
    accelerations: Matrix | None = None  # km/s²
    usable: tuple[Date | None, Date | None] = (None, None)
    interpolation: str | None = None
    degree: int | None = None
    covariances: tuple[Covariance, ...] = ()
    sampler: Callable[[Vector, Vector], Matrix] | None = None  # the file's own interpolation, by days and seconds

    @property
    def span(self) -> tuple[Date, Date]:
        """The first and last dates that are both usable and covered by states."""
        first, last = ((int(self.days[index]), float(self.seconds[index])) for index in (0, -1))
        start, stop = self.usable[0] or first, self.usable[1] or last
        return (
            start if start > first and abs(seconds_between(first, start)) > SAME_BOUND else first,
            stop if stop < last and abs(seconds_between(stop, last)) > SAME_BOUND else last,
        )


@dataclass(frozen=True)
class Trajectory:
    """A whole file."""

    format: str
    segments: tuple[Segment, ...]
    is_one_state: bool = False  # which is meant to be flown on from, for any time
    manoeuvres: tuple[Manoeuvre, ...] = ()
    unstated: tuple[str, ...] = ()  # what a plain table does not say of itself, and was not told
    warnings: tuple[str, ...] = ()


def at_line(line: int, text: str) -> InputError:
    """The error for a fault in a file. The text continues a sentence that starts with the line."""
    return InputError(f"line {line} {text}")


def quoted(text: str) -> str:
    """Some of a file's text, short and printable."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def date_at(line: int, text: str) -> Date:
    """The date that `text` gives."""
    try:
        return read_date(text)
    except ValueError as error:
        raise at_line(line, f"has {quoted(text)}, which {error}") from None


def numbers_at(line: int, words: Sequence[str]) -> list[float]:
    """The finite numbers that `words` give."""
    try:
        numbers = [*map(float, words)]
        if math.hypot(*numbers) < _LARGEST:
            return numbers
    except ValueError:
        pass
    return [_number(line, word) for word in words]


def _number(line: int, word: str) -> float:
    try:
        if abs(number := float(word.translate(_OTHER_NOTATIONS))) < _LARGEST:
            return number
    except ValueError:
        pass
    advice = " A decimal number takes a point, and no grouping." if "," in word else ""
    raise at_line(line, f"has {quoted(word)} where a finite number belongs.{advice}")


class Rows:
    """Collects a segment's states, and sees that they are in order."""

    def __init__(self) -> None:
        self._dates, self._states, self._accelerations = array("d"), array("d"), array("d")
        self._last: Date = (-(10**9), 0.0)

    def __len__(self) -> int:
        return len(self._dates) // 2

    def add(self, line: int, date: Date, numbers: list[float]) -> None:
        """A state, with or without an acceleration after it. A date may repeat, as it does at an impulse."""
        if date <= self._last:
            if date < self._last:
                raise at_line(line, f"is out of order: {write_date(*date)} comes after {write_date(*self._last)}.")
            if math.dist(numbers[:3], self._states[-6:-3]) > _SAME_PLACE_KM:
                raise at_line(line, f"repeats the date {write_date(*date)} with another position.")
        self._last = date
        self._dates.extend(date)
        self._states.fromlist(numbers[:6])
        self._accelerations.fromlist(numbers[6:])

    def arrays(self) -> tuple[Vector, Vector, Matrix, Matrix | None]:
        """The days, the seconds, the states, and the accelerations if every state has one."""
        days, seconds = np.frombuffer(self._dates).reshape(-1, 2).T
        accelerations = np.array(self._accelerations).reshape(-1, 3)
        states = np.frombuffer(self._states).reshape(-1, 6)
        return days, seconds, states, accelerations if len(accelerations) == len(self) else None


def seconds_between(first: Date, second: Date) -> float:
    """Roughly: leap seconds are not counted."""
    return (second[0] - first[0]) * DAY + second[1] - first[1]
