"""From a start with its arcs to an accurate path: switches move, empty arcs go, and the mesh is adapted."""

from dataclasses import replace
from functools import partial

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.optimal.constrained.collocation import (
    LEEWAY,
    LONGEST_STRETCH,
    SHORTEST_STRETCH,
    Collocation,
    Effort,
)
from midcourse.ground.optimal.constrained.flying import Flown, fly_pieces, worst_excesses
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import DURATION
from midcourse.ground.optimal.constrained.paths import INNER, SWITCH, Grid, Path
from midcourse.ground.optimal.constrained.sizes import Sizes
from midcourse.ground.outputs.sections import END

_NEAR, _WIDE = Effort(1e-6, 1e-11, 60), Effort(1e-5, 1e-10, 120, leeway=LEEWAY, anchoring=1e-4)
_ROUNDINGS = (1e-3, 1e-4, 1e-5, 1e-6)  # of the limits' corners, in turn, if the path comes near one
_NEAR_CORNER = 1e-2
# Where the steering hardly matters it would wander, and profit from the mesh's errors. So it is anchored to its start:
# lightly while the cost still falls, and then firmly.
_LIGHT, _FIRM = 1e-8, 1e-5
_MOST_ROUNDS, _MOST_PIECES = 25, 2000
_GAP = 1e-11  # of the states' sizes, at the end of a piece
_LOSS = 1e-9  # of the cost's size: what one piece may add to the cost by its steering or its margins
_KEPT = 1e-9  # of its size: an excess that is left as it is
_WIDEST_MARGIN = 1e-4  # of a limit's size
_SAME_STEERING = 1e-2  # of its size, on the two sides of a knot
_SHORTEST = 1e-8  # of the flight: a piece that is not cut again


def adapted(fine: Collocation, start: Path, sizes: Sizes) -> Path:
    """The path whose pieces obey the model and keep the limits, and whose cost no finer mesh lowers."""
    form, last_cost, is_settled, is_stubborn = fine.form, np.inf, False, False
    roundings = list(_ROUNDINGS if _is_near_a_corner(form, start, sizes) else _ROUNDINGS[-1:])
    for _ in range(_MOST_ROUNDS):
        efforts = [_WIDE] if is_stubborn else [replace(_NEAR, anchoring=_FIRM if is_settled else _LIGHT), _WIDE]
        path, is_stubborn = _solved(fine, start, sizes, [replace(each, rounding=roundings[0]) for each in efforts])
        grid, stretches = path.grid, path.grid.lengths / start.grid.lengths
        if (is_gone := stretches < 2 * SHORTEST_STRETCH).any():
            start = path.on(_with_true_switches(form, path, grid.without_pieces(is_gone), sizes))
            continue
        if len(grid.switches) and stretches.max() > 0.99 * LONGEST_STRETCH:
            start = path.on(grid)
            continue
        path = replace(path, grid=(grid := _with_true_switches(form, path, grid, sizes)))
        if len(roundings) > 1:
            start, roundings = path.on(grid), roundings[1:]
            continue
        is_settled, last_cost = is_settled or abs(path.cost - last_cost) < 100 * _LOSS * sizes.cost, path.cost

        flight = flown(form, path, sizes)
        along = form.excesses(sizes.limits)[form.along, 0]
        excesses = worst_excesses(form, along, grid, flight.states, partial(_steering, form, path))
        excesses = np.where(excesses > _KEPT, excesses, 0.0)
        assert path.prices is not None
        losses = (np.minimum(excesses, 1.0) * np.abs(path.prices)).sum(axis=1) / sizes.cost
        errors = [flight.gaps / _GAP, excesses.max(axis=1, initial=0.0) / _WIDEST_MARGIN, losses / (100 * _LOSS)]
        if not is_settled:
            errors.append(_roughness(form, path, sizes) ** 2 * grid.lengths / path.duration / _LOSS)
        error = np.where(grid.lengths > _SHORTEST * path.duration, np.max(errors, axis=0), 0.0)
        if error.max() <= 1 and not excesses.any():
            return path
        parts = np.where(error > 1, np.clip(np.ceil(np.minimum(error, 1e9) ** (1 / 6)), 2, 4), 1).astype(int)
        if parts.sum() > _MOST_PIECES:
            break
        margins = grid.margins + np.minimum(1.5 * excesses, 2 * _WIDEST_MARGIN)
        start = path.on(replace(grid, margins=margins).with_knots(subdivided(grid.knots, parts)))
    raise SolverError(f"its mesh did not settle, with {start.grid.pieces} pieces")


def flown(form: Formulation, path: Path, sizes: Sizes) -> Flown:
    """The pieces under the path's steering."""
    return fly_pieces(
        form.rates, path.states, lambda times: (_steering(form, path, times), form.varying_at(times)), sizes.state
    )


def _steering(form: Formulation, path: Path, times: Vector) -> Matrix:
    return form.with_unit_direction(path.steering(times))


def _solved(fine: Collocation, start: Path, sizes: Sizes, efforts: list[Effort]) -> tuple[Path, bool]:
    """The path, and whether it took the last effort. If none has those very arcs, their bounds are only kept."""
    for effort, grid in (*((each, start.grid) for each in efforts), (efforts[-1], start.grid.released())):
        if (path := fine.solve(start.on(grid), sizes, effort)).converged:
            return path, effort is efforts[-1]
    raise SolverError(f"Ipopt did not converge on its {start.grid.arcs[-1] + 1} arcs")


def _is_near_a_corner(form: Formulation, path: Path, sizes: Sizes) -> bool:
    """Whether the path ends near one. Newton's method overshoots such a corner from beyond its width."""
    end = path.grid.knots[-1:]
    (distances,) = form.at(form.function(form.distances), end, path.states(end), path.steering(end))
    is_free = any(each.at == END and not form.is_set_by_target(each) for each in form.limits if each.key != DURATION)
    return is_free and bool((distances < _NEAR_CORNER * sizes.corners).any())


def _steps(form: Formulation, path: Path, before: Vector, after: Vector, sizes: Sizes) -> Vector:
    """How much the control changes from some times to others, against its size."""
    early, late = (form.pushes(_steering(form, path, times) / sizes.steering) for times in (before, after))
    return np.asarray(np.abs(late - early).max(axis=1))


def _roughness(form: Formulation, path: Path, sizes: Sizes) -> Vector:
    """The error of each piece's steering: its last coefficient, or a step at a knot that is no switch."""
    grid, scaled = path.grid, np.abs(path.steering.coefficients) / sizes.steering
    if form.is_polar:
        scaled[:, -1, 1:] *= scaled[:, 0, :1]
    steps = _steps(form, path, np.nextafter(grid.knots, -np.inf), grid.knots, sizes) * (grid.kinds == INNER) / 2
    return np.asarray(np.max([scaled[:, -1].max(axis=1), steps[:-1], steps[1:]], axis=0))


def _with_true_switches(form: Formulation, path: Path, grid: Grid, sizes: Sizes) -> Grid:
    """The grid, with a switch only where the control jumps. Elsewhere the cost hardly feels a knot, so it must stay."""
    near = 2 * SHORTEST_STRETCH * np.minimum(grid.lengths[:-1], grid.lengths[1:])
    steps = _steps(form, path, grid.knots[1:-1] - near, grid.knots[1:-1] + near, sizes)
    is_idle = (grid.kinds[1:-1] == SWITCH) & (steps < _SAME_STEERING)
    return replace(grid, kinds=np.where(np.pad(is_idle, 1), INNER, grid.kinds))
