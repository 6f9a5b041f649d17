"""The planner's discrete problem for Ipopt and fatrop, with compiled functions and warm starts."""

import contextlib
import tempfile
import time
from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution

_OPTIONS = {
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-6,
        "warm_start_mult_bound_push": 1e-6,
    },
    "fatrop": {"print_level": 0, "bound_push": 1e-3, "bound_frac": 1e-3},
}


@dataclass(frozen=True)
class Replanning:
    """One re-plan."""

    times: Vector  # of the knots
    start: Vector
    shares: Vector  # of the limit that each interval may use


@dataclass(frozen=True)
class Solved:
    """A peer's answer, and the processor time that it took."""

    controls: Matrix
    seconds: float
    function_seconds: float  # the part spent in the model's functions and their derivatives
    iterations: int


class Peer:
    """Multiple shooting with one Runge-Kutta step an interval, scaled so that all its numbers are of order one."""

    def __init__(self, name: str, problem: OptimalProblem, intervals: int, tolerance: float, barrier: float) -> None:
        assert problem.control_limit is not None
        self.problem, self.intervals, self.limit = problem, intervals, problem.control_limit
        self.scale = float(np.abs(problem.start - problem.target).max())
        size, controls = len(problem.start), len(self.limit)
        stage, variables = self._stage(), casadi.MX.sym("z", intervals * (size + controls) + size)
        lengths, start = casadi.MX.sym("lengths", intervals), casadi.MX.sym("start", size)
        inner = casadi.reshape(variables[:-size], size + controls, intervals)
        shares = (lengths + casadi.vertcat(0, lengths[:-1])) / 2
        reached, costs = stage.map(intervals)(inner, lengths.T, shares.T)
        gaps = casadi.horzcat(inner[:size, 1:], variables[-size:]) - reached
        equations = casadi.vertcat(gaps[:, 0], variables[:size] - start, casadi.vec(gaps[:, 1:]), variables[-size:])
        options = {
            name: {**_OPTIONS[name], "tol": tolerance, "mu_init": barrier},
            "print_time": False,
            "equality": [True] * equations.numel(),
            "calc_lam_p": False,
            "jit": True,
            "compiler": "shell",
            "jit_cleanup": False,
            "jit_options": {"flags": ["-O3", "-march=native", "-fno-math-errno"], "cleanup": False},
            **({"structure_detection": "auto"} if name == "fatrop" else {}),
        }
        nlp = {"x": variables, "p": casadi.vertcat(lengths, start), "f": casadi.sum2(costs), "g": equations}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            self.solver = casadi.nlpsol(name, name, nlp, options)

    def solve_all(self, plans: list[Replanning], first: OptimalSolution) -> list[Solved]:
        """Each plan, started from the last one's variables and multipliers. Only the solver's call is timed."""
        problem, size, results = self.problem, len(self.problem.start), []
        times = plans[0].times
        rows = np.hstack([(first.states(times) - problem.target) / self.scale, first.controls(times) / self.limit])
        forces, multipliers = 0 * rows, 0.0
        for plan in plans:
            rows, forces = (
                np.column_stack([np.interp(plan.times, times, column) for column in old.T]) for old in (rows, forces)
            )
            rows[0, :size], times = (plan.start - problem.target) / self.scale, plan.times
            bounds = np.full(rows.shape, np.inf)
            bounds[:-1, size:] = plan.shares[:, None]
            given = {"x0": rows, "lam_x0": forces, "lbx": -bounds, "ubx": bounds}
            arguments = {key: casadi.DM(value.ravel()[: -len(self.limit)]) for key, value in given.items()}
            arguments |= {"p": casadi.DM(np.append(np.diff(times), rows[0, :size])), "lam_g0": multipliers}
            began = time.process_time()
            found = self.solver(**arguments, lbg=0, ubg=0)
            seconds, stats = time.process_time() - began, self.solver.stats()
            assert stats["success"], stats["return_status"]
            rows, forces, multipliers = self._rows(found["x"]), self._rows(found["lam_x"]), found["lam_g"]
            in_functions = sum(value for key, value in stats.items() if key.startswith("t_proc_nlp"))
            results.append(Solved(rows[:-1, size:] * self.limit, seconds, in_functions, stats["iter_count"]))
        return results

    def _rows(self, variables: casadi.DM) -> Matrix:
        """A row for each knot. The last repeats the control before it."""
        values, size = variables.full().ravel(), len(self.problem.start)
        return np.append(values, values[-size - len(self.limit) : -size]).reshape(self.intervals + 1, -1)

    def _stage(self) -> casadi.Function:
        problem, size = self.problem, len(self.problem.start)
        both = casadi.SX.sym("both", size + len(self.limit))
        length, share = casadi.SX.sym("length"), casadi.SX.sym("share")
        distance, control = self.scale * both[:size], self.limit * both[size:]
        slopes = [0.0]
        for part in (0.0, 0.5, 0.5, 1.0):
            state = problem.target + distance + part * length * slopes[-1]
            slopes.append(problem.model.rates(0.0, state, control, problem.model.values))
        reached = distance + length / 6 * (slopes[1] + slopes[4] + 2 * (slopes[2] + slopes[3]))
        state_weight, control_weight = problem.weights
        cost = share * casadi.bilin(state_weight, distance) + length * casadi.bilin(control_weight, control)
        cost *= self.intervals / (2 * problem.duration * self.limit @ control_weight @ self.limit)
        return casadi.Function("stage", [both, length, share], [reached / self.scale, cost], {"cse": True})
