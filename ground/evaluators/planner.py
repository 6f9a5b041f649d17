"""The onboard planner's part of the flight code and of the table: the model's step, and the problem's scales."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
from scipy.linalg import expm

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.evaluators.packing import Evaluator
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Function, evaluate, function_of, program_of
from midcourse.ground.optimal.problem import OptimalProblem

MOST_ITERATIONS = 1000  # these two are also in mc_planner.c
_MOST_STEPS = 65536  # of the integrator, over the whole flight
_STEP_ERROR = 1e-5  # in all, relative to the reach, or to the guess's own motion if that is less
_STEP_ANGLE = 0.2  # radians of the fastest mode
_PENALTY = 1e6  # on a miss as large as the reach, in costs of the full limit


class QuadraticCost(NamedTuple):
    """The running cost `slope`·d + ½(dᵀ·`state_weight`·d + uᵀ·`control_weight`·u), with d = state − target."""

    slope: Vector
    state_weight: Matrix
    control_weight: Matrix


def quadratic_cost(problem: OptimalProblem) -> QuadraticCost | None:
    """The problem's running cost but for a constant, or None if it has another form. A free target counts as zero."""
    time, state, control, parameters = problem.model.symbols()
    both, size, constants = casadi.vertcat(state, control), state.numel(), len(problem.model.constants)
    varying = parameters[constants:, 0]
    cost = problem.integrand(time, state, control, casadi.vertcat(problem.model.values, varying))
    curvature, slope = casadi.hessian(cost, both)
    if not casadi.is_linear(slope, both) or casadi.depends_on(slope, casadi.vertcat(time, varying)):
        return None
    centre = np.append(np.nan_to_num(problem.target), np.zeros(control.numel()))
    weight, pull = (casadi.evalf(casadi.substitute(each, both, centre)).full() for each in (curvature, slope))
    if pull[size:].any() or weight[size:, :size].any() or np.linalg.eigvalsh(weight[size:, size:])[0] <= 0:
        return None
    return QuadraticCost(pull[:size, 0], weight[:size, :size], weight[size:, size:])


@dataclass(frozen=True, kw_only=True)
class Planner:
    """The planner for a problem with a limit and a fixed duration."""

    problem: OptimalProblem
    cost: QuadraticCost
    guess: Series  # the states, controls and costates from which the first solve starts
    tick: float
    intervals: int
    reserve: float
    iterations: int
    tick_iterations: int

    def evaluator(self) -> Evaluator:
        """The sections, in the order of mc_planner_parts.h, and the generated functions."""
        problem, step, scales = self.problem, runge_kutta_step(self.problem.model), self._scales()
        steps = self._steps_needed(step, scales[-1, 2 : 2 + len(problem.start)])
        longest_step = math.ceil(self._final_tick / self.intervals) * self.intervals / steps
        slope, state_weight, control_weight = self.cost
        scalars = [self.reserve, self.iterations, self.tick_iterations, longest_step]
        arrays = np.nan_to_num(problem.target), slope, state_weight, problem.penalty, control_weight
        return Evaluator(
            "planner",
            (np.concatenate([scalars, *(array.ravel() for array in arrays)]), scales.ravel(), self.guess.packed()),
            sizes={"INTERVALS": self.intervals},
            programs={"step": program_of(step), "curvature": program_of(model_curvature(problem.model))},
        )

    @property
    def _final_tick(self) -> int:
        return round(self.problem.duration / self.tick)

    def _guessed(self, times: Vector) -> tuple[Matrix, Matrix]:
        size, rows = len(self.problem.start), self.guess(times)
        return rows[:, :size], rows[:, size:-size]

    def _scales(self) -> Matrix:
        """A row for each of a geometric series of ticks to go: those ticks, a cost, the reach and the penalty.

        The reach is how far the full limit can move each final state, and the cost is that of doing so. The penalty
        is far above the multiplier of a target within reach, which makes it exact. A free component has none.
        """
        problem, limit, end = self.problem, self.problem.control_limit, self.problem.duration
        assert limit is not None
        ticks = np.unique(np.floor(2 ** np.arange(0, math.log2(self._final_tick + 0.5), 0.5)))
        edges = np.union1d(np.append(ticks * self.tick, 0.0), np.clip(end - self.guess.knots, 0.0, end))
        spans, to_go = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        states, controls = self._guessed(end - to_go)
        transitions, effects = _to_end(*problem.model.jacobians(end - to_go, states, controls), spans)
        slope, state_weight, control_weight = (np.abs(part) for part in self.cost)
        sizes, exact = np.abs(states).max(axis=0), problem.aimed & (problem.terminal_weight is None)
        rows = []
        for count in ticks:
            horizon, within = count * self.tick, to_go < count * self.tick
            # An unstable mode would hide how little the thrust does to all the others, so its growth is left out.
            growth = max(np.abs(np.linalg.eigvals(transitions[within][-1])).max(), 1.0)
            weights = spans[within] * growth ** (-2 * to_go[within] / horizon)
            reach = np.sqrt(horizon * weights @ ((effects[within] * limit) ** 2).sum(axis=2))
            cost = horizon * (limit @ control_weight @ limit + reach @ state_weight @ reach)
            reach = np.where(reach > 1e-16 * sizes, reach, np.where(sizes > 0, sizes, 1.0))  # where thrust does nothing
            farthest = np.abs(states[within] - np.nan_to_num(problem.target)).max(axis=0)
            pull = horizon * (slope + state_weight @ farthest)  # what the running cost adds to the multiplier
            penalty = exact * _PENALTY * (cost / reach + pull)
            rows.append([count, cost, *reach, *penalty])
        return np.array(rows)

    def _steps_needed(self, step: Function, reach: Vector) -> int:
        """How many even steps, the intervals times a power of two, follow the model closely along the guess."""
        model, count, knots = self.problem.model, self.intervals, self.guess.knots
        visited, pushes = self._guessed(knots)
        scale = reach * min(float((np.ptp(visited, axis=0) / reach).max()) or 1.0, 1.0)
        # A guess that rests at an equilibrium has no error, so the steps must also resolve the motion about it.
        rate = np.abs(np.linalg.eigvals(model.jacobians(knots, visited, pushes)[0])).max(axis=1).min()

        def changes(times: Vector, length: float, states: Matrix, controls: Matrix) -> Matrix:
            parameters = (model.parameters_at(times + share * length) for share in (0.0, 0.5, 1.0))
            (motion,) = evaluate(step, len(times), times, length, states, controls, *parameters)
            return motion.reshape(len(times), len(reach), -1)[:, :, 0]

        while count <= _MOST_STEPS:
            length = self.problem.duration / count
            times = length * np.arange(count, dtype=np.float64)
            states, controls = self._guessed(times)
            first = changes(times, length / 2, states, controls)
            halved = first + changes(times + length / 2, length / 2, states + first, controls)
            error = np.abs(changes(times, length, states, controls) - halved).sum(axis=0)
            rounding = 1e-15 * np.abs(states).sum(axis=0)
            if rate * length <= _STEP_ANGLE and (error <= _STEP_ERROR * scale + rounding).all():
                return count
            count *= 2
        raise SolverError(f"The planner would need over {_MOST_STEPS} steps to follow the model. Shorten the flight.")


def runge_kutta_step(model: Model) -> Function:
    """One classical step, of (t, length, x, u) and p at its start, middle and end.

    The result is a matrix: the change of state, and then the new state's derivatives by the state and the control.
    """
    time, state, control, first = model.symbols()
    length, size = casadi.SX.sym("length"), state.numel()
    middle, last = (casadi.SX.sym(name, first.numel()) for name in ("middle", "last"))
    rates = model.rates(time, state, control, first)
    linearised = casadi.Function(
        "f", [time, state, control, first], [rates, casadi.jacobian(rates, state), casadi.jacobian(rates, control)]
    )
    still = casadi.horzcat(casadi.SX(size, 1), casadi.SX.eye(size), casadi.SX(size, control.numel()))
    slopes = [casadi.SX(*still.shape)]
    for share, parameters in ((0.0, first), (0.5, middle), (0.5, middle), (1.0, last)):
        moved = still + share * length * slopes[-1]
        rates, by_state, by_control = linearised(time + share * length, state + moved[:, 0], control, parameters)
        chained = by_state @ moved[:, 1:] + casadi.horzcat(casadi.SX(size, size), by_control)
        slopes.append(casadi.horzcat(rates, chained))
    motion = still + length / 6 * (slopes[1] + slopes[4] + 2 * (slopes[2] + slopes[3]))
    return function_of([time, length, state, control, first, middle, last], [motion])


def model_curvature(model: Model) -> Function:
    """Of (t, length, x, u, p, λ): a zero column, then the Hessian of length·λ·f by the state and the control."""
    time, state, control, parameters = symbols = model.symbols()
    length, costate = casadi.SX.sym("length"), casadi.SX.sym("costate", state.numel())
    curvature, _ = casadi.hessian(casadi.dot(length * costate, model.rates(*symbols)), casadi.vertcat(state, control))
    padded = casadi.horzcat(casadi.SX(curvature.shape[0], 1), curvature)
    return function_of([time, length, state, control, parameters, costate], [padded])


def _to_end(by_state: Stack, by_control: Stack, spans: Vector) -> tuple[Stack, Stack]:
    """For spans that run back from the end: the transition from each one's start, and its control's effect."""
    transitions, effects, transition = [], [], np.eye(by_state.shape[1])
    for half, pushes in zip(expm(by_state * spans[:, None, None] / 2), by_control, strict=True):
        effects.append(transition @ half @ pushes)
        transitions.append(transition := transition @ half @ half)
    return np.array(transitions), np.array(effects)
