"""Gains that minimise the expected squared miss under control-dependent noise (Jenson 2022, Algorithms 2 to 4).

The recursion works on a square root of the cost, because inverting the cost loses every digit when the control
weight is tiny. Algorithm 4, the modified LQR, is the same with no noise. Algorithm 2 is the limit of dense burns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular

from midcourse.flight.arrays import Matrix, Stack
from midcourse.ground.numerics.matrices import compressed, root_of, triangular
from midcourse.ground.riccati.segments import Gains, LinearSystem, Segment

_FREE_BURN = 1e-13  # a burn whose cost has a root this small, next to its effect, costs nothing
_TOKEN_WEIGHT = 1e-10  # the root of the weight that then picks the smallest burns, next to their effect


@dataclass(frozen=True, eq=False)
class Stage:
    """One segment's solution. The cost to go from a known state is |root·[deviation, 1]|² + `constant`."""

    gains: Stack
    root: Matrix
    constant: float  # of this segment alone, less process noise
    next_root: Matrix  # the root at the segment's end, on the values of `Segment.extended`
    noise_root: Matrix  # how execution errors were weighed there

    def uncertainty_weight(self, segment: Segment) -> Matrix:
        """What an error of the estimate costs beyond a known deviation of that size: ΦᵀWₖ₊₁Φ − Wₖ."""
        unsteered, steered = self.next_root[:, :-1] @ segment.extended.transition, self.root[:, :-1]
        return np.asarray(unsteered.T @ unsteered - steered.T @ steered)


@dataclass(frozen=True, eq=False)
class Solution:
    """The stages, in the order of flight."""

    stages: tuple[Stage, ...]
    is_unique: bool  # if not, these are the smallest burns among the equally good

    @property
    def gains(self) -> Gains:
        """The gains of every segment."""
        return tuple(stage.gains for stage in self.stages)


# Given a segment's index and the next segment's stage, an extra weight on the execution errors at the segment's end.
ErrorWeight = Callable[[int, Stage], Matrix]


class _FreeBurn(Exception):
    """Some burn has neither noise nor weight."""


def robust_gains(system: LinearSystem, control_weight: Matrix, error_weight: ErrorWeight | None = None) -> Solution:
    """The gains that are best on each arc when every update gives the true state."""
    control_root = root_of(control_weight).T
    try:
        return Solution(_sweep(system, control_root, error_weight, strict=True), is_unique=True)
    except _FreeBurn:
        effects = [
            np.abs(each.responses / np.sqrt(each.shares)[:, None, None])
            for each in (segment.extended for segment in system.segments)
        ]
        # The weight must be negligible beside the miss in every state, also the one whose unit makes it the smallest.
        size = len(system.offset)
        on_costs = [each[:, size:].max(axis=(0, 2), initial=0.0) for each in effects]
        on_each_state = np.concatenate(
            [np.concatenate([each[:, :size] for each in effects]).max(axis=(0, 2)), *on_costs]
        )
        token = _TOKEN_WEIGHT * (on_each_state[on_each_state > 0].min() if on_each_state.any() else 1.0)
        padded = np.vstack([control_root, token * np.eye(len(control_root))])
        return Solution(_sweep(system, padded, error_weight, strict=False), is_unique=False)


def lqr_gains(system: LinearSystem, control_weight: Matrix) -> Solution:
    """The gains that would be best if burns were exact."""

    def exact(segment: Segment) -> Segment:
        return replace(segment, noise=segment.noise[:, :0], costs=segment.costs and exact(segment.costs))

    return robust_gains(replace(system, segments=tuple(map(exact, system.segments))), control_weight)


def _sweep(
    system: LinearSystem, control_root: Matrix, error_weight: ErrorWeight | None, strict: bool
) -> tuple[Stage, ...]:
    stages: list[Stage] = []
    for index, segment in reversed(list(enumerate(system.segments))):
        root = stages[-1].root if segment.miss is None else segment.miss
        noise_root = root[:, :-1]
        if segment.miss is None and error_weight is not None:
            noise_root = np.vstack([noise_root, root_of(error_weight(index, stages[-1])).T])
        if segment.costs is not None:
            weighed = np.eye(len(segment.costs.drift))
            noise_root = block_diag(noise_root, weighed)
            root = np.column_stack([block_diag(root[:, :-1], weighed), np.append(root[:, -1], 0 * weighed[0])])
        stage = _stage(segment.extended, root, noise_root, control_root, strict)
        stages.append(replace(stage, root=compressed(stage.root.T).T))
    return tuple(reversed(stages))


def _stage(segment: Segment, root: Matrix, noise_root: Matrix, control_root: Matrix, strict: bool) -> Stage:
    burns, _, controls = segment.responses.shape
    states = segment.transition.shape[1]  # fewer than its rows, if the segment has costs
    unsteered = np.block([[segment.transition, segment.drift[:, None]], [np.zeros(states), 1.0]])
    if burns == 0 or not len(root):
        return Stage(np.zeros((burns, controls, states + 1)), root @ unsteered, 0.0, root, noise_root)
    weighted = np.sqrt(segment.shares)[:, None, None] * np.pad(control_root, ((0, 1), (0, 1)))
    own = triangular(np.concatenate([noise_costs(segment, noise_root), weighted], axis=1))
    if strict:
        effects = np.linalg.norm(root[:, :-1] @ segment.responses, axis=1)
        if (np.abs(np.diagonal(own, axis1=1, axis2=2)[:, :controls]) <= _FREE_BURN * effects + 1e-140).any():
            raise _FreeBurn
    gains, remaining = cheapest_burns(segment.responses, own, unsteered, root)
    return Stage(gains, remaining, float((own[:, controls, controls] ** 2).sum()), root, noise_root)


def noise_costs(segment: Segment, noise_root: Matrix | None = None) -> Stack:
    """For each burn, the rows on [u, 1] whose squares sum to what its execution errors are expected to cost."""
    burns, _, controls = segment.responses.shape
    noisy = (segment.noise if noise_root is None else noise_root @ segment.noise).reshape(burns, -1, controls)
    return np.concatenate([noisy, noisy @ segment.nominal[:, :, None]], axis=2)


def cheapest_burns(
    responses: Stack, own: Stack, unsteered: Matrix, root: Matrix, pulls: Stack | None = None
) -> tuple[Stack, Matrix]:
    """The gains on [state, 1] of least cost, and the root of that cost.

    Burn j costs |Nⱼu + nⱼ|² and a constant, by the triangular root `own`. The values at the end cost |root·values|².
    They are `unsteered`·[state, 1], and the first of them get the burns' `responses` too. With `pulls`, a
    burn also costs 2·uᵀ·pull·[state, 1].
    """
    burns, size, controls = responses.shape
    # In the variables vⱼ = Nⱼu + nⱼ all burns cost alike.
    inverses = np.linalg.inv(own[:, :controls, :controls])
    shifts = np.zeros((burns, controls, unsteered.shape[1])) if pulls is None else inverses.mT @ pulls
    shifts[:, :, -1] += own[:, :controls, controls]
    per_cost = responses @ inverses  # the effect of each vⱼ
    unsteered = unsteered.copy()
    unsteered[:size] -= (per_cost @ shifts).sum(axis=0)
    # However many burns there are, they move the state in at most `size` directions.
    directions, spans = np.linalg.qr(per_cost.mT.reshape(burns * controls, size))
    steering, remaining = _least_squares(root[:, :size] @ spans.T, root @ unsteered)
    moves = (directions @ steering).reshape(burns, controls, unsteered.shape[1])
    return inverses @ (moves - shifts), remaining


def _least_squares(effect: Matrix, miss: Matrix) -> tuple[Matrix, Matrix]:
    """The K for which w = K·z minimises |effect·w + miss·z|² + |w|², and the root of what remains."""
    count = effect.shape[1]
    left = np.vstack([effect, np.eye(count)])
    right = np.vstack([miss, np.zeros((count, miss.shape[1]))])
    order = np.argsort(-np.abs(left).max(axis=1), kind="stable")  # with pivoting, this keeps the small rows accurate
    rotation, triangle, pivots = qr(left[order], pivoting=True, check_finite=False)
    rotated = rotation.T @ right[order]
    steering = np.empty((count, miss.shape[1]))
    steering[pivots] = -solve_triangular(triangle[:count], rotated[:count], check_finite=False)
    return steering, rotated[count:]
