"""A model: its rates, written once, and all that is derived from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import casadi
import numpy as np
from numpy.typing import ArrayLike

from midcourse.c_kernels.program import Program
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import Keyword
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, Section
from midcourse.ground.inputs.units import RATIO, Dimension
from midcourse.ground.models.engine import EXHAUST_SPEED, Engine, mass_after_impulse
from midcourse.ground.models.propagation import MOST_SAMPLES, Motion
from midcourse.ground.models.uncertain import ACCELERATION, PARAMETER, THRUST_SCALE, UncertainState, disturbed
from midcourse.ground.numerics.integrate import TOLERANCE, Until
from midcourse.ground.numerics.short_forces import TimeDependence, can_hide_in_state
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of, program_of
from midcourse.ground.trajectories.epochs import Epoch
from midcourse.ground.trajectories.frames import Frame


class Symbols(NamedTuple):
    """The arguments of a model's rates."""

    time: Expression
    state: Expression
    control: Expression
    parameters: Expression


class Parameter(NamedTuple):
    """A constant of the model, in model units."""

    value: float
    dimension: Dimension = RATIO


def symbols_for(layout: Layout, parameters: int) -> Symbols:
    """Fresh symbols for a model with that many parameters."""
    sizes = {"t": 1, "x": len(layout.states), "u": len(layout.controls), "p": parameters}
    return Symbols(*(casadi.SX.sym(name, size) for name, size in sizes.items()))


@dataclass(frozen=True, eq=False)
class Model:
    """Dynamics as `rates(t, x, u, p)`, where p holds the constants and then the parameters that vary in time."""

    layout: Layout
    rates: Function
    constants: Mapping[str, Parameter] = field(default_factory=dict)
    varying: Series | None = None
    definitions: Mapping[str, Function] = field(default_factory=dict)  # named expressions, with the same arguments
    frame: Frame | None = None  # where the states have a real centre, axes and date
    resolution: float | None = None  # how often a path is checked against the rates; None where there is no need
    uncertain: tuple[UncertainState, ...] = ()  # the last states, in a model that has been enlarged
    engine: Engine | None = None

    @property
    def values(self) -> Vector:
        """The constants, in order."""
        return np.array([parameter.value for parameter in self.constants.values()], dtype=float)

    def starting(self, state: Vector) -> Vector:
        """A first state that a scenario gives, with the first mass after it if there is an engine."""
        return state if self.engine is None else np.append(state, self.engine.mass)

    def symbols(self) -> Symbols:
        """Fresh symbols for the arguments of `rates`."""
        return symbols_for(self.layout, self.rates.nnz_in(3))

    def names(self, symbols: Symbols) -> dict[str, Expression]:
        """All that an expression in the scenario may refer to."""
        return {
            "t": symbols.time,
            **{name: symbols.state[index] for index, name in enumerate(self.layout.states[: self.layout.plain_size])},
            **{name: symbols.control[index] for index, name in enumerate(self.layout.controls)},
            **self.felt_constants(symbols),
            **{name: definition(*symbols) for name, definition in self.definitions.items()},
        }

    def definitions_over(self, symbols: Symbols, arguments: Sequence[Expression]) -> dict[str, Function]:
        """The definitions as functions of another model's symbols, of which this one's arguments are expressions."""
        return {
            name: casadi.Function("f", list(symbols), [each(*arguments)]) for name, each in self.definitions.items()
        }

    @property
    def own_constants(self) -> list[str]:
        """The names of the constants, without the rates of decay that enlarging puts after them."""
        return list(self.constants)[: len(self.constants) - sum(each.wanders for each in self.uncertain)]

    def uncertain_symbols(self, symbols: Symbols) -> list[tuple[UncertainState, Expression]]:
        """Each uncertain state, with its symbol."""
        return [(each, symbols.state[self.layout.plain_size + index]) for index, each in enumerate(self.uncertain)]

    def with_uncertainty(
        self, nominal: Expression, symbols: Symbols, kind: str, owner: str = "", component: int = 0
    ) -> Expression:
        """A value under the uncertain states that act on it."""
        every = self.uncertain_symbols(symbols)
        wanted = kind, owner, component
        return disturbed(
            nominal, [pair for pair in every if (pair[0].kind, pair[0].owner, pair[0].component) == wanted]
        )

    def felt_constants(self, symbols: Symbols) -> dict[str, Expression]:
        """The model's own constants by name, as the uncertain states make them."""
        return {
            name: self.with_uncertainty(symbols.parameters[index], symbols, PARAMETER, name)
            for index, name in enumerate(self.own_constants)
        }

    def felt(self, symbols: Symbols) -> Symbols:
        """What the model that was enlarged into this one gets as its arguments."""
        scale = self.with_uncertainty(1, symbols, THRUST_SCALE)
        controls = (
            self.with_uncertainty(scale * commanded, symbols, ACCELERATION, component=index)
            for index, commanded in enumerate(casadi.vertsplit(symbols.control))
        )
        return Symbols(
            symbols.time,
            symbols.state[: self.layout.plain_size],
            casadi.vertcat(casadi.SX(0, 1), *controls),
            casadi.vertcat(*self.felt_constants(symbols).values(), symbols.parameters[len(self.constants) :, 0]),
        )

    def parameters_at(self, time: ArrayLike) -> Matrix:
        """The whole of p at a time, or a row for each of many."""
        constants = np.broadcast_to(self.values, (*np.shape(time), len(self.constants)))
        return constants if self.varying is None else np.concatenate([constants, self.varying(time)], axis=-1)

    def shifted(self, offsets: Mapping[str, float]) -> Self:
        """The same model with these amounts added to its constants."""
        moved = {name: old._replace(value=old.value + offsets.get(name, 0.0)) for name, old in self.constants.items()}
        engine = self.engine and replace(self.engine, exhaust_speed=moved[EXHAUST_SPEED].value)
        return replace(self, constants=moved, engine=engine)

    @cached_property
    def linearised(self) -> Function:
        """The rates with their Jacobians by the state and by the control: f, A and B."""
        symbols = self.symbols()
        rates = self.rates(*symbols)
        jacobians = [casadi.jacobian(rates, argument) for argument in (symbols.state, symbols.control)]
        return function_of(symbols, [rates, *jacobians])

    def jacobians(self, times: Vector, states: Matrix, controls: Matrix) -> tuple[Stack, Stack]:
        """A and B at each of many points."""
        count, size = len(times), len(self.layout.states)
        _, by_state, by_control = evaluate(self.linearised, count, times, states, controls, self.parameters_at(times))
        return by_state.reshape(count, size, size), by_control.reshape(count, size, len(self.layout.controls))

    @cached_property
    def kick(self) -> Function:
        """From t, x, an impulse and p: the state after it, x + B·impulse, and that state's Jacobian by x.

        A mass falls by the rocket equation.
        """
        time, state, impulse, parameters = symbols = self.symbols()
        by_control = casadi.jacobian(self.rates(*symbols), impulse)
        after = state + casadi.substitute(by_control, impulse, casadi.SX.zeros(impulse.shape)) @ impulse
        if (mass := self.layout.mass) is not None:
            delivered = self.with_uncertainty(1, symbols, THRUST_SCALE) * impulse
            after[mass] = mass_after_impulse(state[mass], delivered, self.felt_constants(symbols)[EXHAUST_SPEED])
        return function_of([time, state, impulse, parameters], [after, casadi.jacobian(after, state)])

    @cached_property
    def program(self) -> Program:
        """The instruction list of `rates`."""
        return program_of(self.rates)

    @property
    def is_autonomous(self) -> bool:
        """Whether the rates do not depend on the time."""
        return self.varying is None and not self.program.reads(0)

    def breaks(self, start: float, end: float) -> Vector:
        """The times between those two at which an integrator must stop, or it could step over a short force."""
        return self._time_dependence.breaks(start, end)

    def motion(self, control: Series | None = None) -> Motion:
        """The model coasting, or under a control."""
        return Motion(self.layout, self.rates, self.linearised, self.program, self.values, self.varying, control)

    def fly(
        self,
        state: Vector,
        start: float,
        end: float,
        control: Series | None = None,
        tolerance: float = TOLERANCE,
        until: Until | None = None,
    ) -> Series:
        """The path from `state` at `start` to `end`, coasting or under a control. `until` may cut it short."""
        return self.motion(control).fly(state, start, end, self.breaks(start, end), self.resolution, tolerance, until)

    def resolved(self, tick: float | None, duration: float) -> Self:
        """The same model, whose paths are checked on every tick if its state can set off a short force."""
        if not can_hide_in_state(self.program):
            return self
        return replace(self, resolution=max(tick or 0.0, duration / MOST_SAMPLES))

    @cached_property
    def _time_dependence(self) -> TimeDependence:
        return TimeDependence(self.program, self.values)


@dataclass(frozen=True)
class Span:
    """The stretch of time for which a model is built."""

    duration: float  # the longest that a flight can last, in model units
    epoch: Epoch | None = None  # the start, where the reference fixes one
    sights: tuple[str, ...] = ()  # the bodies that sensors look from or to, whose velocities are then needed too


class ModelSection(Section):
    """The `[model]` section, or `[truth]` laid over it."""

    may_use_mass: ClassVar[bool] = False  # whether `build` is given an engine's mass, as a last state with no rate

    type: Keyword

    @classmethod
    def read_layout(cls, raw: Mapping[str, Any], context: Context) -> Layout:
        """The states, controls and units, which are needed before any other key can be read."""
        raise NotImplementedError

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        """The model. `path` is "model" or "truth", for messages."""
        raise NotImplementedError
