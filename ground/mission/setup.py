"""A scenario without its laws: what each of them is designed for, and flown in."""

from collections.abc import Mapping
from dataclasses import dataclass

from midcourse.flight.arrays import Vector
from midcourse.ground.mission.campaign import Simulation
from midcourse.ground.mission.errors import Errors, Failure, Faults
from midcourse.ground.mission.requirements import Requirements
from midcourse.ground.mission.schedule import ScheduleSection
from midcourse.ground.models.model import Model
from midcourse.ground.models.uncertain import UncertainState
from midcourse.ground.outputs.constraints import Constraint
from midcourse.ground.outputs.sections import EventSection, OutputSection
from midcourse.ground.references.reference import ReferenceSection
from midcourse.ground.sensors.sensor import SensorSection


@dataclass(frozen=True)
class Offsets:
    """How the flight differs from the reference, in ways that the flight module is told."""

    initial: Vector
    target: Vector
    duration: float
    parameters: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Setup:
    """The sections that all laws share, in model units."""

    name: str
    source: str  # what messages call it
    model: Model
    truth: Model  # the same object as `model` unless there is a [truth]
    reference: ReferenceSection
    offsets: Offsets
    schedule: ScheduleSection | None
    errors: Errors
    faults: Faults
    failure: Failure
    sensors: Mapping[str, SensorSection]
    simulation: Simulation
    requirements: Requirements
    outputs: Mapping[str, OutputSection]
    events: Mapping[str, EventSection]
    constraints: tuple[Constraint, ...]
    uncertain: Mapping[str, tuple[UncertainState, ...]]  # the states of each quantity

    def uncertain_states(self) -> tuple[UncertainState, ...]:
        """Those of all the quantities."""
        return tuple(state for states in self.uncertain.values() for state in states)

    @property
    def is_impulsive(self) -> bool:
        """Whether the flight makes burns, rather than holding a control."""
        return self.reference.has_burns or (self.schedule is not None and self.schedule.burns is not None)

    @property
    def tick(self) -> float | None:
        """None if there is no schedule."""
        return None if self.schedule is None else self.schedule.tick
