"""What the built-in models share: a position, a velocity, and accelerations as controls."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar

import casadi
from pydantic import ConfigDict

from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import POSITIVE, Duration, Length, quantity
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, Section, mistake, read_section
from midcourse.ground.inputs.units import GRAVITY, SI, Units
from midcourse.ground.models.masses import CartesianModel, Mass
from midcourse.ground.models.model import ModelSection, Parameter, symbols_for
from midcourse.ground.numerics.symbolic import Expression, function_of

Gravity = Annotated[float, quantity(GRAVITY), POSITIVE]
Distance = Annotated[Length, POSITIVE]

# Takes the time, the position, the velocity, the constants by name, and the parameters that vary.
AccelerationLaw = Callable[[Expression, Expression, Expression, Mapping[str, Expression], Expression], Expression]


def cartesian_layout(units: Units, axes: str) -> Layout:
    """The layout of every built-in model."""
    return Layout(("x", "y", "z", "vx", "vy", "vz"), ("ux", "uy", "uz"), (0, 1, 2), (3, 4, 5), units, axes)


def cartesian_model(
    layout: Layout,
    acceleration: AccelerationLaw,
    constants: Mapping[str, Parameter],
    masses: Sequence[Mass],
    varying: Series | None = None,
) -> CartesianModel:
    """The model whose acceleration is `acceleration` plus the control."""
    symbols = symbols_for(layout, len(constants) + (varying.width if varying else 0))
    position, velocity = symbols.state[:3], symbols.state[3:]
    named = {name: symbols.parameters[index] for index, name in enumerate(constants)}
    natural = acceleration(symbols.time, position, velocity, named, symbols.parameters[len(constants) :, 0])
    rates = function_of(symbols, [casadi.vertcat(velocity, natural + symbols.control)])
    return CartesianModel(layout, rates, constants, varying, masses=tuple(masses))


def attraction(gm: Expression, offset: Expression) -> Expression:
    """The acceleration at `offset` from a point mass."""
    return -gm * casadi.sumsqr(offset) ** -1.5 * offset


def zonal_attraction(gm: Expression, offset: Expression, pole: Expression, *moments: Expression) -> Expression:
    """The acceleration from J₂R², J₃R³ and so on, of a body whose axis is the unit vector `pole`."""
    place = casadi.SX.sym("place", 3)
    inverse = casadi.sumsqr(place) ** -0.5
    sine = casadi.dot(place, pole) * inverse
    potential, lower, legendre = casadi.SX(0), 1, sine
    for degree, moment in enumerate(moments, start=2):
        lower, legendre = legendre, ((2 * degree - 1) * sine * legendre - (degree - 1) * lower) / degree
        potential -= gm * moment * inverse ** (degree + 1) * legendre
    return casadi.substitute(casadi.gradient(potential, place), place, offset)


class _Scales(Section):
    model_config = ConfigDict(extra="ignore")

    length_unit: Distance
    time_unit: Duration | None = None
    gm: Gravity | None = None


class CartesianSection(ModelSection):
    """A built-in model. Its time unit is the key `time_unit` if it has one, and otherwise follows from `gm`."""

    axes: ClassVar[str]  # for people

    length_unit: Distance

    @classmethod
    def read_layout(cls, raw: Mapping[str, Any], context: Context) -> Layout:
        key = "time_unit" if "time_unit" in cls.model_fields else "gm"
        for name in ("length_unit", key):
            if str(raw.get(name)).lower().rstrip().endswith("nd") and not str(raw[name]).lower().endswith("second"):
                raise mistake(f"model.{name}", "defines the model units, so it cannot be given in them.", raw[name])
        given = {name: value for name, value in raw.items() if name in ("length_unit", key)}
        scales = read_section(_Scales, given, "model", Context(cartesian_layout(SI, cls.axes)))
        if scales.gm is not None:
            return cartesian_layout(Units(scales.length_unit, math.sqrt(scales.length_unit**3 / scales.gm)), cls.axes)
        if scales.time_unit is None:
            raise mistake(f"model.{key}", "is missing. Add it.")
        return cartesian_layout(Units(scales.length_unit, scales.time_unit), cls.axes)
