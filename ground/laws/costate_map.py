"""The costate's Taylor series (Di Lizia and others 2014, section 5; McCrate 2010, section 4.2)."""

from collections.abc import Sequence

from midcourse.ground.evaluators.polynomial.law import PolynomialLaw
from midcourse.ground.expansions.costates import expand_costates
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.expansions.probes import Probe
from midcourse.ground.expansions.region import Accuracy, telling_order
from midcourse.ground.optimal.problem import OptimalSolution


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
