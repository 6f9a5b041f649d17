"""The cost-to-go expanded along the reference (McCrate 2010, section 4.1)."""

from collections.abc import Sequence
from dataclasses import replace

from midcourse.ground.evaluators.polynomial.cost_to_go import CostToGoLaw
from midcourse.ground.expansions.cost_to_go import expand_along_path
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.numerics.taylor.polynomials import Polynomials
from midcourse.ground.optimal.problem import OptimalSolution


class PerturbedHjb(CostToGoLaw):
    """`type = "perturbed_hjb"`."""

    def restated(self, solution: OptimalSolution) -> tuple[Family, OptimalSolution]:
        """A reference that meets its target exactly is kept, and the weight then acts on departures from it."""
        if solution.problem.terminal_weight is None:
            return Family(replace(solution.problem, terminal_weight=self.terminal_weight)), solution
        return super().restated(solution)

    def gradients(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Polynomials]:
        return expand_along_path(family, solution, variation, self.order, times)
