"""What each burn of a targeting law aims at, and how those aims respond to the state and to the burn."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from midcourse.c_kernels.errors import MidcourseError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.aims import check_is_linear, responses, sensitivities, unmoved
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Probe, output_probe
from midcourse.ground.models.ephemeris import covering
from midcourse.ground.outputs.locating import Place
from midcourse.ground.outputs.outputs import combine_outputs

DEPENDENT = 1e-9  # the singular value below which aims of unit size count as one


class Aim(NamedTuple):
    """An output at a place."""

    name: str
    place: Place


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """Some aims, less the reference's values, from a deviation at one time: before any burn then."""

    offsets: Vector
    by_state: Matrix
    by_burn: Matrix  # by an impulse at that time


@dataclass(frozen=True, eq=False)
class Targets:
    """The aims of a mission's corrections. An output at an event has one for each horizon from 1."""

    mission: Mission
    tolerances: Mapping[str, float]  # of the outputs, by name
    horizon: int

    @cached_property
    def times(self) -> Vector:
        """Of the corrections."""
        return np.asarray(self.mission.schedule.corrections * self.mission.schedule.tick)

    @cached_property
    def ahead(self) -> Mission:
        """The mission, with its trajectory flown on for as long as the last burn may look."""
        mission, last = self.mission, float(self.times.max(initial=0.0))
        extra = max((self._time_to_look(name, last) for name in self.tolerances), default=0.0)
        if not extra or mission.reference.ended_at is not None:
            return mission
        schedule = replace(mission.schedule, final=math.ceil((last + extra) / mission.schedule.tick))
        with suppress(
            MidcourseError
        ):  # as where the coast hits a body, or leaves a kernel's span: it has no more events
            model, planned = (
                covering(each, 0.0, schedule.duration) for each in (mission.model, mission.reference.model)
            )
            outputs = combine_outputs(mission.setup.outputs, mission.setup.events, model)
            wider = replace(mission, model=model, outputs=outputs, reference=replace(mission.reference, model=planned))
            return wider.on_schedule(schedule) if schedule.final > mission.schedule.final else mission
        return mission

    def aims(self, burn: int, horizon: int) -> list[Aim | None]:
        """One for each output; None where the burn comes too late for it."""
        return [self._aim(name, float(self.times[burn]), horizon) for name in self.tolerances]

    def probe(self, aim: Aim) -> Probe:
        """An aim, less the reference's value of it."""
        if aim not in self._probes:
            is_at_event = self.mission.outputs.event_of(aim.name) is not None
            self._probes[aim] = output_probe(self.ahead, *aim) if is_at_event else output_probe(self.mission, aim.name)
        return self._probes[aim]

    def wanted(self, aim: Aim) -> float:
        """The reference's value."""
        if self.mission.outputs.event_of(aim.name) is None:
            return self.mission.reference.outputs[aim.name]
        return self.ahead.located.reading(*aim).value

    def first_orders(self, asked: Iterable[tuple[int, int, float]]) -> list[FirstOrder]:
        """For each of some burns, horizons and times. Those that share an aim share the work on it."""
        requests = [(self.aims(burn, horizon), time) for burn, horizon, time in asked]
        times_of = defaultdict[Aim | None, set[float]](set)
        for aims, time in requests:
            for aim in aims:
                times_of[aim].add(time)
        rows = {aim: self._rows(aim, np.array(sorted(times))) for aim, times in times_of.items()}
        return [
            FirstOrder(*map(np.array, zip(*(rows[aim][time] for aim in aims), strict=True))) for aims, time in requests
        ]

    def weights(self, by_burn: Matrix) -> Vector:
        """Of each aim in least squares; zero for one that the burn cannot move.

        Aims that can all be met get unit size, for accuracy. Others count in their tolerances, or else in model units.
        """
        sizes, tolerances = np.linalg.norm(by_burn, axis=1), np.array(list(self.tolerances.values()))
        weights = np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        if np.linalg.matrix_rank(weights[:, None] * by_burn, DEPENDENT) == np.count_nonzero(sizes):
            return np.asarray(weights)
        if tolerances.all() or not tolerances.any():
            weights = (sizes > 0) / np.where(tolerances > 0, tolerances, 1.0)
        return np.asarray(weights / (weights * sizes).max())

    def check(self, key: str) -> list[str]:
        """Refuse an aim that no burn can move, and give warnings."""
        burns = range(len(self.times))
        for aim in {aim for burn in burns for aim in self.aims(burn, self.horizon) if aim}:
            check_is_linear(self.mission, aim.name, self.probe(aim), key)
        orders = self.first_orders((burn, self.horizon, self.times[burn]) for burn in burns)
        for index, name in enumerate(self.tolerances):
            if not any(each.by_burn[index].any() for each in orders):
                raise unmoved(name, key, continuous=False)
        idle = [
            self.mission.layout.when(time)
            for time, each in zip(self.times, orders, strict=True)
            if not each.by_burn.any()
        ]
        if not idle:
            return []
        return [f"{key}: {len(idle)} of its burns, from that at {idle[0]}, can move no aim, and so correct nothing."]

    @cached_property
    def _probes(self) -> dict[Aim, Probe]:
        return {}

    def _aim(self, name: str, time: float, horizon: int) -> Aim | None:
        if (event := self.mission.outputs.event_of(name)) is None:
            place = self.mission.located.place(name)
            return Aim(name, place) if place.time >= time else None
        # An occurrence within a tick of the burn is at the burn, but for the rounding of its time.
        later = [
            place for place in self.ahead.located.occurrences(event) if place.time > time + self.mission.schedule.tick
        ]
        return Aim(name, later[min(horizon, len(later)) - 1]) if later else None

    def _time_to_look(self, name: str, last: float) -> float:
        """How long after the last burn an output's event may take to reach the horizon; zero if the flight has it."""
        if (event := self.mission.outputs.event_of(name)) is None:
            return 0.0
        times = np.array([place.time for place in self.mission.located.occurrences(event)])
        if np.count_nonzero(times > last + self.mission.schedule.tick) >= self.horizon:
            return 0.0
        gap = np.diff(times).max() if len(times) > 1 else self.mission.schedule.duration
        return float((self.horizon + 1) * gap)

    def _rows(self, aim: Aim | None, times: Vector) -> dict[float, tuple[float, Vector, Vector]]:
        """One aim's part of a `FirstOrder` at each time."""
        layout, ahead = self.mission.layout, self.ahead
        if aim is None:
            return dict.fromkeys(times.tolist(), (0.0, np.zeros(len(layout.states)), np.zeros(len(layout.controls))))
        probe, along = self.probe(aim), ahead.linearisation
        by_state, after = sensitivities(along, probe, times)
        offsets = np.full(len(times), probe.offsets[0])
        if any(ahead.setup.offsets.parameters.values()):
            ends = [
                ahead.flown(state, time, probe.time) for time, state in zip(times, along.before(times), strict=True)
            ]
            offsets += (np.array(ends) - along.states(probe.time)) @ probe.rows[0]
        by_burn = responses(self.mission, after, times)
        return dict(zip(times.tolist(), zip(offsets, by_state[:, 0], by_burn[:, 0], strict=True), strict=True))
