"""The Hamilton-Jacobi-Bellman equation over polynomials, by the method of lines (McCrate 2010, 2.1, 2.2 and 4.1).

The cost-to-go J has a variable for each state, then the other changes of the problem, and then a multiplier ν for
each exact component of the target. Its gradient is the costate, which so has one degree less.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.expansions.family import Changes, Family, Variation
from midcourse.ground.numerics.integrate import integration_steps
from midcourse.ground.numerics.matrices import inverted
from midcourse.ground.numerics.newton import Equations, least_squares, newton
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials, identity, lift, stack
from midcourse.ground.optimal.problem import OptimalSolution

TOLERANCE = 1e-11
MOST_STEPS = 10_000
_MOST_PASSES = 25  # to settle the multipliers
_STALLED = 1e-5  # a step this short, as a share of the way so far, means a pole
_ELIMINATION = 0.1  # the share of the flight, from its end, after which δJ does without multipliers
_SETTLED = 1e-9  # of the costate
_NEVER_ZERO = 1e-89  # a scale of zero would allow no step from coefficients that are all zero
_NEGLIGIBLE = 1e-6  # the share of its neighbours below which a coefficient's own size no longer sets its tolerance
_DIVERGES = 'Try another order or terminal_weight, or use type = "costate_map".'


def cost_variables(variation: Variation, states: int, multipliers: int) -> int:
    """How many variables the cost-to-go has."""
    return len(variation) - len(variation.initial) + states + multipliers


def expand_about_point(
    family: Family, variation: Variation, order: int, state: Vector, time: float, end: float, final_costate: Vector
) -> Polynomials:
    """The costate at `time`, from the cost-to-go of degree `order` about a `state` that is held fixed.

    Each degree is driven by the next, so cutting the series spoils every coefficient a little, the constant too.
    `final_costate` is the first guess for the multipliers of an exact target.
    """
    lines, problem = _Lines(family, variation, order), family.problem
    miss = lines.changes.initial - lines.changes.target + np.nan_to_num(state - problem.target)
    exact, size = family.exact > 0, 0.0

    def rates(to_go: float, cost: Polynomials) -> Polynomials:
        return lines.hamiltonian(time, end, to_go, state, lines.gradient(cost))

    def swept(multipliers: Vector) -> Polynomials:
        return _sweep(rates, lines.final_cost(miss, np.eye(family.size)[:, exact] @ multipliers), 0.0, end - time)

    def equations(multipliers: Vector) -> Equations[Polynomials]:
        """The target is met where ∂J/∂ν vanishes. The residual is what that still changes in the costate."""
        nonlocal size
        cost = swept(multipliers)
        conditions, costate = cost.derivative(lines.multipliers), lines.gradient(cost)
        by_multipliers = costate.tensor(1)[:, lines.multipliers]
        excess = by_multipliers @ (lines.multiplier_inverse(conditions) @ conditions.value)
        size = size or float(np.abs([costate.value, costate.value - excess]).max()) or 1.0
        return Equations(excess / size, least_squares(by_multipliers / size), cost)

    if not exact.any():
        return lines.costate(swept(np.zeros(0)))
    _, ended = newton(
        equations, final_costate[exact], tolerance=_SETTLED, most_iterations=_MOST_PASSES, least_share=0.1
    )
    if not ended.error <= _SETTLED:
        raise SolverError(f"The target's multipliers did not settle. {_DIVERGES}")
    return lines.costate(ended.found)


def expand_along_path(
    family: Family, solution: OptimalSolution, variation: Variation, order: int, times: Sequence[float]
) -> list[Polynomials]:
    """The costate at each of `times`, which rise, from the change in the cost-to-go about a solution, δJ.

    No degree is then driven by a higher one, so every coefficient is exact. The multipliers are eliminated early:
    with them held fixed, δJ can pass through infinity where the problem itself is regular.
    """
    first, size, end = _Lines(family, variation, order), family.size, solution.duration
    lines = replace(first, has_multipliers=False)
    final = first.final_cost(first.changes.initial - first.changes.target, np.zeros(size))
    nominal = np.append(np.zeros(size), family.problem.model.values)

    def rates(own: _Lines, time: float, to_go: float, cost: Polynomials) -> Polynomials:
        # A costate that vanishes at the end may be all that defines the control, so stay just short of it.
        now = min(end - to_go, end * (1 - 1e-11))
        state, costate, gradient = solution.states(now), solution.costates(now), own.gradient(cost)
        motion = family.rates.at(now, lift(Algebra(1, 0), np.append(state, costate)), nominal).value[:size]
        change = own.hamiltonian(time, end, to_go, state, gradient + costate) - motion @ gradient
        change.coefficients[:, : own.algebra.part(2).start] = 0.0
        return change

    costates: list[Polynomials] = []
    for time in reversed(times):
        if variation.duration or not costates:  # the stretch of the clock depends on where it starts
            swept_to = min(end - time, _ELIMINATION * end)
            cost = first.eliminated(_sweep(partial(rates, first, time), final, 0.0, swept_to))
        if end - time > swept_to:
            cost, swept_to = _sweep(partial(rates, lines, time), cost, swept_to, end - time), end - time
        costates.append(lines.costate(cost) + solution.costates(time))
    return costates[::-1]


@dataclass(frozen=True)
class _Lines:
    """The algebra of the cost-to-go."""

    family: Family
    variation: Variation
    order: int
    has_multipliers: bool = True

    @cached_property
    def algebra(self) -> Algebra:
        count = int(self.family.exact.sum()) * self.has_multipliers
        return Algebra(cost_variables(self.variation, self.family.size, count), self.order)

    @cached_property
    def multipliers(self) -> range:
        return range(cost_variables(self.variation, self.family.size, 0), self.algebra.variables)

    @cached_property
    def changes(self) -> Changes:
        every_state = replace(self.variation, initial=tuple(range(self.family.size)))
        return self.family.changes(every_state, identity(self.algebra)[: self.multipliers.start])

    @cached_property
    def parameters(self) -> Polynomials:
        return self.family.parameters(self.changes)

    def final_cost(self, miss: Polynomials, multipliers: Vector) -> Polynomials:
        changed = np.eye(self.family.size)[:, self.family.exact > 0] @ identity(self.algebra)[self.multipliers.start :]
        return np.ones(len(miss)) @ (miss * ((self.family.problem.penalty / 2) @ miss + changed + multipliers))

    def gradient(self, cost: Polynomials) -> Polynomials:
        return cost.derivative(range(self.family.size))

    def hamiltonian(self, start: float, end: float, to_go: float, state: Vector, costate: Polynomials) -> Polynomials:
        """H on a clock that runs from `start` to `end`, however the duration changes."""
        point, longer = stack(self.algebra, self.changes.initial + state, costate), self.changes.duration
        time, stretch = longer * (1 - to_go / (end - start)) + (end - to_go), longer / (end - start) + 1.0
        return self.family.hamiltonian.at(time, point, self.parameters, stretch)

    def multiplier_inverse(self, conditions: Polynomials) -> Matrix:
        return inverted(conditions.tensor(1)[:, self.multipliers], "The controls cannot move every part of the target")

    def eliminated(self, cost: Polynomials) -> Polynomials:
        """The cost-to-go in the other variables alone, with the multipliers that keep ∂J/∂ν as it is."""
        if not self.multipliers:
            return cost
        others, conditions = identity(Algebra(self.multipliers.start, self.order)), cost.derivative(self.multipliers)
        back, conditions = self.multiplier_inverse(conditions), conditions - conditions.value
        multipliers = lift(others.algebra, np.zeros(len(self.multipliers)))
        for _ in range(self.order - 1):  # each pass settles one more degree
            multipliers -= back @ conditions.compose(stack(others.algebra, others, multipliers))
        return cost.compose(stack(others.algebra, others, multipliers))

    def costate(self, cost: Polynomials) -> Polynomials:
        """The gradient, in the variation's own variables."""
        variables = identity(Algebra(len(self.variation), self.order - 1))
        initial = self.family.changes(self.variation, variables).initial
        inner = stack(variables.algebra, initial, variables[len(self.variation.initial) :])
        return self.gradient(self.eliminated(cost)).compose(inner)


def _sweep(
    rates: Callable[[float, Polynomials], Polynomials], cost: Polynomials, start: float, end: float
) -> Polynomials:
    """Integrate one polynomial over the time to go, which resolves the first instants under a large penalty."""
    algebra = cost.algebra
    starts, degrees = [algebra.part(each).start for each in range(algebra.order + 1)], algebra.exponents.sum(axis=1)

    def scale(coefficients: Vector) -> Vector:
        """For each coefficient, a thousandth of the largest of its degree. They change by many powers of ten."""
        sizes = np.maximum.reduceat(np.abs(coefficients), starts)
        sizes[:2] += _NEGLIGIBLE * sizes[:3].max()
        for degree in range(2, len(sizes)):
            sizes[degree] += _NEGLIGIBLE * sizes[degree - 1]
        return np.asarray(1e-3 * sizes[degrees] + _NEVER_ZERO)

    def derivative(to_go: float, coefficients: Vector) -> Vector:
        return np.asarray(rates(to_go, Polynomials(algebra, coefficients[None])).coefficients[0])

    first, to_go = 1e-6 * (end - start), start
    steps = integration_steps(
        derivative, cost.coefficients[0], start, end, scale=scale, tolerance=TOLERANCE, first_step=first, sampled=False
    )
    with suppress(SolverError):
        for step in islice(steps, MOST_STEPS):
            if step.time == end:
                return Polynomials(algebra, step.state[None])
            length, to_go = step.time - to_go, step.time
            if length < _STALLED * (to_go - start):
                break
    where = f"at a time to go of {to_go:.6g}, in model units"
    raise SolverError(f"The cost-to-go's series diverges, or is too stiff, {where}. {_DIVERGES}")
