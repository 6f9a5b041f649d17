"""Why a problem has no solution: each limit in turn is eased by the least that lets the others hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.inputs.units import LENGTH, SPEED
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.piecewise import widened
from midcourse.ground.optimal.constrained.collocation import ROOM, Effort
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import ALONG, DURATION, TARGET, Limit
from midcourse.ground.optimal.constrained.paths import Grid, Path
from midcourse.ground.optimal.constrained.rough import Rough, Sketch
from midcourse.ground.optimal.constrained.sizes import Sizes, sizes_along
from midcourse.ground.optimal.constrained.verification import TOLERANCE
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.outputs.sections import END

_NEAREST = Effort(0.1, 1e-7, 150, is_relaxed=True, stiffness=1.0)
_EASING = Effort(0.01, 1e-7, 150, is_relaxed=True)
_REACHED = 1e-4  # of the states' sizes
_FINER = 4  # times as many pieces, where the mesh itself may be what is in the way


@dataclass(frozen=True)
class Easing:
    """What came of easing one key."""

    sketch: Sketch  # in the terms of the problem itself
    cure: str | None  # None if it need not be eased at all


def check_ends(form: Formulation, sizes: Sizes) -> None:
    """Refuse a limit on the state that the start or the target breaks."""
    problem = form.problem
    for limit, size in zip(form.limits, sizes.limits, strict=True):
        ends = {}
        if limit.at in (ALONG, 0.0) and not form.is_steered(limit):
            ends["state"] = 0.0, problem.start
        if limit.at in (ALONG, END) and limit.key not in (TARGET, DURATION) and form.is_set_by_target(limit):
            ends["target"] = problem.duration, np.nan_to_num(problem.target)
        for name, (time, state) in ends.items() if not limit.gives else ():
            point = np.array([time]), np.pad(state, (0, form.has_level)), np.zeros(form.width)
            value = form.at(form.function(limit.value), *point)[0].item()
            excess = limit.sign * (value - limit.bound) if limit.sign else abs(value - limit.bound)
            if not excess <= TOLERANCE * size / 10:
                raise SolverError(
                    f"No reference can keep {limit.key} = {limit.written(limit.bound)}: at reference.{name} the "
                    f"output is {limit.written(value)}. Change one of them."
                )


class Obstacles:
    """The easings of one problem, with a count of their work."""

    def __init__(self, form: Formulation) -> None:
        self.form, self.work = form, 0

    def nearest(self, starts: list[Sketch], most_work: int) -> Easing | None:
        """The path within all the limits that ends nearest to the target, from the best of some starts."""
        rough, found = Rough(Formulation(self.form.problem, TARGET)), list[tuple[float, Sketch]]()
        for start in starts:
            if found and (rough.work > most_work or min(miss for miss, _ in found) < _REACHED):
                break
            if (sketch := rough.solve(_recast(start, rough.form), (_NEAREST,))).path.converged:
                found.append((max(sketch.path.cost, 0.0) ** 0.5, sketch))
        self.work += rough.work
        if not found:
            return None
        miss, sketch = min(found, key=lambda pair: pair[0])
        return Easing(_recast(sketch, self.form), None if miss < _REACHED else _miss(self.form.problem, sketch))

    def easings(self, start: Sketch, most_work: int) -> Iterator[Easing]:
        """One for each key whose easing alone gives a solution."""
        form = self.form
        keys = dict.fromkeys(each.key for each in (*form.boxes, *form.limits) if each.key != TARGET and not each.gives)
        for key in keys:
            if self.work > most_work:
                return
            if key == DURATION and (form.problem.model.varying is not None or len(form.fixed_times)):
                continue
            rough = Rough(Formulation(form.problem, key))
            found = self._eased(rough, _recast(start, rough.form))
            self.work += rough.work
            if found.path.converged:
                yield Easing(_recast(found, form), _cure(rough.form, found) if found.path.cost > 0 else None)

    @staticmethod
    def _eased(rough: Rough, start: Sketch) -> Sketch:
        found = rough.solve(start, (_EASING,))
        path = found.path
        if path.converged and 0 < path.cost < ROOM * found.sizes.cost:
            finer = path.on(path.grid.with_knots(subdivided(path.grid.knots, _FINER)))
            again = rough.solve(replace(found, path=finer), (replace(_EASING, barrier=1e-4),))
            found = again if again.path.converged else found
        return rough.tightened(found) if found.path.converged and rough.is_wasteful(found) else found


def _recast(sketch: Sketch, form: Formulation) -> Sketch:
    """A start for another formulation of the same problem, with a level that covers every excess."""
    old, count = sketch.path, len(form.problem.start)
    grid = Grid(old.grid.knots, old.grid.kinds, old.grid.held, np.zeros((old.grid.pieces, len(form.along))))
    path = Path(grid, widened(old.states.columns(slice(count)), form.size), old.steering)
    return Sketch(path, sizes_along(form, path, sketch.sizes.state[:count], sketch.sizes.steering))


def _cure(form: Formulation, sketch: Sketch) -> str:
    """The bounds of the eased key that would do."""
    path, sizes = sketch.path, sketch.sizes
    share = path.cost / sizes.cost
    giving = [(each, size) for each, size in zip(form.limits, sizes.limits, strict=True) if each.gives]
    if giving[0][0].at != ALONG:  # only one side of a range is in the way
        when = np.array([path.duration if giving[0][0].at == END else giving[0][0].at])
        excesses = form.at(form.function(form.excesses(sizes.limits)), when, path.states(when), path.steering(when))
        giving = [giving[excesses[0][0, [each.gives for each in form.limits]].argmax()]]
    old = dict.fromkeys(each.written(each.bound) for each, _ in giving)
    new = dict.fromkeys(each.written(_rounded_outwards(each, share * size)) for each, size in giving)
    return f"{form.eased} would have to be about {', '.join(new)}, not {', '.join(old)}"


def _rounded_outwards(limit: Limit, excess: float) -> float:
    """The eased bound with a little room, so that the value that is written does give a solution."""
    return limit.bound + limit.sign * (1.002 * excess + 1e-5 * abs(limit.bound))


def _miss(problem: OptimalProblem, sketch: Sketch) -> str:
    """By how much a path misses the target."""
    layout, path = problem.model.layout, sketch.path
    misses = np.where(problem.exact, path.states(path.duration)[: len(problem.start)] - problem.target, 0.0)
    if layout.units is None:
        is_missed = np.abs(misses) > _REACHED / len(misses) * sketch.sizes.state[: len(misses)]
        return ", ".join(f"{abs(misses[at]):.3g} in {layout.states[at]}" for at in np.flatnonzero(is_missed))
    distance, speed = (np.linalg.norm(misses[list(axes)]) for axes in (layout.position, layout.velocity))
    return f"{distance * layout.units.si(LENGTH):.3g} m and {speed * layout.units.si(SPEED):.3g} m/s"
