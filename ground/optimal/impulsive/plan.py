"""A flight of impulses and coasts, as the solver passes it from one mesh to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from midcourse.flight.arrays import Matrix, Vector


@dataclass(frozen=True)
class Timing:
    """A range of durations over which the burns stay the same in number, and each one's time moves evenly."""

    shortest: float
    longest: float
    early: Vector  # the burns' times in the shortest flight
    late: Vector

    @classmethod
    def fixed(cls, duration: float, times: Vector) -> Self:
        """That of one duration."""
        return cls(duration, duration, times, times)

    @property
    def is_free(self) -> bool:
        """Whether there is a duration to choose."""
        return self.longest > self.shortest

    @property
    def slopes(self) -> Vector:
        """Of each burn's time by the duration."""
        return (self.late - self.early) / ((self.longest - self.shortest) or 1.0)

    def times(self, duration: float) -> Vector:
        """The burns' times in a flight that lasts so long."""
        return self.early + self.slopes * (duration - self.shortest)

    def only(self, burns: Vector) -> Self:
        """The same with some of the burns, which an index or a mask chooses."""
        return replace(self, early=self.early[burns], late=self.late[burns])


@dataclass(frozen=True)
class Plan:
    """It need not obey the model."""

    timing: Timing
    knots: Vector  # from zero to the duration. Each burn is on one, and so is each time that a limit names.
    states: Callable[[Vector], Matrix]  # at a burn's time, those after it; but at the end, those before
    impulses: Matrix  # a row for each burn
    checks: Vector = field(default_factory=lambda: np.zeros(0))  # further times at which the path's limits are imposed

    @property
    def duration(self) -> float:
        """The time of flight."""
        return float(self.knots[-1])

    @property
    def burn_knots(self) -> Vector:
        """The index of each burn's knot."""
        times = self.timing.times(self.duration)
        return np.asarray(np.searchsorted((self.knots[:-1] + self.knots[1:]) / 2, times))

    @property
    def sizes(self) -> Vector:
        """Of the impulses."""
        return np.asarray(np.linalg.norm(self.impulses, axis=1))

    def only(self, burns: Vector) -> Self:
        """The same with some of the burns, which an index or a mask chooses."""
        return replace(self, timing=self.timing.only(burns), impulses=self.impulses[burns])


def with_marks(knots: Vector, marks: Vector) -> Vector:
    """The knots with these times among them. A knot that would leave a sliver beside one gives way."""
    marks = np.union1d(marks, knots[[0, -1]])
    after = np.clip(np.searchsorted(marks, knots), 1, len(marks) - 1)
    nearest = np.minimum(knots - marks[after - 1], marks[after] - knots)
    return np.union1d(marks, knots[nearest > 0.3 * np.gradient(knots)])
