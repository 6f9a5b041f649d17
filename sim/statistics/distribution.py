"""The distribution of one quantity, in a form that merges and whose memory does not grow with the trials."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from midcourse.flight.arrays import Ticks, Vector

# The bin of a distance from the centre is its exponent and the first 8 bits of its mantissa. So a bin's middle is
# within 2⁻⁹, or 0.2 %, of every distance in it, and so is each quantile's. Below the centre, bins count down from -1.
_BIN_SHIFT = 52 - 8


@dataclass(frozen=True)
class Average:
    """A count, a mean and the sum of squared deviations from it."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: Vector) -> Self:
        """The average of some values."""
        if not len(values):
            return cls()
        deviations = values - (mean := values.mean())
        return cls(len(values), float(mean), float(np.square(deviations, out=deviations).sum()))

    def __add__(self, other: "Average") -> "Average":
        count, gap = self.count + other.count, other.mean - self.mean
        if not (self.count and other.count):
            return self if self.count else other
        squares = self.squares + other.squares + gap**2 * (self.count * other.count / count)
        return Average(count, self.mean + gap * (other.count / count), squares)

    @property
    def sigma(self) -> float:
        """The standard deviation; NaN with fewer than two values."""
        return float(np.sqrt(self.squares / (self.count - 1))) if self.count > 1 else np.nan

    @property
    def standard_error(self) -> float:
        """Of the mean; NaN with fewer than two values."""
        return float(np.sqrt(self.squares / (self.count - 1) / self.count)) if self.count > 1 else np.nan


@dataclass(frozen=True, eq=False)
class Distribution:
    """Its bins are the finest near `centre`."""

    average: Average = field(default_factory=Average)
    least: float = np.inf
    most: float = -np.inf
    bins: Ticks = field(default_factory=lambda: np.zeros(0, np.int64))  # those that hold a value, in rising order
    counts: Ticks = field(default_factory=lambda: np.zeros(0, np.int64))
    centre: float = 0.0

    @classmethod
    def of(cls, values: Vector, centre: float = 0.0) -> Self:
        """The distribution of some values."""
        if not len(values):
            return cls()
        least, offsets = float(values.min()), values - centre if centre else values
        if least > centre:
            bins, counts = _binned(offsets)
        else:
            (below, fewer), (above, more) = _binned(-offsets[offsets < 0]), _binned(np.abs(offsets[offsets >= 0]))
            bins, counts = np.append(~below[::-1], above), np.append(fewer[::-1], more)
        return cls(Average.of(values), least, float(values.max()), bins, counts, float(centre))

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """The distribution whose fields JSON has turned into dicts and lists."""
        bins, counts = (np.array(plain[key], np.int64) for key in ("bins", "counts"))
        return cls(
            Average(**plain["average"]), float(plain["least"]), float(plain["most"]), bins, counts, plain["centre"]
        )

    def __add__(self, other: "Distribution") -> "Distribution":
        if not (self.average.count and other.average.count):
            return self if self.average.count else other
        both = np.append(self.bins, other.bins)
        order = np.argsort(both, kind="stable")  # which merges two sorted runs far sooner than `union1d` does
        firsts = np.flatnonzero(np.append(True, np.diff(both[order])))
        bins, counts = both[order[firsts]], np.add.reduceat(np.append(self.counts, other.counts)[order], firsts)
        extremes = min(self.least, other.least), max(self.most, other.most)
        return Distribution(self.average + other.average, *extremes, bins, counts, self.centre)

    @property
    def values(self) -> Vector:
        """The value that stands for each bin."""
        return self._within_bins(0.5 * (self.bins != 0))

    @property
    def edges(self) -> tuple[Vector, Vector]:
        """Where each bin's values start, and where they end."""
        return self._within_bins(1.0 * (self.bins < 0)), self._within_bins(1.0 * (self.bins >= 0))

    def _within_bins(self, outwards: Vector) -> Vector:
        """The value that lies that share of each bin's width from its edge that is nearer the centre."""
        bits = (np.where(self.bins < 0, ~self.bins, self.bins) << _BIN_SHIFT) + (outwards * 2**_BIN_SHIFT).astype(
            np.int64
        )
        return np.asarray(np.clip(self.centre + np.copysign(bits.view(np.float64), self.bins), self.least, self.most))

    def quantile(self, share: float) -> float:
        """As NumPy's default defines it, within 0.2 % of its distance from the centre; NaN if there is no value."""
        if not self.average.count:
            return np.nan
        rank = share * (self.average.count - 1)
        below, above = self.values[
            np.searchsorted(np.cumsum(self.counts), [np.floor(rank), np.ceil(rank)], side="right")
        ]
        return float(below + (rank % 1) * (above - below))


def _binned(distances: Vector) -> tuple[Ticks, Ticks]:
    """The bins that hold any, and how many each holds."""
    bins = distances.view(np.int64) >> _BIN_SHIFT
    lowest = bins.min() if len(bins) else 0
    counts = np.bincount(np.subtract(bins, lowest, out=bins))
    filled = np.flatnonzero(counts)
    return filled + lowest, counts[filled]
