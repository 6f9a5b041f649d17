"""An optimal control problem, and its solution."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.units import LENGTH, SPEED
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Expression, Function, function_of
from midcourse.ground.optimal.hamiltonian import HamiltonianSystem, hamiltonian_system
from midcourse.ground.outputs.constraints import Constraint
from midcourse.ground.outputs.outputs import Outputs

ENERGY, FUEL, TIME, OUTPUT = "energy", "fuel", "time", "output"


@dataclass(frozen=True)
class Goal:
    """What is to be least, or most."""

    kind: str = ENERGY
    output: str | None = None  # its name, for the kind OUTPUT
    sign: float = 1.0  # -1 to maximise


@dataclass(frozen=True, kw_only=True)
class OptimalProblem:
    """Minimise ∫L dt + ½ d(T)ᵀ·`terminal_weight`·d(T) from `start` at time zero, with d = state − `target`.

    L is `running_cost` if it is given, and otherwise ½(dᵀ·`state_weight`·d + uᵀ·`control_weight`·u). Any `goal` but
    energy takes the place of the integral.
    """

    model: Model
    start: Vector
    target: Vector  # NaN in free components, where d is zero
    duration: float  # with `free_duration`, a first guess
    free_duration: tuple[float, float] | None = None  # the least and the most
    state_weight: Matrix | None = None  # None for zero
    control_weight: Matrix | None = None  # None for the identity
    running_cost: Function | None = None  # of (t, x, u, p)
    terminal_weight: Matrix | None = None  # None if the target is exact
    control_law: Function | None = None  # the minimiser of H, of (t, x, λ, p)
    control_limit: Vector | None = None  # on each axis
    control_range: Matrix | None = None  # where to search: the least and the most, a row for each control
    waypoints: Matrix | None = None  # for the first guess: a time and then a state, a row for each
    revolutions: int | None = None  # for the first guess: whole turns about the origin
    goal: Goal = Goal()
    outputs: Outputs | None = None  # those that the goal and the constraints name
    constraints: tuple[Constraint, ...] = ()

    @property
    def aimed(self) -> NDArray[np.bool_]:
        """Which components of the target are not free."""
        return ~np.isnan(self.target)

    @property
    def exact(self) -> NDArray[np.bool_]:
        """Which components of the target must be met exactly."""
        return self.aimed & (self.terminal_weight is None)

    @property
    def weights(self) -> tuple[Matrix, Matrix]:
        """The state's and the control's weight, Q and R, with their defaults and with zeros in free components."""
        controls = np.eye(len(self.model.layout.controls)) if self.control_weight is None else self.control_weight
        return self._where_aimed(self.state_weight), controls

    @property
    def penalty(self) -> Matrix:
        """The terminal weight with zeros in free components, and all zeros if the target is exact."""
        return self._where_aimed(self.terminal_weight)

    @cached_property
    def integrand(self) -> Function:
        """L, of (t, x, u, p)."""
        if self.running_cost is not None:
            return self.running_cost
        symbols, (states, controls) = self.model.symbols(), self.weights
        cost = _half_square(states, self.miss(symbols.state)) + _half_square(controls, symbols.control)
        return function_of(symbols, [cost])

    @cached_property
    def system(self) -> HamiltonianSystem:
        """The state and costate equations under the control that minimises H."""
        return hamiltonian_system(self.model, self.integrand, self.control_law, self.control_limit, self.control_range)

    def miss(self, state: Expression) -> Expression:
        """d, for a symbolic state."""
        return casadi.SX(self.aimed.astype(float)) * (state - np.nan_to_num(self.target))

    def terminal_cost(self, state: Expression) -> Expression:
        """The penalty on a symbolic final state."""
        return _half_square(self.penalty, self.miss(state))

    def written_miss(self, final: Vector, negligible: Vector | float = 0.0) -> str:
        """By how much a final state misses the exact target, for a message."""
        layout, misses = self.model.layout, np.abs(np.where(self.exact, final - self.target, 0.0))
        if layout.units is None:
            missed = np.flatnonzero(misses > negligible)
            return ", ".join(f"{misses[at]:.3g} in {layout.states[at]}" for at in missed)
        distance, speed = (np.linalg.norm(misses[list(axes)]) for axes in (layout.position, layout.velocity))
        return f"{distance * layout.units.si(LENGTH):.3g} m and {speed * layout.units.si(SPEED):.3g} m/s"

    def duration_warnings(self, duration: float, rounding: float = 0.0) -> tuple[str, ...]:
        """One, if the best duration is at an end of its range."""
        if not any(abs(duration - end) <= rounding for end in self.free_duration or ()):
            return ()
        when = self.model.layout.when(duration)
        return (f"The best duration, {when}, is at an end of reference.duration.free. A wider range may cost less.",)

    def _where_aimed(self, weight: Matrix | None) -> Matrix:
        return np.where(np.outer(self.aimed, self.aimed), 0.0 if weight is None else weight, 0.0)


@dataclass(frozen=True, kw_only=True)
class OptimalSolution:
    """A path that meets the optimality conditions, from time zero to `duration`."""

    problem: OptimalProblem  # as solved: the solver fills in a `control_range` where `system` needs one
    states: Series
    costates: Series  # λ, with H = L + λ·f
    controls: Series
    cost: float
    duration: float
    warnings: tuple[str, ...] = ()
    switches: tuple[float, ...] = ()  # when the control passes from one arc to the next. Each is a knot.
    is_regular: bool = True  # whether it obeys `problem.system`. If not, its costates are only collocation's estimate.


def _half_square(weight: Matrix, vector: Expression) -> Expression:
    return casadi.dot(vector, casadi.sparsify(casadi.DM(weight)) @ vector) / 2
