"""From a rough state and costate to a solution whose optimality conditions have been verified."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import quad_vec

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.section import mistake
from midcourse.ground.numerics.chebyshev import series_through
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import times_within
from midcourse.ground.numerics.integrate import final_state
from midcourse.ground.numerics.piecewise import stretched
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.shooting import STAGES, Ends, Flow, shoot, sizes_of

VERIFIED = 1e-8  # the largest relative error in any condition
_REFLOWN = 1e-12  # the tolerance of the integrator that checks it
_PROBES = np.outer([-1, 1], [1e-3, 1e-2, 0.1, 0.3, 0.5, 0.8]).ravel()  # changes of a control, as shares of its range
_LEAST_GAIN = 1e-9  # by which a probe must lower H, against the most by which one raises it


def flow_of(problem: OptimalProblem) -> Flow:
    """The problem's state and costate equations."""
    return Flow(problem.system.rates, problem.model.parameters_at, problem.model.breaks)


def ends_of(problem: OptimalProblem) -> Ends:
    """The start, and at the end the target where it is exact and λ = ∂(terminal cost)/∂x elsewhere."""
    exact = np.diag(problem.exact).astype(float)
    by_state = exact + problem.penalty
    return Ends(problem.start, by_state, exact - np.eye(len(exact)), by_state @ np.nan_to_num(problem.target))


def solution_along(problem: OptimalProblem, flow: Flow, path: Series) -> OptimalSolution:
    """The controls and the cost along a path of the state and the costate."""
    knots, rule, size = path.knots, gauss_rule(STAGES), len(problem.start)
    times = rule.times(knots)
    points = path(times)
    controls = flow.values(problem.system.control, times, points)
    rows = controls.reshape(times.size, -1)
    angles = periodic_controls(problem, times.ravel(), points.reshape(times.size, -1), rows)
    rows[:, angles] = np.unwrap(rows[:, angles], axis=0)
    running = integral_over(knots, lambda when: flow.values(problem.system.running_cost, when, path(when))[:, 0])
    state, costate = np.split(path(knots[-1]), 2)
    # ½ λ·d equals the terminal cost, and a huge weight does not magnify its rounding.
    penalty = costate @ np.where(problem.aimed & ~problem.exact, state - problem.target, 0.0) / 2
    return OptimalSolution(
        problem=problem,
        states=path.columns(slice(size)),
        costates=path.columns(slice(size, None)),
        controls=series_through(knots, rule.places, controls),
        cost=float(running + penalty),
        duration=float(knots[-1]),
    )


def integral_over(knots: Vector, integrand: Callable[[Vector], Vector]) -> float:
    """The integral over all the pieces at once. It adapts, since a cost may vary faster than the path that they fit."""

    def at_share(share: float) -> float:
        return float(np.diff(knots) @ integrand(times_within(knots, np.array([share])).ravel()))

    return float(quad_vec(at_share, 0.0, 1.0, epsrel=1e-11, limit=100)[0])


def extremal_near(problem: OptimalProblem, guess: Series, least: Vector) -> OptimalSolution:
    """The verified solution near `guess`. A free duration that `guess` has at an end of its range stays there."""
    flow, ends, duration = flow_of(problem), ends_of(problem), float(guess.ends[-1])
    free = replace(ends, hamiltonian=problem.system.hamiltonian)
    shortest, longest = problem.free_duration or (duration, duration)
    if shortest < duration < longest:
        guess = shoot(flow, free, guess, least)
        duration = float(np.clip(guess.ends[-1], shortest, longest))
    inside = shortest < duration < longest
    path = guess if inside else shoot(flow, ends, stretched(guess, duration), least)
    verify_path(flow, ends, path, least)
    if problem.free_duration is not None:
        slope = free.final_hamiltonian(flow, duration, path(duration), sizes_of(path, least))  # of cost by duration
        if (slope > VERIFIED and duration > shortest) or (slope < -VERIFIED and duration < longest):
            raise SolverError(f"a duration near {problem.model.layout.when(duration)} would cost less")
    verify_minimum(problem, path)
    return solution_along(replace(problem, duration=duration) if problem.free_duration else problem, flow, path)


def verify_path(flow: Flow, ends: Ends, path: Series, least: Vector) -> None:
    """Check the boundary conditions, and fly every piece again with an integrator of another kind."""
    knots, scale, size = path.knots, sizes_of(path, least), len(ends.start)
    final, value = ends.scaled(scale)
    misses = np.append((path(0.0)[:size] - ends.start) / scale[:size], final @ (path(knots[-1]) / scale) - value)
    if not (miss := np.abs(misses).max()) <= VERIFIED:
        raise SolverError(f"the boundary conditions hold to {miss:.1e} only")
    lengths = np.diff(knots)
    lengths[-1] *= 0.999  # the control is undefined at the very end if all the costates that steer it vanish there

    def rates(share: float, points: Vector) -> Vector:
        values = flow.values(flow.rates, knots[:-1] + share * lengths, points.reshape(len(lengths), -1) * scale)
        if not np.isfinite(values).all():
            raise SolverError("the rates are not finite along the path")
        return np.asarray(lengths[:, None] * values / scale).ravel()

    # All pieces are flown together, each on its own clock that runs from zero to one.
    flown = final_state(rates, (path(knots[:-1]) / scale).ravel(), 0.0, 1.0, scale=1.0, tolerance=_REFLOWN)
    errors = np.abs(flown.reshape(len(lengths), -1) - path(knots[:-1] + lengths) / scale).max(axis=1)
    if not errors.max() <= VERIFIED:
        when = knots[errors.argmax()]
        raise SolverError(f"the state and costate equations hold to {errors.max():.1e} only, near time {when:.6g}")


def periodic_controls(problem: OptimalProblem, times: Vector, points: Matrix, controls: Matrix) -> NDArray[np.bool_]:
    """Which controls are angles, to judge by H at these points."""
    turns = np.multiply.outer([0.0, 1.0, 2 * math.pi], np.eye(controls.shape[1]))
    same, other, turned = _hamiltonians(problem, times, points, controls + turns[:, :, None])
    return np.asarray(np.abs(turned - same).max(axis=1) < 1e-9 * np.abs(other - same).max(axis=1))


def _hamiltonians(problem: OptimalProblem, times: Vector, points: Matrix, controls: Stack) -> Stack:
    """H at the points, under each of many sets of controls."""
    arguments = times, *np.split(points, 2, axis=1), problem.model.parameters_at(times)
    sets = controls.reshape(-1, *controls.shape[-2:])
    values = [evaluate(problem.system.unminimised, len(times), *arguments, each)[0] for each in sets]
    return np.reshape(values, controls.shape[:-1])


def verify_minimum(problem: OptimalProblem, path: Series) -> None:
    """Check Pontryagin's principle: no other control lowers H, which is more than a vanishing derivative."""
    times = gauss_rule(2).times(path.knots).ravel()
    points = path(times)
    controls = flow_of(problem).values(problem.system.control, times, points)
    span = np.abs(controls).max(axis=0) if problem.control_range is None else np.ptp(problem.control_range, axis=1)
    probes = controls + np.multiply.outer(_PROBES, np.diag(np.where(span > 0, span, 1.0)))[:, :, None]
    if problem.control_range is not None:  # so a control law may saturate there
        least, most = problem.control_range.T
        probes = np.clip(probes, np.minimum(least, controls), np.maximum(most, controls))
    own = _hamiltonians(problem, times, points, controls)
    changes = _hamiltonians(problem, times, points, probes) - own
    allowed = _LEAST_GAIN * np.nanmax(np.abs(changes), axis=(0, 2), keepdims=True) + 1e-11 * np.abs(own).max()
    if (lower := (changes < -allowed).any(axis=(0, 1))).any():
        when = problem.model.layout.when(times[lower.argmax()])
        if problem.control_law is not None:
            raise mistake(
                "reference.control_law",
                f"does not minimise H = L + λ·f: at time {when} another control gives less. Check its signs, or "
                "remove it. If it saturates, give its limits as control_range.",
            )
        raise SolverError(f"the control that was found does not minimise H at time {when}")
