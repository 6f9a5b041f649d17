"""The solution of an optimal control problem, with no guess of its costates."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.optimal.direct import STAGES, Transcribed, Transcription
from midcourse.ground.optimal.duration import best_duration
from midcourse.ground.optimal.extremal import extremal_near, path_of, periodic_controls
from midcourse.ground.optimal.gauss import gauss_rule
from midcourse.ground.optimal.guesses import Path, blended_coasts, through_waypoints
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.scales import Scales, scales_along

_LEAST_PIECES, _MOST_PIECES = 24, 600
_SAME_COST = 1e-5
_SLACKS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0)


def solve(problem: OptimalProblem, near: OptimalSolution | None = None) -> OptimalSolution:
    """The cheapest local minimum found. `near`, the solution of a neighbouring problem, is tried first."""
    if problem.free_duration is not None:
        return best_duration(problem, _solve_fixed)
    return _solve_fixed(problem, near)


def _solve_fixed(problem: OptimalProblem, near: OptimalSolution | None) -> OptimalSolution:
    if near is not None:
        guess = path_of(near, problem.duration)
        least = scales_along(problem, guess.columns(slice(len(problem.start)))).least
        with suppress(SolverError):
            return extremal_near(problem, guess, least)
    _ = problem.system  # a cost that has no minimum is refused before any search
    setback, gap = None, math.inf
    for results in _searches(problem):
        solutions: list[OptimalSolution] = []
        tried = -math.inf
        for result, scales in sorted((each for each in results if each[0].converged), key=lambda each: each[0].cost):
            # A coarse mesh can flatter a path, so a dearer one is tried while it still promises a gain.
            margin = _SAME_COST * abs(result.cost)
            if result.cost <= tried + margin or any(each.cost <= result.cost + margin for each in solutions):
                continue
            tried = result.cost
            try:
                solutions.append(extremal_near(_with_search_range(problem, result), result.path, scales.least))
            except SolverError as error:
                setback = f"Collocation found a path of cost {result.cost:.6g}, but {error}."
        if solutions:
            return min(solutions, key=lambda solution: solution.cost)
        gap = min(gap, *(result.violation for result, _ in results))
    setback = setback or f"Collocation did not converge: at best it broke the dynamics by {gap:.1e} of a state's range."
    raise SolverError(f"No optimal reference was found. {setback} {_advice(problem)}")


def _searches(problem: OptimalProblem) -> Iterator[list[tuple[Transcribed, Scales]]]:
    """Results of direct collocation, in rounds of growing effort."""
    meshes: dict[int, Transcription] = {}

    def attempts(paths: list[Path], fineness: int, slacks: tuple[float, ...]) -> list[tuple[Transcribed, Scales]]:
        sizes = [scales_along(problem, path) for path in paths]
        pieces = min(fineness * max(_LEAST_PIECES, math.ceil(sizes[0].turns)), _MOST_PIECES)
        if pieces not in meshes:
            meshes[pieces] = Transcription(problem, pieces)
        results = []
        for path, scales in zip(paths, sizes, strict=True):
            result = meshes[pieces].solve(path, scales, slacks[0])
            for slack in slacks[1:]:
                result = meshes[pieces].solve(path, scales, slack, result)
            results.append((result, scales))
        return results

    given = [] if problem.waypoints is None else [through_waypoints(problem, problem.waypoints)]
    for fineness, slacks in ((2, (0.0,)), (2, _SLACKS), (6, (0.0,))) if given else ():
        yield attempts(given, fineness, slacks)
    paths = blended_coasts(problem)
    yield attempts(paths, 1, (0.0,))
    yield attempts(paths[:1], 1, _SLACKS)
    yield attempts(paths[:2], 5, (0.0,))


def _with_search_range(problem: OptimalProblem, result: Transcribed) -> OptimalProblem:
    """The problem with a range in which the numerical minimiser of H is sure to find the controls of `result`."""
    arguments = problem.system.unminimised.sx_in()
    if problem.control_law is not None or casadi.is_quadratic(problem.system.unminimised(*arguments), arguments[-1]):
        return problem
    times = gauss_rule(STAGES).times(result.path.knots).ravel()
    least, most = result.controls.min(axis=0), result.controls.max(axis=0)
    margin = np.maximum(most - least, 0.2 * np.abs(most)) / 2 + 1e-12
    angles = periodic_controls(problem, times, result.path(times), result.controls)
    middle = np.zeros(len(least)) if problem.control_range is None else problem.control_range.mean(axis=1)
    bounds = np.where(angles, [middle - math.pi, middle + math.pi], [least - margin, most + margin])
    return replace(problem, control_range=bounds.T)


def _advice(problem: OptimalProblem) -> str:
    cures = ["give waypoints in reference.guess" if problem.waypoints is None else "change reference.guess"]
    if problem.control_range is None:
        cures.append("bound the search with reference.control_range")
    cures.append("allow another duration")
    if problem.terminal_weight is None:
        cures.append('mark components of the target that the controls cannot set as "free", or give a terminal_weight')
    return f"Check that the target can be reached. Then {', or '.join(cures)}."
