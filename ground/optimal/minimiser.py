"""The control that minimises a Hamiltonian, as an expression with no loop, so that it can be expanded and flown."""

import itertools
import math

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.numerics.symbolic import Expression

_GRID_POINTS = {1: 13, 2: 7, 3: 4}  # along each control, by their number; with more, 2
_HALVINGS = 8
_NEWTON_STEPS = 6  # each doubles the digits, and the order to which a Taylor expansion is right


def quadratic_minimiser(hamiltonian: Expression, control: Expression, limit: Vector | None) -> Expression:
    """The exact minimiser of a quadratic, within the limit on each axis."""
    curvature, slope = casadi.hessian(hamiltonian, control)
    curvature = casadi.sparsify(curvature)
    for index in range(control.numel()):
        if curvature[index, index].is_zero():
            raise mistake(
                "reference",
                "has a cost that does not grow with the square of every control, so H has no minimum. "
                "Give each control a weight in control_weight or running_cost.",
            )
    best = -casadi.solve(curvature, casadi.substitute(slope, control, casadi.SX.zeros(control.numel())))
    if limit is None:
        return best
    if not curvature.sparsity().is_diag():
        raise mistake("reference.control_weight", "must be diagonal here, since control_limit bounds each axis.")
    return casadi.fmax(-limit, casadi.fmin(limit, best))


def searched_minimiser(hamiltonian: Expression, control: Expression, search_range: Matrix | None) -> Expression:
    """The minimiser by a grid over the range (by default ±π), bisection, and then Newton's method.

    Controls that H does not couple are searched apart. Grid and bisection only compare, so they hand Newton's
    method a start with no derivatives, and those of the result are the true minimiser's.
    """
    count = control.numel()
    bounds = np.tile([-math.pi, math.pi], (count, 1)) if search_range is None else search_range
    best = casadi.SX(bounds.mean(axis=1))
    for group in _coupled(hamiltonian, control):
        others = [index for index in range(count) if index not in group]
        own = casadi.substitute(hamiltonian, control[others, 0], casadi.SX(bounds[others].mean(axis=1)))
        best[group] = _search(own, control[group], bounds[group])
    return best


def _coupled(hamiltonian: Expression, control: Expression) -> list[list[int]]:
    links = np.array(casadi.DM(casadi.hessian(hamiltonian, control)[0].sparsity(), 1)) + np.eye(control.numel())
    linked = np.linalg.matrix_power(links, control.numel()) > 0
    return [list(group) for group in sorted({tuple(np.flatnonzero(row).tolist()) for row in linked})]


def _search(hamiltonian: Expression, control: Expression, bounds: Matrix) -> Expression:
    curvature, slope = casadi.hessian(hamiltonian, control)
    points = _GRID_POINTS.get(len(bounds), 2)
    spacing = (bounds[:, 1] - bounds[:, 0]) / points
    varying = _part_with(hamiltonian, control)
    best: Expression = None
    least: Expression = None
    for cell in itertools.product(range(points), repeat=len(bounds)):
        place = casadi.SX(bounds[:, 0] + spacing * (np.array(cell) + 0.5))
        value = casadi.substitute(varying, control, place)
        if best is None:
            best, least = place, value
        else:
            best, least = casadi.if_else(value < least, place, best), casadi.fmin(value, least)
    for halving in range(1, _HALVINGS + 1):
        for index in range(len(bounds)):
            best[index] -= spacing[index] / 2**halving * casadi.sign(casadi.substitute(slope[index], control, best))
    step = casadi.solve(curvature, slope)
    for _ in range(_NEWTON_STEPS):
        best = best - casadi.substitute(step, control, best)
    return best


def _part_with(expression: Expression, control: Expression) -> Expression:
    """A sum without the terms that lack the control, whose size would drown the comparison of the rest."""
    if not casadi.depends_on(expression, control):
        return casadi.SX(0)
    if expression.is_op(casadi.OP_ADD) or expression.is_op(casadi.OP_SUB):
        first, second = (_part_with(expression.dep(index), control) for index in range(2))
        return first + second if expression.is_op(casadi.OP_ADD) else first - second
    if expression.is_op(casadi.OP_MUL):
        for factor, rest in itertools.permutations((expression.dep(0), expression.dep(1))):
            if not casadi.depends_on(factor, control):
                return factor * _part_with(rest, control)
    return expression
