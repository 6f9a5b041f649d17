"""Gauss-Legendre steps, the implicit Runge-Kutta methods that keep a Hamiltonian system's structure."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import series_through


@dataclass(frozen=True)
class GaussRule:
    """A step of length one, whose order is twice its number of stages."""

    places: Vector  # c
    weights: Vector  # b
    matrix: Matrix  # a

    def times(self, knots: Vector) -> Matrix:
        """The stages' times, a row for each piece between `knots`."""
        return times_within(knots, self.places)

    def path(self, knots: Vector, starts: Matrix, stages: Stack) -> Series:
        """The polynomials through each piece's start and its stages."""
        return series_through(knots, np.append(0.0, self.places), np.concatenate([starts[:, None], stages], axis=1))


@cache
def gauss_rule(stages: int) -> GaussRule:
    """The rule with that many stages."""
    roots, weights = legendre.leggauss(stages)
    lagrange = np.linalg.inv(legendre.legvander(roots, stages - 1))
    integrals = legendre.legvander(roots, stages) @ legendre.legint(lagrange, lbnd=-1)
    return GaussRule((roots + 1) / 2, weights / 2, integrals / 2)


def times_within(knots: Vector, places: Vector) -> Matrix:
    """The times at these shares of each piece, a row for each piece."""
    return np.asarray(knots[:-1, None] + np.diff(knots)[:, None] * places)
