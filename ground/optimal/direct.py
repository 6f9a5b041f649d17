"""A first solution by direct collocation with Ipopt, whose multipliers are the costates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import series_through
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import Expression, Function
from midcourse.ground.optimal.guesses import Guess, resting_control
from midcourse.ground.optimal.ipopt import passing_interrupts, solver_options
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.scales import Scales

STAGES = 3
_RULE = gauss_rule(STAGES)
_NUDGE = 0.02  # of the first controls, so that a symmetric guess does not hold Ipopt on a saddle
_KICK = 0.1  # of the scaled controls, to leave a saddle on which it ended all the same
_STIFFEST = 1e6  # of a scaled terminal weight, beyond which rounding hides the rest of the cost from Ipopt
_NEGLIGIBLE = 1e-6  # of a component's scale
_OPTIONS = solver_options({"tol": 1e-8, "acceptable_tol": 1e-5, "max_iter": 150, "mu_init": 1e-3})


@dataclass(frozen=True)
class Transcribed:
    """Where Ipopt ended."""

    converged: bool
    is_minimum: bool  # whether the cost curves upwards along every change that keeps the dynamics, ends and limits
    cost: float
    violation: float  # of the dynamics, against the states' scales
    path: Series  # the state and the costate
    controls: Matrix  # at the stages
    scales: Scales
    unknowns: Vector
    work: int  # iterations times pieces

    @property
    def pieces(self) -> int:
        """How fine the mesh is."""
        return len(self.path.starts)

    @property
    def states(self) -> Series:
        """The path without its costates."""
        return self.path.columns(slice(self.path.width // 2))

    @property
    def steering(self) -> Series:
        """The controls between the stages too."""
        return series_through(self.path.knots, _RULE.places, self.controls.reshape(self.pieces, STAGES, -1))


class Transcription:
    """The problem on a mesh, even by default. Its unknowns are scaled changes from a guess, so one serves all guesses.

    A virtual control, `slack` times a further unknown, can be added to every rate. With it any path is feasible, and
    lowering the slack to zero is a continuation from the guess to the problem.
    """

    @passing_interrupts()
    def __init__(self, problem: OptimalProblem, pieces: int, shares: Vector | None = None) -> None:
        self.problem, self.pieces = problem, pieces
        self.shares = np.linspace(0.0, 1.0, pieces + 1) if shares is None else shares
        self.states, self.controls = len(problem.start), len(problem.model.layout.controls)
        piece, size, symbol = self._piece(), self.states, casadi.MX.sym
        own, about = symbol("own", piece.size1_in(1), pieces), symbol("about", piece.size1_in(2), pieces)
        sizes, stretch = symbol("sizes", piece.size1_in(3)), symbol("stretch")
        duration = problem.duration * stretch
        times = duration * casadi.DM(_RULE.times(self.shares).reshape(1, -1))
        starts = casadi.horzcat(casadi.MX(size, 1), own[:size, :-1])
        lengths = duration / pieces if shares is None else duration * casadi.DM(np.diff(shares)).T
        costs, defects = piece.map(pieces)(starts, own, about, sizes, lengths, times, self._parameters(times))
        penalty, aim = symbol("penalty", size, size), symbol("aim", size)
        program = {
            "x": casadi.veccat(own, stretch),
            "p": casadi.veccat(about, sizes, penalty, aim),
            "f": casadi.sum2(costs) + casadi.bilin(penalty, own[:size, -1] - aim) / 2,
            "g": casadi.vec(defects),
        }
        self.solver = casadi.nlpsol("direct", "ipopt", program, _OPTIONS)

    def _parameters(self, times: Expression) -> Expression:
        """p at each of a row of times, which move only if the duration is free."""
        problem, model = self.problem, self.problem.model
        if problem.free_duration is None or model.varying is None:
            return casadi.DM(model.parameters_at(problem.duration * _RULE.times(self.shares).ravel()).T)
        grid = np.linspace(0.0, 1.001 * problem.free_duration[1], 16 * self.pieces)
        return casadi.interpolant("p", "bspline", [grid], model.parameters_at(grid).ravel()).map(times.numel())(times)

    def _piece(self) -> Function:
        """The cost and the defects of one piece. Its points are its end and then its stages."""
        states, controls, model, symbol = self.states, self.controls, self.problem.model, casadi.SX.sym
        start, about_start, virtual = (symbol("x", states) for _ in range(3))
        moves, about = (symbol("x", states, 1 + STAGES) for _ in range(2))
        steering, state_scale, control_scale = symbol("u", controls, STAGES), symbol("x", states), symbol("u", controls)
        cost_scale, slack, length = (symbol("s") for _ in range(3))
        times, parameters = symbol("t", 1, STAGES), symbol("p", model.rates.nnz_in(3), STAGES)

        points, scaled = about + casadi.diag(state_scale) @ moves, casadi.diag(1 / state_scale)
        commands = casadi.DM(resting_control(self.problem)) + casadi.diag(control_scale) @ steering
        arguments = times, points[:, 1:], commands, parameters
        changes = length * scaled @ model.rates.map(STAGES)(*arguments) + slack * virtual / self.pieces
        defects = start + changes @ np.vstack([_RULE.weights, _RULE.matrix]).T - moves - scaled @ (about - about_start)
        cost = length * self.problem.integrand.map(STAGES)(*arguments) @ _RULE.weights / cost_scale
        inputs = [
            start,
            casadi.veccat(moves, steering, virtual),
            casadi.veccat(about, about_start),
            casadi.veccat(state_scale, control_scale, cost_scale, slack),
            *(length, times, parameters),
        ]
        results = [cost + casadi.sumsqr(virtual) / (2 * self.pieces), casadi.vec(defects)]
        return casadi.Function("piece", inputs, results, {"cse": True})

    def solve(self, guess: Guess, scales: Scales) -> Transcribed:
        """The local minimum that Ipopt finds from `guess`."""
        return self.lowered(guess, scales, (0.0,))

    def lowered(self, guess: Guess, scales: Scales, slacks: Sequence[float]) -> Transcribed:
        """The same by continuation through `slacks`, which end with zero. From a saddle the search goes on downhill."""
        unknowns, work = None, 0
        for slack in slacks:
            result = self._stationary(guess, scales, slack, unknowns)
            unknowns, work = result.unknowns, work + result.work
            if not result.converged and (slack <= 1 or not np.isfinite(unknowns).all()):  # a softer one only guides
                break
        random = np.random.default_rng(0)
        while result.converged and not result.is_minimum:
            kicked = self._stationary(guess, scales, 0.0, result.unknowns + self._kick(random))
            work += kicked.work
            gain = result.cost - kicked.cost
            if kicked.converged and abs(gain) <= _NEGLIGIBLE * scales.cost:
                break  # a flat valley, as where a symmetry gives many paths one cost
            result = kicked if gain > 0 else replace(result, converged=kicked.is_minimum and kicked.converged)
            if gain <= 0 or not np.isfinite(gain):
                break
        return replace(result, work=work)

    def _kick(self, random: np.random.Generator) -> Vector:
        """A smooth random change of the controls alone."""
        waves = np.cos(np.pi * np.outer(_RULE.times(self.shares).ravel(), np.arange(8)))
        controls = (waves @ random.normal(size=(8, self.controls))).reshape(self.pieces, -1)
        return np.append(np.pad(_KICK * controls, ((0, 0), ((1 + STAGES) * self.states, self.states))), 0.0)

    @passing_interrupts()
    def _stationary(self, guess: Guess, scales: Scales, slack: float, near: Vector | None) -> Transcribed:
        """Where Ipopt ends from `guess`, or from the unknowns of an earlier result for that guess."""
        problem, states, pieces = self.problem, self.states, self.pieces
        at_knots = np.vstack([problem.start, guess.states(self.shares[1:])])
        at_stages = guess.states(_RULE.times(self.shares).ravel()).reshape(pieces, STAGES, states)
        about = np.hstack([at_knots[1:], at_stages.reshape(pieces, -1), at_knots[:-1]])
        steering = slice((1 + STAGES) * states, -states)
        first = np.zeros((pieces, about.shape[1] + STAGES * self.controls))
        upper = np.full(first.shape, np.inf)
        first[:, steering] = np.tile(
            _NUDGE * np.sin(1 + np.outer(self.shares[1:], 3 + np.arange(self.controls))), STAGES
        )
        if problem.control_range is not None:
            upper[:, steering] = np.tile(np.ptp(problem.control_range, axis=1) / 2 / scales.control, STAGES)
        if problem.control_limit is not None:
            upper[:, steering] = np.tile(problem.control_limit / scales.control, STAGES)
        upper[:, -states:] = np.inf if slack else 0.0
        lower = -upper
        exact, aim = np.flatnonzero(problem.exact), np.nan_to_num((problem.target - at_knots[-1]) / scales.state)
        lower[-1, exact] = upper[-1, exact] = aim[exact]
        shortest, longest = problem.free_duration or (problem.duration, problem.duration)
        found = self.solver(
            x0=np.append(first, guess.duration / problem.duration) if near is None else near,
            p=np.concatenate(
                [about.ravel(), scales.state, scales.control, [scales.cost, slack], _penalty(problem, scales), aim]
            ),
            lbx=np.append(lower, shortest / problem.duration),
            ubx=np.append(upper, longest / problem.duration),
            lbg=0,
            ubg=0,
        )

        unknowns, statistics = np.array(found["x"]).ravel(), self.solver.stats()
        own, duration = unknowns[:-1].reshape(pieces, -1), unknowns[-1] * problem.duration
        duration = next((end for end in (shortest, longest) if abs(duration / end - 1) < 1e-5), duration)
        moves = own[:, : steering.start].reshape(pieces, -1, states) * scales.state
        at_knots[1:] += moves[:, 0]
        multipliers = np.array(found["lam_g"]).reshape(pieces, -1, states) * scales.cost / scales.state
        costates = multipliers[:, :1] + (_RULE.matrix / _RULE.weights).T @ multipliers[:, 1:]
        starts = np.hstack([at_knots[:-1], multipliers.sum(axis=1)])
        stages = np.concatenate([at_stages + moves[:, 1:], costates], axis=2)
        # What is left of the nudge goes, so that a planar problem has an exactly planar solution.
        present = np.abs(stages).max(axis=(0, 1)) > _NEGLIGIBLE * scales.both
        # Ipopt adds to the Hessian only if it is not positive definite on the null space of the constraints.
        additions = statistics.get("iterations", {}).get("regularization_size", [])
        return Transcribed(
            converged=bool(statistics["success"]),
            is_minimum=len(additions) > 1 and additions[-1] == 0,
            cost=float(found["f"]) * scales.cost,
            violation=float(np.abs(np.array(found["g"]).reshape(pieces, -1, states)[:, 0]).sum(axis=0).max()),
            path=_RULE.path(duration * self.shares, starts * present, stages * present),
            controls=resting_control(problem) + own[:, steering].reshape(-1, self.controls) * scales.control,
            scales=scales,
            unknowns=unknowns,
            work=statistics["iter_count"] * pieces,
        )


def _penalty(problem: OptimalProblem, scales: Scales) -> Vector:
    """The scaled terminal weight, as a flat array. Shooting makes up for what is cut from it."""
    weight = problem.penalty * np.outer(scales.state, scales.state) / scales.cost
    cut = np.sqrt(_STIFFEST / np.maximum(np.diag(weight), _STIFFEST))
    return np.asarray(weight * np.outer(cut, cut)).ravel()
