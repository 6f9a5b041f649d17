"""The Python handle on the C flight module, for closing the loop with a simulator of one's own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.status import Status
from midcourse.flight.table import Table

FIX = "fix"  # its name among the readings' names
_ROUNDING = 1e-9  # of a correlation


class Residual(NamedTuple):
    """One measured value against its prediction, in model units."""

    value: float  # measured minus predicted
    variance: float  # that it should have


@dataclass(frozen=True)
class Command:
    """What one tick gives."""

    control: Vector  # an impulse to deliver now, or a continuous control to hold over the tick; in model units
    status: Status
    residuals: Mapping[str, Residual] = field(default_factory=dict)  # by "fix.STATE", or by a reading's name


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

    def coast(self, first: int, last: int, states: Matrix) -> tuple[Matrix, Stack]:
        """Where a filter's own integration takes each state between two ticks, and with what transition matrix.

        Both are NaN where it loses the estimate. The flight itself is left as it was.
        """
        count, size = states.shape
        values = np.concatenate([states[:, None], np.broadcast_to(np.eye(size), (count, size, size))], axis=1)
        values = np.ascontiguousarray(values, dtype=float)
        self.library.lib.mc_coast_each(
            self.flight, first, last, count, self.library.ffi.from_buffer("double[]", values)
        )
        return values[:, 0], values[:, 1:].mT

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
        self._input, self._command, self._residuals = (
            self._library.ffi.new(f"mc_{name} *") for name in ("input", "command", "residuals")
        )

    @property
    def idle_ticks(self) -> int:
        """How many ticks after the last one may be skipped, unless a measurement arrives."""
        return int(self._library.lib.mc_idle_ticks(self._flight))

    def step(
        self,
        tick: int,
        fix: ArrayLike | None = None,
        readings: Mapping[str, float] | None = None,
        *,
        age: float | Mapping[str, float] | None = None,
        delivered: ArrayLike | None = None,
    ) -> Command:
        """Run one tick, with its full-state fix and its sensors' readings by name, if there are any.

        `age` is how long before this tick they were taken, in model time: one for all, or by "fix" and the readings'
        names. With an age, even zero, they need not be on the schedule. `delivered` is what the last burn really gave.
        """
        given, names = self._input, self.table.names
        given.tick, given.has_fix = _checked_tick(tick), fix is not None
        if fix is not None:
            given.fix = _vector("fix", fix, self.table.fix_names)
        readings = readings or {}
        _refuse_unknown(readings, names["readings"])
        for index, name in enumerate(names["readings"]):
            given.has_reading[index], given.reading[index] = name in readings, readings.get(name, 0.0)
        timing = self._library.ffi.NULL if age is None and delivered is None else self._timing(age, delivered)
        status = self._library.lib.mc_step_timed(self._flight, given, timing, self._command, self._residuals)
        residuals = self._named_residuals() if fix is not None or readings else {}
        return Command(np.array(list(self._command.control)), Status(status), residuals)

    def estimate(self) -> Estimate | None:
        """The estimate at the last tick, after its burn. None if the flight module has none for that tick."""
        belief = self._library.ffi.new("mc_belief *")
        if self._library.lib.mc_estimate(self._flight, self._last_tick, belief):
            return None
        root = np.array([list(row) for row in belief.root])
        return Estimate(np.array(list(belief.state)), root @ root.T)

    def set_estimate(self, state: ArrayLike, covariance: ArrayLike, tick: int | None = None) -> None:
        """Replace the estimate with one from the ground, which holds after any burn on `tick`: by default, the last."""
        names = self.table.names["states"]
        fields = {"state": _vector("state", state, names), "root": _root(covariance, len(names)).tolist()}
        tick = self._last_tick if tick is None else _checked_tick(tick)
        status = self._library.lib.mc_set_estimate(self._flight, tick, self._library.ffi.new("mc_belief *", fields))
        _refuse(
            status,
            {
                Status.BAD_MEASUREMENT: "state must be finite.",
                Status.BAD_TICK: f"tick = {tick} is after the last one flown, {self._last_tick}.",
                Status.TOO_OLD: f"The flight module cannot carry an estimate on from tick {tick}. Give a later one; "
                "or, if the table is in format 1, design it again.",
                Status.FILTER_LOST: "The estimate stopped being finite on its way to the last tick, and is lost.",
            },
        )

    def rewind(self, tick: int) -> None:
        """Let `tick` come next, after a tick number that jumped ahead."""
        status = self._library.lib.mc_rewind(self._flight, _checked_tick(tick))
        _refuse(status, {Status.BAD_TICK: f"tick = {tick} is still to come, or is not after the last burn."})

    def save(self) -> bytes:
        """The flight module's state, which `restore` takes up on any machine."""
        ffi, lib = self._library.ffi, self._library.lib
        saved = ffi.new("uint8_t[]", lib.mc_saved_size())
        _refuse_unless_ok(lib.mc_save(self._flight, saved, len(saved)))
        return bytes(ffi.buffer(saved))

    def restore(self, saved: bytes) -> None:
        """Go on from a saved state, which must have been flying this table. If it is refused, nothing changes."""
        if not isinstance(saved, bytes | bytearray | memoryview):
            raise InputError(f"saved must be the bytes that save() gave, not a {type(saved).__name__}.")
        content = bytes(saved)
        _refuse(
            self._library.lib.mc_restore(self._flight, content, len(content)),
            {
                Status.STATE_DAMAGED: "The saved state is damaged or cut short, or is not one at all.",
                Status.STATE_MISMATCH: "The state was saved with another table, or by another version. Restore it "
                "with the table that it was flying, and then activate this one.",
            },
        )

    def activate(self, table: Table | str | PathLike[str]) -> None:
        """Switch to a new table, keeping the filter's state. If it is refused, the old one stays."""
        table = table if isinstance(table, Table) else Table.load(table)
        self._module.activate(table)
        self.table = table

    @property
    def _last_tick(self) -> int:
        return int(self._library.lib.mc_last_tick(self._flight))

    def _timing(self, age: float | Mapping[str, float] | None, delivered: ArrayLike | None) -> Any:
        readings = self.table.names["readings"]
        ages = age if isinstance(age, Mapping) else dict.fromkeys([FIX, *readings], 0.0 if age is None else age)
        _refuse_unknown([name for name in ages if name != FIX], readings)
        if not all(isinstance(each, Real) for each in ages.values()):
            raise InputError(f"age = {age!r} must be a number in model time, or one for each measurement by name.")
        fields = {"fix_age": ages.get(FIX, 0.0), "reading_age": [ages.get(name, 0.0) for name in readings]}
        timing = self._library.ffi.new("mc_timing *", fields)
        if delivered is not None:
            timing.has_delivered, timing.delivered = True, _vector("delivered", delivered, self.table.names["controls"])
        return timing

    def _named_residuals(self) -> dict[str, Residual]:
        names, found = self.table.names, self._residuals
        channels = [*(f"{FIX}.{name}" for name in self.table.fix_names), *names["readings"]]
        return {
            name: Residual(found.residual[index], found.variance[index])
            for index, name in enumerate(channels)
            if found.has_residual[index]
        }


def _checked_tick(tick: int) -> int:
    if not isinstance(tick, Integral) or not 0 <= tick < 2**32:
        raise InputError(f"tick = {tick!r} must be a whole number from 0 to 2^32 − 1.")
    return int(tick)


def _vector(what: str, values: ArrayLike, names: Sequence[str]) -> list[float]:
    vector = np.asarray(values, dtype=float)
    if vector.shape != (len(names),):
        raise InputError(f"{what} needs one value for each of {', '.join(names)}.")
    return list(vector.tolist())


def _root(covariance: ArrayLike, size: int) -> Matrix:
    """A square root of a covariance that may be singular. It is found from the correlations, so that units cancel."""
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"covariance must be a finite {size} by {size} matrix.")
    sigmas = np.sqrt(np.abs(np.diag(matrix)))
    sigmas[sigmas == 0] = sigmas.max() or 1.0
    correlations = matrix / np.outer(sigmas, sigmas)
    variances, axes = np.linalg.eigh(correlations)
    if np.abs(correlations - correlations.T).max() > _ROUNDING or variances[0] < -_ROUNDING:
        raise InputError("covariance must be symmetric, and not negative in any direction.")
    return np.asarray(sigmas[:, None] * axes * np.sqrt(np.maximum(variances, 0.0)))


def _refuse_unknown(given: Iterable[str], readings: Sequence[str]) -> None:
    if unknown := set(given) - set(readings):
        raise InputError(f"There is no reading {unknown.pop()!r}. The table has: {', '.join(readings)}.")


def _refuse(status: int, reasons: Mapping[Status, str]) -> None:
    if status in reasons:
        raise InputError(reasons[Status(status)])


def _refuse_unless_ok(status: int) -> None:
    if status == Status.TABLE_MISMATCH:
        raise InputError(
            "The table is for another model, filter, evaluator or clock, or it ends before this tick, or its "
            "polynomial has no path through the present state."
        )
    if status:
        raise InputError(f"The flight module refuses the table with status {Status(status).name}.")
