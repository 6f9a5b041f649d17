"""The times between which a function of time only rises or only falls, so that no root or extreme can hide."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from midcourse.flight.arrays import Stack, Vector
from midcourse.ground.numerics.chebyshev import halved_until_fit, lobatto_places, to_coefficients

_PLACES = lobatto_places(17)  # with both ends, so that no jump can lie outside the samples
_TO_COEFFICIENTS = to_coefficients(_PLACES)
_TOLERANCE = 1e-12  # of the function's size, on a piece's last coefficients
_SHORTEST = 1e-13  # of the latest time; at a corner or a jump, halving stops here
_MOST_AT_ONCE = 4  # times the pieces at the start, and `_FEW` more. Beyond that, what is left is rounding.
_FEW = 20_000


def turning_points(function: Callable[[Vector], Vector], knots: Vector, size: float) -> Vector:
    """Rising times from the first knot to the last. The function may jump at a knot, and be NaN anywhere."""
    shortest = _SHORTEST * np.abs(knots).max()

    def fit(starts: Vector, ends: Vector) -> tuple[Stack, NDArray[np.bool_]]:
        times = np.minimum(starts[:, None] + (ends - starts)[:, None] * _PLACES, np.nextafter(ends, -np.inf)[:, None])
        values = function(times.ravel()).reshape(times.shape)
        with np.errstate(all="ignore"):
            coefficients = values @ _TO_COEFFICIENTS.T
            allowed = _TOLERANCE * np.maximum(size, np.abs(values).max(axis=1))
            resolved = np.abs(coefficients[:, -2:]).max(axis=1) <= allowed
        is_hopeless = np.isnan(values).all(axis=1) | (len(starts) > _MOST_AT_ONCE * len(knots) + _FEW)
        return np.where(resolved[:, None], coefficients, 0.0)[:, :, None], resolved | is_hopeless | (
            ends - starts <= shortest
        )

    series = halved_until_fit(knots, fit)
    slopes = chebyshev.chebder(series.coefficients[:, :, 0], axis=1)
    spans = np.abs(slopes).sum(axis=1)
    found = [series.knots]
    for piece in np.flatnonzero((2 * np.abs(slopes[:, 0]) <= spans) & (spans > _TOLERANCE * size)):
        roots = chebyshev.chebroots(chebyshev.chebtrim(slopes[piece], 1e-14 * spans[piece]))
        places = roots.real[
            (np.abs(roots.imag) < 1e-4) & (np.abs(roots.real) < 1)
        ]  # two close roots may come as a pair
        found.append(series.starts[piece] + (series.ends - series.starts)[piece] * (places + 1) / 2)
    return np.unique(np.concatenate(found))
