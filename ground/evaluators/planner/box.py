"""The table and the functions of the box solver, for a quadratic cost with a limit on each axis and nothing else."""

from typing import NamedTuple

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.packing import Evaluator
from midcourse.ground.evaluators.planner.course import Course, Effort
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.corners import corners_of
from midcourse.ground.numerics.symbolic import Function, function_of, program_of
from midcourse.ground.optimal.problem import OptimalProblem

_PENALTY = 1e6  # on a miss as large as the reach, in costs of the full limit


class QuadraticCost(NamedTuple):
    """The running cost `slope`·d + ½(dᵀ·`state_weight`·d + uᵀ·`control_weight`·u), with d = state − target."""

    slope: Vector
    state_weight: Matrix
    control_weight: Matrix


def quadratic_cost(problem: OptimalProblem) -> QuadraticCost | None:
    """The problem's running cost but for a constant, or None if it has another form. A free target counts as zero."""
    time, state, control, parameters = problem.model.symbols()
    both, size, constants = casadi.vertcat(state, control), state.numel(), len(problem.model.constants)
    varying = parameters[constants:, 0]
    cost = problem.integrand(time, state, control, casadi.vertcat(problem.model.values, varying))
    curvature, slope = casadi.hessian(cost, both)
    if (
        corners_of(cost, both)
        or not casadi.is_linear(slope, both)
        or casadi.depends_on(slope, casadi.vertcat(time, varying))
    ):
        return None
    centre = np.append(np.nan_to_num(problem.target), np.zeros(control.numel()))
    weight, pull = (casadi.evalf(casadi.substitute(each, both, centre)).full() for each in (curvature, slope))
    if pull[size:].any() or weight[size:, :size].any() or np.linalg.eigvalsh(weight[size:, size:])[0] <= 0:
        return None
    return QuadraticCost(pull[:size, 0], weight[:size, :size], weight[size:, size:])


def box_evaluator(problem: OptimalProblem, cost: QuadraticCost, course: Course, effort: Effort) -> Evaluator:
    """The sections, in the order of mc_planner_parts.h, and the generated functions."""
    scales = _scales(problem, cost, course)
    scalars = [*effort, course.longest_step(scales[-1, 2 : 2 + len(problem.start)])]
    arrays = np.nan_to_num(problem.target), cost.slope, cost.state_weight, problem.penalty, cost.control_weight
    return Evaluator(
        "planner",
        (np.concatenate([scalars, *(array.ravel() for array in arrays)]), scales.ravel(), course.guess.packed()),
        sizes={"INTERVALS": course.intervals},
        programs={"step": program_of(course.step), "curvature": program_of(model_curvature(problem.model))},
    )


def _scales(problem: OptimalProblem, quadratic: QuadraticCost, course: Course) -> Matrix:
    """A row for each horizon: its ticks, a cost, the reach and the penalty.

    The cost is that of using the full limit. The penalty is far above the multiplier of a target within reach, which
    makes it exact. A free component has none.
    """
    limit, rows = problem.control_limit, []
    assert limit is not None
    slope, state_weight, control_weight = (np.abs(part) for part in quadratic)
    for ticks, length, moved, states in course.horizons(limit):
        cost, reach = length * (limit @ control_weight @ limit + moved @ state_weight @ moved), course.positive(moved)
        farthest = np.abs(states - np.nan_to_num(problem.target)).max(axis=0)
        pull = length * (slope + state_weight @ farthest)  # what the running cost adds to the multiplier
        rows.append([ticks, cost, *reach, *(problem.exact * _PENALTY * (cost / reach + pull))])
    return np.array(rows)


def model_curvature(model: Model) -> Function:
    """Of (t, length, x, u, p, λ): a zero column, then the Hessian of length·λ·f by the state and the control."""
    time, state, control, parameters = symbols = model.symbols()
    length, costate = casadi.SX.sym("length"), casadi.SX.sym("costate", state.numel())
    curvature, _ = casadi.hessian(casadi.dot(length * costate, model.rates(*symbols)), casadi.vertcat(state, control))
    padded = casadi.horzcat(casadi.SX(curvature.shape[0], 1), curvature)
    return function_of([time, length, state, control, parameters, costate], [padded])
