"""The names that an output or an event may use: the state as seen from a body, and the quantities of its orbit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import casadi

from midcourse.ground.inputs.section import mistake
from midcourse.ground.inputs.units import ANGLE, LENGTH, RATIO, SPEED
from midcourse.ground.models.masses import CartesianModel, Mass, aliases_of, body_named
from midcourse.ground.models.orbit_axes import axes_from
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.outputs.symbols import FlightSymbols

DIMENSIONS = {
    **dict.fromkeys(("radius", "altitude", "semi_major_axis", "periapsis", "apoapsis", "b_t", "b_r"), LENGTH),
    **dict.fromkeys(("speed", "radial_speed"), SPEED),
    **dict.fromkeys(("flight_path_angle", "inclination"), ANGLE),
    "eccentricity": RATIO,
}
_POLE = casadi.SX([0, 0, 1])


@dataclass(frozen=True)
class _Lacking:
    """Stands for a name that has no value in this model."""

    needs: str


class Names(Mapping[str, Expression]):
    """What an expression may refer to. A name that has no value says why, if it is used."""

    def __init__(self, values: Mapping[str, Expression]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Expression:
        if isinstance(value := self._values[name], _Lacking):
            raise ValueError(f"uses {name}, which needs {value.needs}")
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def names_for(symbols: FlightSymbols, about: str | None, system: tuple[str, ...] | None, key: str) -> Names:
    """The model's names and the quantities. `key` is "output.NAME" or "event.NAME", for messages."""
    model, own = symbols.model, symbols.model.names(symbols.own)
    if isinstance(model, CartesianModel):
        return Names(own | _built_in_names(symbols, model, about, system, key))
    if about is not None or system is not None:
        raise mistake(
            f"{key}.{'about' if about else 'system'}", "needs bodies, and a custom model has none. Remove it."
        )
    return Names(_custom_quantities(symbols, own.get("gm")) | own)


def _custom_quantities(symbols: FlightSymbols, gm: Expression | None) -> dict[str, Expression]:
    """About the origin, in axes that are taken to be inertial."""
    layout, state = symbols.model.layout, symbols.own.state
    if not 0 < len(layout.position) == len(layout.velocity) <= 3:
        return dict.fromkeys(DIMENSIONS, _Lacking("model.position and model.velocity to name up to three states each."))
    position, velocity = (
        casadi.vertcat(state[list(axes), 0], casadi.SX.zeros(3 - len(axes)))
        for axes in (layout.position, layout.velocity)
    )
    return _quantities(position, velocity, gm, None)


def _built_in_names(
    symbols: FlightSymbols, model: CartesianModel, about: str | None, system: tuple[str, ...] | None, key: str
) -> dict[str, Expression]:
    constants = model.felt_constants(symbols.own)

    def site(mass: Mass) -> tuple[Expression, Expression]:
        return mass.site(symbols.own.time, constants, symbols.varying)

    body = body_named(model, about, f"{key}.about") if about else model.masses[0] if model.has_centre else None
    gm, origin = (None, casadi.SX.zeros(3)) if body is None else site(body)
    position, velocity = symbols.own.state[:3] - origin, symbols.own.state[3:6] - symbols.rate(origin)
    spin = (constants[model.spin] if isinstance(model.spin, str) else model.spin) * _POLE
    inertial = velocity + casadi.cross(spin, position)
    if system is not None:
        first, second = (body_named(model, name, f"{key}.system") for name in system)
        if first is second:
            raise mistake(f"{key}.system", "names the same body twice. Name two.", list(system))
        apart = site(second)[1] - site(first)[1]
        axes = axes_from("rtn", apart, symbols.rate(apart) + casadi.cross(spin, apart))
        turning = casadi.reshape(symbols.rate(casadi.vec(axes)), 3, 3)
        position, velocity, inertial = axes @ position, axes @ velocity + turning @ position, axes @ inertial
    states = dict(zip(model.layout.own.states, casadi.vertsplit(casadi.vertcat(position, velocity)), strict=True))
    if body is None:
        return states | dict.fromkeys(DIMENSIONS, _Lacking(f'a central body. Add about = "{aliases_of(model)[-1]}".'))
    return states | _quantities(position, inertial, gm, body.surface)


def _quantities(
    position: Expression, velocity: Expression, gm: Expression | None, surface: float | None
) -> dict[str, Expression]:
    radius, momentum = casadi.norm_2(position), casadi.cross(position, velocity)
    outward = casadi.dot(position, velocity)
    lacking = _Lacking("the body's radius, which is not known. Take it from radius, in model units.")
    geometric = {
        "radius": radius,
        "altitude": lacking if surface is None else radius - surface,
        "speed": casadi.norm_2(velocity),
        "radial_speed": outward / radius,
        "flight_path_angle": casadi.atan2(outward, casadi.norm_2(momentum)),
        "inclination": casadi.atan2(casadi.norm_2(momentum[:2]), momentum[2]),
    }
    if gm is None:
        return dict.fromkeys(DIMENSIONS, _Lacking("the central body's gravity, as a parameter named gm.")) | geometric
    to_periapsis = casadi.cross(velocity, momentum) / gm - position / radius  # the eccentricity vector
    eccentricity, energy = casadi.norm_2(to_periapsis), casadi.sumsqr(velocity) / 2 - gm / radius
    excess_speed = casadi.sqrt(2 * energy)  # not a number on a closed orbit, which has no B-plane
    incoming = _unit(to_periapsis + excess_speed / gm * casadi.cross(momentum, to_periapsis))
    aim_point, t_axis = casadi.cross(incoming, momentum) / excess_speed, _unit(casadi.cross(incoming, _POLE))
    binding = casadi.sqrt(-2 * energy)  # and this is none on an open orbit, which has no apoapsis
    return geometric | {
        "semi_major_axis": -gm / (2 * energy),
        "eccentricity": eccentricity,
        "periapsis": casadi.sumsqr(momentum) / gm / (1 + eccentricity),
        "apoapsis": gm / binding / binding * (1 + eccentricity),
        "b_t": casadi.dot(aim_point, t_axis),
        "b_r": casadi.dot(aim_point, casadi.cross(incoming, t_axis)),
    }


def _unit(vector: Expression) -> Expression:
    return vector / casadi.norm_2(vector)
