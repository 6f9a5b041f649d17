"""Exporting a law's flight C."""

import tempfile
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from midcourse.api import Progress, design_one, quiet, trial_plan
from midcourse.flight.export.byte_order import checked_byte_order
from midcourse.flight.export.folder import check_folder, write_folder
from midcourse.flight.export.footprint import Footprint, compile_and_measure
from midcourse.flight.export.interface import Legend
from midcourse.flight.export.package import package_files
from midcourse.flight.export.symbols import DEFAULT_PREFIX, checked_prefix
from midcourse.flight.export.toolchain import CORTEX_M7, has_arm_tools, host_toolchain
from midcourse.flight.export.trial import Calls
from midcourse.ground.laws.law import Design
from midcourse.ground.mission import Mission
from midcourse.ground.trajectories.bodies import naif_name
from midcourse.ground.units import ACCELERATION, SPEED, TIME, Dimension
from midcourse.loading import Source
from midcourse.sim.history import trial_records
from midcourse.sim.simulator import Simulator


@dataclass(frozen=True, kw_only=True)
class Export:
    """What was exported. The fields are those of the JSON results."""

    scenario: str
    law: str
    folder: str
    files: tuple[str, ...]  # by their paths in that folder
    byte_order: str  # of the table: "little" or "big"
    table_bytes: int
    footprint: Footprint  # for a Cortex-M7 if its compiler is installed, else for this machine
    warnings: tuple[str, ...]


def export(
    source: Source,
    out: str | PathLike[str],
    *,
    law: str | None = None,
    prefix: str = DEFAULT_PREFIX,
    byte_order: str = "little",
    progress: Progress = quiet,
) -> Export:
    """Write one law's flight C and table to the folder `out`, with all that is needed to build and check them.

    `prefix` takes the place of "mc" in every symbol, and `byte_order` is the flight processor's: "little" or "big".
    A file that an export did not write is never replaced.
    """
    folder, prefix, byte_order = Path(out), checked_prefix(prefix), checked_byte_order(byte_order)
    check_folder(folder)
    progress("Designing the law", None)
    designed = design_one(source, law)
    table = designed.table
    progress("Recording a trial", None)
    calls, warnings = recorded_calls(designed)
    progress("Measuring the code", None)
    with tempfile.TemporaryDirectory(prefix="midcourse-") as scratch:
        tools = CORTEX_M7 if has_arm_tools() else host_toolchain()
        _, footprint = compile_and_measure(table.code, tools, Path(scratch))
    files = package_files(table, calls, _legend(designed.mission), footprint, prefix, byte_order)
    write_folder(folder, files)
    return Export(
        scenario=table.labels["scenario"],
        law=table.labels["law"],
        folder=str(folder),
        files=tuple(sorted(files)),
        byte_order=byte_order,
        table_bytes=len(table.content),
        footprint=footprint,
        warnings=(*designed.mission.reference.warnings, *designed.warnings, *warnings),
    )


def recorded_calls(designed: Design) -> tuple[Calls, tuple[str, ...]]:
    """The calls of the scenario's first trial, and a warning if that failed."""
    simulator, seed = Simulator(trial_plan(designed, integrate=True)), designed.mission.scenario.simulation.seed
    outcomes, records = trial_records(simulator, seed, 0)
    given, readings = records["input"], len(designed.mission.sensors)
    has_fix = np.broadcast_to(given["has_fix"][:, None], given["fix"].shape)
    calls = Calls(
        ticks=records["tick"].astype(np.int64),
        values=np.hstack([given["fix"], given["reading"][:, :readings]]),
        measured=np.hstack([has_fix, given["has_reading"][:, :readings]]) != 0,
        statuses=records["status"].astype(np.int64),
        controls=records["control"],
    )
    warning = f"The recorded trial failed, so make check stops at tick {calls.ticks[-1]}. midcourse replay shows why."
    return calls, () if outcomes.arrived[0] else (warning,)


def _legend(mission: Mission) -> Legend:
    layout, frame, impulses = mission.layout, mission.model.frame, not mission.schedule.continuous

    def unit(dimension: Dimension | None) -> str:
        if layout.units is None:
            return "as in the scenario's model"
        if dimension is None:
            return "as its expression gives, from model units"
        return f"{layout.units.si(dimension)!r} {dimension.example}"

    control = unit(SPEED if impulses else ACCELERATION) + ", times its time" * (impulses and layout.units is None)
    place = f" The origin is {naif_name(frame.centre)}, and tick 0 is at {frame.epoch}." if frame else ""
    return Legend(
        frame=f"Its axes are {layout.axes}.{place}",
        time=unit(TIME),
        units={
            "states": [unit(layout.dimension(state)) for state in range(len(layout.states))],
            "controls": [control] * len(layout.controls),
            "readings": [unit(dimension) for dimension in mission.sensors.dimensions],
        },
    )
