"""The likeliest flights that violate requirements, as text."""

from collections.abc import Iterator, Sequence

from midcourse.api.results import Result
from midcourse.display.text_tables import TextTable
from midcourse.ground.inputs.layout import Layout
from midcourse.sim.statistics.verdict import LikelyFlight
from midcourse.sim.trials.history import History
from midcourse.sim.trials.slots import Driver

_HEADINGS = "Violates", "Law", "Flight", "Outcome", "Sigmas", "Driven by"
_MOST_TIMES = 5


def likely_flights(result: Result) -> Iterator[tuple[str, str, int, LikelyFlight]]:
    """Each with its requirement, its law and its rank."""
    for name, law in result.laws.items():
        for key, judgement in (law.requirements or {}).items():
            yield from ((key, name, rank, flight) for rank, flight in enumerate(judgement.flights or ()))


def likely_flight_table(result: Result, layout: Layout) -> TextTable:
    """A row for each of `likely_flights`."""
    rows = [
        (key, law, str(rank), each.outcome.replace("_", " "), f"{each.sigmas:.2f}", drivers_text(each.drivers, layout))
        for key, law, rank, each in likely_flights(result)
    ]
    return TextTable(_HEADINGS, rows, left=len(_HEADINGS))


def flight_name(history: History) -> str:
    """What to call a replayed flight."""
    if history.violates is None:
        return f"trial {history.trial}"
    return f"likeliest flight {history.trial} to violate {history.violates}"


def drivers_text(drivers: Sequence[Driver], layout: Layout) -> str:
    """A line for each source."""
    return "\n".join(_driver_text(each, layout) for each in drivers) or "no error: the nominal flight violates it"


def _driver_text(driver: Driver, layout: Layout) -> str:
    times = ", ".join(map(layout.when, driver.times[:_MOST_TIMES])) + ", ..." * (len(driver.times) > _MOST_TIMES)
    name = driver.source.replace("_", " ") if "." not in driver.source else driver.source
    if driver.faults is not None:
        return f"{name}: {driver.faults}" + f", at {times}" * bool(times)
    return f"{name}: {driver.sigmas:.2g} sigma" + f", most at {times}" * (driver.times not in ((), (0.0,)))
