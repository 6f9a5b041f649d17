"""The cost-to-go expanded about the start, by the method of lines (McCrate 2010, sections 2.1 to 2.3)."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.optimize import brentq

from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.polynomial.cost_to_go import CostToGoLaw
from midcourse.ground.expansions.cost_to_go import expand_about_point
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.numerics.taylor.polynomials import Polynomials
from midcourse.ground.optimal.problem import OptimalSolution


class Hjb(CostToGoLaw):
    """`type = "hjb"`. At a later update, the start is the reference's state then."""

    def gradients(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Polynomials]:
        return [self._gradient(family, solution, variation, time, solution.duration) for time in times]

    def free_duration(self, family: Family, solution: OptimalSolution, variation: Variation, offsets: Vector) -> float:
        """The duration at which the series' own costate makes H vanish, nearest to the exact one."""
        member = family.member(variation, offsets)
        move = np.nan_to_num(member.target - family.problem.target)
        assert member.free_duration is not None

        @cache
        def slope(duration: float) -> float:
            costate = self._gradient(family, solution, variation, 0.0, duration)(offsets)
            return family.fly(member.model, move, member.start, costate, duration).hamiltonian

        near = super().free_duration(family, solution, variation, offsets)
        towards, step = -np.sign(slope(near)), 1e-3 * near
        while (far := float(np.clip(near + towards * step, *member.free_duration))) != near:
            if slope(far) * towards >= 0:
                return float(brentq(slope, near, far, xtol=1e-10 * near))
            near, step = far, 4 * step
        return near

    def _gradient(
        self, family: Family, solution: OptimalSolution, variation: Variation, time: float, end: float
    ) -> Polynomials:
        state, multipliers = solution.states(time), solution.costates(solution.duration)
        return expand_about_point(family, variation, self.order, state, time, end, multipliers)
