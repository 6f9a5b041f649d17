"""A free final time. The least cost of a fixed duration T has the slope H(T), so the best T is a root of it."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution

_SCAN = 9


def final_hamiltonian(solution: OptimalSolution) -> float:
    """H at the end, which is how fast the cost would grow with the duration."""
    end, problem = solution.duration, solution.problem
    return float(
        problem.system.hamiltonian(end, solution.states(end), solution.costates(end), problem.model.parameters_at(end))
    )


def best_duration(
    problem: OptimalProblem, solve_fixed: Callable[[OptimalProblem, OptimalSolution | None], OptimalSolution]
) -> OptimalSolution:
    """The cheapest of the minima that a scan of the allowed durations brackets, and of the range's two ends."""
    assert problem.free_duration is not None
    solved: dict[float, OptimalSolution] = {}

    def slope(duration: float) -> float:
        if duration not in solved:
            near = solved[min(solved, key=lambda other: abs(other - duration))] if solved else None
            solved[duration] = solve_fixed(replace(near.problem if near else problem, duration=duration), near)
        return final_hamiltonian(solved[duration])

    scan = np.geomspace(*problem.free_duration, _SCAN).tolist()
    slopes, failure = {}, None
    for duration in sorted(scan, key=lambda each: abs(each - problem.duration)):
        try:
            slopes[duration] = slope(duration)
        except SolverError as error:
            failure = error
    known = sorted(slopes)
    minima = [
        end for end, sign in zip(problem.free_duration, (1, -1), strict=True) if sign * slopes.get(end, np.nan) >= 0
    ]
    for first, second in pairwise(known):
        if slopes[first] < 0 <= slopes[second]:
            minima.append(brentq(slope, first, second, xtol=1e-13 * first))
    if not minima:
        when = problem.model.layout.when
        reach = f"is solved from {when(known[0])} to {when(known[-1])}, with no minimum" if known else "is never solved"
        raise SolverError(f"Within reference.duration.free the problem {reach}. {failure}")
    return min((solved[duration] for duration in minima), key=lambda solution: solution.cost)
