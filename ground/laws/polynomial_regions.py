"""Each map's valid region, set against how far the offsets and the dispersions go."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.laws.polynomial_table import Map
from midcourse.ground.laws.polynomial_variables import Candidate, candidates
from midcourse.ground.layout import Layout
from midcourse.ground.mission import Mission
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.taylor.algebra import Algebra
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.polynomials import Polynomials, stack


@dataclass(frozen=True)
class Demand:
    """Where a map will be evaluated."""

    mean: Vector  # of each variable
    root: Matrix  # of their covariance

    @property
    def extent(self) -> Vector:
        """How far each variable goes."""
        return np.asarray(np.abs(self.mean) + 3 * np.linalg.norm(self.root, axis=1))

    def reach(self, radii: Vector) -> tuple[float, float]:
        """How far out the mean lies, and all but about one trial in a hundred, where the region's edge is at 1."""
        mean, root = float(np.linalg.norm(self.mean / radii)), self.root / radii[:, None]
        return mean, mean + float(np.linalg.norm(root) + 1.6 * np.linalg.norm(root, 2))


def demands(
    mission: Mission,
    family: Family,
    solution: OptimalSolution,
    variation: Variation,
    offsets: Vector,
    costates: dict[int, Polynomials],
    measured: Sequence[int],
) -> Iterator[Demand]:
    """The demand on the map of each tick in `costates`, to first order, from the initial and navigation errors.

    One linear polynomial for each state carries it all: the first variable is the offsets, and the rest are errors.
    """
    size, errors, tick = family.size, mission.scenario.errors, mission.schedule.tick
    algebra, chosen = Algebra(1 + size, 1), list(variation.initial)
    others = np.outer(offsets[len(chosen) :], np.eye(1 + size)[0])
    mean, root = mission.scenario.offsets.initial, np.diag(errors.initial.sigmas(mission.layout))
    ticks = list(costates)
    for now, later in zip(ticks, [*ticks[1:], None], strict=True):
        noise = np.diag(errors.navigation.sizes(mission.layout) * mission.fix_factors(np.array([now])))
        seen = np.hstack([root, noise])[chosen] * (now in measured)
        yield Demand(np.append(mean[chosen], others[:, 0]), np.pad(seen, ((0, len(others)), (0, 0))))
        if later is None:
            return
        times, state = np.array([now, later]) * tick, np.column_stack([mean, root])
        variables = Polynomials(algebra, np.pad(np.vstack([state[chosen], others]), ((0, 0), (1, 0))))
        start = Polynomials(algebra, np.column_stack([solution.states(times[0]), state]))
        costate = costates[now].tensor(1) @ variables + solution.costates(times[0])
        parameters = family.parameters(family.changes(variation, variables))
        moved = family.rates.flow(stack(algebra, start, costate), *times, parameters)[:size].tensor(1)
        mean, root = (
            moved[:, 0],
            moved[:, 1:] if now in measured else mission.linearisation.cut(times).transitions[0] @ root,
        )


def region_notes(maps: Sequence[Map], mission: Mission, variables: Sequence[Candidate], tolerance: float) -> list[str]:
    """The regions of the first and the last map, for people."""
    notes = []
    for each in {0: maps[0], len(maps) - 1: maps[-1]}.values():
        opening = f"The map at {_when(mission, each)} gives the costate to {tolerance:g}"
        radii = [_radius(*pair, mission.layout) for pair in zip(variables, each.radii, strict=True)]
        where = f"within the ellipsoid of {', '.join(radii)}" if each.radii.all() else "nowhere"
        notes.append(f"{opening} {'everywhere' if np.isinf(each.radii).all() else where}.")
    return notes


def region_warnings(maps: Sequence[Map], asked: Sequence[Demand], mission: Mission, key: str) -> Iterator[str]:
    """A warning for the map that is worst overtaxed, if any is."""
    usable = [(each, demand) for each, demand in zip(maps, asked, strict=True) if each.radii.all()]
    if empty := [each for each in maps if not each.radii.all()]:
        yield (
            f"{key}: the map at {_when(mission, empty[0])} misses its tolerance even on the reference, so it has no "
            'valid region. The series may not converge: compare other orders, or use type = "costate_map".'
        )
    reaches = [(demand.reach(each.radii), each) for each, demand in usable]
    for column, cause in enumerate(("offsets", "dispersions")):
        if beyond := [(reach[column], each) for reach, each in reaches if reach[column] > 1]:
            reach, worst = max(beyond, key=lambda pair: pair[0])
            yield (
                f"{key}: the {cause} reach beyond the valid region of the map at {_when(mission, worst)}, to "
                f"{reach:.3g} times its size. Raise {key}.order, or loosen {key}.tolerance."
            )
            return


def unvaried_warnings(mission: Mission, variation: Variation, key: str, *, measured: bool) -> Iterator[str]:
    """Warnings for what the flight module is told, but the map does not follow."""
    known, size = candidates(mission.scenario), len(mission.start)
    left = sorted(set(range(len(known))) - set(variation.places(size)))
    dispersed = np.flatnonzero(mission.scenario.errors.initial.sigmas(mission.layout) * measured)
    if names := [known[place].name for place in left if known[place].offset or place in dispersed]:
        yield f"{key}.vary lacks {', '.join(names)}, so the law does not correct for offsets or errors there."


def _when(mission: Mission, which: Map) -> str:
    return f"time {mission.layout.when(which.tick * mission.schedule.tick)}"


def _radius(variable: Candidate, radius: float, layout: Layout) -> str:
    dimension = variable.dimension
    if np.isinf(radius):
        return f"{variable.name} unbounded"
    if layout.units is None or not (dimension.length or dimension.time):
        return f"{variable.name} ±{radius:.3g}"
    return f"{variable.name} ±{radius * layout.units.si(dimension):.3g} {dimension.example}"
