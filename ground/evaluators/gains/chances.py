"""`[requirements]` as chance constraints on a mission's linear system."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrik, betaincinv, ndtri

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import NUDGE, Probe, growth_at, miss_probe, nudged_states, output_probe
from midcourse.ground.mission.requirements import LARGEST_BURN, Bounds
from midcourse.ground.numerics.grids import spread_out
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.outputs.locating import Place
from midcourse.ground.outputs.sections import LEAST, MOST
from midcourse.ground.steering.limits import Limit

_EVEN_TIMES, _EVENT_TIMES, _TURNING_TIMES = 24, 24, 64  # at which a path is held; trials see what lies between
_RISK = 0.005  # that a campaign does not show all of them met
_LEAST_SIGMAS = 0.5  # even a requirement that allows most flights to violate it is given this margin
_MISSES = {"squared_miss": 2, "position_miss": 1, "velocity_miss": 1}  # each is that power of a norm


@dataclass(frozen=True, eq=False)
class Chance:
    """One requirement. Its limits bound vectors whose sizes give its value as `least` + size^`power`."""

    name: str
    bounds: Bounds
    rate: float  # of violation, which the design aims at
    limits: tuple[Limit, ...]  # none if no linear model describes it
    probes: Mapping[tuple[str, ...], Probe]
    power: int = 1
    least: float = 0.0

    def as_size(self, excess: float) -> float:
        """How far those sizes exceed their bounds, if the requirement's value exceeds its own by that much."""
        if self.power == 1:
            return excess
        room = self.bounds[1] - self.least
        return float(max(room + excess, 0.0) ** (1 / self.power) - room ** (1 / self.power))

    def as_value(self, excess: float) -> float:
        """The inverse of `as_size`."""
        if self.power == 1:
            return excess
        room = self.bounds[1] - self.least
        return float((room ** (1 / self.power) + excess) ** self.power - room)


def chances_of(mission: Mission) -> tuple[Chance, ...]:
    """Every requirement on a value, with a rate at which the scenario's campaign is all but sure to show it met."""
    requirements, trials = mission.setup.requirements, mission.setup.simulation.trials
    bounds, risk = requirements.bounds(mission.reference.outputs), _RISK / len(requirements.on_values)
    rates = {
        name: passing_rate(requirements.allowed_rates[name], trials, requirements.confidence_in(name), risk)
        for name in bounds
    }
    return tuple(_chance_of(mission, name, bounds[name], rates[name]) for name in bounds)


def passing_rate(allowed: float, trials: int, confidence: float, risk: float) -> float:
    """The rate of violation at which a campaign fails to give "met" only with that risk. If it is too small ever to
    give it, this is a rate that a rare-event estimate tells from the allowed one."""
    most = math.floor(bdtrik(1 - confidence, trials, allowed)) if (1 - allowed) ** trials <= 1 - confidence else None
    return allowed / 2 if most is None else float(betaincinv(most + 1, trials - most, risk))


def _chance_of(mission: Mission, name: str, bounds: Bounds, rate: float) -> Chance:
    sigmas, limit = max(float(-ndtri(rate)), _LEAST_SIGMAS), bounds[1]
    if name in mission.outputs.sections:
        return _on_output(mission, name, bounds, rate, sigmas)
    if name == LARGEST_BURN:
        sizes = np.full(len(mission.schedule.corrections), limit)
        return Chance(
            name, bounds, rate, (Limit(name=name, probes=None, bounds=sizes, sigmas=sigmas, scale=limit),), {}
        )
    if name not in _MISSES:
        return Chance(name, bounds, rate, (), {})
    layout, miss, radius = mission.layout, miss_probe(mission), limit ** (1 / _MISSES[name])
    states = {"position_miss": layout.position, "velocity_miss": layout.velocity}.get(name, range(layout.own_size))
    own, probes = limit_on(name, "end", [miss.mixed(np.eye(len(miss.rows))[list(states)])], radius, sigmas)
    return Chance(name, bounds, rate, (own,), probes, _MISSES[name])


def limit_on(
    name: str, part: str, probes: list[Probe], bound: float, sigmas: float, scale: float | None = None
) -> tuple[Limit, dict[tuple[str, ...], Probe]]:
    """A limit on the norms of some probes or, with a `scale` for them, on their values; and their names."""
    named: dict[tuple[str, ...], Probe] = {(f"{name}, {part} {index}",): each for index, each in enumerate(probes)}
    bounds, is_norm = np.full(len(probes), bound), scale is None
    return Limit(
        name=name, probes=list(named), bounds=bounds, sigmas=sigmas, scale=scale or bound, is_norm=is_norm
    ), named


def spread_evenly(times: Vector, most: int) -> Vector:
    """No more than that many of them, with the first and the last."""
    return np.asarray(times[spread_out(len(times), most)])


def _on_output(mission: Mission, name: str, bounds: Bounds, rate: float, sigmas: float) -> Chance:
    index, at, planned = mission.outputs.index(name), mission.outputs.sections[name].at, mission.reference.outputs[name]
    if mission.outputs.uses_control[index] or mission.outputs.uses_mass[index]:
        return Chance(name, bounds, rate, (), {})
    own, (low, high) = output_probe(mission, name), (each - planned for each in bounds)
    if at != LEAST and 0 < high < math.inf and (cone := _cone_at(mission, name, own.time)) is not None:
        times = _path_times(mission, name) if at == MOST else [own.time]
        cones = [(time, _cone_at(mission, name, time)) for time in times]
        norms = [Probe(time, each[0], np.zeros(len(each[0]))) for time, each in cones if each and each[1] == cone[1]]
        limit, probes = limit_on(name, "norm", norms, high ** (1 / cone[1]), sigmas)
        return Chance(name, bounds, rate, (limit,), probes, cone[1], planned)
    if not own.is_telling:
        return Chance(name, bounds, rate, (), {})
    parts = list(_linear_limits(mission, name, own, (low, high), sigmas))
    probes = {key: probe for _, named in parts for key, probe in named.items()}
    return Chance(name, bounds, rate, tuple(limit for limit, _ in parts), probes)


def _linear_limits(
    mission: Mission, name: str, own: Probe, room: Bounds, sigmas: float
) -> Iterator[tuple[Limit, dict[tuple[str, ...], Probe]]]:
    """`room` has the bounds less the reference's value."""
    (low, high), at = room, mission.outputs.sections[name].at
    if at not in (LEAST, MOST) and math.isfinite(high - low):
        centred = Probe(own.time, own.rows, own.offsets - (low + high) / 2)
        yield limit_on(name, "both sides", [centred], (high - low) / 2, sigmas)
        return
    by_errors = float(np.abs(own.rows[0]) @ np.sum(mission.error_bounds, axis=0))
    usual = by_errors or NUDGE * float(mission.located.sizes[mission.outputs.index(name)])
    for sign, bound, extreme in ((1.0, high, MOST), (-1.0, -low, LEAST)):
        if math.isfinite(bound):
            probes = [own, *_path_probes(mission, name)] if at == extreme else [own]
            signed = [each.mixed(np.array([[sign]])) for each in probes]
            yield limit_on(name, extreme, signed, bound, sigmas, max(abs(bound), usual))


def _path_times(mission: Mission, name: str) -> Vector:
    """Where a path may come nearest to a limit: where the reference does, and where its dispersion may peak."""
    located, schedule = mission.located, mission.schedule
    turns = located.turns(mission.outputs.index(name), 1 if mission.outputs.sections[name].at == LEAST else -1)
    events = schedule.corrections if len(schedule.corrections) else schedule.events()
    times = [
        spread_evenly(np.array(turns), _TURNING_TIMES),
        spread_evenly(events * schedule.tick, _EVENT_TIMES),
        np.linspace(0, located.end.time, _EVEN_TIMES),
    ]
    return np.unique(np.minimum(np.concatenate(times), located.end.time))


def _path_probes(mission: Mission, name: str) -> Iterator[Probe]:
    """The output at each of those times, less the reference's extreme."""
    times, index = _path_times(mission, name), mission.outputs.index(name)
    for time, value in zip(times.tolist(), mission.located.values_at(times)[:, index], strict=True):
        if (probe := output_probe(mission, name, Place(time))).is_telling:
            yield Probe(time, probe.rows, probe.offsets + value - mission.reference.outputs[name])


def _cone_at(mission: Mission, name: str, time: float) -> tuple[Matrix, int] | None:
    """For an output that is least on the reference, as a distance from it is: the rows whose norm, to the power that
    is also given, the output grows by. None for any other output."""
    if (growth := growth_at(mission, name, time)) is None:
        return None
    (up, power), index, sizes = growth, mission.outputs.index(name), NUDGE * mission.state_sizes
    slopes = mission.located.outputs.slopes(*nudged_states(mission, time))[0]
    slopes = slopes.reshape(len(slopes), -1, len(sizes))[1 : 1 + len(sizes), index]
    halved = np.nan_to_num(slopes * (up[:, None] if power == 1 else 0.5)) / sizes[:, None]  # the Hessian of its square
    return (root_of((halved + halved.T) / 2).T, power) if power in (1, 2) else None
