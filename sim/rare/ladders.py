"""Subset simulation, down two ladders of levels that end in a requirement's violation.

The ladder of *limits* asks for an ever larger excess. It needs the required quantity to hint at what is to come. The
ladder of *scales* asks for a violation under errors that are ever less inflated. It needs no hint, and so finds faults,
failed trials and other cliffs; but it needs larger errors to make things worse. Either can only miss a way to fail, and
so err low, which lets each check the other.

A pilot run lays each ladder. With its levels then fixed, a descent is an unbiased estimate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.sim.rare.chains import CHAIN_LENGTH, Flights, Level, Population, chains_within, fresh_population, walk
from midcourse.sim.trials.slots import Numbers

LARGEST_SCALE = 6.0
_SCALES = 1.1, 1.25, 1.5, 2.0, 3.0, 4.5, LARGEST_SCALE
_SHARE = 0.1  # of one level that is in the next
_LAST_SHARE = 0.05  # with that share violating, a further level would not pay
_LEVEL_ERROR = 1.9  # of one level's share, with one chain; as measured on normal tails
_MOST_LEVELS = 40
_BISECTIONS = 7
_LAST_LOOKS = 4  # populations that are drawn at the largest scale before that ladder is given up
_MOST_KEPT = 200  # of a descent's violations
_VIOLATION = Level()


@dataclass(frozen=True, eq=False)
class Ladder:
    """Levels, each about a tenth as likely as the one before."""

    levels: tuple[Level, ...]
    rate: float  # the pilot's rough estimate of the last one's probability
    violations: Numbers  # some, if it reached them
    is_stuck: bool = False  # whether it ended with no way on, or no trials left, before it was deep enough

    @property
    def arrives(self) -> bool:
        """Whether its last level is the violation itself. If not, that level holds every violation, and more."""
        return len(self.violations) > 0

    def most_trials(self, chains: int) -> int:
        """That one descent can take."""
        if self.levels[0].scale == 1:
            return chains * (1 + (CHAIN_LENGTH - 1) * len(self.levels))
        return chains * 2 * CHAIN_LENGTH * len(self.levels)


def ladder_of_limits(
    flights: Flights, chains: int, floor: float, most_trials: int, generator: np.random.Generator
) -> Ladder | None:
    """The one that ends at the violation, or at a probability below `floor`. None if no flight hints at anything."""
    population, rate, step = fresh_population(flights, chains * CHAIN_LENGTH, 1.0, generator), 1.0, _VIOLATION.step
    levels: list[Level] = []
    while (violating := population.share_in(_VIOLATION)) < _LAST_SHARE:
        visited = np.repeat(population.excess, population.counts)
        level = Level(above=float(np.quantile(visited, 1 - _SHARE, method="lower")), step=step)
        if (share := population.share_in(level)) == violating > 0:  # on a plateau, from which only violations rise
            break
        if share == 0:
            return _short(levels, rate, flights, floor)
        rate *= share
        if _is_over(levels, rate, floor) or flights.flown > most_trials:
            return _short([*levels, level], rate, flights, floor)
        walked = walk(flights, population, level, chains, generator, adapts=True)
        population, step = walked.population, walked.step
        levels.append(replace(level, step=step))
    violations = population.numbers[population.excess >= 0]
    return Ladder((*levels, _VIOLATION), rate * violating, violations)


def ladder_of_scales(
    flights: Flights, chains: int, floor: float, most_trials: int, generator: np.random.Generator
) -> Ladder | None:
    """The same for the other ladder. None if no flight violates the requirement even at the largest scale."""
    if (first := _first_violations(flights, chains, generator)) is None:
        return None
    population, rate = first
    levels, step = [], _VIOLATION.step
    while True:
        level = Level(population.scale, step=step)
        walked = walk(flights, population, level, chains, generator, adapts=True)
        step = walked.step
        levels.append(replace(level, step=step))
        if level.scale == 1:
            return Ladder(tuple(levels), rate, walked.population.numbers)
        if _is_over(levels, rate, floor) or flights.flown > most_trials:
            return _short(levels, rate, flights, floor)
        least = _least_scales(flights, walked.population.numbers[walked.ends], level.scale)
        scale = 1.0 if (least == 1).mean() >= _LAST_SHARE else float(np.quantile(least, _SHARE))
        population = walked.population.at(scale, flights)
        if scale == level.scale or (share := population.share_in(_VIOLATION)) == 0:
            return _short(levels, rate, flights, floor)
        rate *= share


def excess_at_rate(
    flights: Flights, rate: float, caution: float, trials: int, generator: np.random.Generator
) -> tuple[float, float]:
    """The excess that flights exceed at that rate, less `caution` standard errors of it; and that error, as a share.

    It goes down a ladder of limits once, in about that many trials.
    """
    levels = max(math.log(rate) / math.log(_SHARE), 1.0)
    chains = chains_within(flights.size, int(trials / (levels * CHAIN_LENGTH)), trials)
    error = _LEVEL_ERROR * math.sqrt(levels / chains)
    wanted, step = rate / (1 + caution * error), _VIOLATION.step
    population = fresh_population(flights, chains * CHAIN_LENGTH, 1.0, generator)
    while True:
        visited = np.repeat(population.excess, population.counts)
        above = float(np.quantile(visited, 1 - max(wanted, _SHARE), method="higher"))
        if wanted >= _SHARE or not (share := float((visited > above).mean())) or share <= wanted:
            return above, error
        level = Level(above=above, step=step, holds_violations=False)
        walked = walk(flights, population, level, chains, generator, adapts=True)
        population, step, wanted = walked.population, walked.step, wanted / share


def _is_over(levels: list[Level], rate: float, floor: float) -> bool:
    return rate < floor or len(levels) >= _MOST_LEVELS


def _short(levels: list[Level], rate: float, flights: Flights, floor: float) -> Ladder | None:
    none = np.zeros((0, flights.size), np.float32)
    return Ladder(tuple(levels), rate, none, is_stuck=rate >= floor) if levels else None


def _first_violations(flights: Flights, chains: int, generator: np.random.Generator) -> tuple[Population, float] | None:
    """Flights at the least scale that makes violations common, or else most common; and how common."""
    best, rate = None, 0.0
    for scale in _SCALES:
        population = fresh_population(flights, chains * CHAIN_LENGTH // 2, scale, generator)
        if (share := population.share_in(_VIOLATION)) > rate:
            best, rate = population, share
        if rate >= _LAST_SHARE:
            break
    for looks in range(1, 1 + _LAST_LOOKS * (best is None)):
        population = fresh_population(flights, chains * CHAIN_LENGTH, LARGEST_SCALE, generator)
        if share := population.share_in(_VIOLATION):
            return population, share / looks
    return None if best is None else (best, rate)


def _least_scales(flights: Flights, numbers: Numbers, scale: float) -> Vector:
    """About the least at which each of some flights still violates the requirement, as all do at `scale`."""
    low, high = np.ones(len(numbers)), np.where(flights.excess(numbers) >= 0, 1.0, scale)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        violates = flights.excess(numbers, middle) >= 0
        low, high = np.where(violates, low, middle), np.where(violates, middle, high)
    return high


@dataclass(frozen=True)
class Descent:
    """One estimate of the probability of a ladder's last level."""

    rate: float
    trials: int
    violations: Numbers  # a few of those that it came to, spread as chance spreads them
    # The factor in `rate` that stands for violations which larger errors would have cured. Chains find those slowly,
    # so it is in doubt by as much again.
    correction: float = 1.0


def descend(flights: Flights, levels: tuple[Level, ...], chains: int, generator: np.random.Generator) -> Descent:
    """The product of the share of each level's flights that are in the next."""
    before, rate, correction = flights.flown, 1.0, 1.0
    population = fresh_population(flights, chains * CHAIN_LENGTH, levels[0].scale, generator)
    for level in levels:
        larger, population = population.scale, population.at(level.scale, flights)
        rate *= population.share_in(level)
        if rate == 0 or (level is levels[-1] and larger == level.scale):
            break
        walked = walk(flights, population, level, chains, generator)
        population = walked.population
        if larger != level.scale:
            still_violate = flights.excess(population.numbers[walked.ends], larger) >= 0
            correction *= (chains + 1) / (still_violate.sum() + 1)  # the ones keep the reciprocal unbiased
    has_any = population.scale == 1 and population.share_in(_VIOLATION) > 0
    kept = population.picked(min(chains, _MOST_KEPT), generator, _VIOLATION) if has_any else np.zeros(0, np.int64)
    return Descent(rate * correction, flights.flown - before, population.numbers[kept], float(correction))
