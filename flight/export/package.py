"""Every file of an export.

A user's names and descriptions reach only the interface page and the table's bytes: never C, a build file or a path.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from midcourse.flight.byte_order import ByteOrder, in_byte_order
from midcourse.flight.export.footprint import Footprint
from midcourse.flight.export.interface import Legend, page_fields
from midcourse.flight.export.symbols import refuse_clashes, renamed
from midcourse.flight.export.toolchain import FLIGHT_FLAGS, OPTIMISATION
from midcourse.flight.export.trial import Calls, trial_text
from midcourse.flight.export.updates import scheduled_updates
from midcourse.flight.table import SUFFIX, Table

_BYTES_IN_A_LINE = 16


def flight_sources(table: Table, byte_order: ByteOrder) -> dict[str, str]:
    """All the C that flight needs, by file name, with the table as an array."""
    content = in_byte_order(table.content, byte_order)
    fields = {"BYTE_ORDER": byte_order, "TABLE_BYTES": str(len(content)), "TABLE_DATA": _c_bytes(content)}
    linked = {name: filled(template(name), fields) for name in ("mc_table_data.c", "mc_table_data.h")}
    return table.code.files() | linked


def package_files(
    table: Table, calls: Calls, legend: Legend, footprint: Footprint, prefix: str, byte_order: ByteOrder
) -> dict[str, bytes]:
    """The content of each file, by its path in the export."""
    flight = {f"src/{name}": text for name, text in flight_sources(table, byte_order).items()}
    templates = {
        name: template(name) for name in ("example.c", "check.c", "Makefile", "CMakeLists.txt", "INTERFACE.md")
    }
    refuse_clashes((text for name, text in (flight | templates).items() if name.endswith((".c", ".h"))), prefix)
    units = sorted(name for name in flight if name.endswith(".c"))
    fields = {
        **page_fields(table, legend, footprint, prefix),
        "SOURCES": renamed(" ".join(units), prefix),
        "FLIGHT_FLAGS": " ".join(FLIGHT_FLAGS),
        "OPTIMISATION": OPTIMISATION,
        "LIBRARY": renamed("mc_flight", prefix),
        "BYTE_ORDER": byte_order,
    }
    updates = "".join(f"{tick},{int(update.takes_fix)}\n" for tick, update in scheduled_updates(table).items())
    texts = {
        **{name: renamed(text, prefix) for name, text in flight.items()},
        **{name: filled(renamed(text, prefix), fields) for name, text in templates.items()},
        "trial.txt": trial_text(table, calls),
        "updates.csv": "tick,takes_fix\n" + updates,
    }
    encoded = {renamed(name, prefix): text.encode() for name, text in texts.items()}
    return {f"table{SUFFIX}": in_byte_order(table.content, byte_order), **encoded}


def template(name: str) -> str:
    """A file of the folder templates."""
    return (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")


def filled(text: str, fields: Mapping[str, str]) -> str:
    """The text with each blank @NAME@ filled in."""
    return re.sub("@([A-Z_]+)@", lambda blank: fields[blank[1]], text)


def _c_bytes(content: bytes) -> str:
    lines = (content[at : at + _BYTES_IN_A_LINE] for at in range(0, len(content), _BYTES_IN_A_LINE))
    return "\n".join("    0x" + line.hex(" ").replace(" ", ", 0x") + "," for line in lines)
