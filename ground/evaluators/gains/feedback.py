"""Riccati feedback on the present estimate, about a mission's trajectory, and its rows in a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import maximum_filter1d

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.evaluators.gains.table import fit_over_commands
from midcourse.ground.mission.linear_system import command_ticks
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Probe
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.numerics.piecewise import integral
from midcourse.ground.riccati.tracking import (
    Forcing,
    HeldSteps,
    VaryingWeight,
    gramian_diagonal,
    held_steps,
    tracking_gains,
)

MOST_COMMANDS = 20_000_000
_MOST_SINGLE_STEPS = 20_000  # a flight with more commands is swept in strides
_ENOUGH_STEPS = 50_000  # beyond this, strides are not halved again
_STRIDES_IN_FLIGHT = 1500  # at first, this many of the longest stride fit the flight
_STRIDES_TO_GO = 100  # and this many of any stride fit the rest of its arc, since gains grow fast towards its end
_DEGREES = 7, 3  # the first suits smooth gains, and the second those that need short pieces anyway
_STATE_SHARE = 1e-6  # the trajectory is stored this much more closely than the gains, which multiply its error
_SMALL_GAIN = 1e-3  # of its median; the error of a smaller gain is judged against this
_FIRM_SHARE = 0.01  # of an arc: its last moments
_FIRM_WEIGHT = 1e4  # how much more a miss costs than removing it in those would
_INSTANT = 1e-12  # of the flight; nothing moves in less
_UNMOVED = 1e-24  # of the best-controlled state's squared share; less is rounding


@dataclass(frozen=True, eq=False)
class Weights:
    """Of the deviations from the trajectory."""

    state: Matrix | VaryingWeight  # Q, or in time both Q and R
    control: Matrix  # R
    terminal: Matrix | None  # None for an exact target
    aims: Sequence[Probe] = ()  # values whose squares take the place of the last arc's terminal cost


@dataclass(frozen=True, eq=False)
class Feedback:
    """The gains of a mission. On a long flight, one step of the Riccati sweep stands for a stride of many commands."""

    mission: Mission
    filtered: bool
    commands: Ticks  # when each starts, and then the end of the flight
    firsts: Ticks  # the command that each step starts with, and then their count
    steps: HeldSteps
    gains: Stack  # of each step, times [deviation, 1]
    forcing: Forcing | None
    jumps: Ticks  # the commands at which the gains jump
    stride_error: float = 0.0  # an estimate of what the strides do to the gains, relative to their size

    @property
    def is_single(self) -> NDArray[np.bool_]:
        """Which steps are one command. Only their gains are a command's own."""
        return np.asarray(np.diff(self.firsts) == 1)

    def gains_at(self, numbers: Ticks) -> Stack:
        """The gains of the commands with these numbers, interpolated within a stride."""
        return np.asarray(self._between(numbers))

    def series(self, hold: int, tolerance: float) -> Series:
        """The gain evaluator's rows, with each gain within `tolerance` of its largest value on a piece."""
        size, controls = len(self.mission.start), self.steps.controls
        floor = _SMALL_GAIN * np.median(np.abs(self._rows(self.firsts[:-1])), axis=0)

        def allowed(values: Stack) -> Stack:
            largest = np.maximum(np.abs(values).max(axis=1), floor)
            states, feedforward, gains = np.split(largest, [size, size + controls], axis=1)
            # The controls are judged together, so that an entry that is zero but for rounding costs no knots.
            sizes = [
                _STATE_SHARE * np.maximum(states, self.mission.state_sizes),
                np.tile(feedforward.max(axis=1, keepdims=True), controls),
                np.tile(gains.reshape(-1, controls, size).max(axis=1), controls),
            ]
            return np.asarray(tolerance * np.hstack(sizes)[:, None])

        fits = [fit_over_commands(self._rows, self.commands, hold, self.jumps, degree, allowed) for degree in _DEGREES]
        return min(fits, key=lambda each: each.coefficients.size)

    @cached_property
    def _between(self) -> Any:
        numbers, gains = self.firsts[:-1][self.is_single], self.gains[self.is_single]
        # The last gain is repeated beyond the end, as the interpolator needs two points even for one command.
        with np.errstate(all="ignore"):
            return PchipInterpolator(np.append(numbers, self.firsts[-1]), np.concatenate([gains, gains[-1:]]))

    def _rows(self, numbers: Ticks) -> Matrix:
        """For each of those commands: the trajectory's state, the feedforward, and the gain row by row."""
        starts, ends = self.commands[numbers], self.commands[numbers + 1]
        states, gains = self.mission.linearisation.states(starts * self.mission.schedule.tick), self.gains_at(numbers)
        feedforward = mean_control(self.mission, starts, ends) + gains[:, :, -1]
        return np.hstack([states, feedforward, gains[:, :, :-1].reshape(len(numbers), -1)])


def solve_feedback(
    mission: Mission,
    weights: Weights,
    hold: int,
    tolerance: float,
    *,
    filtered: bool,
    wanted: Vector,
    forcing: Forcing | None = None,
) -> Feedback:
    """The gains that bring each arc's end onto the trajectory, and the last one to the deviation `wanted` from it.

    On a long flight, strides are halved until the gains' relative error is within `tolerance`.
    """
    schedule = mission.schedule
    edges = schedule.segment_edges(filtered)
    commands = np.append(command_ticks(edges, hold, MOST_COMMANDS), schedule.final)
    arcs = np.concatenate([[0], schedule.aims, [schedule.final]])
    misses = [_miss_root(mission, weights, hold, start, end, wanted) for start, end in pairwise(arcs)]
    after_aims = np.minimum(
        np.searchsorted(commands * schedule.tick, [aim.time for aim in weights.aims]), len(commands) - 1
    )
    at_arcs = np.union1d(np.searchsorted(commands, arcs), after_aims)

    def swept(firsts: Ticks) -> Feedback:
        ticks = commands[firsts]
        steps = held_steps(mission.linearisation, ticks * schedule.tick, weights.state, weights.control, forcing)
        for aim in weights.aims:
            steps = steps.with_cost(*_within_step(mission, aim, ticks, forcing))
        last_steps = np.searchsorted(ticks, arcs[1:]) - 1  # of each arc
        gains = tracking_gains(steps, dict(zip(last_steps.tolist(), misses, strict=True)))
        return Feedback(mission, filtered, commands, firsts, steps, gains, forcing, at_arcs[1:-1])

    if len(commands) <= _MOST_SINGLE_STEPS:
        return swept(np.arange(len(commands)))
    at_updates = np.searchsorted(commands, edges)
    coarse, fineness = None, 1
    while True:
        fine = swept(np.union1d(_strides(at_arcs, fineness), at_updates))
        if fine.is_single.all():
            return fine
        if coarse is not None:
            error = _stride_error(coarse, fine)
            if error <= tolerance or len(fine.firsts) > _ENOUGH_STEPS:
                return replace(fine, stride_error=error)
        coarse, fineness = fine, 2 * fineness


def step_up_to(mission: Mission, ticks: Ticks, time: float, forcing: Forcing | None) -> tuple[int, Matrix]:
    """The step between `ticks` that holds a time, and the deviation then: a matrix times [control, deviation, 1]."""
    along, edges, controls = mission.linearisation, ticks * mission.schedule.tick, len(mission.layout.controls)
    step = int(np.clip(np.searchsorted(edges, time) - 1, 0, len(edges) - 2))
    size = along.states.width
    move: Matrix = np.eye(size, controls + size + 1, controls)

    def moves(start: float, end: float) -> Matrix:
        return np.asarray(
            held_steps(along, np.array([start, end]), np.zeros((size, size)), np.eye(controls), forcing).moves[0]
        )

    if time - edges[step] > _INSTANT * edges[-1]:
        move = moves(edges[step], min(time, edges[-1]))
    if time - edges[-1] > _INSTANT * edges[-1]:  # an event ends the flight a little after its last tick, with no thrust
        move = moves(edges[-1], time)[:, controls:] @ np.vstack([move, np.eye(1, move.shape[1], move.shape[1] - 1)])
    return step, move


def _within_step(mission: Mission, aim: Probe, ticks: Ticks, forcing: Forcing | None) -> tuple[int, Matrix]:
    step, move = step_up_to(mission, ticks, aim.time, forcing)
    rows = aim.rows @ move
    rows[:, -1] += aim.offsets
    return step, rows


def mean_control(mission: Mission, starts: Ticks, ends: Ticks) -> Matrix:
    """The mean of the trajectory's own control from each of some ticks to another."""
    own, tick = mission.linearisation.controls, mission.schedule.tick
    if own is None:
        return np.zeros((len(starts), len(mission.layout.controls)))
    spent = integral(own)
    return (spent(ends * tick) - spent(starts * tick)) / ((ends - starts) * tick)[:, None]


def _miss_root(mission: Mission, weights: Weights, hold: int, start: int, end: int, wanted: Vector) -> Matrix:
    """The matrix that, times [deviation, 1] at the end of an arc, gives the vector whose square is its cost."""
    if weights.aims and end == mission.schedule.final:
        return np.zeros((len(wanted), len(wanted) + 1))
    weight = _firm_weight(mission, weights, hold, start, end) if weights.terminal is None else weights.terminal
    if end < mission.schedule.final:  # an earlier arc aims at the trajectory itself, in every state
        return np.pad(root_of(weight).T, ((0, 0), (0, 1)))
    aimed = ~np.isnan(mission.target)
    root = root_of(weight * np.outer(aimed, aimed)).T
    return np.column_stack([root, -root @ wanted])


def _firm_weight(mission: Mission, weights: Weights, hold: int, start: int, end: int) -> Matrix:
    """What stands for an exact target: a miss costs far more than removing it in the last moments of the arc would.

    A state that no control moves gets no weight.
    """
    tick, least_span = mission.schedule.tick, len(mission.start) * hold  # a command for each state, to steer them all
    span = min(max(_FIRM_SHARE * (end - start), least_span), end - start)
    moved = gramian_diagonal(mission.linearisation, (end - span) * tick, end * tick, weights.control)
    shares = moved / mission.state_sizes**2
    return np.diag(_FIRM_WEIGHT / np.where(shares > _UNMOVED * shares.max(), moved, np.inf))


def _strides(arcs: Ticks, fineness: int) -> Ticks:
    """The commands that start a step. Each stride starts with a step of one command, which gives that one's gain."""
    longest, starts = arcs[-1] // (_STRIDES_IN_FLIGHT * fineness), []
    for first, end in pairwise(arcs.tolist()):
        to_go = 0
        while to_go < end - first:
            stride = max(1, min(longest, to_go // (_STRIDES_TO_GO * fineness)))
            to_go = min(to_go + stride, end - first)
            starts.append(end - to_go)
    return np.union1d(starts, np.add(starts, 1))


def _stride_error(coarse: Feedback, fine: Feedback) -> float:
    """The relative error in the gains of `fine`, whose strides are half as long."""
    numbers, gains = fine.firsts[:-1][fine.is_single], fine.gains[fine.is_single, :, :-1]
    differences = np.abs(coarse.gains_at(numbers)[:, :, :-1] - gains).max(axis=1)
    window = len(gains) // 100 + 1  # a gain may pass through zero, so its size is the largest nearby
    sizes = maximum_filter1d(np.abs(gains).max(axis=1), window, axis=0)
    floor = _SMALL_GAIN * np.median(sizes, axis=0) + np.finfo(float).tiny
    relative_change = (differences / (sizes + floor)).max()
    return float(relative_change / 3)  # Richardson: halving a second-order step leaves a third of the change
