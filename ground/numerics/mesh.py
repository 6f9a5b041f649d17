"""Polynomials on a mesh, and the sparse matrices that collocate them at its Gauss points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import series_through, to_coefficients
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.matrices import Sparse


@dataclass(frozen=True)
class Mesh:
    """Intervals between `knots`, each with `points` Gauss points and with one node more, of which it shares two."""

    knots: Vector
    points: int = 4

    @cached_property
    def times(self) -> Vector:
        """The Gauss points, in order."""
        return gauss_rule(self.points).times(self.knots).ravel()

    @cached_property
    def weights(self) -> Vector:
        """Their weights in an integral over the whole mesh."""
        return gauss_rule(self.points).quadrature(self.knots)[1].ravel()

    @cached_property
    def nodes(self) -> Vector:
        """The times at which a continuous function is kept, evenly spaced in each interval."""
        return subdivided(self.knots, self.points)

    @cached_property
    def interpolation(self) -> Sparse:
        """From values at the nodes to values at the Gauss points."""
        return self._at_points(to_coefficients(self._node_places))

    @cached_property
    def differentiation(self) -> Sparse:
        """From values at the nodes to rates of change at the Gauss points."""
        by_place = self._at_points(np.asarray(chebyshev.chebder(to_coefficients(self._node_places), scl=2)))
        return sparse.diags_array(np.repeat(1 / np.diff(self.knots), self.points)) @ by_place

    def through_nodes(self, values: Matrix) -> Series:
        """The continuous series with these values at the nodes."""
        return series_through(self.knots, self._node_places, values[self._node_indices])

    def through_points(self, values: Matrix) -> Series:
        """The series with these values at the Gauss points."""
        rows = values.reshape(-1, self.points, values.shape[1])
        return series_through(self.knots, gauss_rule(self.points).places, rows)

    @property
    def _node_places(self) -> Vector:
        return np.linspace(0, 1, self.points + 1)

    @property
    def _node_indices(self) -> Ticks:
        return self.points * np.arange(len(self.knots) - 1)[:, None] + np.arange(self.points + 1)

    def _at_points(self, polynomials: Matrix) -> Sparse:
        """The values at the Gauss points of a polynomial for each node, given as a column of coefficients."""
        block = chebyshev.chebval(2 * gauss_rule(self.points).places - 1, polynomials).T
        columns = np.repeat(self._node_indices, self.points, axis=0)
        values = np.tile(block, (len(self.knots) - 1, 1))
        return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(len(columns) + 1) * (self.points + 1)))
