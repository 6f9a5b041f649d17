"""What flight needs for strides, over which the filter's covariance waits while its estimate goes on tick by tick."""

import numpy as np

from midcourse.flight.arrays import Matrix, Ticks
from midcourse.ground.evaluators.filter_steps import excess_error, state_tolerance
from midcourse.ground.mission.mission import Mission

_FEWEST_TICKS = 8  # of a step with strides. In a shorter one they would save little, and a tick is not small.
_SHORT_TICKS = 64  # from so many in a step on, order 4 does for one of them, as in mc_predict.c
_SAMPLES = 8  # ticks that are tried in each step


def stride_rows(mission: Mission, steps: Ticks) -> Matrix:
    """A row for each of the filter's `steps`, as mc_stride.c reads it."""
    ends, substeps, step_levels = steps.T
    starts = np.append(0, ends[:-1])
    strides = (substeps == 1) & (ends - starts >= _FEWEST_TICKS)
    rows = np.zeros((len(steps), 1 + len(mission.layout.controls)))
    if strides.any():
        starts, lengths = starts[strides], (ends - starts)[strides]
        samples = starts[:, None] + (lengths[:, None] - 1) * np.arange(_SAMPLES) // (_SAMPLES - 1)
        rows[strides, 0] = _tick_levels(mission, samples, lengths, step_levels[strides])
        rows[strides, 1:] = _floors(mission, samples)
    return rows


def _tick_levels(mission: Mission, samples: Ticks, lengths: Ticks, step_levels: Ticks) -> Ticks:
    """Those of a plain tick; or 2 in place of 3, if all of a step's ticks together then err as little as it may."""
    levels, tolerance = np.minimum(step_levels, np.where(lengths >= _SHORT_TICKS, 2, 3)), state_tolerance(mission)
    if len(tried := np.flatnonzero(levels == 3)):
        ticks = samples[tried].ravel()
        excess = excess_error(mission, ticks, ticks + 1, np.ones_like(ticks), 2, tolerance)
        levels[tried] -= excess.reshape(-1, _SAMPLES).max(axis=1) * lengths[tried] <= 1.0
    return np.asarray(levels)


def _floors(mission: Mission, samples: Ticks) -> Matrix:
    """The size that each control keeps as it passes through zero: the reference's largest. Execution errors grow with
    the thrust of the moment, so with those it is no more than the step's least."""
    controls = mission.linearisation.controls_at((samples.ravel() + 0.5) * mission.schedule.tick)
    norms = np.linalg.norm(controls, axis=1)
    has_one_unit = mission.layout.units is not None
    largest = np.full(controls.shape[1], norms.max()) if has_one_unit else np.abs(controls).max(axis=0)
    least = norms.reshape(samples.shape).min(axis=1) if len(mission.execution) else np.full(len(samples), np.inf)
    return np.asarray(np.minimum(largest, least[:, None]))
