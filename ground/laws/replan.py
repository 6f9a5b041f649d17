"""Re-planning onboard: the bounded problem is solved again at each update (Peng 2014, section 4)."""

from dataclasses import replace
from typing import Annotated

import casadi
import numpy as np
from pydantic import AfterValidator

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.handle import Flight
from midcourse.flight.series import Series, piecewise_constant
from midcourse.flight.status import Status
from midcourse.flight.table import Part, Table
from midcourse.ground.evaluators.law import Design, DesignSummary, LawSection
from midcourse.ground.evaluators.packing import pack_table
from midcourse.ground.evaluators.planner import MOST_ITERATIONS, Planner, quadratic_cost
from midcourse.ground.inputs.fields import Probability, whole_number
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.numerics.corners import corners_of, names_of
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.references.optimal import OptimalReference

MOST_INTERVALS = 10_000
MOST_STEP_OPERATIONS = 200_000

Iterations = Annotated[int, whole_number(1, MOST_ITERATIONS)]


def _below_one(share: float) -> float:
    if share >= 1:
        raise ValueError("must be below 1, or no thrust would be left to plan with.")
    return share


class Replan(LawSection):
    """`type = "replan"`. It minimises an optimal reference's cost, and along any other reference ½∫uᵀu dt."""

    intervals: Annotated[int, whole_number(1, MOST_INTERVALS)] = 100
    thrust_reserve: Annotated[Probability, AfterValidator(_below_one)] = 0.0
    iterations: Iterations = 100  # the most in one solve
    iterations_per_tick: Iterations | None = None  # by default, a whole solve

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        if self.control_limit is None and getattr(setup.reference, "control_limit", None) is None:
            raise mistake(f"{key}.control_limit", "is missing, and the reference has none to plan within. Add one.")

    def design(self, mission: Mission, name: str) -> Design:
        key, problem = f"law.{name}", self._problem(mission)
        symbols = problem.model.symbols()
        corners = corners_of(problem.integrand(*symbols), casadi.vertcat(symbols.state, symbols.control))
        if corners or (cost := quadratic_cost(problem)) is None:
            advice = "needs a reference.running_cost that is a quadratic in the state plus a square of the control"
            found = f", but it has {names_of(corners)}" if corners else ""
            raise mistake(f"{key}.type", f'{advice}{found}. Change the cost, or use "tracking".', self.type)
        planner = Planner(
            problem=problem,
            cost=cost,
            guess=_guess(mission),
            tick=mission.schedule.tick,
            intervals=self.intervals,
            reserve=self.thrust_reserve,
            iterations=self.iterations,
            tick_iterations=self.iterations_per_tick or self.iterations,
        )
        evaluator = planner.evaluator()
        if len(evaluator.programs["step"].instructions) > MOST_STEP_OPERATIONS:
            raise mistake(
                f"{key}.type", f"needs over the limit of {MOST_STEP_OPERATIONS} operations a step.", self.type
            )
        table = pack_table(mission, self, name, evaluator)
        unhurried = replace(planner, iterations=MOST_ITERATIONS, tick_iterations=MOST_ITERATIONS)
        at_once = pack_table(mission, self, name, unhurried.evaluator())
        controls, status = first_plan(at_once)
        if status & Status.UNCONVERGED:
            raise SolverError(f"{key}: the first plan did not converge. Reduce [offsets], or raise {key}.intervals.")
        final_state, total = _flown(problem, controls)
        summary = DesignSummary(
            initial_control=controls(0.0), final_state=final_state, cost=total, duration=problem.duration
        )
        return Design(mission=mission, table=table, summary=summary, warnings=_warnings(key, at_once, status))

    def _problem(self, mission: Mission) -> OptimalProblem:
        reference = mission.reference
        flown = OptimalProblem(
            model=mission.model,
            start=mission.start,
            target=mission.target,
            duration=mission.schedule.duration,
            control_limit=self.limit(mission),
        )
        if not isinstance(reference, OptimalReference):
            return flown
        keys = "state_weight", "control_weight", "terminal_weight", "running_cost"
        return replace(flown, **{key: getattr(reference.problem, key) for key in keys})


def first_plan(table: Table) -> tuple[Series, Status]:
    """The controls that the flight module gives if no update ever comes, and so with no reserve, and its status."""
    sections = list(table.sections)
    sections[Part.UPDATES] = np.zeros(0)
    flight, ticks, commands = Flight(replace(table, sections=tuple(sections))), [0], []
    while ticks[-1] < table.final_tick:
        commands.append(flight.step(ticks[-1]))
        ticks.append(ticks[-1] + 1 + flight.idle_ticks)
    knots = table.tick * np.array(ticks)
    return piecewise_constant(knots[:-1], knots[1:], np.array([each.control for each in commands])), commands[0].status


def _guess(mission: Mission) -> Series:
    """The reference's states, controls and costates. One that is not optimal has no costates, so they are zero."""
    reference, along = mission.reference, mission.linearisation

    def rows(times: Vector) -> Matrix:
        states = along.states(times)
        costates = np.zeros_like(states)
        if isinstance(reference, OptimalReference):
            costates = reference.solution.costates(np.minimum(times, reference.duration))
        return np.hstack([states, along.controls_at(times), costates])

    return interpolate_series(rows, along.states.knots, 3)


def _flown(problem: OptimalProblem, controls: Series) -> tuple[Vector, float]:
    """The final state and the cost under a plan, integrated to full precision."""
    model, rule, state, cost = problem.model, gauss_rule(6), problem.start, 0.0
    for start, end, (control,) in zip(controls.starts, controls.ends, controls.coefficients, strict=True):
        path = model.fly(state, start, end, piecewise_constant([start], [end], control[None]))
        times, weights = (each.ravel() for each in rule.quadrature(path.knots))
        (costs,) = evaluate(problem.integrand, len(times), times, path(times), control, model.parameters_at(times))
        cost += float(weights @ costs[:, 0])
        state = path(end)
    return state, cost + float(problem.terminal_cost(casadi.SX(state)))


def _warnings(key: str, table: Table, status: Status) -> tuple[str, ...]:
    if status & Status.OUT_OF_REACH:
        return (f"{key}: the target is out of reach within the limit, so it plans the least miss.",)
    if Flight(table).step(0).status & Status.OUT_OF_REACH:
        return (f"{key}: thrust_reserve leaves too little thrust to reach the target, so plans start saturated.",)
    return ()
