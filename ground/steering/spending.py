"""The delta-v of a linear loop at a quantile."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.riccati.segments import Segment
from midcourse.ground.steering.limits import Loop
from midcourse.ground.steering.tails import norm_moments, norm_tails

_SMALLEST_BURN = 1e-5  # of the largest. One that is not needed shrinks to less, and can still grow again.
_LEAST_PART = 0.25  # of its own variance, that a burn adds to the total's even if it offsets the others
_MOST_MOVE = 3.0  # of a planned burn, in standard deviations of all corrections: so far the linear model holds anyway


@dataclass(frozen=True, eq=False)
class Spending:
    """The delta-v of a loop's burns, and the cost that stands for it."""

    planned: float  # as the planned burns have been moved
    corrections: float  # what the rest adds to that, in root mean square
    deviation: float  # of the total
    sizes: Vector  # of each burn's correction, in root mean square
    weights: Stack  # of each one's quadratic cost
    centres: Matrix

    @classmethod
    def of(cls, loop: Loop, sigmas: float) -> Self:
        """A correction's mean moves a planned burn. What is left of it counts as if it were random."""
        segments, (means, covariances) = loop.system.segments, loop.corrections()
        shares = np.concatenate([each.shares for each in segments])
        variances = np.trace(covariances, axis1=1, axis2=2)
        sizes = np.sqrt(variances + (means**2).sum(axis=1))
        most_moves = _MOST_MOVE * np.sqrt(shares @ variances / shares.mean()) * loop.planned.any(axis=1)
        moves = _shortened(means, most_moves)
        planned, left = loop.planned + moves, means - moves
        floor = max(_SMALLEST_BURN * sizes.max(), 1e-50) ** 2 * np.eye(means.shape[1])
        squares = covariances + left[:, :, None] * left[:, None, :] + floor
        roots, own = norm_moments(loop.planned + means, covariances + floor)
        with_total = np.maximum(
            _covariances_with_total(loop, loop.planned + means, roots), _LEAST_PART * shares * own**2
        )
        deviation = float(np.sqrt(shares @ with_total))
        tails = norm_tails(planned, squares, sigmas * with_total / (deviation * norm_moments(planned, squares)[1]))
        corrections = float(shares @ norm_tails(planned, squares, 0.0).spread)
        weights = (corrections + sigmas * deviation) * shares[:, None, None] * tails.weights
        centres = _shortened(moves + tails.steps, most_moves)
        return cls(float(shares @ tails.middle), corrections, deviation, shares * sizes, weights, centres)

    def extra(self, sigmas: float) -> float:
        """Beyond the planned delta-v, at the quantile."""
        return self.corrections + sigmas * self.deviation


def _covariances_with_total(loop: Loop, means: Matrix, roots: Vector) -> Vector:
    """That of each burn's size with the total delta-v, by the delta method. Burns that correct one error peak together.

    Two sizes have the covariance (|C|²/2 + m₁ᵀCm₂)/(r₁r₂), where C is that of the burns, and m and r are their `means`
    and `roots` of mean squares. A pass in each direction sums that over all pairs.
    """
    size, segments = len(loop.system.offset), loop.system.segments
    edges = np.cumsum([len(each.shares) for each in segments])[:-1]
    slopes = [np.concatenate([each[:, :, :-1], 0 * each[:, :, :-1]], axis=2) for each in loop.gains]
    covariances = [joint[:, 1:] @ joint[:, 1:].T for joint in loop.moments.joint]
    transitions = list(map(_closed_loop, segments, loop.gains, loop.moments.filter_gains))
    means_by_segment, roots_by_segment = np.split(means, edges), np.split(roots, edges)
    # What each segment's own burns add, as a quadratic form in [estimate, error] and as a last, linear column
    own = [
        np.einsum("k,kij,kil->jl", segment.shares / root, slope, np.concatenate([slope, mean[:, :, None]], axis=2))
        for segment, slope, mean, root in zip(segments, slopes, means_by_segment, roots_by_segment, strict=True)
    ]
    later, by_later = np.zeros((2 * size, 2 * size + 1)), []
    for transition, added in zip(transitions[::-1], own[::-1], strict=True):
        by_later.append(later := _carried(transition.T, later))
        later = later + added
    earlier, found = np.zeros_like(later), []
    for index, (transition, later) in enumerate(zip(transitions, reversed(by_later), strict=True)):
        earlier = earlier + _carried(covariances[index], own[index])
        both = slopes[index] @ (earlier + _carried(covariances[index], later))
        quadratic, linear = (both[:, :, :-1] * slopes[index]).sum(axis=(1, 2)), both[:, :, -1] * means_by_segment[index]
        found.append(quadratic / 2 + linear.sum(axis=1))
        earlier = _carried(transition, earlier)
    return np.asarray(np.concatenate(found) / roots)


def _carried(matrix: Matrix, form: Matrix) -> Matrix:
    """A quadratic form and its last, linear column through a linear map."""
    carried = matrix @ form
    carried[:, :-1] = carried[:, :-1] @ matrix.T
    return carried


def _closed_loop(segment: Segment, gains: Stack, filter_gain: Matrix | None) -> Matrix:
    """From [estimate, error] at a segment's start to the same after the update at its end."""
    size = len(segment.drift)
    transition = np.zeros((2 * size, 2 * size))
    transition[:size, :size] = segment.transition + (segment.responses @ gains[:, :, :-1]).sum(axis=0)
    if segment.measurement is not None and filter_gain is not None:
        transition[:size, size:] = filter_gain @ segment.measurement.rows @ segment.transition
    transition[size:, size:] = segment.transition - transition[:size, size:]
    return transition


def _shortened(vectors: Matrix, most: Vector) -> Matrix:
    lengths = np.linalg.norm(vectors, axis=1)
    return np.asarray(vectors * (np.minimum(lengths, most) / np.where(lengths > 0, lengths, 1.0))[:, None])
