"""Flow maps for the flight filter, each of which takes the place of all the steps in a gap between scheduled ticks.

The prediction of `kalman` is linear, so one run of the flight C's own integration gives its map. That of `extended`
adds the higher terms of a Taylor expansion, and is checked against that integration all round its region's edge.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.handle import Module
from midcourse.flight.table import Part, Tag, retagged
from midcourse.flight.work import map_instructions, map_monomials
from midcourse.ground.evaluators.filter_gaps import Gaps
from midcourse.ground.evaluators.filter_steps import MOST_LEVELS, MOST_SUBSTEPS, TRANSITION_TOLERANCE, state_tolerance
from midcourse.ground.evaluators.law import Design
from midcourse.ground.expansions.known_flows import known_flows
from midcourse.ground.expansions.map_regions import SAFETY, edge_directions, is_smooth, truncation_radius
from midcourse.ground.numerics.taylor.algebra import Algebra, size_fault
from midcourse.ground.numerics.taylor.polynomials import Polynomials

_HIGHEST_ORDER = 6  # as in mc_filter_map.c
_MOST_STATES = 16  # of a map above the first order; the same
_MOST_TRIES = 48  # at an expansion, which bounds the time of a design
_FAILED_TRIES = 4  # that one which fails counts as, since it goes through every order
_WANTED, _LEAST = 7.0, 3.0  # a region's radius, in predicted sigmas
_FINER = 3  # times as many substeps, in the integration that maps are made from and checked against
_PAYS = 0.8  # a map must take no more than this share of the instructions that it replaces
_SLOPE_TOLERANCE = 10 * TRANSITION_TOLERANCE  # on the region's edge, where few estimates come


@dataclass(frozen=True, eq=False)
class _Map:
    centre: Vector
    end: Vector
    region: Matrix  # takes the deviations for which it holds into the unit ball
    slopes: Polynomials  # the Jacobian's entries, row by row

    @property
    def order(self) -> int:
        return self.slopes.algebra.order + 1

    def packed(self) -> Vector:
        """As mc_filter_map.c reads it."""
        size = len(self.centre)
        by_columns = self.slopes.coefficients.reshape(size, size, -1).T
        return np.concatenate([self.centre, self.end, self.region.T.ravel(), by_columns.ravel()])


def with_filter_maps(design: Design, most_bytes: int) -> Design:
    """The design with maps for the gaps that save the most work, as far as that many more bytes of table go."""
    table, size = design.table, len(design.mission.start)
    can_expand = design.linear is not None and size <= _MOST_STATES and is_smooth(design.mission.model.program)
    has_maps = table.code.filter == "kalman" or (table.code.filter == "extended" and can_expand)
    if not has_maps or table.continuous or design.spreads_work:  # those need the estimate between scheduled ticks
        return design
    try:
        rows, maps = _chosen(design, most_bytes // 8 - 4)  # less the two sections' numbers and counts
    except (SolverError, np.linalg.LinAlgError):  # deviations grow past all measure within one gap
        return design
    return replace(design, table=retagged(table, {Tag.GAPS: rows, Tag.FILTER_MAPS: maps}))


def _chosen(design: Design, room: int) -> tuple[Vector, Vector]:
    """The two sections, with no more than `room` values between them."""
    gaps, size, is_linear = Gaps(design), len(design.mission.start), design.table.code.filter == "kalman"
    maker, width, tries = _Maker(design, gaps), 4 + size**2, _MOST_TRIES
    dearest = np.argsort(-gaps.work, kind="stable")[: max(room // width, 0)]
    dearest = dearest[map_instructions(size, 1) <= _PAYS * gaps.work[dearest]]
    groups = list(dearest[:, None]) if is_linear else gaps.alike(dearest)
    rows, maps = [], np.zeros(0)
    for group in sorted(groups, key=lambda group: -gaps.work[group].sum()):
        orders = [
            order
            for order in range(1, _HIGHEST_ORDER + 1)
            if map_instructions(size, order) <= _PAYS * gaps.work[group].min()
            and width + 2 * size + size**2 * (1 + map_monomials(size, order)) <= room
        ]
        if not orders or tries <= 0:
            continue
        found = maker.linear_map(group[0]) if is_linear else maker.expanded_map(group, max(orders))
        tries -= 0 if is_linear else 1 if found else _FAILED_TRIES
        if found is None:
            continue
        packed = found.packed()
        served = group[: (room - len(packed)) // width]
        rows += [
            [*gaps.edges[gap : gap + 2], found.order, len(maps), *gaps.noise_roots[gap].T.ravel()] for gap in served
        ]
        maps, room = np.append(maps, packed), room - len(packed) - width * len(served)
    return np.ravel(sorted(rows)), maps


class _Maker:
    """The maps of one design."""

    def __init__(self, design: Design, gaps: Gaps) -> None:
        self._table, self._mission, self._gaps = design.table, design.mission, gaps
        self._size, self._flows = len(design.mission.start), known_flows(design.mission.model)

    def linear_map(self, gap: int) -> _Map | None:
        """One that claims to hold everywhere. None if flight loses its estimate there."""
        centre, (first, last) = self._gaps.centre(gap), self._gaps.edges[gap : gap + 2]
        (end,), (transition,) = self._fine.coast(first, last, centre[None])
        slopes = Polynomials(Algebra(self._size, 0), transition.reshape(-1, 1))
        return _Map(centre, end, np.zeros_like(transition), slopes) if np.isfinite(end).all() else None

    def expanded_map(self, group: Ticks, highest_order: int) -> _Map | None:
        """That of the lowest order which covers a group's spread, or else of the highest, if it covers enough."""
        if (linear := self.linear_map(group[0])) is None:
            return None
        try:
            return self._checked_expansion(group, linear, highest_order)
        except SolverError:  # the flow has no expansion there
            return None

    def _checked_expansion(self, group: Ticks, linear: _Map, highest_order: int) -> _Map | None:
        size, sizes, centre = self._size, self._mission.state_sizes, linear.centre
        first, last = self._gaps.edges[group[0] : group[0] + 2]
        allowed = self._tolerance * np.maximum(sizes, np.abs(linear.end))
        allowed_slopes = _SLOPE_TOLERANCE * np.maximum((sizes[:, None] / sizes).ravel(), np.abs(linear.slopes.value))
        axes = self._gaps.spread(group)
        probes = edge_directions(size) @ axes.T

        @cache
        def expansion(order: int) -> tuple[Polynomials, Polynomials]:
            known = self._flows.expand(centre, self._gaps.coast(group[0]), order)
            flow = Polynomials(known.algebra, known.coefficients.copy())
            # Uncertain states move linearly, and may be so small that the series' rounding errors would show in them.
            flow.coefficients[self._mission.layout.plain_size :] = 0.0
            flow.coefficients[:, : 1 + size] = np.column_stack([linear.end, linear.slopes.value.reshape(size, size)])
            return flow, flow.derivative(range(size)).to_order(order - 1)

        def holds(flow: Polynomials, slopes: Polynomials, edge: Matrix) -> bool:
            ends, transitions = self._fine.coast(first, last, centre + edge)
            slope_errors = np.abs(slopes(edge) - transitions.reshape(len(edge), -1))
            return bool((np.abs(flow(edge) - ends) <= allowed).all() and (slope_errors <= allowed_slopes).all())

        for order in range(1, highest_order + 1):
            flow, slopes = expansion(max(order + 1, 4))
            radius = min(
                truncation_radius(flow, order, probes, allowed / SAFETY),
                truncation_radius(slopes, order - 1, probes, allowed_slopes / SAFETY),
            )
            flow, slopes = flow.to_order(order), slopes.to_order(order - 1)
            is_hopeless = order >= 3 and radius < _LEAST / 30
            is_last = order == highest_order or is_hopeless or size_fault(size, order + 2) is not None
            while radius >= (_LEAST if is_last else _WANTED):
                if holds(flow, slopes, radius * probes):
                    return _Map(centre, linear.end, np.linalg.inv(radius * axes), slopes)
                radius *= 0.7
            if is_last:
                break
        return None

    @cached_property
    def _fine(self) -> Module:
        """The flight C with shorter steps. The table's own were chosen on the reference, and err more far from it."""
        sections = list(self._table.sections)
        steps = sections[Part.STEPS].reshape(-1, 3 + self._size**2).copy()
        steps[:, 1], steps[:, 2] = np.minimum(_FINER * steps[:, 1], MOST_SUBSTEPS), MOST_LEVELS
        sections[Part.STEPS] = steps.ravel()
        return Module(replace(self._table, sections=tuple(sections)))

    @cached_property
    def _tolerance(self) -> float:
        return state_tolerance(self._mission)
