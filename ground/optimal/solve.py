"""The solution of an optimal control problem, with no guess of its costates."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.series import Series
from midcourse.ground.numerics.corners import is_quadratic
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.piecewise import stretched
from midcourse.ground.optimal.direct import STAGES, Transcribed
from midcourse.ground.optimal.extremal import extremal_near, periodic_controls, verify_minimum
from midcourse.ground.optimal.guesses import guess_along, resting_control
from midcourse.ground.optimal.jumps import Jumps
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.optimal.scales import scales_along
from midcourse.ground.optimal.search import Search

_SAME_COST = 1e-5
_MOST_FAILURES = 12  # to make a minimum exact, after which no further one is tried
_SAME_PATH = 1e-2  # the share by which collocation may differ from the exact solution near it


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def solve(problem: OptimalProblem, near: OptimalSolution | None = None) -> OptimalSolution:
    """The cheapest local minimum found. `near`, the solution of a neighbouring problem, is tried first."""
    if near is not None:
        with suppress(SolverError):
            _check_start(problem)
            return _continued(problem, near)
    return cheapest(Search(problem))


@np.errstate(all="ignore")
def cheapest(search: Search) -> OptimalSolution:
    """The best verified solution from the first round of a search that gives any."""
    problem = search.problem
    _check_start(problem)

    def exact(result: Transcribed) -> OptimalSolution:
        if problem.control_law is not None:
            verify_minimum(problem, result.path)
        return extremal_near(_with_search_range(problem, result), result.path, result.scales.least)

    contest, gap = Contest(search, exact), math.inf
    for results in search.rounds():
        contest.enter(results)
        if (solution := contest.winner()) is not None:
            return solution
        gap = min([gap, *(result.violation for result in results)])
    setback = contest.setback
    if setback is None and gap < 1e-6:
        setback = "Collocation found paths that reach the target, but its cost did not settle."
    setback = setback or f"Collocation did not converge: at best it broke the dynamics by {gap:.1e} of a state's range."
    raise SolverError(f"No optimal reference was found. {setback} {contest.jumps.advice}{_advice(problem)}")


class Contest:
    """Collocation's minima, made exact by `exact` in the order of their costs while they promise a gain."""

    def __init__(
        self, search: Search, exact: Callable[[Transcribed], OptimalSolution], least_gain: float = _SAME_COST
    ) -> None:
        self.search, self.exact, self.least_gain = search, exact, least_gain
        self.jumps = Jumps(search.problem)
        self.solutions: list[OptimalSolution] = []
        self.setback: str | None = None
        self._strays: list[OptimalSolution] = []  # those that lie far from the minimum that they were sought from
        self._failures = 0
        self._unverified = math.inf  # the least cost that two meshes agree on, with no exact solution near it

    def enter(self, results: Iterable[Transcribed]) -> None:
        """Add the exact solutions near these."""
        tried = -math.inf
        for result in sorted((each for each in results if each.converged), key=lambda each: each.cost):
            # A coarse mesh can flatter a path, so a dearer one is tried while it still promises a gain.
            margin = self.least_gain * abs(result.cost)
            if result.cost <= tried + margin or any(each.cost <= result.cost + margin for each in self.solutions):
                continue
            if self._failures >= _MOST_FAILURES:
                return
            tried = result.cost
            if self._made_exact(result) or (finer := self.search.finer(result)) is None:
                continue
            if not self._made_exact(finer) and _agree(result, finer.cost):
                self._unverified = min(self._unverified, finer.cost)

    def winner(self) -> OptimalSolution | None:
        """The cheapest solution so far, with all that is known against it."""
        if not self.solutions:
            return None
        best = min(self.solutions, key=lambda solution: solution.cost)
        warnings = list(self.jumps.check(best.states, best.controls))
        if (rival := self._rival(best)) is not None:
            warnings.append(
                f"The reference costs {best.cost:.4g} and another local minimum {rival:.4g}, so a cheaper one may "
                "exist too. Give reference.guess to choose a path, or shorten reference.duration."
            )
        if any(best is each for each in self._strays):
            warnings.append(
                "The reference meets the first-order conditions, but collocation did not confirm that it is a minimum. "
                "Give waypoints in reference.guess, or shorten reference.duration."
            )
        if self._unverified < best.cost - _SAME_PATH * abs(best.cost):
            warnings.append(
                f"The reference costs {best.cost:.6g}, but a path of cost {self._unverified:.4g} was found that could "
                f"not be verified. {self.jumps.advice}Give waypoints in reference.guess to choose a path."
            )
        return replace(best, warnings=tuple(warnings))

    def _rival(self, best: OptimalSolution) -> float | None:
        """The cost of a minimum near the best one's. A coarse mesh makes some of its own, so a finer one must agree."""
        for rival in self.search.rivals[:2]:
            finer = self.search.finer(rival) or rival
            if _agree(rival, finer.cost) and finer.cost > best.cost + _SAME_PATH / 2 * abs(best.cost):
                return finer.cost
        return None

    def _made_exact(self, result: Transcribed) -> bool:
        """Whether this minimum was. Newton's method may land on another extremal, which is then not known to be one."""
        self.jumps.check(result.states, result.steering)
        try:
            solution = self.exact(result)
        except SolverError as error:
            self._failures += 1
            self.setback = f"Collocation found a path of cost {result.cost:.6g}, but {error}."
            return False
        if not (agrees := _agree(result, solution.cost) or _follows(result, solution.states)):
            self._strays.append(solution)
        else:
            self._strays = [each for each in self._strays if not math.isclose(each.cost, solution.cost, rel_tol=1e-6)]
        self.solutions.append(solution)
        return agrees


def _follows(result: Transcribed, states: Series) -> bool:
    """Whether the states keep near collocation's, whose cost a coarse mesh may spoil more than its path."""
    knots = result.path.knots
    apart = np.abs(states(knots / knots[-1] * states.ends[-1]) - result.states(knots)).mean(axis=0)
    return bool((apart <= _SAME_PATH * np.maximum(result.scales.state, np.ptp(result.states(knots), axis=0))).all())


def _agree(result: Transcribed, cost: float) -> bool:
    return math.isclose(result.cost, cost, rel_tol=_SAME_PATH, abs_tol=_SAME_COST * result.scales.cost)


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


def _with_search_range(problem: OptimalProblem, result: Transcribed) -> OptimalProblem:
    """The problem with a range in which the numerical minimiser of H is sure to find the controls of `result`."""
    arguments = problem.system.unminimised.sx_in()
    if problem.control_law is not None or is_quadratic(problem.system.unminimised(*arguments), arguments[-1]):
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
