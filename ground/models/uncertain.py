"""An uncertain quantity as one more state of a model: what that state is, and what it does."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.units import Dimension
from midcourse.ground.numerics.symbolic import Expression

PARAMETER, SENSOR, ACCELERATION, THRUST_SCALE = "parameters", "sensor", "acceleration", "thrust_scale"


class UncertainState(NamedTuple):
    """A departure from a nominal value, so zero on the reference. A lognormal one is the logarithm of a factor."""

    name: str
    quantity: str  # the NAME of its [uncertain.NAME], which has a state for each reading or control that it acts on
    kind: str  # PARAMETER, SENSOR, ACCELERATION or THRUST_SCALE
    owner: str  # the parameter's or the sensor's name
    component: int  # which reading or control
    dimension: Dimension
    size: float  # the standard deviation, or the half-width if it is uniform
    distribution: str
    time_constant: float  # infinite for a constant

    @property
    def sigma(self) -> float:
        """The standard deviation, which is the same at all times."""
        return self.size / math.sqrt(3) if self.distribution == "uniform" else self.size

    @property
    def wanders(self) -> bool:
        """Whether it is a Gauss-Markov process."""
        return self.time_constant < math.inf

    @property
    def source(self) -> str:
        """Its name among the sources of error."""
        return f"uncertain.{self.quantity}"


def wander_density(states: Sequence[UncertainState]) -> Vector:
    """The root spectral density of the white noise that keeps each state's variance steady."""
    return np.array([each.sigma * math.sqrt(2 / each.time_constant) for each in states])


def disturbed(nominal: Expression, acting: Sequence[tuple[UncertainState, Expression]]) -> Expression:
    """A value under the states that act on it, each given with its symbol. Amounts are added before factors apply."""
    amounts = [value for state, value in acting if state.distribution != "lognormal"]
    factors = [casadi.exp(value) for state, value in acting if state.distribution == "lognormal"]
    return math.prod(factors, start=sum(amounts, nominal))
