"""Why a problem has no solution: each limit in turn is eased by the least that lets the others hold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.piecewise import widened
from midcourse.ground.optimal.constrained.collocation import ROOM, Effort
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import ALONG, DURATION, EVERY, TARGET, Limit
from midcourse.ground.optimal.constrained.paths import Path
from midcourse.ground.optimal.constrained.rough import SOFT, Rough, Sketch
from midcourse.ground.optimal.constrained.sizes import Sizes, sizes_along
from midcourse.ground.optimal.constrained.starts import first_path
from midcourse.ground.optimal.constrained.verification import TOLERANCE
from midcourse.ground.optimal.guesses import Guess
from midcourse.ground.outputs.sections import END

_NEAREST = Effort(0.1, 1e-7, 120, is_relaxed=True, stiffness=1.0)
_EASING = Effort(0.01, 1e-7, 120, is_relaxed=True)
_MOST_WORK = 2_500_000  # after which no further easing is begun
_REACHED = 1e-4  # of a state's or a limit's size
_FINER = 4  # times as many pieces, where the mesh itself may be what is in the way


def check_ends(form: Formulation, sizes: Sizes) -> None:
    """Refuse a limit on the state that the start or the target breaks. The form is in the model's own states."""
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
    """What is in the way of one problem, as far as `feasible_paths` has found."""

    def __init__(self, form: Formulation, guesses: list[Guess]) -> None:
        self.form, self.guesses, self._work = form, guesses, 0
        self._cures: dict[str, str] = {}  # by key
        self._miss: str | None = None
        limits = (each for each in (*form.boxes, *form.limits) if each.key != TARGET and not each.gives)
        self._keys = list(dict.fromkeys(each.key for each in limits))
        if form.problem.model.varying is not None or len(form.fixed_times):  # its parameters and outputs have dates
            self._keys.remove(DURATION)

    def feasible_paths(self) -> Iterator[Sketch]:
        """Those that turn up on the way, for which a limit did not have to be eased at all."""
        for key in self._keys:
            yield from self._eased(key)
        if (nearest := self._nearest()) is not None and self._miss is None:
            yield nearest
        for key in self._keys if nearest is not None else ():
            if key not in self._cures:
                yield from self._eased(key, nearest)
        if not self._cures and len(set(self._keys) - {DURATION}) > 1:
            yield from self._eased(EVERY)

    def error(self) -> SolverError:
        """For a problem with no feasible path."""
        sentences = ["No reference was found that keeps every limit."]
        if EVERY in self._cures:
            sentences.append(f"No one change helps, but these do together: {self._cures[EVERY]}.")
        elif self._cures:
            sentences.append(f"With the rest as it is, {'; or '.join(self._cures.values())}.")
        elif self._keys:
            sentences.append(f"No change of {' or '.join(self._keys)} was found to help.")
        if self._miss is not None:
            sentences.append(f"Within the limits, the nearest path misses reference.target by {self._miss}.")
        return SolverError(" ".join([*sentences, "The search is local: reference.guess can lead it to another path."]))

    def _nearest(self) -> Sketch | None:
        """The path within all the limits that ends nearest to the target."""
        rough, found = Rough(Formulation(self.form.problem, self.form.coordinates, TARGET)), list[Sketch]()
        for guess in self.guesses[:3]:
            if self._work + rough.work > _MOST_WORK or any(each.path.cost < _REACHED**2 for each in found):
                break
            if (sketch := rough.solve(Sketch(*first_path(rough.form, guess)), (_NEAREST,))).path.converged:
                found.append(sketch)
        self._work += rough.work
        if (best := min(found, key=lambda each: each.path.cost, default=None)) is None:
            return None
        if best.path.cost >= _REACHED**2:
            self._miss = _miss(rough.form, best)
        return _recast(best, self.form)

    def _eased(self, key: str, near: Sketch | None = None) -> Iterator[Sketch]:
        """Note the least easing of one key. If none is needed, give the path."""
        if self._work > _MOST_WORK:
            return
        rough = Rough(form := Formulation(self.form.problem, self.form.coordinates, key))
        if near is None:
            found = rough.solve(_covered(form, Sketch(*first_path(form, self.guesses[0]))), (SOFT, _EASING), False)
        else:
            found = rough.solve(_covered(form, _recast(near, form)), (_EASING,))
        if (path := found.path).converged and 0 < path.cost < ROOM * found.sizes.cost:
            finer = path.on(path.grid.with_knots(subdivided(path.grid.knots, _FINER)))
            again = rough.solve(replace(found, path=finer), (replace(_EASING, barrier=1e-4),))
            found = again if again.path.converged else found
        if found.path.converged and rough.is_wasteful(found):
            found = rough.tightened(found)
        self._work += rough.work
        if found.path.converged and found.path.cost > TOLERANCE * found.sizes.cost * 100:
            self._cures[key] = _cure(form, found)
        elif found.path.converged:
            yield _recast(found, self.form)


def _recast(sketch: Sketch, form: Formulation) -> Sketch:
    """A start for another formulation of the same problem."""
    old, count = sketch.path, len(form.problem.start)
    grid = replace(old.grid, margins=np.zeros((old.grid.pieces, len(form.along))))
    path = Path(grid, widened(old.states.columns(slice(count)), form.size), old.steering)
    return Sketch(path, sizes_along(form, path, sketch.sizes.state[:count], sketch.sizes.steering))


def _covered(form: Formulation, start: Sketch) -> Sketch:
    """A start whose level is zero, with one that covers its excesses."""
    states = widened(start.path.states, form.size)
    excess = _excesses(form, start)[[each.gives for each in form.limits]].max()
    states.coefficients[:, 0, -1] = start.sizes.cost * (np.clip(np.nan_to_num(excess), 0.0, 1e3) + ROOM)
    return replace(start, path=replace(start.path, states=states))


def _excesses(form: Formulation, sketch: Sketch) -> Vector:
    """The worst of each limit."""
    path, function = sketch.path, form.function(form.excesses(sketch.sizes.limits))
    knots = path.grid.knots
    places = {ALONG: np.concatenate([knots, np.nextafter(knots[1:], 0.0), path.middles]), END: knots[-1:]}
    worst = []
    for index, limit in enumerate(form.limits):
        times = places[limit.at] if isinstance(limit.at, str) else np.array([limit.at])
        worst.append(form.at(function, times, path.states(times), path.steering(times))[0][:, index].max())
    return np.array(worst)


def _cure(form: Formulation, sketch: Sketch) -> str:
    """The eased bounds that the path needs."""
    shares, clauses = _excesses(form, sketch) + sketch.path.cost / sketch.sizes.cost, []
    for key in dict.fromkeys(each.key for each in form.limits if each.gives):
        own = [index for index, each in enumerate(form.limits) if each.key == key]
        if (share := shares[own].max()) <= 0:
            continue
        if form.limits[own[0]].at != ALONG:  # only one side of a range is in the way
            own = [own[shares[own].argmax()]]
        old = dict.fromkeys(form.limits[index].written(form.limits[index].bound) for index in own)
        new = dict.fromkeys(_written_with_room(form.limits[index], share * sketch.sizes.limits[index]) for index in own)
        clauses.append(f"{key} would have to be about {', '.join(new)}, not {', '.join(old)}")
    return ", and ".join(clauses)


def _written_with_room(limit: Limit, excess: float) -> str:
    """The eased bound, with room for the rough mesh's error, so that the value which is written gives a solution."""
    return limit.written(limit.bound + limit.sign * (1.005 * excess + 1e-4 * abs(limit.bound)))


def _miss(form: Formulation, sketch: Sketch) -> str:
    """By how much a path misses the target."""
    (final,), (slopes,) = form.model_states(sketch.path.states(sketch.path.grid.knots[-1:]))
    return form.problem.written_miss(final, _REACHED / len(final) * (np.abs(slopes) @ sketch.sizes.state))
