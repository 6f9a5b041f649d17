"""The impulses' nonlinear program on one mesh, for Ipopt.

An impulse is a size s ≥ 0 times a direction of length one or less, and costs s. Nothing then has a corner, and a burn
of no size is a bound that holds. Every limit may be exceeded at a price, which keeps the program regular where the
burns cannot move a state, as across a transfer of 180°.
"""

import math

import casadi
import numpy as np
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.models.impulses import just_before
from midcourse.ground.numerics.chebyshev import series_through
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import times_within
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.optimal.constrained.limits import ALONG, TARGET
from midcourse.ground.optimal.impulsive.outcome import Effort, Outcome
from midcourse.ground.optimal.impulsive.plan import Plan
from midcourse.ground.optimal.impulsive.posing import Posed, Sizes
from midcourse.ground.optimal.ipopt import passing_interrupts, solver_options
from midcourse.ground.optimal.problem import FUEL
from midcourse.ground.outputs.sections import END

PRICES = (1e2, 1e4, 1e6)  # of an excess, in turn, until none is left
_MOST_TURNINGS = 6
_TARGET_FIRST = 10.0  # times the price of another limit, so that what gives way is a constraint, if that is enough
_TIE_BREAK = 1e-4  # the weight of the fuel beside another goal, which may leave the burns open
_IPOPT = {
    "mumps_permuting_scaling": 0,  # with it, a long coast's chain of pivots can take a minute
    "diverging_iterates_tol": 1e6,
    "bound_relax_factor": 0.0,
}


class Program:
    """The unknowns are scaled changes from a plan: the states at each piece's start and stages, and the last state."""

    @passing_interrupts()
    def __init__(self, posed: Posed, plan: Plan, sizes: Sizes, effort: Effort) -> None:
        self.posed, self.plan, self.sizes, self.effort = posed, plan, sizes, effort
        self._nodes = np.append(0.0, gauss_rule(effort.stages).places)
        # Left to find the weights, SciPy multiplies in a random order, and no two runs round alike.
        weights = 1 / (self._nodes[:, None] - self._nodes + np.eye(len(self._nodes))).prod(axis=1)
        self._basis = BarycentricInterpolator(self._nodes, np.eye(len(self._nodes)), wi=weights)
        self._node_times = np.append(times_within(plan.knots, self._nodes), plan.duration)
        self._about = plan.states(self._node_times)
        self._is_stage = np.arange(len(self._about)) % len(self._nodes) > 0
        states, burns, symbol = self._about.shape[1], len(plan.impulses), casadi.MX.sym
        self._blocks = {
            "moves": symbol("moves", states, len(self._about)),
            "directions": symbol("directions", plan.impulses.shape[1], burns),
            "spent": symbol("spent", 1, burns),  # s
            "excesses": symbol("excesses", len(posed.limits)),
            "virtual": symbol("virtual", states, len(plan.knots)),
            "stretch": symbol("stretch"),
        }
        self._changes = casadi.diag(casadi.DM(sizes.state)) @ self._blocks["moves"]
        self._states = self._about.T + self._changes
        directions, self._spent = self._blocks["directions"], self._blocks["spent"]
        self._impulses = directions * casadi.repmat(self._spent, directions.size1(), 1)
        slack, price, held = symbol("slack"), symbol("price"), symbol("held", directions.numel())
        equations = casadi.veccat(self._defects(), self._links(slack))
        rows, self._owners = self._limit_rows()
        self._equations = equations.numel()
        self._prices = (
            np.array([_TARGET_FIRST if each.key == TARGET else 1.0 for each in posed.limits]) * ~posed.is_goal
        )
        steadying = casadi.sumsqr(self._blocks["virtual"]) * len(plan.knots) / 2
        steadying += effort.hold * casadi.sumsqr(casadi.vec(directions) - held)
        program = {
            "x": casadi.veccat(*self._blocks.values()),
            "p": casadi.vertcat(slack, price, held),
            "f": self._cost() + price * casadi.dot(casadi.DM(self._prices), self._blocks["excesses"]) + steadying,
            "g": casadi.vertcat(equations, rows, (casadi.sum1(directions**2).T - 1) / 2),
        }
        ipopt = {
            "tol": effort.tolerance,
            "acceptable_tol": 100 * effort.tolerance,
            "acceptable_iter": 5,
            "max_iter": effort.most_iterations,
            "accept_every_trial_step": "yes" if effort.takes_full_steps else "no",
        }
        near = dict.fromkeys(("mu_init", "bound_push", "slack_bound_push", "bound_frac"), effort.first_barrier)
        self._solver = casadi.nlpsol("burns", "ipopt", program, solver_options(_IPOPT | ipopt | near))
        self._unknowns: Vector | None = None

    def _cost(self) -> Expression:
        problem, engine, unit = self.posed.problem, self.posed.model.engine, self.sizes.impulse
        fuel, state = casadi.sum2(self._spent), casadi.SX.sym("x", self._about.shape[1])
        penalty = casadi.Function("penalty", [state], [problem.terminal_cost(state)])(self._states[:, -1])
        size = self.posed.cost_size(self.sizes)
        if problem.goal.kind != FUEL:
            return self._blocks["excesses"][-1] + penalty / size + _TIE_BREAK * fuel
        if engine is None or not self.posed.weighs_propellant:
            return fuel + penalty / size
        burnt = -engine.mass * casadi.expm1(-unit * fuel / engine.exhaust_speed)
        return (burnt + penalty) / size

    def _slopes(self, times: Vector) -> Vector:
        """Of some times by the duration. Between two that are set, a time keeps its share."""
        plan, fixed = self.plan, np.append(0.0, self.posed.marks)
        marks = np.concatenate([[plan.duration], plan.knots[plan.burn_knots], fixed])
        marks, firsts = np.unique(marks, return_index=True)
        return np.asarray(np.interp(times, marks, np.concatenate([[1.0], plan.timing.slopes, 0 * fixed])[firsts]))

    def _moved(self, times: Vector) -> Expression:
        """A row of the plan's times, as they are in a flight of the unknown duration."""
        if not self.plan.timing.is_free:
            return casadi.DM(times).T
        return casadi.DM(times).T + casadi.DM(self._slopes(times)).T * self.plan.duration * self._blocks["stretch"]

    def _data(self, times: Vector) -> tuple[Expression, Expression]:
        """p and w at the same."""
        posed, timing = self.posed, self.plan.timing
        if timing.is_free and posed.model.varying is not None:
            grid = np.linspace(0.0, 1.001 * timing.longest, 64 * len(posed.model.varying.starts) + 4 * len(self._about))
            spline = casadi.interpolant("data", "bspline", [grid], posed.data_at(grid).ravel())
            data = spline.map(len(times))(self._moved(times))
        else:
            data = casadi.DM(posed.data_at(times).T)
        count = posed.model.rates.nnz_in(3)
        return data[:count, :], data[count:, :]

    def _at(self, times: Vector) -> Expression:
        """The states, a column for each time. At a burn's time they are those after it."""
        knots, count = self.plan.knots, len(self._nodes)
        piece = np.clip(np.searchsorted(knots, times, side="right") - 1, 0, len(knots) - 1)
        weights = self._basis((times - knots[piece]) / np.append(np.diff(knots), 1.0)[piece])
        weights[np.abs(weights) < 1e-13] = 0.0
        columns, own = np.nonzero(weights)
        entries = weights[columns, own], (piece[columns] * count + own, columns)
        return self._states @ casadi.DM(sparse.csc_matrix(entries, shape=(len(self._about), len(times))))

    def _defects(self) -> Expression:
        """Of the rates, at each stage."""
        knots, places, model = self.plan.knots, self._nodes[1:], self.posed.model
        times, own = times_within(knots, places).ravel(), sparse.eye(len(knots) - 1)
        stages = np.flatnonzero(self._is_stage).tolist()
        resting = casadi.DM(len(model.layout.controls), 1)
        rates = model.rates.map(len(times))(self._moved(times), self._states[:, stages], resting, self._data(times)[0])
        lengths = casadi.kron(casadi.diff(self._moved(knots), 1, 1), casadi.DM.ones(1, len(places)))
        # The plan's own slopes are taken once, so that their rounding is no noise on a small change.
        slope = sparse.csc_matrix(sparse.kron(own, self._basis.derivative(places).T))
        slopes = self._about[:-1].T @ slope + self._changes[:, :-1] @ casadi.DM(slope)
        return self._scaled(slopes - rates * casadi.repmat(lengths, rates.size1(), 1))

    def _links(self, slack: Expression) -> Expression:
        """The jump at each knot that no burn explains. A virtual impulse, `slack` times an unknown, may take it up."""
        knots, burns, unit = self.plan.knots, self.plan.burn_knots.tolist(), self.sizes.impulse
        ends = sparse.kron(sparse.eye(len(knots) - 1), self._basis(1.0)[:, None])
        arriving = casadi.horzcat(self.posed.problem.start, self._states[:, :-1] @ casadi.DM(sparse.csc_matrix(ends)))
        if burns:
            kicks = unit * self._impulses, unit * self._spent, self._data(knots[burns])[0]
            arriving[:, burns] = self.posed.kick.map(len(burns))(self._moved(knots[burns]), arriving[:, burns], *kicks)
        return self._scaled(self._states[:, :: len(self._nodes)] - arriving) - slack * self._blocks["virtual"]

    def _scaled(self, changes: Expression) -> Expression:
        return casadi.diag(casadi.DM(1 / self.sizes.state)) @ changes

    def _limit_rows(self) -> tuple[Expression, Vector]:
        """Each limit's excess at each of its times, less the excess that is paid for; and each row's limit."""
        posed, plan, rows, owners = self.posed, self.plan, [casadi.MX(0, 1)], [np.zeros(0, dtype=int)]
        burning = plan.knots[plan.burn_knots]
        along = np.concatenate([self._node_times, just_before(burning[burning > 0]), plan.checks])
        for at, which in posed.places.items():
            times = along if at == ALONG else np.array([plan.duration if at == END else at], dtype=float)
            arguments = posed.excesses.function.sx_in()
            scaled = posed.excesses.function(*arguments)[which] / self.sizes.limits[which]
            values = casadi.Function("f", arguments, [scaled]).map(len(times))
            excesses = values(self._moved(times), self._at(times), 0.0, *self._data(times))
            rows.append(casadi.vec(excesses - casadi.repmat(self._blocks["excesses"][which], 1, len(times))))
            owners.append(np.tile(which, len(times)))
        return casadi.vertcat(*rows), np.concatenate(owners)

    def solve(self, price: float, slack: float = 0.0) -> Outcome:
        """The minimum near the plan, or near the last that was found here.

        A burn of no size has no direction that Ipopt could feel. So each is turned along its primer vector, and if
        that is longer than one, which is Lawden's sign that the burn would pay, the search goes on.
        """
        work = 0
        for _ in range(_MOST_TURNINGS):
            found = self._stationary(price, slack)
            work += self._solver.stats()["iter_count"] * (len(self.plan.knots) - 1)
            self._unknowns = found["x"].copy()
            parts, is_solved = self._parts(self._unknowns), bool(self._solver.stats()["success"])
            if not is_solved or slack:
                break
            directions, primers = parts["directions"].reshape(self.plan.impulses.shape), self._primers(found)[0]
            lengths = np.linalg.norm(primers, axis=1)
            is_idle = (parts["spent"] < math.sqrt(self.effort.tolerance)) & (lengths > 0)
            directions[is_idle] = primers[is_idle] / lengths[is_idle, None]  # in the unknowns themselves
            if not (is_idle & (lengths > 1 + math.sqrt(self.effort.tolerance))).any():
                break
        else:
            is_solved = False
        return self._outcome(found, is_solved, price, work)

    @passing_interrupts()
    def _stationary(self, price: float, slack: float) -> dict[str, Vector]:
        plan, timing, reach = self.plan, self.plan.timing, np.inf if slack else 0.0
        excesses = np.where(self.posed.is_goal, -np.inf, 0.0)
        least, most = np.array([timing.shortest, timing.longest]) / plan.duration - 1
        start = self._first_unknowns() if self._unknowns is None else self._unknowns
        found = self._solver(
            x0=start,
            p=np.append([slack, price], self._parts(start)["directions"]),
            lbx=self._filled(-np.inf, spent=0.0, excesses=excesses, virtual=-reach, stretch=least),
            ubx=self._filled(np.inf, virtual=reach, stretch=most),
            lbg=np.append(np.zeros(self._equations), np.full(len(self._owners) + len(plan.impulses), -np.inf)),
            ubg=0,
        )
        return {name: np.array(value).ravel() for name, value in found.items()}

    def _parts(self, values: Vector) -> dict[str, Vector]:
        """Views of a number for each unknown, by block."""
        edges = np.cumsum([block.numel() for block in self._blocks.values()])[:-1]
        return dict(zip(self._blocks, np.split(values, edges), strict=True))

    def _primers(self, found: dict[str, Vector]) -> tuple[Matrix, Matrix]:
        """At each burn, from the multipliers of the links; and at each stage, from those of the rates."""
        plan, parts, burns, count = self.plan, self._parts(found["x"]), self.plan.burn_knots, len(self._nodes)
        multipliers = found["lam_g"][: self._equations].reshape(-1, len(self.sizes.state)) / self.sizes.state
        weights = np.tile(gauss_rule(self.effort.stages).weights, len(plan.knots) - 1)
        costates = np.empty(self._about.shape)
        costates[self._is_stage] = multipliers[: len(weights)] / weights[:, None]
        costates[~self._is_stage] = multipliers[len(weights) :]
        states = self._about + parts["moves"].reshape(self._about.shape) * self.sizes.state
        resting = np.zeros((len(states), plan.impulses.shape[1]))
        pushes = self.posed.model.jacobians(self._node_times, states, resting)[1]
        gains = np.einsum("ks,ksc->kc", costates, pushes) * self.sizes.impulse
        # A unit of a burn costs what it gains, and what holds it at zero. That takes in the worth of the mass.
        along = (gains[burns * count] * parts["directions"].reshape(plan.impulses.shape)).sum(axis=1)
        costs = along - self._parts(found["lam_x"])["spent"]
        primers = gains / (np.interp(self._node_times, plan.knots[burns], costs)[:, None] if len(burns) else 1.0)
        return primers[burns * count], primers[self._is_stage]

    def _outcome(self, found: dict[str, Vector], converged: bool, price: float, work: int) -> Outcome:
        plan, posed, parts = self.plan, self.posed, self._parts(found["x"])
        states = self._about + parts["moves"].reshape(self._about.shape) * self.sizes.state
        longer = plan.duration * parts["stretch"]
        knots, checks = (each + self._slopes(each) * longer for each in (plan.knots, plan.checks))
        nodes = states[:-1].reshape(len(knots) - 1, len(self._nodes), -1)
        path = gauss_rule(self.effort.stages).path(knots, nodes[:, 0], nodes[:, 1:])
        impulses = parts["directions"].reshape(plan.impulses.shape) * parts["spent"][:, None] * self.sizes.impulse
        plan, excesses = Plan(plan.timing, knots, path, impulses, checks), parts["excesses"] * self.sizes.limits
        multipliers = found["lam_g"][self._equations :][: len(self._owners)]
        return Outcome(
            converged=converged,
            violation=float(np.append(np.abs(found["g"][: self._equations]), found["g"]).max()),
            plan=plan,
            sizes=self.sizes,
            path=path,
            primer=series_through(
                knots, self._nodes[1:], self._primers(found)[1].reshape(len(nodes), self.effort.stages, -1)
            ),
            final=states[-1],
            cost=posed.cost(float(plan.sizes.sum()), excesses, states[-1]),
            level=float(excesses @ posed.is_goal),
            excesses=excesses * ~posed.is_goal,
            binding=np.bincount(self._owners, multipliers, len(posed.limits)) / price,
            work=work,
        )

    def _first_unknowns(self) -> Vector:
        plan, posed = self.plan, self.posed
        (every,) = posed.excesses(self._node_times, self._about)
        own = np.where([each.at == ALONG for each in posed.limits], every.max(axis=0), every[-1])
        goal = np.where(posed.is_goal, np.nan_to_num(own) / self.sizes.limits, 0.0)
        directions = np.nan_to_num(plan.impulses / plan.sizes[:, None])
        return self._filled(0.0, directions=directions.ravel(), spent=plan.sizes / self.sizes.impulse, excesses=goal)

    def _filled(self, value: float, **others: Matrix | float) -> Vector:
        """A number for each unknown."""
        return np.concatenate([np.full(block.numel(), others.get(name, value)) for name, block in self._blocks.items()])
