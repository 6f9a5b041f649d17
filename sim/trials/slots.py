"""A trial's random numbers as one row of unit normal ones, so that they can be steered."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.models.uncertain import UncertainState
from midcourse.sim.trials.plan import TrialPlan

RANDOM_SOURCES = (  # in the order of sim.h
    *("initial", "navigation", "process", "execution", "sensor_noise"),
    *("missed_burn", "lost_measurement", "outlier", "thrust_scale", "process_path"),
    *("jitter", "accelerometer", "kicks", "knowledge", "outage"),
)
MOST_STEERED = 100_000
_FAULTS = "missed_burn", "lost_measurement", "outlier"
_FEW_PATH_NUMBERS = 1000
_EXECUTION_DRAW = 4  # numbers that the simulator takes at a time, if there are several sources

Numbers = NDArray[np.float32]  # a row for each flight; single precision halves the memory of a long one


def script_name(state: UncertainState) -> str:
    """What an uncertain state's numbers are called."""
    return f"uncertain.{state.name}"


@dataclass(frozen=True, eq=False)
class Slot:
    """One source's numbers."""

    source: str
    first: int
    times: Matrix  # at which each acts, with a row for each event; NaN if it has no time of its own
    threshold: float | None  # for a fault: it happens where its number is below this

    @property
    def span(self) -> slice:
        """Where they stand in a trial's row."""
        return slice(self.first, self.first + self.times.size)


@dataclass(frozen=True, eq=False)
class Slots:
    """All sources in the simulator's order. Numbers that have no slot stay random: the last of a row picks them."""

    each: tuple[Slot, ...]
    too_long: tuple[str, ...]  # the sources that were left out for their size

    @property
    def size(self) -> int:
        """Of a trial's row."""
        return int(self.each[-1].span.stop) + 1

    @cached_property
    def places(self) -> list[tuple[int, int, int]]:
        """The fields of each `sim_slot`."""
        return [(slot.first, slot.times.shape[0], slot.times.shape[1]) for slot in self.each]

    @property
    def thresholds(self) -> Vector:
        """For each number; NaN unless it is a fault's."""
        thresholds = np.full(self.size, np.nan)
        for slot in self.each:
            thresholds[slot.span] = np.nan if slot.threshold is None else slot.threshold
        return thresholds


@dataclass(frozen=True, eq=False)
class Steered:
    """The numbers of some trials."""

    slots: Slots
    numbers: Numbers


@dataclass(frozen=True)
class Driver:
    """One source's part in a steered flight."""

    source: str
    sigmas: float  # the root sum of squares of its numbers; with its sign, if it has only one
    share: float  # of the square of the flight's `sigmas`
    times: tuple[float, ...]  # of its faults, or of its largest errors, in model units
    faults: int | None = None  # how many, if it is a fault


def slots_of(plan: TrialPlan) -> Slots:
    """A slot for each source that is on, but for the longest if there would be over `MOST_STEERED` numbers."""
    times = _source_times(plan) | _uncertain_times(plan)
    too_long = []
    while sum(each.size for each in times.values()) > MOST_STEERED:
        too_long.append(max(times, key=lambda name: times[name].size))
        del times[too_long[-1]]
    slots, first = [], 0
    for name in (*RANDOM_SOURCES, *map(script_name, plan.truth.uncertain)):
        threshold = float(ndtri(getattr(plan.disturbances, name))) if name in _FAULTS else None
        slots.append(Slot(name, first, times.get(name, np.zeros((0, 0))), threshold))
        first = slots[-1].span.stop
    return Slots(tuple(slots), tuple(too_long))


def _source_times(plan: TrialPlan) -> dict[str, Matrix]:
    schedule, errors = plan.schedule, plan.disturbances
    own, controls = len(plan.start), len(plan.truth.layout.controls)
    thrusts = np.arange(schedule.final) if schedule.continuous else schedule.impulses
    sources = len(errors.execution)
    execution_width = sources if sources == 1 else _EXECUTION_DRAW * math.ceil(sources / _EXECUTION_DRAW)
    devices = [schedule.fixes, *schedule.readings]
    columns: dict[str, list[ArrayLike]] = {  # the tick of each row, column by column
        "initial": [[0]] * own,
        "knowledge": [[0]] * own,
        "navigation": [schedule.fixes] * own,
        "process": [thrusts] * controls if schedule.continuous else [plan.stops[:-1]] * own,
        "process_path": [_path_ticks(plan)] * controls,
        "execution": [thrusts] * execution_width,
        "sensor_noise": [schedule.readings[owner] for owner in plan.sensors.owners],
        "missed_burn": [schedule.impulses],
        "lost_measurement": [*devices],
        "outlier": [*devices],
        "jitter": [*devices],
        "thrust_scale": [[np.nan]],
        "accelerometer": [schedule.impulses] * controls,
        "kicks": [schedule.kicks] * controls,
        "outage": [np.full(_most_outages(plan), np.nan)],
    }
    is_on = {*errors.sources(), "process_path"} | ({"jitter"} if any(each.jitter for each in plan.delays) else set())
    return {name: schedule.tick * _side_by_side(each) for name, each in columns.items() if name in is_on}


def _path_ticks(plan: TrialPlan) -> Vector:
    """Those of the noise on the way. If only trials near a failure distance take it, its lumps are steered anyway."""
    if plan.noise is None or plan.noise.intervals is None or not plan.disturbances.process.any():
        return np.zeros(0)
    ends = plan.noise.intervals.ends
    is_worth_it = plan.never_lumps or plan.watch.is_on_the_way or len(ends) <= _FEW_PATH_NUMBERS
    return ends / plan.schedule.tick if is_worth_it else np.zeros(0)


def _most_outages(plan: TrialPlan) -> int:
    """More than one flight in 10¹⁵ has."""
    mean = plan.disturbances.outage * plan.schedule.duration
    return math.ceil(mean + 10 * math.sqrt(mean) + 20)


def _uncertain_times(plan: TrialPlan) -> dict[str, Matrix]:
    return {
        script_name(state): np.append(0.0, wander.ends)[:, None] if wander else np.full((1, 1), np.nan)
        for state, wander in zip(plan.disturbances.uncertain, plan.wanders, strict=True)
        if state.size
    }


def _side_by_side(columns: list[ArrayLike]) -> Matrix:
    matrix = np.full((max(map(np.size, columns), default=0), len(columns)), np.nan)
    for index, column in enumerate(columns):
        matrix[: np.size(column), index] = column
    return matrix
