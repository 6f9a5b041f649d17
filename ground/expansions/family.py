"""The optimal control problems that neighbour one, and the variables that tell them apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.corners import Corner, corners_of
from midcourse.ground.numerics.integrate import integrate
from midcourse.ground.numerics.symbolic import Function, caller, evaluate, function_of
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.flow import Field
from midcourse.ground.numerics.taylor.polynomials import Polynomials, lift, stack
from midcourse.ground.optimal.problem import OptimalProblem

_SAMPLES = 400


class Changes(NamedTuple):
    """How a neighbouring problem differs, as polynomials in the variables."""

    initial: Polynomials
    target: Polynomials
    duration: Polynomials
    constants: Polynomials


class Flown(NamedTuple):
    """What comes of flying an extremal."""

    controls: Matrix  # at even times, from the start to the end
    state: Vector  # at the end
    cost: float
    running_cost: float  # that less the terminal cost
    hamiltonian: float  # at the end, which is how fast the cost would grow with the duration


def sizes_over(span: float, rates: Callable[[Matrix], Matrix], point: Matrix) -> Matrix:
    """How large each component of a point, or of each row, may get. Terms that cancel count, as their rounding does."""
    here, nudge = rates(point), 1e-6
    terms = sum(np.abs(rates(point * (1 + nudge * axis)) - here) / nudge for axis in np.eye(point.shape[-1]))
    return np.asarray(np.abs(point) + span * np.fmax(np.abs(here), terms / 10))


@dataclass(frozen=True)
class Variation:
    """What a map's variables are: changes of these, in this order. Each tuple holds indices that rise."""

    initial: tuple[int, ...] = ()
    target: tuple[int, ...] = ()
    duration: bool = False
    constants: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.initial) + len(self.target) + self.duration + len(self.constants)

    def places(self, states: int) -> list[int]:
        """Each variable's place among the initial state, the target, the duration and the constants, end to end."""
        target, constants = (states + each for each in self.target), (2 * states + 1 + each for each in self.constants)
        return [*self.initial, *target, *[2 * states] * self.duration, *constants]


@dataclass(frozen=True)
class Family:
    """The Hamiltonian system of a problem whose target may move.

    Its functions take (t, y, q), with y the state and the costate, and q the target's move and the model's parameters.
    """

    problem: OptimalProblem

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.problem.start)

    def changes(self, variation: Variation, variables: Polynomials) -> Changes:
        """What these values of the variables change."""
        size, count = self.size, 2 * self.size + 1 + len(self.problem.model.constants)
        whole = np.eye(count)[:, variation.places(size)] @ variables
        return Changes(whole[:size], whole[size : 2 * size], whole[2 * size], whole[2 * size + 1 :])

    def member(self, variation: Variation, values: Vector) -> OptimalProblem:
        """The neighbouring problem at these values of the variables."""
        problem = self.problem
        initial, target, longer, constants = (
            each.value for each in self.changes(variation, lift(Algebra(1, 0), values))
        )
        model = problem.model.shifted(dict(zip(problem.model.constants, constants, strict=True)))
        start, target = problem.start + initial, problem.target + target
        return replace(problem, model=model, start=start, target=target, duration=problem.duration + longer[0])

    def fly(
        self, model: Model, move: Vector, state: Vector, costate: Vector, duration: float, start: float = 0.0
    ) -> Flown:
        """The extremal from a state and a costate, with the parameters of `model` and the target moved by `move`."""
        rates = caller(self._with_cost)

        def arguments(time: ArrayLike, point: Matrix) -> tuple[ArrayLike, Matrix, Matrix]:
            moves = np.broadcast_to(move, (*np.shape(time), self.size))
            return time, point[..., :-1], np.concatenate([moves, model.parameters_at(time)], axis=-1)

        first = np.concatenate([state, costate, [0.0]])
        sizes = sizes_over(duration - start, lambda point: rates(*arguments(start, point)), first)
        scale = 1e-2 * sizes + 1e-9 * (sizes.max() or 1.0)
        breaks = model.breaks(start, duration)
        path = integrate(lambda *at: rates(*arguments(*at)), first, start, duration, scale=scale, breaks=breaks)
        times, last = np.linspace(start, duration, _SAMPLES), path(duration)
        (controls,) = evaluate(self.functions["control"], _SAMPLES, *arguments(times, path(times)))
        cost = float(last[-1] + self.problem.terminal_cost(last[: self.size] - move))
        hamiltonian = float(self.functions["hamiltonian"](*arguments(duration, last)))
        return Flown(controls, last[: self.size], cost, float(last[-1]), hamiltonian)

    def parameters(self, changes: Changes) -> Polynomials:
        """q, without the parameters that vary in time."""
        return stack(changes.target.algebra, changes.target, changes.constants + self.problem.model.values)

    @property
    def exact(self) -> Vector:
        """One for each component of the target that must be met exactly, and zero for the rest."""
        return np.asarray(self.problem.aimed & (self.problem.terminal_weight is None), dtype=float)

    @cached_property
    def functions(self) -> dict[str, Function]:
        """`rates`, `control`, `running_cost` and `hamiltonian`."""
        problem, size, system = self.problem, self.size, self.problem.system
        time, point, move = casadi.SX.sym("t"), casadi.SX.sym("y", 2 * size), casadi.SX.sym("move", size)
        parameters = problem.model.symbols().parameters
        arguments = time, point[:size], point[size:], parameters
        pull = casadi.sparsify(casadi.DM(self._state_weight)) @ move
        extra_cost = casadi.dot(pull, move / 2 - problem.miss(point[:size]))
        results = {
            "rates": system.rates(*arguments) + casadi.vertcat(casadi.SX.zeros(size), pull),
            "control": system.control(*arguments),
            "running_cost": system.running_cost(*arguments) + extra_cost,
            "hamiltonian": system.hamiltonian(*arguments) + extra_cost,
        }
        inputs = [time, point, casadi.vertcat(move, parameters)]
        return {name: function_of(inputs, [result]) for name, result in results.items()}

    @cached_property
    def rates(self) -> Field:
        """The state's and the costate's equations, over polynomials."""
        problem = self.problem
        # A numerical search for the control branches all the time, and still gives a smooth result.
        plain = problem.control_law is None and problem.control_limit is None
        smooth = plain and all(corner.is_guard for corner in self.corners)
        return Field(self.functions["rates"], [problem.model.varying], smooth=smooth, breaks=problem.model.breaks)

    @cached_property
    def corners(self) -> list[Corner]:
        """Those of H and of a given control law, whose places move from one problem to its neighbour."""
        problem, arguments = self.problem, self.problem.system.unminimised.sx_in()
        law = [] if problem.control_law is None else [problem.control_law(*arguments[:-1])]
        both = casadi.vertcat(problem.system.unminimised(*arguments), *law)
        # An angle's jump of 2π is no corner of what uses it as an angle.
        return [each for each in corners_of(both, casadi.vertcat(*arguments)) if each.operation != casadi.OP_ATAN2]

    @cached_property
    def _with_cost(self) -> Function:
        inputs = self.functions["rates"].sx_in()
        return function_of(
            inputs, [casadi.vertcat(*(self.functions[name](*inputs) for name in ("rates", "running_cost")))]
        )

    @cached_property
    def hamiltonian(self) -> Field:
        """The minimised H, over polynomials."""
        return Field(self.functions["hamiltonian"], [self.problem.model.varying])

    @property
    def _state_weight(self) -> Matrix:
        return self.problem.weights[0] * (self.problem.running_cost is None)
