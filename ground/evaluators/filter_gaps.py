"""The gaps between a flight's scheduled ticks, as its filter's maps need them: their noise, spread and likeness."""

from functools import cached_property

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.work import step_instructions
from midcourse.ground.evaluators.law import Design
from midcourse.ground.expansions.known_flows import Coast, coast_over
from midcourse.ground.expansions.map_regions import cloud_axes, like_stretches
from midcourse.ground.mission.noise import noise_roots
from midcourse.ground.models.linearisation import Stretches
from midcourse.ground.numerics.matrices import root_of

_HELD = 0.9  # the share of like gaps whose own spread lies within their common one


class Gaps:
    """Those of one design. A gap is known by its number, and ends on the tick on which the next starts."""

    def __init__(self, design: Design) -> None:
        self._design, self._mission = design, design.mission
        self.edges = design.mission.schedule.events()

    @cached_property
    def work(self) -> Vector:
        """The instructions that integrating over each may take."""
        first_steps = np.searchsorted(self._design.table.step_ticks, self.edges[:-1], side="right")
        return np.asarray(np.add.reduceat(step_instructions(self._design.table), first_steps))

    def centre(self, gap: int) -> Vector:
        """The state to expand its map about: the reference's at its start, or at that of the gap which it repeats."""
        return np.asarray(self._starts[self._originals[gap]])

    def coast(self, gap: int) -> Coast:
        """The times to expand it over."""
        return coast_over(self.edges, self._design.table.tick, gap, self._originals[gap])

    @cached_property
    def noise_roots(self) -> Stack:
        """For each, the triangular root of what its steps add to the covariance, along the reference."""
        return np.asarray(np.linalg.qr(noise_roots(self._mission, self._stretches).mT, mode="r")).mT

    def alike(self, gaps: Ticks) -> list[Ticks]:
        """Those in groups that one map can serve. If the rates depend on time, each stands alone."""
        if not self._mission.model.is_autonomous:
            return list(gaps[:, None])
        own = self._mission.layout.own_size
        sizes = self._mission.state_sizes[:own]
        spreads = (np.linalg.norm(self._roots[:, :own], axis=2) / sizes).max(axis=1)
        return list(like_stretches(gaps, np.diff(self.edges), self._starts[:, :own] / sizes, spreads))

    def spread(self, group: Ticks) -> Matrix:
        """The axes, of one sigma each, of the predicted dispersion about the centre of a group's first gap."""
        offsets = self._starts[group] - self.centre(group[0])
        roots = np.concatenate([self._roots[group], offsets[:, :, None]], axis=2)
        cloud = np.concatenate(roots.mT) * np.sqrt(roots.shape[2])
        axes = cloud_axes(cloud, self._mission.state_sizes[: self._mission.layout.plain_size])
        reaches = np.linalg.norm(np.linalg.solve(axes, roots), ord=2, axis=(1, 2))
        return axes * max(1.0, float(np.quantile(reaches, _HELD)))

    @cached_property
    def _starts(self) -> Matrix:
        """The reference's state at the start of each, after any planned burn."""
        return self._mission.linearisation.states(self.edges[:-1] * self._design.table.tick)

    @cached_property
    def _originals(self) -> Ticks:
        times = self.edges * self._design.table.tick
        return self._mission.linearisation.originals(times[:-1], times[1:])

    @cached_property
    def _stretches(self) -> Stretches:
        return self._mission.linearisation.cut(self.edges * self._design.table.tick)

    @cached_property
    def _roots(self) -> Stack:
        """Of the second moment of the deviation at each gap's start. The linear prediction is kept only at updates, so
        this joins the one before, carried forward, to the one after, carried back through any burn between them."""
        linear, edges, count = self._design.linear, self.edges, len(self.edges) - 1
        assert linear is not None
        means = linear.moments.means
        roots = root_of(linear.moments.covariances + means[:, :, None] * means[:, None])
        known = dict(zip(linear.ticks.tolist(), roots, strict=True))
        transitions = self._stretches.transitions
        forward, back = [roots[0]], [roots[-1]]
        for gap in range(1, count):
            forward.append(known.get(edges[gap], transitions[gap - 1] @ forward[-1]))
        for gap in reversed(range(count)):
            back.append(np.linalg.solve(transitions[gap], known.get(edges[gap + 1], back[-1])))
        return np.concatenate([forward, back[:0:-1]], axis=2)
