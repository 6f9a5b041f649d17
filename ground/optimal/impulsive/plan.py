"""A flight of impulses and coasts, as the solver passes it from one mesh to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.ground.numerics.grids import spread_out


@dataclass(frozen=True)
class Timing:
    """A range of durations over which the burns stay the same in number, and each one's time moves evenly."""

    shortest: float
    longest: float
    early: Vector  # the burns' times in the shortest flight
    late: Vector
    chosen: Ticks  # the numbers of those that a plan may use

    @classmethod
    def of(cls, shortest: float, longest: float, early: Vector, late: Vector) -> Self:
        """That with every burn chosen."""
        return cls(shortest, longest, early, late, np.arange(len(early)))

    @property
    def is_free(self) -> bool:
        """Whether there is a duration to choose."""
        return self.longest > self.shortest

    @property
    def slopes(self) -> Vector:
        """Of each chosen burn's time by the duration."""
        return np.asarray((self.late - self.early)[self.chosen] / ((self.longest - self.shortest) or 1.0))

    def times(self, duration: float) -> Vector:
        """Those of the chosen burns, in a flight that lasts so long."""
        return np.asarray(self.early[self.chosen] + self.slopes * (duration - self.shortest))

    def choosing(self, numbers: Ticks) -> Self:
        """The same with other burns chosen."""
        return replace(self, chosen=numbers)

    def thinned(self, most: int) -> Self:
        """The same with no more than that many, evenly spread."""
        return self.choosing(self.chosen[spread_out(len(self.chosen), most)])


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
    def burn_knots(self) -> Ticks:
        """The index of each burn's knot."""
        times = self.timing.times(self.duration)
        return np.asarray(np.searchsorted((self.knots[:-1] + self.knots[1:]) / 2, times))

    @property
    def sizes(self) -> Vector:
        """Of the impulses."""
        return np.asarray(np.linalg.norm(self.impulses, axis=1))

    def only(self, is_kept: NDArray[np.bool_]) -> Self:
        """The same with some of its burns."""
        return replace(self, timing=self.timing.choosing(self.timing.chosen[is_kept]), impulses=self.impulses[is_kept])


def with_marks(knots: Vector, marks: Vector) -> Vector:
    """The knots with these times among them. A knot that would leave a sliver beside one gives way."""
    marks = np.union1d(marks, knots[[0, -1]])
    after = np.clip(np.searchsorted(marks, knots), 1, len(marks) - 1)
    nearest = np.minimum(knots - marks[after - 1], marks[after] - knots)
    return np.union1d(marks, knots[nearest > 0.3 * np.gradient(knots)])
