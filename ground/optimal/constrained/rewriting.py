"""Users' expressions without the corners on which Newton's method would stall."""

from collections.abc import Callable

import casadi
import numpy as np

from midcourse.ground.numerics.symbolic import Expression, evaluate, function_of, nodes_of, operands_of

_NORM_LIKE = (
    casadi.OP_SQRT,
    casadi.OP_CONSTPOW,
    casadi.OP_POW,
    casadi.OP_FABS,
    casadi.OP_HYPOT,
    casadi.OP_IF_ELSE_ZERO,
)
_TRIALS = 8

Rule = Callable[[Expression, list[Expression]], Expression | None]  # from a node and its new operands to a new node


def norms_in(expressions: Expression, control: Expression) -> set[int]:
    """The hashes of the parts of a column that are the control's Euclidean norm, however that is written."""
    own = {each.element_hash() for each in casadi.vertsplit(control)}
    parts = [
        node
        for node in nodes_of(*_entries(expressions))
        if node.op() in _NORM_LIKE and {each.element_hash() for each in casadi.symvar(node)} == own
    ]
    if not parts:
        return set()
    random = np.random.default_rng(0)
    trials = random.normal(size=(_TRIALS, control.numel())) * np.geomspace(1e-12, 1e12, _TRIALS)[:, None]
    trials = np.vstack([trials, -trials])
    (values,) = evaluate(function_of([control], [casadi.vertcat(*parts)]), len(trials), trials)
    is_norm = np.isclose(values, np.linalg.norm(trials, axis=1, keepdims=True), rtol=1e-12, atol=0.0).all(axis=0)
    return {parts[index].element_hash() for index in np.flatnonzero(is_norm)}


def with_norm(expressions: Expression, control: Expression, norm: Expression) -> Expression:
    """A column with `norm` for the control's norm. A limit on the thrust's angle then stays convex in the direction."""
    found = norms_in(expressions, control)
    return (
        _rebuilt(expressions, lambda node, _: norm if node.element_hash() in found else None) if found else expressions
    )


def rounded(expressions: Expression) -> tuple[Expression, Expression, Expression]:
    """A column with each corner of sqrt, abs, min and max rounded over a width, as at the tip of a glide slope's cone.

    It comes with the symbols of those widths, and for each the expression that is zero at its corner.
    """
    widths, distances = list[Expression](), list[Expression]()

    def root(square: Expression, old_square: Expression) -> Expression:
        widths.append(casadi.SX.sym("width"))
        distances.append(casadi.sqrt(old_square))
        return casadi.sqrt(square + widths[-1] ** 2)

    def rule(node: Expression, new: list[Expression]) -> Expression | None:
        operation, old = node.op(), operands_of(node)
        is_power = operation in (casadi.OP_CONSTPOW, casadi.OP_POW)
        if operation == casadi.OP_SQRT or (is_power and old[1].is_constant() and float(old[1]) == 0.5):
            return root(new[0], old[0])
        if operation == casadi.OP_FABS:
            return root(new[0] ** 2, old[0] ** 2)
        if operation in (casadi.OP_FMIN, casadi.OP_FMAX):
            apart = root((new[0] - new[1]) ** 2, (old[0] - old[1]) ** 2)
            return (new[0] + new[1] + (apart if operation == casadi.OP_FMAX else -apart)) / 2
        return None

    smooth = _rebuilt(expressions, rule)
    return smooth, casadi.vertcat(casadi.SX(0, 1), *widths), casadi.vertcat(casadi.SX(0, 1), *distances)


def _entries(column: Expression) -> list[Expression]:
    return [column[index] for index in range(column.numel())]


def _rebuilt(expressions: Expression, rule: Rule) -> Expression:
    entries, built = _entries(casadi.densify(expressions)), dict[int, Expression]()
    for node in nodes_of(*entries):
        operands = [built[each.element_hash()] for each in operands_of(node)]
        new = rule(node, operands) if operands else node
        if new is None:
            new = (casadi.SX.unary if len(operands) == 1 else casadi.SX.binary)(node.op(), *operands)
        built[node.element_hash()] = new
    return casadi.vertcat(casadi.SX(0, 1), *(built[each.element_hash()] for each in entries))
