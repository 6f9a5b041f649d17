"""A scenario with its reference trajectory and its schedule worked out: all that a law is designed for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Ticks, Vector
from midcourse.flight.series import Series, joined, piecewise_constant
from midcourse.ground.execution import ExecutionError
from midcourse.ground.layout import Layout
from midcourse.ground.linearisation import Linearisation
from midcourse.ground.models.model import Model
from midcourse.ground.references.clearance import build_clear
from midcourse.ground.references.reference import Reference, Setting, repeated
from midcourse.ground.scenario.scenario import Scenario, naming
from midcourse.ground.scenario.section import mistake
from midcourse.ground.schedule import Schedule
from midcourse.ground.sensors.sensor import Sensors, combine_sensors
from midcourse.ground.state_sizes import state_sizes


@dataclass(frozen=True, eq=False)
class Mission:
    """What is to be flown. The reference keeps the nominal model; `model` and `truth` have the parameter offsets."""

    scenario: Scenario
    reference: Reference
    schedule: Schedule
    model: Model
    truth: Model
    sensors: Sensors
    linearisation: Linearisation  # along the reference, which coasts on if the flight outlasts it
    fades: tuple[Ticks, Vector] | None = None  # what `fade` leaves of each fix in trials; None for the reference's

    @property
    def layout(self) -> Layout:
        """The model's states, controls and units."""
        return self.model.layout

    @property
    def start(self) -> Vector:
        """The initial state as the flight module knows it."""
        return self.reference.summary.initial_state + self.scenario.offsets.initial

    @property
    def target(self) -> Vector:
        """What the miss is measured from. Free components are NaN."""
        aimed = self.reference.summary.final_state if self.reference.target is None else self.reference.target
        return aimed + self.scenario.offsets.target

    @cached_property
    def execution(self) -> ExecutionError:
        """The sources of execution error."""
        return self.scenario.errors.execution_error(self.layout)

    @property
    def process_density(self) -> Vector:
        """The root spectral density of the noise in each control channel."""
        return self.scenario.errors.process_density(self.layout)

    @cached_property
    def state_sizes(self) -> Vector:
        """About how large each state gets, and never zero."""
        return state_sizes(self.linearisation, self._spread, self.process_density)

    @cached_property
    def least_sizes(self) -> Vector:
        """The same, with only one tick for deviations to grow in: the scales of the truth's integrator."""
        return state_sizes(self.linearisation, self._spread, self.process_density, self.schedule.tick)

    @property
    def _spread(self) -> Vector:
        errors, offsets = self.scenario.errors, self.scenario.offsets
        unknown = errors.initial.sigmas(self.layout) + errors.navigation.sizes(self.layout)
        return np.asarray(unknown + np.abs(offsets.initial) + np.abs(offsets.target))

    @cached_property
    def coasting_target(self) -> Series:
        """Where a body that coasts to the target is during the flight."""
        end = np.where(np.isnan(self.target), self.reference.summary.final_state, self.target)
        is_on_orbit = np.array_equal(end, self.linearisation.states(self.schedule.duration))
        if self.reference.orbit is not None and is_on_orbit:  # a long coast would leave it
            return self.linearisation.states
        try:
            return self.truth.fly(end, self.schedule.duration, 0.0)
        except SolverError as error:
            raise mistake(
                "errors.navigation.fade", f"needs a target that coasts all through the flight. {error}"
            ) from None

    @property
    def first_range(self) -> float:
        """The distance to the coasting target at the start, against which navigation errors fade."""
        distance = float(np.linalg.norm((self.start - self.coasting_target(0.0))[self.layout.distance_axes]))
        if distance <= 1e-9 * np.linalg.norm(self.start[self.layout.distance_axes]):
            raise mistake("errors.navigation.fade", "needs a range to close, but the flight starts on its target.")
        return distance

    def fix_factors(self, ticks: Ticks) -> Vector:
        """What `fade` leaves of a fix's error at each of `ticks`, on the flight that is expected."""
        fade = self.scenario.errors.navigation.fade
        if fade is None:
            return np.ones(len(ticks))
        if self.fades is not None:
            return np.asarray(np.interp(ticks, *self.fades))
        times = ticks * self.schedule.tick
        apart = (self.linearisation.states(times) - self.coasting_target(times))[:, self.layout.distance_axes]
        share = np.minimum(np.linalg.norm(apart, axis=1) / self.first_range, 1.0)
        return np.asarray(np.expm1(fade * share) / np.expm1(fade))

    def as_modelled(self) -> Self:
        """The same mission in a world that is just as the model says."""
        return self if self.scenario.truth is self.scenario.model else replace(self, truth=self.model)

    def on_schedule(self, schedule: Schedule) -> Self:
        """The same mission with other events, or another last tick."""
        if schedule.final <= self.schedule.final:
            return replace(self, schedule=schedule)
        return replace(self, schedule=schedule, linearisation=_linearised(self.reference, schedule.duration))


def build_reference(scenario: Scenario) -> Reference:
    """The scenario's reference trajectory."""
    tick = None if scenario.schedule is None else scenario.schedule.tick
    with naming(scenario.source):
        setting = Setting(_resolved(scenario, scenario.model), tick, scenario.errors, scenario.failure)
        return build_clear(scenario.reference, setting, scenario.truth)


def plan_mission(scenario: Scenario) -> Mission:
    """Work out the reference and the schedule."""
    with naming(scenario.source):
        if scenario.schedule is None:
            raise mistake("schedule", "is missing. Add a [schedule] with a tick.")
        model, truth = (
            _resolved(scenario, each).shifted(scenario.offsets.parameters) for each in (scenario.model, scenario.truth)
        )
        sensors = combine_sensors(scenario.sensors, model)
        reference = build_reference(scenario)
        if reference.controls is not None and scenario.schedule.burns is not None:
            raise mistake("schedule.burns", "cannot fly a reference that thrusts. Remove it, for continuous control.")
        times = {name: sensor.times for name, sensor in scenario.sensors.items()}
        schedule = scenario.schedule.resolve(reference.duration + scenario.offsets.duration, model.layout, times)
        return Mission(scenario, reference, schedule, model, truth, sensors, _linearised(reference, schedule.duration))


def _resolved(scenario: Scenario, model: Model) -> Model:
    return model.resolved(
        None if scenario.schedule is None else scenario.schedule.tick, scenario.reference.span().duration
    )


def _linearised(reference: Reference, duration: float) -> Linearisation:
    states, controls = reference.states, reference.controls
    if reference.orbit is not None and duration > reference.duration:
        states = repeated(reference.orbit, duration)
    elif duration > reference.duration * (1 + 1e-14):
        states = joined(states, reference.model.fly(reference.summary.final_state, reference.duration, duration))
        if controls is not None:
            controls = joined(
                controls, piecewise_constant([reference.duration], [duration], np.zeros((1, controls.width)))
            )
    return Linearisation(reference.model, states, controls)
