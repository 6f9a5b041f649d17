"""Motion near a small body that circles the Sun (Jenson 2022, appendix B.1)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import casadi
from pydantic import model_validator

from midcourse.ground.inputs.fields import Acceleration, Number, Rate
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import KeyMistake
from midcourse.ground.inputs.units import ACCELERATION, GRAVITY, LENGTH, RATE
from midcourse.ground.models.cartesian import (
    CartesianSection,
    Distance,
    Gravity,
    attraction,
    cartesian_model,
    zonal_attraction,
)
from midcourse.ground.models.masses import at_origin, circling, guessed_mass
from midcourse.ground.models.model import Model, Parameter, Span
from midcourse.ground.numerics.symbolic import Expression


class Hill(CartesianSection):
    """`type = "hill"`: the axes turn with the body's orbit, sunlight travels along +x, and z is the body's pole."""

    axes: ClassVar[str] = "centred on the body and turning with its orbit, with sunlight along +x and the pole on +z"

    gm: Gravity
    rotation_rate: Rate
    solar_pressure: Acceleration = 0.0
    radius: Distance | None = None
    j2: Number = 0.0
    j3: Number = 0.0

    @model_validator(mode="after")
    def _harmonics_have_a_radius(self) -> Self:
        if (self.j2 or self.j3) and self.radius is None:
            raise KeyMistake("radius", "is missing, and j2 and j3 refer to it. Add the body's reference radius.")
        return self

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        constants = {
            "gm": Parameter(self.gm, GRAVITY),
            "rotation_rate": Parameter(self.rotation_rate, RATE),
            "solar_pressure": Parameter(self.solar_pressure, ACCELERATION),
        }
        assert layout.units is not None
        body = guessed_mass("the central body", self.gm, circling(), partial(at_origin, "gm"), layout.units)
        if self.radius is not None:
            solid = self.radius / 2  # a small body is far from round
            body = replace(body, surface=self.radius, radius=self.radius, solid=solid)
            constants |= {"radius": Parameter(self.radius, LENGTH), "j2": Parameter(self.j2), "j3": Parameter(self.j3)}
        return replace(cartesian_model(layout, _acceleration, constants, [body]), spin="rotation_rate")


def _acceleration(
    _time: Expression, position: Expression, velocity: Expression, p: Mapping[str, Expression], _varying: Expression
) -> Expression:
    rate = p["rotation_rate"]
    total = attraction(p["gm"], position) + casadi.vertcat(
        2 * rate * velocity[1] + 3 * rate**2 * position[0] + p["solar_pressure"],
        -2 * rate * velocity[0],
        -(rate**2) * position[2],
    )
    if "radius" in p:  # from the potential's definition: the second line of eq. B.3 has the wrong sign on J₃
        moments = p["j2"] * p["radius"] ** 2, p["j3"] * p["radius"] ** 3
        total += zonal_attraction(p["gm"], position, casadi.SX([0, 0, 1]), *moments)
    return total
