"""Columns of truncated Taylor polynomials, and all that can be done with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from midcourse.c_kernels.program import Instruction, Program
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.matrices import inverted
from midcourse.ground.numerics.symbolic import Function, program_of
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.kernel import call, kernel
from midcourse.ground.numerics.taylor.machine import Machine

Operand: TypeAlias = "Polynomials | ArrayLike"


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A column of polynomials. Arithmetic works row by row, with numbers too, and `matrix @ polynomials` mixes rows."""

    algebra: Algebra
    coefficients: Matrix  # polynomial, term; `algebra.exponents` names the terms

    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to this class

    def __post_init__(self) -> None:
        if self.coefficients.ndim != 2 or self.coefficients.shape[1] != self.algebra.terms:
            raise ValueError(f"The coefficients must be rows of {self.algebra.terms} terms.")
        object.__setattr__(self, "coefficients", np.ascontiguousarray(self.coefficients, dtype=float))

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, rows: int | slice | Sequence[int] | NDArray[Any]) -> "Polynomials":
        return Polynomials(self.algebra, self.coefficients[np.atleast_1d(np.arange(len(self))[rows])])

    @property
    def value(self) -> Vector:
        """The constant parts."""
        return self.coefficients[:, 0]

    def tensor(self, degree: int) -> NDArray[np.float64]:
        """The symmetric T, indexed by polynomial and `degree` variables, whose T·δ…δ is the part of that degree.

        It is the derivatives over the factorial of the degree, so `tensor(1)` is the Jacobian.
        """
        terms = np.zeros((), dtype=np.int32)
        for _ in range(degree):
            terms = self.algebra.raised[terms]
        return np.asarray(self.coefficients[:, terms] / self.algebra.arrangements[terms])

    def to_order(self, order: int) -> "Polynomials":
        """The same in the algebra of another order: cut short, or filled with zeros."""
        algebra = Algebra(self.algebra.variables, order)
        kept = self.coefficients[:, : algebra.terms]
        return Polynomials(algebra, np.pad(kept, ((0, 0), (0, algebra.terms - kept.shape[1]))))

    def __add__(self, other: Operand) -> "Polynomials":
        return Polynomials(self.algebra, self.coefficients + lift(self.algebra, other).coefficients)

    def __sub__(self, other: Operand) -> "Polynomials":
        return Polynomials(self.algebra, self.coefficients - lift(self.algebra, other).coefficients)

    def __rsub__(self, other: ArrayLike) -> "Polynomials":
        return -self + other

    def __neg__(self) -> "Polynomials":
        return Polynomials(self.algebra, -self.coefficients)

    def __mul__(self, other: Operand) -> "Polynomials":
        return self.operation("mul", other)

    def __truediv__(self, other: Operand) -> "Polynomials":
        return self.operation("div", other)

    def __rtruediv__(self, other: ArrayLike) -> "Polynomials":
        return lift(self.algebra, other) / self

    def __pow__(self, other: Operand) -> "Polynomials":
        return self.operation("pow", other)

    def __rmatmul__(self, matrix: Matrix) -> "Polynomials":
        return Polynomials(self.algebra, np.atleast_2d(matrix @ self.coefficients))

    __radd__, __rmul__ = __add__, __mul__

    def operation(self, op: str, other: Operand = 0.0) -> "Polynomials":
        """An operation of a `Program`, such as "sin" or "atan2", on each row."""
        operands = np.broadcast_arrays(self.coefficients, lift(self.algebra, other).coefficients)
        return Polynomials(self.algebra, _operation(op).run(self.algebra, np.stack(operands, axis=1))[:, 0])

    def derivative(self, variables: int | Sequence[int]) -> "Polynomials":
        """The derivatives by one variable or several, each polynomial's in turn. Their highest degree is zero."""
        by, raised = np.atleast_1d(variables), self.algebra.raised
        slopes = np.zeros((len(self), len(by), self.algebra.terms))
        slopes[:, :, : len(raised)] = self.coefficients[:, raised.T[by]] * (
            self.algebra.exponents[: len(raised), by].T + 1
        )
        return Polynomials(self.algebra, slopes.reshape(-1, self.algebra.terms))

    def __call__(self, points: ArrayLike) -> Matrix:
        """The values at a point, or a row for each of many."""
        points = np.ascontiguousarray(points, dtype=float)
        if points.shape[-1] != self.algebra.variables:
            raise ValueError(f"A point needs {self.algebra.variables} values, not {points.shape[-1]}.")
        values, count = np.empty((*points.shape[:-1], len(self))), points.size // self.algebra.variables
        call(kernel().lib.taylor_evaluate, self.algebra.handle, len(self), self.coefficients, count, points, values)
        return values

    def compose(self, inner: "Polynomials") -> "Polynomials":
        """These polynomials with those of `inner` in place of their variables, in the algebra of `inner`."""
        if len(inner) != self.algebra.variables:
            raise ValueError(f"Composition needs {self.algebra.variables} polynomials, not {len(inner)}.")
        results = np.empty((len(self), inner.algebra.terms))
        outer = self.algebra.handle, len(self), self.coefficients
        call(kernel().lib.taylor_compose, *outer, inner.algebra.handle, inner.coefficients, results)
        return Polynomials(inner.algebra, results)

    def inverse(self) -> "Polynomials":
        """The map from a change in the values back to the variables: the inverse of `self - self.value`."""
        if len(self) != self.algebra.variables or self.algebra.order < 1:
            raise ValueError("Only a map of order 1 or more, with a polynomial for each variable, has an inverse.")
        change, back = self - self.value, inverted(self.tensor(1), "The map has no inverse")
        found = back @ identity(Algebra(len(self), 1))
        for order in range(2, self.algebra.order + 1):  # each pass settles one more degree
            found = found.to_order(order)
            found -= back @ (change.compose(found) - identity(found.algebra))
        return found


def lift(algebra: Algebra, values: Operand) -> Polynomials:
    """Numbers as constant polynomials. Polynomials of that algebra are left as they are."""
    if isinstance(values, Polynomials):
        if values.algebra != algebra:
            raise ValueError(f"Polynomials of {values.algebra} cannot be mixed with those of {algebra}.")
        return values
    coefficients = np.zeros((np.size(values), algebra.terms))
    coefficients[:, 0] = np.ravel(values)
    return Polynomials(algebra, coefficients)


def identity(algebra: Algebra) -> Polynomials:
    """The variables themselves."""
    return Polynomials(algebra, np.eye(algebra.variables, algebra.terms, 1))


def stack(algebra: Algebra, *parts: Operand) -> Polynomials:
    """Polynomials and numbers, one below another."""
    return Polynomials(algebra, np.concatenate([lift(algebra, part).coefficients for part in parts]))


def apply(function: Function | Program, *arguments: Operand) -> list[Polynomials]:
    """Each result of a program, or of a function made by `function_of`. At least one argument is polynomials."""
    program = function if isinstance(function, Program) else program_of(function)
    algebra = next(each.algebra for each in arguments if isinstance(each, Polynomials))
    outputs = Machine(program).run(algebra, stack(algebra, *arguments).coefficients[None])[0]
    edges = [0, *accumulate(map(len, program.outputs))]
    return [Polynomials(algebra, outputs[start:end]) for start, end in pairwise(edges)]


def about(point: ArrayLike, order: int) -> Polynomials:
    """A point plus a variable for each of its components. A function applied to it is expanded about the point."""
    return identity(Algebra(np.size(point), order)) + point


@cache
def _operation(op: str) -> Machine:
    return Machine(
        Program((2,), (Instruction("input", 0, 0), Instruction("input", 0, 1), Instruction(op, 0, 1)), ((2,),))
    )
