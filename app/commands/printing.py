"""The printed form of a result."""

from midcourse.api.results import Result
from midcourse.commands.common import console, new_table, show_table
from midcourse.display import text_tables
from midcourse.display.output_tables import burn_table, output_table
from midcourse.display.rare_tables import likely_flight_table
from midcourse.ground.scenario.scenario import Scenario

_MOST_BURNS = 12


def print_result(result: Result, scenario: Scenario) -> None:
    """The laws side by side, and then whatever else the result holds."""
    out = console()
    out.print(f"{scenario.name}: {scenario.description}" if scenario.description else scenario.name, style="bold")
    out.print(text_tables.reference_line(result, scenario))
    print_table(text_tables.planned_burn_table(result, scenario, _MOST_BURNS))
    print_table(text_tables.comparison_table(result, scenario))
    out.print("", *text_tables.notes(result, scenario), sep="\n")
    print_table(output_table(result, scenario))
    for name, law in result.laws.items():
        if scenario.outputs or result.reference.burns:  # --json and the report have it for any burns
            print_table(burn_table(name, law, scenario, _MOST_BURNS))
    print_table(text_tables.difference_table(result))
    for name, law in result.laws.items():
        for table in text_tables.budget_tables(name, law, scenario):
            print_table(table)
    if result.verdict is not None:
        print_table(likely_flight_table(result, scenario.model.layout))
        print_table(text_tables.verdict_table(result, scenario))
        out.print(f"\nRequirements: {result.verdict}.", style="bold")


def print_table(text: text_tables.TextTable) -> None:
    """Print a table, unless it has no rows."""
    table = new_table(*text.headings, left=text.left)
    for row in text.rows:
        table.add_row(*row)
    if text.rows:
        show_table(table)
