"""The steps in which the flight filter predicts, chosen along the reference so that its work is known in advance."""

import math

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.symbolic import evaluate

STATE_TOLERANCE = 1e-10  # of one step, relative to the largest value of each state
_FINEST_TOLERANCE = 1e-13  # a step's rounding errors must still pass
_SHARE_OF_NOISE = 0.04  # of what its measurements average down to, that a filter's step may err by
TRANSITION_TOLERANCE = 1e-7  # of one step's transition matrix, which carries the covariance
MOST_SUBSTEPS = 4096
MOST_STEPS = 500_000
_JUMP_SUBSTEPS = 1024  # no step is accurate across a jump in the rates, but these place it to a thousandth of a tick
_STEPS_IN_ONE = 4  # of the reference; flight asks for less accuracy
MOST_LEVELS = 4  # of mc_integrate's extrapolation; its order is twice that
_TOO_MANY = "The filter's prediction needs too many steps. Is the model stiff, or the tick too long?"


def state_tolerance(mission: Mission) -> float:
    """That of a filter's steps. It is tighter than usual where measurements are so fine that they would show."""
    schedule, sensors, sizes = mission.schedule, mission.sensors, mission.state_sizes
    fixed = sizes[: mission.layout.own_size]
    shares = [mission.fix_noise.sigmas / fixed / np.sqrt(len(schedule.fixes))] if len(schedule.fixes) else []
    for reading, owner in enumerate(sensors.owners):
        times = schedule.readings[owner] * schedule.tick
        moves = np.abs(sensors.rows(mission.model, times, mission.linearisation.before(times))[:, reading]) @ sizes
        shares.append(sensors.sigmas[reading] / moves[moves > 0] / np.sqrt(len(times)))
    every = np.concatenate([[], *shares])
    return float(np.clip(_SHARE_OF_NOISE * every[every > 0].min(initial=1.0), _FINEST_TOLERANCE, STATE_TOLERANCE))


def filter_steps(mission: Mission, edges: Ticks, tolerance: float = STATE_TOLERANCE) -> Ticks:
    """A row for each step: its last tick, its substeps and its levels. Steps also end on each of `edges`."""
    times = edges * mission.schedule.tick
    keys = np.column_stack([mission.linearisation.originals(times[:-1], times[1:]), np.diff(edges)])
    _, distinct, like = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    steps = _steps_over(mission, edges[distinct], edges[distinct + 1], tolerance)
    # A gap that repeats another takes that one's steps.
    source = distinct[like.ravel()]
    firsts, afters = (np.searchsorted(steps[:, 0], edges[each], side="right") for each in (source, source + 1))
    owner, place = _parts(afters - firsts)
    if len(owner) > MOST_STEPS:
        raise SolverError(_TOO_MANY)
    steps = steps[firsts[owner] + place]
    steps[:, 0] += (edges[:-1] - edges[source])[owner]
    return np.asarray(steps)


def _parts(counts: Ticks) -> tuple[Ticks, Ticks]:
    """For each part of things that have so many each: its thing, and its place there."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _steps_over(mission: Mission, starts: Ticks, ends: Ticks, tolerance: float) -> Ticks:
    """Those rows for some gaps, in the order of time."""
    substeps = np.ones(len(starts), dtype=np.int64)
    done: list[Ticks] = []
    jumps = _ticks_with_jumps(mission)
    while len(starts):
        if len(starts) > MOST_STEPS or substeps.max() > MOST_SUBSTEPS:
            raise SolverError(_TOO_MANY)
        excess = excess_error(mission, starts, ends, substeps, MOST_LEVELS, tolerance)
        fits = (excess <= 1.0) | ((substeps >= _JUMP_SUBSTEPS) & np.isin(starts, jumps))
        done.append(np.column_stack([starts, ends, substeps])[fits])
        starts, ends, substeps, excess = starts[~fits], ends[~fits], substeps[~fits], excess[~fits]
        wanted = np.where(excess < 3.0**9, np.ceil(np.maximum(excess, 2.0) ** (1 / 9)), 2).astype(np.int64)
        parts = np.minimum(wanted, ends - starts)
        most = np.where(np.isin(starts, jumps), _JUMP_SUBSTEPS, 2 * MOST_SUBSTEPS)
        owner, place = _parts(parts)
        substeps = np.where(parts == 1, np.minimum(substeps * wanted, most), 1)[owner]
        starts, ends = (starts[owner] + (ends - starts)[owner] * each // parts[owner] for each in (place, place + 1))
    steps = np.concatenate(done)
    starts, ends, substeps = steps[np.argsort(steps[:, 0])].T
    levels = np.full(len(starts), MOST_LEVELS)
    for lower in range(MOST_LEVELS - 1, 0, -1):  # where events are close together, a low order does
        if len(tried := np.flatnonzero(levels == lower + 1)):
            levels[tried] -= excess_error(mission, starts[tried], ends[tried], substeps[tried], lower, tolerance) <= 1.0
    return np.column_stack([ends, substeps, levels])


def short_force_times(mission: Mission, end: float) -> Vector:
    """The times up to `end` at which flight's steps must stop, or a step could pass over a force."""
    times = mission.model.breaks(0.0, end)
    if mission.model.resolution is not None:  # the reference's own steps crowd round what the state sets off
        times = np.append(times, mission.linearisation.states.starts[::_STEPS_IN_ONE])
    return times


def near_short_forces(mission: Mission) -> Ticks:
    """The ticks on both sides of each of those times."""
    schedule = mission.schedule
    times = short_force_times(mission, schedule.duration)
    ticks = np.union1d(np.floor(times / schedule.tick), np.ceil(times / schedule.tick)).astype(np.int64)
    return np.asarray(ticks[ticks < schedule.final])


def _ticks_with_jumps(mission: Mission) -> Ticks:
    """Those that start with, or hold, a jump or a corner of the rates in time."""
    breaks = mission.model.breaks(0.0, mission.schedule.duration)
    is_jump = np.diff(breaks) <= 4 * np.spacing(mission.schedule.duration)
    sides = np.append(breaks[:-1][is_jump], breaks[1:][is_jump])
    return np.asarray(np.floor(sides / mission.schedule.tick), dtype=np.int64)


def excess_error(
    mission: Mission, starts: Ticks, ends: Ticks, substeps: Ticks, levels: int, tolerance: float
) -> Vector:
    """The error of each step's worst substep over what is allowed, from taking it again in two halves."""
    owner, place = _parts(substeps)
    tick, sizes = mission.schedule.tick, mission.state_sizes
    lengths = ((ends - starts) * tick / substeps)[owner]
    times = starts[owner] * tick + place * lengths
    along, size = mission.linearisation, len(sizes)
    controls = along.controls_at(times + lengths / 2)
    values = np.concatenate(
        [along.states(times)[:, :, None], np.broadcast_to(np.diag(sizes), (len(times), size, size))], axis=2
    )
    with np.errstate(all="ignore"):
        whole = _step(mission, times, lengths, values, controls, levels)
        half = _step(mission, times, lengths / 2, values, controls, MOST_LEVELS)
        halves = _step(mission, times + lengths / 2, lengths / 2, half, controls, MOST_LEVELS)
        allowed = np.maximum(sizes[:, None], np.abs(halves)) * np.append(tolerance, [TRANSITION_TOLERANCE] * size)
        excess = np.nan_to_num(np.abs(whole - halves) / allowed, nan=np.inf).max(axis=(1, 2))
    excess = np.maximum(excess, _mass_error(mission, times, lengths, levels) / tolerance)
    return np.asarray(np.maximum.reduceat(excess, np.flatnonzero(place == 0)))


def _mass_error(mission: Mission, times: Vector, lengths: Vector, levels: int) -> Vector:
    """The relative error of each step in the count of the mass, at full thrust, which feedback may ask for anywhere."""
    if (engine := mission.model.engine) is None or not mission.schedule.continuous:
        return np.zeros(len(times))
    masses = mission.linearisation.states(times)[:, mission.layout.mass]
    burnt, power = engine.thrust * lengths / (engine.exhaust_speed * masses), 2 * levels + 1
    return np.asarray(burnt**power / math.factorial(power))  # the first term of the exponential that the rule lacks


def _step(mission: Mission, times: Vector, lengths: Vector, values: Stack, controls: Matrix, levels: int) -> Stack:
    """One step of the flight module's rule from each of many points. Column 0 is the state; the rest follow it."""
    model, (count, size, _) = mission.model, values.shape

    def rates(when: Vector, now: Stack) -> Stack:
        own, by_state, _ = evaluate(model.linearised, count, when, now[:, :, 0], controls, model.parameters_at(when))
        return np.concatenate([own[:, :, None], by_state.reshape(count, size, size) @ now[:, :, 1:]], axis=2)

    first, result = rates(times, values), values.copy()
    for level in range(1, levels + 1):
        weight = math.prod(level**2 / (level**2 - other**2) for other in range(1, levels + 1) if other != level)
        substep = lengths / (2 * level)
        older, newer = values, values + substep[:, None, None] * first
        for point in range(1, 2 * level):
            older, newer = newer, older + 2 * substep[:, None, None] * rates(times + point * substep, newer)
        result += weight * (newer - values)
    return result
