"""The model as the conic solver sees it: with the thrust's norm as a control, and the clock as two states."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.models.engine import EXHAUST_SPEED
from midcourse.ground.models.model import Model, Symbols, symbols_for
from midcourse.ground.models.uncertain import THRUST_SCALE
from midcourse.ground.numerics.norms import with_norm
from midcourse.ground.numerics.symbolic import Expression, Function, function_of


@dataclass(frozen=True, eq=False)
class Lifting:
    """The norm follows the model's controls. A delay, and the stretch at which that grows, follow its states."""

    plain: Model
    limit: Vector  # about how large each of its controls may be
    has_norm: bool
    has_clock: bool

    @cached_property
    def model(self) -> Model:
        """The lifted one. Its time is that of the knots' ticks."""
        plain, clock = self.plain, ("delay", "stretch") * self.has_clock
        states, controls = (*plain.layout.states, *clock), (*plain.layout.controls, *("norm",) * self.has_norm)
        layout = replace(plain.layout, states=states, controls=controls)
        symbols = symbols_for(layout, plain.rates.nnz_in(3))
        rates = self.lifted(plain.rates, symbols)
        if plain.layout.mass is not None:
            rates[plain.layout.mass] = -symbols.state[plain.layout.mass] * self.burning(symbols)
        if self.has_clock:
            rates = casadi.vertcat(self.pace(symbols) * rates, symbols.state[-1], 0)
        return Model(layout, function_of(symbols, [rates]), plain.constants, plain.varying)

    @property
    def limits(self) -> Vector:
        """`limit`, with the norm's."""
        return np.append(self.limit, [self.limit.max()] * self.has_norm)

    def own(self, symbols: Symbols) -> Symbols:
        """The plain model's arguments."""
        time = symbols.time + symbols.state[-2] if self.has_clock else symbols.time
        state, control = symbols.state[: len(self.plain.layout.states)], symbols.control[: len(self.limit)]
        return Symbols(time, state, control, symbols.parameters)

    def pace(self, symbols: Symbols) -> Expression:
        """The model's time that passes in a unit of the ticks'."""
        return 1 + symbols.state[-1] if self.has_clock else casadi.SX(1)

    def burning(self, symbols: Symbols) -> Expression:
        """The share of the mass that is burnt in a unit of the model's time."""
        own = self.own(symbols)
        felt = self.plain.with_uncertainty(symbols.control[-1], own, THRUST_SCALE)
        return felt / self.plain.felt_constants(own)[EXHAUST_SPEED]

    def lifted(self, function: Function, symbols: Symbols) -> Expression:
        """A function of the plain model's arguments, with the norm for the root of the controls' squares."""
        own, norm = self.plain.symbols(), casadi.SX.sym("norm")
        results = casadi.densify(function(*own))
        if self.has_norm:
            results = with_norm(results, own.control, norm, self.limit)
        return casadi.Function("f", [*own, norm], [results])(*self.own(symbols), symbols.control[-1])
