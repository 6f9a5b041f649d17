"""States between those of a file."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import KroghInterpolator

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.epochs import Epoch
from midcourse.ground.trajectories.segment import Segment

METHODS = ("HERMITE", "LAGRANGE", "LINEAR")
DEFAULT_DEGREE = 7
_ROUGHER = 10.0  # than its neighbours, beyond which the centred set of states is passed over


@dataclass(frozen=True)
class Stretch:
    """A segment, or its part between impulses, with times in TDB seconds after some epoch."""

    segment: Segment
    rows: NDArray[np.intp]  # of the segment
    times: Vector
    start: float  # of the usable span
    end: float

    def states(self, times: Vector) -> Matrix:
        """A row for each time, in the segment's own frame."""
        after = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        states = self.segment.states[self.rows[after]]
        between = np.flatnonzero((self.times[after] != times) & (len(self.times) > 1))
        if self.segment.sampler is not None and len(between):
            rows = self.rows[after[between]]
            seconds = self.segment.seconds[rows] + (times - self.times[after])[between]
            states[between] = self.segment.sampler(self.segment.days[rows], seconds)
            return states
        for index in between:
            states[index] = self._between(int(after[index]), float(times[index]))
        return states

    def _between(self, after: int, time: float) -> Vector:
        segment = self.segment
        degree = 1 if segment.interpolation == "LINEAR" else segment.degree or DEFAULT_DEGREE
        is_hermite = segment.interpolation not in ("LAGRANGE", "LINEAR")
        count = min(max(2, degree // 2 + 1 if is_hermite else degree + 1), len(self.times))
        is_late = count % 2 and after > 0 and time > (self.times[after - 1] + self.times[after]) / 2
        first = int(np.clip(after - (count + 1) // 2 + is_late, 0, len(self.times) - count))
        if segment.interpolation is None:
            first = self._smoothest(first, after, count)
        window = first + np.argsort(np.abs(self.times[first : first + count] - time))  # nearest first rounds least
        offsets, states = self.times[window] - time, segment.states[self.rows[window]]
        if not is_hermite:
            return np.asarray(KroghInterpolator(offsets, states)(0.0))
        position, velocity = _hermite(offsets, states[:, :3], states[:, 3:], 2)
        if segment.accelerations is not None:
            (velocity,) = _hermite(offsets, states[:, 3:], segment.accelerations[self.rows[window]], 1)
        return np.concatenate([position, velocity])

    def _smoothest(self, centred: int, after: int, count: int) -> int:
        """The first of the states to use. Files put burns inside segments, and a polynomial across one is wrong."""

        def roughness(first: int) -> float:
            times, states = self.times[first : first + count], self.segment.states[self.rows[first : first + count]]
            return float(np.linalg.norm(_hermite(times - times[0], states[:, :3], states[:, 3:], 2 * count)[-1]))

        others = range(max(after - count + 1, 0), min(after, len(self.times) - count + 1))
        return min([centred, *others], key=lambda first: roughness(first) * (1 if first == centred else _ROUGHER))


def stretches(segment: Segment, epoch: Epoch) -> list[Stretch]:
    """The segment's usable parts. A repeated date with another velocity is an impulse, and starts a new one."""
    times = epoch.until(segment.days, segment.seconds, segment.scale)
    start, end = (float(epoch.until(*date, segment.scale)) for date in segment.span)
    is_repeat = np.append(False, (np.diff(times) == 0) & (np.diff(segment.states[:, 3:], axis=0) == 0).all(axis=1))
    rows = np.flatnonzero(~is_repeat)
    parts = np.split(rows, np.flatnonzero(np.diff(times[rows]) == 0) + 1)
    found = (
        Stretch(segment, part, times[part], max(start, times[part[0]]), min(end, times[part[-1]])) for part in parts
    )
    return [stretch for stretch in found if stretch.start <= stretch.end]


def _hermite(offsets: Vector, values: Matrix, slopes: Matrix, orders: int) -> Matrix:
    """At zero, that many derivatives, from the value up, of the polynomial with those values and slopes."""
    both = np.stack([values, slopes], axis=1).reshape(2 * len(offsets), -1)
    return np.asarray(KroghInterpolator(np.repeat(offsets, 2), both).derivatives(0.0, orders))
