"""The optimal costate as a polynomial in changes of the problem (Di Lizia and others 2014; McCrate 2010, 4.2)."""

from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.taylor.algebra import Algebra
from midcourse.ground.taylor.family import Family, Variation
from midcourse.ground.taylor.polynomials import Polynomials, identity, inverted, lift, stack

TOLERANCE = 1e-9  # of the flows. The highest degree sets the steps, so the lower ones come out far better.


@dataclass(frozen=True)
class CostateExpansion:
    """The costate at one time of a solution."""

    costate: Polynomials
    weights: Vector  # how strongly each component steers, so that components in different units can be compared


def expand_costate(
    family: Family, solution: OptimalSolution, variation: Variation, order: int, time: float = 0.0
) -> CostateExpansion:
    """The costate at `time`, where the changes of the initial state apply too. The duration is held, not freed.

    The papers expand the flow in the state and the costate, and invert it. This finds the same polynomial one degree
    at a time, by shooting from both ends over polynomials. It needs only the variables that vary, and it works
    where the control is singular at the end.
    """
    size, final = family.size, _final_point(family, solution)
    middle = (time + solution.duration) / 2
    unknown_end = np.vstack([np.diag(1 - family.exact), np.diag(family.exact) + family.problem.penalty])

    def arcs(variables: Polynomials, first: Polynomials, last: Polynomials) -> tuple[Polynomials, Polynomials]:
        changes, algebra = family.changes(variation, variables), variables.algebra
        parameters = family.parameters(changes)
        start = stack(algebra, changes.initial + solution.states(time), first + solution.costates(time))
        end = stack(algebra, changes.target, np.zeros(size)) + unknown_end @ last + final
        meeting = changes.duration / 2 + middle
        return (
            family.rates.flow(start, time, meeting, parameters, TOLERANCE),
            family.rates.flow(end, changes.duration + solution.duration, meeting, parameters, TOLERANCE),
        )

    probe = identity(Algebra(size, 1))
    forward, backward = (arc.tensor(1) for arc in arcs(lift(probe.algebra, np.zeros(len(variation))), probe, probe))
    failure = "The costate has no expansion, as when the controls cannot move a part of the target"
    back = inverted(np.hstack([forward, -backward]), failure)
    unknowns = lift(Algebra(len(variation), 0), np.zeros(2 * size))
    for degree in range(1, order + 1):
        unknowns = unknowns.to_order(degree)
        ahead, behind = arcs(identity(unknowns.algebra), unknowns[:size], unknowns[size:])
        gap = ahead - behind
        unknowns -= back @ (gap - gap.value)
    return CostateExpansion(unknowns[:size] + solution.costates(time), np.sqrt(np.abs(np.diag(forward))))


def _final_point(family: Family, solution: OptimalSolution) -> Vector:
    # Costates that vanish at the end may be all that defines the control. So they start 1e-12 of the flight early.
    end, unweighted = solution.duration, family.exact + np.diag(family.problem.penalty) == 0
    final, early = solution.costates(end * np.array([1, 1 - 1e-4]))
    vanishing = unweighted & (np.abs(final) < np.abs(early) / 2)
    return np.concatenate([solution.states(end), np.where(vanishing, 1e-8 * early, final)])
