"""What is asked of one solve of an impulsive problem, and what comes of it."""

from dataclasses import dataclass

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.optimal.impulsive.plan import Plan
from midcourse.ground.optimal.impulsive.posing import Sizes


@dataclass(frozen=True)
class Effort:
    """How closely a program is posed and solved."""

    stages: int
    first_barrier: float
    tolerance: float
    most_iterations: int
    takes_full_steps: bool = False  # with no line search, whose fallback can throw away a point beside the optimum
    hold: float = 0.0  # the price of turning a burn within one solve, without which one of no size may spin


@dataclass(frozen=True)
class Outcome:
    """Where Ipopt ended."""

    converged: bool
    violation: float  # of the program's rows
    plan: Plan
    sizes: Sizes
    path: Series  # the same as the plan's states
    primer: Series  # Lawden's: what an impulse at each time would gain, against what it costs
    final: Vector  # the state after any burn at the end
    cost: float
    level: float  # the signed value of a goal that is no fuel
    excesses: Vector  # of each limit, in model units; zero for the goal
    binding: Vector  # for each limit, what easing it would gain, as a share of its price
    work: int  # iterations times pieces

    @property
    def shortfall(self) -> float:
        """The largest excess, against its size."""
        return float((self.excesses / self.sizes.limits).max(initial=0.0))
