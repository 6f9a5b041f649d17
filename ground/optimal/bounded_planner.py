"""What the onboard planner needs from the ground: the model's step, and the scales of the shrinking problem."""

import math

import casadi
import numpy as np
from scipy.linalg import expm

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.models.model import Model
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.symbolic import Function, evaluate, function_of

MOST_STEPS = 65536  # of the integrator over the whole flight, as in mc_planner.c
_STEP_ERROR = 1e-5  # relative to what the thrust in use does meanwhile
_PENALTY = 1e5  # on a miss as large as the reach, in costs of the full limit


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
    """The second derivatives of length·λ·f by the state and control, after a zero column; of (t, length, x, u, p, λ)."""
    time, state, control, parameters = symbols = model.symbols()
    length, costate = casadi.SX.sym("length"), casadi.SX.sym("costate", state.numel())
    curvature, _ = casadi.hessian(casadi.dot(length * costate, model.rates(*symbols)), casadi.vertcat(state, control))
    padded = casadi.horzcat(casadi.SX(curvature.shape[0], 1), curvature)
    return function_of([time, length, state, control, parameters, costate], [padded])


def horizon_scales(solution: OptimalSolution, limit: Vector, tick: float, final_tick: int) -> Matrix:
    """A row for each of a geometric series of ticks to go: those ticks, a cost, the reach and the penalty.

    The reach is how far the full limit can move each final state, and the cost is that of doing so. The penalty on
    the miss is far above any multiplier of a target within reach, so it is exact. It is zero where there is no target.
    """
    problem, ticks = solution.problem, np.unique(np.floor(2 ** np.arange(0, math.log2(final_tick + 0.5), 0.5)))
    state_weight, control_weight = (np.abs(weight) for weight in problem.weights)
    end = final_tick * tick
    edges = np.union1d(np.append(ticks * tick, 0.0), np.clip(end - solution.states.knots, 0.0, end))
    spans, before_end = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    states = solution.states(end - before_end)
    transitions, effects = _to_end(solution, end - before_end, spans)
    exact = problem.aimed & (problem.terminal_weight is None)
    rows = []
    for count in ticks:
        horizon, within = count * tick, before_end < count * tick
        growth = max(np.abs(np.linalg.eigvals(transitions[within][-1])).max(), 1.0)
        # An unstable mode would hide how little the thrust does to all the others, so its growth is left out.
        weights = spans[within] * growth ** (-2 * before_end[within] / horizon)
        reach = np.sqrt(horizon * weights @ ((effects[within] * limit) ** 2).sum(axis=2))
        size = np.abs(states).max(axis=0)
        reach = np.where(reach > 1e-16 * size, reach, np.where(size > 0, size, 1.0))
        distance = np.abs(np.nan_to_num(states[within] - problem.target)).max(axis=0)
        cost = horizon * (limit @ control_weight @ limit + reach @ state_weight @ reach)
        pull = horizon * state_weight @ distance
        rows.append([count, cost, *reach, *(exact * _PENALTY * (cost / reach + pull))])
    return np.array(rows)


def _to_end(solution: OptimalSolution, times: Vector, spans: Vector) -> tuple[Stack, Stack]:
    """For spans that run back from the end: the transition from each one's start, and its control's effect."""
    by_state, by_control = solution.problem.model.jacobians(times, solution.states(times), solution.controls(times))
    transitions, effects, transition = [], [], np.eye(by_state.shape[1])
    for half, pushes in zip(expm(by_state * spans[:, None, None] / 2), by_control, strict=True):
        effects.append(transition @ half @ pushes)
        transitions.append(transition := transition @ half @ half)
    return np.array(transitions), np.array(effects)


def steps_needed(solution: OptimalSolution, step: Function, reach: Vector, least: int) -> int:
    """How many even steps, `least` times a power of two, follow the model closely along the whole solution."""
    model, size = solution.problem.model, len(reach)

    def changes(times: Vector, length: float, states: Matrix, controls: Matrix) -> Matrix:
        parameters = (model.parameters_at(times + share * length) for share in (0.0, 0.5, 1.0))
        (motion,) = evaluate(step, len(times), times, length, states, controls, *parameters)
        return motion.reshape(len(times), size, -1)[:, :, 0]

    count = least
    while count <= MOST_STEPS:
        length = solution.duration / count
        times = length * np.arange(count)
        states, controls = solution.states(times), solution.controls(times + length / 2)
        first = changes(times, length / 2, states, controls)
        halved = first + changes(times + length / 2, length / 2, states + first, controls)
        error = np.abs(changes(times, length, states, controls) - halved).sum(axis=0)
        if (error <= _STEP_ERROR * reach + 1e-15 * np.abs(states).sum(axis=0)).all():
            return count
        count *= 2
    raise SolverError(f"The planner would need over {MOST_STEPS} steps to follow the model. Shorten the flight.")
