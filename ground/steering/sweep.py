"""One backward sweep that improves gains on an estimate which has errors of its own (Levine and Athans 1970).

The truth and the estimate's error together are a linear system. With the later gains given, the best burns for that
whole state are a Riccati step. With the earlier ones given, the best that flight can do is to take the error at its
regression on the estimate. Under a Kalman filter that is zero; with a fix that is taken as it is, it shrinks the gains.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from midcourse.flight.arrays import Matrix, Stack
from midcourse.ground.numerics.matrices import compressed, triangular
from midcourse.ground.riccati.robust import cheapest_burns, noise_costs
from midcourse.ground.riccati.segments import Gains, LinearSystem, Segment
from midcourse.ground.steering.loop import Loop


def improved_gains(
    system: LinearSystem,
    loop: Loop | None,
    costs: Sequence[Sequence[Segment]],
    burn_costs: Sequence[Stack],
    pulls: Stack | None,
) -> Gains:
    """Gains that cost no more than the loop's. With no loop, they take the estimate for the truth.

    For each segment, `costs` has its effects on values whose squares are summed, and `burn_costs` has each burn's
    cost as rows that multiply [command, 1]. A burn is also drawn as by the cost 2·commandᵀ·pull·[estimate, 1].
    """
    by_segment = None if pulls is None else system.by_segment(pulls)
    size = len(system.offset)
    root: Matrix = np.zeros((0, 2 * size + 1))  # of the cost to go from [deviation, error, 1]
    to_estimate = block_diag(np.hstack([np.eye(size), -np.eye(size)]), 1.0)
    gains = []
    for index, segment in reversed(list(enumerate(system.segments))):
        root = root @ _update(segment, None if loop is None else loop.moments.filter_gains[index])
        whole = _on_cost(segment, root, costs[index])
        unsteered = np.column_stack([whole.transition, whole.drift])
        if not len(segment.shares):
            gains.append(np.zeros((0, segment.nominal.shape[1], size + 1)))
            root = compressed(unsteered.T).T
            continue
        own = triangular(np.concatenate([noise_costs(whole), burn_costs[index]], axis=1))
        error = np.zeros((size, size + 1)) if loop is None else loop.expected_error(index)
        pull = None if by_segment is None else by_segment[index] @ to_estimate
        expected = np.vstack([np.eye(size, size + 1) + error, error, np.eye(1, size + 1, size)])
        gains.append(cheapest_burns(whole.responses, own, unsteered, np.eye(len(unsteered)), pull)[0] @ expected)
        commands = gains[-1] @ to_estimate
        spent = own[:, :, :-1] @ commands
        spent[:, :, -1] += own[:, :, -1]
        steered = unsteered + (whole.responses @ commands).sum(axis=0)
        root = compressed(np.vstack([steered, spent.reshape(-1, 2 * size + 1)]).T).T
    return tuple(reversed(gains))


def _update(segment: Segment, filter_gain: Matrix | None) -> Matrix:
    """What the update at a segment's end does to [deviation, error, 1]."""
    size, measurement = len(segment.drift), segment.measurement
    update = np.eye(2 * size + 1)
    if measurement is not None and filter_gain is not None:
        update[size:-1, size:] -= filter_gain @ np.column_stack([measurement.rows, measurement.biases])
    return update


def _on_cost(segment: Segment, root: Matrix, costs: Sequence[Segment]) -> Segment:
    """The effects of [deviation, error] at a segment's start, and of its burns, on all the values that cost."""
    size = len(segment.drift)
    on_deviation, on_error = root[:, :size], root[:, size:-1]
    later = segment.seen_through(on_deviation, root[:, -1])
    later = replace(later, noise=(on_deviation + on_error) @ segment.noise)  # flight does not know of execution errors
    for cost in costs:
        later = later.with_cost(cost)
    whole = later.extended
    by_error = np.pad(on_error @ segment.transition, ((0, len(whole.drift) - len(root)), (0, 0)))
    return replace(whole, transition=np.hstack([whole.transition, by_error]))
