"""A path flown again by the explicit integrator, and how well it then keeps its limits."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import lobatto_places, series_through
from midcourse.ground.numerics.integrate import TOLERANCE, integrate
from midcourse.ground.numerics.symbolic import Function, caller
from midcourse.ground.numerics.turning_points import turning_points
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.paths import Grid

DEGREE = 15  # of the series of a flown piece
_PLACES = lobatto_places(DEGREE + 1)

Inputs = Callable[[Vector], tuple[Matrix, Matrix]]  # from times to the last two arguments of the rates


@dataclass(frozen=True)
class Flown:
    """Each piece from its own start, so that an unstable motion does not magnify the rounding."""

    states: Series
    gaps: Vector  # for each piece: how far it ends from the path, against the states' sizes


def fly_pieces(rates: Function, path: Series, inputs: Inputs, sizes: Vector, tolerance: float = TOLERANCE) -> Flown:
    """All the pieces of `path` at once, as one system whose time is the place in a piece."""
    knots, count = path.knots, len(path.starts)
    lengths, latest, call = np.diff(knots), np.nextafter(knots[1:], -np.inf), caller(rates.map(count))
    earliest, starts = np.nextafter(knots[:-1], np.inf), path(knots[:-1])  # the rates may jump at a knot

    def changes(place: float, moved: Vector) -> Vector:
        times = np.clip(knots[:-1] + place * lengths, earliest, latest)
        now = call(times, starts.ravel() + moved, *(each.ravel() for each in inputs(times)))
        return np.asarray(now * np.repeat(lengths, path.width))

    flown = integrate(changes, np.zeros(starts.size), 0.0, 1.0, scale=np.tile(sizes, count), tolerance=tolerance)
    samples = starts[:, None] + flown(_PLACES).reshape(len(_PLACES), count, -1).transpose(1, 0, 2)
    ends = np.vstack([starts[1:], path(knots[-1])])
    return Flown(series_through(knots, _PLACES, samples), (np.abs(samples[:, -1] - ends) / sizes).max(axis=1))


def worst_excesses(
    form: Formulation, excesses: casadi.SX, grid: Grid, states: Series, steering: Callable[[Vector], Matrix]
) -> Matrix:
    """The most of each of a column of expressions on each piece, with a row for each piece. None can hide."""
    worst = np.full((grid.pieces, excesses.numel()), -np.inf)
    for column, excess in enumerate(casadi.vertsplit(excesses) if excesses.numel() else []):
        function = form.function(excess)

        def values(times: Vector, function: Function = function) -> Vector:
            return form.at(function, times, states(times), steering(times))[0][:, 0]

        times = np.append(turning_points(values, grid.knots, 1.0), np.nextafter(grid.knots[1:], -np.inf))
        np.maximum.at(worst[:, column], grid.piece_at(times), np.nan_to_num(values(times), nan=np.inf))
    return worst
