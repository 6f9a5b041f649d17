"""The plan that a table starts with, as the flight module makes it, and what comes of flying that."""

from dataclasses import replace

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.flight.handle import Flight
from midcourse.flight.series import Series, piecewise_constant
from midcourse.flight.status import Status
from midcourse.flight.table import Part, Table
from midcourse.ground.evaluators.law import DesignSummary
from midcourse.ground.evaluators.planner.margins import output_function
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.optimal.problem import ENERGY, FUEL, TIME, OptimalProblem


def first_plan(table: Table) -> tuple[Series, Status]:
    """The controls that the flight module gives if no update ever comes, and so with no reserve, and its status."""
    sections = list(table.sections)
    sections[Part.UPDATES] = np.zeros(0)
    flight, ticks, commands = Flight(replace(table, sections=tuple(sections))), [0], []
    while ticks[-1] < table.final_tick and not (command := flight.step(ticks[-1])).status & Status.ARRIVED:
        commands.append(command)
        ticks.append(ticks[-1] + 1 + flight.idle_ticks)
    knots = table.tick * np.array(ticks)
    return piecewise_constant(knots[:-1], knots[1:], np.array([each.control for each in commands])), commands[0].status


def summary_of(problem: OptimalProblem, controls: Series) -> DesignSummary:
    """Of a plan flown open loop, integrated to full precision."""
    model, rule, state, energy = problem.model, gauss_rule(6), problem.start, 0.0
    for start, end, (control,) in zip(controls.starts, controls.ends, controls.coefficients, strict=True):
        path = model.fly(state, start, end, piecewise_constant([start], [end], control[None]))
        times, weights = (each.ravel() for each in rule.quadrature(path.knots))
        (costs,) = evaluate(problem.integrand, len(times), times, path(times), control, model.parameters_at(times))
        energy += float(weights @ costs[:, 0])
        state = path(end)
    cost = energy if problem.goal.kind == ENERGY else _other_cost(problem, controls, state)
    return DesignSummary(
        initial_control=controls(0.0),
        final_state=state,
        cost=cost + float(problem.terminal_cost(casadi.SX(state))),
        duration=float(controls.ends[-1]),
    )


def _other_cost(problem: OptimalProblem, controls: Series, state: Vector) -> float:
    model, goal, end = problem.model, problem.goal, float(controls.ends[-1])
    if goal.kind == TIME:
        return end
    if goal.kind == FUEL and model.layout.mass is not None:
        return float(problem.start[model.layout.mass] - state[model.layout.mass])
    if goal.kind == FUEL:
        return float((controls.ends - controls.starts) @ np.linalg.norm(controls.coefficients[:, 0], axis=1))
    assert goal.output is not None
    return goal.sign * float(output_function(problem, goal.output)(end, state, controls(end), model.parameters_at(end)))
