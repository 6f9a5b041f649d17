"""Where an expression is not smooth. CasADi differentiates `sign` to zero, so its own tests of degree miss these."""

from collections.abc import Iterable
from dataclasses import dataclass

import casadi

from midcourse.ground.numerics.symbolic import Expression, nodes_of

_NAMES = {
    casadi.OP_FABS: "abs",
    casadi.OP_SIGN: "sign",
    casadi.OP_FMIN: "min",
    casadi.OP_FMAX: "max",
    casadi.OP_LT: "min or max",
    casadi.OP_LE: "min or max",
    casadi.OP_ATAN2: "atan2",
    casadi.OP_IF_ELSE_ZERO: "sqrt or a fractional power",
}
_COMPARISONS = (casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_LT, casadi.OP_LE)


@dataclass(frozen=True)
class Corner:
    """An operation that changes branch where `switch` is zero. Its value may jump there."""

    operation: int
    switch: Expression

    @property
    def name(self) -> str:
        """The function that the user wrote."""
        return _NAMES[self.operation]

    @property
    def is_guard(self) -> bool:
        """Whether it is the guard of a root, whose `switch` can touch zero but not pass through it."""
        return bool(self.operation == casadi.OP_IF_ELSE_ZERO)


def corners_of(expression: Expression, variables: Expression) -> list[Corner]:
    """The corners of a column of expressions whose places depend on `variables`."""
    found = []
    for node in nodes_of(*casadi.SX(expression).nonzeros()):
        operation = node.op()
        if operation not in _NAMES or (operation == casadi.OP_IF_ELSE_ZERO and _is_truth(node.dep(0))):
            continue
        switch = node.dep(0) - node.dep(1) if operation in _COMPARISONS else node.dep(0)
        if casadi.depends_on(switch, variables):
            found.append(Corner(operation, switch))
    return found


def names_of(corners: Iterable[Corner]) -> str:
    """The functions, for a message."""
    return " and ".join(sorted({corner.name for corner in corners}))


def is_linear(expression: Expression, variables: Expression) -> bool:
    """Whether it is a polynomial of degree one, at most, in the variables."""
    return bool(casadi.is_linear(expression, variables)) and not corners_of(expression, variables)


def is_quadratic(expression: Expression, variables: Expression) -> bool:
    """Whether a scalar is a polynomial of degree two, at most, in the variables."""
    return bool(casadi.is_quadratic(expression, variables)) and not corners_of(expression, variables)


def _is_truth(condition: Expression) -> bool:
    return condition.op() in (casadi.OP_LT, casadi.OP_LE, casadi.OP_NOT)
