"""The flow of a differential equation, over polynomials."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import Expression, Function, function_of, program_of
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.kernel import call, kernel, pointer
from midcourse.ground.numerics.taylor.machine import Machine
from midcourse.ground.numerics.taylor.polynomials import Operand, Polynomials, lift, stack

TOLERANCE = 1e-13
MOST_STEPS = 5_000  # between two knots of a series
_STAGES = 8


class Field:
    """A function of (t, y, p) over polynomials, in which t may be a polynomial too.

    p holds the parameters that the caller gives, and then the values of each of `series` at the time.
    A flow stops where the function changes branch, unless the caller knows it to be `smooth` all the same.
    `breaks` gives the times within a span that no step may pass.
    """

    def __init__(
        self,
        function: Function,
        series: Sequence[Series | None] = (),
        *,
        smooth: bool = False,
        breaks: Callable[[float, float], Vector] | None = None,
    ) -> None:
        self.smooth, self._breaks = smooth, breaks
        self.series = [each for each in series if each is not None]
        given = function.nnz_in(2) - sum(each.width for each in self.series)
        clock, state, parameters = casadi.SX.sym("s"), casadi.SX.sym("y", function.nnz_in(1)), casadi.SX.sym("p", given)
        shift, stretch = casadi.SX.sym("shift"), casadi.SX.sym("stretch")
        time = shift + stretch * clock
        pieces = [casadi.SX.sym("piece", 2 + each.coefficients[0].size) for each in self.series]
        varying = [_chebyshev(piece, each.width, time) for piece, each in zip(pieces, self.series, strict=True)]
        result = stretch * function(time, state, casadi.vertcat(parameters, *varying))
        self._machine = Machine(program_of(function_of([clock, state, shift, stretch, parameters, *pieces], [result])))

    def at(self, time: Operand, state: Polynomials, parameters: Operand = (), stretch: Operand = 1.0) -> Polynomials:
        """The function's value, times `stretch`."""
        algebra = state.algebra
        pieces = self._pieces(lift(algebra, time).value[0])
        inputs = stack(algebra, 0.0, state, time, stretch, parameters, *pieces)
        return Polynomials(algebra, self._machine.run(algebra, inputs.coefficients[None])[0])

    def flow(
        self, state: Polynomials, start: Operand, end: Operand, parameters: Operand = (), tolerance: float = TOLERANCE
    ) -> Polynomials:
        """The state at `end`, which may be before `start`, with the function as its rates.

        In each step, each degree of each state errs by less than `tolerance` times its largest coefficient.
        """
        algebra, ffi = state.algebra, kernel().ffi
        start, end = lift(algebra, start), lift(algebra, end)
        first, last = start.value[0], end.value[0]
        if first == last:
            if (end - start).coefficients.any():
                raise ValueError("A span whose length varies must not be empty.")
            return state
        stretch = (end - start - (last - first)) / (last - first) + 1.0  # the clock runs from `first` to `last`
        fixed = stack(algebra, start - stretch * first, stretch, parameters)
        moved, tangent = state.coefficients.copy(), Algebra(len(state), 1)
        flow: Any = ffi.new("taylor_flow *", {"algebra": algebra.handle, "tangent": tangent.handle})
        flow.rates, flow.state, flow.tolerance = self._machine.handle, pointer(moved), tolerance
        flow.nodes, flow.integration, flow.closing = map(pointer, _gauss())
        flow.time, flow.step, flow.smooth = first, np.inf, self.smooth
        for before, after in pairwise(self._knots(first, last)):
            constants = stack(algebra, fixed, *self._pieces((before + after) / 2)).coefficients
            if (len(state), 1 + len(state) + len(constants)) != (self._machine.outputs, self._machine.inputs):
                raise ValueError("The state and the parameters do not fit the rates.")
            flow.parameters, flow.end, flow.steps_left = pointer(constants), after, MOST_STEPS
            call(kernel().lib.taylor_integrate, flow)
            if failure := _FAILURES.get(str(ffi.string(ffi.cast("taylor_outcome", flow.outcome)))):
                raise SolverError(f"The flow cannot be expanded past time {flow.time:.6g}, in model units: {failure}")
        return Polynomials(algebra, moved)

    def _knots(self, first: float, last: float) -> list[float]:
        breaks = np.zeros(0) if self._breaks is None else self._breaks(first, last)
        knots = np.unique(np.concatenate([breaks, *(each.knots[1:-1] for each in self.series)]))
        inner = knots[(knots > min(first, last)) & (knots < max(first, last))]
        return [first, *inner[:: 1 if last > first else -1], last]

    def _pieces(self, time: float) -> list[Vector]:
        found = [(each, max(int(np.searchsorted(each.starts, time, side="right")) - 1, 0)) for each in self.series]
        return [np.append([each.starts[at], each.ends[at]], each.coefficients[at]) for each, at in found]


_FAILURES = {
    "TAYLOR_SINGULAR": "the rates or their derivatives are singular there.",
    "TAYLOR_TOO_MANY_STEPS": f"it needs over {MOST_STEPS} steps.",
    "TAYLOR_SWITCHED": "the rates have a corner there (abs, sign, min, max or a control limit), so no series exists.",
}


def _chebyshev(piece: Expression, width: int, time: Expression) -> Expression:
    """One piece of a series, given as its start, its end and its coefficients."""
    place = (2 * time - piece[0] - piece[1]) / (piece[1] - piece[0])
    basis, rows = [1.0, place], casadi.vertsplit(piece[2:], width)
    while len(basis) < len(rows):
        basis.append(2 * place * basis[-1] - basis[-2])
    return sum(row * each for row, each in zip(rows, basis, strict=False))


@cache
def _gauss() -> tuple[Vector, Matrix, Vector]:
    """The nodes c, the matrix A by columns, and b/A of Gauss collocation."""
    rule = gauss_rule(_STAGES)
    return rule.places, np.ascontiguousarray(rule.matrix.T), np.linalg.solve(rule.matrix.T, rule.weights)
