"""The delta-v of a linear loop at a quantile, and how it changes with the gains."""

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.steering.correlations import Pairs
from midcourse.ground.steering.loop import Loop
from midcourse.ground.steering.tails import norm_moments, norm_tails

_SMALLEST_BURN = 1e-5  # of the largest. One that is not needed shrinks to less, and can still grow again.
_MOST_NUDGE = 1.0  # of a burn's own size
# A planned burn moves by at most that many standard deviations of the largest correction, over which the linear model
# must hold anyway, and by at most that share of its own size.
_MOST_MOVE, _MOST_SHARE = 3.0, 0.25
_LEAST_ACROSS = 0.1  # what a correction across a planned burn is taken to cost, beside one along it


class Spending:
    """The `total` is `planned` + `extra`. A correction's mean moves a planned burn, as far as that may move.

    What is left of a correction counts in full along a planned burn, and less across it, where it only turns the burn.
    """

    def __init__(self, loop: Loop, sigmas: float) -> None:
        """The quantile is that many standard deviations above the sum of the corrections' root mean squares."""
        (means, covariances), shares = loop.corrections(), loop.system.shares
        variances, lengths = np.trace(covariances, axis1=1, axis2=2), np.linalg.norm(loop.planned, axis=1)
        sizes, largest = np.sqrt(variances + (means**2).sum(axis=1)), np.sqrt(variances.max())
        directions = loop.planned / np.where(lengths > 0, lengths, 1.0)[:, None]
        most_moves = np.minimum(_MOST_MOVE * largest, _MOST_SHARE * lengths)
        moves = np.clip((directions * means).sum(axis=1), -most_moves, most_moves)
        left = means - moves[:, None] * directions
        across = np.where(lengths > 0, np.clip(largest / np.where(lengths > 0, lengths, 1.0), _LEAST_ACROSS, 1.0), 1.0)
        scaling = across[:, None, None] * np.eye(means.shape[1]) + (1 - across)[:, None, None] * _outer(directions)
        floor = max(_SMALLEST_BURN * sizes.max(), 1e-50) ** 2 * np.eye(means.shape[1])
        squares = scaling @ (covariances + _outer(left)) @ scaling + floor
        roots, deviations = norm_moments(0 * means, squares)
        self._loop, self._metrics = loop, scaling @ scaling
        with_total = Pairs(loop, roots, self._metrics).with_total() + shares * floor[0, 0]

        self.sizes: Vector = shares * sizes  # of each burn's correction, in root mean square
        self.planned = float(shares @ (lengths + moves))
        self.corrections = float(shares @ roots)  # what they add to the mean
        self.deviation = float(np.sqrt(shares @ with_total))  # of the total
        self.extra = self.corrections + sigmas * self.deviation
        self.total = self.planned + self.extra
        # In the flights at the quantile, each burn is larger by its part in the total's excess.
        tails = norm_tails(0 * means, squares, sigmas * with_total / (self.deviation * deviations))
        weights = scaling @ tails.weights @ scaling
        steps = -np.linalg.solve(2 * weights, directions[:, :, None])[:, :, 0]
        # A quadratic cost for each burn that has about the slope of the total, times `extra`
        self.weights: Stack = self.extra * shares[:, None, None] * weights
        self.centres = _shortened(moves[:, None] * directions + steps, most_moves)

        random = (self._metrics * covariances).sum(axis=(1, 2))
        self._at_quantile = tails.sizes
        self._by_pairs = float(shares @ (random * (1 / roots - 1 / tails.sizes))) + sigmas * self.deviation

    def nudges(self, weights: Stack) -> Stack:
        """For each burn, the gain on [estimate, 1] to which a quadratic cost with its weights must be centred, to have
        the slope of the total by the gains.

        Only the flights near the quantile set its slope, and in those the errors that cost most are larger than usual.
        So a burn is best used either for such an error, or to correct others.
        """
        shares, pairs = self._loop.system.shares, Pairs(self._loop, self._at_quantile, self._metrics)
        variance = float(shares @ pairs.with_total())
        factor = max(self._by_pairs, 0.0) / (4 * variance) if variance > 0 else 0.0  # by Euler's theorem
        plain = (shares / (2 * self._at_quantile))[:, None, None] * self._metrics
        slopes = pairs.slopes(self.extra * factor, self.extra * plain - weights)
        nudges = []
        sizes = self._loop.system.by_segment(_MOST_NUDGE * self.sizes / shares)
        parts = zip(slopes, self._loop.system.by_segment(weights), sizes, self._loop.whitenings, strict=True)
        for slope, weight, most, whitening in parts:
            on_numbers = -np.linalg.solve(2 * weight, slope @ whitening[:, :-1].T)
            flat = on_numbers.reshape(len(most), on_numbers.shape[1] * len(whitening))
            nudges.append(_shortened(flat, most).reshape(on_numbers.shape) @ whitening)
        return np.concatenate(nudges)


def _outer(vectors: Matrix) -> Stack:
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])


def _shortened(vectors: Matrix, most: Vector) -> Matrix:
    lengths = np.linalg.norm(vectors, axis=1)
    return np.asarray(vectors * (np.minimum(lengths, most) / np.where(lengths > 0, lengths, 1.0))[:, None])
