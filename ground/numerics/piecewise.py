"""What can be done exactly with a piecewise Chebyshev series."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from midcourse.flight.arrays import Stack, Vector
from midcourse.flight.series import Series


def one_at_a_time(series: Series) -> Callable[[float], Vector]:
    """The series as a function of a single time, which is several times as quick for that."""
    starts, ends, terms = series.starts.tolist(), series.ends.tolist(), series.coefficients.shape[1]

    def row(time: float) -> Vector:
        piece = max(bisect_right(starts, time) - 1, 0)
        place = (2 * float(time) - starts[piece] - ends[piece]) / (ends[piece] - starts[piece])
        basis = [1.0, place]
        while len(basis) < terms:
            basis.append(2 * place * basis[-1] - basis[-2])
        return np.asarray(basis[:terms] @ series.coefficients[piece])

    return row


def derivative(series: Series) -> Series:
    """Its rate of change."""
    halves = (series.ends - series.starts)[:, None, None] / 2  # a piece spans 2 in its own variable
    return Series(series.starts, series.ends, chebyshev.chebder(series.coefficients, axis=1) / halves)


def integral(series: Series, start: Vector | float = 0.0) -> Series:
    """The continuous series that begins at `start`, and has `series` as its rate of change."""
    halves = (series.ends - series.starts)[:, None, None] / 2
    coefficients = halves * chebyshev.chebint(series.coefficients, lbnd=-1, axis=1)
    gains = coefficients.sum(axis=1)  # at the end of a piece, every Chebyshev polynomial is one
    coefficients[1:, 0] += np.cumsum(gains, axis=0)[:-1]
    coefficients[:, 0] += start
    return Series(series.starts, series.ends, coefficients)


def joined(*parts: Series) -> Series:
    """One series after another."""
    starts, ends = (np.concatenate([getattr(part, side) for part in parts]) for side in ("starts", "ends"))
    return Series(starts, ends, np.concatenate(_of_one_degree(parts)))


def tiled(series: Series, duration: float) -> Series:
    """One that starts at zero, over and over. Its last piece may reach beyond `duration`."""
    period = series.ends[-1]
    count = math.ceil(duration / period)
    knots = np.append((period * np.arange(count)[:, None] + series.starts).ravel(), period * count)
    whole = Series(knots[:-1], knots[1:], np.tile(series.coefficients, (count, 1, 1)))
    return pieces_before(whole, duration)


def pieces_before(series: Series, time: float) -> Series:
    """The series of those of its pieces that start before then."""
    kept = slice(int(np.searchsorted(series.starts, time)))
    return Series(series.starts[kept], series.ends[kept], series.coefficients[kept])


def reversed_series(series: Series, duration: float) -> Series:
    """The series as a function of `duration` − time."""
    signs = (-1.0) ** np.arange(series.coefficients.shape[1])[:, None]
    return Series(duration - series.ends[::-1], duration - series.starts[::-1], series.coefficients[::-1] * signs)


def side_by_side(parts: Sequence[Series]) -> Series:
    """The columns of series that have the same pieces."""
    return Series(parts[0].starts, parts[0].ends, np.concatenate(_of_one_degree(parts), axis=2))


def widened(series: Series, width: int) -> Series:
    """The series with columns of zeros after its own."""
    return Series(series.starts, series.ends, np.pad(series.coefficients, ((0, 0), (0, 0), (0, width - series.width))))


def _of_one_degree(parts: Sequence[Series]) -> list[Stack]:
    terms = max(part.coefficients.shape[1] for part in parts)
    return [np.pad(part.coefficients, ((0, 0), (0, terms - part.coefficients.shape[1]), (0, 0))) for part in parts]


def stretched(path: Series, duration: float) -> Series:
    """The same path, lasting for `duration`."""
    knots = path.knots / path.ends[-1] * duration
    return Series(knots[:-1], knots[1:], path.coefficients)
