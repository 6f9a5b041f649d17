"""The arcs of a rough path: where each channel stays on a bound, where it is free, and where the steering jumps."""

import math
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series, piecewise_constant
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.paths import INNER, PINNED, SWITCH, Grid, Path
from midcourse.ground.optimal.constrained.sizes import Sizes

_ON_BOUND = 1e-3  # of a channel's size
_LONGEST_PASSAGE = 2  # pieces between the bounds that stand for a switch, and not for a free arc
_LEAST_JUMP, _ABRUPT = 0.1, 8.0  # a jump is this share of the steering's size, and this much steeper than beside it
_CHATTER = 1.0  # pieces of the first mesh: so near the end of a singular arc, the rough steering may swing
_AT_ONCE = 0.02  # of a rough piece: channels that switch within this are taken to switch together
_ROUGH_PER_FINE = 5  # pieces

Change = tuple[float, float]  # a time, and from then on the bound that a channel is held on, or NaN


def held_on(form: Formulation, steering: Matrix, sizes: Sizes) -> Matrix:
    """For rows of steering: the bound that each channel is on, or NaN."""
    least, most = form.bounds
    near = _ON_BOUND * np.minimum(sizes.steering, most - least)
    return np.where(steering <= least + near, least, np.where(steering >= most - near, most, np.nan))


def is_near_a_switch(form: Formulation, path: Path, sizes: Sizes) -> NDArray[np.bool_]:
    """The pieces of a rough path on either side of a change of arc, or of a large step of the steering."""
    steering = path.steering(path.middles)
    held, pushes = np.nan_to_num(held_on(form, steering, sizes), nan=np.inf), form.pushes(steering / sizes.steering)
    changes = (held[1:] != held[:-1]).any(axis=1) | (np.abs(np.diff(pushes, axis=0)).max(axis=1) > 2 * _LEAST_JUMP)
    return np.asarray(np.append(changes, False) | np.append(False, changes))


def with_arcs(form: Formulation, rough: Path, sizes: Sizes, density: Vector) -> Path:
    """A start on a grid with a knot on each switch. Its pieces are longer than those between the knots `density`."""
    knots, steering = rough.grid.knots, rough.steering(rough.middles)
    density = density / density[-1] * rough.duration
    numbers = np.interp(knots, density, np.arange(len(density)))
    held = np.column_stack([_without_chatter(each, numbers) for each in held_on(form, steering, sizes).T])
    is_plain = not any(form.is_steered(form.limits[at]) for at in form.along)
    changes = [
        _changes(knots, steering[:, channel], held[:, channel], form.bounds[:, channel], is_plain)
        for channel in range(form.width)
    ]
    switches = np.zeros(0)
    for own in changes:
        times = np.array([time for time, _ in own[1:]])
        switches = np.union1d(switches, times[_pieces_from(times, switches, knots) > _AT_ONCE])
    jumps = _jumps(knots, form.pushes(steering / sizes.steering))
    if form.is_polar:
        reversals = _reversals(rough, form.pushes(steering / sizes.steering), held[:, 0] != 0)
        jumps = np.union1d(jumps, reversals[_pieces_from(reversals, jumps, knots) > _LONGEST_PASSAGE])
    jumps = jumps[_pieces_from(jumps, switches, density) > _CHATTER]
    pins = np.union1d(knots[rough.grid.kinds == PINNED], form.problem.model.breaks(0.0, rough.duration))
    grid = _fine_grid(rough.grid, np.union1d(switches, jumps), pins, density)

    middles = grid.knots[:-1] + grid.lengths / 2
    columns = [np.array(own)[np.searchsorted(np.array(own)[:, 0], middles) - 1, 1] for own in changes]
    return Path(replace(grid, held=np.column_stack(columns)), rough.states, _sharp(rough, jumps))


def _runs(held: Vector) -> list[list[int]]:
    """The pieces of one channel, in groups on one bound or on none."""
    return [list(run) for _, run in groupby(range(len(held)), key=lambda piece: str(held[piece]))]


def _without_chatter(held: Vector, numbers: Vector) -> Vector:
    """One channel's bounds, with a free arc over any short run beside it. `numbers` has the knots in the first mesh."""
    held = held.copy()
    while True:
        runs = _runs(held)
        spans = [numbers[run[-1] + 1] - numbers[run[0]] for run in runs]
        is_free = [math.isnan(held[run[0]]) and len(run) > _LONGEST_PASSAGE for run in runs]
        short = [at for at in range(1, len(runs) - 1) if spans[at] < _CHATTER and (is_free[at - 1] or is_free[at + 1])]
        if not short:
            return held
        held[runs[short[0]]] = np.nan


def _changes(knots: Vector, values: Vector, held: Vector, bounds: Vector, is_plain: bool) -> list[Change]:
    """One channel's arcs. A short passage between the bounds becomes a switch, or a short arc, of the same integral.

    Unless the problem `is_plain`, another limit may keep such an arc from its bound, and so it is left free.
    """
    changes: list[Change] = []
    for run in _runs(held):
        start, end, lengths = knots[run[0]], knots[run[-1] + 1], np.diff(knots)[run]
        beside = [held[piece] for piece in (run[0] - 1, run[-1] + 1) if 0 <= piece < len(held)]
        if not math.isnan(held[run[0]]) or len(run) > _LONGEST_PASSAGE or not beside:
            changes.append((start, held[run[0]]))
            continue
        usual, other = beside[0], bounds[int(beside[0] == bounds[0])]
        spent = lengths * (values[run] - usual) / (other - usual)  # the time on the other bound, within each piece
        if beside[-1] == other:
            changes.append((end - spent.sum(), other))
        elif not is_plain or not math.isfinite(other):
            changes.append((start, math.nan))
        elif len(beside) == 1:
            changes += [(0.0, other), (spent.sum(), usual)] if start == 0 else [(end - spent.sum(), other)]
        else:
            middle = (knots[run] + lengths / 2) @ spent / spent.sum()
            changes += [(middle - spent.sum() / 2, other), (middle + spent.sum() / 2, usual)]
    return [next(same) for _, same in groupby(changes, key=lambda change: str(change[1]))]


def _jumps(knots: Vector, pushes: Matrix) -> Vector:
    """When the pushes change much within one piece, and little beside it."""
    lengths, found = np.diff(knots), list[float]()
    slopes = np.linalg.norm(np.diff(pushes, axis=0), axis=1) / ((lengths[1:] + lengths[:-1]) / 2)
    for piece in range(2, len(lengths) - 2):
        before, within, after = pushes[piece - 1 : piece + 2]
        size, smooth = np.linalg.norm(after - before), lengths[piece] * (slopes[piece - 2] + slopes[piece + 1])
        if size > max(_LEAST_JUMP, _ABRUPT * smooth) and not (found and found[-1] >= knots[piece - 1]):
            share_after = np.clip((within - before) @ (after - before) / size**2, 0.0, 1.0)
            found.append(knots[piece + 1] - share_after * lengths[piece])
    return np.array(found)


def _reversals(rough: Path, pushes: Matrix, is_thrusting: NDArray[np.bool_]) -> Vector:
    """When the thrust passes through zero to the other side. Its size has a corner there, and its direction a jump."""
    middles, norms = rough.middles, np.linalg.norm(pushes, axis=1)
    turns = (pushes[:-1] * pushes[1:]).sum(axis=1) < -0.9 * norms[:-1] * norms[1:]
    at = np.flatnonzero(turns & is_thrusting[:-1] & is_thrusting[1:])
    return np.asarray(middles[at] + np.diff(middles)[at] * norms[at] / (norms[at] + norms[at + 1]))


def _pieces_from(times: Vector, others: Vector, knots: Vector) -> Vector:
    """How many pieces each time lies from the nearest of the others."""
    own, theirs = (np.interp(each, knots, np.arange(len(knots))) for each in (times, others))
    return np.asarray(np.abs(own[:, None] - theirs).min(axis=1, initial=np.inf))


def _fine_grid(rough: Grid, switches: Vector, pins: Vector, density: Vector) -> Grid:
    end = rough.knots[-1]
    switches = switches[_pieces_from(switches, np.append(pins, end), rough.knots) > 1e-6]
    edges = np.unique([*pins, *switches, end])
    knots, numbers = [edges], np.arange(len(density))
    for first, last in pairwise(np.interp(edges, density, numbers)):
        parts = math.ceil((last - first) / _ROUGH_PER_FINE)
        knots.append(np.interp(np.linspace(first, last, parts + 1)[1:-1], numbers, density))
    every = np.unique(np.concatenate(knots))
    kinds = np.where(np.isin(every, pins), PINNED, np.where(np.isin(every, edges), SWITCH, INNER))
    return Grid(every, kinds, np.zeros((len(every) - 1, 0)), np.zeros((len(every) - 1, rough.margins.shape[1])))


def _sharp(rough: Path, jumps: Vector) -> Series:
    """The steering, with the piece that holds each jump shared out between its neighbours."""
    grid = rough.grid
    knots = np.union1d(grid.knots, jumps)
    sources = grid.piece_at(knots[:-1])
    for jump, piece in zip(jumps, grid.piece_at(jumps), strict=True):
        parts = np.flatnonzero(sources == piece)
        sources[parts] = np.where(knots[parts] < jump, max(piece - 1, 0), min(piece + 1, grid.pieces - 1))
    return piecewise_constant(knots[:-1], knots[1:], rough.steering(rough.middles)[sources])
