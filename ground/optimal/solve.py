"""The solution of an optimal control problem, with no guess of its costates."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.series import Series
from midcourse.ground.optimal.direct import STAGES, Transcribed, Transcription
from midcourse.ground.optimal.extremal import extremal_near, periodic_controls, stretched, verify_minimum
from midcourse.ground.optimal.gauss import gauss_rule
from midcourse.ground.optimal.guesses import Guess, blended_coasts, guess_along, resting_control, through_waypoints
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.scales import MOST_PIECES, scales_along

_MOST_WORK = 1500  # Ipopt's iterations on the coarsest mesh, after which no further guess is tried
_SAME_COST = 1e-5
_SLACKS = (1.0, 0.1, 0.01, 0.001, 0.0)


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def solve(problem: OptimalProblem, near: OptimalSolution | None = None) -> OptimalSolution:
    """The cheapest local minimum found. `near`, the solution of a neighbouring problem, is tried first."""
    _check_start(problem)
    if near is not None:
        with suppress(SolverError):
            return _continued(problem, near)
    setback, gap = None, math.inf
    for results in _searches(problem):
        solutions: list[OptimalSolution] = []
        tried = -math.inf
        for result in sorted((each for each in results if each.converged), key=lambda each: each.cost):
            # A coarse mesh can flatter a path, so a dearer one is tried while it still promises a gain.
            margin = _SAME_COST * abs(result.cost)
            if result.cost <= tried + margin or any(each.cost <= result.cost + margin for each in solutions):
                continue
            tried = result.cost
            if problem.control_law is not None:
                verify_minimum(problem, result.path)
            try:
                solutions.append(extremal_near(_with_search_range(problem, result), result.path, result.scales.least))
            except SolverError as error:
                setback = f"Collocation found a path of cost {result.cost:.6g}, but {error}."
        if solutions:
            return min(solutions, key=lambda solution: solution.cost)
        gap = min([gap, *(result.violation for result in results)])
    if setback is None and gap < 1e-6:
        setback = "Collocation found paths that reach the target, but its cost did not settle."
    setback = setback or f"Collocation did not converge: at best it broke the dynamics by {gap:.1e} of a state's range."
    raise SolverError(f"No optimal reference was found. {setback} {_advice(problem)}")


def _check_start(problem: OptimalProblem) -> None:
    _ = problem.system  # refuses a cost that has no minimum
    arguments = 0.0, problem.start, resting_control(problem), problem.model.parameters_at(0.0)
    for name, function in (("The rates are", problem.model.rates), ("The running cost is", problem.integrand)):
        if not np.isfinite(np.array(function(*arguments))).all():
            raise SolverError(f"{name} not finite at reference.state. Check the state and the parameters.")


def _continued(problem: OptimalProblem, near: OptimalSolution) -> OptimalSolution:
    duration = float(np.clip(near.duration, *problem.free_duration)) if problem.free_duration else problem.duration
    both = np.concatenate([near.states.coefficients, near.costates.coefficients], axis=2)
    scales = scales_along(problem, guess_along(stretched(near.states, duration)))
    return extremal_near(problem, stretched(Series(near.states.starts, near.states.ends, both), duration), scales.least)


def _searches(problem: OptimalProblem) -> Iterator[list[Transcribed]]:
    """Results of direct collocation, in rounds of growing effort."""
    meshes: dict[int, Transcription] = {}
    work = 0.0

    def attempts(guesses: list[Guess], fineness: int, slacks: tuple[float, ...]) -> Iterator[Transcribed]:
        nonlocal work
        sizes = [scales_along(problem, guess) for guess in guesses]
        coarsest = sizes[0].pieces
        pieces = min(fineness * coarsest, MOST_PIECES)
        for guess, scales in zip(guesses, sizes, strict=True):
            if work > _MOST_WORK:
                return
            if pieces not in meshes:
                meshes[pieces] = Transcription(problem, pieces)
            result = None
            for slack in slacks:
                result = meshes[pieces].solve(guess, scales, slack, result)
                work += result.work / min(coarsest, 100)
                if slack == 0 or not result.converged:
                    yield result
                    break

    if problem.waypoints is not None:
        for fineness, slacks in ((2, (0.0,)), (2, _SLACKS), (6, (0.0,))):
            yield list(attempts([through_waypoints(problem, problem.waypoints)], fineness, slacks))
    guesses = blended_coasts(problem)
    yield (first := list(attempts(guesses, 1, (0.0,))))
    for result in first:  # where Ipopt stopped is often a better guess, with better scales, than where it began
        if np.isfinite(result.path.coefficients).all():
            yield list(attempts([guess_along(result.path.columns(slice(len(problem.start))))], 2, (0.0,)))
    for guess in reversed(guesses):
        yield list(attempts([guess], 1, _SLACKS))
    yield list(attempts(guesses[:1], 5, (0.0,)))


def _with_search_range(problem: OptimalProblem, result: Transcribed) -> OptimalProblem:
    """The problem with a range in which the numerical minimiser of H is sure to find the controls of `result`."""
    arguments = problem.system.unminimised.sx_in()
    if problem.control_law is not None or casadi.is_quadratic(problem.system.unminimised(*arguments), arguments[-1]):
        return problem
    times = gauss_rule(STAGES).times(result.path.knots).ravel()
    least, most = result.controls.min(axis=0), result.controls.max(axis=0)
    margin = np.maximum(most - least, 0.2 * np.abs(most)) / 4 + 1e-12
    angles = periodic_controls(problem, times, result.path(times), result.controls)
    middle = resting_control(problem)
    bounds = np.where(angles, [middle - math.pi, middle + math.pi], [least - margin, most + margin])
    return replace(problem, control_range=bounds.T)


def _advice(problem: OptimalProblem) -> str:
    cures = ["give waypoints in reference.guess" if problem.waypoints is None else "change reference.guess"]
    if problem.control_range is None:
        cures.append("bound the search with reference.control_range")
    cures.append("allow another duration")
    if problem.terminal_weight is None:
        cures.append('mark the components of the target that cannot be steered as "free", or give a terminal_weight')
    return f"Check that the target can be reached and that the cost has a least value. Then {', or '.join(cures)}."
