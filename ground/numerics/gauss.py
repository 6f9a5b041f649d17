"""The Gauss-Legendre rule: a quadrature, and the implicit Runge-Kutta step that keeps a Hamiltonian's structure."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import series_through
from midcourse.ground.numerics.grids import times_within


@dataclass(frozen=True)
class GaussRule:
    """A step of length one, whose order is twice its number of stages."""

    places: Vector  # c
    weights: Vector  # b
    matrix: Matrix  # a

    def times(self, knots: Vector) -> Matrix:
        """The stages' times, a row for each piece between `knots`."""
        return times_within(knots, self.places)

    def quadrature(self, knots: Vector) -> tuple[Matrix, Matrix]:
        """Those times, and their weights in an integral from the first knot to the last."""
        return self.times(knots), np.outer(np.diff(knots), self.weights)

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
