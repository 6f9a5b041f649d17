"""A measurement written as expressions of the state and the time."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator, StrictBool

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.inputs.fields import read_numbers
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.model import Model, Symbols
from midcourse.ground.sensors.sensor import Channel, SensorSection

_AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])

Numbers = Annotated[Vector, PlainValidator(lambda value: np.atleast_1d(read_numbers(value)))]


class CustomSensor(SensorSection):
    """`type = "custom"`. Its numbers are bare, in model units: one for all of `measures`, or one for each."""

    measures: Annotated[tuple[Any, ...], _AS_LIST]
    noise: Numbers
    bias: Numbers = np.zeros(1)
    angle: Annotated[tuple[StrictBool, ...], _AS_LIST] = (False,)  # whether a residual wraps at ±π

    def channels(self, model: Model, symbols: Symbols, key: str) -> list[Channel]:
        count, names = len(self.measures), model.names(symbols)
        if count == 0:
            raise mistake(f"{key}.measures", "must hold at least one expression.")
        for name in ("noise", "bias", "angle"):
            if np.shape(getattr(self, name)) not in ((1,), (count,)):
                raise mistake(f"{key}.{name}", f"must be one value, or one for each of the {count} in measures.")
        if (self.noise < 0).any():
            raise mistake(f"{key}.noise", "must not be negative.", self.noise)
        sigmas, biases, angles = (
            np.broadcast_to(given, count).tolist() for given in (self.noise, self.bias, self.angle)
        )
        values = [parse_expression(text, names, f"{key}.measures[{index}]") for index, text in enumerate(self.measures)]
        labels = [str(index) for index in range(count)] if count > 1 else [""]
        return [Channel(*parts) for parts in zip(labels, values, sigmas, biases, angles, strict=True)]
