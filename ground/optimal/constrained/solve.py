"""The solution of a problem with limits and constraints, with no guess of its arcs."""

import math
from dataclasses import replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.inputs.section import mistake
from midcourse.ground.optimal.constrained.adaptation import adapted
from midcourse.ground.optimal.constrained.collocation import Collocation
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.obstacles import Obstacles, check_ends
from midcourse.ground.optimal.constrained.paths import FINE, Path
from midcourse.ground.optimal.constrained.rough import ROUTES, Rough, Sketch
from midcourse.ground.optimal.constrained.starts import first_path
from midcourse.ground.optimal.constrained.structure import held_on, with_arcs
from midcourse.ground.optimal.constrained.switching import promised_gains
from midcourse.ground.optimal.constrained.verification import verified
from midcourse.ground.optimal.guesses import Guess, blended_coasts, through_waypoints
from midcourse.ground.optimal.jumps import Jumps
from midcourse.ground.optimal.problem import FUEL, OptimalProblem, OptimalSolution
from midcourse.ground.optimal.revolutions import spirals

# Work is Ipopt's iterations times their unknowns, of which a core does about 200,000 a second.
_SEARCH_WORK = 1_500_000
_FURTHER_WORK = 8_000  # for each piece: once a minimum is known, no further guess is begun after this
_WILDEST = 4  # times the pieces of a solution: a guess that needs more has strayed where the model is stiff
_AGREEING = 3  # guesses that all lead to one minimum, after which no other is tried
_SAME_MINIMUM = 2e-3  # of the cost's size, between rough solutions
_MOST_MINIMA, _MOST_SHARPENINGS = 3, 3
_NO_GAIN, _NOTABLE_GAIN, _GLARING_GAIN = 1e-7, 1e-4, 1e-2  # of the cost's size


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def solve_constrained(problem: OptimalProblem) -> OptimalSolution:
    """The cheapest local minimum found. If there is none, the error says what is in the way."""
    form, guesses = Formulation(problem), _guesses(problem)
    _check_has_limit(form)
    rough, starts = Rough(form), [Sketch(*first_path(form, guess)) for guess in guesses]
    check_ends(form, starts[0].sizes)
    minima = _minima(rough, starts, tries_all=guesses[0].knots is not None) or [_past_obstacles(rough, guesses)]
    fine, setbacks = Collocation(form, FINE), []
    for sketch in minima[:_MOST_MINIMA]:
        try:
            solution = _exact(rough, fine, sketch)
        except SolverError as error:
            setbacks.append(f"a path of cost {problem.goal.sign * sketch.path.cost:.6g} was found, but {error}")
            continue
        doubts = [f"The reference may not be the best: {setback}." for setback in setbacks[:1]]
        warnings = *solution.warnings, *doubts, *Jumps(problem).check(solution.states, solution.controls)
        return replace(solution, warnings=warnings)
    raise _failure(problem, setbacks[0])


def _check_has_limit(form: Formulation) -> None:
    if (
        form.problem.goal.kind == FUEL
        and not form.boxes
        and not any(form.is_steered(form.limits[at]) for at in form.along)
    ):
        advice = "Add [engine] or reference.control_limit, or give schedule.burns for an impulsive reference."
        raise mistake("reference.minimise", f"needs a limit on the thrust, or it would be infinite. {advice}", FUEL)


def _guesses(problem: OptimalProblem) -> list[Guess]:
    if problem.waypoints is not None:
        return [through_waypoints(problem, problem.waypoints)]
    return spirals(problem) or blended_coasts(problem)


def _minima(rough: Rough, starts: list[Sketch], tries_all: bool) -> list[Sketch]:
    """The distinct rough minima, cheapest first. After the first, a start must be cheap unless it `tries_all`."""
    found: list[Sketch] = []
    for route in ROUTES:
        for start in starts:
            if not _is_worth_trying(start, found, rough.work) and not (found and tries_all):
                continue
            if (sketch := rough.solve(start, route, is_patient=tries_all or not found)).path.converged:
                found.append(sketch)
        if found:
            break
    distinct: list[Sketch] = []
    for sketch in sorted(found, key=lambda each: each.path.cost):
        if not distinct or sketch.path.cost > distinct[-1].path.cost + _SAME_MINIMUM * sketch.sizes.cost:
            distinct.append(sketch)
    return distinct


def _is_worth_trying(start: Sketch, found: list[Sketch], work: int) -> bool:
    if not found:
        return work <= _SEARCH_WORK
    costs, pieces = [each.path.cost for each in found], found[0].path.grid.pieces
    is_agreed = len(costs) >= _AGREEING and np.ptp(costs) < _SAME_MINIMUM * found[0].sizes.cost
    return not is_agreed and work <= _FURTHER_WORK * pieces and start.path.grid.pieces <= _WILDEST * pieces


def _past_obstacles(rough: Rough, guesses: list[Guess]) -> Sketch:
    """A rough minimum from a path that keeps every limit. If there is no such path, the error says why."""
    obstacles = Obstacles(rough.form, guesses)
    if (feasible := next(obstacles.feasible_paths(), None)) is None:
        raise obstacles.error()
    for route in ROUTES[1:]:
        if (found := rough.solve(feasible, route)).path.converged:
            return found
    raise _failure(rough.form.problem, "some paths keep every limit, but the search for the best did not converge")


def _failure(problem: OptimalProblem, cause: str) -> SolverError:
    return SolverError(
        f"No optimal reference was found: {cause}. {Jumps(problem).advice}Check that the cost has a least value "
        "under the limits, or give waypoints in reference.guess."
    )


def _exact(rough: Rough, fine: Collocation, sketch: Sketch) -> OptimalSolution:
    """The verified solution near a rough one. While its arcs are in doubt, they are sought again on a finer mesh."""
    form, density = rough.form, sketch.path.grid.knots
    best: tuple[Path, OptimalSolution] | None = None
    doubtful, setback, promise = False, None, math.inf
    for _ in range(_MOST_SHARPENINGS):
        if not (sketch := rough.sharpened(sketch, doubtful)).path.converged:
            setback = setback or SolverError("Ipopt did not converge on a finer mesh")
            break
        tight, sizes = rough.tightened(sketch) if rough.is_wasteful(sketch) else sketch, sketch.sizes
        try:
            if not tight.path.converged:
                raise SolverError("its thrust would have to reverse without end, to waste what the engine must give")
            path = adapted(fine, with_arcs(form, tight.path, sizes, density), sizes)
            solution = verified(form, path, sizes)
        except SolverError as error:
            doubtful, setback = np.isnan(held_on(form, sketch.path.steering(sketch.path.middles), sizes)[:, 0]), error
            continue
        if best is not None and path.cost > best[0].cost - _NO_GAIN * sizes.cost:
            promise *= promise > _GLARING_GAIN  # the first order overstates it where H hardly feels the control
            break
        best, gains = (path, solution), promised_gains(form, path, sizes)
        if (promise := gains.sum()) <= _NO_GAIN:
            break
        doubtful = (gains > _NO_GAIN / len(gains))[
            path.grid.piece_at(sketch.path.middles / sketch.path.duration * path.duration)
        ]
    if best is None:
        assert setback is not None
        raise setback
    if promise <= _NOTABLE_GAIN:
        return best[1]
    warning = (
        "The reference keeps every limit, but its switching function has the wrong sign in places, so other switches "
        f"might improve its cost by up to {promise * sketch.sizes.cost:.2g}."
    )
    return replace(best[1], warnings=(warning,))
