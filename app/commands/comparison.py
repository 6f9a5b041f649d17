"""The printed form of a result."""

from midcourse import tables
from midcourse.commands.common import console, new_table, show_table
from midcourse.ground.scenario.scenario import Scenario
from midcourse.results import Result


def print_result(result: Result, scenario: Scenario) -> None:
    """The laws side by side, and then whatever else the result holds."""
    out = console()
    out.print(f"{scenario.name}: {scenario.description}" if scenario.description else scenario.name, style="bold")
    out.print(tables.reference_line(result, scenario))
    print_table(tables.comparison_table(result, scenario))
    out.print("", *tables.notes(result, scenario), sep="\n")
    print_table(tables.difference_table(result))
    for name, law in result.laws.items():
        if law.budget:
            print_table(tables.budget_table(name, law.budget))
    if result.verdict is not None:
        print_table(tables.verdict_table(result, scenario))
        out.print(f"\nRequirements: {result.verdict}.", style="bold")


def print_table(text: tables.TextTable) -> None:
    """Print a table, unless it has no rows."""
    table = new_table(*text.headings, left=text.left)
    for row in text.rows:
        table.add_row(*row)
    if text.rows:
        show_table(table)
