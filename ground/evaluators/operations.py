"""The tagged sections of a table: what flight needs for late, missing and implausible measurements."""

import math

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.table import Tag
from midcourse.ground.evaluators.law import LawSection
from midcourse.ground.mission.delays import longest_delay
from midcourse.ground.mission.dispersion import gap_covariances, has_random_errors
from midcourse.ground.mission.mission import Mission

_USUAL_LOG, _LONGEST_LOG = 16, 1024  # entries; flight has at least the first
_DELAYS_IN_LOG = 3  # the mark lags by up to two, and an entry may be cut short


def log_sizes(mission: Mission, law: LawSection) -> dict[str, int]:
    """The size of flight's log of commands, if the usual one would not reach back to a late measurement."""
    needed = min(_entries_needed(mission, law), _LONGEST_LOG)
    return {"HISTORY": max(64, 2 ** math.ceil(math.log2(needed)))} if needed > _USUAL_LOG else {}


def _entries_needed(mission: Mission, law: LawSection) -> int:
    span, burns = _DELAYS_IN_LOG * longest_delay(mission, law.filtered), mission.schedule.impulses
    if mission.schedule.continuous:
        return span
    held_until = burns + span + mission.schedule.cutoff
    return int((np.searchsorted(burns, held_until, side="right") - np.arange(len(burns))).max(initial=0))


def operation_sections(mission: Mission, law: LawSection, step_ends: Ticks, *, predicts: bool) -> dict[Tag, Vector]:
    """As mc_table.h describes them."""
    schedule, accelerometer = mission.schedule, mission.setup.errors.accelerometer
    updates, wait = schedule.updates(law.filtered), longest_delay(mission, law.filtered)
    stride = max(1, math.ceil(_entries_needed(mission, law) / _LONGEST_LOG))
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
    own, unseen = mission.layout.own_size, (0, len(mission.start) - mission.layout.own_size)  # no fix has a mass
    whitening = np.pad(_whitening(covariances[:, :own, :own], spreads[:, :own]), ((0, 0), unseen, unseen))
    by_columns = whitening.mT.reshape(len(updates), -1)
    sections[Tag.SPREADS] = np.hstack(
        [spreads, mission.linearisation.before(updates * schedule.tick), by_columns]
    ).ravel()
    sections[Tag.TRACK] = reference(np.append(0, step_ends)[:-1] * schedule.tick).ravel()
    return sections


def _whitening(covariances: Stack, spreads: Matrix) -> Stack:
    """The matrices that turn a deviation into independent unit numbers; zero where nothing is uncertain yet."""
    result, uncertain = np.zeros_like(covariances), (spreads > 0).all(axis=1)
    sigmas = spreads[uncertain]
    correlations = covariances[uncertain] / sigmas[:, :, None] / sigmas[:, None, :]
    result[uncertain] = np.linalg.inv(np.linalg.cholesky(correlations)) / sigmas[:, None, :]
    return result
