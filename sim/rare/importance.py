"""Importance sampling: flights that are drawn about known violations, and weighed by how unlikely that makes them.

They come from a mixture of unit normal distributions, whose means the cross-entropy method fits (Kurtz and Song 2013)
within the few directions that matter (Uribe and others 2021). It is unbiased, but in practice it sees only the ways to
fail that it was fitted to. So violations that were found by other means must show that it covers them.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from midcourse.flight.arrays import Matrix, Vector
from midcourse.sim.rare.chains import Flights, count_within
from midcourse.sim.rare.directions import directions_of
from midcourse.sim.trials.slots import Numbers

BATCH = 2000  # flights
_MOST_MEANS = 100
_APART = 1.5  # standard deviations between two first means
_NOISE = 1.5  # a coordinate below this is taken for chance
_FITS = 3
_EVEN = 0.3  # of the flights, which the means share equally so that no way to fail goes short
_INERTIA = 2.0  # violations that a mean's old place counts for


@dataclass(frozen=True, eq=False)
class Mixture:
    """Unit normal distributions whose means lie in a few directions."""

    directions: Matrix  # orthonormal rows
    means: Matrix  # along them
    shares: Vector

    def drawn(self, count: int, generator: np.random.Generator) -> Numbers:
        """Independent flights."""
        numbers = generator.standard_normal((count, self.directions.shape[1]), np.float32)
        numbers += self.means[generator.choice(len(self.means), count, p=self.shares)] @ self.directions
        return numbers

    def weights(self, numbers: Numbers) -> Vector:
        """How much likelier each flight is by chance than here."""
        return np.asarray(np.exp(-logsumexp(self._odds(numbers @ self.directions.T), axis=1)))

    def refitted(self, violations: Numbers) -> "Mixture":
        """One step of expectation-maximisation, from some that were drawn here. A mean with few of them moves less."""
        places = violations @ self.directions.T
        parts = softmax(self._odds(places), axis=1) * self.weights(violations)[:, None]
        parts = np.maximum(parts / parts.sum(), 1e-100)
        totals = parts.sum(axis=0)
        counts = totals**2 / (parts**2).sum(axis=0)
        moves = (parts.T @ places / totals[:, None] - self.means) * (counts / (counts + _INERTIA))[:, None]
        return Mixture(self.directions, self.means + moves, (1 - _EVEN) * totals + _EVEN / len(totals))

    def _odds(self, places: Matrix) -> Matrix:
        """The logarithm of each mean's density over that of chance, a row for each flight."""
        return np.asarray(places @ self.means.T + np.log(self.shares) - (self.means**2).sum(axis=1) / 2)


def fit_mixture(
    flights: Flights, violations: Numbers, most_trials: int, generator: np.random.Generator
) -> Mixture | None:
    """None if no direction can be told, or too few of its flights violate the requirement."""
    directions = directions_of(flights, violations, most_trials // 2, generator)
    if not len(directions):
        return None
    means = _first_means(violations @ directions.T)
    mixture = Mixture(directions, means, np.full(len(means), 1 / len(means)))
    count = count_within(flights.size, min(max(BATCH, 10 * means.size), most_trials // 2 // _FITS))
    for _ in range(_FITS):
        numbers = mixture.drawn(count, generator)
        if len(found := numbers[flights.excess(numbers) >= 0]) <= len(means):
            return None
        mixture = mixture.refitted(found)
    return mixture


def _first_means(places: Matrix) -> Matrix:
    """Spread over the violations, each as far as can be from those before, once chance is taken out of them."""
    places = places * (1 - _NOISE**2 / np.maximum(places**2, _NOISE**2))
    chosen = [int(np.argmin(np.linalg.norm(places, axis=1)))]
    distances = cdist(places, places[chosen])[:, 0]
    while len(chosen) < _MOST_MEANS and distances.max() > _APART:
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(distances, cdist(places, places[chosen[-1:]])[:, 0])
    return np.asarray(places[chosen])


class Sampling:
    """The weights of a mixture's flights so far, with zero for those that keep the requirement."""

    def __init__(self, flights: Flights, mixture: Mixture, generator: np.random.Generator) -> None:
        self._flights, self.mixture, self._generator = flights, mixture, generator
        self.count, self._total, self._squares = 0, 0.0, 0.0

    def fly(self, count: int) -> None:
        """That many more."""
        most = count_within(self._flights.size, 4 * BATCH)
        for first in range(0, count, most):
            numbers = self.mixture.drawn(min(most, count - first), self._generator)
            weights = self.mixture.weights(numbers[self._flights.excess(numbers) >= 0])
            self._total, self._squares = self._total + weights.sum(), self._squares + float(weights @ weights)
        self.count += count

    @property
    def rate(self) -> float:
        """Of violation."""
        return self._total / self.count

    @property
    def spread(self) -> float:
        """The variance of one flight's weight, over the square of the rate."""
        return self._squares / self.count / self.rate**2 - 1 if self.rate else math.inf
