"""Each map's valid region, set against how far the offsets and the dispersions go."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.polynomial.table import Map
from midcourse.ground.evaluators.polynomial.variables import Candidate, Neighbourhood, candidates, followed_states
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.corners import names_of
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials, identity, stack

_LEAST_ERROR = 1e-11  # of a costate, from the reference's tolerance and from integration in flight
_TAIL = 1.6  # times its widest sigma, beyond its root mean square, holds about 99 % of a Gaussian's norm
_SPOILT = 1e-2  # the relative error of an extremal that no longer serves


@dataclass(frozen=True)
class Demand:
    """Where a map will be evaluated."""

    mean: Vector  # of each variable
    root: Matrix  # of their covariance

    @property
    def extent(self) -> Vector:
        """How far each variable goes."""
        return np.asarray(np.abs(self.mean) + 3 * np.linalg.norm(self.root, axis=1))

    def shares_of(self, radii: Vector) -> tuple[float, float]:
        """How far out the mean lies, and all but about one trial in a hundred, where the region's edge is at 1."""
        if not radii.all():
            return np.inf, np.inf
        mean, root = float(np.linalg.norm(self.mean / radii)), self.root / radii[:, None]
        return mean, mean + float(np.linalg.norm(root) + _TAIL * np.linalg.norm(root, 2))


def demands(near: Neighbourhood, costates: Mapping[int, Polynomials], measured: Sequence[int]) -> Iterator[Demand]:
    """The demand on the map of each tick in `costates`, to first order, from the initial and navigation errors."""
    mission, chosen = near.mission, list(near.variation.initial)
    mean, root, others = mission.setup.offsets.initial, mission.initial_root, near.offsets[len(chosen) :]
    for now, later in zip_longest(costates, list(costates)[1:]):
        seen = np.hstack([root, _estimate_error(mission, now)])[chosen] * (now in measured)
        yield Demand(np.append(mean[chosen], others), np.pad(seen, ((0, len(others)), (0, 0))))
        if later is not None:
            times = np.array([now, later]) * mission.schedule.tick
            moved = _guided(near, costates[now].tensor(1), np.column_stack([mean, root]), times)
            unguided = mission.linearisation.cut(times).transitions[0] @ root
            mean, root = moved[:, 0], moved[:, 1:] if now in measured else unguided


def _estimate_error(mission: Mission, tick: int) -> Matrix:
    """Roughly, a root of its covariance: that of the first estimate, or of a fix."""
    if tick == 0 and mission.knowledge_root is not None:
        return mission.knowledge_root
    root = mission.fix_noise.root * mission.fix_factors(np.array([tick]))
    return padded(mission.fix_axes(tick) @ root if tick in mission.schedule.fixes else root, len(mission.start))


def _guided(near: Neighbourhood, gain: Matrix, deviations: Matrix, times: Vector) -> Matrix:
    """Where columns of deviations of the state go under a linear map. The first has the other offsets with it."""
    family, chosen, algebra = near.family, list(near.variation.initial), Algebra(deviations.shape[1], 1)
    columns = identity(algebra)
    state = deviations @ columns
    variables = stack(algebra, state[chosen], near.offsets[len(chosen) :, None] @ columns[0])
    start = stack(algebra, state + near.solution.states(times[0]), gain @ variables + near.solution.costates(times[0]))
    parameters = family.parameters(family.changes(near.variation, variables))
    return family.rates.flow(start, times[0], times[1], parameters)[: family.size].tensor(1)


def region_notes(maps: Sequence[Map], near: Neighbourhood, tolerance: float) -> Iterator[str]:
    """The regions of the first and the last map, for people."""
    for each in maps[:: max(len(maps) - 1, 1)]:
        which = f"The map at {_when(near.mission, each)}"
        radii = ", ".join(_radius(*pair, near.mission.layout) for pair in zip(near.variables, each.radii, strict=True))
        where = "everywhere" if np.isinf(each.radii).all() else f"within the ellipsoid of {radii}"
        yield f"{which} gives the costate to {tolerance:g} {where if each.radii.all() else 'nowhere'}."


def region_warnings(maps: Sequence[Map], shares: Matrix, near: Neighbourhood, key: str) -> Iterator[str]:
    """Warnings for a map with no valid region, and for the one that is taken farthest beyond its own."""
    mission, cornered = near.mission, ""
    if near.family.corners:
        cornered = (
            f" No order follows the flight past a corner of {names_of(near.family.corners)}. If it meets one, write a "
            'smooth form, or use type = "tracking".'
        )
    if empty := [each for each in maps if not each.radii.all()]:
        yield (
            f"{key}: the map at {_when(mission, empty[0])} misses its tolerance even on the reference, so it has no "
            f'valid region. The series may not converge: compare other orders, or use type = "costate_map".{cornered}'
        )
    for share, cause in zip(np.where(np.isinf(shares), 0.0, shares).T, ("offsets", "dispersions"), strict=True):
        if share.max() > 1:
            worst = maps[share.argmax()]
            yield (
                f"{key}: the {cause} reach beyond the valid region of the map at {_when(mission, worst)}, "
                f"to {share.max():.3g} times its size. Raise {key}.order, or loosen {key}.tolerance.{cornered}"
            )
            return


def growth_warnings(
    maps: Sequence[Map], decades: Vector, errors: Vector, near: Neighbourhood, key: str
) -> Iterator[str]:
    """A warning if a costate's relative error, grown by `decades` on the way to the next map, spoils the flight."""
    grown = decades + np.log10(np.maximum(errors, _LEAST_ERROR))
    if grown[worst := int(grown.argmax())] > np.log10(_SPOILT):
        cure = "Put updates in schedule.navigation" if len(maps) == 1 else "Schedule updates more often"
        yield (
            f"{key}: after the map at {_when(near.mission, maps[worst])}, the state and costate equations amplify its "
            f"error about 1e{decades[worst]:.0f} times before another map applies, so the flight is likely "
            f'to miss. {cure}, each of which gets a map if {key}.vary lists "initial", or use type = '
            '"tracking".'
        )


def unvaried_warnings(near: Neighbourhood, key: str, measured: Sequence[int]) -> Iterator[str]:
    """A warning for what the flight module is told or measures, but the maps do not follow."""
    mission, size = near.mission, near.family.size
    followed = followed_states(mission.model, mission.considered)
    known, varied = candidates(mission.setup), near.variation.places(size)
    restarts = bool(near.variation.initial) and any(measured)  # by then every state has strayed
    strays = np.intersect1d(np.flatnonzero(mission.initial_root.any(axis=1) * bool(measured) + restarts), followed)
    if names := [each.name for at, each in enumerate(known) if at not in varied and (each.offset or at in strays)]:
        yield f"{key}.vary lacks {', '.join(names)}, so the law does not correct for offsets or errors there."


def _when(mission: Mission, which: Map) -> str:
    return f"time {mission.layout.when(which.tick * mission.schedule.tick)}"


def _radius(variable: Candidate, radius: float, layout: Layout) -> str:
    dimension = variable.dimension
    if np.isinf(radius):
        return f"{variable.name} unbounded"
    if layout.units is None or not any(dimension.powers):
        return f"{variable.name} ±{radius:.3g}"
    return f"{variable.name} ±{radius * layout.units.si(dimension):.3g} {dimension.example}"
