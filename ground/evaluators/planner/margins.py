"""The conic solver's limits, constraints and target, each as a margin: an expression that should not be negative."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.planner.lifting import Lifting
from midcourse.ground.evaluators.planner.pointing import pointing_cone
from midcourse.ground.models.model import Symbols
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.outputs.sections import END

_NARROWEST = 1e-3  # of the thrust: the least room between its two limits


class Kind(Enum):
    """What a margin is for, which sets its penalty."""

    RESERVE = auto()
    TARGET = auto()
    FINAL_VELOCITY = auto()
    APPROACH = auto()  # a constraint on the path, which the target decides at the end
    CONSTRAINT = auto()
    LIMIT = auto()


class Margin(NamedTuple):
    """One inequality."""

    kind: Kind
    value: Expression
    holds: Expression = 1  # zero at a knot where it does not


class Place(NamedTuple):
    """Where an interval is in the plan. Each is one or zero."""

    follows: Expression  # another
    precedes: Expression
    is_reserved: Expression


@dataclass
class Data:
    """The numbers that the generated functions read from the table, so that changing one compiles nothing."""

    symbols: list[Expression] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def __call__(self, value: float) -> Expression:
        """The symbol for one more."""
        self.symbols.append(casadi.SX.sym(f"data_{len(self.values)}"))
        self.values.append(float(value))
        return self.symbols[-1]


class _Side(NamedTuple):
    """One side of a constraint."""

    margin: Expression  # of the lifted model's symbols
    is_final: bool


@dataclass(frozen=True, eq=False)
class Margins:
    """Those of an interval and of the end, over one set of symbols."""

    problem: OptimalProblem
    lifting: Lifting
    reserve: float
    data: Data = field(default_factory=Data)
    length: Expression = field(default_factory=lambda: casadi.SX.sym("length"))
    place: Place = field(default_factory=lambda: Place(*casadi.vertsplit(casadi.SX.sym("place", 3))))
    window: Expression = field(default_factory=lambda: casadi.SX.sym("window", 3))  # as in mc_planner_conic_model.c

    @cached_property
    def symbols(self) -> Symbols:
        """At a knot."""
        return self.lifting.model.symbols()

    @cached_property
    def later_parameters(self) -> Expression:
        """In the middle of its interval."""
        return casadi.SX.sym("later", self.symbols.parameters.numel())

    def ahead(self, expression: Expression, share: float) -> Expression:
        """Its value on the tangent at the knot, that share of the interval on."""
        time, state, _, parameters = self.symbols
        moved = state + share * self.length * self.lifting.model.rates(*self.symbols)
        later = self.later_parameters if share == 0.5 else parameters + 2 * share * (self.later_parameters - parameters)
        at_knot = casadi.Function("f", [time, state, *self._others, parameters], [expression])
        return at_knot(time + share * self.length, moved, *self._others, later)

    def output(self, name: str) -> Expression:
        """An output's value at the knot."""
        return self.lifting.lifted(output_function(self.problem, name), self.symbols)

    @cached_property
    def of_interval(self) -> list[Margin]:
        """The reserve's come first. Those that weigh on the control alone are times the length, as their costs are."""
        limits = list(self._limits())
        reserves = [each for each in limits if each.kind is Kind.RESERVE]
        return [*reserves, *(each for each in limits if each.kind is not Kind.RESERVE), *self._along()]

    @cached_property
    def of_end(self) -> list[Margin]:
        """There is always one."""
        state, engine, margins = self.symbols.state, self.problem.model.engine, []
        for index in np.flatnonzero(self.problem.exact):
            miss = state[int(index)] - self.data(self.problem.target[index])
            kind = Kind.FINAL_VELOCITY if index in self.problem.model.layout.velocity else Kind.TARGET
            margins += [Margin(kind, miss), Margin(kind, -miss)]
        for side in self._sides:
            if not self._has_control(side.margin) and not self._is_decided(side.margin):
                margins.append(Margin(Kind.TARGET if side.is_final else Kind.CONSTRAINT, side.margin))
        if engine is not None and engine.dry_mass:
            margins.append(Margin(Kind.CONSTRAINT, self._mass - self.data(engine.dry_mass)))
        if self.lifting.has_clock:
            is_free, least, most = casadi.vertsplit(self.window)
            margins += [Margin(Kind.LIMIT, state[-2] - least, is_free), Margin(Kind.LIMIT, most - state[-2], is_free)]
        return margins or [Margin(Kind.TARGET, casadi.SX(1))]

    @property
    def _others(self) -> list[Expression]:
        return [self.symbols.control, *self.data.symbols]

    @property
    def _mass(self) -> Expression:
        return self.symbols.state[self.problem.model.layout.mass]

    def _limits(self) -> Iterator[Margin]:
        control, engine, axes = self.symbols.control, self.problem.model.engine, self.problem.control_limit
        bounded = (
            []
            if axes is None
            else [(sign * control[at], self.data(axes[at])) for at in range(len(axes)) for sign in (1, -1)]
        )
        if engine is not None:
            most = self.data(engine.thrust) / self._mass
            bounded.append((control[-1], most))
        if engine is not None and engine.least_thrust:
            # The acceleration is held, so the thrust is largest at the knot and least at the interval's end.
            burnt = self.length * self.lifting.pace(self.symbols) * self.lifting.burning(self.symbols)
            least = self.data(engine.least_thrust) / self._mass * (1 + burnt * (1 + burnt * (0.5 + burnt / 4)))
            if engine.least_thrust > 0.8 * engine.thrust:
                least = casadi.fmin(least, (1 - _NARROWEST) * most)
            yield Margin(Kind.LIMIT, self.length * (control[-1] - least))
        share = 1 - self.place.is_reserved * self.data(self.reserve)
        for value, limit in bounded:
            yield Margin(Kind.LIMIT, self.length * (limit - value))
            if self.reserve:
                yield Margin(Kind.RESERVE, self.length * (share * limit - value))

    def _along(self) -> Iterator[Margin]:
        """A constraint on the state holds at each knot, and where the tangents at two knots meet. Under a constant
        acceleration the path lies in the triangle of those three points, so a convex constraint holds all along it."""
        follows, precedes, _ = self.place
        for margin, is_final in self._sides:
            if is_final and self._has_control(margin):
                yield Margin(Kind.TARGET, self.ahead(margin, 1.0), 1 - precedes)
            elif self._has_control(margin):
                weighed = self.length * self._homogeneous(margin)
                yield Margin(Kind.CONSTRAINT, weighed)
                if casadi.depends_on(margin, casadi.vertcat(self.symbols.time, self.symbols.state)):
                    yield Margin(Kind.CONSTRAINT, self.length * self.ahead(self._homogeneous(margin), 1.0))
            elif not is_final:
                # Where nothing can change a margin any more, it would only stiffen the problem.
                between, kind = self.ahead(margin, 0.5), Kind.APPROACH if self._is_decided(margin) else Kind.CONSTRAINT
                is_pinned = kind is Kind.APPROACH and self.problem.exact[: self.problem.model.layout.own_size].all()
                holds = 1 if self._has_control(between) else follows * precedes if is_pinned else follows
                yield from (Margin(kind, margin, follows), Margin(kind, between, holds))

    @cached_property
    def _sides(self) -> list[_Side]:
        sides = []
        for constraint in self.problem.constraints:
            assert self.problem.outputs is not None
            value, at = self.output(constraint.name), self.problem.outputs.sections[constraint.name].at
            for sign, level in ((1, constraint.above), (-1, constraint.below)):
                if math.isfinite(level):
                    cone = self._as_cone(constraint.name, sign, level)
                    sides.append(_Side(sign * (value - self.data(level)) if cone is None else cone, at == END))
        return sides

    def _as_cone(self, name: str, sign: int, level: float) -> Expression | None:
        """The margin of a limit on the thrust's angle from a fixed axis, if that side of the output is one."""
        model, function, control = self.problem.model, output_function(self.problem, name), self.symbols.control
        own = model.symbols()
        others = casadi.vertcat(own.time, own.state, own.parameters[len(model.constants) :, 0])
        if not self.lifting.has_norm or casadi.depends_on(function(*own), others):
            return None

        def margin(controls: Matrix) -> Vector:
            (values,) = evaluate(function, len(controls), 0.0, self.problem.start, controls, model.parameters_at(0.0))
            return sign * (values[:, 0] - level)

        if (cone := pointing_cone(margin, self.lifting.limit)) is None:
            return None
        return casadi.dot(casadi.vertcat(*map(self.data, cone[0])), control[:-1]) - self.data(cone[1]) * control[-1]

    def _homogeneous(self, margin: Expression) -> Expression:
        """A margin of the thrust's direction alone is times the norm, so that it stays smooth on a coast."""
        control, limits = self.symbols.control, self.lifting.limits
        if not self.lifting.has_norm:
            return margin
        others = [each for each in casadi.symvar(margin) if not casadi.depends_on(each, control)]
        of_control = casadi.Function(
            "f", [control], casadi.substitute([margin], others, [casadi.SX(0.7)] * len(others))
        )
        probe = np.append(np.random.default_rng(0).uniform(0.1, 0.3, len(limits) - 1), 1.0) * limits
        is_direction = math.isclose(float(of_control(probe)), float(of_control(probe / 2)), rel_tol=1e-9)
        return control[-1] * margin if is_direction else margin

    def _has_control(self, expression: Expression) -> bool:
        return bool(casadi.depends_on(expression, self.symbols.control))

    def _is_decided(self, expression: Expression) -> bool:
        """Whether the target alone sets its final value."""
        exact = np.flatnonzero(self.problem.exact)
        free = [each for at, each in enumerate(casadi.vertsplit(self.symbols.state)) if at not in exact]
        return not (free and casadi.depends_on(expression, casadi.vertcat(*free)))


def output_function(problem: OptimalProblem, name: str) -> Function:
    """An output as a function of t, x, u and p. It must not need the velocity of a body."""
    assert problem.outputs is not None
    symbols, values, _ = problem.outputs.expressions()
    return function_of(symbols.own, [values[problem.outputs.index(name)]])
