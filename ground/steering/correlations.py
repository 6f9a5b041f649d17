"""How the sizes of burns vary together. Those that correct the same error peak in the same flights.

By the delta method two sizes have the covariance (|C|²/2 + m₁ᵀCm₂)/(r₁r₂), where C is that of the burns, and m and r
are their means and sizes. A pass in each direction sums that over all pairs. Each carries a *form*: a quadratic form in
[estimate, error], with a linear one as its last column.
"""

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.riccati.segments import Segment
from midcourse.ground.steering.loop import Loop


class Pairs:
    """The sums over all pairs of a loop's burns, for given means and sizes."""

    def __init__(self, loop: Loop, means: Matrix, sizes: Vector) -> None:
        self._loop, self._sizes, segments = loop, sizes, loop.system.segments
        self._transitions = list(map(_closed_loop, segments, loop.gains, loop.moments.filter_gains))
        self._covariances = [joint[:, 1:] @ joint[:, 1:].T for joint in loop.moments.joint[:-1]]
        self._rows = [  # of each burn: its gain on [estimate, error], and then its mean
            np.concatenate([gains[:, :, :-1], 0 * gains[:, :, :-1], own[:, :, None]], axis=2)
            for gains, own in zip(loop.gains, loop.by_segment(means), strict=True)
        ]
        self._weights = loop.by_segment(loop.shares / sizes)
        self._own = list(map(_form, self._weights, self._rows))
        self._later, self._earlier = self._sums_after(), self._sums_up_to()
        self._all = [
            earlier + _carried(covariance, later)
            for earlier, covariance, later in zip(self._earlier, self._covariances, self._later, strict=True)
        ]

    def _sums_after(self) -> list[Matrix]:
        total, sums = 0 * self._own[0], []
        for transition, own in zip(self._transitions[::-1], self._own[::-1], strict=True):
            sums.append(_carried(transition.T, total))
            total = sums[-1] + own
        return sums[::-1]

    def _sums_up_to(self) -> list[Matrix]:
        total, sums = 0 * self._own[0], []
        for transition, covariance, own in zip(self._transitions, self._covariances, self._own, strict=True):
            sums.append(total + _carried(covariance, own))
            total = _carried(transition, sums[-1])
        return sums

    def with_total(self) -> tuple[Vector, Vector]:
        """The covariance of each burn's size with the total delta-v: its quadratic part, and its linear one."""
        terms = np.concatenate(
            [((rows[:, :, :-1] @ form) * rows).sum(axis=1) for rows, form in zip(self._rows, self._all, strict=True)]
        )
        return terms[:, :-1].sum(axis=1) / (2 * self._sizes), terms[:, -1] / self._sizes

    def slopes(self, factor: float, weights: Stack) -> list[Stack]:
        """For each segment, the derivatives by its gains on the estimate, with the sizes held. They are those of
        `factor` times the total's variance, plus the trace of each burn's covariance times its `weights`."""
        loop, size = self._loop, len(self._loop.system.offset)
        by_covariance, following, slopes = np.zeros((2 * size, 2 * size)), 0 * self._own[0], []
        for index, weight in reversed(list(enumerate(loop.by_segment(weights)))):
            transition, covariance, rows = self._transitions[index], self._covariances[index], self._rows[index]
            own, later, gains = self._own[index], self._later[index], rows[:, :, :-1]
            by_transition = by_covariance @ transition @ covariance
            by_transition += factor * _paired(following, transition, self._earlier[index])
            direct = factor * self._weights[index][:, None, None] * rows @ self._all[index].T
            direct += weight @ gains @ covariance
            slopes.append(2 * (direct + loop.system.segments[index].responses.mT @ by_transition[:size])[:, :, :size])
            crossed = _paired(later + own / 2, covariance, own)
            by_covariance = transition.T @ by_covariance @ transition + factor * (crossed + crossed.T)
            by_covariance += (gains.mT @ weight @ gains).sum(axis=0)
            following = later + own
        return slopes[::-1]


def _form(weights: Vector, rows: Stack) -> Matrix:
    return np.asarray((weights[:, None, None] * rows[:, :, :-1].mT @ rows).sum(axis=0))


def _carried(matrix: Matrix, form: Matrix) -> Matrix:
    """A form through a linear map."""
    carried = matrix @ form
    carried[:, :-1] = carried[:, :-1] @ matrix.T
    return carried


def _paired(left: Matrix, matrix: Matrix, right: Matrix) -> Matrix:
    """The product of two forms, with a matrix between their quadratic parts."""
    return np.asarray(left[:, :-1] @ matrix @ right[:, :-1] + np.outer(left[:, -1], right[:, -1]))


def _closed_loop(segment: Segment, gains: Stack, filter_gain: Matrix | None) -> Matrix:
    """From [estimate, error] at a segment's start to the same after the update at its end."""
    size = len(segment.drift)
    transition = np.zeros((2 * size, 2 * size))
    transition[:size, :size] = segment.transition + (segment.responses @ gains[:, :, :-1]).sum(axis=0)
    if segment.measurement is not None and filter_gain is not None:
        transition[:size, size:] = filter_gain @ segment.measurement.rows @ segment.transition
    transition[size:, size:] = segment.transition - transition[:size, size:]
    return transition
