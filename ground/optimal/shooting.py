"""Two-point boundary value problems, to full precision, by multiple shooting with one Gauss step to each piece.

Newton's method works on the stages and the knots together. Pieces are split until the path between the knots obeys
the equations too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.gauss import GaussRule, gauss_rule
from midcourse.ground.numerics.grids import subdivided, times_within
from midcourse.ground.numerics.newton import Corrector, Equations, newton
from midcourse.ground.numerics.piecewise import derivative
from midcourse.ground.numerics.symbolic import Function, evaluate, function_of

STAGES = 10
TOLERANCE = 1e-12  # of a piece's error, relative to each component's size
MOST_PIECES = 4000
_MOST_NUMBERS = 4e7  # in the pieces' Newton matrices
_MOST_ITERATIONS = 40
_QUICK_FALL = 1e-2  # while each step cuts the residual to this share, the last Newton matrix still serves
_MOST_MESHES = 16
_MOST_PARTS = 6  # into which a piece is cut at once, as its error says little while it is far too long
_ROUNDING = 4e-15  # a residual that leaves nothing to gain
_NOISE = 1e-8  # a residual below this that no longer falls is taken for rounding in the model
_MOST_GROWTH = 6.0  # e-foldings of the fastest mode in one piece
_SHORTEST_PIECE = 1e-10  # of the flight
_SLACK = 1e-11  # keeps Newton's matrix regular where a final condition follows from the others


@dataclass(frozen=True)
class Flow:
    """The equations of a state and a costate, y = (x, λ)."""

    rates: Function  # of (t, x, λ, p)
    parameters_at: Callable[[Vector], Matrix]
    breaks: Callable[[float, float], Vector]  # the times within a span that a piece must end on, near a short force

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
    hamiltonian: Function | None = None  # given if T is free, which adds the condition H(T) = 0

    def final_hamiltonian(self, flow: Flow, duration: float, point: Vector, scale: Vector) -> float:
        """H at the end, against the size that `scale` gives it."""
        assert self.hamiltonian is not None
        return float(flow.values(self.hamiltonian, np.array([duration]), point).item() * duration / _action(scale))

    def scaled(self, scale: Vector) -> tuple[Matrix, Vector]:
        """The final conditions on y/`scale`, as a matrix whose rows have size one, and its right side."""
        matrix = np.hstack([self.by_state, self.by_costate]) * scale
        sizes = np.abs(matrix).sum(axis=1)
        return matrix / sizes[:, None], self.value / sizes


def _action(scale: Vector) -> float:
    return float(np.multiply(*np.split(scale, 2)).max())


def sizes_of(path: Series, least: Vector) -> Vector:
    """How large each component gets, or `least` if that is more."""
    samples = path(times_within(path.knots, np.linspace(0, 1, 4)))
    return np.asarray(np.maximum(np.abs(samples).max(axis=(0, 1)), least))


def shoot(
    flow: Flow, ends: Ends, guess: Series, least: Vector, stages: int = STAGES, tolerance: float = TOLERANCE
) -> Series:
    """The solution near `guess`, on its knots or on more. `least` is a size for each component, should it vanish."""
    path, knots, rule = guess, _with_breaks(flow, guess.knots), gauss_rule(stages)
    most = min(MOST_PIECES, _MOST_NUMBERS / (stages * guess.width) ** 2)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_MESHES):
            scale = sizes_of(path, least)
            path = _Steps(flow, ends, rule, knots, scale).solve(path)
            parts = _parts_needed(flow, path, rule, scale, tolerance)
            if parts.max() == 1 or parts.sum() > most:
                break
            knots = subdivided(path.knots, parts)
    return path


def _with_breaks(flow: Flow, knots: Vector) -> Vector:
    """The knots and the flow's breaks. Of those that differ by little more than rounding, one is kept."""
    breaks, least_gap = flow.breaks(knots[0], knots[-1]), _SHORTEST_PIECE * (knots[-1] - knots[0])
    if not len(breaks):
        return knots
    breaks = breaks[(np.diff(breaks, append=knots[-1]) > least_gap) & (breaks > knots[0] + least_gap)]
    nearby = np.searchsorted(breaks, knots + least_gap) - np.searchsorted(breaks, knots - least_gap)
    return np.union1d(knots[nearby == 0], breaks)


def _parts_needed(flow: Flow, path: Series, rule: GaussRule, scale: Vector, tolerance: float) -> Ticks:
    """Into how many parts each piece must be cut, for accuracy and so that no mode grows much over one."""
    knots, stages = path.knots, len(rule.places)
    lengths, middles = np.diff(knots), (knots[:-1] + knots[1:]) / 2
    # The path obeys the equations at the stages, so it is tried between them, and just inside both ends.
    times = times_within(knots, np.concatenate([[1e-3], (rule.places[1:] + rule.places[:-1]) / 2, [1 - 1e-3]]))
    defects = lengths[:, None, None] * (derivative(path)(times) - flow.values(flow.rates, times, path(times))) / scale
    errors = np.nan_to_num(
        np.abs(defects).max(axis=(1, 2)) / stages**2, nan=1.0
    )  # it oscillates, and so mostly cancels
    for_accuracy = np.where(errors > tolerance, 1.1 * (errors / tolerance) ** (1 / (stages + 1)), 1)
    fastest = np.abs(np.linalg.eigvals(np.nan_to_num(flow.jacobians(middles, path(middles))))).max(axis=1)
    parts = np.ceil(np.maximum(for_accuracy, lengths * fastest / _MOST_GROWTH))
    return np.asarray(np.clip(parts, 1, _MOST_PARTS), dtype=np.int64)


class _Steps:
    """The equations on one mesh. Unknowns and residuals are scaled, and laid out alike: knots, duration, stages."""

    def __init__(self, flow: Flow, ends: Ends, rule: GaussRule, knots: Vector, scale: Vector) -> None:
        self.flow, self.ends, self.rule, self.knots, self.scale = flow, ends, rule, knots, scale
        self.times, self.lengths = rule.times(knots), np.diff(knots)[:, None, None]
        self.start = ends.start / scale[: len(ends.start)]
        self.final, self.value = ends.scaled(scale)
        self.stretch = len(knots) * len(scale)  # where the duration is, as a multiple of the mesh's
        self._corrector: Corrector | None = None
        self._last_error = 0.0

    def solve(self, guess: Series) -> Series:
        point = (np.vstack([guess(self.knots), guess(self.times.ravel())]) / self.scale).ravel()
        point = np.insert(point, self.stretch, 1.0)
        point, ended = newton(
            self.equations, point, tolerance=_ROUNDING, most_iterations=_MOST_ITERATIONS, noise=_NOISE
        )
        if not ended.error <= _NOISE or point[self.stretch] <= 0:
            raise SolverError(f"shooting stopped with a relative residual of {ended.error:.1e}")
        at_knots, stretch, at_stages = self.split(point)
        return self.rule.path(stretch * self.knots, at_knots[:-1] * self.scale, at_stages * self.scale)

    def equations(self, point: Vector) -> Equations[None]:
        residual = self.residual(point)

        def linearised() -> Corrector:
            error = float(np.abs(residual).max())
            if self._corrector is None or error > _QUICK_FALL * self._last_error:
                self._corrector = self.linearised(point)
            self._last_error = error
            return self._corrector

        return Equations(residual, linearised, None)

    def split(self, point: Vector) -> tuple[Matrix, float, Stack]:
        at_knots, at_stages = point[: self.stretch], point[self.stretch + 1 :]
        return at_knots.reshape(len(self.knots), -1), point[self.stretch], at_stages.reshape(*self.times.shape, -1)

    def residual(self, point: Vector) -> Vector:
        at_knots, stretch, at_stages = self.split(point)
        rates = self.flow.values(self.flow.rates, stretch * self.times, at_stages * self.scale)
        changes, timing = stretch * self.lengths * rates / self.scale, stretch - 1
        if self.ends.hamiltonian is not None:
            timing = self.ends.final_hamiltonian(
                self.flow, stretch * self.knots[-1], at_knots[-1] * self.scale, self.scale
            )
        return np.concatenate(
            [
                at_knots[0, : len(self.start)] - self.start,
                (at_knots[:-1] - at_knots[1:] + self.rule.weights @ changes).ravel(),
                self.final @ at_knots[-1] - self.value,
                [timing],
                (at_knots[:-1, None] - at_stages + self.rule.matrix @ changes).ravel(),
            ]
        )

    def linearised(self, point: Vector) -> Corrector:
        """The map from a residual to Newton's correction. The stages are eliminated piece by piece."""
        (pieces, stages), size = self.times.shape, len(self.scale)
        _, stretch, at_stages = self.split(point)
        jacobians = self.flow.jacobians(stretch * self.times, at_stages * self.scale)
        jacobians *= stretch * self.lengths[..., None] * self.scale / self.scale[:, None]
        coupling = np.einsum("ij,kjab->kiajb", self.rule.matrix, jacobians).reshape(pieces, stages * size, -1)
        to_end = np.einsum("j,kjab->kajb", self.rule.weights, jacobians).reshape(pieces, size, -1)

        def condensed(residual: Vector) -> tuple[Vector, Stack]:
            own = inverses @ residual[self.stretch + 1 :].reshape(pieces, -1, 1)
            return residual[: self.stretch + 1] + np.pad((to_end @ own).ravel(), (size // 2, size // 2 + 1)), own

        by_stretch, timing_by_end = self.timing_derivatives(point)
        try:
            inverses = np.linalg.inv(np.eye(stages * size) - coupling)
            from_start = inverses.reshape(pieces, -1, stages, size).sum(axis=2)
            column, from_stretch = condensed(by_stretch)
            chain = splu(self.chain(np.eye(size) + to_end @ from_start, timing_by_end, column))
        except (np.linalg.LinAlgError, RuntimeError):
            raise SolverError("shooting met equations that are singular or not finite") from None

        def correction(residual: Vector) -> Vector:
            of_knots, own = condensed(residual)
            outer = -chain.solve(of_knots)
            inner = own + from_start @ outer[: pieces * size].reshape(pieces, size, 1) + from_stretch * outer[-1]
            return np.concatenate([outer, inner.ravel()])

        return correction

    def timing_derivatives(self, point: Vector) -> tuple[Vector, Vector]:
        """Those of the residual by the duration, and of the duration's condition by the last knot."""
        nudge = np.zeros(len(point))
        nudge[self.stretch] = 1.0
        if self.ends.hamiltonian is None:
            return nudge, np.zeros(len(self.scale))
        # A difference, since the parameters that vary in time are data and not expressions.
        by_stretch = (self.residual(point + 1e-6 * nudge) - self.residual(point - 1e-6 * nudge)) / 2e-6
        at_knots, stretch, _ = self.split(point)
        end = stretch * self.knots[-1:]
        by_costate, against_state = np.split(self.flow.values(self.flow.rates, end, at_knots[-1] * self.scale)[0], 2)
        return by_stretch, np.append(-against_state, by_costate) * self.scale * end / _action(self.scale)

    def chain(self, transitions: Stack, timing_by_end: Vector, by_stretch: Vector) -> sparse.csc_array:
        pieces, size, _ = transitions.shape
        half, total = size // 2, self.stretch
        blocks = sparse.bsr_array((transitions, np.arange(pieces), np.arange(pieces + 1)), shape=(total - size, total))
        links = blocks.tocsr() - sparse.eye_array(total - size, total, k=size)
        final = np.vstack([self.final - _SLACK * np.eye(half, size, half), timing_by_end])
        last = sparse.hstack([sparse.csr_array((half + 1, total - size)), sparse.csr_array(final)])
        by_knots = sparse.vstack([sparse.eye_array(half, total), links, last])
        return sparse.hstack([by_knots, sparse.csr_array(by_stretch[:, None])], format="csc")
