"""Expressions along a flight: their rates of change, and functions of them."""

from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.piecewise import derivative, side_by_side
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of

# A rotating velocity takes two derivatives of a body's position, and finding the time of its extreme takes two more.
_DERIVATIVES = 4


@dataclass(frozen=True, eq=False)
class Observer:
    """A function of t, x, u, p and then w: those derivatives of the model's varying parameters that it needs."""

    model: Model
    function: Function
    changes: Series | None  # w

    def __call__(self, times: Vector, states: Matrix, controls: Matrix | float = 0.0) -> list[Matrix]:
        """Each result, with a row for each time."""
        changes = np.zeros((len(times), 0)) if self.changes is None else self.changes(times)
        return evaluate(self.function, len(times), times, states, controls, self.model.parameters_at(times), changes)

    def result(self, index: int) -> Function:
        """The function of one result alone."""
        arguments = self.function.sx_in()
        return function_of(arguments, [self.function.call(arguments)[index]])


class FlightSymbols:
    """A model's symbols, with the derivatives in time of its parameters that vary."""

    def __init__(self, model: Model) -> None:
        self.model, self.own = model, model.symbols()
        self.varying = self.own.parameters[len(model.constants) :, 0]
        self.changes = casadi.SX.sym("w", _DERIVATIVES * self.varying.numel())

    @property
    def arguments(self) -> list[Expression]:
        """t, x, u, p and every derivative."""
        return [*self.own, self.changes]

    def rate(self, expression: Expression) -> Expression:
        """The rate of change of a column of expressions along a flight, while the control stays the same."""
        lower = casadi.vertcat(self.varying, self.changes)[: self.changes.numel(), 0]
        variables = casadi.vertcat(self.own.time, self.own.state, lower)
        rates = casadi.vertcat(1, self.model.rates(*self.own), self.changes)
        return casadi.jacobian(casadi.SX(expression), variables) @ rates

    def by_state(self, expression: Expression) -> Expression:
        """Its Jacobian by the state."""
        return casadi.jacobian(expression, self.own.state)

    def observer(self, *results: Expression) -> Observer:
        """The function that gives these."""
        whole = casadi.vertcat(*map(casadi.vec, results))
        used = [index for index in range(self.changes.numel()) if casadi.depends_on(whole, self.changes[index])]
        function = function_of([*self.own, self.changes[used, 0]], results)
        if not used:
            return Observer(self.model, function, None)
        assert self.model.varying is not None
        derivatives = [derivative(self.model.varying)]
        while len(derivatives) < _DERIVATIVES:
            derivatives.append(derivative(derivatives[-1]))
        every = side_by_side(derivatives)
        return Observer(self.model, function, Series(every.starts, every.ends, every.coefficients[:, :, used]))
