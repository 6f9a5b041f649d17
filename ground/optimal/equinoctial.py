"""The central body of any model, and modified equinoctial elements about it.

The elements are the semi-latus rectum p, the eccentricity vector's f and g, the node vector's h and k, and the true
longitude. They are regular on circles and in the equator, and singular only for an inclination of 180°.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import numpy as np
from scipy.spatial.transform import Rotation

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.models.masses import CartesianModel, masses_of
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Expression, evaluate

_POLE = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Centre:
    """A point mass that rests in the model's axes, which may turn about +z."""

    model: Model
    position: tuple[int, ...]  # which states: two or three
    velocity: tuple[int, ...]
    gm: float
    place: Vector
    spin: float = 0.0

    def inertial(self, times: Vector, states: Matrix) -> tuple[Matrix, Matrix]:
        """Positions and velocities about it, in the axes that the model has at time zero."""
        position = _in_space(states, self.position) - self.place
        velocity = _in_space(states, self.velocity) + self.spin * np.cross(_POLE, position)
        turned = self._turned(times)
        return turned.apply(position), turned.apply(velocity)

    def states(self, times: Vector, position: Matrix, velocity: Matrix, others: Matrix) -> Matrix:
        """The reverse of `inertial`. The states that are no position or velocity come from `others`."""
        back, states = self._turned(-times), others.copy()
        position, velocity = back.apply(position), back.apply(velocity)
        states[:, self.position] = (position + self.place)[:, : len(self.position)]
        states[:, self.velocity] = (velocity - self.spin * np.cross(_POLE, position))[:, : len(self.velocity)]
        return states

    def disturbance(self, times: Vector, states: Matrix, control: Vector) -> Vector:
        """How large all other forces are at each state, against its pull."""
        (rates,) = evaluate(self.model.rates, len(times), times, states, control, self.model.parameters_at(times))
        position, spin = _in_space(states, self.position) - self.place, self.spin * _POLE
        of_axes = np.cross(spin, 2 * _in_space(states, self.velocity) + np.cross(spin, position))
        radius = np.linalg.norm(position, axis=1)
        others = _in_space(rates, self.velocity) + of_axes + self.gm * position / radius[:, None] ** 3
        return np.asarray(np.linalg.norm(others, axis=1) * radius**2 / self.gm)

    def _turned(self, times: Vector) -> Rotation:
        return Rotation.from_rotvec(np.outer(self.spin * times, _POLE))


def centre_of(model: Model, start: Vector, target: Vector, control: Vector) -> Centre | None:
    """The body that both ends circle. A custom model's is at the origin, and its rates at the start give its mass."""
    position, velocity = _motion_states(model)
    if len(position) not in (2, 3) or len(velocity) != len(position):
        return None
    ends = _in_space(np.array([start, np.where(np.isnan(target), start, target)]), position)
    if not isinstance(model, CartesianModel):
        (rates,) = evaluate(model.rates, 1, 0.0, start, control, model.parameters_at(0.0))
        gm = -float(_in_space(rates, velocity)[0] @ ends[0] * np.linalg.norm(ends[0]))
        return Centre(model, position, velocity, gm, np.zeros(3)) if gm > 0 else None
    spin = model.constants[model.spin].value if isinstance(model.spin, str) else model.spin
    bodies = masses_of(model)[: 1 if model.has_centre else None]
    centres = [Centre(model, position, velocity, body.gm, body.place(np.zeros(1))[0], spin) for body in bodies]
    # The one about which the slower end has the shorter period.
    return min(centres, key=lambda each: np.linalg.norm(ends - each.place, axis=1).max() ** 3 / each.gm, default=None)


def _motion_states(model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The position and the velocity. Where the model names none, a position is a state whose rate is another state."""
    if model.layout.position and model.layout.velocity:
        return model.layout.position, model.layout.velocity
    symbols = model.symbols()
    rates, every = model.rates(*symbols), range(len(model.layout.states))
    pairs = [(one, other) for one in every for other in every if casadi.is_equal(rates[one], symbols.state[other])]
    return tuple(one for one, _ in pairs), tuple(other for _, other in pairs)


def _in_space(states: Matrix, axes: tuple[int, ...]) -> Matrix:
    return np.pad(states[:, axes], ((0, 0), (0, 3 - len(axes))))


def axes_between(first: Vector, last: Vector) -> Matrix:
    """Axes, as rows, whose pole lies midway between two angular momenta. Neither orbit is retrograde in them."""
    first, last = first / np.linalg.norm(first), last / np.linalg.norm(last)
    pole = first + last if np.linalg.norm(first + last) > 1e-6 else _across(first)
    pole = pole / np.linalg.norm(pole)
    return np.array([_across(pole), np.cross(pole, _across(pole)), pole])


def _across(direction: Vector) -> Vector:
    other = np.cross(direction, np.eye(3)[np.abs(direction).argmin()])
    return np.asarray(other / np.linalg.norm(other))


def elements_of(position: Matrix, velocity: Matrix, gm: float) -> Matrix:
    """The elements, a row for each position."""
    radius, momentum = np.linalg.norm(position, axis=1), np.cross(position, velocity)
    normal = momentum / np.linalg.norm(momentum, axis=1, keepdims=True)
    h, k = -normal[:, 1] / (1 + normal[:, 2]), normal[:, 0] / (1 + normal[:, 2])
    plane, to_periapsis = _plane(h, k), np.cross(velocity, momentum) / gm - position / radius[:, None]
    (f, g), (along, across) = ((plane * vector).sum(axis=2) for vector in (to_periapsis, position))
    return np.column_stack([(momentum**2).sum(axis=1) / gm, f, g, h, k, np.arctan2(across, along)])


def motion_of(elements: Matrix, gm: float) -> tuple[Matrix, Matrix]:
    """The positions and velocities that have those elements."""
    along, across = _plane(elements[:, 3], elements[:, 4])
    p, f, g, _, _, longitude = elements.T[:, :, None]
    cosine, sine = np.cos(longitude), np.sin(longitude)
    position = p / (1 + f * cosine + g * sine) * (cosine * along + sine * across)
    return position, np.sqrt(gm / p) * ((cosine + f) * across - (sine + g) * along)


def pace_of(elements: Matrix, gm: float) -> Vector:
    """The time that a coast takes for each radian of longitude."""
    p, f, g, _, _, longitude = elements.T
    return np.asarray(np.sqrt(p**3 / gm) / (1 + f * np.cos(longitude) + g * np.sin(longitude)) ** 2)


def element_rates(elements: Sequence[Expression], push: Sequence[Expression], gm: float) -> Expression:
    """Gauss's equations, for a radial, a transverse and a normal acceleration beside the centre's pull."""
    p, f, g, h, k, longitude = elements
    cosine, sine = casadi.cos(longitude), casadi.sin(longitude)
    w, tilt, root = 1 + f * cosine + g * sine, h * sine - k * cosine, casadi.sqrt(p / gm)
    radial, transverse, normal = (root * each for each in push)
    node = (1 + h**2 + k**2) * normal / (2 * w)
    return casadi.vertcat(
        2 * p * transverse / w,
        radial * sine + (((w + 1) * cosine + f) * transverse - tilt * g * normal) / w,
        -radial * cosine + (((w + 1) * sine + g) * transverse + tilt * f * normal) / w,
        node * cosine,
        node * sine,
        w**2 / (p * root) + tilt * normal / w,
    )


def _plane(h: Vector, k: Vector) -> Stack:
    """The two axes in each orbit's plane from which its longitudes are measured."""
    along = np.column_stack([1 + h**2 - k**2, 2 * h * k, -2 * k])
    across = np.column_stack([2 * h * k, 1 - h**2 + k**2, 2 * h])
    return np.asarray(np.array([along, across]) / (1 + h**2 + k**2)[:, None])
