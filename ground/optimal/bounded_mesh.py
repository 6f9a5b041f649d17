"""The symplectic discretisation by a generating function (Peng 2014, section 3.2).

On each interval the state is a polynomial through its values at the Gauss points, and the costate is one degree
higher and continuous. Making the generating function stationary in all of them gives a method of twice the order
of the number of points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import series_through
from midcourse.ground.numerics.gauss import gauss_rule, times_within
from midcourse.ground.optimal.complementarity import Sparse


@dataclass(frozen=True)
class Mesh:
    """Intervals between `knots`, each with `points` Gauss points (r) and one more costate node (s)."""

    knots: Vector
    points: int = 4

    @cached_property
    def times(self) -> Vector:
        """The Gauss points, in order."""
        return gauss_rule(self.points).times(self.knots).ravel()

    @cached_property
    def weights(self) -> Vector:
        """Their weights in an integral over the whole flight."""
        return np.outer(np.diff(self.knots), gauss_rule(self.points).weights).ravel()

    @cached_property
    def nodes(self) -> Vector:
        """The times at which the costate is kept, evenly spaced in each interval. Neighbours share one."""
        return self.subdivided(self.points)

    @cached_property
    def interpolation(self) -> Sparse:
        """From the costate at the nodes to the costate at the Gauss points."""
        return self._at_points(self._lagrange)

    @cached_property
    def differentiation(self) -> Sparse:
        """From the costate at the nodes to its rate at the Gauss points, times their weights."""
        weights = np.tile(gauss_rule(self.points).weights, len(self.knots) - 1)
        return sparse.diags_array(weights) @ self._at_points(np.asarray(chebyshev.chebder(self._lagrange, scl=2)))

    def subdivided(self, pieces: int) -> Vector:
        """The knots that cut each interval into even pieces."""
        return np.append(times_within(self.knots, np.arange(pieces) / pieces), self.knots[-1])

    def through_nodes(self, values: Matrix) -> Series:
        """The continuous series with these values at the nodes."""
        return series_through(self.knots, np.linspace(0, 1, self.points + 1), values[self._node_indices])

    def through_points(self, values: Matrix) -> Series:
        """The series with these values at the Gauss points."""
        rows = values.reshape(-1, self.points, values.shape[1])
        return series_through(self.knots, gauss_rule(self.points).places, rows)

    def integral(self, start: Vector, rates: Matrix) -> Series:
        """The path from `start` that has these rates at the Gauss points."""
        halves = np.diff(self.knots)[:, None, None] / 2
        coefficients = halves * chebyshev.chebint(self.through_points(rates).coefficients, lbnd=-1, axis=1)
        gains = coefficients.sum(axis=1)
        coefficients[:, 0] += start + np.cumsum(gains, axis=0) - gains
        return Series(self.knots[:-1], self.knots[1:], coefficients)

    @property
    def _lagrange(self) -> Matrix:
        """The Chebyshev coefficients of each node's Lagrange polynomial (eq. 33), a column for each."""
        return np.asarray(np.linalg.inv(chebyshev.chebvander(np.linspace(-1, 1, self.points + 1), self.points)))

    @property
    def _node_indices(self) -> np.ndarray:
        return self.points * np.arange(len(self.knots) - 1)[:, None] + np.arange(self.points + 1)

    def _at_points(self, polynomials: Matrix) -> Sparse:
        block = chebyshev.chebval(2 * gauss_rule(self.points).places - 1, polynomials).T
        columns = np.repeat(self._node_indices, self.points, axis=0)
        values = np.tile(block, (len(self.knots) - 1, 1))
        return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(len(columns) + 1) * (self.points + 1)))
