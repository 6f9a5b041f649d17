"""All that the simulator needs to fly one design, as plain data that can travel to another process."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.table import Table
from midcourse.ground.evaluators.law import Design
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.delays import Delay, device_delays
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.schedule import Schedule
from midcourse.ground.mission.state_errors import StateNoise
from midcourse.ground.models.execution import ExecutionError, no_error
from midcourse.ground.models.model import Model
from midcourse.ground.models.uncertain import UncertainState
from midcourse.ground.sensors.sensor import Sensors, combine_sensors
from midcourse.sim.trials.outcomes import MOST_LISTED_BURNS
from midcourse.sim.trials.process_noise import ProcessNoise, process_noise
from midcourse.sim.trials.wander import Wander, wander_of
from midcourse.sim.trials.watch import Watch, stops_of, watch_of


@dataclass(frozen=True, eq=False)
class MapSightings:
    """What a flow map gives of the events and the outputs on the way."""

    counts_before: Vector  # of each event's occurrences, in the trials that it serves
    counts_after: Vector
    outputs: Ticks  # that each polynomial is a value of; -1 for the time at which the flight ends
    coefficients: Matrix  # a row for each


@dataclass(frozen=True, eq=False)
class FlowMap:
    """The truth's flow over one stretch, as a polynomial in the deviation from `centre`."""

    centre: Vector
    region: Matrix  # the map holds where this matrix times the deviation has a norm of at most 1
    coefficients: Matrix  # of the model's own states, a row for each monomial
    exponents: Ticks  # of each monomial, in graded order
    seen: MapSightings | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Disturbances:
    """The errors and faults that the truth suffers. A size of zero switches one off."""

    initial: Matrix  # makes the error from independent numbers
    initial_is_uniform: bool  # if so, they lie between -1 and 1
    knowledge: Matrix  # the same for a first estimate's error
    navigation: Vector  # along the frame of the plan's `fix_noise`
    sensor_noise: Vector
    sensor_bias: Vector
    process: Vector
    kicks: Vector
    execution: ExecutionError
    missed_burn: float
    lost_measurement: float
    outlier: float
    outlier_size: float
    thrust_scale: float
    outage: float  # how many start in a unit of time
    outage_duration: float
    accelerometer: float  # its noise
    uncertain: tuple[UncertainState, ...]

    def sources(self) -> list[str]:
        """The names of those that are on."""
        sizes = {name: len(self.execution) if name == "execution" else getattr(self, name) for name in SOURCES}
        return [
            name for name, size in (sizes | {each.source: each.size for each in self.uncertain}).items() if np.any(size)
        ]

    def only(self, kept: Collection[str]) -> Self:
        """The same, with all other sources switched off."""
        off = {name: 0 * getattr(self, name) for name in SOURCES if name not in kept and name != "execution"}
        execution = self.execution if "execution" in kept else no_error(*self.execution.in_states.shape[1:])
        uncertain = tuple(each._replace(size=each.size * (each.source in kept)) for each in self.uncertain)
        return replace(self, **off, execution=execution, uncertain=uncertain)


SOURCES = (
    *("initial", "knowledge", "navigation", "sensor_noise", "sensor_bias", "process", "kicks", "execution"),
    *("missed_burn", "lost_measurement", "outlier", "thrust_scale", "outage", "accelerometer"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialPlan:
    """One design in its world. Only `truth` and `scales` cover a mass and the uncertain states too."""

    table: Table
    flight_states: Ticks  # which of the truth's states each of the flight module's is
    truth: Model
    sensors: Sensors  # over the truth's parameters
    schedule: Schedule
    stops: Ticks  # the ticks on which the simulator stops, up to the last of the longest flight
    watch: Watch
    planned_sizes: Vector  # of each burn, less any correction
    start: Vector
    target: Vector  # NaN in free components
    disturbances: Disturbances
    fix_noise: StateNoise
    first_root: Matrix | None  # of the covariance that a first estimate from the ground comes with, if there is one
    noise: ProcessNoise | None  # with impulses
    wanders: tuple[Wander | None, ...]  # for each uncertain state
    delays: tuple[Delay, ...]  # of the fix, and then of each sensor
    has_accelerometer: bool
    spreads_work: bool  # whether the law works on a burn before its tick
    fade: float
    fade_centres: Matrix | None  # the coasting target at each event
    first_range: float
    nearest: float
    farthest: float
    tolerance: float
    scales: Vector  # of each state, below which the integrator's tolerance is absolute
    breaks: Vector  # times that no step may pass, as a short force is near
    spare_steps: int  # that a trial may take without getting on, before it counts as not integrable
    longest_step: float = np.inf
    never_lumps: bool = False  # whether every trial takes its process noise on the way
    maps: tuple[FlowMap | None, ...] = ()  # for the stretch after each event
    steps: tuple[Matrix | None, ...] = ()  # of Encke's method, for the same, as in sim.h

    @property
    def has_post(self) -> bool:
        """Whether the flight module has work between events: a solve, or news that came late or was held back."""
        return self.has_accelerometer or self.spreads_work or any(map(sum, self.delays)) or self.schedule.cutoff > 0

    @property
    def listed_burns(self) -> int:
        """How many burns have results of their own: all, unless there are too many."""
        return len(self.planned_sizes) if len(self.planned_sizes) <= MOST_LISTED_BURNS else 0

    @property
    def most_calls(self) -> int:
        """Of the flight module in one trial. An event may bring one for each device, a deadline and a delivery."""
        every_tick = self.schedule.final + 1
        for_each_event = 1 + self.has_post * (len(self.delays) + 2)
        return (
            every_tick
            if self.schedule.continuous or self.spreads_work
            else for_each_event * len(self.schedule.events())
        )


def plan_trials(design: Design) -> TrialPlan:
    """The plan that flies a design through its scenario's errors, with no map, and no shortcut checked yet."""
    mission = design.mission
    setup, schedule, along = mission.setup, mission.schedule, mission.linearisation
    if setup.requirements.largest_burn is not None and len(schedule.impulses) > MOST_LISTED_BURNS:
        advice = f"needs each burn's size, which is kept for at most {MOST_LISTED_BURNS} burns. Remove it."
        raise mistake("requirements.largest_burn", advice)
    stops = stops_of(mission)
    times, fade = np.minimum(stops, schedule.final) * schedule.tick, setup.errors.navigation.fade
    own = slice(mission.layout.own_size)
    wanders = tuple(wander_of(mission.own, each) for each in mission.truth.uncertain)
    return TrialPlan(
        table=design.table,
        flight_states=design.onboard_states,
        truth=mission.truth,
        sensors=combine_sensors(setup.sensors, mission.truth),
        schedule=schedule,
        start=mission.start[own],
        target=mission.own.miss_target[own],
        stops=stops,
        watch=watch_of(mission),
        planned_sizes=np.linalg.norm(mission.planned_at(schedule.impulses * schedule.tick), axis=1),
        spreads_work=design.spreads_work,
        disturbances=_disturbances(mission.own, mission.truth.uncertain),
        fix_noise=mission.fix_noise,
        first_root=design.onboard.knowledge_root,
        noise=process_noise(mission),
        wanders=wanders,
        delays=tuple(device_delays(mission, filtered=design.table.code.filter != "none")),
        has_accelerometer=setup.errors.accelerometer is not None,
        fade=fade or 0.0,
        fade_centres=mission.own.coasting_target(times)[:, own] if fade else None,
        first_range=mission.first_range if fade else 0.0,
        nearest=setup.failure.nearer_than or 0.0,
        farthest=setup.failure.farther_than or np.inf,
        tolerance=setup.simulation.tolerance,
        scales=mission.least_sizes,
        breaks=mission.truth.breaks(0.0, stops[-1] * schedule.tick),
        spare_steps=20_000 + 20 * len(along.knots) + 2 * sum(len(each.ends) for each in wanders if each),
    )


def _disturbances(mission: Mission, uncertain: tuple[UncertainState, ...]) -> Disturbances:
    errors, faults = mission.setup.errors, mission.setup.faults
    layout, outage = mission.layout.own, faults.outage
    own = np.s_[: layout.own_size, : layout.own_size]
    is_uniform, root = errors.initial.distribution == "uniform", mission.initial_root[own]
    return Disturbances(
        initial=root * 3**0.5 if is_uniform else root,
        initial_is_uniform=is_uniform,
        knowledge=0 * root if mission.knowledge_root is None else mission.knowledge_root[own],
        navigation=errors.navigation.sizes(layout),
        sensor_noise=mission.sensors.sigmas,
        sensor_bias=mission.sensors.biases,
        process=mission.process_density,
        kicks=errors.kick_sizes(mission.layout),
        execution=errors.execution_error(layout),
        accelerometer=errors.accelerometer.noise if errors.accelerometer else 0.0,
        uncertain=uncertain,
        outage=outage.rate if outage else 0.0,
        outage_duration=outage.duration if outage else 0.0,
        **faults.model_dump(exclude={"outage"}),
    )
