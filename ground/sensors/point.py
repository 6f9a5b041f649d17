"""Range, range-rate and bearing to a point that is fixed in the model's axes."""

from typing import Annotated

import casadi
import numpy as np
from pydantic import PlainValidator, ValidationInfo

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Angle, Length, Speed, context_of, read_list, read_quantity
from midcourse.ground.inputs.section import mistake
from midcourse.ground.inputs.units import ANGLE, LENGTH, RATIO, SPEED
from midcourse.ground.models.model import Model, Symbols
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.sensors.sensor import Channel, SensorSection


def _point(value: object, info: ValidationInfo) -> Vector:
    context = context_of(info)
    names = [context.layout.states[index] for index in context.layout.position]
    if not names:
        raise ValueError("needs model.position to name the states that are a position.")

    def coordinate(_: int, item: object) -> float:
        return read_quantity(item, LENGTH if isinstance(item, str) else RATIO, context)

    return np.array(read_list(value, coordinate, names))


class _ToPoint(SensorSection):
    point: Annotated[Vector, PlainValidator(_point)]  # bare numbers are in model units, as in a state

    def line_of_sight(self, model: Model, symbols: Symbols) -> Expression:
        return self.point - symbols.state[list(model.layout.position)]


class Range(_ToPoint):
    """`type = "range"`."""

    noise: Annotated[Length, NOT_NEGATIVE]
    bias: Length = 0.0

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        return [Channel("", casadi.norm_2(self.line_of_sight(model, symbols)), self.noise, self.bias, dimension=LENGTH)]


class RangeRate(_ToPoint):
    """`type = "range_rate"`: positive when the range grows."""

    noise: Annotated[Speed, NOT_NEGATIVE]
    bias: Speed = 0.0

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        if len(model.layout.velocity) != len(model.layout.position):
            raise mistake(key, "needs model.velocity to name a state for each of model.position.")
        sight, velocity = self.line_of_sight(model, symbols), symbols.state[list(model.layout.velocity)]
        return [
            Channel("", -casadi.dot(sight, velocity) / casadi.norm_2(sight), self.noise, self.bias, dimension=SPEED)
        ]


class Bearing(_ToPoint):
    """`type = "bearing"`: the azimuth from +x towards +y and, in three dimensions, the elevation towards +z."""

    noise: Annotated[Angle, NOT_NEGATIVE]
    bias: Angle = 0.0

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        if len(self.point) not in (2, 3):
            raise mistake(key, "needs a position in two or three dimensions.")
        sight = self.line_of_sight(model, symbols)
        angles = {"azimuth": casadi.atan2(sight[1], sight[0])}
        if len(self.point) == 3:
            angles["elevation"] = casadi.atan2(sight[2], casadi.norm_2(sight[:2]))
        return [
            Channel(name, angle, self.noise, self.bias, is_angle=True, dimension=ANGLE)
            for name, angle in angles.items()
        ]
