"""What a table's schedule measures, and when."""

from typing import NamedTuple

import numpy as np

from midcourse.flight.table import Part, Table, Tag


class Update(NamedTuple):
    """The measurements of one tick."""

    takes_fix: bool
    readings: tuple[str, ...]


def scheduled_updates(table: Table) -> dict[int, Update]:
    """By tick, in order. Format 1 does not say when each reading is taken, so there a filter takes all on every one."""
    rows, names = table.sections[Part.UPDATES].reshape(-1, 2), table.names["readings"]
    expected = table.tagged(Tag.EXPECTED)
    if not len(expected) or not names:
        expected = np.full(len(rows) * len(names), table.code.filter != "none")
    return {
        int(tick): Update(bool(factor >= 0), tuple(name for name, taken in zip(names, row, strict=True) if taken))
        for (tick, factor), row in zip(rows, expected.reshape(len(rows), len(names)), strict=True)
    }
