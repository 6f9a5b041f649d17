"""The miss and the outputs, to first order in the deviation from a mission's trajectory."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.outputs.locating import Place

NUDGE = 1e-6  # of each state's size


@dataclass(frozen=True, eq=False)
class Probe:
    """Values at one time: `offsets` + `rows` · deviation."""

    time: float
    rows: Matrix
    offsets: Vector

    @property
    def is_telling(self) -> bool:
        """Not at a corner or a stationary point, as of a distance from the reference, where slopes say nothing."""
        return bool(np.isfinite(self.rows).all() and self.rows.any())

    def mixed(self, matrix: Matrix) -> "Probe":
        """The probe of `matrix` times these values."""
        return Probe(self.time, matrix @ self.rows, matrix @ self.offsets)


def output_probe(mission: Mission, name: str, place: Place | None = None) -> Probe:
    """How far an output is from the reference's value: at its own place, or else from the trajectory's at another."""
    located, index = mission.located, mission.outputs.index(name)
    reading = located.reading(name, place)
    offset = 0.0 if place else reading.value - mission.reference.outputs[name]
    changes, delay = _parameter_effects(mission, reading.place)
    rate = located.slopes_at(np.array([reading.place.time]))[1][0, index]
    return Probe(reading.place.time, reading.row[None], np.array([offset + changes[index] + (delay and rate * delay)]))


def miss_probe(mission: Mission) -> Probe:
    """The miss, which is zero in free components. An event that ends the flight sooner or later moves it too."""
    along, end, size = mission.linearisation, mission.located.end, len(mission.start)
    rows: Matrix = np.eye(size)
    offsets: Vector = along.states(end.time) - mission.miss_target
    if mission.reference.target is None and end.time == (mission.reference.ended_at or mission.reference.duration):
        offsets = -mission.setup.offsets.target  # exactly, so that a law commands no burn where none is needed
    if end.event is not None:
        point = (
            end.time,
            along.states(end.time),
            along.controls_at(np.array([end.time])),
            along.model.parameters_at(end.time),
        )
        rates = evaluate(along.model.rates, 1, *point)[0][0]
        rows = rows + np.outer(rates, mission.located.delay(end))
        offsets = offsets + rates * _parameter_effects(mission, end)[1]
    aimed = ~np.isnan(mission.miss_target)
    return Probe(end.time, rows * aimed[:, None], np.where(aimed, offsets, 0.0))


def nudged_states(mission: Mission, time: float) -> tuple[Vector, Matrix, Matrix]:
    """Times, states and controls: the trajectory's at a time, and then with each state nudged up, down and twice up."""
    along, sizes = mission.linearisation, NUDGE * mission.state_sizes
    nudges = np.vstack([np.zeros(len(sizes)), *(factor * np.diag(sizes) for factor in (1, -1, 2))])
    times = np.full(len(nudges), time)
    return times, along.states(times) + nudges, along.controls_at(times)


def growth_at(mission: Mission, name: str, time: float) -> tuple[Vector, int] | None:
    """For an output that is least on the reference, as a distance from it is: its rise for each state's nudge, and the
    power of the nudge by which it grows. None for any other output."""
    values = mission.located.outputs.values(*nudged_states(mission, time))[0][:, mission.outputs.index(name)]
    up, down, twice = np.split(values[1:] - values[0], 3)
    steepest = int(np.argmax(up))
    if not (up[steepest] > 0 and twice[steepest] > 0 and np.abs(up - down).max() <= 0.01 * up[steepest]):
        return None
    return up, round(math.log2(twice[steepest] / up[steepest]))


def _predicts(mission: Mission, name: str, probe: Probe) -> bool:
    """A distance from the reference has only the slope of rounding. A corner that the path crosses looks the same at
    one time, but its probe follows the extreme as that moves."""
    if mission.located.is_at_corner(name, Place(probe.time)):
        return bool(np.isfinite(probe.rows).all())
    return probe.is_telling and growth_at(mission, name, probe.time) is None


def predicted_probes(mission: Mission) -> dict[tuple[str, ...], Probe]:
    """The outputs that have a linear prediction, by their names. Those of one time go together."""
    by_time: dict[float, dict[str, Probe]] = {}
    outputs = mission.outputs
    for name, uses_control, uses_mass in zip(outputs.sections, outputs.uses_control, outputs.uses_mass, strict=True):
        if not (uses_control or uses_mass) and _predicts(mission, name, probe := output_probe(mission, name)):
            by_time.setdefault(probe.time, {})[name] = probe
    return {
        tuple(own): Probe(
            time, np.vstack([each.rows for each in own.values()]), np.hstack([each.offsets for each in own.values()])
        )
        for time, own in by_time.items()
    }


@dataclass(frozen=True, eq=False)
class Objective:
    """What a gain law weighs, besides its burns and the miss of each earlier arc."""

    scales: Mapping[str, float] = field(default_factory=dict)  # of the outputs that take the final miss's place
    state_weight: Matrix | None = None  # at each update
    terminal_weight: Matrix | None = None

    def last_costs(self, mission: Mission) -> list[Probe]:
        """The values whose squares are the last arc's cost."""
        if self.scales:
            return [output_probe(mission, name).mixed(np.array([[1 / scale]])) for name, scale in self.scales.items()]
        miss = miss_probe(mission)
        if self.terminal_weight is None:
            return [miss.mixed(np.eye(len(miss.rows))[~np.isnan(mission.miss_target)])]
        return [miss.mixed(root_of(self.terminal_weight).T)]


def _parameter_effects(mission: Mission, place: Place) -> tuple[Vector, float]:
    """What the offsets of the model's parameters add to each output at a place, and to the place's time."""
    located, times = mission.located, np.array([place.time])
    if not any(mission.setup.offsets.parameters.values()):
        return np.zeros(len(mission.outputs)), 0.0
    point = times, mission.linearisation.states(times), mission.linearisation.controls_at(times)
    changes = (mission.outputs.values(*point)[0] - located.values_at(times))[0]
    if place.event is None:
        return changes, 0.0
    column = len(mission.outputs) + place.event
    return changes, float(-changes[column] / located.slopes_at(times)[1][0, column])
