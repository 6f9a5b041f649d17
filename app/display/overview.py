"""The parts of a result, in the order in which an engineer reads them."""

from collections.abc import Iterator

from midcourse.api.results import Result
from midcourse.display import text_tables
from midcourse.display.output_tables import burn_table, output_table
from midcourse.display.rare_tables import likely_flight_table
from midcourse.display.text_tables import TextTable

_MOST_BURNS = 12


class Heading(str):
    """A line that stands out."""


def overview(result: Result, *, everything: bool = False) -> Iterator[str | TextTable]:
    """The verdict, the laws side by side, and whatever was asked for. A design with no trials is always shown whole."""
    scenario, everything = next(iter(result.laws.values()))._scenario, everything or result.seed is None
    yield Heading(f"{scenario.name}: {scenario.description}" if scenario.description else scenario.name)
    yield text_tables.reference_line(result, scenario)
    if result.verdict is not None:
        yield Heading(f"\nRequirements: {result.verdict}.")
        yield text_tables.verdict_table(result, scenario)
    yield text_tables.comparison_table(result, scenario) if everything else text_tables.brief_table(result, scenario)
    yield output_table(result, scenario)
    if everything:
        yield text_tables.planned_burn_table(result, scenario, _MOST_BURNS)
        yield from (burn_table(name, law, scenario, _MOST_BURNS) for name, law in result.laws.items())
        yield text_tables.difference_table(result)
    for name, law in result.laws.items():
        yield from text_tables.budget_tables(name, law, scenario)
    if result.verdict is not None:
        yield likely_flight_table(result, scenario.model.layout)
    yield "\n".join(["", *text_tables.notes(result, scenario, everything=everything)])
