"""Processor in the loop: one trial flown by an emulated Cortex-M7, with the host's flight module beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from midcourse.flight.export.footprint import Footprint
from midcourse.flight.export.trial import library_calls
from midcourse.flight.table import Part, Table
from midcourse.sim.board import Board, running_board
from midcourse.sim.c_plan import Stepper
from midcourse.sim.outcomes import CAUSES
from midcourse.sim.plan import TrialPlan
from midcourse.sim.simulator import Simulator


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
    deepest_stack_bytes: int  # that this trial used
    table_bytes: int
    footprint: Footprint


class _Twins:
    """Gives each input to both processors. The simulator gets the emulated one's answers."""

    def __init__(self, table: Table, board: Board, progress: Callable[[float], None]) -> None:
        self.steps = self.differing_steps = 0
        self.largest_difference = self.largest_command = 0.0
        self.worst_step = 0, 0  # its instructions and its tick
        self.failure: Exception | None = None
        self._table, self._board, self._progress, self._host = table, board, progress, table.code.load()
        self._idle_ticks = 0
        self._filter_ticks = _filter_ticks(table)[::-1]

    def step(self, flight: Any, given: Any, command: Any) -> int:
        ffi = self._host.ffi
        flight, given, command = (
            ffi.cast(f"{kind} *", ffi.cast("void *", pointer))
            for kind, pointer in (("mc_flight", flight), ("mc_input", given), ("mc_command", command))
        )
        status = 0
        try:
            # In flight the filter predicts on idle ticks. Skipping those would put their work into the next step.
            while self._filter_ticks and self._filter_ticks[-1] <= given.tick:
                if (tick := self._filter_ticks.pop()) < given.tick:
                    status |= self._step_both(flight, ffi.new("mc_input *", {"tick": tick}), command)
            status |= self._step_both(flight, given, command)
        except Exception as error:  # it cannot pass through the simulator's C, so the trial coasts to its end
            self.failure, self._idle_ticks = self.failure or error, self._table.final_tick - given.tick
            ffi.buffer(command)[:] = bytes(ffi.sizeof("mc_command"))
        return status

    def idle_ticks(self, _flight: Any) -> int:
        return self._idle_ticks

    def _step_both(self, flight: Any, given: Any, command: Any) -> int:
        if self.failure is not None:
            raise self.failure
        ffi, lib = self._host.ffi, self._host.lib
        reply = self._board.step(ffi.buffer(given)[:])
        expected = lib.mc_step(flight, given, command), lib.mc_idle_ticks(flight), ffi.buffer(command)[:]
        hosts = np.array(list(command.control))
        ffi.buffer(command)[:] = reply.command
        self.steps += 1
        self.differing_steps += (reply.status, reply.idle_ticks, reply.command) != expected
        self.largest_difference = float(np.abs(hosts - list(command.control)).max(initial=self.largest_difference))
        self.largest_command = float(np.abs(hosts).max(initial=self.largest_command))
        self.worst_step = max(self.worst_step, (reply.instructions, given.tick))
        self._idle_ticks = reply.idle_ticks
        self._progress(given.tick / self._table.final_tick)
        return reply.status


def fly_emulated(plan: TrialPlan, seed: int, trial: int, progress: Callable[[float], None]) -> EmulatedFlight:
    """Fly one trial in closed loop on the emulated processor. `progress` is told what share of it is done."""
    table = plan.table
    with running_board(table) as board:
        twins = _Twins(table, board, progress)
        outcomes = Simulator(plan, Stepper(twins.step, twins.idle_ticks)).fly(seed, trial, 1)
        if twins.failure is not None:
            raise twins.failure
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
            deepest_stack_bytes=board.deepest_stack(),
            table_bytes=len(table.content),
            footprint=board.footprint,
        )


def _filter_ticks(table: Table) -> list[int]:
    """The ticks on which the filter's steps end."""
    width = 3 + (table.code.filter != "none") * table.code.sizes["STATES"] ** 2
    return [int(tick) for tick in table.sections[Part.STEPS][::width]]
