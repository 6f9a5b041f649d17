"""A flight module on an emulated Cortex-M7. c_kernels/pil/serve.c is the other end."""

import os
import select
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from midcourse.c_kernels import build
from midcourse.c_kernels.errors import BuildError, InputError
from midcourse.flight.export.footprint import Footprint, compile_and_measure
from midcourse.flight.export.toolchain import ARM_PACKAGES, CORTEX_M7, has_arm_tools
from midcourse.flight.status import Status
from midcourse.flight.table import Table

EMULATOR = "qemu-system-arm"

_INIT, _STEP, _STACK, _TIMED_STEP, _FIRST_ESTIMATE = range(5)
_SHIFT = 7  # an instruction takes 2^7 ns of emulated time, which is several counts of the fine clock
_FINE_NS, _COARSE_NS = 40, 10**7
_DATA_BYTES, _STACK_BYTES = 2**24, 2**20  # as in board.ld
_SPARE_BYTES = 2**14  # of each, for the board's own program and the C library
_PATIENCE_S = 600
_OPTIONS = (
    *("-machine", "mps2-an500", "-nodefaults", "-display", "none", "-nic", "none"),
    *("-semihosting-config", "enable=on,target=native", "-icount", f"shift={_SHIFT},sleep=off"),
)


@dataclass(frozen=True)
class Reply:
    """What one call of `mc_step` gave."""

    status: int
    command: bytes  # an mc_command
    idle_ticks: int
    instructions: int


class Board:
    """A running board whose flight has been started."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: Path, table: Table, footprint: Footprint) -> None:
        self.footprint = footprint
        self._process, self._log, self._table = process, log, table
        self.restart()

    def restart(self) -> None:
        """Start the flight again from tick 0."""
        table = self._table
        request = struct.pack("<II", _INIT, len(table.content)) + table.content
        status, input_size, self._command_size = struct.unpack("<3I", self._ask(request, 12))
        if status:
            raise BuildError(f"The emulated processor refuses the table with status {Status(status).name}.")
        ffi = table.code.load().ffi
        if (input_size, self._command_size) != (ffi.sizeof("mc_input"), ffi.sizeof("mc_command")):
            raise BuildError("This machine lays out a struct unlike a Cortex-M7. Run pil on a 64-bit one.")

    def set_first_estimate(self, belief: bytes) -> int:
        """Give the bytes of an mc_belief for tick 0, and return the status."""
        return int.from_bytes(self._ask(struct.pack("<I", _FIRST_ESTIMATE) + belief, 4), "little")

    def step(self, given: bytes, timing: bytes = b"") -> Reply:
        """Run one tick, from the bytes of an mc_input and, if there is one, of an mc_timing."""
        reply = self._ask(struct.pack("<I", _TIMED_STEP if timing else _STEP) + given + timing, 16 + self._command_size)
        status, idle_ticks, fine, coarse = struct.unpack_from("<4I", reply)
        fine += 2**32 * round((coarse * _COARSE_NS / _FINE_NS - fine) / 2**32)  # a long step wraps the fine clock
        return Reply(status, reply[16:], idle_ticks, round(fine * _FINE_NS / 2**_SHIFT))

    def deepest_stack(self) -> int:
        """The most bytes of stack that the flight module has used."""
        return int.from_bytes(self._ask(struct.pack("<I", _STACK), 4), "little")

    def _ask(self, request: bytes, size: int) -> bytes:
        to_board, from_board, reply = self._process.stdin, self._process.stdout, b""
        assert to_board is not None and from_board is not None
        with suppress(BrokenPipeError):  # then there is no reply either
            to_board.write(request)
            to_board.flush()
        while len(reply) < size:
            if not select.select([from_board], [], [], _PATIENCE_S)[0]:
                raise BuildError(f"The emulated processor gave no answer in {_PATIENCE_S} s.")
            if not (more := os.read(from_board.fileno(), size - len(reply))):
                cause = self._log.read_text(errors="replace").strip()[-1000:] or "it had a fault"
                raise BuildError(f"The emulated processor stopped: {cause}")
            reply += more
        return reply


def require_tools() -> None:
    """Raise BuildError, saying what to install, unless the cross-compiler and the emulator are there."""
    needs = {"the Arm cross-compiler with its C library": has_arm_tools(), "QEMU": shutil.which(EMULATOR)}
    if missing := [name for name, found in needs.items() if not found]:
        raise BuildError(
            f"The emulated processor needs {' and '.join(missing)}. "
            f"On Debian and Ubuntu: apt install {ARM_PACKAGES} {EMULATOR}"
        )


@contextmanager
def running_board(table: Table) -> Iterator[Board]:
    """The table's flight module, cross-compiled and started under QEMU."""
    require_tools()
    with tempfile.TemporaryDirectory(prefix="midcourse-") as name:
        folder = Path(name)
        footprint = _link_image(table, folder)
        words, log, pipe = [EMULATOR, *_OPTIONS, "-kernel", "board.elf"], folder / "log", subprocess.PIPE
        with log.open("wb") as errors:
            process = subprocess.Popen(words, cwd=folder, stdin=pipe, stdout=pipe, stderr=errors)
        try:
            yield Board(process, log, table, footprint)
        finally:
            process.kill()
            process.communicate()


def _link_image(table: Table, folder: Path) -> Footprint:
    objects, footprint = compile_and_measure(table.code, CORTEX_M7, folder)
    needs = {
        "table and state": (len(table.content) + footprint.state_bytes, _DATA_BYTES - _SPARE_BYTES),
        "stack": (footprint.stack_bytes, _STACK_BYTES - _SPARE_BYTES),
    }
    for what, (size, room) in needs.items():
        if size > room:
            raise InputError(f"The law's {what} would take {size} bytes, over the emulated board's limit of {room}.")
    script = (files("midcourse.c_kernels") / "pil" / "board.ld").read_text(encoding="utf-8")
    objects += CORTEX_M7.compile(folder, {**build.sources("pil"), "board.ld": script})
    CORTEX_M7.run(folder, "-nostdlib", "-T", "board.ld", *objects, *CORTEX_M7.linking, "-o", "board.elf")
    return footprint
