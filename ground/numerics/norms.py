"""Finding the control's Euclidean norm in users' expressions, however it is written, so that a symbol can replace it.

That keeps a limit on the pointing, or a cost of the thrust, smooth and convex.
"""

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.symbolic import (
    Expression,
    entries_of,
    evaluate,
    function_of,
    nodes_of,
    operands_of,
    rebuilt,
)

_PROBES = 8
_EXACT, _NEAR = 1e-12, 1e-6  # relative


def norms_in(column: Expression, control: Expression, limit: Vector | None = None) -> dict[int, float]:
    """For the hash of each part that is a multiple of the norm, the factor.

    With a `limit`, it need only be nearly so for controls of that size. That lets through the small constant which is
    often put under the root.
    """
    of_controls = {each.element_hash(): True for each in casadi.vertsplit(control)}  # and of nothing else
    parts = []
    for node in nodes_of(*entries_of(column)):
        operands = [of_controls[each.element_hash()] for each in operands_of(node)]
        of_controls.setdefault(node.element_hash(), all(operands) if operands else node.is_constant())
        if operands and all(operands):
            parts.append(node)
    if not parts:
        return {}
    sizes, tolerance = (np.geomspace(1e-12, 1e12, _PROBES)[:, None], _EXACT) if limit is None else (limit, _NEAR)
    probes = np.random.default_rng(0).uniform(-1, 1, (_PROBES, control.numel())) * sizes
    probes = np.vstack([probes, -probes])
    (values,) = evaluate(function_of([control], [casadi.vertcat(*parts)]), len(probes), probes)
    with np.errstate(invalid="ignore"):
        ratios = values / np.linalg.norm(probes, axis=1, keepdims=True)
        is_multiple = np.ptp(ratios, axis=0) < tolerance * np.abs(ratios).min(axis=0)
    factors = np.where(np.abs(ratios[0] - 1) < tolerance, 1.0, ratios[0])
    return {parts[index].element_hash(): float(factors[index]) for index in np.flatnonzero(is_multiple)}


def with_norm(column: Expression, control: Expression, norm: Expression, limit: Vector | None = None) -> Expression:
    """The column with `norm` for each part that `norms_in` finds."""
    column = casadi.densify(column)
    if not (factors := norms_in(column, control, limit)):
        return column

    def rule(node: Expression, _: list[Expression]) -> Expression | None:
        return factors[node.element_hash()] * norm if node.element_hash() in factors else None

    return casadi.vertcat(*rebuilt(entries_of(column), rule))
