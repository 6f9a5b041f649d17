"""The bodies of a built-in model. Its rates take them for points, so nothing there keeps a path outside them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.section import mistake, named_among, suggestion
from midcourse.ground.inputs.units import GRAVITY, Units
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.trajectories.bodies import BODIES, LEAST_RADII_KM, RADII_KM

_GRAVITATION = 6.6743e-11  # m³/(kg s²)
_IRON = 8000.0  # kg/m³; no body of the solar system is denser
_SAME_MASS = 0.02  # which takes the Earth with its Moon for the Earth

Place = Callable[[Vector], Matrix]  # a position for each time
# From the time, the constants by name and the parameters that vary, to a body's gm and its position.
Site = Callable[[Expression, Mapping[str, Expression], Expression], tuple[Expression, Expression]]


@dataclass(frozen=True)
class Mass:
    """A point mass, in model units."""

    name: str  # for messages
    gm: float
    place: Place
    site: Site  # the same as expressions
    aliases: tuple[str, ...] = ()  # by which an output may name it
    surface: float | None = None  # the radius that an altitude is measured from
    radius: float = 0.0  # a path that comes nearer gets a warning; zero if it is not known
    solid: float = 0.0  # a start that is nearer is refused

    def distances(self, times: Vector, states: Matrix) -> Vector:
        """From its centre to each of the states."""
        return np.asarray(np.linalg.norm(states[:, :3] - self.place(times), axis=1))


@dataclass(frozen=True, eq=False)
class CartesianModel(Model):
    """A built-in model."""

    masses: tuple[Mass, ...] = ()
    has_centre: bool = True  # whether the first of them is at the origin
    spin: float | str = 0.0  # the rate at which the axes turn about +z, or the name of that constant


def masses_of(model: Model) -> tuple[Mass, ...]:
    """A model's bodies. Of a custom model's, nothing is known."""
    return tuple(mass for mass in model.masses if mass.gm > 0) if isinstance(model, CartesianModel) else ()


def aliases_of(model: CartesianModel) -> list[str]:
    """The names by which a scenario may mean its bodies."""
    return [alias for mass in model.masses for alias in mass.aliases]


def body_named(model: CartesianModel, name: str, key: str) -> Mass:
    """The body that the scenario's `key` names."""
    if name == "centre" and model.has_centre:
        return model.masses[0]
    for mass in reversed(model.masses):  # so that "moon" is a cr3bp's own, if it has one
        if named_among(name, mass.aliases):
            return mass
    raise mistake(key, f"names {name}, which is no body of the model. {suggestion(name, aliases_of(model))}")


def circling(x: float = 0.0, distance: float = 0.0, rate: float = 0.0, phase: float = 0.0) -> Place:
    """A place on a circle in the x-y plane, about a point on the x axis. By default it is the origin."""
    return partial(_on_circle, x, distance, rate, phase)


def at_origin(
    gm: str, _time: Expression, constants: Mapping[str, Expression], _varying: Expression
) -> tuple[Expression, Expression]:
    """With the name of its constant given first, the `Site` of a central body."""
    return constants[gm], casadi.SX.zeros(3)


def guessed_mass(role: str, gm: float, place: Place, site: Site, units: Units, alias: str = "centre") -> Mass:
    """A mass that the scenario does not name. It has the radius of the planet that weighs as much, if one does."""
    km = 1000 / units.length_m
    for name, (number, known) in BODIES.items():
        if math.isclose(gm * units.si(GRAVITY), known * 1e9, rel_tol=_SAME_MASS) and number in LEAST_RADII_KM:
            radii = RADII_KM[number] * km, LEAST_RADII_KM[number] * km
            return Mass(f"{role} ({name}, by its mass)", gm, place, site, (alias, name), *radii)
    return Mass(role, gm, place, site, (alias,))


def iron_radius(gm: float, units: Units) -> float:
    """The least radius that a real body with that gravitational parameter can have, in model units."""
    volume = gm * units.si(GRAVITY) / _GRAVITATION / _IRON
    return math.cbrt(volume * 3 / (4 * math.pi)) / units.length_m


def _on_circle(x: float, distance: float, rate: float, phase: float, times: Vector) -> Matrix:
    angles = rate * times + phase
    return np.column_stack([x + distance * np.cos(angles), distance * np.sin(angles), np.zeros(len(times))])
