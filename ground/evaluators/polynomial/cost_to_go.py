"""What the laws share whose costate is the gradient of a cost-to-go."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from midcourse.ground.evaluators.polynomial.law import PolynomialLaw
from midcourse.ground.expansions.cost_to_go import cost_variables
from midcourse.ground.expansions.costates import expand_costates
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.expansions.probes import Probe
from midcourse.ground.expansions.region import Accuracy, telling_order
from midcourse.ground.inputs.fields import StateWeight
from midcourse.ground.mission.setup import Setup
from midcourse.ground.numerics.taylor.polynomials import Polynomials
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.optimal.solve import solve
from midcourse.ground.references.optimal import Optimal


class CostToGoLaw(PolynomialLaw):
    """A law that expands the cost-to-go to the degree `order`."""

    lost_degrees = 1
    most_products = 3_000_000  # the sweep takes thousands of evaluations, where a flow takes tens

    terminal_weight: StateWeight | None = None

    def gradients(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Polynomials]:
        """The costate at each of `times`."""
        raise NotImplementedError

    def expand(
        self, family: Family, solution: OptimalSolution, variation: Variation, times: Sequence[float]
    ) -> list[Accuracy]:
        # The first degrees of the true series show what the method, or a low order, gets wrong.
        exact = expand_costates(family, solution, variation, telling_order(len(variation)), times)
        found, probe = [], Probe(family, solution)
        for gradient, known in zip(self.gradients(family, solution, variation, times), exact, strict=True):
            series = gradient.to_order(max(gradient.algebra.order, known.costate.algebra.order))
            series.coefficients[:, : known.costate.algebra.terms] = known.costate.coefficients
            found.append(Accuracy(gradient, series, known.weights, probe.truth(known)))
        return found

    def restated(self, solution: OptimalSolution) -> tuple[Family, OptimalSolution]:
        if self.terminal_weight is not None:
            solution = solve(replace(solution.problem, terminal_weight=self.terminal_weight), solution)
        return super().restated(solution)

    def algebra_variables(self, variation: Variation, setup: Setup) -> int:
        reference, states = setup.reference, len(setup.model.layout.states)
        assert isinstance(reference, Optimal)
        exact = self.terminal_weight is None and reference.terminal_weight is None
        return cost_variables(variation, states, exact * int(np.isfinite(reference.target).sum()))
