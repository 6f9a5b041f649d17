"""The delta-v of a linear loop at a quantile."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.steering.limits import Loop
from midcourse.ground.steering.tails import norm_moments, norm_tails

_SMALLEST_BURN = 1e-5  # of the largest. One that is not needed shrinks to less, and can still grow again.


@dataclass(frozen=True, eq=False)
class Spending:
    """The delta-v of a loop's burns, and the cost that stands for it."""

    planned: float
    corrections: float  # what they add to that, in root mean square
    deviation: float  # of the total, if the burns of different segments were independent
    sizes: Vector  # of each burn's correction, in root mean square
    weights: Stack  # of each one's quadratic cost
    centres: Matrix

    @classmethod
    def of(cls, loop: Loop, sigmas: float) -> Self:
        """A correction's mean counts as if it were random. That keeps planned burns from moving far."""
        segments, planned, (means, covariances) = loop.system.segments, loop.planned, loop.corrections()
        shares = np.concatenate([each.shares for each in segments])
        owners = np.repeat(np.arange(len(segments)), [len(each.shares) for each in segments])
        squares = covariances + means[:, :, None] * means[:, None, :]
        sizes = np.sqrt(np.trace(squares, axis1=1, axis2=2))
        floor = max(_SMALLEST_BURN * sizes.max(), 1e-50) ** 2 * np.eye(means.shape[1])
        deviations = np.bincount(owners, shares * norm_moments(planned, squares + floor)[1])
        deviation = float(np.linalg.norm(deviations))
        tails = norm_tails(planned, squares + floor, sigmas * deviations[owners] / deviation)
        corrections = float(shares @ norm_tails(planned, squares + floor, 0.0).spread)
        # A planned burn is drawn towards a smaller one, by no more than the random part of all corrections.
        steps, random = tails.steps, float(np.sqrt(shares @ np.trace(covariances, axis1=1, axis2=2) / shares.mean()))
        steps *= (random / np.maximum(np.linalg.norm(steps, axis=1), random or 1.0))[:, None]
        weights = (corrections + sigmas * deviation) * shares[:, None, None] * tails.weights
        return cls(float(shares @ tails.middle), corrections, deviation, shares * sizes, weights, steps)

    def extra(self, sigmas: float) -> float:
        """Beyond the planned delta-v, at the quantile."""
        return self.corrections + sigmas * self.deviation
