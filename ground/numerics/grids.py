"""Times laid out between the knots of a mesh."""

import numpy as np

from midcourse.flight.arrays import Matrix, Ticks, Vector


def times_within(knots: Vector, places: Vector) -> Matrix:
    """The times at these shares of each piece, a row for each piece."""
    return np.asarray(knots[:-1, None] + np.diff(knots)[:, None] * places)


def subdivided(knots: Vector, parts: int | Ticks) -> Vector:
    """The knots that cut each piece into equal parts: one number of them for all pieces, or one for each."""
    places = np.append(0, np.cumsum(np.broadcast_to(parts, len(knots) - 1)))
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, knots))


def binned(values: Vector, width: float) -> Vector:
    """Each value, lowered to the start of a bin of that width. Bins start anew at each cluster, so few are split."""
    rising = np.sort(values)
    cluster_starts = rising[np.diff(rising, prepend=-np.inf) > width]
    least = cluster_starts[np.searchsorted(cluster_starts, values, side="right") - 1]
    return np.asarray(least + width * np.floor((values - least) / width))
