"""The true error of a costate's series, by flying neighbouring extremals.

A series knows only the branch of `abs`, `min` or `max` that the reference takes. Its coefficients say nothing of a
corner that a neighbour meets, so there its error has to be measured.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.expansions.costates import CostateExpansion, Leg, gaps_between
from midcourse.ground.expansions.family import Family, sizes_over
from midcourse.ground.numerics.integrate import final_state
from midcourse.ground.numerics.symbolic import Function, caller, function_of
from midcourse.ground.optimal.jumps import Jumps
from midcourse.ground.optimal.problem import OptimalSolution


@dataclass(frozen=True)
class Probe:
    """For the expansions about one solution."""

    family: Family
    solution: OptimalSolution

    def truth(self, expansion: CostateExpansion) -> Callable[[Matrix, float], Matrix] | None:
        """The true costate at points, to a tolerance. None for a smooth problem, whose series tells its own error."""
        return partial(self._costates, expansion) if self.family.corners else None

    def _costates(self, expansion: CostateExpansion, points: Matrix, tolerance: float) -> Matrix:
        """The series at each point, corrected by what its extremal misses. NaN if one of them meets a jump."""
        try:
            parameters = expansion.parameters(points)
            ends = [self._flown(leg, points, parameters, tolerance).T for leg in expansion.legs]
        except SolverError:
            return np.full((len(points), self.family.size), np.nan)
        gaps = np.vstack(gaps_between(ends, [leg.point(points).T for leg in expansion.legs]))
        return np.asarray(expansion.costate(points) - (expansion.correction @ gaps).T)

    @cached_property
    def _rates(self) -> Function:
        """The family's rates, and then for each jump a number that is negative beyond it."""
        solution, size, inputs = self.solution, self.family.size, self.family.functions["rates"].sx_in()
        time, point, parameters = inputs
        both = casadi.vertcat(point[:size], self.family.functions["control"](*inputs))
        sides = Jumps(solution.problem).sides(solution.states, solution.controls)(time, both, parameters[size:, 0])
        return function_of(inputs, [casadi.vertcat(self.family.functions["rates"](*inputs), sides)])

    def _flown(self, leg: Leg, points: Matrix, parameters: Matrix, tolerance: float) -> Matrix:
        """Where the leg ends for each point. They are flown together, on a clock that runs from zero to one."""
        count, varying, call = len(points), self.family.problem.model.varying, caller(self._rates.map(len(points)))
        first, starts = leg.point(points), leg.start(points)
        lengths, width = leg.end(points) - starts, first.shape[1]

        def rates(share: float, flat: Vector) -> Vector:
            times = (starts + share * lengths).ravel()
            given = parameters if varying is None else np.hstack([parameters, varying(times)])
            values = call(times, flat, given.ravel()).reshape(count, -1)
            if (values[:, width:] < 0).any():
                raise SolverError("A neighbouring extremal meets a jump.")
            return np.asarray(lengths * values[:, :width]).ravel()

        sizes = sizes_over(1.0, lambda point: rates(0.0, point.ravel()).reshape(point.shape), first).max(axis=0)
        scale = np.tile(sizes + 1e-6 * (sizes.max() or 1.0), count)
        return final_state(rates, first.ravel(), 0.0, 1.0, scale=scale, tolerance=tolerance).reshape(count, width)
