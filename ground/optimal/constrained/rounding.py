"""Users' expressions without the corners on which Newton's method would stall."""

import casadi

from midcourse.ground.numerics.symbolic import Expression, entries_of, operands_of, rebuilt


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

    smooth = casadi.vertcat(casadi.SX(0, 1), *rebuilt(entries_of(casadi.densify(expressions)), rule))
    return smooth, casadi.vertcat(casadi.SX(0, 1), *widths), casadi.vertcat(casadi.SX(0, 1), *distances)
