"""Rough paths from the start to the target, from which to look for the optimal one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import minimum_filter
from scipy.spatial.distance import cdist

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.integrate import Step, integration_steps, path_through
from midcourse.ground.numerics.symbolic import caller, evaluate
from midcourse.ground.optimal.problem import OptimalProblem

# How fast a coast is run, against its own pace, which is the entry at _OWN_PACE.
_OWN_PACE = 40
_PACES = np.append(np.linspace(0, 1, _OWN_PACE, endpoint=False), np.geomspace(1, 5, 80))
_SAMPLES = np.linspace(0.0, 1.0, 128)  # shares of the flight at which two coasts are compared
_MOST_RANKED, _MOST_BLENDS = 40, 3  # of the pairs of paces: those that are judged by the model, and those that are kept
_COAST_TOLERANCE = 1e-6  # a coast only has to have the right shape
_LEAST_COAST_STEPS, _MOST_COAST_STEPS = 20, 1500
_RUNAWAY = 1e4  # times the size of the start and the target, beyond which a coast is no guide


@dataclass(frozen=True)
class Guess:
    """A rough path."""

    duration: float
    states: Callable[[Vector], Matrix]  # at each of many shares of the duration
    knots: Vector | None = None  # those shares, for a mesh that suits it; None if an even one does


def resting_control(problem: OptimalProblem) -> Vector:
    """The control of a first guess: zero, or the middle of the range."""
    if problem.control_range is None:
        return np.zeros(len(problem.model.layout.controls))
    return np.asarray(problem.control_range.mean(axis=1))


def guess_along(states: Series) -> Guess:
    """A known path as a guess."""
    return Guess(float(states.ends[-1]), lambda shares: states(shares * states.ends[-1]))


def shaken(problem: OptimalProblem, guess: Guess, sizes: Vector, turns: float, random: np.random.Generator) -> Guess:
    """The path at another pace, with a wave of up to `sizes` and `turns` radians on it. What is fixed stays so."""
    pace, frequency = np.exp(random.uniform(-1, 1)), np.exp(random.uniform(0, np.log(max(turns, 6.0))))
    phases, amplitudes = random.uniform(0, 2 * np.pi, len(sizes)), random.uniform(0.5, 1) * sizes
    duration = guess.duration if problem.free_duration is None else random.uniform(*problem.free_duration)

    def states(shares: Vector) -> Matrix:
        envelope = np.sin(np.pi * shares[:, None] * np.where(problem.exact, 1.0, 0.5))
        return np.asarray(
            guess.states(shares**pace) + amplitudes * envelope * np.sin(frequency * shares[:, None] + phases)
        )

    return Guess(duration, states)


def through_waypoints(problem: OptimalProblem, waypoints: Matrix) -> Guess:
    """The path from the start through the waypoints, and on to the target if they stop short of the end."""
    rows = np.vstack([np.append(0.0, problem.start), waypoints[waypoints[:, 0] > 0]])
    duration = problem.duration
    if problem.free_duration is not None and rows[-1, 0] >= problem.free_duration[0]:
        duration = min(rows[-1, 0], problem.free_duration[1])
    if rows[-1, 0] < 0.999 * duration:
        rows = np.vstack([rows, np.append(duration, np.where(problem.aimed, problem.target, rows[-1, 1:]))])
    return Guess(duration, PchipInterpolator(rows[:, 0] / duration, rows[:, 1:]))


def blended_coasts(problem: OptimalProblem) -> list[Guess]:
    """Paths that pass from the coast out of the start to the coast into the target, the most promising first.

    Each coast may be run faster or slower. The paces at which the two keep closest give one path for each likely
    number of revolutions, with no knowledge of what revolves. The last path is the straight line.
    """
    if problem.free_duration is None:
        return _blends(problem, problem.duration)
    shortest, longest = problem.free_duration
    spread = [_blends(problem, shortest + share * (longest - shortest)) for share in (0.5, 0.15, 0.85)]
    return [*spread[0][:-1], spread[1][0], spread[2][0], spread[1][-1], spread[0][-1]]


def _blends(problem: OptimalProblem, duration: float) -> list[Guess]:
    problem = replace(problem, duration=duration)
    outward = rough_coast(problem, problem.start, 0.0, _PACES[-1] * duration)
    ends = np.where(problem.aimed, problem.target, outward(_PACES * duration))
    inward = (
        rough_coast(problem, problem.target, duration, (1 - _PACES[-1]) * duration) if problem.aimed.all() else None
    )

    def curves(first: int, second: int, shares: Vector) -> tuple[Matrix, Matrix]:
        leaving = outward(_PACES[first] * duration * shares)
        if inward is None:
            return leaving, leaving + ends[first] - outward(np.array(_PACES[first] * duration))
        return leaving, inward(duration - _PACES[second] * duration * (1 - shares))

    def blend(first: int, second: int) -> Guess:
        def path(shares: Vector) -> Matrix:
            leaving, arriving = curves(first, second, shares)
            smooth_step = shares**2 * (3 - 2 * shares)  # from zero to one, with no slope at either end
            return np.asarray(leaving + smooth_step[:, None] * (arriving - leaving))

        return Guess(duration, path)

    leaving, arriving = np.stack([curves(pace, pace, _SAMPLES) for pace in range(len(_PACES))], axis=1)
    spread = np.ptp(np.vstack([leaving[_OWN_PACE], arriving[_OWN_PACE], ends[_OWN_PACE]]), axis=0)
    for vector in (list(problem.model.layout.position), list(problem.model.layout.velocity)):
        spread[vector] = spread[vector].max(initial=0.0)
    spread[spread == 0] = 1.0
    # How far apart the coasts keep: a row for each pace of the first, and a column for each of the second, if any.
    leaving, arriving = (np.reshape(curve / spread, (len(_PACES), -1)) for curve in (leaving, arriving))
    gaps = cdist(leaving, arriving) if inward else np.linalg.norm(leaving - arriving, axis=1, keepdims=True)
    off_pace = np.abs(_PACES[:, None] - 1) + (np.abs(_PACES - 1) if inward else 0)
    gaps += 0.01 * np.ptp(gaps) * off_pace  # breaks ties
    closest = np.argwhere(gaps == minimum_filter(gaps, size=5, mode="nearest"))  # the local minima
    closest = closest[np.argsort(gaps[tuple(closest.T)], kind="stable")[:_MOST_RANKED]].tolist()
    closest.sort(key=lambda pair: _defect(problem, blend(*pair), spread))
    pairs = [*map(tuple, closest[:_MOST_BLENDS]), (_OWN_PACE, _OWN_PACE if inward else 0), (0, 0)]
    return [blend(*pair) for pair in dict.fromkeys(pairs)]


def _defect(problem: OptimalProblem, guess: Guess, spread: Vector) -> float:
    """How far a path is from obeying the model."""
    model, times = problem.model, np.linspace(0.0, guess.duration, 1000)
    states = guess.states(times / guess.duration)
    (rates,) = evaluate(model.rates, len(times), times, states, resting_control(problem), model.parameters_at(times))
    return float(np.nan_to_num(np.linalg.norm((np.gradient(states, times, axis=0) - rates) / spread), nan=np.inf))


def rough_coast(problem: OptimalProblem, state: Vector, start: float, end: float) -> Callable[[Vector], Matrix]:
    """A rough coast, which stays where it is once it cannot be followed."""
    model, control, call = problem.model, resting_control(problem), caller(problem.model.rates)

    def rates(time: float, now: Vector) -> Vector:
        within = min(max(time, 0.0), problem.duration)  # parameters that vary are known over the flight only
        return call(within, now, control, model.parameters_at(within))

    size = max(np.abs(state).max(), np.abs(np.nan_to_num(problem.target)).max(), np.abs(problem.start).max()) or 1.0
    longest, steps = abs(end - start) / _LEAST_COAST_STEPS, list[Step]()
    with suppress(SolverError):
        for step in integration_steps(
            rates, state, start, end, scale=_COAST_TOLERANCE * size, tolerance=_COAST_TOLERANCE, longest_step=longest
        ):
            if len(steps) == _MOST_COAST_STEPS or not np.abs(step.state).max() < _RUNAWAY * size:
                break
            steps.append(step)
    path = path_through(state, start, steps)
    return lambda when: path(np.clip(when, path.starts[0], path.ends[-1]))
