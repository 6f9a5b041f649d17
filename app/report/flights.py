"""A campaign's first trials, flown again with their histories."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from midcourse.api.results import LawResult
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.grids import spread_out
from midcourse.report.plots import colour_of
from midcourse.sim.trials.outcomes import Outcomes
from midcourse.sim.trials.simulator import Records, Simulator

MOST_TRIALS = 400
MOST_SECONDS = 8.0  # of processor time; the first batch is flown however long it takes
MOST_SAMPLES = 400
_BATCH = 16
_MOST_EVENTS = 100  # each takes two samples
_MOST_VALUES = 2_000_000  # in one stack


@dataclass(frozen=True, eq=False, kw_only=True)
class Flights:
    """One law's sample. Stacks go by trial, sample and component, and hold NaN once a trial has failed."""

    name: str
    colour: str
    law: LawSection
    design: Design
    is_random: bool  # if not, every trial is the same, and there is one
    ticks: Ticks
    arrived: NDArray[np.bool_]
    miss: Matrix
    outputs: Matrix  # a row for each, in model units
    truth: Stack
    estimate: Stack
    sigmas: Stack
    commands: Stack
    undisturbed: Matrix  # the truth with every random error off

    @property
    def mission(self) -> Mission:
        """What they flew."""
        return self.design.mission

    @property
    def layout(self) -> Layout:
        """The model's states, controls and units."""
        return self.mission.layout

    @property
    def times(self) -> Vector:
        """Of the samples."""
        return np.asarray(self.ticks * self.mission.schedule.tick)


def fly_again(laws: Mapping[str, LawResult], seed: int, trials: int) -> list[Flights]:
    """The very trials that the campaign began with: a few hundred, or fewer if they are slow, and the same for all."""
    simulators = [Simulator(law._plan) for law in laws.values() if law._plan is not None]
    samples, plan = [_sample_ticks(law._design.mission) for law in laws.values()], simulators[0].plan
    count = min(trials, MOST_TRIALS, _MOST_VALUES // (MOST_SAMPLES * len(plan.scales)))
    count, deadline, batches = count if plan.disturbances.sources() else 1, time.process_time() + MOST_SECONDS, []
    for first in range(0, count, _BATCH):
        size = min(_BATCH, count - first)
        batches.append([each.record(seed, first, size, ticks) for each, ticks in zip(simulators, samples, strict=True)])
        if time.process_time() > deadline:
            break
    return [
        _flights(name, colour_of(place), law, samples[place], [batch[place] for batch in batches])
        for place, (name, law) in enumerate(laws.items())
    ]


def _flights(
    name: str, colour: str, law: LawResult, ticks: Ticks, batches: Sequence[tuple[Outcomes, list[Records]]]
) -> Flights:
    plan, records = law._plan, [trial for _, histories in batches for trial in histories]
    assert plan is not None
    _, undisturbed = Simulator(replace(plan, disturbances=plan.disturbances.only(()))).record(0, 0, 1, ticks)
    return Flights(
        name=name,
        colour=colour,
        law=law._scenario.laws[name],
        design=law._design,
        is_random=bool(plan.disturbances.sources()),
        ticks=ticks,
        arrived=np.concatenate([outcomes.arrived for outcomes, _ in batches]),
        miss=np.vstack([outcomes.miss for outcomes, _ in batches]),
        outputs=np.hstack([outcomes.outputs for outcomes, _ in batches]),
        truth=_stacked(records, "truth", ticks),
        estimate=_stacked(records, "estimate", ticks),
        sigmas=_stacked(records, "sigmas", ticks),
        commands=_stacked(records, "control", ticks),
        undisturbed=_stacked(undisturbed, "truth", ticks)[0],
    )


def reference_states(mission: Mission, times: Vector) -> Matrix:
    """The reference, and its coast after it. A law's own linearisation may follow another path."""
    within = times[:, None] <= mission.reference.duration
    planned = mission.reference.states(np.minimum(times, mission.reference.duration))
    return np.where(within, planned, mission.linearisation.states(times))


def path_times(mission: Mission, count: int) -> Vector:
    """Times through the flight that crowd where the reference moves fast, as at a periapsis."""
    states, end = mission.linearisation.states, mission.schedule.duration
    times = np.union1d(np.linspace(0, end, 2000), states.knots[states.knots < end])
    steps = np.linalg.norm(np.diff(states(times) / mission.state_sizes, axis=0), axis=1)
    progress = times / end + np.append(0, np.cumsum(steps)) / max(steps.sum(), 0.1)
    return np.asarray(np.interp(np.linspace(0, progress[-1], count), progress, times))


def _sample_ticks(mission: Mission) -> Ticks:
    """Events and the ticks just before them, so that a jump shows as one, and others between them."""
    schedule = mission.schedule
    events = schedule.events()
    if len(events) > _MOST_EVENTS:
        kinds = (schedule.impulses, schedule.segment_edges())
        events = np.concatenate([each[spread_out(len(each), _MOST_EVENTS // 2)] for each in kinds])
    between = np.rint(path_times(mission, MOST_SAMPLES - 2 * len(events)) / schedule.tick).astype(np.int64)
    return np.unique(np.concatenate([events, np.maximum(events - 1, 0), between]))


def _stacked(records: list[Records], field: str, ticks: Ticks) -> Stack:
    values = np.full((len(records), len(ticks), records[0][field].shape[1]), np.nan)
    for rows, trial in zip(values, records, strict=True):
        rows[np.searchsorted(ticks, trial["tick"])] = trial[field]
    return np.where(np.abs(values) < 1e100, values, np.nan)  # the last steps of a lost trial would overflow squares
