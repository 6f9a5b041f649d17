"""The differential corrector's part of a table. mc_corrector_parts.h gives its layout."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import casadi
import numpy as np

from midcourse.c_kernels.program import Program
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.flight.table import LAST_TICK
from midcourse.flight.work import LOCATING_STEPS
from midcourse.ground.evaluators.filter_steps import short_force_times
from midcourse.ground.evaluators.packing import Evaluator
from midcourse.ground.evaluators.targets import Aim, FirstOrder, Targets
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.impulses import just_before
from midcourse.ground.numerics.symbolic import Expression, function_of, program_of
from midcourse.ground.outputs.sections import LEAST, MOST
from midcourse.ground.outputs.symbols import FlightSymbols

MOST_AIMS = 8  # with a tolerance each, a Newton step tries 3⁸ choices
ACCURACY = 1e-9  # of a step's estimated error, which is that of order 6, where the step has order 8
_LEAST_BURN = 100 * ACCURACY  # of the impulse that changes a state by its own size
_MOST_PASS_STEPS = 1_000_000
_STEPS_PER_PIECE, _SPARE_STEPS = 6, 100  # a pass usually takes fewer steps than the reference has pieces
_USUAL_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Corrector:
    """The table for some targets. `steps_per_tick` spreads each solve over the ticks before its burn."""

    targets: Targets
    iterations: int
    steps_per_tick: int | None
    filtered: bool

    def evaluator(self) -> Evaluator:
        """Its code and its sections."""
        programs, changes = self._programs()
        horizon, whole = self.targets.horizon, self._most_steps()
        settings = [self.iterations, horizon, min(self.steps_per_tick or whole, LAST_TICK), self._pass_steps()]
        rows = self._burn_rows(), self._window_rows(), self._stop_rows
        series = np.zeros(0) if changes is None else changes.packed()
        sections = (np.array(settings, dtype=float), self._constants(), *(each.ravel() for each in rows), series)
        sizes = {"AIMS": len(self.targets.tolerances), "CHANGES": 0 if changes is None else changes.width}
        return Evaluator("corrector", sections, sizes, programs, needs_prediction=True)

    def check(self, key: str) -> None:
        """Refuse an aim that flight cannot locate: it finds an extreme where the rate passes smoothly through zero."""
        located = self.targets.mission.located
        for name in self.targets.tolerances if self.iterations else ():
            if located.is_at_corner(name, located.place(name)):
                advice = "whose extreme is at a corner. Aim at an output at an event there, or use no iterations."
                raise mistake(f"{key}.aim_at", f"names {name}, {advice}")

    def warnings(self, key: str) -> list[str]:
        """One, if a solve of the usual length would not end in time."""
        schedule = self.targets.mission.schedule
        if self.steps_per_tick is None or not len(schedule.corrections):
            return []
        ticks = int((schedule.corrections - self._earliest_starts).min()) + 1
        usual = self._reference_steps * min(self.iterations, _USUAL_ITERATIONS)
        if ticks * self.steps_per_tick >= usual:
            return []
        return [
            f"{key}.steps_per_tick leaves a burn {ticks * self.steps_per_tick} steps after its last update, and a "
            f"solve may take about {usual}. Raise it, or make the time with schedule.cutoff or later burns."
        ]

    @cached_property
    def _earliest_starts(self) -> Ticks:
        """For each correction, the tick of the last update that it uses, or the one after the burn before."""
        schedule = self.targets.mission.schedule
        updates, burns = np.append(0, schedule.updates(self.filtered)), np.append(-1, schedule.impulses)
        usable = updates[
            np.maximum(np.searchsorted(updates, schedule.corrections - schedule.cutoff, side="right") - 1, 0)
        ]
        return np.asarray(np.maximum(usable, burns[np.searchsorted(burns, schedule.corrections) - 1] + 1))

    @cached_property
    def _reference_steps(self) -> int:
        """The most pieces and stops that the reference has from the start of a solve to its furthest aim."""
        targets, schedule = self.targets, self.targets.mission.schedule
        knots = np.union1d(targets.ahead.linearisation.states.knots, self._stop_rows[:, 0])
        ends = [
            max((aim.place.time for aim in targets.aims(burn, targets.horizon) if aim), default=time)
            for burn, time in enumerate(targets.times)
        ]
        starts = self._earliest_starts * schedule.tick
        by_length = (np.array(ends) - starts) / self._longest_step
        return int((np.searchsorted(knots, ends) - np.searchsorted(knots, starts) + np.ceil(by_length)).max(initial=1))

    def _pass_steps(self) -> int:
        return min(_STEPS_PER_PIECE * self._reference_steps + _SPARE_STEPS, _MOST_PASS_STEPS)

    def _most_steps(self) -> int:
        """Of one solve, in which every iteration at every horizon fails: with the approach, and a last pass."""
        one_pass = self._pass_steps() + LOCATING_STEPS * len(self.targets.tolerances) + 2
        return (2 + self.iterations * self.targets.horizon) * one_pass

    @cached_property
    def _longest_step(self) -> float:
        """So short that an event's expression cannot pass its level and return within one step."""
        ahead, longest = self.targets.ahead, self.targets.mission.schedule.duration / 4
        located, outputs = ahead.located, ahead.outputs
        for name in self.targets.tolerances:
            if (event := self._event_of(name)) is not None:
                times, values = located.profile(len(outputs) + event)
                crossings = times[1:][np.diff(np.sign(values - outputs.levels[event])) != 0]
            else:
                turns = [located.turns(outputs.index(name), way) for way in (1, -1) if self._turn_of(name)]
                crossings = np.sort(np.concatenate([[], *turns]))
            gaps = np.diff(crossings)
            longest = min(longest, gaps[gaps > self.targets.mission.schedule.tick].min(initial=np.inf) / 3)
        return float(longest)

    def _event_of(self, name: str) -> int | None:
        """The event whose crossing sets the time of an output."""
        mission = self.targets.mission
        event = mission.outputs.event_of(name)
        return mission.located.place(name).event if event is None else event

    def _turn_of(self, name: str) -> int:
        """1 for an output at a smooth minimum, -1 at a smooth maximum, and else zero."""
        mission = self.targets.mission
        direction = {LEAST: 1, MOST: -1}.get(str(mission.outputs.sections[name].at), 0)
        time, impulses = mission.located.place(name).time, mission.linearisation.impulses
        is_at_burn = impulses is not None and (time in impulses.times or time in just_before(impulses.times))
        is_turn = direction and not is_at_burn and time in mission.located.turns(mission.outputs.index(name), direction)
        return direction if is_turn else 0

    def _constants(self) -> Vector:
        targets, mission = self.targets, self.targets.mission
        with np.errstate(divide="ignore"):
            whole = mission.state_sizes[:, None] / np.abs(mission.linearisation.impulse_matrices(targets.times))
        directions = [
            self._turn_of(name) if (event := self._event_of(name)) is None else mission.outputs.directions[event]
            for name in targets.tolerances
        ]
        scalars = [ACCURACY, self._longest_step, _LEAST_BURN * whole.min()]
        return np.concatenate([scalars, mission.least_sizes, directions, list(targets.tolerances.values())])

    def _burn_rows(self) -> Matrix:
        targets, mission, schedule = self.targets, self.targets.mission, self.targets.mission.schedule
        horizon = 1 if self.iterations else targets.horizon  # where iterations fail, the nearest aim is the safest
        orders = targets.first_orders((burn, horizon, time) for burn, time in enumerate(targets.times))
        lead = math.ceil(self._most_steps() / self.steps_per_tick) - 1 if self.steps_per_tick else 0
        ticks, corrected = schedule.impulses, np.isin(schedule.impulses, schedule.corrections)
        starts = ticks.copy()
        starts[corrected] = np.maximum(self._earliest_starts, schedule.corrections - lead)
        laws = self._for_every_burn(np.array([self._first_order_row(each) for each in orders]))
        times = ticks * schedule.tick
        return np.column_stack(
            [ticks, starts, corrected, mission.planned_at(times), mission.linearisation.before(times), laws]
        )

    def _for_every_burn(self, rows: Matrix) -> Matrix:
        """A row for each correction, with one of zeros for each burn that is only planned."""
        schedule = self.targets.mission.schedule
        every = np.zeros((len(schedule.impulses), rows.shape[1]))
        every[np.isin(schedule.impulses, schedule.corrections)] = rows
        return every

    def _first_order_row(self, order: FirstOrder) -> Vector:
        parts = self.targets.weights(order.by_burn), order.offsets, order.by_state.ravel(), order.by_burn.ravel()
        return np.concatenate(parts)

    def _window_rows(self) -> Matrix:
        targets = self.targets
        horizons = range(1, targets.horizon + 1) if self.iterations else ()
        asked = [(burn, horizon, time) for burn, time in enumerate(targets.times.tolist()) for horizon in horizons]
        rows, wanted = [], cache(targets.wanted)
        for (burn, horizon, time), order in zip(asked, targets.first_orders(asked), strict=True):
            for aim, weight in zip(targets.aims(burn, horizon), targets.weights(order.by_burn), strict=True):
                rows.append(
                    [0.0, 0.0, 0.0, time, time] if aim is None else [wanted(aim), weight, *self._window(aim, time)]
                )
        return self._for_every_burn(np.reshape(rows, (len(targets.times), -1)))

    def _window(self, aim: Aim, burn_time: float) -> tuple[int, float, float]:
        """At which crossing an aim is taken, if at one; from when they count; and when the pass has failed."""
        ahead, time, crossings = self.targets.ahead, aim.place.time, self._crossings[aim.name]
        if crossings is None:
            return 0, burn_time, time
        margin = min(ahead.schedule.tick, (time - burn_time) / 2)  # a crossing within it is at the burn
        passed, counted = crossings[crossings <= burn_time + margin], crossings[crossings > burn_time + margin]
        # A flight that is late may meet a crossing just after the burn which the reference has just before it.
        start = max(burn_time, (passed.max(initial=-np.inf) + counted.min(initial=time)) / 2)
        last = 2 * time - burn_time if ahead.reference.ended_at is None else ahead.last_tick * ahead.schedule.tick
        last = last if ahead.model.varying is None else min(last, float(ahead.model.varying.ends[-1]))
        return int(np.count_nonzero(counted < time - margin)) + 1, start, last

    @cached_property
    def _crossings(self) -> dict[str, Vector | None]:
        """For each output, the times of the reference's crossings of its kind; None if it is taken at a fixed time."""
        located, found = self.targets.ahead.located, dict[str, Vector | None]()
        for name in self.targets.tolerances:
            if (event := self._event_of(name)) is not None:
                departure = located.departure(event)
                found[name] = np.array(
                    [departure.time] * bool(departure.side) + [place.time for place in located.occurrences(event)]
                )
            elif direction := self._turn_of(name):
                found[name] = np.array(located.turns(located.outputs.index(name), direction))
            else:
                found[name] = None
        return found

    @cached_property
    def _stop_rows(self) -> Matrix:
        ahead = self.targets.ahead
        end = float(ahead.linearisation.states.ends[-1])
        times = np.union1d(short_force_times(ahead, end), ahead.schedule.planned * ahead.schedule.tick)
        return np.column_stack([times, ahead.planned_at(times)])

    def _programs(self) -> tuple[dict[str, Program], Series | None]:
        """The generated functions, and the derivatives of the model's parameters that they take."""
        symbols, aims, heights = self._expressions()
        model, (time, state, control, parameters) = symbols.model, symbols.own
        by_burn, seed = casadi.SX.sym("by_burn", state.numel(), control.numel()), casadi.SX.sym("seed")
        values = casadi.vertcat(state, casadi.vec(by_burn))
        rates, (kicked, kick_jacobian) = model.rates(time, state, 0 * control, parameters), model.kick(*symbols.own)
        carried = casadi.reshape(kick_jacobian, state.numel(), state.numel()).T @ by_burn
        after = carried + seed * casadi.jacobian(kicked, control)
        observer = symbols.observer(
            *(part for each in (aims, heights) for part in (each, symbols.by_state(each), symbols.rate(each)))
        )
        changes = casadi.SX.sym("w", observer.function.nnz_in(4))
        seen = observer.function(time, state, 0 * control, parameters, changes)
        results = [
            casadi.reshape(each, state.numel(), -1).T @ by_burn if at % 3 == 1 else each for at, each in enumerate(seen)
        ]
        both = casadi.vertcat(parameters, changes)
        functions = {
            "aim_rates": function_of(
                [time, values, parameters], [casadi.vertcat(rates, casadi.vec(casadi.jacobian(rates, state) @ by_burn))]
            ),
            "aim_kick": function_of(
                [time, values, control, seed, parameters], [casadi.vertcat(kicked, casadi.vec(after))]
            ),
            "aim_heights": function_of([time, values, both], [results[3]]),
            "aim_outputs": function_of([time, values, both], results),
        }
        return {name: program_of(function) for name, function in functions.items()}, observer.changes

    def _expressions(self) -> tuple[FlightSymbols, Expression, Expression]:
        """The value of each aim, and the height over its level of what sets its time."""
        outputs = self.targets.ahead.outputs
        symbols, values, events = outputs.expressions()
        aims, heights = [values[outputs.index(name)] for name in self.targets.tolerances], []
        for name, value in zip(self.targets.tolerances, aims, strict=True):
            if (event := self._event_of(name)) is not None:
                heights.append(events[event] - outputs.levels[event])
            else:
                heights.append(symbols.rate(value) if self._turn_of(name) else casadi.SX(0))
        return symbols, casadi.vertcat(*aims), casadi.vertcat(*heights)
