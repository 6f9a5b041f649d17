"""Fitting piecewise Chebyshev series, and their calculus."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series

MOST_PIECES = 100_000


def interpolate_series(function: Callable[[Vector], Matrix], knots: Vector, degree: int) -> Series:
    """The series through `function` at the Chebyshev points of each piece between `knots`."""
    places = chebyshev.chebpts1(degree + 1)
    times = _times(knots[:-1], knots[1:], places)
    values = function(times.ravel()).reshape(*times.shape, -1)
    return Series(knots[:-1], knots[1:], np.linalg.inv(chebyshev.chebvander(places, degree)) @ values)


def fit_series(
    function: Callable[[Vector], Matrix],
    breaks: ArrayLike,
    degree: int,
    tolerance: float | Vector | Callable[[Stack], Stack],
    *,
    whole: bool = False,
) -> Series:
    """A series within `tolerance` of `function`, which takes many times at once and may jump at `breaks`.

    Pieces are halved until they fit at three times as many points as they have coefficients. The tolerance is
    absolute: one number, one for each column, or a function of the sampled values (piece, point, column).
    With `whole`, times are tick counts: the function is asked for whole numbers only, and pieces end on them.
    """
    edges = np.unique(np.asarray(breaks, dtype=float))
    starts, ends = edges[:-1], edges[1:]
    done: list[tuple[Vector, Vector, Stack]] = []
    while len(starts):
        if len(starts) + sum(len(part[0]) for part in done) > MOST_PIECES:
            raise SolverError(f"A function of time needs more than the limit of {MOST_PIECES} polynomial pieces.")
        times = _samples(starts, ends, 3 * (degree + 1), whole)
        values = function(times.ravel()).reshape(*times.shape, -1)
        places = (2 * times - (starts + ends)[:, None]) / (ends - starts)[:, None]
        basis = chebyshev.chebvander(places, degree)
        if whole:  # a piece of a few ticks fixes only that many coefficients
            basis = basis * (np.arange(degree + 1) < (ends - starts)[:, None, None])
        coefficients = np.linalg.pinv(basis) @ values
        allowed = tolerance(values) if callable(tolerance) else tolerance
        fits = (np.abs(basis @ coefficients - values) <= allowed).all(axis=(1, 2))
        middles = np.floor((starts + ends) / 2) if whole else (starts + ends) / 2
        if whole:
            fits |= (ends - starts == 1) & np.isfinite(values).all(axis=(1, 2))
        if (stuck := ~fits & ((middles <= starts) | (middles >= ends))).any():
            raise SolverError(f"A function of time is not smooth or not finite near {starts[stuck][0]:.6g}.")
        done.append((starts[fits], ends[fits], coefficients[fits]))
        starts, ends = np.append(starts[~fits], middles[~fits]), np.append(middles[~fits], ends[~fits])
    starts, ends, coefficients = (np.concatenate(parts) for parts in zip(*done, strict=True))
    order = np.argsort(starts)
    return Series(starts[order], ends[order], coefficients[order])


def _times(starts: Vector, ends: Vector, places: Vector) -> Matrix:
    return (starts + ends)[:, None] / 2 + (ends - starts)[:, None] / 2 * places


def _samples(starts: Vector, ends: Vector, count: int, whole: bool) -> Matrix:
    if not whole:
        return _times(starts, ends, chebyshev.chebpts1(count))
    every = np.minimum(starts[:, None] + np.arange(count), ends[:, None] - 1)
    some = np.rint(_times(starts, ends - 1, chebyshev.chebpts2(count)))
    return np.where((ends - starts <= count)[:, None], every, some)


def joined(first: Series, second: Series) -> Series:
    """One series after the other."""
    terms = max(part.coefficients.shape[1] for part in (first, second))
    padded = [
        np.pad(part.coefficients, ((0, 0), (0, terms - part.coefficients.shape[1]), (0, 0))) for part in (first, second)
    ]
    return Series(np.append(first.starts, second.starts), np.append(first.ends, second.ends), np.concatenate(padded))


def series_through(knots: Vector, places: Vector, values: Stack) -> Series:
    """The series that takes `values` (piece, place, column) at these shares of each piece."""
    first = values[:, :1]  # set aside, so that rounding scales with the change over a piece
    coefficients = np.linalg.inv(chebyshev.chebvander(2 * places - 1, len(places) - 1)) @ (values - first)
    coefficients[:, :1] += first
    return Series(knots[:-1], knots[1:], coefficients)
