"""The costate's Taylor series (Di Lizia and others 2014, section 5; McCrate 2010, section 4.2)."""

from collections.abc import Sequence

from midcourse.ground.laws.polynomial import PolynomialLaw
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.taylor.costates import expand_costates
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.probes import Probe
from midcourse.ground.taylor.region import Accuracy, telling_order


class CostateMap(PolynomialLaw):
    """`type = "costate_map"`."""

    def expand(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Accuracy]:
        order = max(self.order, telling_order(len(variation)))
        series, probe = expand_costates(family, solution, variation, order, times), Probe(family, solution)
        return [
            Accuracy(each.costate.to_order(self.order), each.costate, each.weights, probe.truth(each))
            for each in series
        ]
