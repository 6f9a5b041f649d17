"""A scenario with its reference trajectory and its schedule worked out: all that a law is designed for."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.series import Series, piecewise_constant
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import mistake, naming
from midcourse.ground.inputs.times import Clock
from midcourse.ground.mission.schedule import Schedule
from midcourse.ground.mission.setup import Setup
from midcourse.ground.mission.state_errors import StateError, StateNoise
from midcourse.ground.mission.state_sizes import state_sizes
from midcourse.ground.models.clearance import check_start, naming_impact, passage_warnings
from midcourse.ground.models.execution import ExecutionError
from midcourse.ground.models.impulses import fly_through, just_before
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.chebyshev import cut_short
from midcourse.ground.numerics.piecewise import joined, widened
from midcourse.ground.outputs.locating import Located
from midcourse.ground.outputs.outputs import Outputs, combine_outputs
from midcourse.ground.references.ending import with_outputs
from midcourse.ground.references.massive import built_reference
from midcourse.ground.references.reference import Reference, Setting, repeated
from midcourse.ground.sensors.sensor import Sensors, combine_sensors


@dataclass(frozen=True, eq=False)
class Mission:
    """What is to be flown. The reference keeps the nominal model; `model` and `truth` have the parameter offsets."""

    setup: Setup
    reference: Reference
    schedule: Schedule
    model: Model
    truth: Model
    sensors: Sensors
    outputs: Outputs
    linearisation: Linearisation  # along the reference, which coasts on if the flight outlasts it
    fades: tuple[Ticks, Vector] | None = None  # what `fade` leaves of each fix in trials; None for the reference's
    # If the models have been enlarged by uncertain states: the mission before that, and how many of the last of those
    # states a filter only considers.
    plain: "Mission | None" = None
    considered: int = 0

    @property
    def own(self) -> "Mission":
        """The same mission with no uncertain states."""
        return self.plain or self

    @property
    def layout(self) -> Layout:
        """The model's states, controls and units."""
        return self.model.layout

    @property
    def start(self) -> Vector:
        """The initial state as the flight module knows it."""
        return self.reference.summary.initial_state + self.setup.offsets.initial

    @property
    def target(self) -> Vector:
        """What a law steers to on its last tick. Free components are NaN."""
        aimed = self.reference.summary.final_state if self.reference.target is None else self.reference.target
        return self._own_part(aimed + self.setup.offsets.target)

    @property
    def miss_target(self) -> Vector:
        """What the miss is measured from: the same, unless an event ends the flight."""
        end = self.reference.ended_at
        return self.target if end is None else self._own_part(self.reference.states(end) + self.setup.offsets.target)

    def _own_part(self, state: Vector) -> Vector:
        return np.where(np.arange(len(state)) < self.layout.own_size, state, np.nan)

    @property
    def last_tick(self) -> int:
        """That of the longest flight. The law's own ends with the schedule, and a flight then coasts to its event."""
        if self.reference.ended_at is None:
            return self.schedule.final
        longest = self.setup.reference.span().duration + self.setup.offsets.duration
        return max(Clock(self.schedule.tick, longest, self.layout).final, self.schedule.final)

    @cached_property
    def located(self) -> Located:
        """The outputs and events along the linearisation."""
        along, is_ended = self.linearisation, self.reference.ended_at is not None
        outputs = combine_outputs(self.setup.outputs, self.setup.events, along.model)
        return Located(
            outputs, along, float(along.states.ends[-1]) if is_ended else self.schedule.duration, self.schedule.tick
        )

    def planned_at(self, times: Vector) -> Matrix:
        """The reference's own impulse at each time."""
        impulses = self.linearisation.impulses
        return np.zeros((len(times), len(self.layout.controls))) if impulses is None else impulses.at(times)

    def flown(self, state: Vector, start: float, end: float, *, to_before: bool = False) -> Vector:
        """Where the model takes a state with no correction. A planned burn at `end` is made unless `to_before`."""
        along = self.linearisation
        if along.impulses is None:
            return self.model.fly(state, start, end, along.controls)(end)
        burns = along.impulses.burns(start, float(just_before(end)) if to_before else end)
        return fly_through(self.model, state, start, end, burns)[0](end)

    @cached_property
    def initial_root(self) -> Matrix:
        """Of the covariance of the error at the start, in the model's axes."""
        return self._root_at_start(self.setup.errors.initial, "errors.initial")

    @cached_property
    def knowledge_root(self) -> Matrix | None:
        """The same for the error of a first estimate from the ground, if there is one."""
        knowledge = self.setup.errors.knowledge
        return None if knowledge is None else self._root_at_start(knowledge, "errors.knowledge")

    def _root_at_start(self, error: StateError, key: str) -> Matrix:
        noise = error.noise(self.layout.own)
        own = noise.axes_at(0.0, self.own.reference.summary.initial_state, key) @ noise.root
        return np.asarray(block_diag(own, *self.added_sigmas))

    @property
    def added_sigmas(self) -> Vector:
        """The standard deviation of each state after the model's own. The first mass is known."""
        return np.array([0.0] * self.layout.has_mass + [each.sigma for each in self.model.uncertain])

    @property
    def error_bounds(self) -> list[Vector]:
        """For each error of the whole state, and for the uncertain states, a bound on each one's standard deviation."""
        own, added = self.layout.own, len(self.added_sigmas)
        bounds = [np.pad(each, (0, added)) for each in self.setup.errors.state_bounds(own)]
        return [*bounds, np.pad(self.added_sigmas, (own.own_size, 0))]

    @cached_property
    def fix_noise(self) -> StateNoise:
        """The error of a fix, before any fading."""
        return self.setup.errors.navigation.noise(self.layout.own)

    def fix_axes(self, tick: int) -> Matrix:
        """The matrix that takes that error into the model's axes, on the reference."""
        if self.fix_noise.frame == "model":
            return np.eye(self.layout.own_size)
        time = tick * self.schedule.tick
        return self.fix_noise.axes_at(time, self.own.linearisation.before(np.array([time]))[0], "errors.navigation")

    @cached_property
    def execution(self) -> ExecutionError:
        """The sources of execution error."""
        return self.setup.errors.execution_error(self.layout.own).with_states(len(self.start))

    @property
    def process_density(self) -> Vector:
        """The root spectral density of the noise in each control channel."""
        return self.setup.errors.process_density(self.layout)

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
        errors, offsets = self.setup.errors, self.setup.offsets
        unknown = np.sum(self.error_bounds, axis=0)
        kicked = np.abs(self.linearisation.jacobians(self.schedule.kicks * self.schedule.tick)[1]) @ errors.kick_sizes(
            self.layout
        )
        return np.asarray(unknown + kicked.max(axis=0, initial=0.0) + np.abs(offsets.initial) + np.abs(offsets.target))

    @cached_property
    def coasting_target(self) -> Series:
        """Where a body that coasts to the target is during the flight."""
        if self.plain is not None:
            return widened(self.plain.coasting_target, len(self.start))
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
        fade = self.setup.errors.navigation.fade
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
        return self if self.setup.truth is self.setup.model else replace(self, truth=self.model)

    def on_schedule(self, schedule: Schedule) -> Self:
        """The same mission with other events, or another last tick."""
        moved = replace(self, schedule=schedule, plain=self.plain and self.plain.on_schedule(schedule))
        if schedule.final <= self.schedule.final:
            return moved
        return replace(moved, linearisation=_linearised(self.reference, schedule.duration))

    def along(self, states: Series, controls: Series) -> Self:
        """The same mission about another flight of the model, of which the own states are given."""
        linearisation = Linearisation(self.model, widened(states, len(self.start)), controls)
        return replace(self, linearisation=linearisation, plain=self.plain and self.plain.along(states, controls))


def plan_mission(setup: Setup) -> Mission:
    """Build the reference and place every event on a tick."""
    with naming(setup.source):
        if setup.schedule is None:
            raise mistake("schedule", "is missing. Add a [schedule] with a tick.")
        offsets = setup.offsets.parameters
        model = _resolved(setup, setup.model).shifted(offsets)
        truth = model if setup.truth is setup.model else _resolved(setup, setup.truth).shifted(offsets)
        sensors = combine_sensors(setup.sensors, model)
        reference = build_reference(setup)
        if reference.controls is not None and setup.schedule.burns is not None:
            raise mistake("schedule.burns", "cannot steer a reference that thrusts. Remove it, for continuous control.")
        times = {name: sensor.times for name, sensor in setup.sensors.items()}
        is_cut_short = reference.ended_at is not None and reference.controls is None
        duration = reference.duration + (0.0 if is_cut_short else setup.offsets.duration)
        planned = reference.impulses.times if reference.impulses else np.zeros(0) if setup.reference.has_burns else None
        kicks = setup.errors.kicks.times if setup.errors.kicks else None
        in_view = partial(_in_view, setup, reference)
        schedule = setup.schedule.resolve(duration, model.layout, times, in_view, planned, kicks)
        outputs, along = combine_outputs(setup.outputs, setup.events, model), _linearised(reference, schedule.duration)
        mission = Mission(setup, reference, schedule, model, truth, sensors, outputs, along)
        for tick in schedule.fixes.tolist() if setup.errors.navigation.frame != "model" else ():
            mission.fix_axes(tick)  # which refuses a frame that has none
        return mission


def _in_view(setup: Setup, reference: Reference, name: str, ticks: Ticks) -> Ticks:
    """A station's passes are planned on the reference, as they are for a real flight."""
    assert setup.tick is not None
    times = np.minimum(ticks * setup.tick, reference.states.ends[-1])
    seen = setup.sensors[name].sees(reference.model, f"sensor.{name}", times, reference.states(times))
    if len(ticks) and not seen.any():
        raise mistake(f"sensor.{name}.times", "has no time at which the spacecraft is above the station's mask.")
    return np.asarray(ticks[seen])


def build_reference(setup: Setup) -> Reference:
    """The reference trajectory, with a warning for each body that it passes through."""
    section, setting = setup.reference, setting_of(setup)
    state, duration = section.given_start, section.span().duration
    state = None if state is None else setting.model.starting(state)
    coasted = duration if section.type == "coast" and not section.has_burns else 0.0
    with naming(setup.source):
        with nullcontext() if state is None else naming_impact(setting.model, state, coasted):
            reference = built_reference(section, setting)
        check_start(setup.truth, reference.summary.initial_state, duration, "reference")
        assert setting.outputs is not None
        reference = with_outputs(reference, setting.outputs, setting.tick)
        flown = reference.states if reference.ended_at is None else cut_short(reference.states, reference.ended_at)
        passages = passage_warnings(flown, setup.truth, setting.model)
    return replace(reference, warnings=(*reference.warnings, *passages))


def setting_of(setup: Setup) -> Setting:
    """What the reference is designed for."""
    errors, layout = setup.errors, setup.model.layout.own
    model = _resolved(setup, setup.model)
    return Setting(
        model=model,
        tick=setup.tick,
        initial_sigmas=errors.initial.sigmas(layout) if errors.initial.noise(layout).is_plain else None,
        execution=errors.execution_error(layout),
        process_density=errors.process_density(layout),
        nearest=setup.failure.nearer_than or 0.0,
        outputs=combine_outputs(setup.outputs, setup.events, model),
        constraints=setup.constraints,
        burn_times=partial(_burn_times, setup) if setup.schedule and setup.schedule.burns else None,
    )


def _burn_times(setup: Setup, duration: float) -> Vector:
    """With no reference yet to plan its passes on, every station is taken to be in view."""
    assert setup.schedule is not None
    times = {name: sensor.times for name, sensor in setup.sensors.items()}
    schedule = setup.schedule.resolve(duration, setup.model.layout, times, lambda _, ticks: ticks)
    return np.asarray(schedule.corrections * schedule.tick)


def _resolved(setup: Setup, model: Model) -> Model:
    return model.resolved(setup.tick, setup.reference.span().duration)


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
    period = None if reference.orbit is None or reference.ended_at is not None else float(reference.orbit.ends[-1])
    return Linearisation(reference.model, states, controls, reference.impulses, period)
