"""`midcourse design`."""

from pathlib import Path
from typing import Annotated

import typer

from midcourse.c_kernels.errors import InputError
from midcourse.commands import common


def command(
    scenario: common.ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write each law's table there, as NAME.mct.")] = None,
    arrays: Annotated[
        str | None,
        typer.Option(metavar="npz|mat|csv", help="Also write NAME-gains and NAME-linear there, as arrays."),
    ] = None,
    law: common.LawsOption = None,
    budget: Annotated[
        bool, typer.Option("--budget", help="Show what each error source causes, by linear analysis.")
    ] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Design every law, and fly no trial."""
    from midcourse.api.arrays import ARRAY_FORMATS
    from midcourse.api.designing import design
    from midcourse.commands.printing import print_result
    from midcourse.flight.table import SUFFIX

    if arrays is not None and (out is None or arrays not in ARRAY_FORMATS):
        raise InputError(f"--arrays needs a folder, given by --out, and one of: {', '.join(ARRAY_FORMATS)}.")
    with common.progress_bar() as progress:
        result = design(scenario, laws=law, budget=budget, progress=progress)
    written: dict[str, dict[str, str]] = {}  # by kind, and then by law
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        for name, designed in result.laws.items():
            files = {"tables": (designed.table, f"{name}{SUFFIX}")}
            if arrays is not None:
                files |= {kind: (getattr(designed, kind), f"{name}-{kind}.{arrays}") for kind in ("gains", "linear")}
            for kind, (content, file) in files.items():
                if content is not None:
                    content.save(out / file)
                    written.setdefault(kind, {})[name] = str(out / file)
    if as_json:
        common.print_json(result.to_dict() | written)
    else:
        print_result(result)
        for paths in written.values():
            print(*(f"Wrote {path}" for path in paths.values()), sep="\n")
    lacking = [name for name in result.laws if arrays is not None and name not in written.get("gains", ())]
    common.warn([*result.warnings, *(f"law.{name} is no gain table, so it has no gains to write." for name in lacking)])
    unpredicted = [name for name, designed in result.laws.items() if budget and designed.linear is None]
    common.warn([f"law.{name} has no linear prediction. Its budget needs run --budget." for name in unpredicted])
