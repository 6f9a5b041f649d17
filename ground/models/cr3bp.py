"""The circular restricted three-body problem (Jenson 2022, appendix B.2)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Self

import casadi
from pydantic import model_validator

from midcourse.ground.inputs.fields import POSITIVE, Angle, Duration, Number, Probability, Rate
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import KeyMistake, Section
from midcourse.ground.inputs.units import ANGLE, LENGTH, RATE, Units
from midcourse.ground.models.cartesian import CartesianSection, Distance, attraction, cartesian_model
from midcourse.ground.models.masses import Mass, Place, circling, guessed_mass
from midcourse.ground.models.model import Model, Parameter, Span
from midcourse.ground.numerics.symbolic import Expression


class Moon(Section):
    """Splits the second primary into two bodies that circle their barycentre."""

    mass_ratio: Annotated[Number, POSITIVE]  # the moon's share of the whole system's mass
    distance: Distance
    rate: Rate  # as seen in the rotating frame
    phase: Angle = 0.0  # zero puts the moon towards +x


class ThreeBody(CartesianSection):
    """`type = "cr3bp"`: barycentric, rotating axes, with the second primary at x = 1 − mu."""

    axes: ClassVar[str] = "barycentric and rotating about +z, with the second primary on +x"

    mu: Probability
    time_unit: Duration
    moon: Moon | None = None

    @model_validator(mode="after")
    def _moon_is_part_of_the_primary(self) -> Self:
        if self.moon is not None and self.moon.mass_ratio >= self.mu:
            raise KeyMistake("moon.mass_ratio", "must be below mu, which includes it.", self.moon.mass_ratio)
        return self

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        constants = {"mu": Parameter(self.mu)}
        if self.moon is not None:
            constants |= {
                "moon_mass_ratio": Parameter(self.moon.mass_ratio),
                "moon_distance": Parameter(self.moon.distance, LENGTH),
                "moon_rate": Parameter(self.moon.rate, RATE),
                "moon_phase": Parameter(self.moon.phase, ANGLE),
            }
        assert layout.units is not None
        model = cartesian_model(layout, _acceleration, constants, self._masses(layout.units))
        return replace(model, has_centre=False, spin=1.0)

    def _masses(self, units: Units) -> list[Mass]:
        def mass(alias: str, role: str, gm: float, place: Place) -> Mass:
            return guessed_mass(role, gm, place, partial(_site, alias), units, alias)

        mu, moon = self.mu, self.moon
        first = mass("primary", "the first primary", 1 - mu, circling(-mu))
        if moon is None:
            return [first, mass("secondary", "the second primary", mu, circling(1 - mu))]
        planet_arm = -moon.mass_ratio / mu * moon.distance
        planet, satellite = (
            circling(1 - mu, arm, moon.rate, moon.phase) for arm in (planet_arm, planet_arm + moon.distance)
        )
        return [
            first,
            mass("secondary", "the second primary", mu - moon.mass_ratio, planet),
            mass("moon", "the second primary's moon", moon.mass_ratio, satellite),
        ]


def three_body_model(layout: Layout, mu: float) -> Model:
    """The bare problem, of whose bodies nothing more is known."""
    return replace(cartesian_model(layout, _acceleration, {"mu": Parameter(mu)}, []), has_centre=False, spin=1.0)


def _site(
    alias: str, time: Expression, p: Mapping[str, Expression], _varying: Expression
) -> tuple[Expression, Expression]:
    mu, second = p["mu"], casadi.vertcat(1 - p["mu"], 0, 0)
    if alias == "primary":
        return 1 - mu, casadi.vertcat(-mu, 0, 0)
    if "moon_mass_ratio" not in p:
        return mu, second
    moon, apart = p["moon_mass_ratio"], _to_moon(time, p)
    planet = second - moon / mu * apart
    return (mu - moon, planet) if alias == "secondary" else (moon, planet + apart)


def _to_moon(time: Expression, p: Mapping[str, Expression]) -> Expression:
    """From its planet."""
    angle = p["moon_rate"] * time + p["moon_phase"]
    return p["moon_distance"] * casadi.vertcat(casadi.cos(angle), casadi.sin(angle), 0)


def _acceleration(
    time: Expression, position: Expression, velocity: Expression, p: Mapping[str, Expression], _varying: Expression
) -> Expression:
    mu = p["mu"]
    from_first, from_second = position + casadi.vertcat(mu, 0, 0), position - casadi.vertcat(1 - mu, 0, 0)
    frame = casadi.vertcat(position[0] + 2 * velocity[1], position[1] - 2 * velocity[0], 0)
    if "moon_mass_ratio" not in p:
        return frame + attraction(1 - mu, from_first) + attraction(mu, from_second)
    moon, apart = p["moon_mass_ratio"], _to_moon(time, p)
    from_planet = from_second + moon / mu * apart
    pair = attraction(mu - moon, from_planet) + attraction(moon, from_planet - apart)
    return frame + attraction(1 - mu, from_first) + pair
