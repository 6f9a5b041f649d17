"""The printed form of a result."""

from midcourse.api.results import Result
from midcourse.commands.common import console, new_table, show_table
from midcourse.display.overview import Heading, overview
from midcourse.display.text_tables import TextTable


def print_result(result: Result, *, everything: bool = False) -> None:
    """What is read first, or all of it."""
    for part in overview(result, everything=everything):
        if isinstance(part, TextTable):
            print_table(part)
        else:
            console().print(part, style="bold" if isinstance(part, Heading) else None)


def print_table(text: TextTable) -> None:
    """Print a table, unless it has no rows."""
    table = new_table(*text.headings, left=text.left)
    for row in text.rows:
        table.add_row(*row)
    if text.rows:
        show_table(table)
