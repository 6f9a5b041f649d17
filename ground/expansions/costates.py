"""The optimal costate as a polynomial in changes of the problem (Di Lizia and others 2014; McCrate 2010, 4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.expansions.growth import MOST_GROWTH, Growth
from midcourse.ground.numerics.matrices import inverted
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials, identity, lift, stack
from midcourse.ground.optimal.problem import OptimalSolution

TOLERANCE = 1e-9  # of the flows. The highest degree sets the steps, so the lower ones come out far better.
_MOST_UNKNOWNS = 600

Points = TypeVar("Points", Polynomials, Matrix)


class Leg(NamedTuple):
    """A stretch of the neighbouring extremals. The last one runs back from the end."""

    point: Polynomials  # the state and the costate at `start`
    start: Polynomials
    end: Polynomials


@dataclass(frozen=True)
class CostateExpansion:
    """The costate at one time of a solution."""

    costate: Polynomials
    weights: Vector  # how strongly each component steers, so that components in different units can be compared
    legs: list[Leg]
    parameters: Polynomials  # the family's q
    correction: Matrix  # from the gaps between the legs to the costate's error


def expand_costates(
    family: Family, solution: OptimalSolution, variation: Variation, order: int, times: Sequence[float]
) -> list[CostateExpansion]:
    """The costate at each time, where the changes of the initial state apply too. The duration is held, not freed.

    The papers expand the flow in the state and the costate, and invert it. This finds the same polynomial one degree
    at a time, by multiple shooting over polynomials. It needs only the variables that vary, it works where the control
    is singular at the end, and a long flight costs it no digits.
    """
    growth = Growth(family, solution)
    return [_expansion(growth, variation, order, growth.legs(time, solution.duration, least=2)) for time in times]


def expand_costate(
    family: Family, solution: OptimalSolution, variation: Variation, order: int, time: float = 0.0
) -> CostateExpansion:
    """The costate at one time."""
    return expand_costates(family, solution, variation, order, [time])[0]


def gaps_between(ends: Sequence[Points], starts: Sequence[Points]) -> list[Points]:
    """By how much each leg misses the start of the next, and the last two each other."""
    gaps: list[Points] = [ends[leg] - starts[leg + 1] for leg in range(len(ends) - 2)]
    gaps.append(ends[-2] - ends[-1])
    return gaps


def _expansion(growth: Growth, variation: Variation, order: int, times: Vector) -> CostateExpansion:
    """The unknowns are the changes of the first costate, of each inner leg's start, and of what is free at the end."""
    family, size, count = growth.family, growth.family.size, len(times) - 1
    if 2 * size * (count - 1) > _MOST_UNKNOWNS:
        raise SolverError(
            f"The state and costate equations grow by about e^{MOST_GROWTH * count:.0f} over the flight, which is too "
            'much for a map. Shorten reference.duration, or use type = "tracking".'
        )
    centres = [*growth.point(times[:-2]), _final_point(family, growth.solution)]
    unknown_end = np.vstack([np.diag(1 - family.exact), np.diag(family.exact) + family.problem.penalty])
    placing = block_diag(np.eye(2 * size)[:, size:], np.eye(2 * size * (count - 2)), unknown_end)
    spans, shares = [*pairwise(range(count)), (count, count - 1)], (times - times[0]) / (times[-1] - times[0])

    def legs(variables: Polynomials, moves: Sequence[Polynomials]) -> tuple[list[Leg], Polynomials]:
        changes = family.changes(variation, variables)
        first, last = (stack(variables.algebra, each, np.zeros(size)) for each in (changes.initial, changes.target))
        points = [moves[0] + first, *moves[1:-1], moves[-1] + last]
        clock = shares[:, None] @ changes.duration + times
        found = [
            Leg(point + centre, clock[a], clock[b])
            for point, centre, (a, b) in zip(points, centres, spans, strict=True)
        ]
        return found, family.parameters(changes)

    def flown(stretches: list[Leg], parameters: Polynomials) -> list[Polynomials]:
        return [family.rates.flow(*leg, parameters, TOLERANCE) for leg in stretches]

    def moves_of(unknowns: Polynomials) -> list[Polynomials]:
        moves = placing @ unknowns
        return [moves[2 * size * leg : 2 * size * (leg + 1)] for leg in range(count)]

    probe = identity(Algebra(2 * size, 1))
    transitions = [
        end.tensor(1) for end in flown(*legs(lift(probe.algebra, np.zeros(len(variation))), [probe] * count))
    ]
    by_unknowns = np.split(placing, count)
    slopes = gaps_between([leg @ start for leg, start in zip(transitions, by_unknowns, strict=True)], by_unknowns)
    failure = "The costate has no expansion, as when the controls cannot move a part of the target"
    back = inverted(np.vstack(slopes), failure)
    unknowns = lift(Algebra(len(variation), 0), np.zeros(len(back)))
    for degree in range(1, order + 1):
        unknowns = unknowns.to_order(degree)
        stretches, parameters = legs(identity(unknowns.algebra), moves_of(unknowns))
        gap = stack(unknowns.algebra, *gaps_between(flown(stretches, parameters), [leg.point for leg in stretches]))
        unknowns -= back @ (gap - gap.value)
    stretches, parameters = legs(identity(unknowns.algebra), moves_of(unknowns))
    weights = np.sqrt(np.abs(np.diag(transitions[0][:size, size:])))
    return CostateExpansion(stretches[0].point[size:], weights, stretches, parameters, back[:size])


def _final_point(family: Family, solution: OptimalSolution) -> Vector:
    # Costates that vanish at the end may be all that defines the control. So they start 1e-12 of the flight early.
    end, unweighted = solution.duration, family.exact + np.diag(family.problem.penalty) == 0
    final, early = solution.costates(end * np.array([1, 1 - 1e-4]))
    vanishing = unweighted & (np.abs(final) < np.abs(early) / 2)
    return np.concatenate([solution.states(end), np.where(vanishing, 1e-8 * early, final)])
