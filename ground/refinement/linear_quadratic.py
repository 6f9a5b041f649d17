"""The cheap problem of refinement: linear, quadratic, and with a disturbance (Hudson 2017, eqs. 2 and 4).

Its state and costate equations are collocated and factored once, so each disturbance costs one substitution. Unlike
eqs. 6 and 7, this is not stiff under a large terminal weight, and it admits an exact target.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.mesh import Mesh

DEGREE = 6  # of a history on each piece
MOST_PIECES = 5000
_LEAST_PIECES = 40
_LONGEST_PIECE = 0.4  # times the quickest time constant


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearQuadratic:
    """Minimise ½∫(eᵀQe + uᵀRu) dt + ½e(T)ᵀ·`terminal_weight`·e(T), with e = state − `target` and ė = Ae + Bu + d.

    A history is a row for each of `times`. The disturbance d is a row for each Gauss point of each piece.
    """

    state_matrix: Matrix  # A
    control_matrix: Matrix  # B
    start: Vector
    target: Vector  # NaN in free components, which have no weight and are measured from the start
    duration: float
    state_weight: Matrix
    control_weight: Matrix
    terminal_weight: Matrix | None  # None if the target is exact
    least_samples: int = 1

    @cached_property
    def origin(self) -> Vector:
        """The state at which e is zero."""
        return np.where(np.isnan(self.target), self.start, self.target)

    @cached_property
    def pieces(self) -> int:
        """Into how many equal pieces the flight is cut."""
        quickest = max(np.abs(np.linalg.eigvals(each)).max() for each in (self._hamiltonian, self.state_matrix))
        if (needed := quickest * self.duration / _LONGEST_PIECE) > MOST_PIECES:
            raise SolverError(
                f"The cheap problem needs {needed:.3g} pieces, over the limit of {MOST_PIECES}. "
                "Raise control_weight, or shorten the flight."
            )
        return max(int(np.ceil(needed)), _LEAST_PIECES, self.least_samples // DEGREE + 1)

    @cached_property
    def times(self) -> Vector:
        """Evenly spaced, from zero to the end."""
        return self._mesh.nodes

    def solve(self, disturbance: Matrix) -> tuple[Matrix, Matrix]:
        """The histories of the best states and controls."""
        size = len(self.start)
        known = np.concatenate(
            [self.start - self.origin, np.pad(disturbance, ((0, 0), (0, size))).ravel(), np.zeros(size)]
        )
        both = self._optimality(known).reshape(-1, 2 * size)
        return both[:, :size] + self.origin, both[:, size:] @ self._steering.T

    def fly(self, controls: Matrix, disturbance: Matrix) -> Matrix:
        """The history of the states under given controls."""
        forced = self._mesh.interpolation @ controls @ self.control_matrix.T + disturbance
        return self._motion(np.append(self.start - self.origin, forced)).reshape(-1, len(self.start)) + self.origin

    def rates(self, history: Matrix) -> Matrix:
        """A history's rates of change, where the disturbance is given."""
        return np.asarray(self._mesh.differentiation @ history)

    def cost(self, states: Matrix, controls: Matrix) -> float:
        """The cost of these histories."""
        misses = np.nan_to_num(states - self.target)
        running = np.zeros(len(self._mesh.times))
        for history, weight in ((misses, self.state_weight), (controls, self.control_weight)):
            values = self._mesh.interpolation @ history
            running += (values @ weight * values).sum(axis=1)
        final = 0.0 if self.terminal_weight is None else misses[-1] @ self.terminal_weight @ misses[-1]
        return float(self._mesh.weights @ running + final) / 2

    def series(self, history: Matrix) -> Series:
        """A history as a function of time."""
        return self._mesh.through_nodes(history)

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.linspace(0.0, self.duration, self.pieces + 1), DEGREE)

    def _where_aimed(self, weight: Matrix) -> Matrix:
        return np.asarray(weight * np.outer(~np.isnan(self.target), ~np.isnan(self.target)))

    @cached_property
    def _steering(self) -> Matrix:
        """The control is this times the costate."""
        return np.asarray(-np.linalg.solve(self.control_weight, self.control_matrix.T))

    @cached_property
    def _hamiltonian(self) -> Matrix:
        motion, pull = self.state_matrix, self._where_aimed(self.state_weight)
        return np.block([[motion, self.control_matrix @ self._steering], [-pull, -motion.T]])

    @cached_property
    def _optimality(self) -> "_Collocation":
        size, aimed = len(self.start), np.diag(~np.isnan(self.target)).astype(float)
        if self.terminal_weight is None:
            end = np.hstack([aimed, np.eye(size) - aimed])
        else:
            end = np.hstack([self._where_aimed(self.terminal_weight), -np.eye(size)])
        return _Collocation(self._hamiltonian, self._mesh, np.eye(size, 2 * size), end)

    @cached_property
    def _motion(self) -> "_Collocation":
        size = len(self.start)
        return _Collocation(self.state_matrix, self._mesh, np.eye(size), np.zeros((0, size)))


class _Collocation:
    """ż = `matrix`·z + f at the Gauss points, between conditions on the first and on the last sample."""

    def __init__(self, matrix: Matrix, mesh: Mesh, first: Matrix, last: Matrix) -> None:
        size, samples = len(matrix), len(mesh.nodes)
        rows = [
            sparse.kron(sparse.eye(1, samples), first),
            sparse.kron(mesh.differentiation, sparse.eye(size)) - sparse.kron(mesh.interpolation, matrix),
            sparse.kron(sparse.eye(1, samples, samples - 1), last),
        ]
        self._equations = sparse.vstack(rows, format="csc")
        try:
            self._factors = splu(self._equations, permc_spec="NATURAL")
        except RuntimeError:
            raise SolverError(
                "The cheap model cannot reach the target exactly. Give a terminal_weight, or another cheap model."
            ) from None

    def __call__(self, known: Vector) -> Vector:
        """The samples, given the first condition's values, f, and the last condition's values."""
        solution = self._factors.solve(known)
        for _ in range(2):  # states and costates can differ in size by many powers of ten
            solution += self._factors.solve(known - self._equations @ solution)
        return np.asarray(solution)
