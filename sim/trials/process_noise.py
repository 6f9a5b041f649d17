"""White noise between impulses: a lump at the end of each stretch, or noise on the way where a lump will not do."""

from dataclasses import dataclass
from functools import lru_cache

import casadi
import numpy as np

from midcourse.flight.arrays import Stack, Ticks, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.models.linearisation import Stretches
from midcourse.ground.numerics.corners import is_linear
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.matrices import compressed
from midcourse.sim.trials.watch import is_watched_on_the_way

NOISE_MARGIN = 7.0  # standard deviations; noise moves fewer than one trial in 10¹⁰ any farther
_PARTS = 8  # of a piece of the linearisation. Noise held that long gives each variance to within 0.4 %.
_MANY_INTERVALS = 200_000  # beyond this, a piece gets fewer parts
_WANDER = 0.01  # of a failure distance, or of the noise's whole effect: the most that one interval's noise may add
_TAIL_GROWTH = 0.01  # of each interval over the one before
_ENOUGH_INTERVALS = 8192  # for that; even noise on the position itself then strays under 1 % of its spread unseen


@dataclass(frozen=True, eq=False)
class Intervals:
    """The short times over which noise is held, stretch after stretch."""

    firsts: Ticks  # of each stretch, and then their count
    ends: Vector
    shares: Stack  # for each interval and control, its part in each of the lump's normal numbers


@dataclass(frozen=True, eq=False)
class ProcessNoise:
    """An entry for each stretch between two events."""

    roots: Stack  # of the covariance that builds up along the reference
    margins: Vector  # how far noise could move a trial towards a failure distance
    intervals: Intervals | None  # None where the lump is exact, and no trial can fail on the way


@lru_cache(maxsize=1)  # the laws of a scenario share their mission
def process_noise(mission: Mission, longest: float = np.inf) -> ProcessNoise | None:
    """The mission's process noise, with no interval over `longest`; None under continuous control, or with no noise."""
    schedule, density, failure = mission.schedule, mission.process_density, mission.setup.failure
    if schedule.continuous or not density.any():
        return None
    # It moves the model's own states alone, in a way that uncertain quantities must not change.
    is_exact, mission = lump_is_exact(mission), mission.own
    times = schedule.events() * schedule.tick
    stretches = mission.linearisation.cut(times)
    roots = stretches.process_roots(density)
    if mission.layout.has_mass:  # which noise leaves alone
        roots = compressed(roots[:, : mission.layout.own_size])
    margins: Vector = np.zeros(len(roots))
    distance = failure.nearer_than or failure.farther_than
    if distance is None and is_exact and not is_watched_on_the_way(mission.outputs):
        return ProcessNoise(roots, margins, None)
    edges = held_intervals(stretches.grid, longest)
    if distance is not None:
        margins = NOISE_MARGIN * _largest_spreads(mission, edges, times)
        edges = _fine_enough(mission, edges, _WANDER * min(distance, margins.max() / NOISE_MARGIN))
    firsts = np.searchsorted(edges, times)
    noise = ProcessNoise(
        roots, margins, Intervals(firsts, edges[1:], _shares(stretches, edges, firsts, density, roots))
    )
    return noise if mission.last_tick == schedule.final else _with_tail(noise, mission.last_tick * schedule.tick)


def held_intervals(grid: Vector, longest: float) -> Vector:
    """The edges of intervals over which noise may be held, from a grid of the events and the linearisation's pieces."""
    lengths = np.diff(grid)
    usual = np.clip(_MANY_INTERVALS // len(lengths), 2, _PARTS)
    return _divided(grid, np.maximum(usual, np.ceil(lengths / longest)).astype(np.int64))


def _with_tail(noise: ProcessNoise, end: float) -> ProcessNoise:
    """With one more stretch, in which a trial coasts on to the event that ends it. There is no reference there, and so
    no lump. The intervals start as short as the last ones before it, and grow, since few trials get far."""
    assert noise.intervals is not None
    firsts, ends, shares = noise.intervals.firsts, noise.intervals.ends, noise.intervals.shares
    first = float(np.diff(ends, prepend=0.0)[-_PARTS:].max())
    count = int(np.ceil(np.log1p((end - ends[-1]) / first * _TAIL_GROWTH) / np.log1p(_TAIL_GROWTH)))
    later = np.append(ends[-1] + first * np.expm1(np.arange(1, count) * np.log1p(_TAIL_GROWTH)) / _TAIL_GROWTH, end)
    shares = np.pad(shares, ((0, len(later)), (0, 0), (0, 0)))
    intervals = Intervals(np.append(firsts, firsts[-1] + len(later)), np.append(ends, later), shares)
    return ProcessNoise(np.pad(noise.roots, ((0, 1), (0, 0), (0, 0))), np.append(noise.margins, 0.0), intervals)


def lump_is_exact(mission: Mission) -> bool:
    """Whether noise has the same effect on every trial as it has on the reference."""
    truth, planned = mission.truth, mission.reference.model
    symbols = truth.symbols()
    linear = is_linear(truth.rates(*symbols)[: truth.layout.own_size], casadi.vertcat(symbols.state, symbols.control))
    return linear and truth.program == planned.program and np.array_equal(truth.values, planned.values)


def _divided(edges: Vector, parts: Ticks) -> Vector:
    """The edges, with each interval between them cut into that many equal parts, unless it is as short as rounding."""
    return np.unique(subdivided(edges, parts))


def _largest_spreads(mission: Mission, edges: Vector, times: Vector) -> Vector:
    """For each stretch, the largest root mean square distance that its noise has moved a trial at any of `edges`."""
    intervals, axes = mission.linearisation.cut(edges), mission.layout.distance_axes
    added, firsts = intervals.process_roots(mission.process_density), np.searchsorted(edges, times)
    covariances, counts = added @ added.mT, np.diff(firsts)
    for place in range(1, counts.max()):
        now = firsts[:-1][counts > place] + place
        covariances[now] += intervals.transitions[now] @ covariances[now - 1] @ intervals.transitions[now].mT
    return np.asarray(np.sqrt(np.maximum.reduceat(covariances[:, axes, axes].sum(axis=1), firsts[:-1])))


def _fine_enough(mission: Mission, edges: Vector, wander: float) -> Vector:
    """The edges, with intervals halved until the noise of each moves a trial by no more than `wander`."""
    while len(edges) <= _ENOUGH_INTERVALS:
        roots = mission.linearisation.cut(edges).process_roots(mission.process_density)
        too_long = np.linalg.norm(roots[:, mission.layout.distance_axes], axis=(1, 2)) > wander
        if not too_long.any():
            break
        edges = _divided(edges, 1 + too_long)
    return edges


def _shares(stretches: Stretches, edges: Vector, firsts: Ticks, density: Vector, roots: Stack) -> Stack:
    """For each stretch, the orthonormal V for which the intervals' numbers V·z have most nearly the effect root·z.

    That is Procrustes' problem. As V is orthonormal, the noise is white however near it comes.
    """
    size, controls = len(roots[0]), len(density)
    responses = stretches.responses((edges[:-1] + edges[1:]) / 2)[:, :size]
    effects = responses * density * np.sqrt(np.diff(edges))[:, None, None]
    variances = (roots**2).sum(axis=2, keepdims=True)
    wanted = roots / np.where(variances > 0, variances, 1.0)  # so that no state counts for more by its unit
    shares, counts = np.empty((len(effects), controls, size)), np.diff(firsts)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        own = firsts[alike, None] + np.arange(count)
        left, _, right = np.linalg.svd(
            effects[own].mT.reshape(len(alike), -1, size) @ wanted[alike], full_matrices=False
        )
        shares[own] = (left @ right).reshape(len(alike), count, controls, size)
    return shares
