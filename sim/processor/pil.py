"""Processor in the loop: one trial flown by an emulated Cortex-M7, with the host's flight module beside it."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from midcourse.flight.export.footprint import Footprint
from midcourse.flight.export.trial import library_calls
from midcourse.flight.table import Table
from midcourse.flight.work import Work, work_bounds
from midcourse.sim.processor.board import Board, running_board
from midcourse.sim.trials.c_plan import Stepper
from midcourse.sim.trials.outcomes import CAUSES
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator

_MOST_REPLAYED = 2000  # calls; a law that makes more is called on nearly every tick, and skips little


@dataclass(frozen=True, kw_only=True)
class EmulatedFlight:
    """How the emulated processor flew a trial. Commands are in model units."""

    seed: int
    trial: int
    outcome: str  # "arrived", or why the trial failed
    steps: int  # calls of mc_step
    differing_steps: int  # those on which any bit of the command, the status or the idle ticks was not the host's
    largest_difference: float  # of any component of a control
    largest_command: float
    library_calls: tuple[str, ...]  # without any, no step may differ
    worst_step_instructions: int
    worst_step_tick: int
    work: Work  # the most instructions that a call took, by how it was made
    work_bounds: Work  # as INTERFACE.md states them
    deepest_stack_bytes: int  # that this trial and the hardest calls used
    table_bytes: int
    footprint: Footprint

    @property
    def within_bounds(self) -> bool:
        """Whether no call took more instructions than its bound."""
        return all(taken <= bound for taken, bound in zip(astuple(self.work), astuple(self.work_bounds), strict=True))


class _Twins:
    """Gives each input to both processors. The simulator gets the emulated one's answers."""

    def __init__(self, table: Table, board: Board, progress: Callable[[float], None]) -> None:
        self.steps = self.differing_steps = 0
        self.largest_difference = self.largest_command = 0.0
        self.worst_step = 0, 0  # its instructions and its tick
        self.worst_on_time = 0
        self.calls: list[tuple[bytes, bytes]] = []  # the input and the timing of each call that was not idle
        self.first_estimate = b""  # from the ground, if there was one
        self.failure: Exception | None = None
        self._table, self._board, self._progress, self._host = table, board, progress, table.code.load()
        self._idle_ticks = 0
        self._filter_ticks = table.step_ticks[::-1]

    def step(self, flight: Any, given: Any, timing: Any, command: Any, _residuals: Any) -> int:
        ffi = self._host.ffi
        flight, given = _as(ffi, "flight", flight), _as(ffi, "input", given)
        timing, command = _as(ffi, "timing", timing), _as(ffi, "command", command)
        status = 0
        try:
            # In flight the filter predicts on idle ticks. Skipping those would put their work into the next step.
            while self._filter_ticks and self._filter_ticks[-1] <= given.tick:
                if (tick := self._filter_ticks.pop()) < given.tick:
                    status |= self._step_both(flight, ffi.new("mc_input *", {"tick": tick}), ffi.NULL, command)
            status |= self._step_both(flight, given, timing, command)
            self.calls.append((ffi.buffer(given)[:], ffi.buffer(timing)[:] if timing else b""))
        except Exception as error:  # it cannot pass through the simulator's C, so the trial coasts to its end
            self.failure, self._idle_ticks = self.failure or error, self._table.final_tick - given.tick
            ffi.buffer(command)[:] = bytes(ffi.sizeof("mc_command"))
        return status

    def idle_ticks(self, _flight: Any) -> int:
        return self._idle_ticks

    def set_estimate(self, flight: Any, tick: int, belief: Any) -> int:
        ffi = self._host.ffi
        flight, belief = _as(ffi, "flight", flight), _as(ffi, "belief", belief)
        self.first_estimate = ffi.buffer(belief)[:]
        status: int = self._host.lib.mc_set_estimate(flight, tick, belief)
        try:
            self.differing_steps += self._board.set_first_estimate(self.first_estimate) != status
        except Exception as error:  # as in `step`
            self.failure = error
        return status

    def _step_both(self, flight: Any, given: Any, timing: Any, command: Any) -> int:
        if self.failure is not None:
            raise self.failure
        ffi, lib = self._host.ffi, self._host.lib
        reply = self._board.step(ffi.buffer(given)[:], ffi.buffer(timing)[:] if timing else b"")
        status = lib.mc_step_timed(flight, given, timing, command, ffi.NULL)
        expected = status, lib.mc_idle_ticks(flight), ffi.buffer(command)[:]
        hosts = np.array(list(command.control))
        ffi.buffer(command)[:] = reply.command
        self.steps += 1
        self.differing_steps += (reply.status, reply.idle_ticks, reply.command) != expected
        self.largest_difference = float(np.abs(hosts - list(command.control)).max(initial=self.largest_difference))
        self.largest_command = float(np.abs(hosts).max(initial=self.largest_command))
        self.worst_step = max(self.worst_step, (reply.instructions, given.tick))
        self.worst_on_time = max(self.worst_on_time, 0 if timing else reply.instructions)
        self._idle_ticks = reply.idle_ticks
        self._progress(given.tick / self._table.final_tick)
        return reply.status


def _as(ffi: Any, kind: str, pointer: Any) -> Any:
    """One of the simulator's pointers, as the flight module's library types it."""
    return ffi.cast(f"mc_{kind} *", ffi.cast("void *", pointer))


def fly_emulated(plan: TrialPlan, seed: int, trial: int, progress: Callable[[float], None]) -> EmulatedFlight:
    """Fly one trial in closed loop on the emulated processor. `progress` is told what share of it is done."""
    table = plan.table
    with running_board(table) as board:
        twins = _Twins(table, board, progress)
        outcomes = Simulator(plan, Stepper(twins.step, twins.idle_ticks, twins.set_estimate)).fly(seed, trial, 1)
        if twins.failure is not None:
            raise twins.failure
        skipping, any_call = _hardest_calls(table, board, twins)
        return EmulatedFlight(
            seed=seed,
            trial=trial,
            outcome=CAUSES[int(outcomes["cause"][0])],
            steps=twins.steps,
            differing_steps=twins.differing_steps,
            largest_difference=twins.largest_difference,
            largest_command=twins.largest_command,
            library_calls=library_calls(table.code),
            worst_step_instructions=twins.worst_step[0],
            worst_step_tick=twins.worst_step[1],
            work=Work(twins.worst_on_time, skipping, max(twins.worst_step[0], skipping, any_call)),
            work_bounds=work_bounds(table),
            deepest_stack_bytes=board.deepest_stack(),
            table_bytes=len(table.content),
            footprint=board.footprint,
        )


def _hardest_calls(table: Table, board: Board, twins: _Twins) -> tuple[int, int]:
    """The most instructions in a call with no ages when idle ticks are skipped, and in one of the hardest calls.

    Those jump over the whole flight, and then bring the trial's first measurements, as old as the flight.
    """
    ffi, last, calls = table.code.load().ffi, table.final_tick, twins.calls
    board.restart()
    if twins.first_estimate:
        board.set_first_estimate(twins.first_estimate)
    replies = [(board.step(given, timing), timing) for given, timing in calls[:_MOST_REPLAYED]]
    skipping = [reply.instructions for reply, timing in replies if not timing]
    board.restart()
    late = ffi.new("mc_input *")
    for given, _ in calls:
        ffi.buffer(late)[:] = given
        if late.has_fix or any(late.has_reading):
            break
    age, late.tick = (last - 1 - min(late.tick, last - 1)) * table.tick, last - 1
    timing = ffi.new("mc_timing *", {"fix_age": age, "reading_age": [age] * len(late.has_reading)})
    hardest = [board.step(ffi.buffer(ffi.new("mc_input *", {"tick": tick}))[:]) for tick in (0, max(last - 2, 0))]
    hardest.append(board.step(ffi.buffer(late)[:], ffi.buffer(timing)[:]))
    return max(skipping, default=0), max(reply.instructions for reply in hardest)
