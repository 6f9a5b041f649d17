"""Hypothesis strategies for a scenario's errors and faults, so that a failing flight shrinks to a simple one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from hypothesis import strategies

from midcourse.api.designing import design_one, trial_plan
from midcourse.api.loading import Source
from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Ticks
from midcourse.sim.trials.history import History, trial_history
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator
from midcourse.sim.trials.slots import script_name

__all__ = ["Case", "ClosedLoop"]

_FAULTS = ("missed_burn", "lost_measurement", "outlier", "outage")
_OUTAGE_PLACES = 16  # an outage may start in the middle of each of this many parts of the flight
_WHITE_NOISE_ROWS = 16  # under continuous control, a pattern of this many ticks repeats
_WANDER_ROWS = 16  # a Gauss-Markov process has a number for its start, and one for each of this many parts

Place = tuple[str, int, int]  # a source, which of its events, and which of that event's numbers


@dataclass(frozen=True)
class Case:
    """All that goes wrong in one flight. Whatever is not listed is zero, or does not happen."""

    errors: Mapping[Place, float] = field(default_factory=dict)  # in standard deviations, or half-widths if uniform
    faults: frozenset[Place] = frozenset()  # a measurement's number is 0 for the fix, and 1 on for the sensors


class ClosedLoop:
    """One law of a scenario, designed once and flown through chosen errors by the simulator's own C."""

    def __init__(self, source: Source, law: str | None = None) -> None:
        self._simulator = Simulator(trial_plan(design_one(source, law)))
        plan = self._simulator.plan
        schedule, errors, states = plan.schedule, plan.disturbances, len(plan.start)
        burns = _WHITE_NOISE_ROWS if schedule.continuous else len(schedule.impulses)
        measurements = (max(map(len, (schedule.fixes, *schedule.readings))), 1 + len(schedule.readings))
        shapes = {
            "initial": (1, states),
            "knowledge": (1, states),
            "navigation": (len(schedule.fixes), states),
            "sensor_noise": (measurements[0], len(plan.sensors)),
            "process": (burns, len(errors.process)) if schedule.continuous else (len(schedule.events()) - 1, states),
            "execution": (burns, len(errors.execution)),
            "kicks": (len(schedule.kicks), len(errors.kicks)),
            "thrust_scale": (1, 1),
            "missed_burn": (burns, 1),
            "lost_measurement": measurements,
            "outlier": measurements,
            "outage": (_OUTAGE_PLACES, 1),
        }
        for state in errors.uncertain:
            shapes[state.source] = 1 + _WANDER_ROWS * state.wanders, shapes.get(state.source, (0, 0))[1] + 1
        self._shapes = {name: shape for name, shape in shapes.items() if name in errors.sources() and all(shape)}

    def cases(self, sigmas: float = 3.0, faults: int = 1) -> strategies.SearchStrategy[Case]:
        """Cases with each error within `sigmas`, and with at most `faults` of the kinds that `[faults]` lists."""
        places = [(name, row, column) for name, shape in self._shapes.items() for row, column in np.ndindex(shape)]

        error_places = [place for place in places if place[0] not in _FAULTS]
        fault_places = [place for place in places if place[0] in _FAULTS]
        sizes = strategies.floats(-sigmas, sigmas)
        return strategies.builds(
            Case,
            strategies.dictionaries(strategies.sampled_from(error_places), sizes)
            if error_places
            else strategies.just({}),
            strategies.frozensets(strategies.sampled_from(fault_places), max_size=faults)
            if fault_places
            else strategies.just(frozenset()),
        )

    def fly(self, case: Case, samples: int = 0) -> History:
        """The flight in which exactly `case` goes wrong."""
        plan = self._simulator.plan
        scripts: dict[str, Matrix] = {
            name: np.full(shape, float(name in _FAULTS)) for name, shape in self._shapes.items()
        }
        for (name, row, column), value in {**case.errors, **dict.fromkeys(case.faults, 0.0)}.items():
            if name not in scripts or not (0 <= row < len(scripts[name]) and 0 <= column < scripts[name].shape[1]):
                raise InputError(
                    f"The scenario has no {(name, row, column)}. Its sources and sizes are {self._shapes}."
                )
            scripts[name][row, column] = value
        if plan.disturbances.initial_is_uniform and "initial" in scripts:
            scripts["initial"] = (np.clip(scripts["initial"], -1, 1) + 1) / 2
        for name in {"process", "execution"} & set(scripts) if plan.schedule.continuous else ():
            scripts[name] /= math.sqrt(max(plan.schedule.final / _WHITE_NOISE_ROWS, 1))  # the repeats add up in step
        if "outage" in scripts:
            scripts["outage"] = _outage_script(plan, np.flatnonzero(scripts["outage"] == 0))
        return trial_history(self._simulator, 0, 0, samples, scripts | _uncertain_scripts(plan, scripts))


def _outage_script(plan: TrialPlan, places: Ticks) -> Matrix:
    """The gaps between outages at those places, in units of their mean."""
    starts = (places + 0.5) * plan.schedule.duration / _OUTAGE_PLACES
    return np.asarray(np.diff(starts, prepend=0.0) * plan.disturbances.outage)[:, None]


def _uncertain_scripts(plan: TrialPlan, by_source: Mapping[str, Matrix]) -> dict[str, Matrix]:
    """The numbers of each uncertain state, from those of its quantity, which has a column for each."""
    states, scripts = plan.disturbances.uncertain, {}
    for index, (state, wander) in enumerate(zip(states, plan.wanders, strict=True)):
        numbers = by_source[state.source][:, sum(each.source == state.source for each in states[:index])]
        if state.distribution == "uniform":
            numbers = np.clip(numbers, -1, 1)
        if wander is not None:  # each part's number is shared among its intervals, so that their squares add up to its
            lengths, part = np.diff(wander.ends, prepend=0.0), plan.schedule.duration / _WANDER_ROWS
            rows = np.minimum((wander.ends - lengths / 2) // part, _WANDER_ROWS - 1).astype(np.int64)
            numbers = np.append(numbers[0], numbers[1 + rows] * np.sqrt(lengths / np.bincount(rows, lengths)[rows]))
        scripts[script_name(state)] = numbers[:, None]
    return scripts
