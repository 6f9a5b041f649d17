"""A sparse linear boundary-value problem coupled to a complementarity problem (Peng 2014, section 3.3).

Peng eliminates the costates, which leaves a dense matrix (eq. 93). Here the coupled system stays sparse, so the work
grows only in proportion to the number of intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.matrices import Sparse

_MOST_ITERATIONS = 60
_MOST_PIVOTS = 5
_TO_BOUNDARY = 0.995  # of the way to the nearest bound that an interior step may go
_NO_ROOM = 1e-6  # a bound that is this near at the start is first taken to hold
_ROUNDING = 1e-11  # of a slack
_NUDGE = 1e-30  # on the diagonal, since SuperLU prints to standard output when a column has no pivot


@dataclass(frozen=True)
class Subproblem:
    """Minimise ½yᵀ·`curvature`·y + `slope`·y, with `equations`·y = `values` and `bounds`·y ≤ `room`.

    It is scaled so that the variables and the room are of order one. Only the last variable may be in every bound.
    """

    curvature: Sparse
    slope: Vector
    equations: Sparse
    values: Vector
    bounds: Sparse
    room: Vector


class Point(NamedTuple):
    """The unknowns of a subproblem, or a step in them."""

    variables: Vector
    multipliers: Vector  # of the equations, λ
    slacks: Vector  # α
    forces: Vector  # the multipliers of the bounds, β


def solve_by_pivoting(problem: Subproblem) -> Point | None:
    """The exact solution, if a few exchanges lead to it from the bounds that have no room left. Otherwise None."""
    held = problem.room <= _NO_ROOM
    for _ in range(_MOST_PIVOTS):
        equations = sparse.vstack([problem.equations, problem.bounds[held]])
        try:
            variables, multipliers = _factorised(problem.curvature, equations)(
                -problem.slope, np.concatenate([problem.values, problem.room[held]])
            )
        except RuntimeError:
            return None
        slacks, forces = problem.room - problem.bounds @ variables, np.zeros(len(held))
        forces[held] = multipliers[len(problem.values) :]
        if (slacks >= -_ROUNDING).all() and (forces >= 0).all() and (slacks[held] <= _ROUNDING).all():
            return Point(variables, multipliers[: len(problem.values)], slacks, forces)
        held = np.where(held, forces > 0, slacks < 0)
        if held.sum() + len(problem.values) > len(variables):
            break
    return None


def solve_from_inside(problem: Subproblem, gap: float) -> Point | None:
    """The solution by Mehrotra's interior-point method, with αᵀβ below `gap`. None if none was found."""
    count = len(problem.room)
    forces = np.full(count, (1 + np.abs(problem.slope).max()) / count)
    slacks = np.maximum(problem.room, 0.3)
    point = Point(np.zeros(len(problem.slope)), np.zeros(len(problem.values)), slacks, forces / slacks)
    left = 1.0  # the share of the first residuals that remains
    for _ in range(_MOST_ITERATIONS):
        products = point.slacks * point.forces
        if products.sum() <= gap and left <= 1e-10:
            return point
        try:
            newton = _newton(problem, point)
        except RuntimeError:
            return None
        trial = newton(-products)
        reached = _moved(point, trial, _longest_step(point, trial))
        centring = (reached.slacks @ reached.forces / products.sum()) ** 3  # Mehrotra's rule
        aim = max(centring * products.sum(), gap / 10) / count
        step = newton(aim - products - trial.slacks * trial.forces)
        share = _longest_step(point, step, _TO_BOUNDARY)
        point, left = _moved(point, step, share), left * (1 - share)
        if not np.isfinite(point.variables).all():
            return None
    return None


def _newton(problem: Subproblem, point: Point) -> Callable[[Vector], Point]:
    """Newton's step from `point`, as a function of the change wanted in each product αβ."""
    equations, bounds = problem.equations, problem.bounds
    stiffness = point.forces / point.slacks
    curvature = problem.curvature + bounds.T @ sparse.diags_array(stiffness) @ bounds
    solve = _factorised(curvature, equations)
    slope = problem.curvature @ point.variables + problem.slope + equations.T @ point.multipliers
    excess = bounds @ point.variables + point.slacks - problem.room
    unmet = problem.values - equations @ point.variables

    def step(change: Vector) -> Point:
        pull = change / point.slacks + stiffness * excess
        variables, multipliers = solve(-slope - bounds.T @ (point.forces + pull), unmet)
        moved = bounds @ variables
        return Point(variables, multipliers, -excess - moved, pull + stiffness * moved)

    return step


def _factorised(curvature: Sparse, equations: Sparse) -> Callable[[Vector, Vector], list[Vector]]:
    """A solver of the symmetric system in the variables and the multipliers. RuntimeError if it is singular."""
    size = curvature.shape[0]
    nudges = np.repeat([_NUDGE, -_NUDGE], [size, equations.shape[0]])
    matrix = sparse.block_array([[curvature, equations.T], [equations, None]], format="csc")
    matrix = (matrix + sparse.diags_array(nudges)).tocsc()
    if not np.isfinite(matrix.data).all():
        raise RuntimeError("the matrix is not finite")
    rows = np.where(np.arange(matrix.shape[0]) == size - 1, 2.0**-60, 1.0)  # as a pivot, that row would fill in all
    matrix.data *= rows[matrix.indices]
    factors = splu(matrix)
    return lambda first, second: np.split(factors.solve(rows * np.concatenate([first, second])), [size])


def _longest_step(point: Point, step: Point, margin: float = 1.0) -> float:
    fastest = max((-step.slacks / point.slacks).max(), (-step.forces / point.forces).max())
    return margin / max(float(fastest), margin)


def _moved(point: Point, step: Point, share: float) -> Point:
    return Point(*(value + share * change for value, change in zip(point, step, strict=True)))
