"""The weights that `tracking` takes from a reference's cost, and whether its feedback stays where they hold."""

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.evaluators.gains.feedback import Feedback
from midcourse.ground.inputs.section import mistake
from midcourse.ground.numerics.corners import is_linear
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import caller, evaluate, function_of
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.riccati.tracking import VaryingWeight

_FLAT = 1e-6  # share of a control's mean weight below which it has none
_ROUNDING = 1e-10  # of the rates
_SIGMAS = 2.0  # of the initial errors, at which the feedback is tried


def cost_weights(
    solution: OptimalSolution, state_weight: Matrix | None, control_weight: Matrix | None, key: str
) -> tuple[VaryingWeight, Matrix]:
    """The running cost's second derivatives along the reference, made convex, and their mean for the control.

    A weight that is given replaces its block. If the cost leaves a control free, as a least time leaves a heading, the
    mean curvature of H is added: that is what a departure from the best control costs.
    """
    problem, symbols = solution.problem, solution.problem.model.symbols()
    both, count = casadi.vertcat(symbols.control, symbols.state), symbols.control.numel()
    costate, cost = casadi.SX.sym("costate", symbols.state.numel()), problem.integrand(*symbols)
    of_hamiltonian = casadi.hessian(cost + casadi.dot(costate, problem.model.rates(*symbols)), symbols.control)[0]
    function = function_of([*symbols, costate], [casadi.hessian(cost, both)[0], of_hamiltonian])

    def curvatures(times: Vector) -> tuple[Stack, Stack]:
        times = np.minimum(times, solution.duration)
        point = solution.states(times), solution.controls(times), problem.model.parameters_at(times)
        whole, steering = evaluate(function, len(times), times, *point, solution.costates(times))
        if not np.isfinite(whole).all():
            advice = "is needed, since reference.running_cost has no finite second derivative along the reference."
            raise mistake(f"{key}.state_weight", f"{advice} Give {key}.control_weight too.")
        return whole.reshape(len(times), both.numel(), -1), steering.reshape(len(times), count, count)

    rule, knots = gauss_rule(3), solution.states.knots
    shares = np.outer(np.diff(knots), rule.weights).ravel() / solution.duration
    whole, steering = curvatures(rule.times(knots).ravel())
    own, added = whole[:, :count, :count], np.zeros((count, count))
    mean = np.tensordot(shares, own, 1)
    if control_weight is None and not _is_definite(own - _FLAT * mean):
        added = np.tensordot(shares, _convex(steering), 1)
        if not _is_definite(added):
            raise mistake(f"{key}.control_weight", "is needed, since reference.running_cost gives the control none.")

    def weight(times: Vector) -> Stack:
        found = curvatures(times)[0]
        if state_weight is not None or control_weight is not None or added.any():
            found[:, :count, count:] = found[:, count:, :count] = 0.0
        if state_weight is not None:
            found[:, count:, count:] = state_weight
        steered = found[:, :count, :count]
        steered[:] = _convex(steered) + added if control_weight is None else control_weight
        # Only what is left of the state's block, once the control has answered it, can curve the wrong way.
        answered = found[:, count:, :count] @ np.linalg.solve(steered, found[:, :count, count:])
        found[:, count:, count:] = answered + _convex(found[:, count:, count:] - answered)
        return found

    return weight, _convex(mean[None])[0] + added if control_weight is None else control_weight


@np.errstate(all="ignore")  # a loop that runs away overflows
def overreach(feedback: Feedback) -> float:
    """The share of its linearised effect by which a control errs, at the offsets and the initial errors.

    It is zero if the controls enter linearly. An angle that is told to turn by radians gives about one.
    """
    mission, along = feedback.mission, feedback.mission.linearisation
    model, symbols = along.model, along.model.symbols()
    if is_linear(model.rates(*symbols), symbols.control):
        return 0.0
    times = feedback.commands[feedback.firsts[:-1]] * mission.schedule.tick
    states, controls, worst = along.states(times), along.controls_at(times), 0.0

    def rates(changes: Matrix) -> Matrix:
        return evaluate(model.rates, len(times), times, states, controls + changes, model.parameters_at(times))[0]

    planned, by_control = rates(0 * controls), along.jacobians(times)[1]
    spread = _SIGMAS * np.diag(mission.setup.errors.initial.sigmas(mission.layout))
    for error in (0.0, *spread[spread.any(axis=1)]):
        changes = _corrections(feedback, times, mission.start + error - states[0])
        linear = (by_control @ changes[:, :, None])[:, :, 0] / mission.state_sizes
        wrong = np.linalg.norm((rates(changes) - planned) / mission.state_sizes - linear, axis=1).max()
        size = (
            np.linalg.norm(linear, axis=1).max()
            + _ROUNDING * np.linalg.norm(planned / mission.state_sizes, axis=1).max()
        )
        worst = max(worst, float(np.nan_to_num(wrong / size, nan=1.0)) if size else 0.0)
    return worst


def _corrections(feedback: Feedback, times: Vector, deviation: Vector) -> Matrix:
    """What the feedback adds to each step's control.

    The linear steps alone would meet the target with ease. It is what they leave out that the last gains amplify, so
    that is added to each step.
    """
    along, model = feedback.mission.linearisation, feedback.mission.model
    states, controls, parameters = along.states(times), along.controls_at(times), model.parameters_at(times)
    (planned,) = evaluate(model.rates, len(times), times, states, controls, parameters)
    (by_state, by_control), rates = along.jacobians(times), caller(model.rates)
    changes = np.empty_like(controls)
    for step, length in enumerate(np.diff(times, append=feedback.mission.schedule.duration)):
        change = changes[step] = feedback.gains[step] @ np.append(deviation, 1.0)
        flown = rates(times[step], states[step] + deviation, controls[step] + change, parameters[step])
        remainder = flown - planned[step] - by_state[step] @ deviation - by_control[step] @ change
        deviation = feedback.steps.moves[step] @ np.concatenate([change, deviation, [1.0]]) + length * remainder
    return changes


def _is_definite(matrices: Stack) -> bool:
    return bool(np.isfinite(matrices).all() and (np.linalg.eigvalsh(_balanced(matrices)[0]) > 1e-12).all())


def _balanced(matrices: Stack) -> tuple[Stack, Stack]:
    """Symmetric matrices over their scales, so that what follows does not depend on the units, and those scales."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    sizes = np.where(sizes > 0, sizes, 1.0)
    scales = sizes[..., :, None] * sizes[..., None, :]
    return matrices / scales, scales


def _convex(matrices: Stack) -> Stack:
    """Each without its negative eigenvalues."""
    balanced, scales = _balanced(matrices)
    values, vectors = np.linalg.eigh(balanced)
    return np.asarray((vectors * np.maximum(values, 0)[:, None]) @ vectors.mT * scales)
