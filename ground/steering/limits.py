"""Chance constraints on a linear system, and how near its moments come to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.steering.loop import Loop
from midcourse.ground.steering.tails import Tails, norm_tails, upper_tails

_LEAST_INFLATION, MOST_INFLATION = 0.5, 30.0
_LEAST_SPREAD = 1e-4  # of a limit's scale: even a value with no random error is taken to have this much


@dataclass(frozen=True, eq=False, kw_only=True)
class Limit:
    """Some vectors, of which each must stay under its bound by `sigmas` standard deviations."""

    name: str  # of the requirement that it serves
    probes: Sequence[tuple[str, ...]] | None  # of the system, which give the vectors; None for its burns
    bounds: Vector
    sigmas: float
    scale: float  # a usual size of the vectors
    is_norm: bool = True  # if not, each is a single value with its sign
    gives_way: bool = False  # whether it is only a wish, which is dropped where it would cost too much
    inflation: float = 1.0  # of the spreads, to those of nonlinear trials

    def moments(self, loop: Loop) -> tuple[Matrix, Stack]:
        """The vectors' means and covariances."""
        if self.probes is None:
            means, covariances = loop.corrections()
            return loop.planned + means, covariances
        pairs = [loop.moments.probes[key] for key in self.probes]
        return np.array([mean for mean, _ in pairs]), np.array([covariance for _, covariance in pairs])

    def tails(self, means: Matrix, covariances: Stack) -> Tails:
        """Those of vectors with these moments."""
        covariances = self.inflation**2 * covariances + (_LEAST_SPREAD * self.scale) ** 2 * np.eye(means.shape[1])
        tails = (norm_tails if self.is_norm else upper_tails)(means, covariances, self.sigmas)
        return replace(tails, weights=self.inflation**2 * tails.weights)

    def centres(self, means: Matrix, tails: Tails) -> Matrix:
        """Of the quadratic costs that stand for it.

        Where the mean sets a vector's size, its centre also moves by the excess, as in an augmented Lagrangian. Without
        that, the mean and the multiplier would circle each other.
        """
        centres, excess = means + tails.steps, tails.sizes - self.bounds
        if not self.is_norm:
            return np.minimum(centres - excess[:, None], means)
        lengths, shares = np.linalg.norm(centres, axis=1), tails.middle / tails.sizes
        moved = np.clip(lengths - shares**2 * excess, 0.0, np.maximum(tails.middle, lengths))
        return np.asarray(centres * (moved / np.where(lengths > 0, lengths, 1.0))[:, None])


def worst_excess(limits: Sequence[Limit], loop: Loop) -> tuple[float, float]:
    """The most by which any of their vectors exceeds its bound, and that vector's spread."""
    tails = [each.tails(*each.moments(loop)) for each in limits]
    excesses = np.concatenate([own.sizes - each.bounds for each, own in zip(limits, tails, strict=True)])
    return float(excesses.max()), float(np.concatenate([own.spread for own in tails])[np.argmax(excesses)])


def inflation_for(limits: Sequence[Limit], loop: Loop, excess: float) -> float:
    """The inflation under which their worst excess is that one, or the nearest that makes sense."""

    def shortfall(logarithm: float) -> float:
        return worst_excess([replace(each, inflation=float(np.exp(logarithm))) for each in limits], loop)[0] - excess

    least, most = np.log([_LEAST_INFLATION, MOST_INFLATION])
    if shortfall(most) <= 0 or shortfall(least) >= 0:
        return MOST_INFLATION if shortfall(most) <= 0 else _LEAST_INFLATION
    return float(np.exp(brentq(shortfall, least, most, xtol=1e-6)))
