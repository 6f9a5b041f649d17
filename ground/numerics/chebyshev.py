"""Fitting piecewise Chebyshev series. A place is a share of its piece, from zero to one."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series

MOST_PIECES = 100_000
_SAMPLES_PER_COEFFICIENT = 3  # so that a fit is judged at more points than it can pass through
_TOO_MANY = f"A function of time needs more than the limit of {MOST_PIECES} polynomial pieces."

# From the starts and the ends of some pieces, to their coefficients and to which of them are good enough.
PieceFit = Callable[[Vector, Vector], tuple[Stack, NDArray[np.bool_]]]


def chebyshev_places(count: int) -> Vector:
    """The places at which interpolation errs least. None is at an end, where a function may jump."""
    return np.asarray((chebyshev.chebpts1(count) + 1) / 2)


def lobatto_places(count: int) -> Vector:
    """Nearly as good, and with both ends."""
    return np.asarray((chebyshev.chebpts2(count) + 1) / 2)


def to_coefficients(places: Vector) -> Matrix:
    """The matrix from values at those places to the coefficients of the polynomial through them."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(2 * places - 1, len(places) - 1)))


def series_through(knots: Vector, places: Vector, values: Stack) -> Series:
    """The series that takes `values` (piece, place, column) at these places of each piece."""
    first = values[:, :1]  # set aside, so that rounding scales with the change over a piece
    coefficients = to_coefficients(places) @ (values - first)
    coefficients[:, :1] += first
    return Series(knots[:-1], knots[1:], coefficients)


def interpolate_series(function: Callable[[Vector], Matrix], knots: Vector, degree: int) -> Series:
    """The series through `function` at the Chebyshev places of each piece between `knots`."""
    places = chebyshev_places(degree + 1)
    times = _times(knots[:-1], knots[1:], places)
    return series_through(knots, places, function(times.ravel()).reshape(*times.shape, -1))


def cut_short(series: Series, end: float) -> Series:
    """The same series, with `end` as its last knot."""
    return interpolate_series(
        series, np.append(series.starts[series.starts < end], end), series.coefficients.shape[1] - 1
    )


def halved_until_fit(knots: Vector, fit: PieceFit, *, whole: bool = False, too_many: str = _TOO_MANY) -> Series:
    """The series of the pieces that `fit` accepts, from halving the others. With `whole`, knots stay whole numbers."""
    starts, ends = knots[:-1], knots[1:]
    done: list[tuple[Vector, Vector, Stack]] = []
    while len(starts):
        if len(starts) > MOST_PIECES:
            raise SolverError(too_many)
        coefficients, fits = fit(starts, ends)
        done.append((starts[fits], ends[fits], coefficients[fits]))
        starts, ends = starts[~fits], ends[~fits]
        middles = np.floor((starts + ends) / 2) if whole else (starts + ends) / 2
        if (stuck := (middles <= starts) | (middles >= ends)).any():
            raise SolverError(f"A function of time is not smooth or not finite near {starts[stuck][0]:.6g}.")
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    starts, ends, coefficients = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order = np.argsort(starts)
    return Series(starts[order], ends[order], coefficients[order])


def fit_series(
    function: Callable[[Vector], Matrix],
    breaks: ArrayLike,
    degree: int,
    tolerance: float | Vector | Callable[[Stack], Stack],
    *,
    whole: bool = False,
) -> Series:
    """A least-squares series within `tolerance` of `function`, which takes many times at once and may jump at `breaks`.

    The tolerance is absolute: one number, one for each column, or a function of the sampled values (piece, point,
    column). With `whole`, times are tick counts: the function is asked for whole numbers only, and pieces end on them.
    """

    def fit(starts: Vector, ends: Vector) -> tuple[Stack, NDArray[np.bool_]]:
        lengths, times = ends - starts, _samples(starts, ends, _SAMPLES_PER_COEFFICIENT * (degree + 1), whole)
        values = function(times.ravel()).reshape(*times.shape, -1)
        basis = chebyshev.chebvander((2 * times - (starts + ends)[:, None]) / lengths[:, None], degree)
        if whole:  # a piece of a few ticks fixes only that many coefficients
            basis = basis * (np.arange(degree + 1) < lengths[:, None, None])
        coefficients = np.linalg.pinv(basis) @ values
        allowed = tolerance(values) if callable(tolerance) else tolerance
        fits = (np.abs(basis @ coefficients - values) <= allowed).all(axis=(1, 2))
        if whole:
            fits |= (lengths == 1) & np.isfinite(values).all(axis=(1, 2))
        return coefficients, np.asarray(fits)

    series = halved_until_fit(np.unique(np.asarray(breaks, dtype=float)), fit, whole=whole)
    if len(series.starts) > MOST_PIECES:
        raise SolverError(_TOO_MANY)
    return series


def _times(starts: Vector, ends: Vector, places: Vector) -> Matrix:
    return starts[:, None] + (ends - starts)[:, None] * places


def _samples(starts: Vector, ends: Vector, count: int, whole: bool) -> Matrix:
    if not whole:
        return _times(starts, ends, chebyshev_places(count))
    every = np.minimum(starts[:, None] + np.arange(count), ends[:, None] - 1)
    some = np.rint(_times(starts, ends - 1, lobatto_places(count)))  # with the first tick and the last
    return np.where((ends - starts <= count)[:, None], every, some)
