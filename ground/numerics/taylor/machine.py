"""A program, set up to run over polynomials in C."""

from itertools import accumulate

import numpy as np

from midcourse.c_kernels.program import Program
from midcourse.flight.arrays import Stack
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.kernel import call, kernel

_BRANCHING = ("abs", "sign", "min", "max", "lt", "le")  # with none of these, a `when` only guards a root at zero


class Machine:
    """A program whose arguments, and whose results, are laid end to end. Many threads may use it at once."""

    def __init__(self, program: Program) -> None:
        ffi, lib = kernel().ffi, kernel().lib
        results = [position for result in program.outputs for position in result]
        firsts, slots = [0, *accumulate(program.inputs)], _slots(program, results)
        rows = []
        for step, slot in zip(program.instructions, slots, strict=True):
            reads = (firsts[step.left] + step.right,) if step.op == "input" else step.operands or (0,)
            left, right = reads[0], reads[-1]
            rows.append((getattr(lib, f"TAYLOR_{step.op.upper()}"), left, right, slot, step.number))
        self.inputs, self.outputs = firsts[-1], len(results)
        self._arrays = ffi.new("taylor_instruction[]", rows), ffi.new("int32_t[]", results)
        sizes = self.inputs, self.outputs, max(slots, default=0) + 1, len(rows)
        self.handle = ffi.new("taylor_program *", [*sizes, *self._arrays])

    def run(self, algebra: Algebra, inputs: Stack) -> Stack:
        """The outputs for many cases. Both are indexed by case, polynomial and term."""
        if inputs.shape[1:] != (self.inputs, algebra.terms):
            raise ValueError(f"The program takes {self.inputs} polynomials of {algebra.terms} terms.")
        outputs = np.empty((len(inputs), self.outputs, algebra.terms))
        inputs = np.ascontiguousarray(inputs, dtype=float)
        call(kernel().lib.taylor_run, algebra.handle, self.handle, len(inputs), inputs, outputs)
        return outputs


def has_branches(program: Program) -> bool:
    """Whether the program can have a corner or a jump."""
    return any(step.op in _BRANCHING for step in program.instructions)


def _slots(program: Program, results: list[int]) -> list[int]:
    """Where each value is kept. A slot is used again once its value is spent, while it is still in the cache."""
    steps = program.instructions
    last_use = {operand: position for position, step in enumerate(steps) for operand in step.operands}
    last_use |= dict.fromkeys(results, len(steps))
    slots: list[int] = []
    free = list(reversed(range(len(steps))))
    for position, step in enumerate(steps):
        slots.append(0 if step.op == "input" else free.pop())
        spent = {operand for operand in step.operands if last_use[operand] == position}
        free += [slots[operand] for operand in sorted(spent) if steps[operand].op != "input"]
    return slots
