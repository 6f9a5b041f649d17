"""Refinement of orbit-raising beside a direct Ipopt solve, and continuous-control trials beside SciPy's solve_ivp."""

from collections.abc import Callable
from functools import partial

import casadi
import numpy as np
from scipy.integrate import solve_ivp
from timing import best_time

import midcourse
from midcourse.api.designing import design_one
from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.law import Design
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.numerics.symbolic import caller
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.references.optimal import OptimalReference
from midcourse.ground.refinement.model_runs import runs_of

INTERVALS = 100  # of Ipopt's multiple shooting
STATE_SCALES, CONTROL_SCALE = np.array([600, 0.5, 0.5, 1e-4]), 4e-5  # so that Ipopt's unknowns are near one
TRIALS, PEER_TRIALS = 10_000, 3


def refined(problem: OptimalProblem, acceleration: str, monotone: bool) -> midcourse.Refinement:
    (motion,), (push,) = problem.model.jacobians(np.zeros(1), problem.target[None], np.zeros((1, 2)))
    return midcourse.refine(
        runs_of(problem.model, problem.start),
        motion,
        push,
        start=problem.start,
        target=problem.target,
        duration=problem.duration,
        control_weight=problem.weights[1],
        terminal_weight=problem.terminal_weight,
        acceleration=acceleration,
        monotone=monotone,
    )


def ipopt_solver(problem: OptimalProblem) -> Callable[[], float]:
    """Multiple shooting with a Runge-Kutta step under each held control. Calling the result gives the least cost."""
    state, control, step = casadi.SX.sym("x", 4), casadi.SX.sym("u", 2), problem.duration / INTERVALS
    slopes = [0 * state]
    for share in (0, 0.5, 0.5, 1):
        slopes.append(problem.model.rates(0, state + share * step * slopes[-1], control, problem.model.values))
    change = step / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    advance = casadi.Function("advance", [state, control], [state + change]).map(INTERVALS)
    unknowns = casadi.SX.sym("unknowns", 6, INTERVALS)
    ends, controls = np.diag(STATE_SCALES) @ unknowns[:4, :], CONTROL_SCALE * unknowns[4:, :]
    gaps = np.diag(1 / STATE_SCALES) @ (advance(casadi.horzcat(problem.start, ends[:, :-1]), controls) - ends)
    cost = step * casadi.dot(controls, problem.weights[1] @ controls) / 2 + problem.terminal_cost(ends[:, -1])
    program = {"x": casadi.vec(unknowns), "f": cost, "g": casadi.vec(gaps)}
    solver = casadi.nlpsol("direct", "ipopt", program, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    guess = np.outer(np.linspace(1, 0, INTERVALS), np.append(problem.start / STATE_SCALES, [0, 0]))

    def solve() -> float:
        found = solver(x0=guess.ravel(), lbg=0, ubg=0)
        assert solver.stats()["success"]
        return float(found["f"])

    return solve


def compare_refinement() -> None:
    reference = build_reference(midcourse.load("orbit-raising"))
    assert isinstance(reference, OptimalReference)
    problem, solve = reference.problem, ipopt_solver(reference.problem)
    whole, solving = best_time(lambda: ipopt_solver(problem)()), best_time(solve)
    print(f"orbit-raising, whose optimum is {reference.solution.cost:.2f}")
    print(f"  Ipopt: cost {solve():.2f}, {1e3 * whole:.0f} ms, of which {1e3 * solving:.0f} ms to solve")
    for name, acceleration, monotone in (
        ("plain", "none", False),
        ("Remark 1", "none", True),
        ("Anderson", "anderson", False),
    ):
        work = partial(refined, problem, acceleration, monotone)
        result, seconds = work(), best_time(work)
        times = f"{1e3 * seconds:.0f} ms, {seconds / whole:.2f} times Ipopt's"
        print(f"  {name}: cost {result.cost:.2f}, {result.model_runs} runs, {times}")


def scipy_trial(design: Design, random: np.random.Generator) -> float:
    """The squared miss of the same loop, with the same flight module, and with solve_ivp over each tick."""
    mission, flight = design.mission, midcourse.Flight(design.table)
    errors, tick, fixes = mission.setup.errors, mission.schedule.tick, set(mission.schedule.fixes.tolist())
    rates, values, sigma = caller(mission.truth.rates), mission.truth.values, mission.execution.in_controls[0, 0, 0]
    state = random.normal(mission.start, errors.initial.sigmas(mission.layout))

    def motion(time: float, now: Vector, thrust: Vector) -> Vector:
        return rates(time, now, thrust, values)

    for count in range(mission.schedule.final):
        fix = random.normal(state, errors.navigation.sizes(mission.layout)) if count in fixes else None
        command = flight.step(count, fix).control
        noise = command * sigma * random.normal() + random.normal(0.0, mission.process_density)
        span, thrust = (count * tick, (count + 1) * tick), command + noise / np.sqrt(tick)
        state = solve_ivp(motion, span, state, "DOP853", args=(thrust,), first_step=span[1] - span[0], rtol=1e-9).y[
            :, -1
        ]
    return float(((state - mission.target) ** 2).sum())


def compare_trials(name: str) -> None:
    design, random = design_one(name, "robust"), np.random.default_rng(0)
    peer = best_time(lambda: scipy_trial(design, random), PEER_TRIALS)
    ours = best_time(lambda: midcourse.run(name, laws="robust", trials=TRIALS, jobs=1), 2) / TRIALS
    print(
        f"{name}: {1e3 * ours:.2f} ms a trial, design included; solve_ivp {1e3 * peer:.0f} ms, {peer / ours:.0f} times"
    )


if __name__ == "__main__":
    compare_refinement()
    compare_trials("sampled-thrust")
    compare_trials("asteroid-low-thrust")
