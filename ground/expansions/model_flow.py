"""The Taylor series of a model's flow: its state transition matrix and tensors."""

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.models.impulses import Impulses
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.numerics.taylor.flow import TOLERANCE, Field
from midcourse.ground.numerics.taylor.polynomials import Polynomials, about, apply


class ModelFlow:
    """A model's flow, coasting or under a control that depends on time alone. Set up once, it expands many spans."""

    def __init__(self, model: Model, control: Series | None = None, impulses: Impulses | None = None) -> None:
        time, state, thrust, parameters = model.symbols()
        rates = model.rates(time, state, casadi.SX.zeros(thrust.shape) if control is None else thrust, parameters)
        inputs = parameters if control is None else casadi.vertcat(parameters, thrust)
        self.field = Field(function_of([time, state, inputs], [rates]), [model.varying, control], breaks=model.breaks)
        self.values, self._model, self._impulses = model.values, model, impulses

    def rates(self, state: Vector, time: float, order: int) -> Polynomials:
        """The rates, as polynomials in a change of `state`."""
        return self.field.at(time, about(state, order), self.values)

    def carry(self, state: Polynomials, start: float, end: float, tolerance: float = TOLERANCE) -> Polynomials:
        """The state at `end`, from any polynomials at `start`. Both are after any impulse at their time."""
        for time in self._impulses.between(np.nextafter(start, np.inf), end) if self._impulses else ():
            state, start = self.kicked(self.field.flow(state, start, time, self.values, tolerance), time), time
        return self.field.flow(state, start, end, self.values, tolerance)

    def kicked(self, state: Polynomials, time: float) -> Polynomials:
        """The state after the impulse at `time`, if there is one."""
        if self._impulses is None or time not in self._impulses.times:
            return state
        return apply(
            self._model.kick, time, state, self._impulses.at(np.array([time])), self._model.parameters_at(time)
        )[0]

    def expand(self, state: Vector, start: float, end: float, order: int, tolerance: float = TOLERANCE) -> Polynomials:
        """The state at `end`, as polynomials in a change of `state` at `start`."""
        return self.carry(about(state, order), start, end, tolerance)
