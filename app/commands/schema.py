"""`midcourse schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from midcourse.commands import common


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Write it there, and not to the screen.")
    ] = None,
    as_json: common.JsonOption = False,
) -> None:
    """Write a JSON Schema, with which an editor completes and checks a scenario."""
    from midcourse.c_kernels.files import write_atomically
    from midcourse.ground.scenario.schema import scenario_schema

    common.check_writable(out)
    text = json.dumps(scenario_schema(), indent=1)
    if out is None:
        print(text)
        return
    write_atomically(out, f"{text}\n".encode())
    if as_json:
        common.print_json({"schema": str(out)})
    else:
        print(f"Wrote {out}. To use it, start a scenario with the line:\n#:schema {out.as_posix()}")
