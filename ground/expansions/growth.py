"""How fast the state and costate equations amplify an error. Each mode that decays has a twin that grows."""

import math
from itertools import pairwise

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.expansions.family import Family
from midcourse.ground.numerics.taylor.polynomials import about
from midcourse.ground.optimal.extremal import flow_of
from midcourse.ground.optimal.problem import OptimalSolution

MOST_GROWTH = 8.0  # e-foldings in one leg, which cost seven digits between its fastest and its slowest mode
_SHORT_OF_THE_END = 1e-3  # share of the flight; the control may be singular at the very end


class Growth:
    """The growth along one solution."""

    def __init__(self, family: Family, solution: OptimalSolution) -> None:
        self.family, self.solution, self._knots = family, solution, solution.states.knots
        middles = (self._knots[:-1] + self._knots[1:]) / 2
        jacobians = flow_of(solution.problem).jacobians(middles, self.point(middles))
        # A Gauss-Markov state has no twin, but grows on a leg that is flown backwards.
        fastest = np.abs(np.linalg.eigvals(np.nan_to_num(jacobians)).real).max(axis=1)
        self._foldings = np.append(0.0, np.cumsum(np.diff(self._knots) * np.maximum(fastest, 1e-9 / solution.duration)))

    def point(self, time: float | Vector) -> Matrix:
        """The state and the costate."""
        return np.concatenate([self.solution.states(time), self.solution.costates(time)], axis=-1)

    def legs(self, start: float, end: float, least: int = 1) -> Vector:
        """Times from `start` to `end`, between which the equations, frozen at each instant, grow by little enough."""
        first, last = np.interp([start, end], self._knots, self._foldings)
        count = math.ceil((last - first) / MOST_GROWTH)
        if count <= least:
            return np.linspace(start, end, least + 1)
        return np.array(
            [start, *np.interp(np.linspace(first, last, count + 1)[1:-1], self._foldings, self._knots), end]
        )

    def decades(self, start: float, end: float) -> float:
        """By how many powers of ten the fastest mode grows between two times."""
        end = min(end, self.solution.duration - _SHORT_OF_THE_END * (self.solution.duration - start))
        nominal = np.append(np.zeros(self.family.size), self.family.problem.model.values)
        transition, decades = np.eye(2 * self.family.size), 0.0
        for before, after in pairwise(self.legs(start, end)):
            leg = self.family.rates.flow(about(self.point(before), 1), before, after, nominal, 1e-6).tensor(1)
            transition = leg @ transition
            size = np.abs(transition).max()
            transition, decades = transition / size, decades + math.log10(size)
        return decades + math.log10(np.abs(np.linalg.eigvals(transition)).max())
