"""A rough solution, whose steering is constant on each piece. It finds the arcs, with no guess of them."""

import math
from dataclasses import dataclass, replace

import casadi
import numpy as np
from numpy.typing import NDArray

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.series import Series
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.optimal.constrained.collocation import Collocation, Effort
from midcourse.ground.optimal.constrained.flying import fly_pieces
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.paths import ROUGH, Path
from midcourse.ground.optimal.constrained.sizes import Sizes, resized
from midcourse.ground.optimal.constrained.structure import is_near_a_switch

_WARM = Effort(1e-2, 1e-7, 200, is_relaxed=True)
_COLD = replace(_WARM, barrier=0.1, is_conic=False)
SOFT = replace(_COLD, tolerance=1e-4, iterations=80, smoothing=1.0, stiffness=1e3, is_guided=True)
# Ways from a guess to a solution. A target that only pulls, and a price on the steering, make the first steps safe.
ROUTES = ((SOFT, _WARM), (_WARM,), (_COLD,))
CLOSE = (replace(_WARM, barrier=1e-3, iterations=100),)  # for a guess that obeys the model, and nearly meets the limits
_NEAR = Effort(1e-4, 1e-8, 250, is_relaxed=True)
_GAP = 1e-5  # of the states' sizes, at the end of a piece
_PARTS = 4  # into which a piece near a switch is cut
_WASTE = 1e-3  # of the thrust's size, that a short direction throws away


@dataclass(frozen=True)
class Sketch:
    """A rough path, with the sizes under which it was found."""

    path: Path
    sizes: Sizes


class Rough:
    """The rough solver of one formulation."""

    def __init__(self, form: Formulation) -> None:
        self.form, self._collocation = form, Collocation(form, ROUGH)
        self._conic = Collocation(form, ROUGH, is_conic=True) if form.is_polar else self._collocation

    @property
    def work(self) -> int:
        """Ipopt's iterations so far, times their unknowns."""
        return sum(each.work for each in {self._collocation, self._conic})

    def solve(self, start: Sketch, route: tuple[Effort, ...], is_patient: bool = True) -> Sketch:
        """Where those efforts end, each from the last. Without patience, the first failure is the end."""
        path = start.path
        for effort in route:
            found = (self._conic if effort.is_relaxed and effort.is_conic else self._collocation).solve(
                path, start.sizes, effort
            )
            if not (np.isfinite(found.states.coefficients).all() and np.isfinite(found.steering.coefficients).all()):
                return Sketch(replace(path, converged=False, cost=math.inf), start.sizes)
            path = self._unwound(found)
            if not (path.converged or is_patient):
                break
        return Sketch(path, start.sizes)

    def sharpened(self, sketch: Sketch, doubtful: NDArray[np.bool_] | bool = False) -> Sketch:
        """The solution with short pieces near its switches, where it errs, and where it is `doubtful`."""
        form, path = self.form, sketch.path
        sizes = resized(form, path, sketch.sizes)
        is_cut = is_near_a_switch(form, path, sizes) | self.errs(Sketch(path, sizes)) | doubtful
        grid = path.grid.with_knots(subdivided(path.grid.knots, np.where(is_cut, _PARTS, 1)))
        start = Sketch(path.on(grid), sizes)
        found = self.solve(start, (_NEAR,))
        return found if found.path.converged else self.solve(start, (_WARM,))

    def errs(self, sketch: Sketch) -> NDArray[np.bool_]:
        """Which pieces are too long for the motion."""
        form, path = self.form, sketch.path
        try:
            flight = fly_pieces(
                form.rates, path.states, lambda at: (path.steering(at), form.varying_at(at)), sketch.sizes.state, 1e-8
            )
        except SolverError:
            return np.ones(path.grid.pieces, dtype=bool)
        return np.asarray(flight.gaps > _GAP)

    def is_wasteful(self, sketch: Sketch) -> bool:
        """Whether the relaxation is not tight: more than a reversal's one piece at a time has a short direction."""
        if not self.form.is_polar:
            return False
        steering = sketch.path.steering(sketch.path.middles) / sketch.sizes.steering
        wastes = steering[:, 0] * (1 - np.linalg.norm(steering[:, 1:], axis=1)) > _WASTE
        return bool((wastes[2:] & wastes[1:-1] & wastes[:-2]).any())

    def tightened(self, sketch: Sketch) -> Sketch:
        """The solution near a wasteful one whose directions have length one."""
        for effort in (_NEAR, _COLD):
            if (found := self.solve(sketch, (replace(effort, is_relaxed=False),))).path.converged:
                break
        return found

    def _unwound(self, path: Path) -> Path:
        """The path with no whole turn between the pieces of a control that is an angle."""
        form, times = self.form, path.middles
        if form.is_polar:
            return path
        results = casadi.vertcat(form.rates(*form.arguments), form.running, *(each.value for each in form.limits))
        function, states, steering = form.function(results), path.states(times), path.steering(times)
        for channel in np.flatnonzero(np.isinf(form.bounds).all(axis=0)):
            turns = np.multiply.outer([0.0, 1.0, 2 * math.pi], np.arange(form.width) == channel)
            same, other, turned = (form.at(function, times, states, steering + turn)[0] for turn in turns)
            if np.abs(turned - same).max() < 1e-9 * np.abs(other - same).max():
                steering[:, channel] = np.unwrap(np.angle(np.exp(1j * steering[:, channel])))
        return replace(path, steering=Series(path.steering.starts, path.steering.ends, steering[:, None]))
