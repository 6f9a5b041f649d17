"""The gaps between a flight's scheduled ticks, as its filter's maps need them: their noise, spread and likeness."""

from functools import cached_property

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.table import Part
from midcourse.flight.work import step_instructions
from midcourse.ground.evaluators.law import Design
from midcourse.ground.expansions.map_regions import cloud_axes
from midcourse.ground.numerics.matrices import compressed, root_of

_HELD = 0.9  # the share of like gaps whose own spread lies within their common one


class Gaps:
    """Those of one design. A gap is known by its number, and ends on the tick on which the next starts."""

    def __init__(self, design: Design) -> None:
        self._design, self._mission, self._size = design, design.mission, len(design.mission.start)
        self._step_edges = np.append(0, design.table.step_ticks)
        self.edges = design.mission.schedule.events()
        self._first_steps = np.searchsorted(self._step_edges, self.edges)

    @cached_property
    def work(self) -> Vector:
        """The instructions that integrating over each may take."""
        return np.asarray(np.add.reduceat(step_instructions(self._design.table), self._first_steps[:-1]))

    @cached_property
    def centres(self) -> Matrix:
        """The reference's state at the start of each, after any planned burn."""
        return self._mission.linearisation.states(self.edges[:-1] * self._design.table.tick)

    def noise_root(self, gap: int) -> Matrix:
        """The triangular root of what its steps add to the covariance, along the reference."""
        steps, size = slice(*self._first_steps[gap : gap + 2]), self._size
        noises = self._design.table.sections[Part.STEPS].reshape(len(self._step_edges) - 1, -1)[steps, 3:]
        root: Matrix = np.zeros((size, size))
        for transition, noise in zip(self._step_transitions[steps], noises.reshape(-1, size, size), strict=True):
            root = compressed(np.hstack([transition @ root, noise.T]))
        return root

    def alike(self, gaps: Ticks) -> list[Ticks]:
        """Those in groups that one map can serve: of one length, and from states within the dispersion of each other.

        If the rates depend on time, each stands alone.
        """
        model, symbols = self._mission.model, self._mission.model.symbols()
        if model.varying is not None or casadi.depends_on(model.rates(*symbols), symbols.time):
            return list(gaps[:, None])
        own = self._mission.layout.own_size
        lengths, sizes, groups = np.diff(self.edges), self._mission.state_sizes[:own], []
        while len(gaps):
            spread = (np.linalg.norm(self._roots[gaps[0], :own], axis=1) / sizes).max()
            distances = (np.abs(self.centres[gaps, :own] - self.centres[gaps[0], :own]) / sizes).max(axis=1)
            is_alike = (lengths[gaps] == lengths[gaps[0]]) & ~(distances > spread)
            groups.append(gaps[is_alike])
            gaps = gaps[~is_alike]
        return groups

    def spread(self, group: Ticks) -> Matrix:
        """The axes, of one sigma each, of the predicted dispersion about the centre of a group's first gap."""
        offsets = self.centres[group] - self.centres[group[0]]
        roots = np.concatenate([self._roots[group], offsets[:, :, None]], axis=2)
        cloud = np.concatenate(roots.mT) * np.sqrt(roots.shape[2])
        axes = cloud_axes(cloud, self._mission.state_sizes[: self._mission.layout.own_size])
        reaches = np.linalg.norm(np.linalg.solve(axes, roots), ord=2, axis=(1, 2))
        return axes * max(1.0, float(np.quantile(reaches, _HELD)))

    @cached_property
    def _step_transitions(self) -> Stack:
        return self._mission.linearisation.cut(self._step_edges * self._design.table.tick).transitions

    @cached_property
    def _roots(self) -> Stack:
        """Of the second moment of the deviation at each gap's start. The linear prediction is kept only at updates, so
        this joins the one before, carried forward, to the one after, carried back through any burn between them."""
        linear, edges, count = self._design.linear, self.edges, len(self.edges) - 1
        assert linear is not None
        means = linear.moments.means
        roots = root_of(linear.moments.covariances + means[:, :, None] * means[:, None])
        known = dict(zip(linear.ticks.tolist(), roots, strict=True))
        transitions = self._mission.linearisation.cut(edges * self._design.table.tick).transitions
        forward, back = [roots[0]], [roots[-1]]
        for gap in range(1, count):
            forward.append(known.get(edges[gap], transitions[gap - 1] @ forward[-1]))
        for gap in reversed(range(count)):
            back.append(np.linalg.solve(transitions[gap], known.get(edges[gap + 1], back[-1])))
        return np.concatenate([forward, back[:0:-1]], axis=2)
