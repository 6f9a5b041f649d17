"""A rocket engine: its limits on the thrust's norm, and the mass that it burns."""

from dataclasses import dataclass, replace

import casadi
import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.guards import guarded_norm
from midcourse.ground.numerics.symbolic import Expression

MASS = "mass"  # the state's name
EXHAUST_SPEED = "exhaust_speed"  # the constant's


@dataclass(frozen=True)
class Engine:
    """In model units. The controls stay accelerations, so that `least_thrust` ≤ mass·|u| ≤ `thrust`."""

    mass: float  # at the start
    thrust: float
    exhaust_speed: float
    least_thrust: float = 0.0
    dry_mass: float = 0.0

    def with_reserve(self, share: float) -> "Engine":
        """The engine to plan for, so that feedback may raise or lower the thrust by about that share."""
        thrust = self.thrust * (1 - share)
        return replace(self, thrust=thrust, least_thrust=min(self.least_thrust * (1 + share), thrust))

    def mass_after(self, delta_v: ArrayLike) -> Vector:
        """What is left once that much has been spent, by the rocket equation."""
        return np.asarray(self.mass * np.exp(-np.asarray(delta_v) / self.exhaust_speed))


def mass_rate(mass: Expression, control: Expression, exhaust_speed: Expression) -> Expression:
    """Under that acceleration. With no thrust its slopes are zero."""
    return -mass * guarded_norm(control) / exhaust_speed


def mass_after_impulse(mass: Expression, impulse: Expression, exhaust_speed: Expression) -> Expression:
    """By the rocket equation."""
    return mass * casadi.exp(-guarded_norm(impulse) / exhaust_speed)
