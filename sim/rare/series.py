"""Independent descents of each ladder, and the estimate that comes of their scatter.

The usual formula for the error of subset simulation ignores the correlation between levels, and comes out too small.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from midcourse.sim.rare.chains import Level
from midcourse.sim.rare.estimate import Estimate
from midcourse.sim.rare.ladders import Descent, Ladder

_DISAGREEMENT = 2.5  # standard errors
_MUCH_SLOWER = 3.0


class Order(NamedTuple):
    """One descent to be made, wherever that may be."""

    levels: tuple[Level, ...]
    chains: int
    stream: tuple[int, int]


Descend = Callable[[Sequence[Order]], Sequence[Descent]]


@dataclass(eq=False)
class Series:
    """The descents of one ladder."""

    ladder: Ladder
    chains: int
    stream: int
    descents: list[Descent] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return float(np.mean([each.rate for each in self.descents]))

    @property
    def trials(self) -> int:
        return sum(each.trials for each in self.descents)

    @property
    def variance(self) -> float:
        """Of the logarithm of `rate`."""
        rates = np.array([each.rate for each in self.descents])
        scatter = rates.var(ddof=1) / len(rates) / self.rate**2
        doubt = np.average(np.log([each.correction for each in self.descents]), weights=rates)
        return float(max(scatter, self.trials**-2.0) + doubt**2)

    @property
    def is_usable(self) -> bool:
        return len(self.descents) > 1 and self.rate > 0

    def orders(self, count: int) -> list[Order]:
        numbers = range(len(self.descents), len(self.descents) + count)
        return [Order(self.ladder.levels, self.chains, (self.stream, number)) for number in numbers]


def combined(series: list[Series]) -> tuple[Estimate, list[Series]]:
    """The estimate, and the ladders that are worth more descents."""
    series, inflation = sorted(series, key=lambda each: -each.rate), 1.0
    if len(series) > 1:
        high, low = series
        apart = math.log(high.rate / low.rate) / math.sqrt(high.variance + low.variance)
        if apart > _DISAGREEMENT or not high.ladder.arrives:  # the lower has missed a way to fail, or bounds less
            series = [high]
        else:
            inflation = max(apart, 1.0)  # Birge's ratio
    weights = np.array([1 / each.variance for each in series])
    estimate = Estimate(
        rate=math.exp(np.average(np.log([each.rate for each in series]), weights=weights)),
        error=inflation / math.sqrt(weights.sum()),
        freedom=sum(len(each.descents) - 1 for each in series),
        is_bound=not series[0].ladder.arrives,
        is_stuck=series[0].ladder.is_stuck,
    )
    efforts = [each.variance * each.trials for each in series]
    is_in_doubt = inflation > 1  # then the higher must go on however slow it is, to show which is right
    most = max(_MUCH_SLOWER * min(efforts), efforts[0] * is_in_doubt)
    return estimate, [each for each, effort in zip(series, efforts, strict=True) if effort <= most]
