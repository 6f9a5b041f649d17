"""From a mission to the linear stochastic system along its reference."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.models.linearisation import Stretches
from midcourse.ground.riccati.segments import LinearSystem, Measurement, Segment

MOST_COMMANDS = 400_000  # changes of a continuous control that one design works out
_LEAST_INTERVALS = 500  # of the quadrature for unheld control
_MANY_COMMANDS = 20_000  # which are then so short that a quadrature of lower order does


@dataclass(frozen=True, eq=False)
class MissionSystem:
    """A linear system, with the ticks that its parts belong to."""

    system: LinearSystem
    edges: Ticks  # each segment's start, then the end; an update on the first or last tick adds a segment of no length
    commands: Ticks  # when each burn, or each held control, starts
    counts: Ticks  # how many of them each segment holds


def command_ticks(edges: Ticks, hold: int, most: int = MOST_COMMANDS) -> Ticks:
    """When a continuous control changes: at each segment's start, and every `hold` ticks after it."""
    if edges[-1] / hold > most:
        raise mistake(
            "schedule.tick",
            f"gives {edges[-1] // hold} changes of the control, over the limit of {most} for this law. "
            "Lengthen it, or set the law's hold.",
        )
    return np.concatenate([np.arange(start, end, hold) for start, end in pairwise(edges)])


def mission_system(mission: Mission, *, filtered: bool, hold: int = 1, unheld: bool = False) -> MissionSystem:
    """The system under the mission's burns, or under a control held for `hold` ticks at a time.

    With `unheld`, a continuous control is free to vary within a tick: its burns are the nodes of a quadrature.
    """
    schedule = mission.schedule
    edges = schedule.segment_edges(filtered)
    stretches = mission.linearisation.cut(edges * schedule.tick)
    if schedule.burns is not None:
        commands, burns = schedule.burns, _impulses(mission, stretches, schedule.burns * schedule.tick)
    else:
        commands = command_ticks(edges, hold)
        burns = _thrust(mission, stretches, commands * schedule.tick, unheld)
    updates = schedule.updates(filtered)
    transitions, drifts = stretches.transitions, _drifts(mission, edges * schedule.tick)
    roots = stretches.process_roots(mission.process_density)
    size = len(mission.start)
    bounds = np.append(np.searchsorted(burns.times, edges[:-1] * schedule.tick), len(burns.times))  # in the burns
    if schedule.final in updates and schedule.final in commands:
        edges, bounds = np.append(edges, schedule.final), np.insert(bounds, -1, bounds[-1] - 1)
        transitions, drifts, roots = _with_instant(transitions, drifts, roots, len(transitions))
    if 0 in updates:
        edges, bounds = np.append(0, edges), np.append(0, bounds)
        transitions, drifts, roots = _with_instant(transitions, drifts, roots, 0)
    measurements = _measurements(mission, updates, filtered)
    fixed, aims = mission.execution.fixed, set(schedule.aims.tolist())
    segments = []
    for index, end in enumerate(edges[1:].tolist()):
        own = slice(bounds[index], bounds[index + 1])
        segment = Segment(
            transition=transitions[index],
            drift=drifts[index],
            process_root=roots[index],
            responses=burns.responses[own],
            noise=burns.noise[own][:, ~fixed],
            fixed_noise=burns.noise[own][:, fixed],
            shares=burns.shares[own],
            nominal=burns.nominal[own],
            measurement=measurements.pop(end, None),
            miss=np.eye(size, size + 1) if end in aims else None,
        )
        segments.append(segment)
    wanted: Vector = mission.target - mission.linearisation.states(schedule.duration)
    if mission.reference.target is None and schedule.duration == mission.reference.duration:
        wanted = mission.setup.offsets.target  # exactly, so that a law commands no burn where none is needed
    segments[-1] = replace(segments[-1], miss=np.column_stack([np.eye(size), -wanted])[~np.isnan(wanted)])
    initial_root = np.diag(mission.setup.errors.initial.sigmas(mission.layout))
    system = LinearSystem(tuple(segments), mission.setup.offsets.initial, initial_root)
    return MissionSystem(system, edges, commands, np.diff(bounds))


@dataclass(frozen=True, eq=False)
class _Burns:
    times: Vector
    responses: Stack
    noise: Stack
    shares: Vector
    nominal: Matrix


def _impulses(mission: Mission, stretches: Stretches, times: Vector) -> _Burns:
    to_end, control_matrices = stretches.to_end(times), mission.linearisation.jacobians(times)[1]
    noise = to_end[:, None] @ mission.execution.effects(control_matrices)
    nominal = np.zeros((len(times), len(mission.layout.controls)))
    return _Burns(times, to_end @ control_matrices, noise, np.ones(len(times)), nominal)


def _thrust(mission: Mission, stretches: Stretches, starts: Vector, unheld: bool) -> _Burns:
    end = mission.schedule.duration
    cuts = np.union1d(starts, np.linspace(0, end, _LEAST_INTERVALS)) if unheld else starts
    nodes, weights = stretches.quadrature(4 if len(starts) < _MANY_COMMANDS else 2, cuts)
    times, shares = nodes.ravel(), weights.ravel()
    responses = stretches.responses(times) * shares[:, None, None]
    nominal = mission.linearisation.controls_at(times) * shares[:, None]
    if not unheld:
        firsts = np.searchsorted(times, starts)
        times = starts
        responses, nominal, shares = (np.add.reduceat(each, firsts) for each in (responses, nominal, shares))
    noise = responses[:, None] @ mission.execution.in_controls / np.sqrt(shares)[:, None, None, None]
    return _Burns(times, responses, noise, shares, nominal / shares[:, None])


def _drifts(mission: Mission, edges: Vector) -> Matrix:
    """How far the offsets of the model's parameters carry a flight from the reference, over each segment."""
    along = mission.linearisation
    if not any(mission.setup.offsets.parameters.values()):
        return np.zeros((len(edges) - 1, along.states.width))
    ends = [mission.model.fly(along.states(start), start, end, along.controls)(end) for start, end in pairwise(edges)]
    return np.asarray(np.array(ends) - along.states(edges[1:]))


def _with_instant(transitions: Stack, drifts: Matrix, roots: Stack, index: int) -> tuple[Stack, Matrix, Stack]:
    identity = np.eye(drifts.shape[1])
    return np.insert(transitions, index, identity, 0), np.insert(drifts, index, 0.0, 0), np.insert(roots, index, 0.0, 0)


def _measurements(mission: Mission, updates: Ticks, filtered: bool) -> dict[int, Measurement]:
    schedule, sensors, size = mission.schedule, mission.sensors, len(mission.start)
    times = updates * schedule.tick
    rows = sensors.rows(mission.model, times, mission.linearisation.states(times))
    taken = [np.isin(updates, schedule.fixes)] * size
    taken += [np.isin(updates, schedule.readings[owner]) & filtered for owner in sensors.owners]
    fix_sigmas = np.outer(mission.fix_factors(updates), mission.setup.errors.navigation.sizes(mission.layout))
    biases, measurements = np.append(np.zeros(size), sensors.biases), {}
    for tick, used, sensor_rows, sigmas in zip(updates.tolist(), np.transpose(taken), rows, fix_sigmas, strict=True):
        all_rows = np.vstack([np.eye(size), sensor_rows])[used]
        if not np.isfinite(all_rows).all():
            when = mission.layout.when(tick * schedule.tick)
            raise mistake("sensor", f"has no derivative on the reference at {when}. Is the reference at its point?")
        measurements[tick] = Measurement(all_rows, np.append(sigmas, sensors.sigmas)[used], biases[used], bool(used[0]))
    return measurements
