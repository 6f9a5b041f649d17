"""`midcourse inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from midcourse.commands import common


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, or a trajectory file.")],
    as_json: common.JsonOption = False,
) -> None:
    """Check a table or a trajectory file, and describe it."""
    described = _describe_table(file)
    if as_json:
        common.print_json(described)
        return
    table = common.new_table(str(file), "", left=2)
    for key, value in described.items():
        table.add_row(key.replace("_", " "), ", ".join(value) if isinstance(value, list) else str(value))
    common.show_table(table)


def _describe_table(file: Path) -> dict[str, Any]:
    from midcourse.flight.table import FORMAT_VERSION, Table

    table = Table.load(file)
    units = {"length_unit_m": table.length_m, "time_unit_s": table.time_s} if table.length_m else {}
    return {
        "kind": "table",
        "format": FORMAT_VERSION,
        **table.labels,
        "evaluator": table.code.evaluator,
        "filter": table.code.filter,
        "control": "continuous" if table.continuous else "impulses",
        **{kind: names for kind, names in table.names.items() if names},
        "tick": table.tick,
        "final_tick": table.final_tick,
        "updates": len(table.update_ticks),
        **units,
        "model_hash": f"{table.code.hash:016x}",
        "bytes": len(table.content),
    }
