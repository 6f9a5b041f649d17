"""The delta-v of a linear loop at a quantile, and how it changes with the gains."""

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.steering.correlations import Pairs
from midcourse.ground.steering.loop import Loop
from midcourse.ground.steering.tails import norm_moments, norm_tails

_SMALLEST_BURN = 1e-5  # of the largest. One that is not needed shrinks to less, and can still grow again.
_LEAST_PART = 0.25  # of its own variance, that a burn adds to the total's even if it offsets the others
_MOST_NUDGE = 1.0  # of a burn's own size
_MOST_MOVE = 3.0  # of a planned burn, in standard deviations of all corrections: so far the linear model holds anyway


class Spending:
    """The total is `planned` + `extra`. A correction's mean moves a planned burn, as far as that may move."""

    def __init__(self, loop: Loop, sigmas: float) -> None:
        """The quantile is that many standard deviations above the sum of the burns' root mean squares."""
        (means, covariances), shares = loop.corrections(), loop.shares
        variances = np.trace(covariances, axis1=1, axis2=2)
        sizes = np.sqrt(variances + (means**2).sum(axis=1))
        most_moves = _MOST_MOVE * np.sqrt(shares @ variances / shares.mean()) * loop.planned.any(axis=1)
        moves = _shortened(means, most_moves)
        planned, left = loop.planned + moves, means - moves
        floor = max(_SMALLEST_BURN * sizes.max(), 1e-50) ** 2 * np.eye(means.shape[1])
        squares = covariances + left[:, :, None] * left[:, None, :] + floor
        roots, deviations = norm_moments(loop.planned + means, covariances + floor)
        with_total = np.sum(Pairs(loop, loop.planned + means, roots).with_total(), axis=0)
        with_total = np.maximum(with_total, _LEAST_PART * shares * deviations**2)

        self.sizes: Vector = shares * sizes  # of each burn's correction, in root mean square
        self.deviation = float(np.sqrt(shares @ with_total))  # of the total
        self.corrections = float(shares @ norm_tails(planned, squares, 0.0).spread)  # what they add to the mean
        self.extra = self.corrections + sigmas * self.deviation
        # In the flights at the quantile, each burn is larger by its part in the total's excess.
        tails = norm_tails(planned, squares, sigmas * with_total / (self.deviation * norm_moments(planned, squares)[1]))
        self.planned = float(shares @ tails.middle)
        # A quadratic cost for each burn that has about the slope of half the square of `extra`
        self.weights: Stack = self.extra * shares[:, None, None] * tails.weights
        self.centres = _shortened(moves + tails.steps, most_moves)

        self._loop, self._means, self._at_quantile = loop, loop.planned + means, tails.sizes
        self._by_tail = float(shares @ (variances * (1 / roots - 1 / tails.sizes))) + sigmas * self.deviation

    def nudges(self, weights: Stack) -> Stack:
        """For each burn, the gain on [estimate, 1] to which a quadratic cost with its weights must be centred, to have
        the slope of the total by the gains.

        Only the flights near the quantile set its slope, and in those the errors that cost most are larger than usual.
        So a burn is best used either for such an error, or to correct others.
        """
        shares, pairs = self._loop.shares, Pairs(self._loop, self._means, self._at_quantile)
        quadratic, linear = pairs.with_total()
        variance = float(shares @ (2 * quadratic + linear))
        tilt = max(self._by_tail, 0.0) / variance if variance > 0 else 0.0  # by Euler's theorem
        plain = (shares / (2 * self._at_quantile))[:, None, None] * np.eye(weights.shape[1])
        slopes, nudges = pairs.slopes(self.extra * tilt / 2, self.extra * plain - weights), []
        sizes = self._loop.by_segment(_MOST_NUDGE * self.sizes / shares)
        parts = zip(slopes, self._loop.by_segment(weights), sizes, self._loop.whitenings, strict=True)
        for slope, weight, most, whitening in parts:
            on_numbers = -np.linalg.solve(2 * weight, slope @ whitening[:, :-1].T)
            flat = on_numbers.reshape(len(most), on_numbers.shape[1] * len(whitening))
            nudges.append(_shortened(flat, most).reshape(on_numbers.shape) @ whitening)
        return np.concatenate(nudges)


def _shortened(vectors: Matrix, most: Vector) -> Matrix:
    lengths = np.linalg.norm(vectors, axis=1)
    return np.asarray(vectors * (np.minimum(lengths, most) / np.where(lengths > 0, lengths, 1.0))[:, None])
