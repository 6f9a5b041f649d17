"""Multiple shooting: states at nodes, moved until the coast from each meets the next. One coast would not do, since a
flyby or an unstable orbit amplifies the least error past all use."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.models.masses import masses_of
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.integrate import final_state
from midcourse.ground.numerics.matrices import Sparse
from midcourse.ground.numerics.newton import Corrector, Equations, newton
from midcourse.ground.numerics.piecewise import joined
from midcourse.ground.numerics.symbolic import evaluate

_CLOSURE = 1e-13  # of the largest distance from the centre, at each node
_LEAST_CLOSURE = 1e-10  # accepted where rounding stops the correction sooner
_MOST_ITERATIONS = 40
_AT_ONCE = 2048  # short coasts, which share their steps


@dataclass(frozen=True, eq=False)
class Nodes:
    """The times of a built-in model's nodes. Changes of their states count in `length`, and in that times `rates`."""

    model: Model
    times: Vector
    rates: Vector  # at which the motion turns near each
    length: float

    @cached_property
    def units(self) -> Matrix:
        """Of each node's state."""
        return np.asarray(self.length * np.repeat(np.column_stack([np.ones(len(self.rates)), self.rates]), 3, axis=1))

    def defects(self, states: Matrix) -> tuple[Vector, Sparse]:
        """How each node but the first differs from where the one before coasts to, and that difference's Jacobian."""
        spans = pairwise(self.times.tolist())
        arcs = [self._flow.expand(state, *span, 1) for state, span in zip(states, spans, strict=False)]
        defects = (states[1:] - [arc.value for arc in arcs]) / self.units[1:]
        transitions = np.array([arc.tensor(1) for arc in arcs]) * self.units[:-1, None, :] / self.units[1:, :, None]
        count, shape = len(arcs), (defects.size, states.size)
        leaving = sparse.bsr_array((transitions, np.arange(count), np.arange(count + 1)), shape=shape)
        return defects.ravel(), sparse.csr_array(sparse.eye_array(*shape, k=6) - leaving)

    def joined_up(self, guess: Matrix, burns: NDArray[np.bool_] | None = None) -> Matrix:
        """The states nearest to `guess` that make one path. With `burns`, the velocity may jump at those nodes, and
        the start stays as it is."""
        closed = np.ones((len(guess) - 1, 6), dtype=bool)
        closed[:, 3:] = True if burns is None else ~burns[1:, None]
        rows, first = np.flatnonzero(closed), 0 if burns is None else 6
        size = float(np.linalg.norm(guess[:, :3], axis=1).max()) / self.length

        def equations(changes: Vector) -> Equations[Matrix]:
            states = guess + np.append(np.zeros(first), changes).reshape(guess.shape) * self.units
            try:
                defects, jacobian = self.defects(states)
            except SolverError:  # a step that is too long may lead into a body
                return Equations(np.array([np.inf]), lambda: np.negative, states)
            return Equations(defects[rows] / size, lambda: _shortest_steps(jacobian[rows][:, first:] / size), states)

        start = np.zeros(guess.size - first)
        _, found = newton(equations, start, tolerance=_CLOSURE, most_iterations=_MOST_ITERATIONS, noise=_LEAST_CLOSURE)
        if not found.error <= _LEAST_CLOSURE:
            raise SolverError(
                f"Multiple shooting did not converge: its arcs still miss by {found.error:.1e} of their size."
            )
        return found.found

    def path(self, states: Matrix, end: float) -> Series:
        """The coasts from each node to the next, and from the last one before `end` to that."""
        spans = pairwise([*self.times[self.times < end].tolist(), end])
        return joined(*(self.model.fly(state, *span) for state, span in zip(states, spans, strict=False)))

    @cached_property
    def _flow(self) -> ModelFlow:
        return ModelFlow(self.model)


def turning_rates(model: Model, times: Vector, states: Matrix) -> Vector:
    """The rate of a circular orbit at each state's distance, summed over the bodies."""
    squares = sum((mass.gm / mass.distances(times, states) ** 3 for mass in masses_of(model)), np.zeros(len(times)))
    return np.asarray(np.sqrt(squares))


def coasted_together(model: Model, states: Matrix, starts: Vector, ends: Vector) -> Matrix:
    """Where each of many short coasts ends, forwards or backwards, to about 1e-11."""
    if len(states) > _AT_ONCE:
        parts = (slice(first, first + _AT_ONCE) for first in range(0, len(states), _AT_ONCE))
        return np.vstack([coasted_together(model, states[part], starts[part], ends[part]) for part in parts])
    if not len(states):
        return states

    def rates(share: float, flat: Vector) -> Vector:
        times = starts + share * (ends - starts)
        (own,) = evaluate(model.rates, len(times), times, flat, 0.0, model.parameters_at(times))
        return np.ravel(own * (ends - starts)[:, None])

    sizes = np.linalg.norm(states.reshape(-1, 3), axis=1)
    scale = 1e-2 * np.repeat(np.where(sizes > 0, sizes, sizes.max()), 3)
    return final_state(rates, states.ravel(), 0.0, 1.0, scale=scale, tolerance=1e-12).reshape(states.shape)


def _shortest_steps(jacobian: Sparse) -> Corrector:
    count = jacobian.shape[1]
    solver = splu(sparse.block_array([[sparse.eye_array(count), jacobian.T], [jacobian, None]], format="csc"))
    return lambda residual: np.asarray(solver.solve(np.append(np.zeros(count), -residual))[:count])
