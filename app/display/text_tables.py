"""A result as tables of text, which the command line prints and the report shows."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from midcourse.api.results import LawResult, Result
from midcourse.api.sweeping import Sweep
from midcourse.display.numbers import PLAIN, label, output_label, requirement_text, unit_for, verdict_text
from midcourse.ground.analysis.budget import Shares
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.statistics.summary import (
    Normalised,
    Spread,
    Statistics,
    TrialSummary,
    measured_quantities,
    result_key,
)

Row = Sequence[str]

_BAR_WIDTH = 20
_BREAK = ",\n"
_MOST_SWEPT_OUTPUTS = 4  # with a column in a sweep's table
_FIGURES = {"median": "median", "p99": "99 %", "max": "largest"}
_DESIGN_ROWS = {"expected_cost": "Expected cost", "cost": "Cost as flown", "model_runs": "Runs of the model"}
_EVENT_ROWS = {
    "outages": "Outages of the thrust",
    "ran_dry": "Ran out of propellant",
    "missed_burns": "Missed burns",
    "lost_measurements": "Lost measurements",
    "outliers": "Outliers",
    "rejected_values": "Values the gate rejected",
    "limited": "Commands at their limit",
    "burn_dropped": "Burns too small to make",
    "solves": "Solves in flight",
    "iterations": "Iterations",
    "unconverged": "Unconverged solves",
    "shortened": "Shortened horizons",
    "out_of_reach": "Plans short of the target",
}


@dataclass(frozen=True)
class TextTable:
    """Cells of text. A row of one empty cell is a gap."""

    headings: Row
    rows: Sequence[Row]
    left: int = 1  # how many columns of text come before those of numbers


def reference_line(result: Result, scenario: Scenario) -> str:
    """The reference, in a few words."""
    reference = result.reference
    parts = [f"Reference: {scenario.reference.type}, lasting {scenario.model.layout.when(reference.duration)}"]
    if reference.cost is not None:
        parts.append(f"cost {reference.cost:.6g}")
    if reference.covariance_cost is not None:
        coasting = (
            "" if reference.coast_covariance_cost is None else f" (coasting: {reference.coast_covariance_cost:.3g})"
        )
        parts.append(f"covariance cost {reference.covariance_cost:.3g}{coasting}")
    figures = {"delta-v": "delta_v_m_s", "of which not the file's": "extra_delta_v_m_s"}
    for name, key in (figures | {"gap to the file": "file_gap_m", "at most": "largest_file_gap_m"}).items():
        if (value := getattr(reference, key)) is not None:
            parts.append(f"{name} {unit_for(key, [value]).show(value)}")
    for burnt, suffix in ((reference.propellant_kg, " kg"), (reference.propellant, "")):
        if burnt is not None:
            parts.append(f"propellant {burnt:.6g}{suffix}")
    return ", ".join(parts)


def planned_burn_table(result: Result, scenario: Scenario, most_rows: int) -> TextTable:
    """The largest burns of a reference that has a file, and whose they are."""
    burns = [each for each in result.reference.burns or () if each.from_file is not None]
    largest = sorted(burns, key=lambda burn: -(burn.delta_v_m_s or 0.0))[:most_rows]
    rows = [
        (
            scenario.model.layout.when(each.time),
            f"{each.delta_v_m_s:.4g} m/s",
            "the file" if each.from_file else "keeping near it",
        )
        for each in burns
        if each in largest
    ]
    title = "Planned burns" if len(rows) == len(burns) else f"The {len(rows)} largest of {len(burns)} planned burns"
    return TextTable((title, "Delta-v", "From"), rows)


def comparison_table(result: Result, scenario: Scenario) -> TextTable:
    """The laws side by side."""
    laws = list(result.laws.values())
    rows = list(_design_rows(laws))
    if trials := [law.trials for law in laws if law.trials]:
        rows += _trial_rows(trials, scenario)
    return TextTable(("", *result.laws), [row for row in rows if any(row[1:]) or not row[0]])


def brief_table(result: Result, scenario: Scenario) -> TextTable:
    """The same after a run, with only the miss, what it took, and what went wrong."""
    layout, laws = scenario.model.layout, list(result.laws.values())
    trials, quantities = [law.trials for law in laws if law.trials], measured_quantities(layout)
    if layout.position:  # then the squared miss adds only a mixture of units
        quantities.remove("squared_miss")
    rows: list[Row] = [["Type, filter", *(f"{law.type}, {law.filter}" for law in laws)]]
    rows += [*_quantity_rows(trials, quantities, layout, ["p99"]), *_event_rows(trials)]
    return TextTable(("", *result.laws), rows)


def notes(result: Result, scenario: Scenario, *, everything: bool = True) -> Iterator[str]:
    """What is said under the comparison, or under its brief form."""
    if result.seed is not None:
        yield f"Seed {result.seed}. ± is one standard error." + " Squares and costs are in model units." * everything
    if everything and any(law.trials and law.trials.consistency for law in result.laws.values()):
        yield "A consistent filter's error (NEES) and innovation (NIS) are 1, within the bounds shown."
    for name, law in result.laws.items():
        for kind in ("navigation", "burns") if law.schedule else ():
            if (times := getattr(law.schedule, kind)) is not None:
                yield f"{name}: {kind} at {', '.join(map(scenario.model.layout.when, times))}."
        yield from (f"{name}: {note}" for note in law._design.notes)


def difference_table(result: Result) -> TextTable:
    """The paired differences: between every two of a few laws, or between each of many and the first."""
    rows = []
    for each in result.differences or ():
        if each.minus == next(iter(result.laws)) or len(result.laws) <= 3:
            unit = unit_for(each.quantity, [each.mean])
            interval = " to ".join(map(unit.show, each.interval))
            rows.append((f"{each.law} − {each.minus}", label(each.quantity), unit.show(each.mean), interval))
    return TextTable(("On the same trials", "", "Difference", "95 % interval"), rows, left=2)


def budget_tables(name: str, law: LawResult, scenario: Scenario) -> Iterator[TextTable]:
    """One law's error budget, two quantities at a time: that of its trials, or else that of its linear prediction."""
    budget = law.budget or (law.linear and law.linear.budget) or {}
    title = f"{'Error' if law.budget else 'Linear error'} budget of {name}"
    for first in range(0, len(budget), 2):
        yield _budget_table(title, dict(list(budget.items())[first : first + 2]), scenario)


def source_label(source: str) -> str:
    """A source of error, for people. An uncertain quantity keeps the spelling of its name."""
    return source if source.startswith("uncertain.") else source.replace("_", " ")


def budget_label(key: str, scenario: Scenario) -> str:
    """What a budget's entry is the mean of."""
    return output_label(key, scenario, squared=True) if key in scenario.outputs else label(key)


def _budget_table(heading: str, budget: Mapping[str, Shares], scenario: Scenario) -> TextTable:
    columns = [
        (unit_for("" if key in scenario.outputs else key, [shares.total]), shares) for key, shares in budget.items()
    ]
    rows = []
    for source in columns[0][1].alone:
        cells = (
            unit.show(value) for unit, shares in columns for value in (shares.alone[source], -shares.removed[source])
        )
        rows.append((source_label(source), *cells))
    for title, part in (("no random error", "undisturbed"), ("only together", "remainder"), ("total", "total")):
        rows.append((title, *(cell for unit, shares in columns for cell in (unit.show(getattr(shares, part)), ""))))
    headings = (
        f"{budget_label(key, scenario).replace(', ', _BREAK)}\n{kind}"
        for key in budget
        for kind in ("alone", "if removed")
    )
    return TextTable((heading, *headings), rows)


def verdict_table(result: Result, scenario: Scenario) -> TextTable:
    """Each requirement under each law."""
    rows = []
    for key in next(iter(result.laws.values())).requirements or ():
        for index, (name, law) in enumerate(result.laws.items()):
            assert law.requirements is not None
            rows.append(("" if index else requirement_text(key, scenario), name, verdict_text(law.requirements[key])))
    return TextTable(("Requirement", "Law", "Verdict"), rows, left=3)


def _design_rows(laws: list[LawResult]) -> Iterator[Row]:
    def row(title: str, cell: Callable[[LawResult], object]) -> Row:
        cells = (cell(law) for law in laws)
        return [
            title,
            *("" if each is None else f"{each:.4g}" if isinstance(each, float) else str(each) for each in cells),
        ]

    yield row("Type, filter", lambda law: f"{law.type}, {law.filter}")
    yield row("Table", lambda law: f"{law.table_bytes / 1000:.1f} kB")
    for key, title in _DESIGN_ROWS.items():
        yield row(title, lambda law, key=key: getattr(law.design, key))  # type: ignore[misc]
    yield row(
        "Bounds on the cost", lambda law: law.design.cost_bounds and "{:.4g} to {:.4g}".format(*law.design.cost_bounds)
    )
    yield [""]
    yield row("Linear squared miss", lambda law: law.linear and law.linear.mean_squared_miss)


def _quantity_rows(
    trials: list[TrialSummary], quantities: list[str], layout: Layout, figures: Iterable[str]
) -> Iterator[Row]:
    for key in (result_key(quantity, layout)[0] for quantity in quantities):
        statistics: list[Statistics] = [getattr(each, key) for each in trials]
        units = [unit_for(key, [getattr(each, name) for name in ("mean", *figures)]) for each in statistics]
        pairs = list(zip(units, statistics, strict=True))
        yield [f"{label(key)}, mean", *(unit.show(each.mean, each.standard_error) for unit, each in pairs)]
        for name in figures:
            yield [f"  {_FIGURES[name]}", *(unit.show(getattr(each, name)) for unit, each in pairs)]


def _event_rows(trials: list[TrialSummary]) -> Iterator[Row]:
    yield ["Failed trials", *(f"{each.failed} of {each.count}" for each in trials)]
    for key, title in _EVENT_ROWS.items():
        if any(each.events[key] for each in trials):
            yield [title, *(str(each.events[key]) for each in trials)]


def _trial_rows(trials: list[TrialSummary], scenario: Scenario) -> Iterator[Row]:
    layout = scenario.model.layout
    yield from _quantity_rows(trials, measured_quantities(layout), layout, _FIGURES)
    yield [""]
    yield from _event_rows(trials)
    for key, title in (("estimation_error", "Filter's error"), ("innovation", "Filter's innovation")):
        yield [title, *(_normalised(getattr(each.consistency, key, None)) for each in trials)]
    if any(each.flow_map_share for each in trials):
        yield ["Flown by flow maps", *(f"{100 * each.flow_map_share:.4g} %" for each in trials)]


def _normalised(value: Normalised | None) -> str:
    return "" if value is None else f"{value.mean:.3g} ({value.bounds[0]:.2f} to {value.bounds[1]:.2f})"


def swept_outputs(sweep: Sweep) -> dict[str, str]:
    """The label of each output that has the same one at all of a sweep's points."""
    scenarios = [next(iter(point.result.laws.values()))._scenario for point in sweep.points if point.result]
    labels = [{name: output_label(name, each) for name in each.outputs} for each in scenarios]
    return {
        name: title for name, title in (labels or [{}])[0].items() if all(each.get(name) == title for each in labels)
    }


def _mean_and_sigma(spread: Spread | None) -> str:
    if spread is None:
        return ""
    return f"{PLAIN.show_beside(spread.mean, spread.sigma)}, {PLAIN.show_spread(spread.sigma, spread.mean)}"


def sweep_table(sweep: Sweep, *, bars: bool = False) -> TextTable:
    """A row for each law at each point. With `bars`, a last column plots the mean miss in text."""
    flown = [law.trials for point in sweep.points if point.result for law in point.result.laws.values() if law.trials]
    keys = ("position_miss_m", "delta_v_m_s") if flown and flown[0].delta_v_m_s else ("squared_miss", "delta_v")
    keys = (
        keys[0],
        next((key for key in ("propellant_kg", "propellant") if flown and getattr(flown[0], key)), keys[1]),
    )
    logs = [math.log(mean) for each in flown if (mean := getattr(each, keys[0]).mean) > 0] or [0.0]
    outputs = dict(list(swept_outputs(sweep).items())[:_MOST_SWEPT_OUTPUTS])
    titles = [*(f"{label(key)}, mean" for key in keys), *(f"{title},\nmean, sigma" for title in outputs.values())]
    headings = [*sweep.keys, "Law", *titles, "Failed", "Verdict"]
    rows = []
    for point in sweep.points:
        values = [str(value) for value in point.values.values()]
        if point.result is None:
            rows.append([*values, "no result", *[""] * (len(titles) + 2 + bars)])
        for name, law in point.result.laws.items() if point.result else ():
            assert law.trials is not None
            figures = {key: getattr(law.trials, key) for key in keys}
            cells = [unit_for(key, [each.mean]).show(each.mean, each.standard_error) for key, each in figures.items()]
            cells += [_mean_and_sigma((law.trials.outputs or {}).get(output)) for output in outputs]
            miss = figures[keys[0]].mean
            share = (math.log(miss) - min(logs)) / (max(logs) - min(logs) or 1.0) if miss > 0 else -1.0
            bar = ("█" * round(1 + share * (_BAR_WIDTH - 1))).ljust(_BAR_WIDTH)
            rows.append([*values, name, *cells, str(law.trials.failed), law.verdict or "", *[bar] * bars])
    return TextTable((*headings, *["Miss, on a log scale"] * bars), rows, left=len(sweep.keys) + 1)
