"""Markov chains over a trial's random numbers that stay within a set (Au and Beck 2001; Papaioannou and others 2015).

All numbers are independent unit normal ones. A flight's *excess* is how far it is beyond a requirement's limit: zero or
more is a violation, and a failed trial's is infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Ticks, Vector
from midcourse.sim.trials.slots import Numbers

CHAIN_LENGTH = 10
_FEWEST_CHAINS = 16
_MOST_NUMBERS = 50_000_000  # in one population
_ACCEPTANCE = 0.35  # near the best for a random walk in one or two directions that matter


def count_within(size: int, wanted: int) -> int:
    """As many flights of that many numbers, or those that fit in memory."""
    return min(wanted, _MOST_NUMBERS // size)


def chains_within(size: int, wanted: int, most: int) -> int:
    """The nearest number of chains that works, and whose flights fit in memory."""
    return max(_FEWEST_CHAINS, count_within(CHAIN_LENGTH * size, min(wanted, most)))


class Flights:
    """Gives the excess of any flights, and counts them."""

    def __init__(self, excess: Callable[[Numbers], Vector], size: int) -> None:
        self._excess = excess
        self.size = size  # how many numbers a flight takes
        self.flown = 0

    def excess(self, numbers: Numbers, scales: float | Vector = 1.0) -> Vector:
        """That of each row, with all its errors multiplied by its scale. The last number is no error."""
        self.flown += len(numbers)
        if np.ndim(scales) or scales != 1:
            numbers = numbers.copy()
            numbers[:, :-1] *= np.asarray(scales, np.float32).reshape(-1, 1)
        return self._excess(numbers) if len(numbers) else np.zeros(0)

    def excess_with_each(self, flight: Numbers, places: Ticks, values: Numbers) -> Vector:
        """That of one flight, with the number in each place set to its value in turn."""
        found: list[Vector] = [np.zeros(0)]
        most = count_within(self.size, self.size)
        for first in range(0, len(places), most):
            some = slice(first, first + most)
            changed = np.tile(flight, (len(places[some]), 1))
            changed[np.arange(len(changed)), places[some]] = values[some]
            found.append(self.excess(changed))
        return np.concatenate(found)


@dataclass(frozen=True)
class Level:
    """The flights that violate the requirement, or have an excess `above` this, once their errors are scaled."""

    scale: float = 1.0
    above: float = 0.0
    step: float = 0.6  # of its chains: the share of each number that is drawn anew, as a root mean square
    holds_violations: bool = True  # if not, only the excess counts

    def holds(self, excess: Vector) -> NDArray[np.bool_]:
        """Which are in it."""
        return np.asarray((excess > self.above) | ((excess >= 0) & self.holds_violations))


@dataclass(frozen=True, eq=False)
class Population:
    """Flights that are spread over a level as chance spreads them."""

    numbers: Numbers
    counts: Ticks  # how often each was visited
    scale: float
    excess: Vector  # at that scale

    def at(self, scale: float, flights: Flights) -> "Population":
        """The same flights at another scale."""
        if scale == self.scale:
            return self
        return Population(self.numbers, self.counts, scale, flights.excess(self.numbers, scale))

    def share_in(self, level: Level) -> float:
        """Of its visits, to a level of its own scale."""
        return float(self.counts[level.holds(self.excess)].sum() / self.counts.sum())

    def picked(self, count: int, generator: np.random.Generator, level: Level | None = None) -> Ticks:
        """The rows of that many visits, to a level if one is given, by systematic resampling."""
        totals = np.cumsum(self.counts if level is None else self.counts * level.holds(self.excess))
        places = (np.arange(count) + generator.random()) * (totals[-1] / count)
        return np.asarray(np.minimum(np.searchsorted(totals, places, side="right"), np.argmax(totals)))


def fresh_population(flights: Flights, count: int, scale: float, generator: np.random.Generator) -> Population:
    """Independent flights."""
    numbers = generator.standard_normal((count, flights.size), np.float32)
    return Population(numbers, np.ones(count, np.int64), scale, flights.excess(numbers, scale))


@dataclass(frozen=True, eq=False)
class Walk:
    """What some chains gave."""

    population: Population  # every visit, the first included (Dau and Chopin 2022)
    ends: Ticks  # the row in which each chain ended
    step: float


def walk(
    flights: Flights, start: Population, level: Level, chains: int, generator: np.random.Generator, adapts: bool = False
) -> Walk:
    """Chains from those of `start` that are in the level. Their steps (preconditioned Crank-Nicolson) keep the normal
    distribution, so a step is refused only for leaving the level, however many numbers there are."""
    seeds, step = start.picked(chains, generator, level), level.step
    numbers, excess = np.empty((chains * CHAIN_LENGTH, flights.size), np.float32), np.empty(chains * CHAIN_LENGTH)
    numbers[:chains], excess[:chains] = start.numbers[seeds], start.excess[seeds]
    places, used = np.arange(chains), chains
    visits = [places.copy()]
    for _ in range(CHAIN_LENGTH - 1):
        tried = generator.standard_normal((chains, flights.size), np.float32)
        tried *= step
        tried += numbers[places] * (1 - step**2) ** 0.5
        found = flights.excess(tried, level.scale)
        moved = level.holds(found)
        new = slice(used, used + int(moved.sum()))
        numbers[new], excess[new], places[moved] = tried[moved], found[moved], np.arange(new.start, new.stop)
        used = new.stop
        visits.append(places.copy())
        if adapts:
            step = min(step * float(np.exp(moved.mean() - _ACCEPTANCE)), 1.0)
    counts = np.bincount(np.concatenate(visits), minlength=used)
    return Walk(Population(numbers[:used], counts, level.scale, excess[:used]), places, step)
