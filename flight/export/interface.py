"""What the interface page says of one export."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass

from midcourse.flight.export.footprint import Footprint
from midcourse.flight.export.symbols import renamed
from midcourse.flight.export.trial import LIBM_TOLERANCE, library_calls
from midcourse.flight.table import Table
from midcourse.flight.work import work_bounds


@dataclass(frozen=True)
class Legend:
    """What a model's numbers mean, in words."""

    frame: str
    time: str  # one model unit of time
    units: dict[str, list[str]]  # one model unit of each of the "states", "controls" and "readings"


def page_fields(table: Table, legend: Legend, footprint: Footprint, prefix: str) -> dict[str, str]:
    """The text for each blank of INTERFACE.md."""
    code, called = table.code, library_calls(table.code)
    statuses = re.findall(r"(MC_\w+) = (0x\w+),? +/\* (.*) \*/", code.files()["mc_io.h"])
    return {
        **{name.upper(): _plain(label) for name, label in table.labels.items()},
        "EVALUATOR": code.evaluator,
        "FILTER": code.filter,
        "HASH": f"{code.hash:016x}",
        "FRAME": legend.frame,
        "TICK": f"{table.tick * table.time_s:.12g} s" if table.time_s else f"{table.tick:.12g} of the model's time",
        "TIME_UNIT": legend.time,
        "FINAL_TICK": str(table.final_tick),
        "CONTROL": "A control to hold over this tick" if table.continuous else "An impulse to deliver on this tick",
        "VALUES": _rows(_values(table, legend)),
        "STATUSES": _rows((f"`{renamed(name, prefix)}`", f"`{value}`", text) for name, value, text in statuses),
        "AGREEMENT": (
            f"The model calls {', '.join(f'`{name}`' for name in called)}, which C libraries round differently. "
            f"So `make check` allows a difference of {LIBM_TOLERANCE:g} of the largest command."
            if called
            else "The model is made of arithmetic and square roots, so `make check` allows no difference at all."
        ),
        "PROCESSOR": footprint.processor,
        "COMPILER": footprint.compiler,
        "CODE_BYTES": str(footprint.code_bytes),
        "STATE_BYTES": str(footprint.state_bytes),
        "STACK_BYTES": str(footprint.stack_bytes),
        "RAM_BYTES": str(footprint.ram_bytes),
        "SAVED_BYTES": str(code.load().lib.mc_saved_size()),
        **{f"WORK_{kind.upper()}": f"{bound:,}" for kind, bound in asdict(work_bounds(table)).items()},
        "TABLE_BYTES": str(len(table.content)),
    }


def _values(table: Table, legend: Legend) -> Iterator[tuple[str, str, str]]:
    """The place, the name and the unit of each. A mass or an uncertain quantity is in the estimate, and in no fix."""
    first_considered = len(table.names["states"]) - table.code.sizes.get("CONSIDERED", 0)
    for field, kind in {"fix": "states", "reading": "readings", "control": "controls"}.items():
        for index, (name, unit) in enumerate(zip(table.names[kind], legend.units[kind], strict=True)):
            if kind == "states" and index >= table.code.fix_size:
                treatment = "estimated" if index < first_considered else "considered"
                treatment = "counted" if index == table.code.fix_size and "ENGINE" in table.code.sizes else treatment
                yield f"`state[{index}]`", f"{_plain(name)}, {treatment}", unit
            else:
                yield f"`{field}[{index}]`", _plain(name), unit


def _plain(name: str) -> str:
    """A user's name for something, with nothing that Markdown or HTML would act on."""
    return "`" + re.sub(r"[^\w .,:+-]", "?", name) + "`"


def _rows(rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
