"""The cost-to-go expanded about the start, by the method of lines (McCrate 2010, sections 2.1 to 2.3)."""

from collections.abc import Sequence

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.polynomial.cost_to_go import CostToGoLaw
from midcourse.ground.expansions.cost_to_go import expand_about_point
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.numerics.descent import nearest_minimum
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

        def slope(duration: float) -> float:
            costate = self._gradient(family, solution, variation, 0.0, duration)(offsets)
            return family.fly(member.model, move, member.start, costate, duration).hamiltonian

        exact = super().free_duration(family, solution, variation, offsets)
        return nearest_minimum(slope, exact, member.free_duration, step=1e-3, growth=4.0, tolerance=1e-10)

    def _gradient(
        self, family: Family, solution: OptimalSolution, variation: Variation, time: float, end: float
    ) -> Polynomials:
        state, multipliers = solution.states(time), solution.costates(solution.duration)
        return expand_about_point(family, variation, self.order, state, time, end, multipliers)
