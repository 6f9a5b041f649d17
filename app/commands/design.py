"""`midcourse design`."""

from pathlib import Path
from typing import Annotated

import typer

from midcourse.commands import common


def command(
    scenario: common.ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write each law's table there, as NAME.mct.")] = None,
    law: common.LawsOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Design every law, and fly no trial."""
    from midcourse.api.designing import design
    from midcourse.api.loading import load
    from midcourse.commands.printing import print_result
    from midcourse.flight.table import SUFFIX

    loaded = load(scenario)
    with common.progress_bar() as progress:
        result = design(loaded, laws=law, progress=progress)
    paths = {}
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        paths = {name: out / f"{name}{SUFFIX}" for name in result.laws}
    for name, path in paths.items():
        result.laws[name].table.save(path)
    if as_json:
        common.print_json(
            result.to_dict() | ({"tables": {name: str(path) for name, path in paths.items()}} if paths else {})
        )
    else:
        print_result(result, loaded)
        for path in paths.values():
            print(f"Wrote {path}")
    common.warn(result.warnings)
