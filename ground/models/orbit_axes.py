"""The axes that a position and a velocity define: radial, transverse and normal, or velocity, normal and binormal."""

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.numerics.symbolic import Expression

FRAMES = ("model", "rtn", "vnb")
NEEDS_AXES = "needs model.position and model.velocity to name two or three states each."
NO_PLANE = 'as the position and the velocity give no plane. Use "model".'

_PARALLEL = 1e-10  # the sine of an angle between the position and the velocity, below which they give no plane
_IN_PLANE = {"rtn": [0, 1], "vnb": [0, 2]}


def has_orbit_axes(layout: Layout) -> bool:
    """Whether the model names a position and a velocity in two or three dimensions."""
    return 2 <= len(layout.position) == len(layout.velocity) <= 3


def in_space(layout: Layout, state: Vector) -> tuple[Vector, Vector]:
    """The position and the velocity as the model has them, each with three components."""
    position, velocity = (np.pad(state[list(axes)], (0, 3 - len(axes))) for axes in (layout.position, layout.velocity))
    return position, velocity


def gives_plane(layout: Layout, state: Vector) -> bool:
    """Whether all three axes are defined at that state."""
    position, velocity = in_space(layout, state)
    normal = np.cross(position, velocity)
    return bool(np.linalg.norm(normal) > _PARALLEL * np.linalg.norm(position) * np.linalg.norm(velocity))


def orbit_axes(frame: str, layout: Layout, state: Vector) -> Matrix:
    """A row for each of the three axes."""
    return np.array(axes_from(frame, *map(casadi.DM, in_space(layout, state))))


def state_axes(frame: str, layout: Layout, state: Expression) -> Expression:
    """The orthogonal matrix that takes an error along the frame's axes, at that state, into the model's.

    It turns the position and the velocity alike, with no term for the frame's own rotation.
    """
    turned = casadi.SX.eye(len(layout.states))
    if frame != "model":
        position, velocity, count = list(layout.position), list(layout.velocity), len(layout.position)
        axes = axes_from(
            frame, *(casadi.vertcat(state[each], casadi.SX(3 - count, 1)) for each in (position, velocity))
        )
        turned[position, position] = turned[velocity, velocity] = (axes if count == 3 else axes[_IN_PLANE[frame], :2]).T
    return turned


def axes_from(frame: str, position: Expression, velocity: Expression) -> Expression:
    """A row for each of the three axes, from any position and velocity in space."""
    first, normal = position if frame == "rtn" else velocity, casadi.cross(position, velocity)
    first, normal = first / casadi.norm_2(first), normal / casadi.norm_2(normal)
    others = (casadi.cross(normal, first), normal) if frame == "rtn" else (normal, casadi.cross(first, normal))
    return casadi.horzcat(first, *others).T
