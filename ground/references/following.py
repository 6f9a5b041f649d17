"""A path that obeys the model and stays near a file, by the file's own manoeuvres and the least more delta-v."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.impulses import Impulses, just_before
from midcourse.ground.numerics.cones import least_cost
from midcourse.ground.references.file_manoeuvres import FileBurns, Samples, file_burns
from midcourse.ground.references.shooting import Nodes

MOST_NODES = 20_000
_SHARE_OF_DISTANCE = 1e-5  # from the centre: how near the file the path stays by default,
_LEAST_WITHIN_M, _MOST_WITHIN_M = 2000.0, 10_000.0  # within these bounds
_MOST_SHARE = 1e-3  # of that distance all the same, as round a small body
_IN_BURNS = 20.0  # times that default
_ARC_TURN = 0.4  # radians of orbit from one node to the next
_FEWEST_ARCS = 32
_AT_NODES = 0.9  # of the gap allowed; the rest is for between them
_IN_SEARCH = 0.85  # which leaves room to drop the least of the extra burns
_CENTRING = 0.1  # what a gap at the limit all the way costs, in the delta-v that it takes to make such a gap
_BURN_LEEWAY = 0.02  # a change of one of the file's burns by this share costs as much
_NEGLIGIBLE = 1e-3  # of the largest extra burn
_SETTLING_TURN = np.pi  # radians, over which the offset that an impulse leaves beside a finite burn may fade


class Followed(NamedTuple):
    """The path, with its burns."""

    states: Series
    impulses: Impulses | None
    is_files: NDArray[np.bool_]  # for each burn; the others make up for what the model lacks


@dataclass(frozen=True, eq=False)
class _Course:
    """The nodes, with the file's state at each: after any burn."""

    nodes: Nodes
    targets: Matrix
    is_files: NDArray[np.bool_]  # whether it has one of the file's burns
    delta_v: Matrix  # of each of those
    limits: Vector  # on the distance from the file, in the nodes' length


def followed(samples: Samples, tick: float | None, within: float | None) -> Followed:
    """It starts on the first sample, and makes each burn on a tick."""
    course = _course(samples, tick or 1e-7 * samples.times[-1], within)
    nodes, is_files = course.nodes, course.is_files
    extra = np.zeros(len(is_files), dtype=bool)
    found = _nearest(course, course.targets, extra, _AT_NODES)
    if found is None:
        extra[1:-1] = ~is_files[1:-1]
        if (found := _nearest(course, course.targets, extra, _IN_SEARCH)) is not None:
            extra = found[1] > _NEGLIGIBLE * found[1].max()
    # The second pass is linearised about the path itself.
    if found is None or (found := _nearest(course, found[0], extra, _AT_NODES if extra.any() else 1.0)) is None:
        raise SolverError(
            "No path of the model stays near the file, even with more burns. Widen reference.within, shorten "
            "schedule.tick, or give the model the forces that it lacks."
        )
    burns = is_files | (extra & (found[1] > _NEGLIGIBLE**2 * found[1].max()))
    states = nodes.joined_up(found[0], burns)
    path, times = nodes.path(states, float(nodes.times[-1])), nodes.times[burns]
    impulses = Impulses(times, (states[burns] - path(just_before(times)))[:, 3:]) if len(times) else None
    return Followed(path, impulses, is_files[burns])


def widest_gap(samples: Samples, within: float | None) -> float:
    """The most that the path should stray from the file anywhere, as in a finite burn that it takes for an impulse."""
    return within or _IN_BURNS * _usual_limit(samples)


def _usual_limit(samples: Samples) -> float:
    units = samples.model.layout.units
    assert units is not None
    distance = float(np.linalg.norm(samples.states[:, :3], axis=1).max())
    usual_m = np.clip(_SHARE_OF_DISTANCE * distance * units.length_m, _LEAST_WITHIN_M, _MOST_WITHIN_M)
    return min(float(usual_m) / units.length_m, _MOST_SHARE * distance)


def _course(samples: Samples, tick: float, within: float | None) -> _Course:
    model, end, length = samples.model, samples.times[-1], within or _usual_limit(samples)
    last_tick = int(np.ceil(end / tick - 1e-6)) - 1  # that a burn may be on
    burns = file_burns(samples, widest_gap(samples, within))
    burn_ticks = np.clip(np.rint(burns.times / tick), 1, last_tick)
    if last_tick < 1 and len(burn_ticks):
        raise mistake("schedule.tick", "is too long to place the file's manoeuvre within the flight. Shorten it.")
    burn_ticks, firsts = np.unique(burn_ticks, return_index=True)  # those on one tick become one
    lasts = burns.lasts[np.append(firsts[1:], len(burns.times))[: len(firsts)] - 1]
    burns = FileBurns(burn_ticks * tick, burns.firsts[firsts], lasts)
    coasting, ticks = _coasting_nodes(samples, burns, tick, last_tick)
    sources = np.concatenate([[0], coasting, burns.lasts, [len(samples.times) - 1]])
    times = np.concatenate([[0.0], ticks * tick, burns.times, [end]])
    order = np.argsort(times)
    sources, times = sources[order], times[order]
    targets, is_files = samples.coasted(sources, times), np.isin(times, burns.times)
    # The coasts on the two sides of a finite burn do not meet, nor do those of an impulse that is moved to a tick.
    jumps = targets[is_files] - samples.coasted(burns.firsts, burns.times)
    offsets = np.linalg.norm(jumps[:, :3], axis=1)
    limits, turns = np.ones(len(times)), samples.turns[sources]
    for offset, turn in zip(offsets, turns[is_files], strict=True):
        limits += 3 * offset / length * np.exp(-np.abs(turns - turn) / _SETTLING_TURN)
    nodes = Nodes(model, times, np.maximum(samples.rates[sources], 1 / end), length)
    return _Course(nodes, targets, is_files, jumps[:, 3:], limits)


def _coasting_nodes(samples: Samples, burns: FileBurns, tick: float, last_tick: int) -> tuple[Ticks, Vector]:
    """The samples that get a node between the burns, and the tick of each. The first lets a burn mend the start."""
    times = samples.times
    nearing = np.append(0.0, np.cumsum(np.abs(np.diff(np.log(np.maximum(samples.rates, 1 / times[-1]))))))
    progress = (samples.turns + nearing / 2) / _ARC_TURN + _FEWEST_ARCS * times / times[-1]
    chosen = np.flatnonzero(np.diff(np.floor(progress), prepend=-1.0) > 0)
    if len(chosen) > MOST_NODES:
        raise mistake(
            "reference.duration", f"needs over the limit of {MOST_NODES} arcs to follow the file. Shorten it."
        )
    ticks = np.maximum(np.rint(times[chosen] / tick), 1)
    made = np.searchsorted(burns.lasts, chosen, side="right")  # by the time of each sample
    is_clear = (np.searchsorted(burns.firsts, chosen) == made) & (ticks <= last_tick)
    for side in ("left", "right"):  # nor may the tick be on a burn, or on its other side
        is_clear &= np.searchsorted(burns.times, ticks * tick, side=side) == made
    ticks, firsts = np.unique(ticks[is_clear], return_index=True)
    return chosen[is_clear][firsts], ticks


def _nearest(course: _Course, about: Matrix, extra: NDArray[np.bool_], share: float) -> tuple[Matrix, Vector] | None:
    """The states within that share of the limits that take the least delta-v at the `extra` nodes, and its size at
    every node. The motion is linearised `about` those states. None if there are no such states."""
    nodes, count = course.nodes, len(about)
    defects, jacobian = nodes.defects(about)
    offsets = ((about - course.targets) / nodes.units).ravel()
    # The unknowns are the offsets from the file of all nodes but the first.
    jacobian, defects = jacobian[:, 6:], defects - jacobian @ offsets
    rows = np.arange(6 * (count - 1)).reshape(-1, 6)
    closed = np.append(rows[:, :3], rows[~(extra | course.is_files)[1:], 3:])
    burning, prices = rows[extra[1:], 3:].ravel(), nodes.rates[extra] / np.median(nodes.rates)
    positions = sparse.eye_array(rows.size, format="csr")[rows[:, :3].ravel()]
    # The file's own burns may change, but at a cost, or they would be used to mend the model's faults.
    own, speeds = rows[course.is_files[1:], 3:].ravel(), nodes.units[course.is_files, 3:]
    leeway = _BURN_LEEWAY * np.repeat(np.linalg.norm(course.delta_v, axis=1), 3) / speeds.ravel()
    leeway = np.maximum(leeway, _NEGLIGIBLE**2)  # two burns on one tick may cancel
    scales = np.sqrt(_CENTRING) / np.append(np.repeat(course.limits[1:], 3) * np.sqrt(count), leeway)
    changes = np.append(np.zeros(positions.shape[0]), defects[own] - (course.delta_v / speeds).ravel())
    found = least_cost(
        squared=(sparse.diags_array(scales) @ sparse.vstack([positions, jacobian[own]]), scales * changes),
        zero=(jacobian[closed], defects[closed]),
        priced=(jacobian[burning], defects[burning], prices),
        bounded=(positions, np.zeros(positions.shape[0]), share * course.limits[1:]),
    )
    if found is None:
        return None
    sizes = np.zeros(count)
    sizes[extra] = prices * np.linalg.norm((jacobian[burning] @ found + defects[burning]).reshape(-1, 3), axis=1)
    return course.targets + np.append(np.zeros(6), found).reshape(about.shape) * nodes.units, sizes
