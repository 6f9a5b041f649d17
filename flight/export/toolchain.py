"""Compiling the flight C as a flight software team would: file by file, for their processor."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from midcourse.c_kernels import build
from midcourse.c_kernels.errors import BuildError
from midcourse.flight.code import FLAGS

FLIGHT_FLAGS = (*FLAGS, "-fno-math-errno")  # without errno, a square root is one instruction
OPTIMISATION = "-O2"
ARM_PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi"


@dataclass(frozen=True)
class Toolchain:
    """A compiler and its tools, set up for one processor."""

    processor: str  # for people
    compiler: tuple[str, ...]
    size: str  # the program that gives the sizes of an object's sections
    linking: tuple[str, ...] = ("-r",)  # what joins objects into one file, with the library routines that count
    disassembler: str | None = None  # for the frames of those routines

    def run(self, folder: Path, *arguments: str) -> str:
        """Run the compiler in `folder`, and return what it prints."""
        return run_tool([*self.compiler, *arguments], folder)

    def compile(self, folder: Path, files: Mapping[str, str], flags: Sequence[str] = ()) -> list[str]:
        """Write the files to `folder`, compile those that are C, and return the names of their objects."""
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        units = sorted(name for name in files if name.endswith(".c"))
        self.run(folder, *FLIGHT_FLAGS, OPTIMISATION, *flags, "-c", *units)
        return [name.removesuffix(".c") + ".o" for name in units]


CORTEX_M7 = Toolchain(
    "Cortex-M7",
    ("arm-none-eabi-gcc", "-mcpu=cortex-m7", "-mthumb", "-mfpu=fpv5-d16", "-mfloat-abi=hard"),
    "arm-none-eabi-size",
    ("-lm", "-lc", "-lgcc", "-Wl,--entry=0"),
    "arm-none-eabi-objdump",
)


def has_arm_tools() -> bool:
    """Whether the compiler for the Cortex-M7 is installed, with its C library."""
    if not shutil.which(CORTEX_M7.compiler[0]):
        return False
    return Path(CORTEX_M7.run(Path(), "-print-file-name=libm.a").strip()).is_absolute()


def host_toolchain() -> Toolchain:
    """The compiler that builds the simulator, for any processor of this one's family."""
    command = tuple(word for word in build.compiler().command if not word.endswith("=native"))
    return Toolchain(run_tool([*command, "-dumpmachine"], Path()).strip(), command, "size")


def run_tool(words: Sequence[str], folder: Path) -> str:
    """What a program prints. Raises BuildError if it fails."""
    environment = {**os.environ, "LC_ALL": "C"}
    try:
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{words[0]} cannot be run: {error.strerror}. Install it.") from None
    if done.returncode != 0:
        raise BuildError(f"{shlex.join(words)} failed:\n{done.stderr.strip()[:3000]}")
    return done.stdout
