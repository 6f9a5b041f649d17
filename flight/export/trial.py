"""A recorded closed-loop trial, as check.c reads it."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from midcourse.c_kernels.emit import c_double
from midcourse.c_kernels.program import LIBM_BINARY, LIBM_UNARY
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.code import FlightCode
from midcourse.flight.table import Table

LIBM_TOLERANCE = 1e-9  # of the largest command: C libraries round sin, exp and the like differently


@dataclass(frozen=True, eq=False)
class Calls:
    """A row for each call of `mc_step`. The ticks between them are idle."""

    ticks: Ticks
    values: Matrix  # the fix, the readings, the age of the fix and of each reading, and the last burn's delivery
    measured: NDArray[np.bool_]  # which of those count
    statuses: Ticks
    controls: Matrix
    first_belief: Vector  # for `mc_set_estimate`, before them: the state and its root by rows; or empty

    @classmethod
    def of(cls, records: NDArray[np.void], readings: int, first_root: Matrix | None) -> Self:
        """From the simulator's records, and the root of any first estimate that it gave."""
        given, timing = records["input"], records["timing"]
        ages = np.column_stack([timing["fix_age"], timing["reading_age"][:, :readings]])
        parts = (
            (given["fix"], given["has_fix"][:, None]),
            (given["reading"][:, :readings], given["has_reading"][:, :readings]),
            (ages, ages),
            (timing["delivered"], timing["has_delivered"][:, None]),
        )
        return cls(
            ticks=records["tick"].astype(np.int64),
            values=np.hstack([values for values, _ in parts]),
            measured=np.hstack([np.broadcast_to(counts != 0, values.shape) for values, counts in parts]),
            statuses=records["status"].astype(np.int64),
            controls=records["control"],
            first_belief=np.zeros(0) if first_root is None else np.append(records["first_estimate"][0], first_root),
        )


def library_calls(code: FlightCode) -> tuple[str, ...]:
    """The functions of libm that the model calls, and that IEEE 754 does not fix to the last bit."""
    called = set(re.findall(r"(\w+)\(", code.files()["mc_model.c"]))
    return tuple(sorted(called & {*LIBM_UNARY, *LIBM_BINARY}))


def trial_text(table: Table, calls: Calls) -> str:
    """The file trial.txt. check.c describes it."""
    tolerance = LIBM_TOLERANCE * np.abs(calls.controls).max() if library_calls(table.code) else 0.0
    lines = [f"{len(calls.ticks)} {int(table.continuous)} {c_double(tolerance)} {int(len(calls.first_belief) > 0)}"]
    lines += [" ".join(map(c_double, calls.first_belief))] * (len(calls.first_belief) > 0)
    for row, (tick, status, control) in enumerate(zip(calls.ticks, calls.statuses, calls.controls, strict=True)):
        taken = [f"{channel} {calls.values[row, channel].hex()}" for channel in np.flatnonzero(calls.measured[row])]
        lines.append(" ".join([str(tick), str(status), *map(c_double, control), str(len(taken)), *taken]))
    return "\n".join(lines) + "\n"
