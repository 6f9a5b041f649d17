"""The linear prediction of a loop that is closed on the present estimate."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.evaluators.gains.feedback import Feedback, mean_control, step_up_to
from midcourse.ground.evaluators.law import LinearCovariance
from midcourse.ground.mission.linear_system import mission_system
from midcourse.ground.riccati.segments import Segment


def feedback_prediction(feedback: Feedback) -> LinearCovariance:
    """The linearised loop, with no limit on the control.

    Between updates the estimate only follows the commands, so every command is linear in the estimate at the start
    of its segment. That is the form which `linear_covariance` takes, with a step in the place of a burn.
    """
    mission, ticks = feedback.mission, feedback.commands[feedback.firsts]
    cut = mission_system(mission, filtered=feedback.filtered, hold=mission.schedule.final)
    first_steps, lengths = np.searchsorted(ticks, cut.edges), np.diff(ticks) * mission.schedule.tick
    nominal = mean_control(mission, ticks[:-1], ticks[1:])

    def steered(segment: Segment, first: int, moves: Stack, rows: Matrix, offsets: Vector) -> tuple[Segment, Stack]:
        """A segment, or its first part, under the steps from `first` on; and their gains from its start."""
        own = slice(first, first + len(moves))
        from_start, responses, drift = _through_segment(moves, feedback.gains[own])
        averaging = np.sqrt(lengths[own])[:, None, None, None]  # white noise averages out over a step
        noise = (rows @ responses)[:, None] @ mission.execution.in_controls / averaging
        segment = replace(segment, responses=rows @ responses, noise=noise, fixed_noise=noise[:, :0])
        return replace(segment, drift=offsets + rows @ drift, shares=lengths[own], nominal=nominal[own]), from_start

    size, probes = len(mission.start), {}
    segments, gains = zip(
        *(
            steered(segment, first, feedback.steps.moves[first:last], np.eye(size), np.zeros(size))
            for segment, (first, last) in zip(cut.system.segments, pairwise(first_steps), strict=True)
        ),
        strict=True,
    )
    for names, (index, part) in cut.system.probes.items():
        probe, first = cut.probes[names], first_steps[index]
        step, move = step_up_to(mission, ticks, probe.time, feedback.forcing)
        moves = np.concatenate([feedback.steps.moves[first:step], move[None]])[: step + 1 - first]
        probes[names] = index, steered(part, first, moves, probe.rows, probe.offsets)[0]
    offset = mission.start - mission.linearisation.states(0.0)
    system = replace(cut.system, segments=segments, offset=offset, probes=probes)
    return LinearCovariance.of(cut.edges, system, gains, filtered=feedback.filtered)


def _through_segment(moves: Stack, gains: Stack) -> tuple[Stack, Stack, Vector]:
    """Each step's gain on the estimate at the segment's start, each control's effect at its end, and the drift."""
    controls, size = gains.shape[1], moves.shape[1]
    from_start, responses = np.empty_like(gains), np.empty((len(moves), size, controls))
    closed = moves[:, :, :controls] @ gains + moves[:, :, controls:]
    estimate, to_end = np.eye(size + 1), np.eye(size)
    for index in range(len(moves)):
        from_start[index] = gains[index] @ estimate
        estimate[:size] = closed[index] @ estimate
    drift = np.zeros(size)
    for index in reversed(range(len(moves))):
        carried = to_end @ moves[index]
        responses[index], to_end, drift = carried[:, :controls], carried[:, controls:-1], drift + carried[:, -1]
    return from_start, responses, drift
