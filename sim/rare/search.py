"""The spending of trials on one rate: by importance sampling if descents of the ladders show that it covers every way
to fail, and otherwise on many descents."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from midcourse.sim.rare.chains import Flights, chains_within
from midcourse.sim.rare.estimate import AIMED_ERROR, CONVERGED_ERROR, Estimate
from midcourse.sim.rare.importance import BATCH, Sampling, fit_mixture
from midcourse.sim.rare.ladders import Descent, Ladder, ladder_of_limits, ladder_of_scales
from midcourse.sim.rare.series import Descend, Series, combined

_FLOOR, _FLOOR_SHARE = 1e-13, 1e-3  # a ladder ends below both this rate and this share of the allowed one
_PILOT_CHAINS, _MOST_CHAINS = 200, 400
_FIRST_DESCENTS, _FEWEST_DESCENTS = 12, 20
_DESCENT_SHARE = 0.015  # of all trials, for one descent

_IMPORTANCE_STREAM = 3
_MOST_MIXTURES = 3
_FIT_SHARE = 0.08  # of all trials, for one mixture
_FEWEST_CHECKS = 2  # descents of each ladder that check a mixture
_CHECK_CHAINS, _FEWEST_CHECK_CHAINS = 400, 300  # that those should have for each ladder, and must have in all
_CHECK_SHARE = 0.25  # of all trials, for the checks of one mixture
_LARGEST_SPREAD = 500.0  # descents have some thousands, and their scatter is easier to trust
_OUT_OF_REACH = 2000.0  # times the rate: a flight of such a weight may never be drawn
_MOST_LEFT_OUT = 0.02  # of the rate
_CHEAP_SHARE = 0.15  # of the trials so far, which are worth spending on a sharper estimate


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


def estimate_rate(
    ladders: Sequence[Ladder],
    flights: Flights,
    descend: Descend,
    most_trials: int,
    seed: int,
    is_decided: Callable[[Estimate], bool],
    progress: Callable[[int], None] = lambda flown: None,
) -> tuple[Estimate | None, int]:
    """Fly until the error is small and the verdict is plain, or the trials run out. Also gives how many flew."""
    search = _Search(ladders, flights, descend, most_trials, is_decided, progress)
    return search.by_importance(generator_for(seed, _IMPORTANCE_STREAM)) or search.by_descents(), search.flown


class _Search:
    """The trials of one estimate."""

    def __init__(
        self,
        ladders: Sequence[Ladder],
        flights: Flights,
        descend: Descend,
        most_trials: int,
        is_decided: Callable[[Estimate], bool],
        progress: Callable[[int], None],
    ) -> None:
        self._flights, self._descend, self._most_trials = flights, descend, most_trials
        self._is_decided, self._progress, self._flown_before = is_decided, progress, flights.flown
        self._series = [
            Series(ladder, chains_within(flights.size, _chains_for(ladder, most_trials), _MOST_CHAINS), stream)
            for stream, ladder in enumerate(_most_telling(ladders))
        ]

    @property
    def flown(self) -> int:
        return self._flights.flown - self._flown_before + sum(each.trials for each in self._series)

    @property
    def _left(self) -> int:
        return self._most_trials - self.flown

    def _descend_each(self, going: Sequence[Series], count: int) -> int:
        """That many times, or as often as the trials allow. Says how often."""
        count = max(0, min(count, self._left // _cost(going)))
        for each in going:
            each.descents += self._descend(each.orders(count))
        self._progress(self.flown)
        return count

    def by_importance(self, generator: np.random.Generator) -> Estimate | None:
        """None if no mixture covers the violations of descents that it was not fitted to, or none would pay."""
        known = [each.ladder.violations for each in self._series if each.ladder.arrives]
        if not known:
            return None
        wanted = max(_CHECK_CHAINS // min(each.chains for each in self._series), _FEWEST_CHECKS)
        checks = min(wanted, int(_CHECK_SHARE * self._most_trials) // _cost(self._series))
        if (chains := checks * sum(each.chains for each in self._series)) < _FEWEST_CHECK_CHAINS:
            return None
        # Each level thins the chains' ancestry, and they cannot show the absence of less than about this share.
        unseeable = min(len(each.ladder.levels) for each in self._series) / chains
        for _ in range(_MOST_MIXTURES):
            if self._left < _FIT_SHARE * self._most_trials + 2 * BATCH + checks * _cost(self._series):
                return None
            mixture = fit_mixture(self._flights, np.vstack(known), int(_FIT_SHARE * self._most_trials), generator)
            if mixture is None:
                return None
            sampling = Sampling(self._flights, mixture, generator)
            sampling.fly(2 * BATCH)
            if sampling.spread > min(_LARGEST_SPREAD, self._left * CONVERGED_ERROR**2):
                return None
            self._descend_each(self._series, checks)
            unseen = [each.descents[-checks:] for each in self._series]
            if (estimate := self._sampled(sampling, unseen, unseeable)) is not None:
                return estimate
            known += [each.violations for descents in unseen for each in descents]
        return None

    def _sampled(self, sampling: Sampling, unseen: list[list[Descent]], unseeable: float) -> Estimate | None:
        """Its estimate, unless the descents show that it leaves out too much."""
        if not any(len(each.violations) for descents in unseen for each in descents):
            return None
        spread, left_out = np.max([_coverage(sampling, descents) for descents in unseen], axis=0)
        while left_out <= _MOST_LEFT_OUT and (largest := max(spread, sampling.spread)) <= _LARGEST_SPREAD:
            scatter, doubt = math.sqrt(largest / sampling.count), max(left_out, unseeable)
            estimate = Estimate(sampling.rate, math.hypot(scatter, doubt), sampling.count - 1, False, False)
            is_cheap = sampling.count < self.flown * _CHEAP_SHARE
            is_enough = estimate.error <= AIMED_ERROR and not is_cheap and self._is_decided(estimate)
            if is_enough or scatter < doubt or not self._left:
                return estimate
            sampling.fly(min(sampling.count // 2, self._left))
            self._progress(self.flown)
        return None

    def by_descents(self) -> Estimate | None:
        """From their scatter."""
        going, estimate = self._series, None
        count = max(_FIRST_DESCENTS - max((len(each.descents) for each in going), default=0), 1)
        while going and self._descend_each(going, count):
            if not (usable := [each for each in self._series if each.is_usable]):
                going = self._series
                continue
            estimate, going = combined(usable)
            done = max(len(each.descents) for each in going)
            aim = CONVERGED_ERROR if estimate.is_bound else AIMED_ERROR
            if estimate.error <= aim and estimate.freedom + 1 >= _FEWEST_DESCENTS and self._is_decided(estimate):
                break
            count = math.ceil(np.clip(done * ((estimate.error / aim) ** 2 - 1), done / 4, done))
        return estimate


def _cost(series: Sequence[Series]) -> int:
    """The most trials that one descent of each can take."""
    return sum(each.ladder.most_trials(each.chains) for each in series)


def _coverage(sampling: Sampling, descents: Sequence[Descent]) -> tuple[float, float]:
    """By one ladder's violations: the spread of the mixture's weights, and the share of the rate that it leaves out."""
    spreads, left_out = [0.0], 0.0
    for descent in (each for each in descents if len(each.violations)):
        weights = sampling.mixture.weights(descent.violations) / sampling.rate
        is_left_out = weights > _OUT_OF_REACH
        spreads.append(float(weights @ ~is_left_out) / len(weights) * min(descent.rate / sampling.rate, 1.0))
        left_out += descent.rate * float(is_left_out.mean()) / sampling.rate / len(descents)
    return sum(spreads) / len(descents) - 1, left_out


def _chains_for(ladder: Ladder, most_trials: int) -> int:
    return int(_DESCENT_SHARE * most_trials) // ladder.most_trials(1)


def _most_telling(ladders: Sequence[Ladder]) -> list[Ladder]:
    """Those that reach a violation; or else the floor; or else the one that got farthest."""
    if arriving := [each for each in ladders if each.arrives]:
        return arriving
    return [each for each in ladders if not each.is_stuck] or sorted(ladders, key=lambda each: each.rate)[:1]
