"""The sizes of a formulation's unknowns, limits and cost, so that the solver does not depend on the user's units."""

from dataclasses import dataclass, replace

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import CONTROL_LIMIT, EVERY, THRUST
from midcourse.ground.optimal.constrained.paths import Path
from midcourse.ground.optimal.guesses import Guess, resting_control
from midcourse.ground.optimal.problem import ENERGY, FUEL, OptimalProblem
from midcourse.ground.optimal.scales import scales_along

_IDLE_LIMIT = 100.0  # times the control that a guess seems to need: a limit beyond this says nothing of its size
_LEAST_USED = 1e-4  # of a limit, as the control's size, even if the guess needs none
_MOST_SHRINKING = 1e-2  # of a size from a guess, once a solution shows that less is used
_ROUNDING = 1e-7  # of a control that tells: a guess that needs less than this is a coast, and gives it no size
_BESIDE = 1e-2  # of the sizes: the distance from a corner counts from there too, since a path may lie right on it
_LEAST_BURNT = 1e-2  # of the mass, as its size


@dataclass(frozen=True)
class Sizes:
    """How much each is likely to change over the flight."""

    state: Vector
    steering: Vector
    limits: Vector
    cost: float
    duration: float
    corners: Vector  # of the distance from each corner of the limits

    def flat(self) -> Vector:
        """All but the corners', in that order."""
        return np.concatenate([self.state, self.steering, self.limits, [self.cost, self.duration]])


def guessed_sizes(form: Formulation, guess: Guess) -> tuple[Vector, Vector]:
    """Those of the model's states and of the steering, from a guess that has no control."""
    problem, engine = form.problem, form.problem.model.engine
    plain = replace(problem, running_cost=None, control_weight=None) if form.is_polar else problem
    control = scales_along(plain, guess).control
    if (limit := _largest_control(problem)) is not None:
        if form.eased in (THRUST, CONTROL_LIMIT, EVERY):
            limit = np.maximum(limit, control)
        is_sparing = problem.goal.kind in (ENERGY, FUEL) and problem.control_range is None
        control = np.clip(_IDLE_LIMIT * control, _LEAST_USED * limit, limit) if is_sparing else limit
    elif problem.control_range is None and (control < _ROUNDING * (telling := _telling_control(plain, guess))).all():
        control = np.full(len(control), _MOST_SHRINKING * telling)
    state = problem.model.layout.shared(_moved_by(plain, guess, control))
    if not form.is_polar:
        return state, control
    norm = float(control.max())
    if engine is not None:
        norm = max(norm * engine.mass, engine.least_thrust)
        burnt = norm * guess.duration / engine.exhaust_speed
        state[problem.model.layout.mass] = np.clip(burnt, _LEAST_BURNT * engine.mass, engine.mass)
    return state, np.append(norm, np.ones(len(control)))


def sizes_along(form: Formulation, path: Path, state: Vector, steering: Vector) -> Sizes:
    """With those of the limits and the cost, from how they vary along a path and with the states and the steering."""
    times, every = path.middles, casadi.vertcat(form.state, form.steering)
    points = times, path.states(times), path.steering(times)
    sizes = np.concatenate([state, np.zeros(form.size - len(state)), steering])

    def changes(expression: casadi.SX) -> float:
        values, slopes = form.at(form.function(expression, casadi.gradient(form.posed(expression), every)), *points)
        return float(np.median(_finite(np.abs(slopes)) @ sizes)) or float(np.abs(_finite(values)).max())

    limits = np.array([each.size or changes(each.value) or abs(each.bound) or 1.0 for each in form.limits])
    distances, moved = (
        form.function(form.distances),
        (points[1] + _BESIDE * sizes[: form.size], points[2] + _BESIDE * steering),
    )
    corners = np.max([_finite(form.at(distances, times, *each)[0]).max(axis=0) for each in (points[1:], moved)], axis=0)
    if form.has_level:
        level = float(limits[form.first_giving])
        return Sizes(np.append(state, level), steering, limits, level, path.duration, corners)
    cost = path.duration * changes(form.running) + changes(form.final)
    return Sizes(state, steering, limits, cost or changes(form.penalty) or 1.0, path.duration, corners)


def resized(form: Formulation, path: Path, sizes: Sizes) -> Sizes:
    """The sizes that a solution shows."""
    count = len(form.problem.start)
    spread = np.ptp(path.states(path.grid.knots), axis=0)[:count]
    state = form.coordinates.shared(form.problem, np.maximum(spread, _MOST_SHRINKING * sizes.state[:count]))
    used = np.maximum(np.abs(path.steering(path.middles)).max(axis=0), _MOST_SHRINKING * sizes.steering)
    found = sizes_along(form, path, state, np.append(used[0], sizes.steering[1:]) if form.is_polar else used)
    if form.has_level:
        return found
    return replace(found, cost=float(np.clip(abs(path.cost), _MOST_SHRINKING * found.cost, found.cost)))


def _moved_by(problem: OptimalProblem, guess: Guess, control: Vector) -> Vector:
    """The states' sizes under controls of those sizes."""
    middle = resting_control(problem)
    return scales_along(
        replace(problem, control_range=np.column_stack([middle - control, middle + control])), guess
    ).state


def _telling_control(problem: OptimalProblem, guess: Guess) -> float:
    """The least that would change some state by as much as its own value; one if they are all zero."""
    huge, values = 1e30, np.fmax(np.abs(problem.start), np.abs(problem.target))
    reach = _moved_by(problem, guess, np.full(len(problem.model.layout.controls), huge)) / huge
    return float(min((values / reach)[(values > 0) & (reach > 1e-15 * values)], default=1.0))


def _largest_control(problem: OptimalProblem) -> Vector | None:
    engine, count = problem.model.engine, len(problem.model.layout.controls)
    if engine is None:
        return problem.control_limit
    most = np.full(count, engine.thrust / engine.mass)
    return most if problem.control_limit is None else np.minimum(most, problem.control_limit)


def _finite(values: Matrix) -> Matrix:
    return np.where(np.isfinite(values), values, 0.0)
