"""A first guess for an orbit that is raised or lowered to no fixed place: steady thrust along the velocity.

Over many turns such a path gains or loses whole radians on the coast, which collocation cannot make up.
"""

from contextlib import suppress
from itertools import count

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.integrate import integrate
from midcourse.ground.numerics.piecewise import widened
from midcourse.ground.numerics.symbolic import caller
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import DURATION
from midcourse.ground.optimal.guesses import Guess
from midcourse.ground.optimal.problem import OUTPUT, TIME
from midcourse.ground.outputs.sections import END

_THROTTLES = 0.7 ** np.arange(10)[::-1]  # that are tried, forwards or backwards
_TOLERANCE = 1e-8
_MOST_STEPS = 1200  # enough for 100 turns. A path that falls to the centre, or comes to rest, would take far more.
_ENDS_TRIED = 400  # of a free duration
_LIGHTEST = 0.1  # of the first mass, below which the thrust stops


def pushed_guess(form: Formulation) -> Guess | None:
    """The gentlest and then shortest such path that best meets the final limits, if it does better than the coast."""
    problem, layout = form.problem, form.problem.model.layout
    is_rocket = form.is_polar and np.isfinite(form.bounds[1, 0]) and len(layout.velocity) == len(layout.controls)
    if not is_rocket or problem.exact[list(layout.position)].all() or not problem.start[list(layout.velocity)].any():
        return None
    ends = np.unique(np.linspace(*(problem.free_duration or (problem.duration, problem.duration)), _ENDS_TRIED))
    limits = [each for each in form.limits if each.at == END and each.key != DURATION]
    judged = form.function(casadi.vertcat(0, *(each.value - each.bound for each in limits)), form.final)
    signs = np.array([0, *(each.sign for each in limits)])

    def tried(throttle: float) -> tuple[Series, Matrix, Vector]:
        """The path; and for each end, how far it breaks each limit, and its final cost."""
        path = _flown(form, throttle, ends[-1])
        beyond, costs = form.at(judged, ends, widened(path, form.size)(ends), np.zeros(form.width))
        broken = np.where(signs == 0, np.abs(beyond), np.maximum(signs * beyond, 0.0))
        return path, np.where(ends[:, None] <= path.ends[-1], np.nan_to_num(broken, nan=np.inf), np.inf), costs[:, 0]

    _, coasting, coast_costs = tried(0.0)
    sizes = np.where(coasting[0] > 0, coasting[0], [1.0, *(abs(each.bound) or 1.0 for each in limits)])
    best, least = None, ((coasting / sizes).sum(axis=1).min(), coast_costs.min())
    throttles = _THROTTLES[-1:] if problem.goal.kind in (TIME, OUTPUT) else _THROTTLES
    for throttle in np.outer(throttles, [1, -1]).ravel():
        path, broken, costs = tried(throttle)
        scores = list(zip((broken / sizes).sum(axis=1).tolist(), costs.tolist(), strict=True))
        if min(scores) < least:
            least, end = min(scores), float(ends[scores.index(min(scores))])
            best = Guess(end, lambda shares, path=path, end=end: path(shares * end))  # type: ignore[misc]
        if least[0] == 0 and problem.goal.kind != OUTPUT:
            break
    return best


def _flown(form: Formulation, throttle: float, end: float) -> Series:
    """The model's states under that share of the most thrust. They stop short of a singularity."""
    problem, layout, call = form.problem, form.problem.model.layout, caller(form.rates)
    thrust, steps = abs(throttle) * form.bounds[1, 0], count()

    def rates(time: float, state: Vector) -> Vector:
        velocity, is_spent = state[list(layout.velocity)], layout.has_mass and state[-1] < _LIGHTEST * problem.start[-1]
        steering = np.append(thrust * (not is_spent), np.sign(throttle) * velocity / np.linalg.norm(velocity))
        whole = np.append(state, [0.0] * form.has_level)
        return call(time, whole, steering, form.varying_at(np.array([time]))[0])[: len(state)]

    def until(*_: object) -> bool:
        return next(steps) >= _MOST_STEPS

    with suppress(SolverError):
        scale = np.abs(problem.start).max()
        return integrate(rates, problem.start, 0.0, end, scale=scale, tolerance=_TOLERANCE, until=until)
    return Series(np.zeros(1), np.array([_TOLERANCE * end]), problem.start[None, None])
