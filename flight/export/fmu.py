"""A functional mock-up unit for co-simulation, in FMI 3.0: the flight C, its table, and c_kernels/fmu around them."""

import hashlib
import re
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from midcourse.c_kernels import build
from midcourse.c_kernels.emit import c_double
from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.files import replacing
from midcourse.flight.export.fmu_variables import (
    READING_GROUPS,
    TOOL,
    Units,
    Variable,
    build_description,
    fmu_variables,
    model_description,
    tick_length,
)
from midcourse.flight.export.package import filled, flight_sources, template
from midcourse.flight.export.symbols import refuse_clashes, renamed
from midcourse.flight.export.toolchain import FLIGHT_FLAGS, OPTIMISATION, host_toolchain
from midcourse.flight.export.updates import Update, scheduled_updates
from midcourse.flight.table import Table

_SUFFIX = ".fmu"
_UNIT = "all.c"  # the one file to compile
_STANDARD_HEADER = "fmi3Functions.h"
_PROCESSORS = {"x86_64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}  # from a compiler's word to FMI's
_SYSTEMS = {"linux": ".so", "darwin": ".dylib"}


def check_fmu_path(path: Path, new_folder: Path | None = None) -> None:
    """Refuse, before any long work, a path that could not take an FMU or that holds someone else's file.

    `new_folder` will have been made by the time that the FMU is written.
    """
    if path.suffix != _SUFFIX:
        raise InputError(f"{path} must end in {_SUFFIX}, or no tool will import it.")
    if not (path.parent.is_dir() or (new_folder and new_folder.resolve().is_relative_to(path.parent.resolve()))):
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}.")
    if path.is_symlink() or (path.exists() and not _is_ours(path)):
        raise InputError(f"{path} is not an FMU that export wrote. Move it away, or choose another name.")


def fmu_files(table: Table, units: Units, frame: str, name: str, prefix: str) -> dict[str, bytes]:
    """The content of each file in the FMU called `name`. It has a binary if FMI has a name for this platform."""
    identifier, variables = _identifier(name), fmu_variables(table, units)
    wrapper = dict(build.sources("fmu"))
    header = wrapper.pop(_STANDARD_HEADER)
    flight = flight_sources(table, "little")
    token = hashlib.sha256(repr((flight, wrapper, variables)).encode()).hexdigest()[:32]
    sources = {**flight, **wrapper, "mc_fmu_config.h": _configuration(table, variables, token)}
    sources[_UNIT] = _unit(sources)
    refuse_clashes(sources.values(), prefix)
    sources = {renamed(file, prefix): renamed(text, prefix) for file, text in sources.items()}
    sources[_UNIT] = filled(sources[_UNIT], {"IDENTIFIER": identifier})
    return {
        "modelDescription.xml": model_description(table, variables, frame, identifier, token),
        "sources/buildDescription.xml": build_description(identifier, _UNIT),
        **{f"sources/{file}": text.encode() for file, text in sources.items()},
        **_binary({**sources, _STANDARD_HEADER: header}, identifier),
    }


def write_fmu(path: Path, files: Mapping[str, bytes]) -> None:
    """Write the archive in one step. The same files give the same bytes."""
    check_fmu_path(path)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # with no date
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f'generationTool="{TOOL}"'.encode() in archive.read("modelDescription.xml")
    except (OSError, KeyError, RuntimeError, zipfile.BadZipFile):
        return False


def _identifier(name: str) -> str:
    """A name that C and every file system can take."""
    plain = re.sub("[^A-Za-z0-9_]", "_", name)
    return plain if plain[0].isalpha() else f"fmu_{plain}"


def _configuration(table: Table, variables: Sequence[Variable], token: str) -> str:
    groups = [variable.group for variable in variables]
    # A table without sensors has no readings, but the loops over them must still compile.
    starts = dict.fromkeys(READING_GROUPS, 0) | {group: groups.index(group) for group in groups}
    updates = scheduled_updates(table)
    fields = {
        "TOKEN": token,
        "TICK": c_double(tick_length(table)),
        "FINAL_TICK": f"{table.final_tick}.0",
        "CONTINUOUS": str(int(table.continuous)),
        "VARIABLE_COUNT": str(len(variables)),
        "UPDATE_COUNT": str(len(updates)),
        "GROUPS": ",\n".join(f"    MC_FMU_{group.upper()} = {start}" for group, start in starts.items()),
        "VARIABLES": "\n".join(map(_variable_row, variables)),
        "UPDATES": "".join(_update_row(tick, update, table.names["readings"]) for tick, update in updates.items()),
    }
    return filled(template("mc_fmu_config.h"), fields)


def _variable_row(variable: Variable) -> str:
    size = c_double(variable.unit.size if variable.unit else 1.0)
    return f"    {{MC_FMU_{variable.type.upper()}, MC_FMU_{variable.causality.upper()}, {size}}},"


def _update_row(tick: int, update: Update, readings: Sequence[str]) -> str:
    takes = (update.takes_fix, *(name in update.readings for name in readings))
    return f"    {{{tick}.0, {{{', '.join(str(int(each)) for each in takes)}}}}},\n"


def _unit(sources: Mapping[str, str]) -> str:
    """The file that includes all the others. Its model identifier is left blank."""
    system = sorted({line for text in sources.values() for line in re.findall("^#include <.*>", text, re.MULTILINE)})
    files = sorted(name for name in sources if name.endswith(".c"))
    fields = {
        "IDENTIFIER": "@IDENTIFIER@",
        "SYSTEM_HEADERS": "\n".join(system),
        "PRIVATE": "\n".join(f'#include "{name}"' for name in files if not name.startswith("mc_fmi3")),
        "PUBLIC": "\n".join(f'#include "{name}"' for name in files if name.startswith("mc_fmi3")),
    }
    return filled(template(_UNIT), fields)


def _binary(sources: Mapping[str, str], identifier: str) -> dict[str, bytes]:
    tools = host_toolchain()
    processor = _PROCESSORS.get(tools.processor.split("-")[0])
    system = next((name for name in _SYSTEMS if name in tools.processor), None)
    if processor is None or system is None:
        return {}
    with tempfile.TemporaryDirectory(prefix="midcourse-") as scratch:
        folder, library = Path(scratch), identifier + _SYSTEMS[system]
        for name, text in sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        tools.run(folder, *FLIGHT_FLAGS, OPTIMISATION, "-fPIC", "-shared", _UNIT, "-lm", "-o", library)
        return {f"binaries/{processor}-{system}/{library}": (folder / library).read_bytes()}
