"""The Riccati equation of tracking, for a control that is held over steps.

Solving it for the held control, on a square root of the cost, takes its stiffness away: a step is exact however
large the terminal weight, and the cost stays symmetric and never negative.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.models.linearisation import Linearisation, Stretches
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import times_within
from midcourse.ground.numerics.matrices import root_of

_COST_RULE = gauss_rule(3)  # for the running cost over a step
_MANY_STEPS = 1000  # which are then so short that a quadrature of lower order does

Forcing = Callable[[Vector], Matrix]  # a known addition to the rates, a row for each time
VaryingWeight = Callable[[Vector], Stack]  # on [the control, the deviation], a matrix for each time


@dataclass(frozen=True, eq=False)
class HeldSteps:
    """Consecutive steps. Each matrix multiplies [the held control, the deviation at the step's start, 1]."""

    moves: Stack  # gives the deviation at the step's end
    cost_roots: Stack  # gives a vector whose square is the step's cost, ∫(xᵀQx + uᵀRu) dt

    @property
    def controls(self) -> int:
        """How many controls there are."""
        return int(self.moves.shape[2] - self.moves.shape[1] - 1)

    def with_cost(self, step: int, rows: Matrix) -> "HeldSteps":
        """The same, where one step also costs the square of what `rows` give."""
        added = np.zeros((len(self.moves), *rows.shape))
        added[step] = rows
        return HeldSteps(self.moves, np.concatenate([self.cost_roots, added], axis=1))


def held_steps(
    along: Linearisation,
    edges: Vector,
    state_weight: Matrix | VaryingWeight,
    control_weight: Matrix,
    forcing: Forcing | None = None,
) -> HeldSteps:
    """The steps between `edges`, for deviations from a trajectory. A varying weight replaces both Q and R."""
    size, controls, lengths = along.states.width, len(control_weight), np.diff(edges)
    width = controls + size + 1
    # Each step is cut at the nodes of the cost's quadrature, so that the deviation is known there.
    cuts = times_within(edges, np.append(0.0, _COST_RULE.places))
    parts, count = along.cut(np.append(cuts, edges[-1])), cuts.shape[1]
    added = _held_effects(parts, forcing, points=3 if len(edges) > _MANY_STEPS else 6)
    moves = np.eye(size, width, controls)
    control = np.broadcast_to(np.eye(controls, width), (len(lengths), controls, width))
    rows = [] if callable(state_weight) else [np.sqrt(lengths)[:, None, None] * (root_of(control_weight).T @ control)]
    for part in range(count):
        moves = parts.transitions[part::count] @ moves
        moves[:, :, [*range(controls), -1]] += added[part::count]
        if part == count - 1:  # which ends with the step, and not on a node
            break
        share = np.sqrt(lengths * _COST_RULE.weights[part])[:, None, None]
        if callable(state_weight):
            root = root_of(state_weight(cuts[:, part + 1])).mT
            rows.append(share * (root @ np.concatenate([control, moves], axis=1)))
        elif state_weight.any():
            rows.append(share * (root_of(state_weight).T @ moves))
    return HeldSteps(moves, np.concatenate(rows, axis=1))


def _held_effects(parts: Stretches, forcing: Forcing | None, points: int) -> Stack:
    """What a unit of each control, held over each stretch, does to its end. The last column is the forcing's effect."""
    nodes, weights = parts.quadrature(points)
    times = nodes.ravel()
    effects = np.pad(parts.responses(times), ((0, 0), (0, 0), (0, 1)))
    if forcing is not None:
        effects[:, :, -1:] = parts.to_end(times) @ forcing(times)[:, :, None]
    return np.asarray(np.add.reduceat(effects * weights.reshape(-1, 1, 1), parts.firsts * points))


def tracking_gains(steps: HeldSteps, misses: Mapping[int, Matrix]) -> Stack:
    """The best control of each step, as a matrix times [deviation, 1].

    `misses` has an entry for each step that ends an arc, the last one among them: a square matrix with one more
    column, which times [deviation, 1] gives the vector whose square is the terminal cost.
    """
    (count, size, width), controls = steps.moves.shape, steps.controls
    upper = np.triu(np.ones((width - 1, width)))
    stacked, leading = np.empty((size + steps.cost_roots.shape[1], width)), np.empty((count, controls, width))
    root = misses[count - 1]
    with np.errstate(all="ignore"):
        for index in reversed(range(count)):
            root = misses.get(index, root)
            stacked[:size], stacked[size:] = root[:, :-1] @ steps.moves[index], steps.cost_roots[index]
            stacked[:size, -1] += root[:, -1]
            order = np.argsort(-np.abs(stacked[:, :controls]).max(axis=1))  # this keeps the small rows accurate
            triangle = dgeqrf(stacked[order])[0][: width - 1] * upper
            leading[index], root = triangle[:controls], triangle[controls:, controls:]
    if not np.isfinite(leading).all():
        raise SolverError("The Riccati equation overflows. Does a weighted state grow that no control can steer?")
    return np.asarray(-np.linalg.solve(leading[:, :, :controls], leading[:, :, controls:]))


def gramian_diagonal(along: Linearisation, start: float, end: float, control_weight: Matrix) -> Vector:
    """The square of how far a unit of ∫uᵀRu dt can move each state between two times: the Gramian's diagonal."""
    whole = along.cut(np.array([start, end]))
    nodes, weights = whole.quadrature(6)
    responses = whole.responses(nodes.ravel())
    return np.asarray(weights.ravel() @ (responses @ np.linalg.inv(control_weight) * responses).sum(axis=2))
