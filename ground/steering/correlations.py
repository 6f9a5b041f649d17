"""How the sizes of corrections vary together. Those that remove the same error peak in the same flights.

By the delta method two sizes have the covariance |C|²/(2·r₁·r₂), where C is that of the corrections and r is each one's
size. A pass in each direction sums that over all pairs, as quadratic forms in [estimate, error].
"""

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.riccati.segments import Segment
from midcourse.ground.steering.loop import Loop


class Pairs:
    """The sums over all pairs of a loop's burns, for given sizes. Each is measured by its own quadratic form."""

    def __init__(self, loop: Loop, sizes: Vector, metrics: Stack) -> None:
        self._loop = loop
        self._transitions = list(map(_closed_loop, loop.system.segments, loop.gains, loop.moments.filter_gains))
        self._covariances = [joint[:, 1:] @ joint[:, 1:].T for joint in loop.moments.joint[:-1]]
        self._gains = [np.concatenate([each[:, :, :-1], 0 * each[:, :, :-1]], axis=2) for each in loop.gains]
        self._weights = loop.system.by_segment((loop.system.shares / sizes)[:, None, None] * metrics)
        self._own = [(each.mT @ own @ each).sum(axis=0) for each, own in zip(self._gains, self._weights, strict=True)]
        self._later, self._earlier = self._sums_after(), self._sums_up_to()
        self._all = [
            earlier + covariance @ later @ covariance
            for earlier, covariance, later in zip(self._earlier, self._covariances, self._later, strict=True)
        ]

    def _sums_after(self) -> list[Matrix]:
        total, sums = 0 * self._own[0], list[Matrix]()
        for transition, own in zip(self._transitions[::-1], self._own[::-1], strict=True):
            sums.append(transition.T @ total @ transition)
            total = sums[-1] + own
        return sums[::-1]

    def _sums_up_to(self) -> list[Matrix]:
        total, sums = 0 * self._own[0], list[Matrix]()
        for transition, covariance, own in zip(self._transitions, self._covariances, self._own, strict=True):
            sums.append(total + covariance @ own @ covariance)
            total = transition @ sums[-1] @ transition.T
        return sums

    def with_total(self) -> Vector:
        """The covariance of each burn's size with the total delta-v."""
        parts = zip(self._weights, self._gains, self._all, strict=True)
        traces = [(weights @ gains @ form * gains).sum(axis=(1, 2)) for weights, gains, form in parts]
        return np.asarray(np.maximum(np.concatenate(traces), 0.0) / (2 * self._loop.system.shares))

    def slopes(self, factor: float, weights: Stack) -> list[Stack]:
        """For each segment, the derivatives by its gains on the estimate, with the sizes held. They are those of
        `factor` times the total's variance, plus the trace of each burn's covariance times its `weights`."""
        loop, size = self._loop, len(self._loop.system.offset)
        by_covariance, following, slopes = 0 * self._own[0], 0 * self._own[0], list[Stack]()
        for index, weight in reversed(list(enumerate(loop.system.by_segment(weights)))):
            transition, covariance, gains = self._transitions[index], self._covariances[index], self._gains[index]
            own, later = self._own[index], self._later[index]
            by_transition = by_covariance @ transition @ covariance
            by_transition += factor * following @ transition @ self._earlier[index]
            direct = weight @ gains @ covariance + factor * self._weights[index] @ gains @ self._all[index]
            slopes.append(2 * (direct + loop.system.segments[index].responses.mT @ by_transition[:size])[:, :, :size])
            crossed = (later + own / 2) @ covariance @ own
            by_covariance = transition.T @ by_covariance @ transition + factor * (crossed + crossed.T)
            by_covariance += (gains.mT @ weight @ gains).sum(axis=0)
            following = later + own
        return slopes[::-1]


def _closed_loop(segment: Segment, gains: Stack, filter_gain: Matrix | None) -> Matrix:
    """From [estimate, error] at a segment's start to the same after the update at its end."""
    size = len(segment.drift)
    transition = np.zeros((2 * size, 2 * size))
    transition[:size, :size] = segment.transition + (segment.responses @ gains[:, :, :-1]).sum(axis=0)
    if segment.measurement is not None and filter_gain is not None:
        transition[:size, size:] = filter_gain @ segment.measurement.rows @ segment.transition
    transition[size:, size:] = segment.transition - transition[:size, size:]
    return transition
