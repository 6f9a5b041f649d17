"""A problem as collocation takes it: with smooth rates and costs, and with one list of limits."""

from typing import cast

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.norms import norms_in, with_norm
from midcourse.ground.numerics.piecewise import side_by_side
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of
from midcourse.ground.optimal.constrained.coordinates import Coordinates
from midcourse.ground.optimal.constrained.limits import ALONG, TARGET, Limit, limits_of, place_of
from midcourse.ground.optimal.constrained.rounding import rounded
from midcourse.ground.optimal.guesses import resting_control
from midcourse.ground.optimal.problem import ENERGY, FUEL, TIME, OptimalProblem
from midcourse.ground.outputs.sections import END
from midcourse.ground.outputs.symbols import FlightSymbols


class Formulation:
    """Expressions of the time, the state in some coordinates, the *steering* and the parameters that vary.

    The steering is the control, unless the control's norm matters. It is then *polar*: the size of the thrust, and its
    direction. A norm has a corner at zero, which these have not.

    A last state, the *level*, is constant and has a free start. It is added where the cost is a worst value: that of an
    output along the path, or the excess over the limits whose key is `eased`, which then replaces the problem's cost.
    """

    def __init__(self, problem: OptimalProblem, coordinates: Coordinates, eased: str | None = None) -> None:
        self.problem, self.coordinates, self.eased, model = problem, coordinates, eased, problem.model
        self._flight = flight = FlightSymbols(model)
        self.time, self._own, control = flight.own.time, flight.own.state, flight.own.control
        outputs = casadi.SX(0, 1) if problem.outputs is None else problem.outputs.function.call(flight.arguments)[0]
        rates, integrand = model.rates(*flight.own), problem.integrand(*flight.own)
        names = [*(each.name for each in problem.constraints), *filter(None, [problem.goal.output])]
        named = [outputs[problem.outputs.index(name)] for name in names if problem.outputs is not None]
        self.is_polar = problem.goal.kind == FUEL or bool(norms_in(casadi.vertcat(rates, integrand, *named), control))
        self.steering = self.control = casadi.SX.sym("v", control.numel() + self.is_polar)
        self.state = point = casadi.SX.sym("y", self._own.numel())
        self._axes = coordinates.axes_at(point, control.numel())
        if self.is_polar:
            self.control = self._acceleration * (self._axes @ self.steering[1:])
            outputs, rates, integrand = (
                with_norm(each, control, self._acceleration) for each in (outputs, rates, integrand)
            )
        if model.engine is not None:
            rates[model.layout.mass] = -self.steering[0] / model.engine.exhaust_speed

        limits = limits_of(problem, flight.own, outputs, self.steering[0] if self.is_polar else None)
        self.running, self.final, self.final_at = casadi.SX(0), casadi.SX(0), cast(str | float, END)
        self.penalty = casadi.SX(0) if eased else problem.terminal_cost(self._own)
        if eased is None:
            limits += self._set_goal(integrand, outputs)
        elif eased != TARGET:
            limits = [side for each in limits for side in each.eased(eased)]
        self.boxes = [each for each in limits if each.channel is not None]
        self.limits = [each for each in limits if each.channel is None]
        self._values = casadi.vertcat(*(each.value for each in self.limits))
        self._rounded, self.widths, self.distances = rounded(self._values)

        self.has_level, self._level = any(each.gives for each in limits), casadi.SX.sym("level")
        self.model_state, rates = coordinates.state(point), coordinates.rates(point, rates)
        self.start = np.pad(coordinates.of(problem.start[None])[0], (0, self.has_level))
        if self.has_level:
            self.state, rates, self.final = casadi.vertcat(point, self._level), casadi.vertcat(rates, 0), self._level
        self.varying, self.timed = _varying(flight, casadi.vertcat(self.final, self._values))
        self.arguments = [self.time, self.state, self.steering, self.varying]
        self.rates, self.command, self.integrand = map(self.function, (rates, self.control, self.running))

    @property
    def size(self) -> int:
        """How many states there are, with any level."""
        return int(self.state.numel())

    @property
    def width(self) -> int:
        """How many channels the steering has."""
        return int(self.steering.numel())

    @property
    def along(self) -> list[int]:
        """Which of `limits` hold all along the path."""
        return [index for index, each in enumerate(self.limits) if each.at == ALONG]

    @property
    def first_giving(self) -> int:
        """The limit in whose unit the level is."""
        return next(index for index, each in enumerate(self.limits) if each.gives)

    @property
    def bounds(self) -> Matrix:
        """The least of each channel, and in a second row the most."""
        bounds = np.outer([-np.inf, np.inf], np.ones(self.width))
        if self.is_polar:
            bounds[0, 0] = 0.0
        for box in self.boxes:
            side, tighter = (1, np.minimum) if box.sign > 0 else (0, np.maximum)
            bounds[side, box.channel] = tighter(bounds[side, box.channel], box.bound)
        return bounds

    @property
    def fixed_times(self) -> Vector:
        """Those at which the cost or a limit takes an output."""
        places = (self.final_at, *(each.at for each in self.limits))
        return np.unique([at for at in places if not isinstance(at, str)])

    @property
    def has_free_end(self) -> bool:
        """Whether the duration may change."""
        return not any(each.value is self.time and each.sign == 0 for each in self.limits)

    def is_steered(self, limit: Limit) -> bool:
        """Whether a limit depends on the steering."""
        return bool(casadi.depends_on(self.posed(limit.value), self.steering))

    def is_set_by_target(self, limit: Limit) -> bool:
        """Whether the target alone decides how a limit stands at the end."""
        free = [self._own[index] for index in np.flatnonzero(~self.problem.exact).tolist()]
        timed = [self.time, self.varying] if self.has_free_end else []
        return not self.is_steered(limit) and not casadi.depends_on(
            limit.value, casadi.vertcat(self._level, *free, *timed)
        )

    def posed(self, expression: Expression) -> Expression:
        """An expression of the model's own symbols, in those of `arguments`."""
        model, own = self.problem.model, self._flight.own
        symbols = casadi.vertcat(own.control, own.parameters[: len(model.constants), 0])
        steered = casadi.substitute(
            casadi.SX(expression), symbols, casadi.vertcat(self.control, casadi.DM(model.values))
        )
        return casadi.substitute(steered, self._own, self.model_state)

    def function(self, *expressions: Expression) -> Function:
        """Their function of `arguments`."""
        return function_of(self.arguments, [self.posed(each) for each in expressions])

    def excesses(self, sizes: Expression, is_rounded: bool = False) -> Expression:
        """How far each of `limits` is broken, in shares of its size. Corners may be rounded over `widths`."""
        rows, values = [], self._rounded if is_rounded else self._values
        for index, limit in enumerate(self.limits):
            beyond = (limit.sign or 1) * (values[index] - limit.bound) / sizes[index]
            rows.append(beyond - self._level / sizes[self.first_giving] if limit.gives else beyond)
        return casadi.vertcat(*rows)

    def at(self, function: Function, times: Vector, states: Matrix, steering: Matrix) -> list[Matrix]:
        """The results of a function of `arguments`, with a row for each time."""
        return evaluate(function, len(times), times, states, steering, self.varying_at(times))

    def model_states(self, states: Matrix) -> tuple[Matrix, Stack]:
        """The model's own states at rows of these, and their Jacobians by these without any level."""
        count = self.model_state.numel()
        function = function_of([self.state], [self.model_state, casadi.jacobian(self.model_state, self.state[:count])])
        values, slopes = evaluate(function, len(states), states)
        return values, slopes.reshape(-1, count, count)

    def in_own_axes(self, states: Matrix, controls: Matrix) -> Matrix:
        """Rows of controls, along the axes that a polar steering's direction has at those states."""
        (axes,) = evaluate(function_of([self.state], [self._axes]), len(states), states)
        return np.asarray(np.einsum("tij,ti->tj", axes.reshape(len(states), controls.shape[1], -1), controls))

    def varying_at(self, times: Vector) -> Matrix:
        """The last of `arguments`, with a row for each time."""
        return np.zeros((len(times), 0)) if self.timed is None else self.timed(times)

    def pushes(self, steering: Matrix) -> Matrix:
        """The control, or the thrust, as a vector."""
        return np.asarray(steering[:, :1] * steering[:, 1:] if self.is_polar else steering)

    def with_unit_direction(self, steering: Matrix) -> Matrix:
        """Rows of steering, whose directions have length one if it is polar."""
        if not self.is_polar:
            return steering
        lengths = np.linalg.norm(steering[..., 1:], axis=-1, keepdims=True)
        directions = np.where(lengths > 0, steering[..., 1:], np.eye(self.width - 1)[0])
        return np.concatenate([steering[..., :1], directions / np.where(lengths > 0, lengths, 1.0)], axis=-1)

    @property
    def _acceleration(self) -> Expression:
        mass = self.problem.model.layout.mass
        return self.steering[0] if mass is None else self.steering[0] / self._own[mass]

    def _set_goal(self, integrand: Expression, outputs: Expression) -> list[Limit]:
        """Set the costs, and give any limit that they need."""
        problem, goal, engine = self.problem, self.problem.goal, self.problem.model.engine
        if goal.kind == ENERGY:
            self.running = integrand + self._price_of_waste()
        elif goal.kind == FUEL:
            self.running = self.steering[0] / (1.0 if engine is None else engine.exhaust_speed)
        elif goal.kind == TIME:
            self.running = casadi.SX(1)
        else:
            assert problem.outputs is not None and goal.output is not None
            value = goal.sign * outputs[problem.outputs.index(goal.output)]
            if (at := place_of(problem, goal.output)) == ALONG:
                return [Limit(f"output.{goal.output}", value, 1, 0.0, ALONG, gives=True)]
            self.final, self.final_at = value, at
        return []

    def _price_of_waste(self) -> Expression:
        """Zero for a direction of length one. A shorter one then costs no less, and does not pay by burning mass."""
        if not self.is_polar:
            return casadi.SX(0)
        problem, own = self.problem, self._flight.own
        curvature = function_of(own, [casadi.hessian(problem.integrand(*own), own.control)[0]])
        weights = np.array(curvature(0.0, problem.start, resting_control(problem), problem.model.parameters_at(0.0)))
        largest = np.linalg.eigvalsh(np.nan_to_num(weights, posinf=0.0).reshape(self.width - 1, -1))[-1]
        return max(largest, 0.0) / 2 * self._acceleration**2 * (1 - casadi.sumsqr(self.steering[1:]))


def _varying(flight: FlightSymbols, used: Expression) -> tuple[Expression, Series | None]:
    """The parameters that vary, with those of their derivatives that an expression uses; and their values."""
    changes = [each for each in casadi.vertsplit(flight.changes) if casadi.depends_on(used, each)]
    values, derivatives = flight.model.varying, flight.observer(casadi.vertcat(0, *changes)).changes
    if values is not None and derivatives is not None:
        values = side_by_side([values, derivatives])
    return casadi.vertcat(flight.varying, *changes), values
