"""Inertial motion among the real bodies of the solar system."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import casadi
import numpy as np
from pydantic import PlainValidator, StrictBool, ValidationInfo, model_validator

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Acceleration, Duration, Keyword, context_of, keyword, read_path
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, KeyMistake, mistake, suggestion, tidy_keys
from midcourse.ground.inputs.units import ACCELERATION, GRAVITY, LENGTH, Units
from midcourse.ground.models.cartesian import CartesianSection, Gravity, attraction, cartesian_model, zonal_attraction
from midcourse.ground.models.masses import CartesianModel, Mass, Place, circling, iron_radius
from midcourse.ground.models.model import Model, Parameter, Span
from midcourse.ground.numerics.chebyshev import fit_series
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.trajectories.bodies import (
    AU_KM,
    BODIES,
    EARTH,
    FIGURES,
    LEAST_RADII_KM,
    MARS,
    MOON,
    RADII_KM,
    SUN,
    UNLISTED,
    barycentre_of,
    naif_number,
    pole,
)
from midcourse.ground.trajectories.epochs import Epoch, read_epoch
from midcourse.ground.trajectories.frames import Frame
from midcourse.ground.trajectories.kernel import open_kernel

FIT_TOLERANCE = 1e-10  # of a body's distance from the centre, on each axis
_LOOSER_SPEED = 10  # times that, for a velocity: 0.03 mm/s for the Earth round the Sun
_DEGREE = 9
_MARGIN = 0.25  # of the duration, fitted beyond it
_EARTH_AND_MOON = 3
_EMPTY_BARYCENTRES = (_EARTH_AND_MOON, 9)  # they are no body's centre, so a distance from them tells no height
_TRIFLE = 1e-8  # of a system's mass: a moon so light may be counted twice


def _kernels(value: object, info: ValidationInfo) -> tuple[Path | None, ...]:
    """One path, or a list in which "de421" stands for the kernel that comes with the package."""
    given = value if isinstance(value, list | tuple) and value else [value]
    return tuple(None if str(each).lower() == "de421" else read_path(each, info) for each in given)


class Ephemeris(CartesianSection):
    """`type = "ephemeris"`: ICRF axes about `centre`, with `bodies` where a kernel places them."""

    axes: ClassVar[str] = "inertial, along those of the ICRF"

    time_unit: Duration
    centre: Keyword
    bodies: tuple[Keyword, ...] = ()
    gm: Mapping[Keyword, Gravity] = {}  # by body, in place of DE421's
    j2: StrictBool = False  # the centre's
    earth_pole: Annotated[str, keyword("icrf", "of_date")] = "icrf"  # the axis of its J₂
    solar_pressure: Annotated[Acceleration, NOT_NEGATIVE] = 0.0  # at 1 au
    kernel: Annotated[tuple[Path | None, ...], PlainValidator(_kernels)] = (None,)
    epoch: Annotated[Epoch, PlainValidator(lambda value: read_epoch(value))] | None = None

    @model_validator(mode="after")
    def _bodies_are_known(self) -> Self:
        numbers: list[int] = []
        for key, name in (("centre", self.centre), *(("bodies", name) for name in self.bodies)):
            is_alone = key == "centre" and name in self.gm and not self.bodies and not self.solar_pressure
            if (number := UNLISTED if is_alone and body_number(name) is None else body_number(name)) is None:
                raise KeyMistake(key, f"names {name}, which is no known body. {suggestion(name, BODIES)}")
            if number in (0, _EARTH_AND_MOON) and (number == 0 or {EARTH, MOON} & set(map(body_number, self._names))):
                raise KeyMistake(key, f"names {name}, which is a point between bodies. Name the bodies themselves.")
            if number in numbers:
                raise KeyMistake(key, f"names {name}, which is the centre or is listed already. Remove it.")
            if name not in self.gm and number not in dict(BODIES.values()):
                raise KeyMistake(key, f'names {name}, whose mass is not known. Add gm = {{ {name} = "1 km^3/s^2" }}.')
            numbers.append(number)
        if unused := [name for name in self.gm if name not in self._names]:
            raise KeyMistake("gm", f"names {unused[0]}, which is neither the centre nor one of the bodies.")
        if self.j2 and numbers[0] not in FIGURES:
            raise KeyMistake("j2", "needs the centre to be earth, moon or mars.", True)
        return self

    @model_validator(mode="after")
    def _no_mass_counts_twice(self, info: ValidationInfo) -> Self:
        units, names = context_of(info).layout.units, {body_number(name) or 0: name for name in self._names}
        assert units is not None
        for number, name in names.items():
            system = barycentre_of(number)
            if system is None or system not in names or system == MARS:  # whose name means the planet itself
                continue
            if self.gm[name] * units.si(GRAVITY) > _TRIFLE * dict(BODIES.values())[system] * 1e9:
                planet, whole = 100 * system + 99, names[system]
                raise KeyMistake(
                    "centre" if name == self.centre else "bodies",
                    f"names {name}, which would count twice: {whole} is the barycentre of the planet and its moons, "
                    f'with the mass of them all. Write "{planet}" for the planet alone in place of "{whole}", and give '
                    f"its gm and a kernel that places it.",
                )
        return self

    @classmethod
    def read_layout(cls, raw: Mapping[str, Any], context: Context) -> Layout:
        try:
            tidy_keys(raw["gm"] if isinstance(raw.get("gm"), Mapping) else {})
        except KeyMistake as error:
            raise mistake(f"model.gm.{error.key}", str(error)) from None
        return super().read_layout(raw, context)

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.centre, *self.bodies)

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        units = layout.units
        assert units is not None
        numbers = {name: UNLISTED if (number := body_number(name)) is None else number for name in self._names}
        frame = Frame(numbers[self.centre], self._start(span, path), self.kernel, called=self.centre)
        km = 1000 / units.length_m
        constants = {}
        for name, number in numbers.items():
            known = dict(BODIES.values()).get(number, 0.0) * 1e9 / units.si(GRAVITY)
            constants[f"gm_{name}"] = Parameter(self.gm.get(name, known), GRAVITY)
        if self.j2:
            j2, radius_km = FIGURES[frame.centre]
            is_z = frame.centre == EARTH and self.earth_pole == "icrf"
            along = [0.0, 0.0, 1.0] if is_z else pole(frame.centre, frame.epoch).tolist()
            axis = zip(("pole_x", "pole_y", "pole_z"), along, strict=True)
            constants |= {"j2": Parameter(j2), "radius": Parameter(radius_km * km, LENGTH)}
            constants |= {name: Parameter(value) for name, value in axis}
        placed = [numbers[name] for name in self.bodies]
        if self.solar_pressure:
            constants["solar_pressure"] = Parameter(self.solar_pressure, ACCELERATION)
            constants["astronomical_unit"] = Parameter(AU_KM * km, LENGTH)
            placed += [] if SUN in numbers.values() else [SUN]
        moving = [each for each in dict.fromkeys(map(body_number, span.sights)) if each and each != frame.centre]
        placed += [each for each in moving if each not in placed]
        frame = replace(frame, placed=tuple(placed), moving=tuple(moving))
        try:
            varying = body_positions(frame, 0.0, span.duration, units) if placed else None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        law = partial(_acceleration, self._names, placed.index(SUN) if SUN in placed else None)
        masses = [
            _sized(
                Mass(name, constants[f"gm_{name}"].value, place, partial(_site, name, index), (name,)), number, units
            )
            for index, ((name, number), place) in enumerate(zip(numbers.items(), _places(varying), strict=False))
        ]
        return replace(cartesian_model(layout, law, constants, masses, varying), frame=frame)

    def _start(self, span: Span, path: str) -> Epoch:
        if span.epoch is None:
            if self.epoch is None:
                raise mistake(f"{path}.epoch", 'is missing. Give the start, such as "2026-04-03T06:00:00 UTC".')
            return self.epoch
        if self.epoch and abs(span.epoch.until(self.epoch.day, self.epoch.second, self.epoch.scale)) > 1e-3:
            raise mistake(f"{path}.epoch", f"is not the reference's start, {span.epoch}. Remove it.", str(self.epoch))
        return span.epoch


def covering(model: Model, start: float, end: float) -> Model:
    """The same model for another span of time."""
    if model.frame is None or not model.frame.placed:
        return model
    assert isinstance(model, CartesianModel) and model.layout.units is not None
    varying = body_positions(model.frame, start, end, model.layout.units)
    masses = (replace(mass, place=place) for mass, place in zip(model.masses, _places(varying), strict=False))
    return replace(model, varying=varying, masses=tuple(masses))


def body_positions(frame: Frame, start: float, end: float, units: Units) -> Series:
    """Three columns for each placed body, and then for each velocity that the frame asks for. They are in model units,
    from `start` to beyond `end` where the kernel allows."""
    bodies = frame.placed
    with open_kernel(frame.kernels, frame.epoch) as kernel:

        def positions(times: Vector) -> Matrix:
            states = {body: kernel.states(body, frame.centre, times * units.time_s) for body in bodies}
            rows = [
                *(states[body][:, :3] for body in bodies),
                *(states[body][:, 3:] * units.time_s for body in frame.moving),
            ]
            return np.hstack(rows) * (1000 / units.length_m)

        positions(np.array([start, end]))  # so that a refusal names an end of the flight
        covered = min(kernel.covered_until(body, frame.centre) for body in bodies) / units.time_s
        beyond = min(covered, start + (1 + _MARGIN) * (end - start))
        return fit_series(positions, [start, max(end, beyond)], _DEGREE, partial(_allowed, len(bodies)))


def _places(varying: Series | None) -> list[Place]:
    """That of the centre, and then those of the placed bodies, of which the last may only shine or be looked at."""
    others = [varying.columns(slice(first, first + 3)) for first in range(0, varying.width, 3)] if varying else []
    return [circling(), *others]


def _site(
    name: str, index: int, _time: Expression, p: Mapping[str, Expression], varying: Expression
) -> tuple[Expression, Expression]:
    """The centre has the index zero."""
    return p[f"gm_{name}"], varying[3 * index - 3 : 3 * index] if index else casadi.SX.zeros(3)


def _sized(mass: Mass, number: int, units: Units) -> Mass:
    if number in _EMPTY_BARYCENTRES:
        return mass
    if number in LEAST_RADII_KM:
        surface, radius = (radii[number] * 1000 / units.length_m for radii in (RADII_KM, LEAST_RADII_KM))
        return replace(mass, surface=surface, radius=radius, solid=radius)
    radius = iron_radius(mass.gm, units)
    return replace(mass, radius=radius, solid=radius / 2)  # a small body is far from round


def _allowed(positions: int, values: Stack) -> Stack:
    distances = np.linalg.norm(values.reshape(*values.shape[:2], -1, 3), axis=-1)
    distances[:, :, positions:] *= _LOOSER_SPEED
    return np.repeat(FIT_TOLERANCE / 2 * distances, 3, axis=-1)  # half, to hold between the samples too


def body_number(name: str) -> int | None:
    """NAIF's, for a name in a scenario."""
    return BODIES[name][0] if name in BODIES else naif_number(name)


def _acceleration(
    names: tuple[str, ...],
    sun: int | None,
    _time: Expression,
    position: Expression,
    _velocity: Expression,
    p: Mapping[str, Expression],
    varying: Expression,
) -> Expression:
    gm = p[f"gm_{names[0]}"]
    total = attraction(gm, position)
    for index, name in enumerate(names[1:]):  # each body pulls the centre too
        place = varying[3 * index : 3 * index + 3]
        total += attraction(p[f"gm_{name}"], position - place) + attraction(p[f"gm_{name}"], place)
    if "j2" in p:
        axis = casadi.vertcat(p["pole_x"], p["pole_y"], p["pole_z"])
        total += zonal_attraction(gm, position, axis, p["j2"] * p["radius"] ** 2)
    if "solar_pressure" in p:
        from_sun = position if sun is None else position - varying[3 * sun : 3 * sun + 3]
        total -= attraction(p["solar_pressure"] * p["astronomical_unit"] ** 2, from_sun)
    return total
