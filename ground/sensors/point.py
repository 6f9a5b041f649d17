"""Range, range-rate and bearing between the spacecraft and a fixed point, a body or a station on the Earth."""

import re
from typing import Annotated, Self

import casadi
import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Angle, Length, Speed, context_of, read_list, read_quantity
from midcourse.ground.inputs.section import KeyMistake, mistake, tidy
from midcourse.ground.inputs.units import ANGLE, LENGTH, RATIO, SPEED
from midcourse.ground.models.model import Model, Symbols
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.sensors.observers import Observer, Station, body_observer
from midcourse.ground.sensors.sensor import Channel, SensorSection


def _point(value: object, info: ValidationInfo) -> Vector | str:
    context = context_of(info)
    if isinstance(value, str) and re.fullmatch(r"[^\W\d][\w ]*", value.strip()):
        return tidy(value)
    names = [context.layout.states[index] for index in context.layout.position]
    if not names:
        raise ValueError("needs model.position to name the states that are a position.")

    def coordinate(_: int, item: object) -> float:
        return read_quantity(item, LENGTH if isinstance(item, str) else RATIO, context)

    return np.array(read_list(value, coordinate, names))


class _ToPoint(SensorSection):
    point: Annotated[Vector | str | None, PlainValidator(_point)] = (
        None  # bare numbers are in model units, as in a state
    )
    station: Station | None = None
    mask: Angle = 0.0  # the elevation below which a station measures nothing

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.point is None) == (self.station is None):
            advice = (
                "is missing. Add it, or a station."
                if self.point is None
                else "cannot stand beside a station. Remove one."
            )
            raise KeyMistake("point", advice)
        if "mask" in self.model_fields_set and self.station is None:
            raise KeyMistake("mask", "is an elevation at a station, so it needs one.")
        if abs(self.mask) > np.pi / 2:
            raise KeyMistake("mask", 'is beyond the zenith. Write it with its unit, as in "10 deg".')
        return self

    @property
    def sights(self) -> tuple[str, ...]:
        return ("earth",) if self.station else (self.point,) if isinstance(self.point, str) else ()

    def clearance(self, model: Model, symbols: Symbols, key: str) -> Expression | None:
        if self.station is None:
            return None
        local = self.in_sky(model, symbols, key)
        return local[2] - np.sin(self.mask) * casadi.norm_2(local)

    def other_end(self, model: Model, symbols: Symbols, key: str) -> Observer:
        if self.station is not None:
            return self.station.observer(model, symbols, f"{key}.station")
        if isinstance(self.point, str):
            return body_observer(model, symbols, self.point, f"{key}.point")
        return Observer(self.point, 0.0)

    def line_of_sight(self, model: Model, symbols: Symbols, key: str) -> Expression:
        return self.other_end(model, symbols, key).position - symbols.state[list(model.layout.position)]

    def in_sky(self, model: Model, symbols: Symbols, key: str) -> Expression:
        """The spacecraft's place to the east, north and up of the station."""
        return self.other_end(model, symbols, key).horizon @ -self.line_of_sight(model, symbols, key)


class Range(_ToPoint):
    """`type = "range"`."""

    noise: Annotated[Length, NOT_NEGATIVE]
    bias: Length = 0.0

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        return [
            Channel("", casadi.norm_2(self.line_of_sight(model, symbols, key)), self.noise, self.bias, dimension=LENGTH)
        ]


class RangeRate(_ToPoint):
    """`type = "range_rate"`: positive when the range grows."""

    noise: Annotated[Speed, NOT_NEGATIVE]
    bias: Speed = 0.0

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        if len(model.layout.velocity) != len(model.layout.position):
            raise mistake(key, "needs model.velocity to name a state for each of model.position.")
        sight = self.line_of_sight(model, symbols, key)
        velocity = symbols.state[list(model.layout.velocity)] - self.other_end(model, symbols, key).velocity
        return [
            Channel("", -casadi.dot(sight, velocity) / casadi.norm_2(sight), self.noise, self.bias, dimension=SPEED)
        ]


class Bearing(_ToPoint):
    """`type = "bearing"`: the azimuth from +x towards +y and, in three dimensions, the elevation towards +z.

    From a station they are those of the spacecraft in its sky, from north towards east and up.
    """

    noise: Annotated[Angle, NOT_NEGATIVE]
    bias: Angle = 0.0

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        if len(model.layout.position) not in (2, 3):
            raise mistake(key, "needs a position in two or three dimensions.")
        sight = self.in_sky(model, symbols, key)[[1, 0, 2]] if self.station else self.line_of_sight(model, symbols, key)
        angles = {"azimuth": casadi.atan2(sight[1], sight[0])}
        if len(model.layout.position) == 3:
            angles["elevation"] = casadi.atan2(sight[2], casadi.norm_2(sight[:2]))
        return [
            Channel(name, angle, self.noise, self.bias, is_angle=True, dimension=ANGLE)
            for name, angle in angles.items()
        ]
