"""`midcourse export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from midcourse.commands import common

if TYPE_CHECKING:
    from midcourse.flight.export.footprint import Footprint


def command(
    scenario: common.ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. Files of your own in it are safe.")
    ] = None,
    fmu: Annotated[
        Path | None,
        typer.Option(metavar="FILE.fmu", help="An FMI 3 co-simulation unit to write, as for Simulink."),
    ] = None,
    law: common.LawOption = None,
    prefix: Annotated[str, typer.Option(metavar="NAME", help="What every C symbol starts with.")] = "mc",
    byte_order: Annotated[
        str, typer.Option(metavar="little|big", help="The flight processor's. LEON and RAD750 are big-endian.")
    ] = "little",
    as_json: common.JsonOption = False,
) -> None:
    """Write a law's flight C and table, with all that is needed to build and check them without Python."""
    from midcourse.api.exporting import export
    from midcourse.api.results import plain

    with common.progress_bar() as progress:
        done = export(scenario, out, law=law, prefix=prefix, byte_order=byte_order, fmu=fmu, progress=progress)
    if as_json:
        common.print_json(plain(done))
    else:
        places = " and ".join(str(place) for place in (out, fmu) if place is not None)
        common.console().print(f"Exported {done.law} of {done.scenario} to {places}", style="bold")
        if out is not None and done.footprint is not None:
            show_footprint(done.footprint, done.table_bytes)
            common.console().print(f"\nRead {out / 'INTERFACE.md'}, and run make check in that folder.")
    common.warn(done.warnings)


def show_footprint(footprint: "Footprint", table_bytes: int) -> None:
    """Print the memory that a flight module takes."""
    sizes = {
        "Code": footprint.code_bytes,
        "State": footprint.state_bytes,
        "Stack, at most": footprint.stack_bytes,
        "RAM: state and stack": footprint.ram_bytes,
        "Table": table_bytes,
    }
    table = common.new_table(f"{footprint.processor}, {footprint.compiler}", "Bytes")
    for name, size in sizes.items():
        table.add_row(name, str(size))
    common.show_table(table)
