"""Where a sensor looks from or to: a body that moves, or a station on the turning Earth."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import casadi
import numpy as np
from pydantic import model_validator

from midcourse.ground.inputs.fields import Angle, Length
from midcourse.ground.inputs.section import KeyMistake, Section, mistake, suggestion, tidy
from midcourse.ground.models.ephemeris import body_number
from midcourse.ground.models.masses import CartesianModel, body_named
from midcourse.ground.models.model import Model, Symbols
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.trajectories.bodies import EARTH
from midcourse.ground.trajectories.extra import from_extra
from midcourse.ground.trajectories.frames import EARTH_RATE, earth_orientation

# The 70 m antennas of NASA's Deep Space Network, DSS-14, 43 and 63, from its handbook 810-005, module 301.
NAMED_STATIONS = {
    "goldstone": {"latitude": "35.42590087 deg", "longitude": "243.11046179 deg", "height": "1001.390 m"},
    "canberra": {"latitude": "-35.40242423 deg", "longitude": "148.98126731 deg", "height": "688.867 m"},
    "madrid": {"latitude": "40.43120975 deg", "longitude": "355.75199146 deg", "height": "864.816 m"},
}
_POLE_DRIFT = math.radians(2004.1919 / 3600) / (36525 * 86400)  # rad/s, towards +x, by precession
_WGS84 = 1  # ERFA's number for it


class Observer(NamedTuple):
    """Its position and velocity in the model's axes."""

    position: Expression
    velocity: Expression
    horizon: Expression | None = None  # of a station: a row each for east, north and up


class Station(Section):
    """A place on the WGS 84 ellipsoid, or the name of one. Longitudes count east."""

    latitude: Angle
    longitude: Angle
    height: Length = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, raw: Any) -> Any:
        if isinstance(raw, str) and tidy(raw) not in NAMED_STATIONS:
            raise ValueError(f"is not a known station. {suggestion(tidy(raw), NAMED_STATIONS)}")
        return raw if isinstance(raw, Mapping) or not isinstance(raw, str) else NAMED_STATIONS[tidy(raw)]

    @model_validator(mode="after")
    def _is_on_the_earth(self) -> Self:
        if abs(self.latitude) > math.pi / 2:
            raise KeyMistake("latitude", 'is beyond a pole. Write it with its unit, as in "35.4 deg".')
        return self

    def observer(self, model: Model, symbols: Symbols, key: str) -> Observer:
        """The Earth turns steadily from the model's epoch, about a pole that precesses."""
        frame, units = model.frame, model.layout.units
        if frame is None or units is None or EARTH not in (frame.centre, *frame.moving):
            raise mistake(key, 'needs the Earth and a date. Use model.type = "ephemeris".')
        x, y, angle = earth_orientation(frame.epoch)
        seconds = symbols.time * units.time_s
        turned = _from_pole(x + _POLE_DRIFT * seconds, y) @ _about_z(angle + EARTH_RATE * seconds)
        fixed = from_extra("erfa").gd2gc(_WGS84, self.longitude, self.latitude, self.height * units.length_m)
        position, earth = turned @ (fixed / units.length_m), _placed_body(model, symbols, EARTH)
        east = np.array([-math.sin(self.longitude), math.cos(self.longitude), 0.0])
        up = from_extra("erfa").s2c(self.longitude, self.latitude)
        velocity = earth.velocity + casadi.jacobian(position, symbols.time)
        return Observer(earth.position + position, velocity, np.array([east, np.cross(up, east), up]) @ turned.T)


def body_observer(model: Model, symbols: Symbols, name: str, key: str) -> Observer:
    """The centre of the named body."""
    if not isinstance(model, CartesianModel):
        raise mistake(key, "names a body, but a custom model has none. Give a position.", name)
    if model.frame is not None and (number := body_number(name)) in model.frame.moving:
        return _placed_body(model, symbols, number)
    position = body_named(model, name, key).site(symbols.time, model.felt_constants(symbols), casadi.SX(0, 1))[1]
    return Observer(position, casadi.jacobian(casadi.SX(position), symbols.time))


def _placed_body(model: Model, symbols: Symbols, number: int) -> Observer:
    frame = model.frame
    assert frame is not None
    if number == frame.centre:
        return Observer(casadi.SX.zeros(3), casadi.SX.zeros(3))
    vectors = casadi.vertsplit(symbols.parameters[len(model.constants) :, 0], 3)
    return Observer(vectors[frame.placed.index(number)], vectors[len(frame.placed) + frame.moving.index(number)])


def _about_z(angle: Expression) -> Expression:
    cos, sin = casadi.cos(angle), casadi.sin(angle)
    return casadi.blockcat([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _from_pole(x: Expression, y: float) -> Expression:
    """From axes whose z is the pole into the ICRF's (IERS Conventions 2010, equation 5.10)."""
    bend = 1 / 2 + (x**2 + y**2) / 8
    rows = [
        [1 - bend * x**2, -bend * x * y, x],
        [-bend * x * y, 1 - bend * y**2, y],
        [-x, -y, 1 - bend * (x**2 + y**2)],
    ]
    return casadi.blockcat(rows)
