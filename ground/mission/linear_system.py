"""From a mission to the linear stochastic system along its reference."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.noise import noise_roots, noise_sources
from midcourse.ground.mission.probes import Objective, Probe, miss_probe, predicted_probes
from midcourse.ground.models.linearisation import Stretches
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.riccati.segments import MISS, LinearSystem, Measurement, Segment

MOST_COMMANDS = 400_000  # changes of a continuous control that one design works out
_LEAST_INTERVALS = 500  # of the quadrature for unheld control
_MANY_COMMANDS = 20_000  # which are then so short that a quadrature of lower order does


@dataclass(frozen=True, eq=False)
class MissionSystem:
    """A linear system, with the ticks that its parts belong to."""

    system: LinearSystem
    edges: Ticks  # each segment's start, then the end; an update on the first or last tick adds a segment of no length
    commands: Ticks  # when each burn that a law may correct, or each held control, starts
    counts: Ticks  # how many of them each segment holds
    probes: dict[tuple[str, ...], Probe]  # those of `system`


def command_ticks(edges: Ticks, hold: int, most: int = MOST_COMMANDS) -> Ticks:
    """When a continuous control changes: at each segment's start, and every `hold` ticks after it."""
    if edges[-1] / hold > most:
        raise mistake(
            "schedule.tick",
            f"gives {edges[-1] // hold} changes of the control, over the limit of {most} for this law. "
            "Lengthen it, or set the law's hold.",
        )
    return np.concatenate([np.arange(start, end, hold) for start, end in pairwise(edges)])


def mission_system(
    mission: Mission,
    *,
    filtered: bool,
    hold: int = 1,
    unheld: bool = False,
    objective: Objective | None = None,
    predicts_outputs: bool = True,
    more_probes: Mapping[tuple[str, ...], Probe] | None = None,
    by_source: bool = False,
) -> MissionSystem:
    """The system under the mission's burns, or under a control held for `hold` ticks at a time.

    With `unheld`, a continuous control is free to vary within a tick: its burns are the nodes of a quadrature. With
    `by_source`, each segment also has the parts of its noise.
    """
    schedule, objective, size = mission.schedule, objective or Objective(), len(mission.start)
    edges, updates = schedule.segment_edges(filtered), schedule.updates(filtered)
    commands = command_ticks(edges, hold) if schedule.burns is None else schedule.burns
    costs = objective.last_costs(mission)
    probes = (predicted_probes(mission) if predicts_outputs else {}) | dict(more_probes or {})
    if mission.reference.ended_at or objective.scales or objective.terminal_weight is not None:
        probes[MISS] = miss_probe(mission)
    cutter = _Cutter(mission, commands * schedule.tick, unheld, np.array([probe.time for probe in costs]), by_source)
    segments = cutter.segments(edges * schedule.tick)
    if schedule.final in updates and schedule.final in schedule.impulses:
        edges = np.append(edges, schedule.final)
        segments.append(cutter.part(schedule.duration, schedule.duration))
    elif schedule.final in schedule.impulses:
        segments[-1] = cutter.part(edges[-2] * schedule.tick, schedule.duration)
    if 0 in updates:
        edges = np.append(0, edges)
        segments.insert(0, _standstill(segments[0]))
    measurements, aims = _measurements(mission, updates, filtered), set(schedule.aims.tolist())
    for index, end in enumerate(edges[1:].tolist()):
        miss = np.eye(mission.layout.own_size, size + 1) if end in aims else None
        segment = replace(segments[index], measurement=measurements.pop(end, None), miss=miss)
        if segment.measurement is not None and objective.state_weight is not None:
            segment = segment.with_cost(segment.seen_through(root_of(objective.state_weight).T, np.zeros(size)))
        segments[index] = segment

    def seen(probe: Probe) -> tuple[int, Segment]:
        index = max(int(np.searchsorted(edges[:-1] * schedule.tick, probe.time, side="right")) - 1, 0)
        return index, cutter.part(edges[index] * schedule.tick, probe.time).seen_through(probe.rows, probe.offsets)

    if MISS in probes:
        segments[-1] = replace(segments[-1], miss=np.zeros((0, size + 1)))
        for index, cost in map(seen, costs):
            segments[index] = segments[index].with_cost(cost)
    else:
        segments[-1] = replace(segments[-1], miss=np.column_stack([costs[0].rows, costs[0].offsets]))
    parts = {names: seen(probe) for names, probe in probes.items()}
    system = LinearSystem(
        segments=tuple(segments),
        offset=mission.setup.offsets.initial,
        initial_root=mission.initial_root,
        probes=parts,
        knowledge_root=mission.knowledge_root,
        uncertain=size - mission.layout.own_size,
        considered=tuple(range(size - mission.considered, size)),
    )
    return MissionSystem(system, edges, commands, np.array([len(segment.shares) for segment in segments]), probes)


@dataclass(frozen=True, eq=False)
class _Burns:
    times: Vector
    responses: Stack
    noise: Stack
    shares: Vector
    nominal: Matrix


@dataclass(frozen=True, eq=False)
class _Cutter:
    """Makes segments, and parts of them, that have neither a measurement nor a cost yet."""

    mission: Mission
    commands: Vector  # their times
    unheld: bool
    cuts: Vector  # times on which the quadrature's intervals end, so that a part has the nodes of its segment
    by_source: bool

    def segments(self, edges: Vector) -> list[Segment]:
        """Those between `edges`. A burn on an edge belongs to the segment that starts there."""
        mission, schedule = self.mission, self.mission.schedule
        stretches = mission.linearisation.cut(edges)
        own = self.commands[(self.commands >= edges[0]) & (self.commands < edges[-1])]
        burns = self._thrust(stretches, own) if schedule.continuous else self._impulses(stretches, own)
        uncorrected = np.setdiff1d(schedule.planned, schedule.corrections)
        roots, sources = noise_roots(mission, stretches, uncorrected), noise_sources(mission) * self.by_source
        parts = {name: noise_roots(mission, stretches, uncorrected, {name}) for name in sources}
        drifts, fixed = _drifts(mission, edges), mission.execution.fixed
        bounds = np.append(np.searchsorted(burns.times, edges[:-1]), len(burns.times))
        return [
            Segment(
                transition=stretches.transitions[index],
                drift=drifts[index],
                process_root=roots[index],
                responses=burns.responses[own],
                noise=burns.noise[own][:, ~fixed],
                fixed_noise=burns.noise[own][:, fixed],
                shares=burns.shares[own],
                nominal=burns.nominal[own],
                by_source={name: each[index] for name, each in parts.items()},
            )
            for index, own in enumerate(slice(*pair) for pair in pairwise(bounds))
        ]

    def part(self, start: float, time: float) -> Segment:
        """From a segment's start to `time`, with any burn then."""
        end = np.nextafter(time, np.inf) if time > 0 else np.spacing(self.mission.schedule.tick)
        return self.segments(np.array([start, end]))[0]

    def _impulses(self, stretches: Stretches, times: Vector) -> _Burns:
        mission = self.mission
        to_end, control_matrices = stretches.to_end(times), mission.linearisation.impulse_matrices(times)
        noise = to_end[:, None] @ mission.execution.effects(control_matrices)
        return _Burns(times, to_end @ control_matrices, noise, np.ones(len(times)), mission.planned_at(times))

    def _thrust(self, stretches: Stretches, starts: Vector) -> _Burns:
        mission, first, last = self.mission, stretches.grid[0], min(stretches.grid[-1], self.mission.schedule.duration)
        cuts = np.union1d(starts, np.append(self.cuts, last))
        if self.unheld:
            cuts = np.union1d(cuts, np.linspace(0, mission.schedule.duration, _LEAST_INTERVALS))
        nodes, weights = stretches.quadrature(
            4 if len(self.commands) < _MANY_COMMANDS else 2, cuts[(cuts >= first) & (cuts <= last)]
        )
        thrusting = nodes.max(axis=1) <= last  # an event may end the flight a little after the last tick
        times, shares = nodes[thrusting].ravel(), weights[thrusting].ravel()
        responses = stretches.responses(times) * shares[:, None, None]
        nominal = mission.linearisation.controls_at(times) * shares[:, None]
        if not self.unheld:
            firsts = np.searchsorted(times, starts)
            times = starts
            responses, nominal, shares = (np.add.reduceat(each, firsts) for each in (responses, nominal, shares))
        noise = responses[:, None] @ mission.execution.in_controls / np.sqrt(shares)[:, None, None, None]
        return _Burns(times, responses, noise, shares, nominal / shares[:, None])


def _standstill(like: Segment) -> Segment:
    """A segment of no length and with no burn."""
    size = len(like.drift)
    nothing = {name: getattr(like, name)[:0] for name in ("responses", "noise", "fixed_noise", "shares", "nominal")}
    return Segment(transition=np.eye(size), drift=np.zeros(size), process_root=np.zeros((size, size)), **nothing)


def _drifts(mission: Mission, edges: Vector) -> Matrix:
    """How far the offsets of the model's parameters carry a flight from the reference, over each segment."""
    along = mission.linearisation
    if not any(mission.setup.offsets.parameters.values()):
        return np.zeros((len(edges) - 1, along.states.width))
    starts = along.before(edges[:-1])
    ends = [
        mission.flown(state, start, end, to_before=True)
        for state, (start, end) in zip(starts, pairwise(edges), strict=True)
    ]
    return np.asarray(np.array(ends) - along.before(edges[1:]))


def _measurements(mission: Mission, updates: Ticks, filtered: bool) -> dict[int, Measurement]:
    schedule, sensors, size = mission.schedule, mission.sensors, mission.layout.own_size
    times = updates * schedule.tick
    rows = sensors.rows(mission.model, times, mission.linearisation.before(times))
    taken = [np.isin(updates, schedule.fixes)] * size
    taken += [np.isin(updates, schedule.readings[owner]) & filtered for owner in sensors.owners]
    fix = mission.fix_noise.channels
    fix_sigmas = np.outer(mission.fix_factors(updates), fix.sigmas)
    biases, unfixed, measurements = np.append(np.zeros(size), sensors.biases), len(mission.start) - size, {}
    for tick, used, sensor_rows, sigmas in zip(updates.tolist(), np.transpose(taken), rows, fix_sigmas, strict=True):
        fix_rows = fix.rows @ mission.fix_axes(tick).T if used[0] else fix.rows
        all_rows = np.vstack([np.pad(fix_rows, ((0, 0), (0, unfixed))), sensor_rows])[used]
        if not np.isfinite(all_rows).all():
            when = mission.layout.when(tick * schedule.tick)
            raise mistake("sensor", f"has no derivative on the reference at {when}. Is the reference at its point?")
        measurements[tick] = Measurement(
            all_rows, np.append(sigmas, sensors.sigmas)[used], biases[used], bool(used[0]), unfixed
        )
    return measurements
