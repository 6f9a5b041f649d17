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
    described = _describe_table(file) if _is_table(file) else _describe_trajectory(file)
    if as_json:
        common.print_json(described)
        return
    table = common.new_table(str(file), "", left=2)
    for key, value in described.items():
        table.add_row(key.replace("_", " "), _shown(value))
    common.show_table(table)


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ("\n" if value and isinstance(value[0], dict) else ", ").join(map(_shown, value))
    if isinstance(value, dict):
        return "  ".join(f"{key.replace('_', ' ')}: {_shown(item)}" for key, item in value.items())
    return str(value)


def _is_table(file: Path) -> bool:
    from midcourse.flight.table import MAGIC, SUFFIX

    if file.is_file():
        with file.open("rb") as opened:
            head = opened.read(4096)
        if head.startswith(MAGIC) or b"CCSDS" in head:
            return head.startswith(MAGIC)
    return file.suffix.lower() == SUFFIX  # so that a damaged table is refused as one


def _describe_trajectory(file: Path) -> dict[str, Any]:
    from midcourse.ground.trajectories.epochs import write_date
    from midcourse.ground.trajectories.reading import read_trajectory

    trajectory = read_trajectory(file)
    segments = trajectory.segments

    def listed(field: str) -> str:
        return ", ".join(dict.fromkeys(getattr(segment, field) for segment in segments))

    spans = [
        {
            "start": write_date(*segment.span[0], digits=6),
            "stop": write_date(*segment.span[1], digits=6),
            "states": len(segment.states),
            "interpolation": f"{segment.interpolation or 'not stated'} {segment.degree or ''}".strip().lower(),
        }
        for segment in segments
    ]
    return {
        "kind": "trajectory",
        "format": trajectory.format,
        "object": listed("name"),
        "centre": listed("centre"),
        "frame": listed("frame"),
        "time_system": listed("scale"),
        "start": min(str(span["start"]) for span in spans),
        "stop": max(str(span["stop"]) for span in spans),
        "segments": len(segments),
        "states": sum(len(segment.states) for segment in segments),
        "accelerations": any(segment.accelerations is not None for segment in segments),
        "covariances": sum(len(segment.covariances) for segment in segments),
        "manoeuvres": len(trajectory.manoeuvres),
        "usable_spans": spans,
        **({"not_stated": list(trajectory.unstated)} if trajectory.unstated else {}),
        **({"warnings": list(trajectory.warnings)} if trajectory.warnings else {}),
    }


def _describe_table(file: Path) -> dict[str, Any]:
    from midcourse.flight.table import Table

    table = Table.load(file)
    units = {"length_unit_m": table.length_m, "time_unit_s": table.time_s} if table.length_m else {}
    return {
        "kind": "table",
        "format": table.format,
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
