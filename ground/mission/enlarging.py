"""A mission with uncertain quantities as further states. Laws, filters and analyses take them like any other."""

from dataclasses import replace
from functools import lru_cache

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.models.enlarging import enlarged_model
from midcourse.ground.models.model import Model
from midcourse.ground.models.uncertain import THRUST_SCALE, UncertainState
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.numerics.piecewise import widened
from midcourse.ground.numerics.symbolic import Function, function_of
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.outputs.outputs import combine_outputs
from midcourse.ground.references.optimal import OptimalReference
from midcourse.ground.references.reference import Reference
from midcourse.ground.sensors.sensor import combine_sensors


@lru_cache(maxsize=4)  # so that laws share the work on their mission
def enlarged(mission: Mission, states: tuple[UncertainState, ...], considered: int) -> Mission:
    """The mission with these states after its own. A filter only considers that many of the last."""
    if not states:
        return mission
    setup, along, size = mission.setup, mission.linearisation, len(mission.start) + len(states)

    def larger(model: Model) -> Model:
        # The time of a short force may now depend on a state.
        return enlarged_model(model, states).resolved(setup.tick, setup.reference.span().duration)

    model, reference = larger(mission.model), _reference(mission.reference, larger(mission.reference.model))
    return replace(
        mission,
        setup=enlarged_setup(setup, states),
        reference=reference,
        model=model,
        truth=larger(mission.truth),
        sensors=combine_sensors(setup.sensors, model),
        outputs=combine_outputs(setup.outputs, setup.events, model),
        linearisation=replace(along, model=larger(along.model), states=widened(along.states, size)),
        plain=mission,
        considered=considered,
    )


def enlarged_setup(setup: Setup, states: tuple[UncertainState, ...]) -> Setup:
    """With its models and its offsets enlarged. Its sections still speak of the model's own states."""
    if not states:
        return setup
    model, offsets = enlarged_model(setup.model, states), setup.offsets
    size = len(model.layout.states)
    return replace(
        setup,
        model=model,
        truth=model if setup.truth is setup.model else enlarged_model(setup.truth, states),
        offsets=replace(offsets, initial=padded(offsets.initial, size), target=padded(offsets.target, size)),
    )


def _reference(reference: Reference, model: Model) -> Reference:
    size, summary = len(model.layout.states), reference.summary
    larger = replace(
        reference,
        model=model,
        states=widened(reference.states, size),
        summary=replace(
            summary, initial_state=padded(summary.initial_state, size), final_state=padded(summary.final_state, size)
        ),
        target=None if reference.target is None else padded(reference.target, size),
        orbit=reference.orbit and widened(reference.orbit, size),
    )
    if not isinstance(larger, OptimalReference):
        return larger
    solution, problem = larger.solution, _problem(larger.problem, model)
    states, costates = widened(solution.states, size), widened(solution.costates, size)
    return replace(larger, solution=replace(solution, problem=problem, states=states, costates=costates))


def _problem(problem: OptimalProblem, model: Model) -> OptimalProblem:
    """The uncertain states are free at the end, and cost nothing."""
    symbols, own, size = model.symbols(), model.layout.plain_size, len(model.layout.states)
    felt, cost = model.felt(symbols), problem.running_cost
    if cost is not None:
        cost = function_of(symbols, [cost(*felt._replace(control=symbols.control))])

    def weight(given: Matrix | None) -> Matrix | None:
        return None if given is None else padded(given, size)

    return replace(
        problem,
        model=model,
        start=padded(problem.start, size),
        target=np.append(problem.target, np.full(size - own, np.nan)),
        state_weight=weight(problem.state_weight),
        terminal_weight=weight(problem.terminal_weight),
        running_cost=cost,
        control_law=None if problem.control_law is None else _control_law(problem, model),
        waypoints=None if problem.waypoints is None else np.pad(problem.waypoints, ((0, 0), (0, size - own))),
    )


def _control_law(problem: OptimalProblem, model: Model) -> Function | None:
    """The command that delivers what the problem's own law asks for. If commands have a cost, and are not delivered as
    they are, that is not the best one. There is then no law, and the best is searched for."""
    assert problem.control_law is not None
    time, state, control, parameters = symbols = model.symbols()
    felt, costate, own = model.felt(symbols), casadi.SX.sym("costate", state.numel()), problem.model.symbols()
    best = problem.control_law(time, felt.state, costate[: model.layout.plain_size], felt.parameters)
    if casadi.depends_on(felt.control, state):
        if casadi.depends_on(problem.integrand(*own), own.control):
            return None
        unasked = casadi.substitute(felt.control, control, casadi.SX.zeros(control.shape))
        best = (best - unasked) / model.with_uncertainty(1, symbols, THRUST_SCALE)
    return function_of([time, state, costate, parameters], [best])
