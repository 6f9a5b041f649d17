"""The base of a `[sensor.NAME]` section, and all of a scenario's sensors as one function."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Keyword, Time
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.inputs.times import Times
from midcourse.ground.inputs.units import Dimension
from midcourse.ground.models.model import Model, Symbols
from midcourse.ground.models.uncertain import SENSOR
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of

MOST_READINGS = 64


class Channel(NamedTuple):
    """One number that a sensor measures, in model units."""

    name: str  # tells it from the sensor's others; empty if it is the only one
    value: Expression
    sigma: float
    bias: float
    is_angle: bool = False
    dimension: Dimension | None = None  # None for an expression of the user's


class SensorSection(Section):
    """A `[sensor.NAME]` section."""

    type: Keyword
    times: Times
    latency: Annotated[Time, NOT_NEGATIVE] = 0.0  # from a measurement to its arrival
    jitter: Annotated[Time, NOT_NEGATIVE] = 0.0  # up to this much more

    @property
    def sights(self) -> tuple[str, ...]:
        """The bodies whose motion it needs."""
        return ()

    def clearance(self, model: Model, symbols: Symbols, key: str) -> Expression | None:
        """What must be positive for it to measure; None if it always can."""
        return None

    def sees(self, model: Model, key: str, times: Vector, states: Matrix) -> NDArray[np.bool_]:
        """Whether it can measure each of those states."""
        symbols = model.symbols()
        if (clearance := self.clearance(model, symbols, key)) is None:
            return np.ones(len(times), dtype=bool)
        function = function_of([symbols.time, symbols.state, symbols.parameters], [clearance])
        return np.asarray(evaluate(function, len(times), times, states, model.parameters_at(times))[0][:, 0] > 0)

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        """What it measures. `key` is "sensor.NAME", for messages."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Sensors:
    """Every channel of every sensor."""

    function: Function  # from t, x and p to the readings and their Jacobian by the state
    names: tuple[str, ...]
    owners: Ticks  # which sensor each belongs to
    sigmas: Vector
    biases: Vector  # the flight module is not told of these
    periods: Vector  # 2π for an angle, else zero
    dimensions: tuple[Dimension | None, ...]

    def __len__(self) -> int:
        return len(self.names)

    def rows(self, model: Model, times: Vector, states: Matrix) -> Stack:
        """The Jacobian at each of many points."""
        rows = evaluate(self.function, len(times), times, states, model.parameters_at(times))[1]
        return rows.reshape(len(times), len(self), states.shape[1])


def combine_sensors(sections: Mapping[str, SensorSection], model: Model) -> Sensors:
    """The sensors, with their expressions over that model's symbols."""
    symbols, channels, names, owners = model.symbols(), [], [], []
    for owner, (name, section) in enumerate(sections.items()):
        for index, channel in enumerate(section.channels(model, symbols, f"sensor.{name}")):
            if casadi.depends_on(channel.value, symbols.control):
                raise mistake(f"sensor.{name}", "depends on a control. A sensor sees only the state and the time.")
            channels.append(channel._replace(value=model.with_uncertainty(channel.value, symbols, SENSOR, name, index)))
            names.append(f"{name}.{channel.name}" if channel.name else name)
            owners.append(owner)
    if len(channels) > MOST_READINGS:
        raise mistake("sensor", f"measures {len(channels)} values, over the limit of {MOST_READINGS}.")
    values = casadi.vertcat(casadi.SX(0, 1), *(channel.value for channel in channels))
    return Sensors(
        function_of(
            [symbols.time, symbols.state, symbols.parameters], [values, casadi.jacobian(values, symbols.state)]
        ),
        tuple(names),
        np.array(owners, dtype=np.int64),
        np.array([channel.sigma for channel in channels]),
        np.array([channel.bias for channel in channels]),
        np.array([2 * np.pi * channel.is_angle for channel in channels]),
        tuple(channel.dimension for channel in channels),
    )
