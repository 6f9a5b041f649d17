"""Times laid out between the knots of a mesh."""

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Ticks, Vector

_SAME_TICK = 1e-6


def times_within(knots: Vector, places: Vector) -> Matrix:
    """The times at these shares of each piece, a row for each piece."""
    return np.asarray(knots[:-1, None] + np.diff(knots)[:, None] * places)


def subdivided(knots: Vector, parts: int | Ticks) -> Vector:
    """The knots that cut each piece into equal parts: one number of them for all pieces, or one for each."""
    places = np.append(0, np.cumsum(np.broadcast_to(parts, len(knots) - 1)))
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, knots))


def spread_out(count: int, most: int) -> Ticks:
    """At most that many places among `count`, evenly spaced, with the first and the last."""
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(np.int64)


def snapped(time: float, tick: float) -> float:
    """The time as the schedule has it, if it is on a tick but for rounding. It then cannot fall before a burn there."""
    return time if abs(time / tick - round(time / tick)) > _SAME_TICK else round(time / tick) * tick


def runs_of(marked: NDArray[np.bool_]) -> Ticks:
    """A row for each run of marked places: its first, and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def binned(values: Vector, width: float) -> Vector:
    """Each value, lowered to the start of a bin of that width. Bins start anew at each cluster, so few are split."""
    rising = np.sort(values)
    cluster_starts = rising[np.diff(rising, prepend=-np.inf) > width]
    least = cluster_starts[np.searchsorted(cluster_starts, values, side="right") - 1]
    return np.asarray(least + width * np.floor((values - least) / width))
