"""The segments of an SPK file, through NAIF's own code. Times are TDB seconds after J2000, which NAIF calls ET."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.extra import from_extra

TYPES = (1, 2, 3, 8, 9, 12, 13, 18, 21)
_INERTIAL_FRAMES = range(1, 22)  # NAIF's numbers of those that need no further kernel
_lock = threading.RLock()  # the library keeps global state


class Summary(NamedTuple):
    """What the file says of one segment."""

    start: float
    end: float
    target: int
    centre: int
    frame: int
    kind: int
    first: int  # the addresses of its doubles, from 1
    last: int


@contextmanager
def opened(path: Path) -> Iterator["SpkFile"]:
    """The file, for one thread at a time."""
    spice = from_extra("spiceypy")
    with _lock:
        try:
            handle = spice.dafopr(str(path))
            try:
                yield SpkFile(spice, handle, path.stat().st_size // 8)
            finally:
                spice.dafcls(handle)
        except spice.exceptions.SpiceyError as error:
            raise InputError(f"the SPK file is cut short or damaged: {error.short}. Copy it again.") from None


class SpkFile:
    """An open one."""

    def __init__(self, spice: Any, handle: int, doubles: int) -> None:
        self._spice, self._handle, self._doubles = spice, handle, doubles

    def summaries(self, most: int) -> list[Summary]:
        """In the file's order, in which a later segment overrides an earlier one."""
        found: list[Summary] = []
        self._spice.dafbfs(self._handle)
        while self._spice.daffna():
            if len(found) == most:
                raise InputError(f"the SPK file is over the limit of {most} segments.")
            times, numbers = self._spice.dafus(self._spice.dafgs(5), 2, 6)
            found.append(Summary(*times.tolist(), *numbers.tolist()))
        return found

    def frame_name(self, summary: Summary) -> str:
        """That of the axes in which `states` gives them."""
        number = summary.frame
        return "J2000" if number in _INERTIAL_FRAMES else str(self._spice.frmnam(number) or f"number {number}")

    def states(self, summary: Summary, times: Vector) -> Matrix:
        """A row for each time, in km and km/s about the segment's centre."""
        self._layout(summary)  # the library trusts what the segment says of its own size
        descriptor = self._spice.dafps(2, 6, summary[:2], summary[2:])[:5]
        inside = np.clip(times, summary.start, summary.end).tolist()
        return self._turned(summary, np.array([self._spice.spkpvn(self._handle, descriptor, at)[1] for at in inside]))

    def samples(self, summary: Summary) -> tuple[Vector, Matrix]:
        """The segment's own times and states, with its two ends."""
        count, record = self._layout(summary)
        if summary.kind in (2, 3, 8, 12):  # evenly spaced
            origin, step = self._read(summary.last - 3, 2)
            times = origin + step * np.arange(count)
        else:
            times = self._read(summary.first + count * record, count)
        inner = (summary.start < times) & (times < summary.end)
        if summary.kind in (1, 2, 3, 21):  # a record holds coefficients
            states = self.states(summary, times[inner])
        else:
            packets = self._read(summary.first, count * record).reshape(count, record)[inner]
            states = self._turned(summary, packets if record == 6 else packets[:, [0, 1, 2, 6, 7, 8]])
        first, last = self.states(summary, np.array(summary[:2]))
        return np.concatenate([[summary.start], times[inner], [summary.end]]), np.vstack([first, states, last])

    def _layout(self, summary: Summary) -> tuple[int, int]:
        """How many records it has, and how many doubles each has."""
        if summary.kind not in TYPES:
            known = ", ".join(map(str, TYPES))
            raise InputError(f"the SPK file has a segment of type {summary.kind}. Types {known} are read.")
        damaged = InputError("the SPK file is cut short or damaged. Copy it again.")
        if not (0 < summary.first < summary.last - 3 < self._doubles - 2 and summary.start <= summary.end):
            raise damaged
        third, second, count = self._read(summary.last - 2, 3)
        sizes = {1: 71, 2: second, 3: second, 18: 6 if third else 12, 21: 4 * second + 11}
        record = sizes.get(summary.kind, 6)
        if not (count >= 1 and record >= 1 and count * record < summary.last - summary.first):
            raise damaged
        return int(count), int(record)

    def _read(self, first: int, count: int) -> Vector:
        return np.asarray(self._spice.dafgda(self._handle, first, first + count - 1))

    def _turned(self, summary: Summary, states: Matrix) -> Matrix:
        states = states.reshape(-1, 6)
        if not np.isfinite(states).all():
            raise InputError("the SPK file is damaged: it gives a state that is not finite. Copy it again.")
        if summary.frame not in _INERTIAL_FRAMES:
            return states
        return np.asarray(states @ self._spice.sxform(self._spice.frmnam(summary.frame), "J2000", 0.0).T)
