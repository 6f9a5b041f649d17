"""Finding a file's manoeuvres: where its velocity changes by more than any missing force would explain."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.ground.inputs.units import ACCELERATION, SPEED
from midcourse.ground.models.masses import masses_of
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.grids import runs_of
from midcourse.ground.references.file_gap import LEAST_BURN_M_S
from midcourse.ground.references.shooting import coasted_together, turning_rates

_FAINT_M_S2 = 1e-7  # about sunlight's push
_STRONG = 100.0  # times the natural forces: a push that counts as thrust however long it lasts
_HARMONICS = 1e-5  # of a body's gravity at its surface: the least that a model is taken to lack there
_SUDDEN = 5.0  # times the push of the steps nearby
_NEARBY = 25  # steps
_PHASE_STEP = 0.1  # radians
_MOST_LEVER = 2.0  # times a burn's delta-v and the step: more than it can move the position in that step
_LONGEST_TURN = 0.6  # radians of orbit, over which a finite burn may become one impulse


@dataclass(frozen=True, eq=False)
class Samples:
    """A file's states in the model's units. A time stands twice where the velocity jumps."""

    model: Model
    times: Vector
    states: Matrix
    interpolated_ends: tuple[bool, bool]  # whether the first and the last are between the file's own

    @cached_property
    def rates(self) -> Vector:
        """At which the motion turns."""
        return turning_rates(self.model, self.times, self.states)

    @cached_property
    def turns(self) -> Vector:
        """The angle so far."""
        return np.append(0.0, np.cumsum(np.diff(self.times) * (self.rates[1:] + self.rates[:-1]) / 2))

    def coasted(self, which: Ticks, to: Vector) -> Matrix:
        """Some of the states, each flown to another time."""
        return coasted_together(self.model, self.states[which], self.times[which], to)


@dataclass(frozen=True, eq=False)
class FileBurns:
    """Impulses that stand for a file's manoeuvres, each for the steps from one of its samples to a later one."""

    times: Vector
    firsts: Ticks
    lasts: Ticks


def file_burns(samples: Samples, within: float) -> FileBurns:
    """A finite burn becomes one impulse, or several if it is long or if one would stray by over half of `within`."""
    changes = (samples.states[1:] - samples.coasted(np.arange(len(samples.times) - 1), samples.times[1:]))[:, 3:]
    spans = [span for run in _runs(samples, changes) for span in _sliced(samples, changes, *run, within)]
    firsts, lasts = np.array(spans, dtype=np.int64).reshape(-1, 2).T
    starts, ends = samples.times[firsts], samples.times[lasts]
    times = (starts + ends) / 2
    for _ in range(3):  # to where the coasts before it and after it come nearest to each other
        apart = samples.coasted(lasts, times) - samples.coasted(firsts, times)
        squares = np.maximum(np.vecdot(apart[:, 3:], apart[:, 3:]), np.finfo(float).tiny)
        times = np.clip(times - np.vecdot(apart[:, :3], apart[:, 3:]) / squares, starts, ends)
    return FileBurns(times, firsts, lasts)


def position_jumps(samples: Samples, times: Vector) -> Vector:
    """The largest change of position, in the steps about each time, that their change of velocity cannot explain."""
    firsts = np.clip(np.searchsorted(samples.times, times)[:, None] + np.arange(-2, 2), 0, len(samples.times) - 2)
    steps, ends = np.diff(samples.times)[firsts], firsts.ravel() + 1
    changes = (samples.states[ends] - samples.coasted(ends - 1, samples.times[ends])).reshape(*firsts.shape, 2, 3)
    moved, sped = np.moveaxis(np.linalg.norm(changes, axis=-1), -1, 0)
    return np.asarray(np.where(moved > _MOST_LEVER * sped * steps, moved, 0.0).max(axis=1))


def _runs(samples: Samples, changes: Matrix) -> list[tuple[int, int]]:
    """The first and last samples of each manoeuvre, from the change of velocity that each step leaves unexplained."""
    units, steps, sizes = samples.model.layout.units, np.diff(samples.times), np.linalg.norm(changes, axis=1)
    assert units is not None
    least, timed = LEAST_BURN_M_S / units.si(SPEED), np.flatnonzero(steps > 0)
    natural = _FAINT_M_S2 / units.si(ACCELERATION) + _least_harmonics(samples)
    pushes = sizes[timed] / steps[timed] / np.maximum(natural[1:], natural[:-1])[timed]
    noise = median_filter(sizes[timed], _NEARBY, mode="mirror")
    runs = [(int(step), int(step) + 1) for step in np.flatnonzero((steps == 0) & (sizes > least))]
    usual = np.maximum(_usual(pushes, samples.turns[timed] + 2 * np.pi * samples.times[timed] / samples.times[-1]), 1.0)
    for first, after in np.vstack([runs_of(pushes > _SUDDEN * usual), runs_of(pushes > _STRONG)]).tolist():
        own, sides = timed[first:after], (pushes[max(first - 2, 0) : first], pushes[after : after + 2])
        edges = pushes[first:after][:2].max(), pushes[first:after][-2:].max()
        is_sudden = any(len(side) and edge > _SUDDEN * side.min() for side, edge in zip(sides, edges, strict=True))
        is_at_poor_end = len(own) == 1 and any(np.array([first == 0, after == len(timed)]) & samples.interpolated_ends)
        is_large = np.linalg.norm(changes[own].sum(axis=0)) > max(least, _SUDDEN * noise[first:after].min())
        if is_sudden and is_large and not is_at_poor_end:
            runs.append((int(own[0]), int(own[-1]) + 1))
    merged: list[tuple[int, int]] = []
    for first, last in sorted(runs):
        if merged and first < merged[-1][1]:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged


def _usual(pushes: Vector, phases: Vector) -> Vector:
    """The median of the steps nearby; or that over an orbit, if it is less, as files take short steps in a burn."""
    even = np.arange(0.0, phases[-1] + _PHASE_STEP, _PHASE_STEP)
    over_an_orbit = median_filter(np.interp(even, phases, pushes), round(2 * np.pi / _PHASE_STEP), mode="mirror")
    return np.asarray(np.minimum(median_filter(pushes, _NEARBY, mode="mirror"), np.interp(phases, even, over_an_orbit)))


def _least_harmonics(samples: Samples) -> Vector:
    total = np.zeros(len(samples.times))
    for mass in masses_of(samples.model):
        distances = mass.distances(samples.times, samples.states)
        total += _HARMONICS * mass.gm * max(mass.surface or 0.0, mass.radius) ** 2 / distances**4
    return total


def _sliced(samples: Samples, changes: Matrix, first: int, last: int, within: float) -> list[tuple[int, int]]:
    times = samples.times[first : last + 1]
    # At its middle, a steady burn is an eighth of its delta-v times its length from an impulse.
    stray = np.linalg.norm(changes[first:last], axis=1).sum() * (times[-1] - times[0]) / 8
    count = np.ceil(max((samples.turns[last] - samples.turns[first]) / _LONGEST_TURN, np.sqrt(2 * stray / within)))
    inner = np.searchsorted(times, np.linspace(times[0], times[-1], int(min(max(count, 1), last - first)) + 1)[1:-1])
    edges = np.unique([first, *(first + inner), last]).tolist()
    return list(pairwise(edges))
