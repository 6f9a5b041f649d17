"""Results as a notebook shows them."""

from collections.abc import Iterable
from html import escape

from midcourse.api.results import Result
from midcourse.api.sweeping import Sweep
from midcourse.display.overview import overview
from midcourse.display.text_tables import Row, TextTable, sweep_table


def result_html(result: Result) -> str:
    """What `midcourse run` prints, with its warnings."""
    return _html([*overview(result), *(f"Warning: {each}" for each in result.warnings)])


def sweep_html(sweep: Sweep) -> str:
    """A row for each law at each point."""
    return _html([sweep_table(sweep)])


def _html(parts: Iterable[str | TextTable]) -> str:
    return "\n".join(f"<p>{escape(part)}</p>" if isinstance(part, str) else _table(part) for part in parts)


def _table(table: TextTable) -> str:
    def line(tag: str, row: Row) -> str:
        sides = ("left" if index < table.left else "right" for index in range(len(row)))
        cells = (
            f'<{tag} style="text-align: {side}; white-space: pre-wrap">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    rows = "".join(line("td", row) for row in table.rows if any(row))
    return f"<table><thead>{line('th', table.headings)}</thead><tbody>{rows}</tbody></table>" if rows else ""
