"""Two-point boundary value problems, to full precision, by multiple shooting with one Gauss step to each piece.

Newton's method works on the stages and the knots together. Pieces are split until the path between the knots obeys
the equations too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse.linalg import splu

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.optimal.gauss import GaussRule, gauss_rule, times_within
from midcourse.ground.symbolic import Function, evaluate, function_of

STAGES = 10
TOLERANCE = 1e-12  # of a piece's error, relative to each component's size
MOST_PIECES = 4000
_MOST_NUMBERS = 4e7  # in the pieces' Newton matrices
_MOST_ITERATIONS = 40
_MOST_REFINEMENTS = 16
_ROUNDING = 4e-15
_NOISE = 1e-8  # a residual below this that no longer falls is taken for rounding in the model
_MOST_GROWTH = 6.0  # e-foldings of the fastest mode in one piece
_SLACK = 1e-11  # keeps Newton's matrix regular where a final condition follows from the others


@dataclass(frozen=True)
class Flow:
    """The equations of a state and a costate, y = (x, λ)."""

    rates: Function  # of (t, x, λ, p)
    parameters_at: Callable[[Vector], Matrix]

    @cached_property
    def _jacobian(self) -> Function:
        arguments = self.rates.sx_in()
        return function_of(arguments, [casadi.jacobian(self.rates(*arguments), casadi.vertcat(*arguments[1:3]))])

    def values(self, function: Function, times: Matrix, points: Stack) -> Stack:
        """A function of (t, x, λ, p) at an array of times, with y along the last axis of `points`."""
        states, costates = np.split(points.reshape(times.size, -1), 2, axis=1)
        (rows,) = evaluate(function, times.size, times.ravel(), states, costates, self.parameters_at(times.ravel()))
        return rows.reshape(*times.shape, -1)

    def jacobians(self, times: Matrix, points: Stack) -> Stack:
        """The derivatives of the rates by y."""
        return self.values(self._jacobian, times, points).reshape(*points.shape, -1)


@dataclass(frozen=True)
class Ends:
    """The boundary conditions: x(0) = `start`, and `by_state`·x(T) + `by_costate`·λ(T) = `value`."""

    start: Vector
    by_state: Matrix
    by_costate: Matrix
    value: Vector

    def scaled(self, scale: Vector) -> tuple[Matrix, Vector]:
        """The final conditions on y/`scale`, as a matrix whose rows have size one, and its right side."""
        matrix = np.hstack([self.by_state, self.by_costate]) * scale
        sizes = np.abs(matrix).sum(axis=1)
        return matrix / sizes[:, None], self.value / sizes


def sizes_of(path: Series, least: Vector) -> Vector:
    """How large each component gets, or `least` if that is more."""
    return np.maximum(np.abs(path(times_within(path.knots, np.linspace(0, 1, 4)))).max(axis=(0, 1)), least)


def shoot(
    flow: Flow, ends: Ends, guess: Series, least: Vector, stages: int = STAGES, tolerance: float = TOLERANCE
) -> Series:
    """The solution near `guess`, on its knots or on more. `least` is a size for each component, should it vanish."""
    path, knots, rule = guess, guess.knots, gauss_rule(stages)
    most = min(MOST_PIECES, _MOST_NUMBERS / (stages * guess.width) ** 2)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_REFINEMENTS):
            scale = sizes_of(path, least)
            path = _Steps(flow, ends, rule, knots, scale).solve(path)
            parts = _parts_needed(flow, path, rule, scale, tolerance)
            if parts.max() == 1 or parts.sum() > most:
                break
            knots = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), knots)
    return path


def _parts_needed(flow: Flow, path: Series, rule: GaussRule, scale: Vector, tolerance: float) -> Vector:
    knots, stages = path.knots, len(rule.places)
    lengths = np.diff(knots)
    places = np.concatenate([[1e-3], (rule.places[1:] + rule.places[:-1]) / 2, [1 - 1e-3]])
    times = times_within(knots, places)
    slopes = 2 * chebyshev.chebvander(2 * places - 1, stages - 1) @ chebyshev.chebder(path.coefficients, axis=1)
    defects = (slopes - lengths[:, None, None] * flow.values(flow.rates, times, path(times))) / scale
    errors = np.nan_to_num(np.abs(defects).max(axis=(1, 2)) / stages**2, nan=1.0)
    middles = (knots[:-1] + knots[1:]) / 2
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(flow.jacobians(middles, path(middles))))).max(axis=1)
    for_accuracy = np.where(errors > tolerance, 1.1 * (errors / tolerance) ** (1 / (stages + 1)), 1)
    return np.asarray(np.clip(np.ceil(np.maximum(for_accuracy, lengths * fastest / _MOST_GROWTH)), 1, 6))


class _Steps:
    """The equations on one mesh. Unknowns and residuals are scaled, and laid out alike: knots, then stages."""

    def __init__(self, flow: Flow, ends: Ends, rule: GaussRule, knots: Vector, scale: Vector) -> None:
        self.flow, self.rule, self.knots, self.scale = flow, rule, knots, scale
        self.times, self.lengths = rule.times(knots), np.diff(knots)[:, None, None]
        self.start = ends.start / scale[: len(ends.start)]
        self.final, self.value = ends.scaled(scale)

    def solve(self, guess: Series) -> Series:
        point = (np.vstack([guess(self.knots), guess(self.times.ravel())]) / self.scale).ravel()
        residual, share = self.residual(point), 1.0
        for _ in range(_MOST_ITERATIONS):
            size = float(np.abs(residual).max())
            if size <= _ROUNDING or not np.isfinite(size):
                break
            correction = self.linearised(point)
            step, share = correction(residual), min(1.0, 4 * share)
            if size <= _NOISE:
                tried = self.residual(point + step)
                if not np.abs(tried).max() < size / 2:
                    break
            else:
                # Deuflhard's test compares corrections, so it does not depend on how the equations are scaled.
                while share > 1e-3:
                    tried = self.residual(point + share * step)
                    if np.linalg.norm(correction(tried)) < (1 - share / 4) * np.linalg.norm(step):
                        break
                    if np.abs(tried).max() < _NOISE:
                        break
                    share /= 2
                else:
                    break
            point, residual = point + (step if size <= _NOISE else share * step), tried
        if not (size := float(np.abs(residual).max())) <= _NOISE:
            raise SolverError(f"shooting stopped with a relative residual of {size:.1e}")
        at_knots, at_stages = self.split(point)
        return self.rule.path(self.knots, at_knots[:-1] * self.scale, at_stages * self.scale)

    def split(self, point: Vector) -> tuple[Matrix, Stack]:
        rows = point.reshape(-1, len(self.scale))
        return rows[: len(self.knots)], rows[len(self.knots) :].reshape(*self.times.shape, -1)

    def residual(self, point: Vector) -> Vector:
        at_knots, at_stages = self.split(point)
        changes = self.lengths * self.flow.values(self.flow.rates, self.times, at_stages * self.scale) / self.scale
        return np.concatenate(
            [
                at_knots[0, : len(self.start)] - self.start,
                (at_knots[:-1] - at_knots[1:] + self.rule.weights @ changes).ravel(),
                self.final @ at_knots[-1] - self.value,
                (at_knots[:-1, None] - at_stages + self.rule.matrix @ changes).ravel(),
            ]
        )

    def linearised(self, point: Vector) -> Callable[[Vector], Vector]:
        """The map from a residual to Newton's correction. The stages are eliminated piece by piece."""
        (pieces, stages), size = self.times.shape, len(self.scale)
        jacobians = self.flow.jacobians(self.times, self.split(point)[1] * self.scale)
        jacobians *= self.lengths[..., None] * self.scale / self.scale[:, None]
        coupling = np.einsum("ij,kjab->kiajb", self.rule.matrix, jacobians).reshape(pieces, stages * size, -1)
        to_end = np.einsum("j,kjab->kajb", self.rule.weights, jacobians).reshape(pieces, size, -1)
        try:
            inverses = np.linalg.inv(np.eye(stages * size) - coupling)
            from_start = inverses.reshape(pieces, -1, stages, size).sum(axis=2)
            chain = splu(self.chain(np.eye(size) + to_end @ from_start))
        except (np.linalg.LinAlgError, RuntimeError):
            raise SolverError("shooting met equations that are singular or not finite") from None

        def correction(residual: Vector) -> Vector:
            of_knots, of_stages = np.split(residual, [len(self.knots) * size])
            own = inverses @ of_stages.reshape(pieces, -1, 1)
            at_knots = -chain.solve(of_knots + np.pad((to_end @ own).ravel(), size // 2))
            return np.concatenate([at_knots, (own + from_start @ at_knots[:-size].reshape(pieces, size, 1)).ravel()])

        return correction

    def chain(self, transitions: Stack) -> sparse.csc_array:
        pieces, size, _ = transitions.shape
        half, total = size // 2, (pieces + 1) * size
        blocks = sparse.bsr_array((transitions, np.arange(pieces), np.arange(pieces + 1)), shape=(total - size, total))
        final = self.final - _SLACK * np.eye(half, size, half)
        last = sparse.hstack([sparse.csr_array((half, total - size)), sparse.csr_array(final)])
        links = blocks.tocsr() - sparse.eye_array(total - size, total, k=size)
        return sparse.vstack([sparse.eye_array(half, total), links, last], format="csc")
