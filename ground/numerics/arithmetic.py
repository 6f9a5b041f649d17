"""An instruction list run on NumPy arrays, for work that needs the values in between and not only the results."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import erf

from midcourse.c_kernels.program import LIBM_BINARY, LIBM_UNARY, Instruction, Program
from midcourse.flight.arrays import Matrix

_JUMPS = ("sign", "lt", "le")
_ROUNDINGS = 8  # runs whose largest change stands for the rounding error
_OPERATIONS: dict[str, Callable[..., Matrix]] = {
    **{name: getattr(np, name) for name in (*LIBM_UNARY, *LIBM_BINARY, "sqrt", "abs", "sign") if name != "erf"},
    "erf": erf,
    "neg": np.negative,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda left, right: 1.0 * (left < right),
    "le": lambda left, right: 1.0 * (left <= right),
    "when": lambda left, right: np.where(left != 0, right, 0.0),
}


def apply(step: Instruction, *values: Matrix) -> Matrix:
    """The value of an instruction that has operands."""
    return values[0] ** step.number if step.op == "power" else _OPERATIONS[step.op](*values)


def rounding_error(program: Program, arguments: Sequence[Matrix]) -> Matrix:
    """About how much rounding changes the first result. It and each argument have a row for each point.

    A difference of large terms is far less exact than its size suggests. So the program is run several times, with
    every value in it moved by a few units in the last place.
    """
    random, count = np.random.default_rng(0), len(arguments[0])
    values: list[Matrix] = []  # for each instruction: the exact run, and then the moved ones
    with np.errstate(all="ignore"):
        for step in program.instructions:
            if step.op in ("const", "input"):
                value = np.full(count, step.number) if step.op == "const" else arguments[step.left][:, step.right]
            else:
                value = apply(step, *(values[position] for position in step.operands))
            if step.op in _JUMPS:  # a jump that rounding might set off is no measure of rounding
                value = value[0]
            moves = np.append(0, random.integers(-4, 5, _ROUNDINGS))[:, None]
            values.append(value * (1 + np.finfo(float).eps * moves))
        results = np.stack([values[position] for position in program.outputs[0]], axis=-1)
        changes = np.abs(results[1:] - results[0])
    return np.asarray(np.where(np.isfinite(changes), changes, 0.0).max(axis=0))
