"""Statistics that merge, in memory that does not grow with the number of trials."""

from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from itertools import accumulate, combinations
from operator import add
from typing import Any, Self

import numpy as np

from midcourse.flight.arrays import Ticks, Vector
from midcourse.ground.mission.requirements import Bounds
from midcourse.sim.statistics.distribution import Average, Distribution
from midcourse.sim.trials.outcomes import CAUSES, FLAGS, PROPELLANT, QUANTITIES, Outcomes

WORST_KEPT = 5
SUMMED = ("integrated", "estimation_error", "estimation_count", "innovation", "innovation_count")


def paired_quantities(has_engine: bool) -> tuple[str, ...]:
    """Those by which laws, and sources of error, are compared."""
    return "squared_miss", "delta_v", *[PROPELLANT] * has_engine


@dataclass(frozen=True)
class Centres:
    """What one law's distributions resolve most finely, in model units."""

    outputs: Mapping[str, float] = field(default_factory=dict)
    burns: Vector = field(default_factory=lambda: np.zeros(0))  # the size of each
    propellant: float | None = None  # None without an engine


@dataclass(frozen=True, eq=False)
class LawTally:
    """One law's trials. The distributions, the sums and `exceeded` leave out the trials that failed."""

    causes: Ticks  # how many trials ended in each of `CAUSES`
    distributions: Mapping[str, Distribution]  # for each of `QUANTITIES`, any propellant and each output
    burns: tuple[Distribution, ...]  # of each one's size
    running_totals: tuple[Distribution, ...]  # of the delta-v up to each
    sums: Vector  # of each of `SUMMED`
    counters: Ticks
    flagged: Ticks  # how many trials raised each of `FLAGS`
    exceeded: Mapping[str, int]  # how many were not within each requirement's bounds
    worst: tuple[tuple[float, int], ...]  # the largest squared misses, with their trials
    first_failed: tuple[int, ...]

    @classmethod
    def of(cls, outcomes: Outcomes, limits: Mapping[str, Bounds], centres: Centres) -> Self:
        """The tally of some trials, with bounds for each quantity or output that has a requirement."""
        arrived = outcomes.arrived
        failed = np.flatnonzero(~arrived)
        own = arrived if len(failed) else slice(None)
        kept = {name: outcomes[name][own] for name in QUANTITIES}
        kept |= dict(zip(centres.outputs, outcomes.outputs[:, own], strict=True))
        burns, planned = outcomes.burns[:, own], centres.burns[: len(outcomes.burns)]
        middles = {"delta_v": float(centres.burns.sum()), **centres.outputs}
        if centres.propellant is not None:
            kept[PROPELLANT], middles[PROPELLANT] = outcomes[PROPELLANT][own], centres.propellant
        causes = np.bincount(outcomes["cause"][failed].astype(np.int64), minlength=len(CAUSES))
        causes[0] = len(outcomes) - len(failed)
        statuses = outcomes["status"][outcomes["status"] > 0].astype(np.int64)
        distributions = {name: Distribution.of(values, middles.get(name, 0.0)) for name, values in kept.items()}
        kept |= {name: outcomes[name][own] for name in limits if name not in kept}
        misses = np.where(arrived, outcomes["squared_miss"], -1.0) if len(failed) else kept["squared_miss"]
        large = np.flatnonzero(
            misses >= 0.99 * distributions["squared_miss"].quantile(1 - WORST_KEPT / max(causes[0], WORST_KEPT))
        )
        worst = large[np.argsort(-misses[large], kind="stable")[:WORST_KEPT]]
        return cls(
            causes=causes,
            distributions=distributions,
            burns=tuple(map(Distribution.of, burns, planned)),
            running_totals=tuple(map(Distribution.of, accumulate(burns), accumulate(planned))),
            sums=np.array([outcomes[name][own].sum() for name in SUMMED]),
            counters=outcomes.counters,
            flagged=np.array([np.count_nonzero(statuses & 1 << bit) for bit in range(len(FLAGS))]),
            exceeded={
                name: int(np.count_nonzero((kept[name] <= least) | (kept[name] >= most)))
                for name, (least, most) in limits.items()
            },
            worst=tuple((float(misses[index]), outcomes.first + int(index)) for index in worst),
            first_failed=tuple(outcomes.first + int(index) for index in failed[:WORST_KEPT]),
        )

    def __add__(self, later: "LawTally") -> "LawTally":
        return LawTally(
            causes=self.causes + later.causes,
            distributions={name: each + later.distributions[name] for name, each in self.distributions.items()},
            burns=tuple(map(add, self.burns, later.burns)),
            running_totals=tuple(map(add, self.running_totals, later.running_totals)),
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
        return cls(
            causes=np.array(plain["causes"]),
            distributions={name: Distribution.from_plain(each) for name, each in plain["distributions"].items()},
            burns=tuple(map(Distribution.from_plain, plain["burns"])),
            running_totals=tuple(map(Distribution.from_plain, plain["running_totals"])),
            sums=np.array(plain["sums"]),
            counters=np.array(plain["counters"]),
            flagged=np.array(plain["flagged"]),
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
    differences: Mapping[tuple[str, str, str], Average]  # a law, minus another, in one paired quantity

    @classmethod
    def of(cls, outcomes: Mapping[str, Outcomes], limits: Mapping[str, Bounds], centres: Mapping[str, Centres]) -> Self:
        """The tally of the same trials under each law."""
        differences = {}
        for (first, one), (second, other) in combinations(outcomes.items(), 2):
            both = one.arrived & other.arrived
            for name in paired_quantities(centres[first].propellant is not None):
                differences[second, first, name] = Average.of(other[name][both] - one[name][both])
        return cls({name: LawTally.of(each, limits, centres[name]) for name, each in outcomes.items()}, differences)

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
