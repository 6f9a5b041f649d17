"""The cheap problem of refinement: linear, quadratic, and with a disturbance (Hudson 2017, eqs. 2 and 4).

Its state and costate equations are collocated and factored once, so each disturbance costs one substitution. Unlike
eqs. 6 and 7, this is not stiff under a large terminal weight, and it admits an exact target.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import series_through
from midcourse.ground.numerics.gauss import gauss_rule

DEGREE = 6  # of a history on each piece
MOST_PIECES = 5000
_LEAST_PIECES = 40
_LONGEST_PIECE = 0.4  # times the quickest time constant
_PLACES = np.linspace(0.0, 1.0, DEGREE + 1)
_RULE = gauss_rule(DEGREE)
_FROM_SAMPLES = np.asarray(np.linalg.inv(legendre.legvander(2 * _PLACES - 1, DEGREE)))
# From a piece's samples to its values, and to its slopes, at the Gauss points.
_VALUES: Matrix = legendre.legvander(2 * _RULE.places - 1, DEGREE) @ _FROM_SAMPLES
_SLOPES: Matrix = 2 * legendre.legvander(2 * _RULE.places - 1, DEGREE - 1) @ legendre.legder(_FROM_SAMPLES)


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
        return np.linspace(0.0, self.duration, self.pieces * DEGREE + 1)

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
        forced = _at_nodes(_VALUES, controls) @ self.control_matrix.T + disturbance
        return self._motion(np.append(self.start - self.origin, forced)).reshape(-1, len(self.start)) + self.origin

    def rates(self, history: Matrix) -> Matrix:
        """A history's rates of change, where the disturbance is given."""
        return _at_nodes(_SLOPES, history) * (self.pieces / self.duration)

    def cost(self, states: Matrix, controls: Matrix) -> float:
        """The cost of these histories."""
        misses = np.nan_to_num(states - self.target)
        running = sum(
            ((values := _at_nodes(_VALUES, history)) @ weight * values).sum(axis=1)
            for history, weight in ((misses, self.state_weight), (controls, self.control_weight))
        )
        final = 0.0 if self.terminal_weight is None else misses[-1] @ self.terminal_weight @ misses[-1]
        return float(np.tile(_RULE.weights, self.pieces) @ running * self.duration / self.pieces + final) / 2

    def series(self, history: Matrix) -> Series:
        """A history as a function of time."""
        return series_through(self.times[::DEGREE], _PLACES, _by_piece(history))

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
        return _Collocation(self._hamiltonian, self.duration, self.pieces, np.eye(size, 2 * size), end)

    @cached_property
    def _motion(self) -> "_Collocation":
        size = len(self.start)
        return _Collocation(self.state_matrix, self.duration, self.pieces, np.eye(size), np.zeros((0, size)))


class _Collocation:
    """ż = `matrix`·z + f at the Gauss points, between conditions on the first and on the last sample."""

    def __init__(self, matrix: Matrix, duration: float, pieces: int, first: Matrix, last: Matrix) -> None:
        size, samples = len(matrix), pieces * DEGREE + 1
        slopes, values = (_on_every_piece(each, pieces) for each in (_SLOPES * pieces / duration, _VALUES))
        rows = [
            sparse.kron(sparse.eye(1, samples), first),
            sparse.kron(slopes, sparse.eye(size)) - sparse.kron(values, matrix),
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


def _by_piece(history: Matrix) -> Stack:
    return np.take(history, np.arange(0, len(history) - 1, DEGREE)[:, None] + np.arange(DEGREE + 1), axis=0)


def _at_nodes(operator: Matrix, history: Matrix) -> Matrix:
    return (operator @ _by_piece(history)).reshape(-1, history.shape[1])


def _on_every_piece(operator: Matrix, pieces: int) -> Any:
    """`_at_nodes` as a sparse matrix."""
    piece, node, sample = np.indices((pieces, *operator.shape)).reshape(3, -1)
    return sparse.coo_array((operator[node, sample], (piece * DEGREE + node, piece * DEGREE + sample)))
