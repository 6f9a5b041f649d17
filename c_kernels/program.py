"""A function as a flat list of instructions: the form in which a model reaches C."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

LIBM_UNARY = (
    *("exp", "expm1", "log", "log1p", "erf"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
LIBM_BINARY = ("pow", "atan2")
UNARY = ("neg", "sqrt", "abs", "sign", "power", *LIBM_UNARY)
BINARY = ("add", "sub", "mul", "div", "min", "max", "lt", "le", "when", *LIBM_BINARY)


class Instruction(NamedTuple):
    """One value, computed from the earlier ones at the positions `left` and `right`.

    `const` is `number`, and `input` is element `right` of argument `left`. `power` raises `left` to the constant
    `number`. `lt` and `le` give 1 or 0, and `when` gives `right` unless `left` is zero.
    """

    op: str
    left: int = 0
    right: int = 0
    number: float = 0.0

    @property
    def operands(self) -> tuple[int, ...]:
        """The positions of the values that it reads."""
        if self.op in ("const", "input"):
            return ()
        return (self.left, self.right) if self.op in BINARY else (self.left,)


@dataclass(frozen=True)
class Program:
    """A function from arrays to arrays. Matrices are dense and row-major."""

    inputs: tuple[int, ...]  # the size of each argument
    instructions: tuple[Instruction, ...]
    outputs: tuple[tuple[int, ...], ...]  # for each result, the instruction that gives each element

    def __post_init__(self) -> None:
        # Programs are also read from table files, and then become C: nothing but known names and numbers may pass.
        indices = [index for result in self.outputs for index in result]
        if not (
            all(type(size) is int for size in self.inputs)
            and all(self._is_sound(position, step) for position, step in enumerate(self.instructions))
            and all(type(index) is int and 0 <= index < len(self.instructions) for index in indices)
        ):
            raise ValueError("the instruction list is malformed")

    def _is_sound(self, position: int, step: Instruction) -> bool:
        if type(step.left) is not int or type(step.right) is not int or not math.isfinite(step.number):
            return False
        if step.op == "input":
            return 0 <= step.left < len(self.inputs) and 0 <= step.right < self.inputs[step.left]
        known = step.op in UNARY or step.op in BINARY
        return step.op == "const" or (known and 0 <= step.left < position and 0 <= step.right < position)

    def reads(self, argument: int) -> bool:
        """Whether the results depend on that argument."""
        return any(step.op == "input" and step.left == argument for step in self.instructions)

    def to_plain(self) -> list[Any]:
        """Lists of strings and numbers, for JSON."""
        return [list(self.inputs), [list(step) for step in self.instructions], [list(each) for each in self.outputs]]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> Self:
        """The inverse of `to_plain`."""
        inputs, instructions, outputs = plain
        steps = tuple(Instruction(op, left, right, float(number)) for op, left, right, number in instructions)
        return cls(tuple(inputs), steps, tuple(tuple(result) for result in outputs))
