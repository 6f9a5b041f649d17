"""Recognising a limit on the thrust's angle from a fixed axis, however it was written.

The conic solver needs it as axis·u ≥ cosine·norm. That is linear, and it also holds for a swerve about the axis.
"""

from collections.abc import Callable

import numpy as np

from midcourse.flight.arrays import Matrix, Vector

_DIRECTIONS = 20_000  # enough to find a cone of two degrees
_EDGE_POINTS, _HALVINGS = 24, 50
_ROUND = 1e-6  # how far from a circle its edge may be


def pointing_cone(margin: Callable[[Matrix], Vector], limit: Vector) -> tuple[Vector, float] | None:
    """The axis and the cosine, if just such a cone of controls has a margin of zero or more. Each row is a control."""
    directions = _unit(np.random.default_rng(0).normal(size=(_DIRECTIONS, len(limit))))
    size = limit.min()
    is_inside = margin(size * directions) >= 0
    if len(limit) < 2 or is_inside.all() or not is_inside.any():
        return None
    inner, outer = (np.resize(directions[side], (_EDGE_POINTS, len(limit))) for side in (is_inside, ~is_inside))
    for _ in range(_HALVINGS):
        middle = _unit(inner + outer)
        holds = (margin(size * middle) >= 0)[:, None]
        inner, outer = np.where(holds, middle, inner), np.where(holds, outer, middle)
    plane = np.linalg.svd(np.column_stack([inner, -np.ones(_EDGE_POINTS)]))[2][-1]
    plane /= np.linalg.norm(plane[:-1])
    plane *= np.sign(np.mean(directions[is_inside] @ plane[:-1]) - plane[-1])
    axis, cosine = plane[:-1], float(plane[-1])
    depth = directions @ axis - cosine
    clear = np.abs(depth) > 100 * _ROUND
    is_cone = all(((margin(share * size * directions) >= 0) == (depth > 0))[clear].all() for share in (0.1, 1, 2))
    return (axis, cosine) if is_cone and np.abs(inner @ axis - cosine).max() < _ROUND else None


def _unit(vectors: Matrix) -> Matrix:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
