"""The search for rough minima: from each likely guess, and failing those from any path that keeps the limits."""

import numpy as np

from midcourse.ground.optimal.constrained.coordinates import Elements, coordinates_for
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.obstacles import Obstacles, check_ends
from midcourse.ground.optimal.constrained.pushing import pushed_guess
from midcourse.ground.optimal.constrained.rough import CLOSE, ROUTES, Rough, Sketch
from midcourse.ground.optimal.constrained.starts import first_path
from midcourse.ground.optimal.guesses import Guess, blended_coasts, through_waypoints
from midcourse.ground.optimal.revolutions import spirals

# Work is Ipopt's iterations times their unknowns, of which a core does about 200,000 a second.
_SEARCH_WORK = 1_500_000
_FURTHER_WORK = 8_000  # for each piece: once a minimum is known, no further guess is begun after this
_WILDEST = 4  # times the pieces of a solution: a guess that needs more has strayed where the model is stiff
_AGREEING = 3  # guesses that all lead to one minimum, after which no other is tried
_SAME_MINIMUM = 2e-3  # of the cost's size, between rough solutions


def rough_minima(plain: Formulation) -> tuple[Rough, list[Sketch]]:
    """The distinct ones, cheapest first, with their solver. If no path keeps the limits, the error says why."""
    problem, pushed, coordinates = plain.problem, None, plain.coordinates
    if problem.waypoints is not None:
        guesses = [through_waypoints(problem, problem.waypoints)]
    else:
        pushed = pushed_guess(plain)
        guesses = [pushed] if pushed else spirals(problem)
        coordinates = coordinates_for(problem, guesses[0], bool(pushed)) if guesses else coordinates
        if not isinstance(coordinates, Elements) and (pushed or not guesses):
            guesses += blended_coasts(problem)
    check_ends(plain, first_path(plain, guesses[0])[1])
    rough = Rough(Formulation(problem, coordinates))
    found = [rough.solve(Sketch(*first_path(rough.form, pushed)), CLOSE)] if pushed else []
    found = [each for each in found if each.path.converged]
    found = _from_guesses(rough, guesses[len(found) :], found) or _past_obstacles(rough, guesses)
    distinct: list[Sketch] = []
    for sketch in sorted(found, key=lambda each: each.path.cost):
        if not distinct or sketch.path.cost > distinct[-1].path.cost + _SAME_MINIMUM * sketch.sizes.cost:
            distinct.append(sketch)
    return rough, distinct


def _from_guesses(rough: Rough, guesses: list[Guess], known: list[Sketch]) -> list[Sketch]:
    """Those that are `known`, and those of the first route that gives any. Each count of revolutions is tried."""
    found, starts = list(known), [Sketch(*first_path(rough.form, guess)) for guess in guesses]
    for route in ROUTES:
        for guess, start in zip(guesses, starts, strict=True):
            is_spiral = guess.knots is not None
            if (found and is_spiral) or _is_worth_trying(start, found, rough.work):
                sketch = rough.solve(start, route, is_patient=is_spiral or not found)
                found += [sketch] * sketch.path.converged
        if found:
            break
    return found


def _is_worth_trying(start: Sketch, found: list[Sketch], work: int) -> bool:
    if not found:
        return work <= _SEARCH_WORK
    costs, pieces = [each.path.cost for each in found], found[0].path.grid.pieces
    is_agreed = len(costs) >= _AGREEING and np.ptp(costs) < _SAME_MINIMUM * found[0].sizes.cost
    return not is_agreed and work <= _FURTHER_WORK * pieces and start.path.grid.pieces <= _WILDEST * pieces


def _past_obstacles(rough: Rough, guesses: list[Guess]) -> list[Sketch]:
    """The minimum from a path that keeps every limit, if Ipopt finds one."""
    obstacles = Obstacles(rough.form, guesses)
    if (feasible := next(obstacles.feasible_paths(), None)) is None:
        raise obstacles.error()
    for route in ROUTES[1:]:
        if (found := rough.solve(feasible, route)).path.converged:
            return [found]
    return []
