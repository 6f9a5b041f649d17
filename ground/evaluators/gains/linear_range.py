"""Whether feedback asks for changes of the control so small that their linearised effect holds."""

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.gains.feedback import Feedback
from midcourse.ground.numerics.corners import is_linear
from midcourse.ground.numerics.symbolic import caller, evaluate

_ROUNDING = 1e-10  # of the rates

_SIGMAS = 2.0  # of the initial errors, at which the feedback is tried


@np.errstate(all="ignore")  # a loop that runs away overflows
def linearisation_error(feedback: Feedback) -> float:
    """The share of its linearised effect by which a control errs, at the offsets and the initial errors.

    It is zero if the controls enter linearly. An angle that is told to turn by radians gives about one.
    """
    mission, along = feedback.mission, feedback.mission.linearisation
    model, symbols = along.model, along.model.symbols()
    own = slice(model.layout.own_size)  # what a mass loses is never linear in the control, and is no fault
    if is_linear(model.rates(*symbols)[own], symbols.control):
        return 0.0
    times = feedback.commands[feedback.firsts[:-1]] * mission.schedule.tick
    states, controls, worst = along.states(times), along.controls_at(times), 0.0

    def rates(changes: Matrix) -> Matrix:
        return evaluate(model.rates, len(times), times, states, controls + changes, model.parameters_at(times))[0]

    def largest(rows: Matrix) -> float:
        return float(np.linalg.norm((rows / mission.state_sizes)[:, own], axis=1).max())

    planned, by_control = rates(0 * controls), along.jacobians(times)[1]
    spread = _SIGMAS * mission.initial_root.T
    for error in (0.0, *spread[spread.any(axis=1)]):
        changes = _corrections(feedback, times, mission.start + error - states[0])
        linear = (by_control @ changes[:, :, None])[:, :, 0]
        if size := largest(linear) + _ROUNDING * largest(planned):
            worst = max(worst, float(np.nan_to_num(largest(rates(changes) - planned - linear) / size, nan=1.0)))
    return worst


def _corrections(feedback: Feedback, times: Vector, deviation: Vector) -> Matrix:
    """What the feedback adds to each step's control.

    The linear steps alone would meet the target with ease. It is what they leave out that the last gains amplify, so
    that is added to each step.
    """
    along, model = feedback.mission.linearisation, feedback.mission.model
    states, controls, parameters = along.states(times), along.controls_at(times), model.parameters_at(times)
    (planned,) = evaluate(model.rates, len(times), times, states, controls, parameters)
    (by_state, by_control), rates = along.jacobians(times), caller(model.rates)
    changes = np.empty_like(controls)
    for step, length in enumerate(np.diff(times, append=feedback.mission.schedule.duration)):
        change = changes[step] = feedback.gains[step] @ np.append(deviation, 1.0)
        flown = rates(times[step], states[step] + deviation, controls[step] + change, parameters[step])
        remainder = flown - planned[step] - by_state[step] @ deviation - by_control[step] @ change
        deviation = feedback.steps.moves[step] @ np.concatenate([change, deviation, [1.0]]) + length * remainder
    return changes
