"""Exporting a law's flight C."""

import tempfile
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from midcourse.api.arguments import Progress, quiet
from midcourse.api.designing import design_one, trial_plan
from midcourse.api.legend import dimensions_of, legend_of
from midcourse.api.loading import Source
from midcourse.c_kernels.errors import InputError
from midcourse.flight.byte_order import checked_byte_order
from midcourse.flight.export.fmu import check_fmu_path, fmu_files, write_fmu
from midcourse.flight.export.fmu_variables import Unit, Units
from midcourse.flight.export.folder import check_folder, write_folder
from midcourse.flight.export.footprint import Footprint, compile_and_measure
from midcourse.flight.export.interface import Legend
from midcourse.flight.export.package import package_files
from midcourse.flight.export.symbols import DEFAULT_PREFIX, checked_prefix
from midcourse.flight.export.toolchain import CORTEX_M7, has_arm_tools, host_toolchain
from midcourse.flight.export.trial import Calls
from midcourse.ground.evaluators.law import Design
from midcourse.ground.inputs.units import ANGLE, RATE, RATIO, Dimension
from midcourse.ground.mission.mission import Mission
from midcourse.sim.trials.history import trial_records
from midcourse.sim.trials.simulator import Simulator

_NEEDS_FIRST_ESTIMATE = (
    "With errors.knowledge, the results hold only if flight is given a first estimate for tick 0, by mc_set_estimate. "
    "Otherwise it starts from the reference, with errors.initial."
)


@dataclass(frozen=True, kw_only=True)
class Export:
    """What was exported. The fields are those of the JSON results."""

    scenario: str
    law: str
    folder: str | None  # this and the footprint are None if only an FMU was asked for
    files: tuple[str, ...]  # by their paths in that folder
    table_bytes: int
    footprint: Footprint | None  # for a Cortex-M7 if its compiler is installed, else for this machine
    warnings: tuple[str, ...]
    byte_order: str = "little"  # of the table
    fmu: str | None = None


def export(
    source: Source,
    out: str | PathLike[str] | None = None,
    *,
    law: str | None = None,
    prefix: str = DEFAULT_PREFIX,
    byte_order: str = "little",
    fmu: str | PathLike[str] | None = None,
    progress: Progress = quiet,
) -> Export:
    """Write one law's flight C and table to the folder `out`, with all that is needed to build and check them.

    `fmu` names a file for the same C as an FMI 3 co-simulation unit; give it, `out` or both. `prefix` takes the place
    of "mc" in every symbol. `byte_order` is the flight processor's: "little" or "big". A file that an export did not
    write is never replaced.
    """
    folder, unit = (None if path is None else Path(path) for path in (out, fmu))
    prefix, order = checked_prefix(prefix), checked_byte_order(byte_order)
    _check_places(folder, unit, order)
    progress("Designing the law", None)
    designed = design_one(source, law)
    table, legend = designed.table, _with_origin(legend_of(designed.onboard), designed.mission)
    warnings = [*designed.mission.reference.warnings, *designed.warnings]
    if designed.mission.knowledge_root is not None:
        warnings.append(_NEEDS_FIRST_ESTIMATE + (" An FMU has no input for it." if unit else ""))
    files, zipped, footprint = {}, {}, None
    if unit is not None:
        progress("Building the FMU", None)
        zipped = fmu_files(table, _si_units(designed.onboard), legend.frame, unit.stem, prefix)
        if not any(name.startswith("binaries/") for name in zipped):
            warnings.append("The FMU has no binary for this kind of machine. Have the importer compile its sources.")
    if folder is not None:
        progress("Recording a trial", None)
        calls, failures = recorded_calls(designed)
        warnings += failures
        progress("Measuring the code", None)
        with tempfile.TemporaryDirectory(prefix="midcourse-") as scratch:
            tools = CORTEX_M7 if has_arm_tools() else host_toolchain()
            _, footprint = compile_and_measure(table.code, tools, Path(scratch))
        files = package_files(table, calls, legend, footprint, prefix, order)
        write_folder(folder, files)
    if unit is not None:
        write_fmu(unit, zipped)
    return Export(
        scenario=table.labels["scenario"],
        law=table.labels["law"],
        folder=None if folder is None else str(folder),
        files=tuple(sorted(files)),
        table_bytes=len(table.content),
        footprint=footprint,
        warnings=tuple(warnings),
        byte_order=order,
        fmu=None if unit is None else str(unit),
    )


def _check_places(folder: Path | None, unit: Path | None, byte_order: str) -> None:
    if folder is None and unit is None:
        raise InputError("There is nowhere to export to. Give a folder (--out), a file for an FMU (--fmu), or both.")
    if folder is not None:
        check_folder(folder)
    if unit is not None:
        if byte_order != "little":
            raise InputError("An FMU's table is little-endian. Export the FMU and the big-endian folder separately.")
        check_fmu_path(unit, folder)


def recorded_calls(designed: Design) -> tuple[Calls, tuple[str, ...]]:
    """The calls of the scenario's first trial, and a warning if that failed."""
    simulator, seed = Simulator(trial_plan(designed, integrate=True)), designed.mission.setup.simulation.seed
    outcomes, records = trial_records(simulator, seed, 0)
    calls = Calls.of(records, len(designed.mission.sensors), designed.onboard.knowledge_root)
    warning = f"The recorded trial failed, so make check stops at tick {calls.ticks[-1]}. midcourse replay shows why."
    return calls, () if outcomes.arrived[0] else (warning,)


def _with_origin(legend: Legend, mission: Mission) -> Legend:
    if (frame := mission.model.frame) is None:
        return legend
    return replace(legend, frame=f"{legend.frame} The origin is {frame.centre_name}, and tick 0 is at {frame.epoch}.")


def _si_units(mission: Mission) -> Units:
    def unit(dimension: Dimension | None) -> Unit | None:
        if mission.layout.units is None or dimension is None or dimension == RATIO:
            return None
        powers = {"m": int(dimension.length), "s": int(dimension.time), "rad": int(dimension in (ANGLE, RATE))}
        powers |= {"kg": int(dimension.mass)} if dimension.mass else {}
        name = dimension.example.replace("^", "")  # as FMI's tools write it: m/s2
        return Unit(name, powers, mission.layout.units.si(dimension))

    return {kind: [unit(each) for each in dimensions] for kind, dimensions in dimensions_of(mission).items()}
