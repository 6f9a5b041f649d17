"""Statistics that merge, in memory that does not grow with the number of trials."""

from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from itertools import combinations
from typing import Any, Self

import numpy as np

from midcourse.flight.arrays import Ticks, Vector
from midcourse.sim.trials.outcomes import CAUSES, FLAGS, QUANTITIES, Outcomes

WORST_KEPT = 5
PAIRED = ("squared_miss", "delta_v")
SUMMED = ("integrated", "estimation_error", "estimation_count", "innovation", "innovation_count")

# A value's bin is its exponent and the first 8 bits of its mantissa. So a bin's middle is within 2⁻⁹, or 0.2 %, of
# every value in it, and so is each quantile.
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
        mean = values.mean()
        return cls(len(values), float(mean), float(np.square(values - mean).sum()))

    def __add__(self, other: "Average") -> "Average":
        count, gap = self.count + other.count, other.mean - self.mean
        if not (self.count and other.count):
            return self if self.count else other
        squares = self.squares + other.squares + gap**2 * (self.count * other.count / count)
        return Average(count, self.mean + gap * (other.count / count), squares)

    @property
    def standard_error(self) -> float:
        """Of the mean; NaN with fewer than two values."""
        return float(np.sqrt(self.squares / (self.count - 1) / self.count)) if self.count > 1 else np.nan


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of a quantity that is never negative."""

    average: Average = field(default_factory=Average)
    least: float = np.inf
    most: float = -np.inf
    bins: Ticks = field(default_factory=lambda: np.zeros(0, np.int64))  # those that hold a value, in rising order
    counts: Ticks = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, values: Vector) -> Self:
        """The distribution of some values."""
        if not len(values):
            return cls()
        least = values.min()
        lowest = least.view(np.int64) >> _BIN_SHIFT
        counts = np.bincount((values.view(np.int64) >> _BIN_SHIFT) - lowest)
        filled = np.flatnonzero(counts)
        return cls(Average.of(values), float(least), float(values.max()), filled + lowest, counts[filled])

    def __add__(self, other: "Distribution") -> "Distribution":
        bins = np.union1d(self.bins, other.bins)
        counts = np.zeros(len(bins), np.int64)
        for part in (self, other):
            counts[np.searchsorted(bins, part.bins)] += part.counts
        extremes = min(self.least, other.least), max(self.most, other.most)
        return Distribution(self.average + other.average, *extremes, bins, counts)

    @property
    def values(self) -> Vector:
        """The value that stands for each bin."""
        middles = ((self.bins << _BIN_SHIFT) + (1 << _BIN_SHIFT - 1)).view(np.float64)
        return np.clip(np.where(self.bins > 0, middles, 0.0), self.least, self.most)

    @property
    def edges(self) -> tuple[Vector, Vector]:
        """Where each bin's values start, and where they end."""
        lower, upper = (((self.bins + step) << _BIN_SHIFT).view(np.float64) for step in (0, 1))
        return np.clip(lower, self.least, self.most), np.clip(upper, self.least, self.most)

    def quantile(self, share: float) -> float:
        """As NumPy's default defines it, within 0.2 %; NaN if there is no value."""
        if not self.average.count:
            return np.nan
        rank = share * (self.average.count - 1)
        below, above = self.values[
            np.searchsorted(np.cumsum(self.counts), [np.floor(rank), np.ceil(rank)], side="right")
        ]
        return float(below + (rank % 1) * (above - below))


@dataclass(frozen=True, eq=False)
class LawTally:
    """One law's trials. The distributions, the sums and `exceeded` leave out the trials that failed."""

    causes: Ticks  # how many trials ended in each of `CAUSES`
    distributions: Mapping[str, Distribution]  # for each of `QUANTITIES`
    sums: Vector  # of each of `SUMMED`
    counters: Ticks
    flagged: Ticks  # how many trials raised each of `FLAGS`
    exceeded: Mapping[str, int]  # how many were not below each requirement's limit
    worst: tuple[tuple[float, int], ...]  # the largest squared misses, with their trials
    first_failed: tuple[int, ...]

    @classmethod
    def of(cls, outcomes: Outcomes, limits: Mapping[str, float]) -> Self:
        """The tally of some trials, with a limit for each quantity that has a requirement."""
        arrived = outcomes.arrived
        failed = np.flatnonzero(~arrived)
        kept = {name: outcomes[name][arrived] if len(failed) else outcomes[name] for name in QUANTITIES + SUMMED}
        causes = np.bincount(outcomes["cause"][failed].astype(np.int64), minlength=len(CAUSES))
        causes[0] = len(outcomes) - len(failed)
        statuses = outcomes["status"][outcomes["status"] > 0].astype(np.int64)
        distributions = {name: Distribution.of(kept[name]) for name in QUANTITIES}
        misses = np.where(arrived, outcomes["squared_miss"], -1.0) if len(failed) else kept["squared_miss"]
        large = np.flatnonzero(
            misses >= 0.99 * distributions["squared_miss"].quantile(1 - WORST_KEPT / max(causes[0], WORST_KEPT))
        )
        worst = large[np.argsort(-misses[large], kind="stable")[:WORST_KEPT]]
        return cls(
            causes=causes,
            distributions=distributions,
            sums=np.array([kept[name].sum() for name in SUMMED]),
            counters=outcomes.counters,
            flagged=np.array([np.count_nonzero(statuses & 1 << bit) for bit in range(len(FLAGS))]),
            exceeded={name: int(np.count_nonzero(kept[name] >= limit)) for name, limit in limits.items()},
            worst=tuple((float(misses[index]), outcomes.first + int(index)) for index in worst),
            first_failed=tuple(outcomes.first + int(index) for index in failed[:WORST_KEPT]),
        )

    def __add__(self, later: "LawTally") -> "LawTally":
        return LawTally(
            causes=self.causes + later.causes,
            distributions={name: each + later.distributions[name] for name, each in self.distributions.items()},
            sums=self.sums + later.sums,
            counters=self.counters + later.counters,
            flagged=self.flagged + later.flagged,
            exceeded={name: count + later.exceeded[name] for name, count in self.exceeded.items()},
            worst=tuple(sorted(self.worst + later.worst, key=lambda each: -each[0])[:WORST_KEPT]),
            first_failed=(self.first_failed + later.first_failed)[:WORST_KEPT],
        )

    @property
    def count(self) -> int:
        """How many trials were flown."""
        return int(self.causes.sum())

    @property
    def failed(self) -> int:
        """How many of them failed."""
        return int(self.causes[1:].sum())

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """The tally whose fields JSON has turned into dicts and lists."""
        distributions = {
            name: Distribution(
                Average(**each["average"]),
                float(each["least"]),
                float(each["most"]),
                *(np.array(each[key], np.int64) for key in ("bins", "counts")),
            )
            for name, each in plain["distributions"].items()
        }
        return cls(
            **{key: np.array(plain[key]) for key in ("causes", "sums", "counters", "flagged")},
            distributions=distributions,
            exceeded=plain["exceeded"],
            worst=tuple(map(tuple, plain["worst"])),
            first_failed=tuple(plain["first_failed"]),
        )

    def total(self, name: str) -> float:
        """The sum of one of `SUMMED`."""
        return float(self.sums[SUMMED.index(name)])


@dataclass(frozen=True, eq=False)
class Tally:
    """Every law's trials, and the differences between laws on the trials where both arrived."""

    laws: Mapping[str, LawTally]
    differences: Mapping[tuple[str, str, str], Average]  # a law, minus another, in one of `PAIRED`

    @classmethod
    def of(cls, outcomes: Mapping[str, Outcomes], limits: Mapping[str, float]) -> Self:
        """The tally of the same trials under each law."""
        differences = {}
        for (first, one), (second, other) in combinations(outcomes.items(), 2):
            both = one.arrived & other.arrived
            for name in PAIRED:
                differences[second, first, name] = Average.of(other[name][both] - one[name][both])
        return cls({name: LawTally.of(each, limits) for name, each in outcomes.items()}, differences)

    def __add__(self, later: "Tally") -> "Tally":
        """Rounding depends on the order, so campaigns always add the same blocks from first to last."""
        laws = {name: each + later.laws[name] for name, each in self.laws.items()}
        return Tally(laws, {key: each + later.differences[key] for key, each in self.differences.items()})

    def to_plain(self) -> dict[str, Any]:
        """Dicts and lists for JSON, which lose no bit."""

        def listed(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: _listed(value) for key, value in pairs}

        laws = {name: asdict(each, dict_factory=listed) for name, each in self.laws.items()}
        return {"laws": laws, "differences": [[key, astuple(each)] for key, each in self.differences.items()]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """The inverse of `to_plain`."""
        laws = {name: LawTally.from_plain(each) for name, each in plain["laws"].items()}
        return cls(laws, {tuple(key): Average(*each) for key, each in plain["differences"]})


def _listed(value: Any) -> Any:
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)  # JSON has no infinity
    return value.tolist() if isinstance(value, np.ndarray) else value
