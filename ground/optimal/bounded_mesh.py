"""The symplectic discretisation by a generating function (Peng 2014, section 3.2).

On each interval the state is a polynomial through its values at the Gauss points, and the costate is one degree
higher and continuous. Making the generating function stationary in all of them gives a method of twice the order
of the number of points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import sparse

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.optimal.complementarity import Sparse


@dataclass(frozen=True)
class Mesh:
    """Intervals between `knots`, each with `points` Gauss points (r) and one more costate node (s)."""

    knots: Vector
    points: int = 4

    @cached_property
    def times(self) -> Vector:
        """The Gauss points, in order."""
        return self.times_at(self._gauss)

    @cached_property
    def weights(self) -> Vector:
        """Their weights in an integral over the whole flight."""
        return np.outer(np.diff(self.knots) / 2, legendre.leggauss(self.points)[1]).ravel()

    @cached_property
    def nodes(self) -> Vector:
        """The times at which the costate is kept. Neighbouring intervals share one."""
        return np.append(self.times_at(self._node_places[:-1]), self.knots[-1])

    @cached_property
    def interpolation(self) -> Sparse:
        """From the costate at the nodes to the costate at the Gauss points."""
        return self._assembled(chebyshev.chebvander(self._gauss, self.points) @ self._from_nodes)

    @cached_property
    def differentiation(self) -> Sparse:
        """From the costate at the nodes to its rate at the Gauss points, times their weights."""
        slopes = chebyshev.chebvander(self._gauss, self.points - 1) @ chebyshev.chebder(self._from_nodes)
        return self._assembled(legendre.leggauss(self.points)[1][:, None] * slopes)

    def times_at(self, places: Vector) -> Vector:
        """The times at these places, from −1 to 1, of every interval."""
        return (self.knots[:-1, None] + np.outer(np.diff(self.knots) / 2, places + 1)).ravel()

    def through_nodes(self, values: Matrix) -> Series:
        """The continuous series with these values at the nodes."""
        return Series(self.knots[:-1], self.knots[1:], self._from_nodes @ values[self._node_indices])

    def through_points(self, values: Matrix) -> Series:
        """The series with these values at the Gauss points."""
        basis = chebyshev.chebvander(self._gauss, self.points - 1)
        coefficients = np.linalg.inv(basis) @ values.reshape(-1, self.points, values.shape[1])
        return Series(self.knots[:-1], self.knots[1:], coefficients)

    def integral(self, start: Vector, rates: Matrix) -> Series:
        """The path from `start` that has these rates at the Gauss points."""
        halves = np.diff(self.knots)[:, None, None] / 2
        coefficients = halves * chebyshev.chebint(self.through_points(rates).coefficients, lbnd=-1, axis=1)
        gains = coefficients.sum(axis=1)
        coefficients[:, 0] += start + np.cumsum(gains, axis=0) - gains
        return Series(self.knots[:-1], self.knots[1:], coefficients)

    @property
    def _gauss(self) -> Vector:
        return np.asarray(legendre.leggauss(self.points)[0])

    @property
    def _node_places(self) -> Vector:
        return np.asarray(chebyshev.chebpts2(self.points + 1))

    @property
    def _from_nodes(self) -> Matrix:
        return np.asarray(np.linalg.inv(chebyshev.chebvander(self._node_places, self.points)), dtype=float)

    @property
    def _node_indices(self) -> np.ndarray:
        return self.points * np.arange(len(self.knots) - 1)[:, None] + np.arange(self.points + 1)

    def _assembled(self, block: Matrix) -> Sparse:
        columns = np.repeat(self._node_indices, self.points, axis=0)
        values = np.tile(block, (len(self.knots) - 1, 1))
        return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(len(columns) + 1) * (self.points + 1)))
