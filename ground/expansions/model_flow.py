"""The Taylor series of a model's flow: its state transition matrix and tensors."""

import casadi

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.numerics.taylor.flow import TOLERANCE, Field
from midcourse.ground.numerics.taylor.polynomials import Polynomials, about


class ModelFlow:
    """A model's flow, coasting or under a control that depends on time alone. Set up once, it expands many spans."""

    def __init__(self, model: Model, control: Series | None = None) -> None:
        time, state, thrust, parameters = model.symbols()
        rates = model.rates(time, state, casadi.SX.zeros(thrust.shape) if control is None else thrust, parameters)
        inputs = parameters if control is None else casadi.vertcat(parameters, thrust)
        self.field = Field(function_of([time, state, inputs], [rates]), [model.varying, control], breaks=model.breaks)
        self.values = model.values

    def rates(self, state: Vector, time: float, order: int) -> Polynomials:
        """The rates, as polynomials in a change of `state`."""
        return self.field.at(time, about(state, order), self.values)

    def carry(self, state: Polynomials, start: float, end: float, tolerance: float = TOLERANCE) -> Polynomials:
        """The state at `end`, from any polynomials at `start`."""
        return self.field.flow(state, start, end, self.values, tolerance)

    def expand(self, state: Vector, start: float, end: float, order: int, tolerance: float = TOLERANCE) -> Polynomials:
        """The state at `end`, as polynomials in a change of `state` at `start`."""
        return self.carry(about(state, order), start, end, tolerance)
