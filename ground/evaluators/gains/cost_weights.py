"""The weights that `tracking` takes from a reference's running cost."""

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.matrices import convex_part, is_definite
from midcourse.ground.numerics.symbolic import evaluate, function_of
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.riccati.tracking import VaryingWeight

_FLAT = 1e-6  # share of a control's mean weight below which it has none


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

    nodes, spans = gauss_rule(3).quadrature(solution.states.knots)
    shares = spans.ravel() / solution.duration
    whole, steering = curvatures(nodes.ravel())
    own, added = whole[:, :count, :count], np.zeros((count, count))
    mean = np.tensordot(shares, own, 1)
    if control_weight is None and not is_definite(own - _FLAT * mean):
        added = np.tensordot(shares, convex_part(steering), 1)
        if not is_definite(added):
            raise mistake(f"{key}.control_weight", "is needed, since reference.running_cost gives the control none.")

    def weight(times: Vector) -> Stack:
        found = curvatures(times)[0]
        if state_weight is not None or control_weight is not None or added.any():
            found[:, :count, count:] = found[:, count:, :count] = 0.0
        if state_weight is not None:
            found[:, count:, count:] = state_weight
        steered = found[:, :count, :count]
        steered[:] = convex_part(steered) + added if control_weight is None else control_weight
        # Only what is left of the state's block, once the control has answered it, can curve the wrong way.
        answered = found[:, count:, :count] @ np.linalg.solve(steered, found[:, :count, count:])
        found[:, count:, count:] = answered + convex_part(found[:, count:, count:] - answered)
        return found

    return weight, convex_part(mean[None])[0] + added if control_weight is None else control_weight
