"""Re-planning onboard: the bounded problem is solved again at each update (Peng 2014, section 4)."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, StrictBool

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.handle import Flight
from midcourse.flight.series import Series
from midcourse.flight.status import Status
from midcourse.flight.table import LAST_TICK, Part, Table
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.ground.evaluators.packing import Evaluator, pack_table
from midcourse.ground.evaluators.planner.box import box_evaluator, quadratic_cost
from midcourse.ground.evaluators.planner.conic import ConicPlanner
from midcourse.ground.evaluators.planner.course import MOST_ITERATIONS, Course, Effort
from midcourse.ground.evaluators.planner.first_plan import first_plan, summary_of
from midcourse.ground.inputs.fields import Probability, keyword, whole_number
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.schedule import Schedule
from midcourse.ground.mission.setup import Setup
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.optimal.problem import ENERGY, OptimalProblem
from midcourse.ground.outputs.sections import END, LEAST, MOST
from midcourse.ground.references.optimal import OptimalReference

BOX, CONIC = "box", "conic"
MOST_INTERVALS = 10_000
MOST_STEP_OPERATIONS = 200_000
LONGEST_FLIGHT = 1.5  # times the reference, where the duration is free
_ROUNDING = 1e-6  # of a tick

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
    solver: Annotated[str, keyword(BOX, CONIC)] | None = None  # by default the first, if it can and does converge
    free_duration: StrictBool | None = None  # by default it is free where the reference's is, with the conic solver

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        engine, limit = setup.model.engine, getattr(setup.reference, "control_limit", None)
        if self.control_limit is None and limit is None and engine is None:
            advice = "is missing, and the reference has none to plan within. Add one, or an [engine]."
            raise mistake(f"{key}.control_limit", advice)
        if (
            engine is not None
            and self.thrust_reserve
            and (1 - self.thrust_reserve) * engine.thrust <= engine.least_thrust
        ):
            raise mistake(
                f"{key}.thrust_reserve", "leaves no more than engine.least_thrust. Lower it.", self.thrust_reserve
            )
        if self.free_duration and not isinstance(getattr(setup.reference, "duration", None), tuple):
            raise mistake(f"{key}.free_duration", "needs a range. Set reference.duration = { free = [least, most] }.")
        for name in (each.name for each in setup.constraints):
            if setup.outputs[name].at not in (END, LEAST, MOST):
                advice = f"keeps constraints along the path and at the end, but output.{name}.at is neither."
                raise mistake(f"{key}.type", f'{advice} Move it there, or use "tracking".', self.type)

    def design(self, mission: Mission, name: str) -> Design:
        key, problem = f"law.{name}", self._problem(mission)
        effort = Effort(self.thrust_reserve, self.iterations, self.iterations_per_tick or self.iterations)
        is_plain = problem.model.engine is None and not problem.constraints and problem.goal.kind == ENERGY
        cost = quadratic_cost(problem) if is_plain and not self.free_duration else None
        if cost is None and self.solver == BOX:
            advice = "takes a quadratic cost, a fixed duration and a limit on each axis, and nothing else. Remove it."
            raise mistake(f"{key}.solver", advice, self.solver)
        if cost is None or self.solver == CONIC:
            mission, evaluator = self._conic(mission, problem, key, effort)
        else:
            evaluator = box_evaluator(problem, cost, self._course(mission), effort)
        if len(evaluator.programs["step"].instructions) > MOST_STEP_OPERATIONS:
            raise mistake(
                f"{key}.type", f"needs over the limit of {MOST_STEP_OPERATIONS} operations a step.", self.type
            )
        table = pack_table(mission, self, name, evaluator)
        controls, status = first_plan(at_once := _unhurried(table))
        if status & Status.UNCONVERGED:
            is_box = "CONIC" not in evaluator.sizes
            if is_box and self.solver is None:
                return self.model_copy(update={"solver": CONIC}).design(mission, name)
            cure = f' {key}.solver = "conic" has a line search.' * is_box
            raise SolverError(
                f"{key}: the first plan did not converge. Reduce [offsets], or raise {key}.intervals.{cure}"
            )
        summary, warnings = summary_of(problem, controls), _warnings(key, at_once, status, bool(problem.constraints))
        return Design(mission=mission, table=table, summary=summary, warnings=warnings)

    def with_line_search(self, design: Design) -> Self | None:
        is_chosen = self.model_fields_set & {"solver", "iterations", "iterations_per_tick"}
        return None if is_chosen or "CONIC" in design.table.code.sizes else self.model_copy(update={"solver": CONIC})

    def _problem(self, mission: Mission) -> OptimalProblem:
        reference = mission.reference
        flown = OptimalProblem(
            model=mission.model,
            start=mission.start,
            target=mission.target,
            duration=mission.schedule.duration,
            control_limit=self.limit(mission),
            outputs=mission.outputs,
            constraints=mission.setup.constraints,
        )
        if not isinstance(reference, OptimalReference):
            return flown
        keys = "state_weight", "control_weight", "terminal_weight", "running_cost", "goal", "free_duration"
        return replace(flown, **{key: getattr(reference.problem, key) for key in keys})

    def _course(self, mission: Mission) -> Course:
        schedule, guess = mission.schedule, _guess(mission, with_costates=True)
        return Course(
            model=mission.model, guess=guess, duration=schedule.duration, tick=schedule.tick, intervals=self.intervals
        )

    def _conic(self, mission: Mission, problem: OptimalProblem, key: str, effort: Effort) -> tuple[Mission, Evaluator]:
        """With the mission that it flies, which lasts longer if the duration is free."""
        window = self._window(mission, problem, key)
        planner = ConicPlanner(
            problem=problem,
            guess=_guess(mission, with_costates=False),
            tick=mission.schedule.tick,
            intervals=self.intervals,
            reserve=self.thrust_reserve,
            earliest=window and window[0],
        )
        if reason := planner.obstacle():
            raise mistake(f"{key}.type", f'{reason} Change that, or use "tracking".', self.type)
        flown = mission if window is None else mission.on_schedule(_continued(mission.schedule, window[1]))
        return flown, planner.evaluator(effort)

    def _window(self, mission: Mission, problem: OptimalProblem, key: str) -> tuple[int, int] | None:
        """The first and the last tick on which a plan may end, if the duration is free."""
        if problem.free_duration is None or self.free_duration is False:
            return None
        if problem.model.varying is not None:
            advice = "cannot be free where the model's parameters vary in time, as planets' places do. Set it to false."
            raise mistake(f"{key}.free_duration", advice)
        final, (least, most) = mission.schedule.final, np.divide(problem.free_duration, mission.schedule.tick)
        latest = min(most + _ROUNDING, LONGEST_FLIGHT * final, LAST_TICK)
        return int(np.clip(np.ceil(least - _ROUNDING), 1, final)), max(int(latest), final)


def _continued(schedule: Schedule, final: int) -> Schedule:
    """With a later last tick. Measurements that run to the end go on at their last gap."""

    def longer(ticks: Ticks) -> Ticks:
        if len(ticks) < 2 or (following := 2 * ticks[-1] - ticks[-2]) < schedule.final:
            return ticks
        return np.append(ticks, np.arange(following, final, following - ticks[-1]))

    return replace(schedule, final=final, fixes=longer(schedule.fixes), readings=tuple(map(longer, schedule.readings)))


def _guess(mission: Mission, *, with_costates: bool) -> Series:
    """The reference's states, controls and costates. One that is not optimal has no costates, so they are zero."""
    reference, along = mission.reference, mission.linearisation

    def rows(times: Vector) -> Matrix:
        states = along.states(times)
        costates = np.zeros((len(times), states.shape[1] * with_costates))
        if with_costates and isinstance(reference, OptimalReference):
            costates = reference.solution.costates(np.minimum(times, reference.duration))
        return np.hstack([states, along.controls_at(times), costates])

    return interpolate_series(rows, along.states.knots, 3)


def _unhurried(table: Table) -> Table:
    """The same table, with all the iterations that a solve may have, on one tick."""
    sections = list(table.sections)
    sections[Part.LAW] = np.concatenate([sections[Part.LAW][:1], [MOST_ITERATIONS] * 2, sections[Part.LAW][3:]])
    return replace(table, sections=tuple(sections))


def _warnings(key: str, table: Table, status: Status, is_constrained: bool) -> tuple[str, ...]:
    if status & Status.OUT_OF_REACH:
        bounds = "the limits and the constraints" if is_constrained else "the limit"
        return (f"{key}: the target is out of reach within {bounds}, so it plans the least miss.",)
    if Flight(table).step(0).status & Status.OUT_OF_REACH:
        return (f"{key}: thrust_reserve leaves too little thrust to reach the target, so plans start saturated.",)
    return ()
