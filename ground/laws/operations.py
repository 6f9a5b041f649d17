"""The tagged sections of a table: what flight needs for late, missing and implausible measurements."""

import math

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.table import Tag
from midcourse.ground.delays import longest_delay
from midcourse.ground.dispersion import gap_covariances, has_random_errors
from midcourse.ground.laws.law import LawSection
from midcourse.ground.mission import Mission

_ENTRIES_IN_A_DELAY = 6  # flight's shortest log has 16 entries, and must reach back over two delays


def operation_sections(mission: Mission, law: LawSection, step_ends: Ticks, *, predicts: bool) -> dict[Tag, Vector]:
    """As mc_table.h describes them."""
    schedule, accelerometer = mission.schedule, mission.scenario.errors.accelerometer
    updates, wait = schedule.updates(law.filtered), longest_delay(mission, law.filtered)
    stride = max(1, math.ceil(wait / _ENTRIES_IN_A_DELAY))
    settings = [predicts, law.implausible, schedule.cutoff, wait, stride, accelerometer.noise if accelerometer else 0.0]
    sections = {Tag.OPERATIONS: np.array(settings, dtype=float)}
    if law.filtered:
        taken = [np.isin(updates, schedule.readings[owner]) for owner in mission.sensors.owners]
        sections[Tag.EXPECTED] = np.array(taken, dtype=float).T.ravel()
    if not (len(updates) and has_random_errors(mission) and (law.filtered or law.uses_estimate)):
        return sections
    try:
        covariances = gap_covariances(mission, updates)
    except SolverError:  # deviations grow past all measure within one gap, so no distance is implausible
        return sections
    spreads = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    if law.filtered:
        return sections | {Tag.SPREADS: spreads.ravel()}
    reference = mission.linearisation.states
    by_columns = _whitening(covariances, spreads).mT.reshape(len(updates), -1)
    sections[Tag.SPREADS] = np.hstack([spreads, reference(updates * schedule.tick), by_columns]).ravel()
    sections[Tag.TRACK] = reference(np.append(0, step_ends)[:-1] * schedule.tick).ravel()
    return sections


def _whitening(covariances: Stack, spreads: Matrix) -> Stack:
    """The matrices that turn a deviation into independent unit numbers; zero where nothing is uncertain yet."""
    result, uncertain = np.zeros_like(covariances), (spreads > 0).all(axis=1)
    sigmas = spreads[uncertain]
    correlations = covariances[uncertain] / sigmas[:, :, None] / sigmas[:, None, :]
    result[uncertain] = np.linalg.inv(np.linalg.cholesky(correlations)) / sigmas[:, None, :]
    return result
