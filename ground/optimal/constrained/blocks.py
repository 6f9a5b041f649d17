"""The costs and the equations of one piece, with their derivatives. They are derived once, and serve every mesh."""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import Expression, Function
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.limits import TARGET
from midcourse.ground.optimal.constrained.paths import Scheme
from midcourse.ground.outputs.sections import END

TIME, STRETCH, FIRST_STATE = 0, 1, 2  # where a piece's unknowns have its start, its length's factor and its states


@dataclass(frozen=True)
class Block:
    """Functions of a piece's unknowns, its length, the shared data, and the varying parameters at `places`."""

    places: Vector  # empty if it needs none of those
    cost: Function
    rows: Function
    gradient: Function
    jacobian: Function
    hessian: Function  # its upper triangle; it also takes the cost's weight and the rows' multipliers


class Blocks:
    """A piece's unknowns are scaled: its start, a factor on its length, its states at the nodes, and its steering.

    With a time of its own each piece touches only its neighbours, however many knots move. If the steering
    `is_conic`, its direction's unknowns are multiplied by its size. They are then the thrust, whose limits are a cone.
    """

    def __init__(self, form: Formulation, scheme: Scheme, is_conic: bool = False) -> None:
        self.form, self.scheme, self.is_conic, symbol = form, scheme, is_conic, casadi.SX.sym
        self._start, self._stretch, self._length = symbol("t"), symbol("stretch"), symbol("length")
        self._states = symbol("x", form.size, len(scheme.nodes))
        self._steering = symbol("v", form.width, scheme.degree + 1)
        self._unknowns = casadi.veccat(self._start, self._stretch, self._states, self._steering)
        self._state_size, self._steering_size = symbol("x", form.size), symbol("v", form.width)
        self._limit_sizes, self._origin = symbol("g", len(form.limits)), symbol("x", form.size)
        self._cost_size, self._duration = symbol("cost"), symbol("duration")
        self._smoothing, self._stiffness = symbol("smoothing"), symbol("stiffness")
        sizes = self._state_size, self._steering_size, self._limit_sizes, self._cost_size, self._duration
        self._shared = casadi.vertcat(*sizes, self._origin, self._smoothing, self._stiffness, form.widths)
        self._points: dict[str | float, Block] = {}

    @property
    def unknowns(self) -> int:
        """How many a piece has."""
        return int(self._unknowns.numel())

    @cached_property
    def motion(self) -> Block:
        """The running cost, and the defects of the rates at the stages."""
        rule, form = self.scheme.rule, self.form
        arguments, varying = self._arguments(rule.places)
        share = self._stretch * self._length
        rates = form.rates.map(len(rule.places))(*arguments)
        slopes = self._states @ self.scheme.state_basis(rule.places, 1).T
        defects = slopes - share * self._duration * casadi.diag(1 / self._state_size) @ rates
        running = form.integrand.map(len(rule.places))(*arguments) * self._duration / self._cost_size
        sized = (self._steering @ self.scheme.steering_basis(rule.places).T)[: 1 if form.is_polar else None, :]
        cost = share * (running + self._smoothing * casadi.sum1(sized**2)) @ rule.weights
        return self._block(cost, casadi.vec(defects), rule.places, varying)

    @cached_property
    def checks(self) -> Block:
        """The excess over each limit along the path, at each place of a check."""
        places = self.scheme.check_places
        arguments, varying = self._arguments(places)
        excesses = self._function(self.form.excesses(self._limit_sizes, is_rounded=True)[self.form.along, 0]).map(
            len(places)
        )
        return self._block(0, casadi.vec(excesses(*arguments, self._shared)), places, varying)

    @cached_property
    def directions(self) -> Block:
        """Half of what the square of the direction's length exceeds one by, at as many places as it has unknowns."""
        directions = self._steering[1:, :] @ self.scheme.steering_basis(gauss_rule(self.scheme.degree + 1).places).T
        squares, norm = casadi.sum1(directions**2).T, self._steering[0, 0]
        rows = squares / norm - norm if self.is_conic else squares - 1  # the first is convex, and smooth at no thrust
        return self._block(0, rows / 2, np.zeros(0), casadi.SX(0, 1))

    def point(self, at: str | float) -> Block:
        """The cost and the limits at the end of the last piece, or at a fixed time on which a piece starts."""
        if at not in self._points:
            form, places = self.form, np.array([1.0 if at == END else 0.0])
            cost = form.final / self._cost_size if form.final_at == at else casadi.SX(0)
            excesses = form.excesses(self._limit_sizes, is_rounded=True)
            if at == END:
                misses = excesses[[index for index, each in enumerate(form.limits) if each.key == TARGET], 0]
                cost += form.penalty / self._cost_size + self._stiffness * casadi.sumsqr(misses)
            rows = excesses[self.limits_at(at), 0]
            arguments, varying = self._arguments(places)
            cost, rows = self._function(cost, rows)(*arguments, self._shared)
            self._points[at] = self._block(cost, rows, places, varying)
        return self._points[at]

    def limits_at(self, at: str | float) -> list[int]:
        """Those that the rows of `point` stand for."""
        return [index for index, each in enumerate(self.form.limits) if each.at == at]

    def _function(self, *expressions: Expression) -> Function:
        results = [casadi.densify(self.form.posed(each)) for each in expressions]
        return casadi.Function("f", [*self.form.arguments, self._shared], results)

    def _arguments(self, places: Vector) -> tuple[list[Expression], Expression]:
        """Those of the formulation, a column for each place; and the symbols for the parameters that vary.

        Those are given at the very times of the unknowns, with two derivatives, so that the chain rule is exact.
        """
        form, count = self.form, self.form.varying.numel()
        times = self._duration * (self._start + self._stretch * self._length * casadi.DM(places).T)
        states = self._origin + casadi.diag(self._state_size) @ self._states @ self._sparse(
            self.scheme.state_basis(places)
        )
        steering = casadi.diag(self._steering_size) @ self._steering @ self._sparse(self.scheme.steering_basis(places))
        if self.is_conic:
            steering[1:, :] = steering[1:, :] / self._steering[0, 0]
        elif form.is_polar and self.scheme.degree > 0:
            lengths = casadi.sqrt(casadi.sum1(steering[1:, :] ** 2))
            steering[1:, :] = steering[1:, :] / casadi.repmat(lengths, form.width - 1, 1)
        if not count:
            return [times, states, steering, casadi.SX(0, len(places))], casadi.SX(0, 1)
        given = casadi.SX.sym("p", 1 + 3 * count, len(places))
        later = casadi.repmat(times - given[0, :], count, 1)
        values, rates, curvatures = casadi.vertsplit(given[1:, :], count)
        return [times, states, steering, values + later * (rates + later * curvatures / 2)], casadi.vec(given)

    @staticmethod
    def _sparse(basis: Vector) -> Expression:
        return casadi.sparsify(casadi.DM(basis.T))

    def _block(self, cost: Expression, rows: Expression, places: Vector, varying: Expression) -> Block:
        cost, rows, unknowns = casadi.densify(casadi.SX(cost)), casadi.densify(rows), self._unknowns
        if not casadi.depends_on(casadi.vertcat(cost, rows), varying):
            places, varying = np.zeros(0), casadi.SX(0, 1)
        cost, rows = casadi.cse([cost, rows])
        weight, multipliers = casadi.SX.sym("weight"), casadi.SX.sym("multipliers", rows.numel())
        hessian = casadi.triu(casadi.hessian(weight * cost + casadi.dot(multipliers, rows), unknowns)[0])
        arguments = [unknowns, self._length, self._shared, varying]
        gradient, jacobian = casadi.densify(casadi.gradient(cost, unknowns)), casadi.jacobian(rows, unknowns)
        functions = [
            casadi.Function("f", arguments, [each], {"cse": True}) for each in (cost, rows, gradient, jacobian)
        ]
        functions.append(casadi.Function("f", [*arguments, weight, multipliers], [hessian], {"cse": True}))
        return Block(places, *functions)
