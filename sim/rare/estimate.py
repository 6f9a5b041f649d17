"""A rate and its interval, from the scatter of independent descents of each ladder.

The usual formula for the error of subset simulation ignores the correlation between levels, and comes out too small.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from midcourse.sim.rare.chains import Flights, Level, chains_within
from midcourse.sim.rare.ladders import Descent, Ladder, ladder_of_limits, ladder_of_scales

AIMED_ERROR = 0.05  # of the rate, at one standard error
CONVERGED_ERROR = 0.1
LARGEST_ERROR = 1 / 3  # beyond it, descents are too skewed for their scatter to bound anything

_FLOOR, _FLOOR_SHARE = 1e-13, 1e-3  # a ladder ends below both this rate and this share of the allowed one
_PILOT_CHAINS, _MOST_CHAINS = 200, 400
_FIRST_DESCENTS, _FEWEST_DESCENTS = 12, 20
_DESCENT_SHARE = 0.015  # of all trials, for one descent
_DISAGREEMENT = 2.5  # standard errors
_MUCH_SLOWER = 3.0


class Order(NamedTuple):
    """One descent to be made, wherever that may be."""

    levels: tuple[Level, ...]
    chains: int
    stream: tuple[int, int]


Descend = Callable[[Sequence[Order]], Sequence[Descent]]


def generator_for(seed: int, *stream: int) -> np.random.Generator:
    """Random numbers that depend on nothing else."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def lay_ladders(flights: Flights, allowed_rate: float, most_trials: int, seed: int) -> list[Ladder]:
    """Those that can be laid, in at most about half of the trials."""
    floor, chains = (
        min(_FLOOR, _FLOOR_SHARE * allowed_rate),
        chains_within(flights.size, most_trials // 2000, _PILOT_CHAINS),
    )
    ladders = (
        lay(flights, chains, floor, flights.flown + most_trials // 5, generator_for(seed, stream))
        for stream, lay in enumerate((ladder_of_limits, ladder_of_scales))
    )
    return [each for each in ladders if each is not None]


@dataclass(frozen=True)
class Estimate:
    """A rate of violation or, if no violation was reached, that of a larger set of flights which would hold them."""

    rate: float
    error: float  # one standard error of its logarithm
    freedom: int  # degrees of it, in that error
    is_bound: bool
    is_stuck: bool

    def bounds(self, confidence: float) -> tuple[float, float]:
        """Each holds with that confidence."""
        factor = math.exp(float(stdtrit(self.freedom, confidence)) * self.error)
        return 0.0 if self.is_bound else self.rate / factor, min(self.rate * factor, 1.0)


@dataclass(eq=False)
class _Series:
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


def estimate_rate(
    ladders: Sequence[Ladder],
    size: int,
    descend: Descend,
    most_trials: int,
    is_decided: Callable[[Estimate], bool],
    progress: Callable[[int], None] = lambda flown: None,
) -> tuple[Estimate | None, int]:
    """Descend until the error is small and the verdict is plain, or the trials run out. Also gives how many flew."""
    series = [
        _Series(ladder, chains_within(size, _chains_for(ladder, most_trials), _MOST_CHAINS), stream)
        for stream, ladder in enumerate(_most_telling(ladders))
    ]
    going, count, estimate, flown = series, _FIRST_DESCENTS, None, 0
    while going:
        round_trials = sum(each.ladder.most_trials(each.chains) for each in going)
        if (count := min(count, (most_trials - flown) // round_trials)) < 1:
            break
        for each in going:
            each.descents += descend(each.orders(count))
        flown, usable = sum(each.trials for each in series), [each for each in series if each.is_usable]
        progress(flown)
        if not usable:
            going = series
            continue
        estimate, going = _combined(usable)
        done = max(len(each.descents) for each in going)
        aim = CONVERGED_ERROR if estimate.is_bound else AIMED_ERROR
        if estimate.error <= aim and estimate.freedom + 1 >= _FEWEST_DESCENTS and is_decided(estimate):
            break
        wanted = done * ((estimate.error / aim) ** 2 - 1)
        count = math.ceil(np.clip(wanted, done / 4, done))
    return estimate, flown


def _chains_for(ladder: Ladder, most_trials: int) -> int:
    return int(_DESCENT_SHARE * most_trials) // ladder.most_trials(1)


def _most_telling(ladders: Sequence[Ladder]) -> list[Ladder]:
    """Those that reach a violation; or else the floor; or else the one that got farthest."""
    if arriving := [each for each in ladders if each.arrives]:
        return arriving
    return [each for each in ladders if not each.is_stuck] or sorted(ladders, key=lambda each: each.rate)[:1]


def _combined(series: list[_Series]) -> tuple[Estimate, list[_Series]]:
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
