"""The solution of a problem with limits and constraints, with no guess of its arcs."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.inputs.section import mistake
from midcourse.ground.optimal.constrained.adaptation import adapted
from midcourse.ground.optimal.constrained.collocation import Collocation
from midcourse.ground.optimal.constrained.coordinates import Coordinates
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.paths import FINE, Path
from midcourse.ground.optimal.constrained.rough import Rough, Sketch
from midcourse.ground.optimal.constrained.search import rough_minima
from midcourse.ground.optimal.constrained.structure import held_on, with_arcs
from midcourse.ground.optimal.constrained.switching import promised_gains
from midcourse.ground.optimal.constrained.verification import verified
from midcourse.ground.optimal.jumps import Jumps
from midcourse.ground.optimal.problem import FUEL, OptimalProblem, OptimalSolution

_MOST_MINIMA, _MOST_SHARPENINGS = 3, 3
_NO_GAIN, _NOTABLE_GAIN, _GLARING_GAIN = 1e-7, 1e-4, 1e-2  # of the cost's size


@np.errstate(all="ignore")  # a poor guess may overflow, and is then passed over
def solve_constrained(problem: OptimalProblem) -> OptimalSolution:
    """The cheapest local minimum found. If there is none, the error says what is in the way."""
    plain = Formulation(problem, Coordinates())
    _check_has_limit(plain)
    rough, minima = rough_minima(plain)
    if not minima:
        raise _failure(problem, "some paths keep every limit, but the search for the best did not converge")
    fine, setbacks = Collocation(rough.form, FINE), []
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


def _failure(problem: OptimalProblem, cause: str) -> SolverError:
    return SolverError(
        f"No optimal reference was found: {cause}. {Jumps(problem).advice}Check that the cost has a least value "
        "under the limits, or give waypoints in reference.guess."
    )


def _exact(rough: Rough, fine: Collocation, sketch: Sketch) -> OptimalSolution:
    """The verified solution near a rough one. While its arcs are in doubt, they are sought again on a finer mesh."""
    form, density = rough.form, sketch.path.grid.knots
    best: tuple[Path, OptimalSolution] | None = None
    doubtful: NDArray[np.bool_] | bool = False
    setback, promise = None, math.inf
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
