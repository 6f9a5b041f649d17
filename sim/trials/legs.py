"""The reference, or one trial, as smooth legs with enough states to interpolate between."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from midcourse.flight.arrays import Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.evaluators.law import Design
from midcourse.ground.models.model import Model
from midcourse.ground.models.powering import at_first_mass
from midcourse.ground.numerics.chebyshev import cut_short, fit_series
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.references.reference import Reference
from midcourse.ground.trajectories.interpolation import DEFAULT_DEGREE
from midcourse.ground.trajectories.writing import Leg
from midcourse.sim.trials.simulator import Simulator

_TOLERANCE = 1e-11  # of an interpolated position, as a share of the distance from the centre
_STEPS_PER_PIECE = 4  # at which Hermite interpolation is closer than the fitted piece


def leg_of(path: Series, start: float, end: float, time_s: float) -> Leg:
    """The path between two times, at round seconds where there is room. `time_s` is the model's time unit."""

    def allowed(positions: Stack) -> Stack:
        return np.asarray(_TOLERANCE * np.linalg.norm(positions, axis=-1, keepdims=True))

    knots = fit_series(path.columns(slice(3)), [start, end], DEFAULT_DEGREE, allowed).knots * time_s
    digits = max(0, int(np.ceil(np.log10(10 * _STEPS_PER_PIECE / np.diff(knots).min()))))
    times = np.concatenate([[start], subdivided(knots, _STEPS_PER_PIECE)[1:-1].round(digits) / time_s, [end]])
    return Leg(times, path(times))


def trial_legs(design: Design, simulator: Simulator, seed: int, trial: int, time_s: float) -> tuple[list[Leg], bool]:
    """The true states of a trial as far as it got, and whether it arrived.

    Between impulses the simulator keeps no state from just before a burn, so each coast is flown again from the
    simulator's state at its start. Process noise arrives in a lump at each event, and so ends a leg too.
    """
    mission, schedule = design.mission, design.mission.schedule
    is_noisy, own = mission.process_density.any() or any(simulator.plan.wanders), slice(mission.layout.own_size)
    jumps = np.union1d(schedule.impulses, schedule.kicks)
    if schedule.continuous:
        times: Vector = leg_of(mission.linearisation.states, 0.0, schedule.duration, time_s).times
        ticks = np.union1d(np.rint(times / schedule.tick), np.append(schedule.events(), np.maximum(jumps - 1, 0)))
    else:
        ticks = schedule.events() if is_noisy else np.union1d([0, schedule.final], jumps)
    outcomes, (records,) = simulator.record(seed, trial, 1, ticks)
    times, states, arrived = records["tick"] * schedule.tick, records["truth"], bool(outcomes.arrived[0])
    if schedule.continuous:  # a kick starts a new leg
        parts = np.split(np.arange(len(times)), np.flatnonzero(np.isin(records["tick"], jumps)))
        return [Leg(times[part], states[part, own]) for part in parts if len(part)], arrived
    is_ended = arrived and outcomes["duration"][0] > times[-1]  # by an event, between two ticks
    edges = np.append(times, outcomes["duration"][:1] if is_ended else [])
    legs = [
        leg_of(mission.truth.fly(state, start, end).columns(own), start, end, time_s)
        for state, (start, end) in zip(states, pairwise(edges.tolist()), strict=False)
    ]
    if not is_ended and (is_noisy or not legs or records["tick"][-1] in jumps):
        legs.append(Leg(times[-1:], states[-1:, own]))
    return legs, arrived


def reference_legs(reference: Reference, time_s: float) -> list[Leg]:
    """A leg from each of the reference's planned burns to the next."""
    burns = np.zeros(0) if reference.impulses is None else reference.impulses.times
    edges = np.union1d([0.0, reference.end], burns).tolist()
    states = reference.states.columns(slice(reference.model.layout.own_size))
    legs = [
        leg_of(cut_short(states, end) if end in burns else states, start, end, time_s) for start, end in pairwise(edges)
    ]
    if reference.end in burns:
        legs.append(Leg(np.array(edges[-1:]), states(edges[-1:])))
    return legs


def long_enough(legs: Sequence[Leg], model: Model, time_s: float) -> list[Leg]:
    """No reader can interpolate in a leg of one state, as after a last burn. So it coasts on for up to a second."""

    def lengthened(leg: Leg, room: float) -> Leg:
        start, end = leg.times[0], leg.times[0] + min(room, 1 / time_s)
        times = np.linspace(start, end, DEFAULT_DEGREE // 2 + 1)
        return Leg(times, np.vstack([leg.states, at_first_mass(model).fly(leg.states[0], start, end)(times[1:])]))

    rooms = np.diff([*(leg.times[0] for leg in legs), np.inf])
    return [lengthened(leg, room) if len(leg.times) == 1 else leg for leg, room in zip(legs, rooms, strict=True)]


def with_covariances(legs: Sequence[Leg], design: Design) -> list[Leg]:
    """The legs with the law's linear prediction. One at a join holds before the burn, so it goes to the earlier leg."""
    if design.linear is None:
        return list(legs)
    ticks, rows = np.unique(design.linear.ticks, return_index=True)
    tick, own = design.mission.schedule.tick, slice(design.mission.layout.own_size)
    covariances = design.linear.moments.covariances[rows][:, own, own]
    owners = np.searchsorted([leg.times[-1] for leg in legs], (ticks - 1e-3) * tick)
    return [
        replace(leg, covariance_times=ticks[owners == index] * tick, covariances=covariances[owners == index])
        for index, leg in enumerate(legs)
    ]
