"""Expressions whose derivatives stay finite on a branch that is not in use.

The chain rule gives `sqrt(max(x, 0))` the slope ∞·0 wherever x is negative, and the NaN spreads to every Jacobian. A
guard leaves the value as it is, and stops the chain rule on both sides of the singular operation. It is part of the
expression, so derivatives of any order, Taylor polynomials and generated C all have it.
"""

from collections.abc import Callable, Iterator

import casadi

from midcourse.ground.numerics.symbolic import Expression, applied, nodes_of, operands_of, rebuilt

_CLAMPS = (casadi.OP_FMAX, casadi.OP_FMIN, casadi.OP_SIGN, casadi.OP_LT, casadi.OP_LE)
_ROOTS = (casadi.OP_SQRT, casadi.OP_CONSTPOW, casadi.OP_POW)
_ARCS = (casadi.OP_ASIN, casadi.OP_ACOS, casadi.OP_ACOSH)
_SINGULAR = (casadi.OP_DIV, casadi.OP_INV, casadi.OP_LOG, casadi.OP_ATAN2, *_ROOTS, *_ARCS)
_PRODUCTS = (casadi.OP_MUL, casadi.OP_SQ, casadi.OP_NEG, casadi.OP_TWICE)
_DEEPEST = 8  # of a search through sums and products
_LARGEST_COPY = 500  # operations; a shield copies its branch, so nested ones could grow without bound


def guarded(operation: int, *operands: Expression) -> Expression:
    """The result of one of CasADi's operations on scalars, with a guard if it needs one."""
    first, last = operands[0], operands[-1]
    match operation:
        case casadi.OP_SQRT:
            return _power(first, casadi.SX(0.5))
        case casadi.OP_POW | casadi.OP_CONSTPOW:
            return _power(first, last)
        case casadi.OP_HYPOT:
            return _power(first**2 + last**2, casadi.SX(0.5))
        case casadi.OP_DIV:
            return first / _with_factors(last, _unguarded)
        case casadi.OP_MUL:
            return _with_cusps_guarded(first, last) * _with_cusps_guarded(last, first)
        case casadi.OP_FMIN | casadi.OP_FMAX if _needs_shield(first) or _needs_shield(last):
            last_wins = last < first if operation == casadi.OP_FMIN else first < last
            return _shielded(last, last_wins) + _shielded(first, casadi.logic_not(last_wins))
        case _ if operation in _ARCS and _is_clamped(first):
            inside, end = 1 - first**2, casadi.SX.unary(operation, 2 * (first > 0) - 1)
            return _unless_zero(inside, casadi.SX.unary(operation, _unless_zero(inside, first))) + _at_zero(inside, end)
    return applied(operation, *operands)


def guarded_norm(vector: Expression) -> Expression:
    """The Euclidean norm, with no slope at zero."""
    square = casadi.sumsqr(vector)
    return _unless_zero(square, casadi.sqrt(_unless_zero(square, square)))


def with_guards(expressions: list[Expression]) -> list[Expression]:
    """Scalar expressions that were built with no guards, built again with them."""
    return rebuilt(expressions, lambda node, operands: guarded(node.op(), *operands))


def _power(base: Expression, exponent: Expression) -> Expression:
    known = float(exponent) if exponent.is_constant() else None
    if known is not None and known < 0:
        return _with_factors(base, _unguarded) ** exponent
    is_smooth = base.is_constant() or (known is not None and known.is_integer())
    # A cusp, such as that of sqrt(abs(x)), has no finite slope, and must not be given one.
    if is_smooth or not (_vanishing_order(base) * (known or 1.0) >= 1 or _is_clamped(base)):
        return base**exponent
    power = _unless_zero(base, _unless_zero(base, base) ** exponent)
    return power if known is not None else power + _at_zero(base, (exponent <= 0) / (exponent >= 0))  # 0, 1 or ∞


def _unless_zero(condition: Expression, value: Expression) -> Expression:
    """`value`, or zero where `condition` is. There CasADi drops the derivatives, be they NaN, in either direction."""
    return casadi.SX.binary(casadi.OP_IF_ELSE_ZERO, condition, value)


def _at_zero(condition: Expression, value: Expression) -> Expression:
    return _unless_zero(casadi.logic_not(condition), value)


def _is_clamped(expression: Expression) -> bool:
    """Whether it may keep one value over a whole region."""
    return any(node.op() in _CLAMPS for node in nodes_of(expression))


def _vanishing_order(expression: Expression, depth: int = 0) -> int:
    """2 for a sum of squares, 1 for one with sizes in it, and 0 for anything that may pass through zero."""
    operation = expression.op()
    if operation in (casadi.OP_SQ, casadi.OP_FABS):
        return 2 if operation == casadi.OP_SQ else 1
    if depth == _DEEPEST or operation not in (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_DIV, casadi.OP_TWICE):
        return 0
    orders = [_vanishing_order(each, depth + 1) for each in operands_of(expression)]
    return min(orders) if operation == casadi.OP_ADD else orders[0] if operation == casadi.OP_DIV else sum(orders)


def _needs_shield(branch: Expression) -> bool:
    singular = any(node.op() in _SINGULAR for node in nodes_of(branch, stop_at=casadi.OP_IF_ELSE_ZERO))
    return singular and casadi.n_nodes(branch) <= _LARGEST_COPY


def _shielded(branch: Expression, in_use: Expression) -> Expression:
    """A branch where it is in use, and elsewhere zero with no derivatives, as `min(1, 1 / x)` needs at zero."""
    if _needs_shield(branch):
        symbols = casadi.symvar(branch)
        (branch,) = casadi.substitute([branch], symbols, [_unless_zero(in_use, each) for each in symbols])
    return _unless_zero(in_use, branch)


def _unguarded(factor: Expression) -> Expression:
    """A divisor's factor without its guard. The model is singular where it vanishes, so a guard only costs time."""
    while factor.op() == casadi.OP_IF_ELSE_ZERO and factor.dep(0).op() not in (casadi.OP_LT, casadi.OP_NOT):
        factor = factor.dep(1)
    return factor


def _with_cusps_guarded(product: Expression, other: Expression) -> Expression:
    """A product that `other` multiplies. The cusp of sqrt(abs(v)) is gone once v multiplies it."""

    def guard(factor: Expression) -> Expression:
        if factor.op() not in _ROOTS or (size := factor.dep(0)).op() != casadi.OP_FABS:
            return factor
        is_root = factor.op() == casadi.OP_SQRT or (factor.dep(1).is_constant() and float(factor.dep(1)) > 0)
        if not is_root or not any(casadi.is_equal(each, size.dep(0), _DEEPEST) for each in _factors(other)):
            return factor
        return _unless_zero(size, applied(factor.op(), _unless_zero(size, size), *operands_of(factor)[1:]))

    return _with_factors(product, guard)


def _factors(product: Expression, depth: int = 0) -> Iterator[Expression]:
    if product.op() not in _PRODUCTS or depth == _DEEPEST:
        yield product
    else:
        for each in operands_of(product):
            yield from _factors(each, depth + 1)


def _with_factors(product: Expression, changed: Callable[[Expression], Expression], depth: int = 0) -> Expression:
    """A product with each factor changed. A power's base counts as a product too."""
    result = changed(product)
    if depth == _DEEPEST or result.op() not in (*_PRODUCTS, casadi.OP_CONSTPOW, casadi.OP_SQRT):
        return result
    old = operands_of(result)
    new = [_with_factors(each, changed, depth + 1) for each in old]
    return result if all(map(casadi.is_equal, old, new)) else applied(result.op(), *new)
