"""The Python handle on the C flight module, for closing the loop with a simulator of one's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.status import Status
from midcourse.flight.table import Table


@dataclass(frozen=True)
class Command:
    """What one tick gives."""

    control: Vector  # an impulse to deliver now, or a continuous control to hold over the tick; in model units
    status: Status


@dataclass(frozen=True)
class Estimate:
    """What the flight module believes, in model units."""

    state: Vector
    covariance: Matrix  # zero with `filter = "none"`


class Module:
    """The C flight module, with an `mc_flight` in `memory` that `mc_init` has started on a table."""

    def __init__(self, table: Table) -> None:
        self.library = table.code.load()
        self.memory = self._allocate(self.library.lib.mc_flight_size())
        self.flight = self.library.ffi.cast("mc_flight *", self.memory)
        self._content = self._aligned(table)
        _refuse_unless_ok(self.library.lib.mc_init(self.flight, self._content, len(table.content)))

    def activate(self, table: Table) -> None:
        """Validate a new table and switch to it."""
        ffi, lib = self.library.ffi, self.library.lib
        content, memory = self._aligned(table), self._allocate(lib.mc_flight_size())  # a flight holds an mc_table
        candidate = ffi.cast("mc_table *", memory)
        _refuse_unless_ok(lib.mc_validate(candidate, content, len(table.content)))
        _refuse_unless_ok(lib.mc_activate(self.flight, candidate) & ~Status.FILTER_LOST.value)
        self._content = content

    def _allocate(self, size: int) -> Any:
        return self.library.ffi.new("double[]", size // 8 + 1)

    def _aligned(self, table: Table) -> Any:
        memory = self._allocate(len(table.content))
        self.library.ffi.memmove(memory, table.content, len(table.content))
        return memory


class Flight:
    """One flight of a table, from tick 0, through the same C that is simulated and exported."""

    def __init__(self, table: Table | str | PathLike[str]) -> None:
        self.table = table if isinstance(table, Table) else Table.load(table)
        self._module = Module(self.table)
        self._library, self._flight = self._module.library, self._module.flight
        self._input, self._command = self._library.ffi.new("mc_input *"), self._library.ffi.new("mc_command *")
        self._tick = 0

    @property
    def idle_ticks(self) -> int:
        """How many ticks after the last one may be skipped, unless a measurement arrives."""
        return int(self._library.lib.mc_idle_ticks(self._flight))

    def step(self, tick: int, fix: ArrayLike | None = None, readings: Mapping[str, float] | None = None) -> Command:
        """Run one tick, with its full-state fix and its sensors' readings by name, if there are any."""
        if not isinstance(tick, Integral) or not 0 <= tick < 2**32:
            raise InputError(f"tick = {tick!r} must be a whole number from 0 to 2^32 − 1.")
        given, names = self._input, self.table.names
        given.tick, given.has_fix = int(tick), fix is not None
        if fix is not None:
            state = np.asarray(fix, dtype=float)
            if state.shape != (len(names["states"]),):
                raise InputError(f"fix needs one value for each of {', '.join(names['states'])}.")
            given.fix = state.tolist()
        readings = readings or {}
        if unknown := set(readings) - set(names["readings"]):
            raise InputError(f"There is no reading {unknown.pop()!r}. The table has: {', '.join(names['readings'])}.")
        for index, name in enumerate(names["readings"]):
            given.has_reading[index], given.reading[index] = name in readings, readings.get(name, 0.0)
        status = Status(self._library.lib.mc_step(self._flight, given, self._command))
        if not status & (Status.BAD_TICK | Status.FINISHED):
            self._tick = int(tick)
        return Command(np.array(list(self._command.control)), status)

    def estimate(self) -> Estimate | None:
        """The estimate at the last tick, after its burn. None if the flight module has none for that tick."""
        belief = self._library.ffi.new("mc_belief *")
        if self._library.lib.mc_estimate(self._flight, self._tick, belief):
            return None
        root = np.array([list(row) for row in belief.root])
        return Estimate(np.array(list(belief.state)), root @ root.T)

    def activate(self, table: Table | str | PathLike[str]) -> None:
        """Switch to a new table, keeping the filter's state. If it is refused, the old one stays."""
        table = table if isinstance(table, Table) else Table.load(table)
        self._module.activate(table)
        self.table = table


def _refuse_unless_ok(status: int) -> None:
    if status == Status.TABLE_MISMATCH:
        raise InputError("The table is for another model, filter, evaluator or clock, or it ends before this tick.")
    if status:
        raise InputError(f"The flight module refuses the table with status {Status(status).name}.")
