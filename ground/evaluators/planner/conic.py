"""The table and the functions of the conic solver, which takes an engine, any cost, constraints and a free time."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.evaluators.packing import Evaluator
from midcourse.ground.evaluators.planner.course import Course, Effort, Horizon
from midcourse.ground.evaluators.planner.lifting import Lifting
from midcourse.ground.evaluators.planner.margins import Kind, Margin, Margins
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.corners import corners_of, names_of
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of, program_of
from midcourse.ground.optimal.problem import ENERGY, FUEL, OUTPUT, TIME, OptimalProblem
from midcourse.ground.outputs.sections import END

# On an excess as large as the reach, in costs of the full limit. The least gives way first.
_PENALTIES = {
    Kind.RESERVE: 30.0,  # for all intervals together
    Kind.TARGET: 1e4,
    Kind.FINAL_VELOCITY: 3e4,  # so that a lander that cannot reach its pad stops short, and does not hit it at speed
    Kind.APPROACH: 1e5,
    Kind.CONSTRAINT: 1e5,
    Kind.LIMIT: 1e8,
}
# In this last share of the flight an approach gives way to the target. The noise of a fix can then put the path just
# outside it, and the plan must not spoil the arrival to mend that.
_LAST_MOMENTS = 0.02
_THRIFT = 1e-4  # of the goal's range: the cost of full thrust, where the goal itself would not mind wasting it
_HASTY_THRIFT = 1e-2  # the same for least time, where it is all that is left to minimise once the time is on a tick
_AMPLE = 1e30  # the value of a margin where it does not hold, which no earlier multiplier can outweigh
_RESOLUTION = 1e-8  # of a state's size: the least reach, so that tolerances stay above rounding
_SAMPLES = 24  # of each horizon, at which the margins and the cost are measured


@dataclass(frozen=True, kw_only=True, eq=False)
class ConicPlanner:
    """The planner for a problem whose duration is that of the first plan."""

    problem: OptimalProblem
    guess: Series  # the plain model's states and controls
    tick: float
    intervals: int
    reserve: float
    earliest: int | None  # the first tick on which a plan may end; None if the duration is fixed

    def evaluator(self, effort: Effort) -> Evaluator:
        """The sections, in the order of mc_planner_parts.h, and the generated functions."""
        course, lifting, margins, engine = self._course, self.lifting, self._margins, self.problem.model.engine
        functions = {"step": course.step, "curvature": _midpoint_curvature(lifting.model), **self._functions}
        longest_step = course.longest_step(course.positive(self._horizons[-1].reach))
        may_coast = engine is None or not engine.least_thrust
        settings = [*effort, longest_step, course.final_tick, self.earliest or course.final_tick, may_coast]
        sizes = {
            "INTERVALS": self.intervals,
            "CONIC": 1,
            "NORMS": int(lifting.has_norm),
            "CLOCKS": 2 * lifting.has_clock,
            "MARGINS": len(margins.of_interval),
            "RESERVES": sum(each.kind is Kind.RESERVE for each in margins.of_interval),
            "END_MARGINS": len(margins.of_end),
            "PLAN_DATA": len(margins.data.values),
        }
        sections = np.array([*settings, *margins.data.values]), self._scales.ravel(), self.guess.packed()
        return Evaluator("planner", sections, sizes, {name: program_of(each) for name, each in functions.items()})

    def obstacle(self) -> str | None:
        """Why the problem cannot be planned in flight, if it cannot."""
        problem, goal, outputs = self.problem, self.problem.goal, self.problem.outputs
        assert outputs is not None
        if goal.kind == TIME and self.earliest is None:
            return "cannot minimise the time while the duration is fixed."
        if goal.output is not None and (
            outputs.sections[goal.output].at != END or outputs.uses_control[outputs.index(goal.output)]
        ):
            return f"can make the best of an output of the final state only, which output.{goal.output} is not."
        symbols, values, _ = outputs.expressions()
        for name in filter(None, [goal.output, *(each.name for each in problem.constraints)]):
            if symbols.changes.numel() and casadi.depends_on(values[outputs.index(name)], symbols.changes):
                return f"does not know the velocity of a moving body, which output.{name} needs."
        _, state, control, _ = self._margins.symbols
        if goal.kind == ENERGY and (corners := corners_of(self.running_cost, casadi.vertcat(state, control))):
            return f"needs a smooth reference.running_cost, but it has {names_of(corners)}."
        return None

    @cached_property
    def lifting(self) -> Lifting:
        """The model with the norm and the clock."""
        problem, engine = self.problem, self.problem.model.engine
        limit = np.full(len(problem.model.layout.controls), np.inf if engine is None else engine.thrust / engine.mass)
        limit = limit if problem.control_limit is None else np.minimum(limit, problem.control_limit)
        return Lifting(problem.model, limit, engine is not None or problem.goal.kind == FUEL, self.earliest is not None)

    @cached_property
    def running_cost(self) -> Expression:
        """The reference's own, with the norm in it."""
        return self.lifting.lifted(self.problem.integrand, self._margins.symbols)

    @cached_property
    def _margins(self) -> Margins:
        return Margins(self.problem, self.lifting, self.reserve)

    @cached_property
    def _course(self) -> Course:
        model, guess, duration = self.lifting.model, self._lifted_guess(), self.problem.duration
        return Course(model=model, guess=guess, duration=duration, tick=self.tick, intervals=self.intervals)

    def _lifted_guess(self) -> Series:
        """On each piece the norm is that of the mean control, which is near enough to choose scales by."""
        size, (pieces, terms, _) = len(self.problem.start), self.guess.coefficients.shape
        states, controls = np.split(self.guess.coefficients, [size], axis=2)
        norms = np.zeros((pieces, terms, int(self.lifting.has_norm)))
        norms[:, 0] = np.linalg.norm(controls[:, 0], axis=1, keepdims=True)[:, : norms.shape[2]]
        clocks = np.zeros((pieces, terms, 2 * self.lifting.has_clock))
        return replace(self.guess, coefficients=np.concatenate([states, clocks, controls, norms], axis=2))

    @cached_property
    def _horizons(self) -> list[Horizon]:
        return list(self._course.horizons(self.lifting.limits))

    @cached_property
    def _goal(self) -> tuple[Expression, Expression]:
        """The running cost and the final one."""
        problem, margins, zero = self.problem, self._margins, casadi.SX(0)
        state, control, goal = margins.symbols.state, margins.symbols.control, problem.goal
        if goal.kind == FUEL and problem.terminal_weight is not None and problem.model.engine is not None:
            return zero, problem.model.engine.mass - state[problem.model.layout.mass]  # which the weight is set against
        if goal.kind == FUEL:
            return control[-1], zero
        if goal.kind == TIME:
            return casadi.SX(1), zero
        if goal.kind == OUTPUT:
            assert goal.output is not None
            return zero, goal.sign * margins.output(goal.output)
        if self.lifting.has_norm and problem.running_cost is None:  # a swerve, or a norm above the controls', costs too
            unused = control[-1] ** 2 - casadi.sumsqr(control[:-1])
            return self.running_cost + np.linalg.eigvalsh(problem.weights[1])[0] * unused / 2, zero
        return self.running_cost, zero

    @cached_property
    def _functions(self) -> dict[str, Function]:
        """Each gives the cost, the Lagrangian as an mc_quadratic, and the margins' rows."""
        problem, margins, lifting, (running, final) = self.problem, self._margins, self.lifting, self._goal
        time, state, control, parameters = symbols = margins.symbols
        if problem.goal.kind != FUEL and (problem.goal.kind != ENERGY or problem.running_cost is not None):
            shares = control / lifting.limits
            thrift = margins.data(
                (_HASTY_THRIFT if problem.goal.kind == TIME else _THRIFT)
                * self._full_cost(self._horizons[-1])
                / problem.duration
            )
            running = running + thrift * (shares[-1] if lifting.has_norm else casadi.sumsqr(shares))
        of_interval, of_end, both = margins.of_interval, margins.of_end, casadi.vertcat(state, control)
        cost = margins.length * lifting.pace(symbols) * margins.ahead(running, 0.5)
        data, place = casadi.vertcat(*margins.data.symbols), casadi.vertcat(*margins.place)
        final = final + problem.terminal_cost(lifting.own(symbols).state)
        arguments = [time, margins.length, state, control, parameters, margins.later_parameters, data, place]
        return {
            "interval": _expansion(arguments, both, cost, of_interval),
            "end": _expansion([time, state, parameters, data, margins.window], both, final, of_end),
        }

    @cached_property
    def _scales(self) -> Matrix:
        """A row for each horizon, as in mc_planner_parts.h."""
        margins, course, rows = self._margins, self._course, []
        kinds = [each.kind for each in (*margins.of_interval, *margins.of_end)]
        for horizon in self._horizons:
            intervals, cost = min(self.intervals, horizon.ticks), self._full_cost(horizon)
            reach = np.maximum(course.positive(horizon.reach), _RESOLUTION * course.sizes)
            if self.lifting.has_clock:
                reach[-2:] = horizon.length, 1.0
            margin_reach = self._margin_reach(horizon, reach, horizon.length / intervals)
            weights = np.array([_weight(kind, intervals, horizon.length / self.problem.duration) for kind in kinds])
            rows.append(
                [horizon.ticks, cost, *reach, *self.lifting.limits, *margin_reach, *(weights * cost / margin_reach)]
            )
        return np.array(rows)

    def _sampled(self, horizon: Horizon) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """The arguments of the rates, up to the end. The norm has its limit, at which a margin of it is regular."""
        times = self.problem.duration - horizon.length * np.linspace(1, 1e-9, _SAMPLES)
        states, controls = self._course.guessed(times)
        if self.lifting.has_norm:
            controls[:, -1] = np.maximum(1.1 * np.linalg.norm(controls[:, :-1], axis=1), self.lifting.limits[-1])
        return times, states, controls, self.problem.model.parameters_at(times)

    def _margin_reach(self, horizon: Horizon, reach: Vector, length: float) -> Vector:
        """How far the full limit can move each margin or, if it cannot, how large that is."""
        times, states, controls, parameters = self._sampled(horizon)
        data, (interval, end) = self._margins.data.values, self._functions.values()
        inner = evaluate(
            interval, _SAMPLES, times, length, states, controls, parameters, parameters, data, [1, 1, 0], 0
        )
        last = evaluate(interval, _SAMPLES, times, length, states, controls, parameters, parameters, data, [1, 0, 0], 0)
        final = evaluate(end, _SAMPLES, times, states, parameters, data, [1, 0, 0], 0)
        rows = np.hstack([np.fmax(np.abs(inner[2]), np.abs(last[2])), np.abs(final[2])])
        rows = np.where(rows < _AMPLE, rows, 0.0).reshape(_SAMPLES, -1, 1 + len(reach) + controls.shape[1])
        moved = np.where(
            horizon.reach > 0, np.minimum(reach, np.maximum(horizon.reach, _RESOLUTION * self._course.sizes)), 0.0
        )
        by_thrust, by_anything = (
            (rows[..., 1:] @ np.append(each, self.lifting.limits)).max(axis=0) for each in (moved, reach)
        )
        found = np.where(by_thrust > 0, by_thrust, by_anything)
        return np.where(found > 0, found, np.where(rows[..., 0].any(axis=0), rows[..., 0].max(axis=0), 1.0))

    def _full_cost(self, horizon: Horizon) -> float:
        """About how much the full limit can change the cost."""
        if self.problem.goal.kind == TIME:
            return horizon.length
        running, final = evaluate(self._cost_ranges, _SAMPLES, *self._sampled(horizon), horizon.reach)
        return float(horizon.length * np.nanmax(running) + final[-1, 0]) or 1.0

    @cached_property
    def _cost_ranges(self) -> Function:
        symbols, (running, final) = self._margins.symbols, self._goal
        reach, both = casadi.SX.sym("reach", symbols.state.numel()), casadi.vertcat(symbols.state, symbols.control)
        change, ranges = casadi.vertcat(reach, self.lifting.limits), []
        for cost in (running, final):
            curvature, slope = casadi.hessian(cost, both)
            ranges.append(casadi.dot(casadi.fabs(slope), change) + casadi.bilin(casadi.fabs(curvature), change) / 2)
        pull = casadi.gradient(self.problem.terminal_cost(self.lifting.own(symbols).state), symbols.state)
        return function_of([*symbols, reach], [ranges[0], ranges[1] + casadi.dot(casadi.fabs(pull), reach)])


def _weight(kind: Kind, intervals: float, to_go: float) -> float:
    """The penalty of one margin, with that share of the flight to go."""
    if kind is Kind.APPROACH and to_go <= _LAST_MOMENTS:
        return _PENALTIES[Kind.TARGET] / intervals
    return _PENALTIES[kind] / (intervals if kind is Kind.RESERVE else 1)


def _expansion(arguments: list[Expression], both: Expression, cost: Expression, margins: list[Margin]) -> Function:
    """Of the arguments and the multipliers."""
    multipliers = casadi.SX.sym("multipliers", len(margins))
    values = casadi.vertcat(*(casadi.if_else(each.holds, each.value, _AMPLE) for each in margins))
    curvature, _ = casadi.hessian(cost - casadi.dot(multipliers, values), both)
    quadratic = casadi.horzcat(casadi.gradient(cost, both), curvature)
    rows = casadi.horzcat(values, casadi.jacobian(values, both))
    return function_of([*arguments, multipliers], [cost, quadratic, rows])


def _midpoint_curvature(model: Model) -> Function:
    """Of (t, length, x, u, p, λ): a zero column, then the Hessian of λ times a step of the midpoint rule."""
    time, state, control, parameters = symbols = model.symbols()
    length, costate = casadi.SX.sym("length"), casadi.SX.sym("costate", state.numel())
    middle = state + length / 2 * model.rates(*symbols)
    change = length * model.rates(time + length / 2, middle, control, parameters)
    curvature, _ = casadi.hessian(casadi.dot(costate, change), casadi.vertcat(state, control))
    padded = casadi.horzcat(casadi.SX(curvature.shape[0], 1), curvature)
    return function_of([time, length, state, control, parameters, costate], [padded])
