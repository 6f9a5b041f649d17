"""A reference that minimises a cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import casadi
import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Matrix
from midcourse.ground.inputs import units
from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.inputs.fields import (
    ControlLimit,
    DefiniteWeight,
    Probability,
    State,
    StateWeight,
    Target,
    context_of,
    read_list,
    read_quantity,
    read_state,
    whole_number,
)
from midcourse.ground.inputs.section import KeyMistake, mistake, named_among, suggestion, tidy, tidy_keys
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.numerics.symbolic import Function, function_of
from midcourse.ground.optimal.effort import delta_v_m_s, peak_control
from midcourse.ground.optimal.problem import ENERGY, FUEL, OUTPUT, TIME, Goal, OptimalProblem, OptimalSolution
from midcourse.ground.optimal.revolutions import MOST_TURNS, revolution_warnings
from midcourse.ground.outputs.sections import LEAST, MOST
from midcourse.ground.references.optimal_burns import reference_with_burns
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting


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
        if (time := read_quantity(item, units.TIME, context_of(info))) <= 0:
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
        ends = read_list(item, lambda _, end: read_quantity(end, units.ACCELERATION, context), ("least", "most"))
        if ends[0] >= ends[1]:
            raise ValueError("must give the least value first, and then a greater one.")
        return ends

    return np.array(read_list(value, pair, context.layout.controls))


def _waypoints(value: object, info: ValidationInfo) -> Matrix:
    context = context_of(info)

    def row(_: int, item: object) -> list[float]:
        time, *state = read_list(item, lambda _, entry: entry, ("the time", *context.layout.states))
        return [read_quantity(time, units.TIME, context), *read_state(state, context)]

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
    revolutions: Annotated[int, whole_number(0, MOST_TURNS)] | None = None
    thrust_reserve: Probability = 0.0

    @model_validator(mode="after")
    def _one_running_cost(self) -> Self:
        for key in ("state_weight", "control_weight"):
            if self.running_cost is not None and getattr(self, key) is not None:
                raise KeyMistake(key, "has no effect, since running_cost replaces the integrand. Remove one of them.")
        return self

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if self.minimise is not None and self.maximise is not None:
            raise KeyMistake("maximise", "cannot stand beside reference.minimise. Remove one.", self.maximise)
        if self.maximise is not None or tidy(self.minimise or ENERGY) != ENERGY:
            for key in ("running_cost", "state_weight", "control_weight"):
                if getattr(self, key) is not None:
                    raise KeyMistake(key, 'has no effect, since it is a part of minimise = "energy". Remove it.')
        if self.thrust_reserve == 1:
            raise KeyMistake("thrust_reserve", "leaves no thrust. It must be below 100 %.")
        return self

    def span(self) -> Span:
        return Span(self.duration[1] if isinstance(self.duration, tuple) else self.duration)

    def problem(self, setting: Setting) -> OptimalProblem:
        """The problem that this section states."""
        model = setting.model
        if not model.layout.controls:
            raise mistake("reference.type", "needs a control. Name some in model.controls.", "optimal")
        if self.thrust_reserve:
            if model.engine is None:
                raise mistake("reference.thrust_reserve", "is a share of engine.thrust. Add [engine], or remove it.")
            model = replace(model, engine=model.engine.with_reserve(self.thrust_reserve))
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
            goal=self._goal(setting),
            outputs=setting.outputs,
            constraints=setting.constraints,
        )

    def build(self, setting: Setting) -> Reference:
        if setting.burn_times is not None:
            return reference_with_burns(self.problem(setting), setting)
        return replace(optimal_reference(_solved(self.problem(setting))), model=setting.model)

    def _goal(self, setting: Setting) -> Goal:
        sections = {} if setting.outputs is None else setting.outputs.sections
        is_most = self.maximise is not None
        key, word = ("maximise", self.maximise) if is_most else ("minimise", self.minimise)
        kinds = () if is_most else (ENERGY, FUEL, TIME)
        if word is None or tidy(word) in kinds:
            kind = tidy(word or ENERGY)
            if kind == TIME and not isinstance(self.duration, tuple):
                raise mistake("reference.minimise", "needs reference.duration = { free = [least, most] }.", word)
            return Goal(kind)
        if (name := named_among(word, sections)) is None:
            raise mistake(f"reference.{key}", f"names no [output]. {suggestion(word, [*kinds, *sections])}", word)
        if sections[name].at == (MOST if is_most else LEAST):
            advice = "Take the output at the end, and let reference.duration be free."
            raise mistake(
                f"reference.{key}", f"would count at one unknown time, where it is {sections[name].at}. {advice}", word
            )
        return Goal(OUTPUT, name, -1.0 if is_most else 1.0)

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


def _solved(problem: OptimalProblem) -> OptimalSolution:
    """By shooting if the problem is smooth, by Peng's method if only each axis is bounded, and else arc by arc."""
    is_plain = problem.goal.kind == ENERGY and problem.model.engine is None and not problem.constraints
    if is_plain and problem.control_limit is None:
        from midcourse.ground.optimal.solve import solve

        return solve(problem)
    if problem.control_law is not None:
        cause = 'serves only minimise = "energy", with no control_limit, [engine] or [constraints]. Here it has no use.'
        raise mistake("reference.control_law", f"{cause} Remove it.")
    from midcourse.ground.optimal.bounded import has_pengs_form, solve_bounded
    from midcourse.ground.optimal.constrained.solve import solve_constrained

    return solve_bounded(problem) if is_plain and has_pengs_form(problem) else solve_constrained(problem)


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
        warnings=(
            *solution.warnings,
            *problem.duration_warnings(duration),
            *revolution_warnings(problem, solution.states),
        ),
        solution=solution,
    )
