"""A first solution by direct collocation with Ipopt, whose multipliers are the costates."""

from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.optimal.gauss import gauss_rule
from midcourse.ground.optimal.guesses import Path, resting_control
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.scales import Scales
from midcourse.ground.symbolic import Function

STAGES = 3
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-8,
        "acceptable_tol": 1e-5,
        "max_iter": 200,
        "nlp_scaling_method": "none",
        "mu_init": 1e-3,
        "option_file_name": "",  # or Ipopt would obey an ipopt.opt in the working folder
    },
}


@dataclass(frozen=True)
class Transcribed:
    """Where Ipopt ended."""

    converged: bool
    cost: float
    violation: float  # of the dynamics and the target, relative to the states' scales
    path: Series  # the state and the costate
    controls: Matrix  # at the stages
    unknowns: Vector


class Transcription:
    """The problem on a mesh of even pieces. Its unknowns are scaled changes from a guess, so one serves all guesses.

    A virtual control, `slack` times a further unknown, can be added to every rate. With it any path is feasible, and
    lowering the slack to zero is a continuation from the guess to the problem.
    """

    def __init__(self, problem: OptimalProblem, pieces: int) -> None:
        self.problem, self.rule = problem, gauss_rule(STAGES)
        self.knots = np.linspace(0.0, problem.duration, pieces + 1)
        self.states, self.controls = len(problem.start), len(problem.model.layout.controls)
        piece, size = self._piece(), self.states
        own = casadi.MX.sym("own", piece.size1_in(1), pieces)
        data, sizes = casadi.MX.sym("data", piece.size1_in(2), pieces), casadi.MX.sym("sizes", piece.size1_in(3))
        starts = casadi.horzcat(casadi.MX(size, 1), own[:size, :-1])
        costs, defects = piece.map(pieces)(starts, own, data, sizes)
        final = casadi.SX.sym("final", size)
        penalty = casadi.Function("f", [final], [problem.terminal_cost(final)])
        cost = casadi.sum2(costs) + penalty(data[:size, -1] + sizes[:size] * own[:size, -1]) / sizes[-2]
        unknowns, parameters = casadi.vec(own), casadi.vertcat(casadi.vec(data), sizes)
        program = {"x": unknowns, "p": parameters, "f": cost, "g": casadi.vec(defects)}
        self.solver = casadi.nlpsol("direct", "ipopt", program, _OPTIONS)

    def _piece(self) -> Function:
        """The cost and the defects of one piece, from its start, its own unknowns, its data and the scales."""
        states, controls, rule, model = self.states, self.controls, self.rule, self.problem.model
        symbol, length = casadi.SX.sym, self.knots[1]
        start, end, virtual = symbol("start", states), symbol("end", states), symbol("virtual", states)
        stages, steering = symbol("stages", states, STAGES), symbol("steering", controls, STAGES)
        about_end, about_start, about = symbol("x", states), symbol("x", states), symbol("x", states, STAGES)
        times, parameters = symbol("t", 1, STAGES), symbol("p", model.rates.nnz_in(3), STAGES)
        state_scale, control_scale, cost_scale, slack = (
            symbol("x", states),
            symbol("u", controls),
            *casadi.vertsplit(symbol("s", 2)),
        )
        points = about + casadi.diag(state_scale) @ stages
        commands = casadi.repmat(resting_control(self.problem), 1, STAGES) + casadi.diag(control_scale) @ steering
        arguments = times, points, commands, parameters
        changes = length * casadi.diag(1 / state_scale) @ model.rates.map(STAGES)(*arguments)
        changes += casadi.repmat(slack * virtual / (len(self.knots) - 1), 1, STAGES)
        reached = casadi.horzcat(end, stages) + casadi.diag(1 / state_scale) @ (
            casadi.horzcat(about_end, about) - about_start
        )
        defects = start + changes @ np.vstack([rule.weights, rule.matrix]).T - reached
        cost = length * self.problem.integrand.map(STAGES)(*arguments) @ rule.weights / cost_scale
        columns = [
            [start],
            [end, stages, steering, virtual],
            [about_end, about_start, about, times, parameters],
            [state_scale, control_scale, cost_scale, slack],
        ]
        results = [cost + casadi.sumsqr(virtual) / (2 * (len(self.knots) - 1)), casadi.vec(defects)]
        return casadi.Function("piece", [casadi.veccat(*column) for column in columns], results, {"cse": True})

    def solve(self, guess: Path, scales: Scales, slack: float = 0.0, near: Transcribed | None = None) -> Transcribed:
        """The local minimum that Ipopt finds from `guess`, or from an earlier result for that guess."""
        problem, states, pieces = self.problem, self.states, len(self.knots) - 1
        times = self.rule.times(self.knots)
        at_knots, at_stages = np.array(guess(self.knots)), guess(times.ravel()).reshape(pieces, STAGES, states)
        at_knots[0] = problem.start
        data = [at_knots[1:], at_knots[:-1], at_stages, times, problem.model.parameters_at(times)]
        rows = np.hstack([part.reshape(pieces, -1) for part in data])
        sizes = np.concatenate([scales.state, scales.control, [scales.cost, slack]])
        first_control = (1 + STAGES) * states
        upper = np.full((pieces, first_control + STAGES * self.controls + states), np.inf)
        if problem.control_range is not None:
            upper[:, first_control:-states] = np.tile(
                np.ptp(problem.control_range, axis=1) / 2 / scales.control, STAGES
            )
        if slack == 0:
            upper[:, -states:] = 0.0
        lower = -upper
        if problem.terminal_weight is None:
            aimed = np.flatnonzero(problem.aimed)
            lower[-1, aimed] = upper[-1, aimed] = ((problem.target - at_knots[-1]) / scales.state)[aimed]
        start = 0.0 if near is None else near.unknowns
        found = self.solver(x0=start, p=np.append(rows, sizes), lbx=lower.ravel(), ubx=upper.ravel(), lbg=0, ubg=0)

        own = np.array(found["x"]).reshape(pieces, -1)
        moves = own[:, :first_control].reshape(pieces, -1, states) * scales.state
        at_knots[1:] += moves[:, 0]
        multipliers = np.array(found["lam_g"]).reshape(pieces, -1, states) * scales.cost / scales.state
        costates = multipliers[:, :1] + (self.rule.matrix / self.rule.weights).T @ multipliers[:, 1:]
        starts = np.hstack([at_knots[:-1], multipliers.sum(axis=1)])
        return Transcribed(
            converged=bool(self.solver.stats()["success"]),
            cost=float(found["f"]) * scales.cost,
            violation=float(np.abs(np.array(found["g"]).reshape(pieces, -1, states)[:, 0]).sum(axis=0).max()),
            path=self.rule.path(self.knots, starts, np.concatenate([at_stages + moves[:, 1:], costates], axis=2)),
            controls=resting_control(problem)
            + own[:, first_control:-states].reshape(-1, self.controls) * scales.control,
            unknowns=own.ravel(),
        )
