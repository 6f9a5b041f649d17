"""Flow maps for the flight filter, each of which takes the place of all the steps in a gap between scheduled ticks.

A map's constant and linear terms are those of the flight C's own integration, which is all there is to `kalman`. The
higher terms of `extended` come from a Taylor expansion, and are checked against that integration on the region's edge.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.handle import Module
from midcourse.flight.table import Part, Tag
from midcourse.flight.work import map_instructions, map_monomials, step_instructions
from midcourse.ground.evaluators.filter_steps import TRANSITION_TOLERANCE, state_tolerance
from midcourse.ground.evaluators.law import Design
from midcourse.ground.expansions.map_regions import SAFETY, cloud_axes, edge_directions, is_smooth, truncation_radius
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.numerics.taylor.algebra import Algebra, size_fault
from midcourse.ground.numerics.taylor.polynomials import Polynomials

_HIGHEST_ORDER = 6  # as in mc_filter_map.c
_MOST_STATES = 16  # of a map above the first order; the same
_MOST_EXPANSIONS = 48  # gaps that are tried, which bounds the time of a design
_WANTED, _ENOUGH, _LEAST = 7.0, 5.0, 3.0  # a region's radius in predicted sigmas: of a new map, a shared one, and any
_PAYS = 0.5  # a map must take no more than this share of the instructions that it replaces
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

    def covers(self, centre: Vector, axes: Matrix) -> bool:
        """Whether the region holds that ellipsoid."""
        return bool(np.linalg.norm(self.region @ (centre - self.centre)) + np.linalg.norm(self.region @ axes, 2) <= 1)


def with_filter_maps(design: Design, most_bytes: int) -> Design:
    """The design with maps for the gaps that save the most work, as far as that many more bytes of table go."""
    table, model = design.table, design.mission.model
    size = len(model.layout.states)
    can_expand = design.linear is not None and size <= _MOST_STATES and is_smooth(model.program)
    has_maps = table.code.filter == "kalman" or (table.code.filter == "extended" and can_expand)
    if not has_maps or table.continuous or design.spreads_work:  # those need the estimate between scheduled ticks
        return design
    edges = design.mission.schedule.events()
    work = np.diff(
        np.append(0.0, np.cumsum(step_instructions(table)))[np.searchsorted(table.step_ticks, edges, "right")]
    )
    maker, row_width = _Maker(design), 4 + size**2
    rows, places, values, room = [], dict[_Map, int](), [np.zeros(0)], most_bytes // 8 - 4  # less the two tags
    for gap in np.argsort(-work, kind="stable"):
        first, last = edges[gap : gap + 2].tolist()
        paying = [order for order in range(1, _HIGHEST_ORDER + 1) if map_instructions(size, order) <= _PAYS * work[gap]]
        if not paying or room < row_width:
            break
        fitting = [
            order for order in paying if (2 + size + size * map_monomials(size, order)) * size <= room - row_width
        ]
        if (found := maker.map_for(first, last, max(fitting, default=0))) is None:
            continue
        if found not in places:
            places[found] = sum(map(len, values))
            values.append(found.packed())
            room -= len(values[-1])
        rows.append([first, last, found.order, places[found], *maker.noise_root(first, last).T.ravel()])
        room -= row_width
    sections = {Tag.GAPS: np.ravel(sorted(rows)), Tag.FILTER_MAPS: np.concatenate(values)}
    return replace(design, table=table.with_sections(sections)) if rows else design


class _Maker:
    """The maps of one design. Where the rates do not depend on time, gaps of one length share those that fit them."""

    def __init__(self, design: Design) -> None:
        self._design, self._mission, self._tick = design, design.mission, design.table.tick
        self._size, self._step_ticks = len(design.mission.start), np.array(design.table.step_ticks)
        self._by_length: dict[int, list[_Map]] = {}
        self._tries = 0

    def map_for(self, first: int, last: int, highest_order: int) -> _Map | None:
        """That of a gap, if one has been made that serves it, or a new one up to that order does."""
        centre = self._mission.linearisation.states(first * self._tick)
        if self._design.table.code.filter == "kalman":
            return self._linear_map(first, last, centre) if highest_order else None
        made = self._by_length.setdefault(last - first, []) if self._is_autonomous else []
        may_try = highest_order > 0 and self._tries < _MOST_EXPANSIONS
        if not made and not may_try:
            return None
        try:
            axes = self._spread(first, last)
            found = next((each for each in made if each.covers(centre, _ENOUGH * axes)), None)
            if found is None and may_try:
                self._tries += 1
                if (found := self._expanded_map(first, last, centre, axes, highest_order)) is not None:
                    made.append(found)
        except (SolverError, np.linalg.LinAlgError):  # the flow has no expansion there, or grows past all measure
            return None
        return found

    def noise_root(self, first: int, last: int) -> Matrix:
        """The triangular root of what the gap's steps add to the covariance, along the reference."""
        steps, size = slice(*np.searchsorted(self._step_ticks, [first, last], "right")), self._size
        noises = self._design.table.sections[Part.STEPS].reshape(len(self._step_ticks), -1)[steps, 3:]
        transitions = self._mission.linearisation.cut(
            np.append(first, self._step_ticks[steps]) * self._tick
        ).transitions
        by_columns = np.zeros((size, size))
        for transition, noise in zip(transitions, noises.reshape(-1, size, size), strict=True):
            by_columns = np.linalg.qr(np.vstack([by_columns @ transition.T, noise]), mode="r")
        return by_columns.T

    def _linear_map(self, first: int, last: int, centre: Vector) -> _Map | None:
        """One that claims to hold everywhere."""
        (end,), (transition,) = self._module.coast(first, last, centre[None])
        slopes = Polynomials(Algebra(self._size, 0), transition.reshape(-1, 1))
        return _Map(centre, end, np.zeros_like(transition), slopes) if np.isfinite(end).all() else None

    def _expanded_map(self, first: int, last: int, centre: Vector, axes: Matrix, highest_order: int) -> _Map | None:
        """That of the lowest order which covers the spread, or else of the highest."""
        if (linear := self._linear_map(first, last, centre)) is None:
            return None
        size, sizes, transition = self._size, self._mission.state_sizes, linear.slopes.value.reshape(len(centre), -1)
        allowed = self._tolerance * np.maximum(sizes, np.abs(linear.end))
        allowed_slopes = _SLOPE_TOLERANCE * np.maximum(sizes[:, None] / sizes, np.abs(transition)).ravel()
        probes = edge_directions(size) @ axes.T

        @cache
        def expansion(order: int) -> tuple[Polynomials, Polynomials]:
            flow = self._flow.expand(centre, first * self._tick, last * self._tick, order)
            flow.coefficients[:, : 1 + size] = np.column_stack([linear.end, transition])
            return flow, flow.derivative(range(size)).to_order(order - 1)

        for order in range(1, highest_order + 1):
            flow, slopes = expansion(max(order + 1, 4))
            radius = min(
                truncation_radius(flow, order, probes, allowed / SAFETY),
                truncation_radius(slopes, order - 1, probes, allowed_slopes / SAFETY),
            )
            if radius >= _WANTED or (order >= 3 and radius < _LEAST / 30) or size_fault(size, order + 2):
                break
        flow, slopes = flow.to_order(order), slopes.to_order(order - 1)
        while radius >= _LEAST:
            edge = radius * probes
            ends, transitions = self._module.coast(first, last, centre + edge)
            is_close = np.abs(flow(edge) - ends) <= allowed
            if is_close.all() and (np.abs(slopes(edge) - transitions.reshape(len(edge), -1)) <= allowed_slopes).all():
                return _Map(centre, linear.end, np.linalg.inv(radius * axes), slopes)
            radius *= 0.7
        return None

    def _spread(self, first: int, last: int) -> Matrix:
        """The axes of the predicted dispersion at the gap's start. The prediction is kept only at updates, so this
        joins the one before, carried forward, to the one after, carried back through any burn between them."""
        linear, along = self._design.linear, self._mission.linearisation
        assert linear is not None
        before = int(np.searchsorted(linear.ticks, first, "right")) - 1
        after = min(int(np.searchsorted(linear.ticks, last)), len(linear.ticks) - 1)
        roots = []
        for place in (before, after):
            mean, tick = linear.moments.means[place], linear.ticks[place]
            root = root_of(linear.moments.covariances[place] + np.outer(mean, mean))
            if tick != first:
                transition = along.cut(np.sort([tick, first]) * self._tick).transitions[0]
                root = transition @ root if tick < first else np.linalg.solve(transition, root)
            roots.append(root)
        cloud = np.hstack(roots).T
        return cloud_axes(cloud * np.sqrt(len(cloud)), self._mission.state_sizes[: self._mission.layout.own_size])

    @cached_property
    def _module(self) -> Module:
        return Module(self._design.table)

    @cached_property
    def _flow(self) -> ModelFlow:
        return ModelFlow(self._mission.model)

    @cached_property
    def _tolerance(self) -> float:
        return state_tolerance(self._mission)

    @cached_property
    def _is_autonomous(self) -> bool:
        model, symbols = self._mission.model, self._mission.model.symbols()
        return model.varying is None and not casadi.depends_on(model.rates(*symbols), symbols.time)
