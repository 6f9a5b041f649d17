"""From CasADi expressions to instruction lists and to fast calls on NumPy arrays."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import ArrayLike

from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.program import LIBM_BINARY, LIBM_UNARY, Instruction, Program
from midcourse.flight.arrays import Matrix, Vector

Expression: TypeAlias = Any  # casadi.SX
Function: TypeAlias = Any  # casadi.Function

_MOST_AT_ONCE = 256  # points; CasADi takes longer to set up a map than to run it once
_SAME = ("add", "sub", "mul", "div", "neg", "sqrt", "sign", "lt", "le", *LIBM_UNARY, *LIBM_BINARY)
_OPERATIONS = {
    **{getattr(casadi, f"OP_{name.upper()}"): name for name in _SAME},
    casadi.OP_CONSTPOW: "pow",
    casadi.OP_FABS: "abs",
    casadi.OP_FMIN: "min",
    casadi.OP_FMAX: "max",
    casadi.OP_IF_ELSE_ZERO: "when",
}


def function_of(arguments: Sequence[Expression], results: Sequence[Expression]) -> Function:
    """A CasADi function whose results are dense columns; a matrix is laid out row by row."""
    columns = [casadi.densify(casadi.vec(casadi.SX(result).T)) for result in results]
    return casadi.Function("f", list(arguments), columns, {"cse": True})


def program_of(function: Function) -> Program:
    """The instruction list of a function made by `function_of`."""
    builder = _Builder()
    held: dict[int, int] = {}  # CasADi's work slot to the instruction whose value it holds
    outputs = [[0] * function.nnz_out(index) for index in range(function.n_out())]
    for position in range(function.n_instructions()):
        code = function.instruction_id(position)
        reads, writes = function.instruction_input(position), function.instruction_output(position)
        if code == casadi.OP_OUTPUT:
            outputs[writes[0]][writes[1]] = held[reads[0]]
        elif code == casadi.OP_INPUT:
            held[writes[0]] = builder.add("input", *reads)
        elif code == casadi.OP_CONST:
            held[writes[0]] = builder.constant(function.instruction_constant(position))
        else:
            held[writes[0]] = builder.translate(code, *(held[slot] for slot in reads))
    inputs = tuple(function.nnz_in(index) for index in range(function.n_in()))
    return _pruned(inputs, list(builder.positions), outputs)


def evaluate(function: Function, count: int, *arguments: ArrayLike) -> list[Matrix]:
    """Each result at `count` points, a row for each. An argument has a row for each point, or one for all."""
    results = [np.empty((count, function.nnz_out(index))) for index in range(function.n_out())]
    if count == 0:
        return results
    rows = []
    for index, argument in enumerate(arguments):
        size, values = function.nnz_in(index), np.asarray(argument, dtype=float)
        shaped = values.reshape(count, size) if values.size == count * size else values
        rows.append(np.array(np.broadcast_to(shaped, (count, size)), order="C"))
    block = math.ceil(count / math.ceil(count / _MOST_AT_ONCE))
    buffer, call = function.map(block).buffer()
    for start in (*range(0, count - block, block), count - block):  # the last block may overlap the one before
        _attach(buffer, *([each[start : start + block] for each in arrays] for arrays in (rows, results)))
        call()
    return results


def caller(function: Function) -> Callable[..., Vector]:
    """The function's first result, at a few microseconds a call. One thread at a time may use it."""
    arguments = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
    result = np.zeros(function.nnz_out(0))
    buffer, call = function.buffer()
    _attach(buffer, arguments, [result])

    def first_result(*values: ArrayLike, _keep_alive: object = buffer) -> Vector:
        for argument, value in zip(arguments, values, strict=True):
            argument[:] = value
        call()
        return result.copy()

    return first_result


def operands_of(node: Expression) -> list[Expression]:
    """What the last operation of a scalar expression acts on."""
    return [node.dep(index) for index in range(node.n_dep())]


def nodes_of(*expressions: Expression, stop_at: int | None = None) -> Iterator[Expression]:
    """Each distinct part of scalar expressions once, after its operands. Those of `stop_at` are passed over."""
    seen, waiting = set[int](), [(each, False) for each in expressions]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            yield node
        elif node.element_hash() not in seen:
            seen.add(node.element_hash())
            waiting += [(node, True), *((each, False) for each in operands_of(node) if node.op() != stop_at)]


def entries_of(column: Expression) -> list[Expression]:
    """Its scalars."""
    return [column[index] for index in range(column.numel())]


def applied(operation: int, *operands: Expression) -> Expression:
    """The result of one of CasADi's operations on scalars."""
    return casadi.SX.unary(operation, *operands) if len(operands) == 1 else casadi.SX.binary(operation, *operands)


def rebuilt(
    expressions: Sequence[Expression], rule: Callable[[Expression, list[Expression]], Expression | None]
) -> list[Expression]:
    """Scalar expressions, built again. From a part and its new operands, `rule` gives its new form or None for none."""
    built: dict[int, Expression] = {}
    for node in nodes_of(*expressions):
        operands = [built[each.element_hash()] for each in operands_of(node)]
        new = rule(node, operands) if operands else node
        built[node.element_hash()] = applied(node.op(), *operands) if new is None else new
    return [built[each.element_hash()] for each in expressions]


def _attach(buffer: Any, arguments: Sequence[Matrix], results: Sequence[Matrix]) -> None:
    for attach, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
        for index, array in enumerate(arrays):
            if array.size:
                attach(index, memoryview(array.reshape(-1)))  # type: ignore[arg-type]


class _Builder:
    """Collects instructions, each distinct one once."""

    def __init__(self) -> None:
        self.positions: dict[Instruction, int] = {}
        self.constants: dict[int, float] = {}

    def add(self, op: str, left: int = 0, right: int = 0, number: float = 0.0) -> int:
        return self.positions.setdefault(Instruction(op, left, right, number), len(self.positions))

    def constant(self, number: float) -> int:
        if not np.isfinite(number):
            raise InputError(f"An expression, or its derivative, holds the constant {number}. Mend the model.")
        position = self.add("const", number=number)
        self.constants[position] = number
        return position

    def translate(self, code: int, left: int, right: int = 0) -> int:
        op = _OPERATIONS.get(code)
        if op == "pow" and right in self.constants:
            return self.add("power", left, number=self.constants[right])
        if op is not None:
            return self.add(op, left, right)
        match code:
            case casadi.OP_SQ:
                return self.add("mul", left, left)
            case casadi.OP_TWICE:
                return self.add("add", left, left)
            case casadi.OP_INV:
                return self.add("div", self.constant(1.0), left)
            case casadi.OP_HYPOT:
                return self.add("sqrt", self.add("add", self.add("mul", left, left), self.add("mul", right, right)))
            case casadi.OP_NOT:
                return self.add("le", self.add("abs", left), self.constant(0.0))
        name = next(name for name in dir(casadi) if name.startswith("OP_") and getattr(casadi, name) == code)
        raise InputError(f"The model uses {name[3:].lower()}, which flight code does not offer. Write it without.")


def _pruned(inputs: tuple[int, ...], steps: list[Instruction], outputs: list[list[int]]) -> Program:
    used = {position for result in outputs for position in result}
    for position in reversed(range(len(steps))):
        if position in used:
            used.update(steps[position].operands)
    moved = {old: new for new, old in enumerate(sorted(used))}
    kept = []
    for step in (steps[position] for position in moved):
        left, right, *_ = [*(moved[old] for old in step.operands), 0] if step.operands else (step.left, step.right)
        kept.append(Instruction(step.op, left, right, step.number))
    return Program(inputs, tuple(kept), tuple(tuple(moved[old] for old in result) for result in outputs))
