"""The costate's Taylor series (Di Lizia and others 2014, section 5; McCrate 2010, section 4.2)."""

from collections.abc import Sequence

from midcourse.ground.laws.polynomial import PolynomialLaw
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.taylor.costates import expand_costate
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.region import Accuracy, telling_order


class CostateMap(PolynomialLaw):
    """`type = "costate_map"`."""

    def expand(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Accuracy]:
        order = max(self.order, telling_order(len(variation)))
        series = (expand_costate(family, solution, variation, order, time) for time in times)
        return [Accuracy(each.costate.to_order(self.order), each.costate, each.weights) for each in series]
