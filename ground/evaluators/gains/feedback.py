"""Riccati feedback on the present estimate, about a mission's trajectory: its table and its linear prediction."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import maximum_filter1d

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.evaluators.law import LinearCovariance
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.linear_system import mission_system
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.chebyshev import fit_series
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.riccati.linear_covariance import linear_covariance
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
_STRIDES_IN_FLIGHT, _STRIDES_TO_GO = (
    1500,
    100,
)  # at first, this many of a stride fit the flight, and the rest of its arc
_STATE_SHARE = 1e-6  # the trajectory is stored this much more closely than the gains
_SMALL_GAIN = 1e-3  # of its median; the error of a smaller gain is judged against this
_FIRM_WEIGHT, _FIRM_SHARE = 1e4, 0.01


@dataclass(frozen=True, eq=False)
class Weights:
    """Of the deviations from the trajectory."""

    state: Matrix | VaryingWeight  # Q, or in time both Q and R
    control: Matrix  # R
    terminal: Matrix | None  # None for an exact target


@dataclass(frozen=True, eq=False)
class Feedback:
    """The gains of a mission. On a long flight, one step stands for many commands."""

    mission: Mission
    filtered: bool
    commands: Ticks  # when each starts, and then the end of the flight
    firsts: Ticks  # the command that each step starts with, and then their count
    steps: HeldSteps
    gains: Stack  # of each step, times [deviation, 1]
    stride_error: float = 0.0  # an estimate of what the strides do to the gains, relative to their size

    def series(self, hold: int, tolerance: float) -> Series:
        """The gain evaluator's rows, with each gain within `tolerance` of its largest value on a piece."""
        size, controls = len(self.mission.start), self.steps.controls
        usual = np.median(np.abs(self._rows(self.firsts[:-1].astype(float))), axis=0)

        def allowed(values: Stack) -> Stack:
            # Each state's gains are judged together, so that one that is zero but for rounding costs no knots.
            sizes = np.maximum(np.abs(values).max(axis=1), _SMALL_GAIN * usual)
            gains = sizes[:, size + controls :].reshape(-1, controls, size).max(axis=1)
            sizes[:, size + controls :] = np.tile(gains, controls)
            sizes[:, size : size + controls] = sizes[:, size : size + controls].max(axis=1, keepdims=True)
            sizes[:, :size] = _STATE_SHARE * np.maximum(sizes[:, :size], self.mission.state_sizes)
            return np.asarray(tolerance * sizes[:, None])

        # The fit is by the commands' numbers, so a piece must not hold two spacings.
        cut_short = np.flatnonzero(np.diff(self.commands) != hold)
        aims = np.searchsorted(self.commands, self.mission.schedule.aims)
        breaks = np.unique(np.concatenate([[0, self.firsts[-1]], cut_short, cut_short + 1, aims]))
        fits = [fit_series(self._rows, breaks, degree, allowed, whole=True) for degree in (7, 3)]
        best = min(fits, key=lambda each: each.coefficients.size)
        starts, ends = (self.commands[numbers.astype(np.int64)].astype(float) for numbers in (best.starts, best.ends))
        return Series(starts, ends, best.coefficients)

    def prediction(self) -> LinearCovariance:
        """The linearised loop, with no limit on the control."""
        mission, controls, ticks = self.mission, self.steps.controls, self.commands[self.firsts]
        cut = mission_system(mission, filtered=self.filtered, hold=mission.schedule.final)
        bounds, lengths = np.searchsorted(ticks, cut.edges), np.diff(ticks) * mission.schedule.tick
        nominal = _mean_control(mission, ticks[:-1], ticks[1:])
        segments, gains = [], []
        for segment, first, last in zip(cut.system.segments, bounds[:-1], bounds[1:], strict=True):
            own = slice(first, last)
            from_start, responses, drift = _through_segment(self.steps.moves[own], self.gains[own])
            noise = responses[:, None] @ mission.execution.in_controls / np.sqrt(lengths[own])[:, None, None, None]
            steered = replace(segment, drift=drift, responses=responses, shares=lengths[own], nominal=nominal[own])
            segments.append(replace(steered, noise=noise, fixed_noise=noise[:, :0]))
            gains.append(from_start)
        system = replace(cut.system, segments=tuple(segments), offset=mission.start - mission.linearisation.states(0.0))
        moments = linear_covariance(system, tuple(gains), np.zeros((controls, controls)), filtered=self.filtered)
        return LinearCovariance(cut.edges, moments)

    def gains_at(self, numbers: Vector | Ticks) -> Stack:
        """The gains of the commands with these numbers, interpolated within a stride."""
        return np.asarray(self._between(numbers))

    @cached_property
    def _between(self) -> Any:
        single = np.diff(self.firsts) == 1
        numbers, gains = np.append(self.firsts[:-1][single], self.firsts[-1]), self.gains[single]
        with np.errstate(all="ignore"):
            return PchipInterpolator(numbers, np.concatenate([gains, gains[-1:]]))

    def _rows(self, numbers: Vector) -> Matrix:
        starts, ends = (self.commands[numbers.astype(np.int64) + step] for step in (0, 1))
        states, gains = self.mission.linearisation.states(starts * self.mission.schedule.tick), self.gains_at(numbers)
        feedforward = _mean_control(self.mission, starts, ends) + gains[:, :, -1]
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
    if schedule.final / hold > MOST_COMMANDS:
        advice = f"gives over the limit of {MOST_COMMANDS} changes of the control. Lengthen it, or set the law's hold."
        raise mistake("schedule.tick", advice)
    edges = schedule.segment_edges(filtered)
    commands = np.concatenate([*(np.arange(start, end, hold) for start, end in pairwise(edges)), edges[-1:]])
    arcs, misses = np.concatenate([[0], schedule.aims, [schedule.final]]), []
    for start, end in pairwise(arcs):
        is_last = end == schedule.final
        weight = _firm_weight(mission, weights, hold, start, end) if weights.terminal is None else weights.terminal
        aimed = ~np.isnan(mission.target) | (not is_last)
        root = root_of(weight * np.outer(aimed, aimed)).T
        misses.append(np.column_stack([root, -root @ wanted * is_last]))

    def swept(firsts: Ticks) -> Feedback:
        ticks = commands[firsts]
        steps = held_steps(mission.linearisation, ticks * schedule.tick, weights.state, weights.control, forcing)
        gains = tracking_gains(steps, dict(zip((np.searchsorted(ticks, arcs[1:]) - 1).tolist(), misses, strict=True)))
        return Feedback(mission, filtered, commands, firsts, steps, gains)

    if len(commands) <= _MOST_SINGLE_STEPS:
        return swept(np.arange(len(commands)))
    coarse, fineness = None, 1
    while True:
        fine = swept(np.union1d(_strides(np.searchsorted(commands, arcs), fineness), np.searchsorted(commands, edges)))
        if len(fine.firsts) == len(commands):
            return fine
        if coarse is not None:
            error = _stride_error(coarse, fine)
            if error <= tolerance or len(fine.firsts) > _ENOUGH_STEPS:
                return replace(fine, stride_error=error)
        coarse, fineness = fine, 2 * fineness


def _strides(arcs: Ticks, fineness: int) -> Ticks:
    """The commands that start a step. Each stride starts with a step of one command, which gives that one's gain."""
    longest, starts = arcs[-1] // (_STRIDES_IN_FLIGHT * fineness), []
    for first, end in pairwise(arcs.tolist()):
        left = 0
        while left < end - first:
            left = min(left + max(1, min(longest, left // (_STRIDES_TO_GO * fineness))), end - first)
            starts.append(end - left)
    return np.union1d(starts, np.add(starts, 1))


def _stride_error(coarse: Feedback, fine: Feedback) -> float:
    """The error of `fine`, whose strides are half as long: of second order, so a third of the difference."""
    single = np.diff(fine.firsts) == 1
    gains = fine.gains[single, :, :-1]
    differences = np.abs(coarse.gains_at(fine.firsts[:-1][single])[:, :, :-1] - gains).max(axis=1)
    sizes = maximum_filter1d(np.abs(gains).max(axis=1), len(gains) // 100 + 1, axis=0)  # a gain may pass through zero
    return float((differences / (sizes + _SMALL_GAIN * np.median(sizes, axis=0) + 1e-300)).max() / 3)


def _mean_control(mission: Mission, starts: Ticks, ends: Ticks) -> Matrix:
    """The mean of the trajectory's own control from each of some ticks to another."""
    own, tick = mission.linearisation.controls, mission.schedule.tick
    if own is None:
        return np.zeros((len(starts), len(mission.layout.controls)))
    integrals = chebyshev.chebint(own.coefficients, lbnd=-1, axis=1) * (own.ends - own.starts)[:, None, None] / 2
    integrals[1:, 0] += np.cumsum(integrals.sum(axis=1), axis=0)[:-1]
    spent = Series(own.starts, own.ends, integrals)
    return (spent(ends * tick) - spent(starts * tick)) / ((ends - starts) * tick)[:, None]


def _firm_weight(mission: Mission, weights: Weights, hold: int, start: int, end: int) -> Matrix:
    """What stands for an exact target: a miss costs far more than removing it in the last moments of the arc would.

    A state that no control moves gets no weight.
    """
    tick = mission.schedule.tick
    span = min(max(_FIRM_SHARE * (end - start), len(mission.start) * hold), end - start)
    reached = gramian_diagonal(mission.linearisation, (end - span) * tick, end * tick, weights.control)
    shares = reached / mission.state_sizes**2
    return np.diag(_FIRM_WEIGHT / np.where(shares > 1e-24 * shares.max(), reached, np.inf))


def _through_segment(moves: Stack, gains: Stack) -> tuple[Stack, Stack, Vector]:
    """Each step's gain on the estimate at the segment's start, each control's effect at its end, and the drift."""
    controls, size = gains.shape[1], moves.shape[1]
    from_start, responses = np.empty_like(gains), np.empty((len(moves), size, controls))
    closed = moves[:, :, :controls] @ gains + moves[:, :, controls:]
    estimate, to_end = np.eye(size + 1), np.eye(size)
    for index in range(len(moves)):
        from_start[index] = gains[index] @ estimate
        estimate[:size] = closed[index] @ estimate
    drift = np.zeros(size)
    for index in reversed(range(len(moves))):
        carried = to_end @ moves[index]
        responses[index], to_end, drift = carried[:, :controls], carried[:, controls:-1], drift + carried[:, -1]
    return from_start, responses, drift
