"""A reference that minimises a cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import casadi
import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Matrix
from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.inputs.fields import (
    ControlLimit,
    DefiniteWeight,
    State,
    StateWeight,
    Target,
    context_of,
    read_list,
    read_quantity,
    read_state,
    whole_number,
)
from midcourse.ground.inputs.section import KeyMistake, mistake, tidy_keys
from midcourse.ground.inputs.units import ACCELERATION, TIME
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.numerics.symbolic import Function, function_of
from midcourse.ground.optimal.effort import delta_v_m_s, peak_control
from midcourse.ground.optimal.problem import OptimalProblem, OptimalSolution
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting

MOST_REVOLUTIONS = 1000


@dataclass(frozen=True, kw_only=True)
class OptimalReference(Reference):
    """A reference with the problem that it solves, for the laws that expand about it."""

    solution: OptimalSolution

    @property
    def problem(self) -> OptimalProblem:
        """The problem, with a fixed duration rounded to the tick."""
        return self.solution.problem


def _duration(value: object, info: ValidationInfo) -> float | tuple[float, float]:
    def one(_: int, item: object) -> float:
        if (time := read_quantity(item, TIME, context_of(info))) <= 0:
            raise ValueError("must be above zero.")
        return time

    if not isinstance(value, Mapping):
        return one(0, value)
    table = tidy_keys(value)
    if set(table) != {"free"}:
        raise ValueError("must be a time, or { free = [least, most] }.")
    try:
        least, most = read_list(table["free"], one, ("least", "most"))
    except ValueError as error:
        raise KeyMistake("free", str(error), getattr(error, "value", table["free"])) from None
    if least >= most:
        raise KeyMistake("free", "must give the least time first, and then a greater one.", table["free"])
    return least, most


def _control_range(value: object, info: ValidationInfo) -> Matrix:
    context = context_of(info)

    def pair(_: int, item: object) -> list[float]:
        ends = read_list(item, lambda _, end: read_quantity(end, ACCELERATION, context), ("least", "most"))
        if ends[0] >= ends[1]:
            raise ValueError("must give the least value first, and then a greater one.")
        return ends

    return np.array(read_list(value, pair, context.layout.controls))


def _waypoints(value: object, info: ValidationInfo) -> Matrix:
    context = context_of(info)

    def row(_: int, item: object) -> list[float]:
        time, *state = read_list(item, lambda _, entry: entry, ("the time", *context.layout.states))
        return [read_quantity(time, TIME, context), *read_state(state, context)]

    rows = np.array(read_list(value, row)).reshape(-1, 1 + len(context.layout.states))
    if (rows[:, 0] < 0).any() or (np.diff(rows[:, 0]) <= 0).any():
        raise ValueError("must have times that rise, from zero or later.")
    return rows


Waypoints = Annotated[Matrix, PlainValidator(_waypoints)]


class Optimal(ReferenceSection):
    """`type = "optimal"`."""

    carries_mass: ClassVar[bool] = True

    state: State
    target: Target
    duration: Annotated[float | tuple[float, float], PlainValidator(_duration)]
    state_weight: StateWeight | None = None
    control_weight: DefiniteWeight | None = None
    terminal_weight: StateWeight | None = None
    running_cost: Any = None
    control_law: tuple[Any, ...] | None = None
    control_limit: ControlLimit | None = None
    control_range: Annotated[Matrix, PlainValidator(_control_range)] | None = None
    guess: Waypoints | None = None
    minimise: str | None = None  # "energy", which is the default, "fuel", "time" or an output's name
    maximise: str | None = None
    revolutions: Annotated[int, whole_number(0, MOST_REVOLUTIONS)] | None = None

    @model_validator(mode="after")
    def _one_running_cost(self) -> Self:
        for key in ("state_weight", "control_weight"):
            if self.running_cost is not None and getattr(self, key) is not None:
                raise KeyMistake(key, "has no effect, since running_cost replaces the integrand. Remove one of them.")
        return self

    def span(self) -> Span:
        return Span(self.duration[1] if isinstance(self.duration, tuple) else self.duration)

    def problem(self, setting: Setting) -> OptimalProblem:
        """The problem that this section states."""
        model = setting.model
        if not model.layout.controls:
            raise mistake("reference.type", "needs a control. Name some in model.controls.", "optimal")
        size = len(model.layout.states)
        return OptimalProblem(
            model=model,
            start=model.starting(self.state),
            target=np.append(self.target, np.full(size - len(self.target), np.nan)),
            duration=sum(self.duration) / 2 if isinstance(self.duration, tuple) else setting.rounded(self.duration),
            free_duration=self.duration if isinstance(self.duration, tuple) else None,
            state_weight=None if self.state_weight is None else padded(self.state_weight, size),
            control_weight=self.control_weight,
            running_cost=self._running_cost(model),
            terminal_weight=None if self.terminal_weight is None else padded(self.terminal_weight, size),
            control_law=self._control_law(model),
            control_limit=self.control_limit,
            control_range=self.control_range,
            waypoints=None if self.guess is None else np.array([model.starting(row) for row in self.guess]),
            revolutions=self.revolutions,
        )

    def build(self, setting: Setting) -> OptimalReference:
        if self.control_limit is None:
            from midcourse.ground.optimal.solve import solve

            return optimal_reference(solve(self.problem(setting)))
        from midcourse.ground.optimal.bounded import solve_bounded

        return optimal_reference(solve_bounded(self.problem(setting)))

    def _running_cost(self, model: Model) -> Function | None:
        if self.running_cost is None:
            return None
        symbols = model.symbols()
        cost = parse_expression(self.running_cost, model.names(symbols), "reference.running_cost")
        return function_of(symbols, [cost])

    def _control_law(self, model: Model) -> Function | None:
        if self.control_law is None:
            return None
        key, layout, symbols = "reference.control_law", model.layout, model.symbols()
        if len(self.control_law) != len(layout.controls):
            raise mistake(key, f"has {len(self.control_law)} entries for the {len(layout.controls)} controls.")
        costate = casadi.SX.sym("costate", len(layout.states))
        names = model.names(symbols) | {f"costate_{name}": costate[index] for index, name in enumerate(layout.states)}
        law = casadi.vertcat(*(parse_expression(text, names, f"{key}[{i}]") for i, text in enumerate(self.control_law)))
        if casadi.depends_on(law, symbols.control):
            raise mistake(key, "gives the controls, so it cannot use them.", list(self.control_law))
        return function_of([symbols.time, symbols.state, costate, symbols.parameters], [law])


def optimal_reference(solution: OptimalSolution) -> OptimalReference:
    """The reference that flies a solution."""
    problem, duration = solution.problem, solution.duration
    summary = ReferenceSummary(
        initial_state=problem.start,
        final_state=solution.states(duration),
        duration=duration,
        cost=solution.cost,
        initial_costate=solution.costates(0.0),
        initial_control=solution.controls(0.0),
        peak_control=peak_control(solution.controls),
        delta_v_m_s=delta_v_m_s(solution.controls, problem.model.layout),
    )
    return OptimalReference(
        model=problem.model,
        states=solution.states,
        summary=summary,
        controls=solution.controls,
        target=problem.target,
        control_limit=problem.control_limit,
        warnings=(*solution.warnings, *_duration_warnings(solution)),
        solution=solution,
    )


def _duration_warnings(solution: OptimalSolution) -> tuple[str, ...]:
    if solution.duration not in (solution.problem.free_duration or ()):
        return ()
    when = solution.problem.model.layout.when(solution.duration)
    return (f"The best duration, {when}, is at an end of reference.duration.free. A wider range would cost less.",)
