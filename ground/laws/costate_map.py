"""The costate's Taylor series (Di Lizia and others 2014, section 5; McCrate 2010, section 4.2)."""

from collections.abc import Sequence

from midcourse.ground.laws.polynomial import PolynomialLaw
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.taylor.costates import expand_costate
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.region import LEAST_ORDER, Accuracy


class CostateMap(PolynomialLaw):
    """`type = "costate_map"`."""

    def expand(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Accuracy]:
        series = (expand_costate(family, solution, variation, max(self.order, LEAST_ORDER), time) for time in times)
        return [Accuracy(each.costate.to_order(self.order), each.costate, each.weights) for each in series]
