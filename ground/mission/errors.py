"""The sections that say what goes wrong in flight: `[errors]`, `[faults]` and `[failure]`."""

from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Stack, Vector
from midcourse.ground.inputs.fields import (
    NOT_NEGATIVE,
    POSITIVE,
    Angle,
    Duration,
    Length,
    Number,
    Probability,
    Rate,
    Speed,
    context_of,
    keyword,
    per_control,
    read_numbers,
)
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import KeyMistake, Section
from midcourse.ground.inputs.times import Times
from midcourse.ground.inputs.units import NOISE_DENSITY, SPEED
from midcourse.ground.mission.state_errors import InitialError, NavigationError, StateError
from midcourse.ground.models import execution
from midcourse.ground.models.execution import ExecutionError, no_error

MOST_EXECUTION_MATRICES = 64

Share = Annotated[Number, NOT_NEGATIVE]


def _effects(value: object, info: ValidationInfo) -> Stack:
    layout, effects = context_of(info).layout, read_numbers(value)
    shape = len(layout.states), len(layout.controls)
    if effects.shape[1:] != shape:
        raise ValueError(f"must be a list of matrices, each with {shape[0]} rows (states) of {shape[1]} (controls).")
    if len(effects) > MOST_EXECUTION_MATRICES:
        raise ValueError(f"is over the limit of {MOST_EXECUTION_MATRICES} matrices.")
    return effects


_EXECUTION_KEYS = {
    "thrusters": ("along", "across"),
    "gates": ("magnitude", "pointing", "fixed_magnitude", "fixed_pointing"),
    "matrices": ("matrices",),
    "white": ("sigma",),
}


class Execution(Section):
    """The execution error. Each `type` has its own keys."""

    type: Annotated[str, keyword(*_EXECUTION_KEYS)]
    along: Share = 0.0
    across: Share = 0.0
    magnitude: Share = 0.0
    pointing: Annotated[Angle, NOT_NEGATIVE] = 0.0
    fixed_magnitude: Annotated[Speed, NOT_NEGATIVE] = 0.0
    fixed_pointing: Annotated[Speed, NOT_NEGATIVE] = 0.0
    matrices: Annotated[Stack, PlainValidator(_effects)] | None = None
    sigma: Share = 0.0

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        own = _EXECUTION_KEYS[self.type]
        if strangers := sorted(self.model_fields_set - {"type", *own}):
            raise KeyMistake(strangers[0], f"does not belong to type {self.type}, whose keys are {', '.join(own)}.")
        if self.model_fields_set == {"type"}:
            raise KeyMistake(own[0], "is missing. Add it.")
        return self

    def error(self, layout: Layout) -> ExecutionError:
        """The error's sources."""
        if self.matrices is not None:
            return execution.matrices(self.matrices)
        sizes = [getattr(self, key) for key in _EXECUTION_KEYS[self.type]]
        sources: ExecutionError = getattr(execution, self.type)(len(layout.states), len(layout.controls), *sizes)
        return sources


class Accelerometer(Section):
    """Measures what each burn really delivered, and tells the flight module."""

    noise: Annotated[Speed, NOT_NEGATIVE]  # of the impulse, on each axis


class Kicks(Section):
    """Random impulses at known times, such as those of unloading the wheels."""

    size: Annotated[Vector, per_control(SPEED)]
    times: Times


class Errors(Section):
    """`[errors]`: one standard deviation on each axis, and zero when absent."""

    initial: InitialError = InitialError.model_construct()
    knowledge: StateError | None = None  # of a first estimate from the ground; without it, that is the reference
    navigation: NavigationError = NavigationError.model_construct()
    process: Annotated[Vector, per_control(NOISE_DENSITY)] | None = None
    execution: Execution | None = None
    accelerometer: Accelerometer | None = None
    kicks: Kicks | None = None

    def state_bounds(self, layout: Layout) -> list[Vector]:
        """For each error of the whole state, a bound on each state's standard deviation."""
        return [
            each.noise(layout).largest for each in (self.initial, self.knowledge, self.navigation) if each is not None
        ]

    def process_density(self, layout: Layout) -> Vector:
        """The root spectral density of the white noise in each control channel."""
        return np.zeros(len(layout.controls)) if self.process is None else self.process

    def kick_sizes(self, layout: Layout) -> Vector:
        """The standard deviation of a kick in each control."""
        return np.zeros(len(layout.controls)) if self.kicks is None else self.kicks.size

    def execution_error(self, layout: Layout) -> ExecutionError:
        """The sources of execution error, which may be none."""
        if self.execution is None:
            return no_error(len(layout.states), len(layout.controls))
        return self.execution.error(layout)


class Outage(Section):
    """Missed thrust. Outages start at random, and those that overlap run together."""

    rate: Annotated[Rate, NOT_NEGATIVE]
    duration: Duration


class Faults(Section):
    """`[faults]`, of which the flight module is not told."""

    missed_burn: Probability = 0.0
    lost_measurement: Probability = 0.0
    outlier: Probability = 0.0
    outlier_size: Annotated[Number, POSITIVE] = 100.0  # how many times larger an outlier's noise is
    thrust_scale: Share = 0.0  # standard deviation of a scale error that lasts the whole trial
    outage: Outage | None = None


class Failure(Section):
    """`[failure]`: distances from the origin that end a trial."""

    farther_than: Annotated[Length, POSITIVE] | None = None
    nearer_than: Annotated[Length, POSITIVE] | None = None

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.farther_than is not None and self.nearer_than is not None and self.nearer_than >= self.farther_than:
            raise KeyMistake("nearer_than", "must be below failure.farther_than, or every trial fails.")
        return self
