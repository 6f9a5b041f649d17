"""The report of a campaign."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

from midcourse.api.results import LawResult, Result, per_trial_of
from midcourse.c_kernels.errors import InputError
from midcourse.display import text_tables
from midcourse.display.numbers import label, unit_for
from midcourse.display.rare_tables import likely_flight_table, likely_flights
from midcourse.display.text_tables import TextTable
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report import histories, misses
from midcourse.report.analysis import analysis_sections
from midcourse.report.flights import fly_again
from midcourse.report.outputs import output_sections
from midcourse.report.page import Banner, Part, Section, Warnings, write_page
from midcourse.report.plots import spans_decades
from midcourse.report.prices import price_section
from midcourse.report.provenance import SAVED_NAME, replay_command, scenario_section, source_of
from midcourse.report.scales import headline_quantities, omissions
from midcourse.report.trajectory import trajectory_section
from midcourse.sim.rare.judging import USUAL_TRIALS
from midcourse.sim.statistics.verdict import MET, NOT_MET, TOO_FEW_TRIALS
from midcourse.sim.trials.simulator import Simulator

MOST_LAWS = 6  # whose trials are drawn
_HEADLINES = {MET: "Requirements met", NOT_MET: "Requirements not met", TOO_FEW_TRIALS: "Too few trials to tell"}
_OUTCOMES = {NOT_MET: "Not met by", TOO_FEW_TRIALS: "Too few trials for", MET: "Met by"}


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the result of `run` as one HTML file that works offline. The first trials are flown again to draw them."""
    first = next(iter(result.laws.values()))
    if result.seed is None or first.trials is None or first._plan is None:
        raise InputError("A report needs trials, and this result has none. Give it the result of midcourse.run.")
    scenario = first._scenario
    flights = fly_again(dict(list(result.laws.items())[:MOST_LAWS]), result.seed, first.trials.count)
    facts = {
        "Scenario": scenario.source,
        "Reference": text_tables.reference_line(result, scenario).removeprefix("Reference: "),
        "Trials": f"{first.trials.count} for each law",
        "Seed": str(result.seed),
        "Version": f"midcourse {result.version}",
    }
    comparison: list[Part] = [text_tables.comparison_table(result, scenario), *text_tables.notes(result, scenario)]
    sections = [
        _verdict_section(result, scenario),
        price_section(result, scenario),
        *output_sections(result, scenario, flights),
        trajectory_section(flights),
        misses.scatter_section(flights),
        misses.distribution_section(result, scenario),
        histories.dispersion_section(flights),
        histories.estimation_section(flights),
        histories.control_section(flights),
        Section("Warnings", [Warnings(result.warnings) if result.warnings else "There are none."]),
        _worst_section(result, scenario, result.seed),
        *_likeliest_sections(result, scenario, result.seed),
        *analysis_sections(result, scenario, flights),
        Section("All figures", [*comparison, text_tables.difference_table(result)]),
        scenario_section(scenario),
    ]
    write_page(path, scenario.name, scenario.description, facts, sections)


def _verdict_section(result: Result, scenario: Scenario) -> Section:
    parts: list[Part] = [_banner(result)]
    if result.verdict is not None:
        judgements = next(iter(result.laws.values())).requirements or {}
        levels = " or ".join(dict.fromkeys(f"{100 * each.confidence:g} %" for each in judgements.values()))
        bounds = "exact binomial bounds" if result.rare_trials is None else "the bounds of a rare-event estimate"
        method = f"By {bounds}, each of {levels} confidence. A failed trial violates every requirement."
        parts += [method, text_tables.verdict_table(result, scenario)]
    parts.append(_at_a_glance(result, scenario))
    remarks = omissions(scenario.model.layout)
    if len(result.laws) > MOST_LAWS:
        remarks += (
            f" Only the first {MOST_LAWS} of the {len(result.laws)} laws have their trials drawn. Choose with --law."
        )
    return Section("Verdict", parts + [remarks] * bool(remarks))


def _banner(result: Result) -> Banner:
    count = len(result.warnings)
    warnings = f" See the {'warning' if count == 1 else f'{count} warnings'} below." if count else ""
    if failing := [name for name, law in result.laws.items() if law.trials and law.trials.failed]:
        warnings = f" Trials failed under {', '.join(failing)}.{warnings}"
    if result.verdict is None:
        return Banner("No verdict", f"The scenario has no [requirements].{warnings}", None)
    names = {verdict: [name for name, law in result.laws.items() if law.verdict == verdict] for verdict in _OUTCOMES}
    sentences = [f"{words} {', '.join(names[verdict])}." for verdict, words in _OUTCOMES.items() if names[verdict]]
    return Banner(_HEADLINES[result.verdict], " ".join(sentences) + warnings, result.verdict)


def _at_a_glance(result: Result, scenario: Scenario) -> TextTable:
    trials = [law.trials for law in result.laws.values() if law.trials]
    headings, columns = ["Law", "Type"], [list(result.laws), [law.type for law in result.laws.values()]]
    for key, _ in headline_quantities(scenario.model.layout).values():
        for kind, title in (("median", "median"), ("p99", "99 %")):
            headings.append(f"{label(key)}\n{title}")
            columns.append(_column(key, [getattr(getattr(each, key), kind) for each in trials]))
    failed = [str(each.failed) for each in trials]
    return TextTable((*headings, "Failed\ntrials"), list(zip(*columns, failed, strict=True)), left=2)


def _column(key: str, values: Sequence[float]) -> list[str]:
    """Values in one unit, so that they can be compared at a glance, unless they are too far apart for that."""
    apart = spans_decades(values)
    return [unit_for(key, [value] if apart else values).show(value) for value in values]


def _worst_section(result: Result, scenario: Scenario, seed: int) -> Section:
    source, quantities = source_of(scenario), headline_quantities(scenario.model.layout)
    caption = "The first trials that failed, and those with the largest squared miss, out of the whole campaign."
    if source is None:
        caption += f" No file holds the scenario as it was flown: first save the listing below as {SAVED_NAME}."
    rows = [
        (name, str(trial), *cells, replay_command(source or SAVED_NAME, name, trial, seed, bool(result.integrated)))
        for name, law in result.laws.items()
        for trial, *cells in _worst_trials(law, seed, quantities)
    ]
    headings = "Law", "Trial", "Outcome", *map(label, quantities), "Replay"
    return Section("Worst trials", [caption, TextTable(headings, rows, left=3)])


def _likeliest_sections(result: Result, scenario: Scenario, seed: int) -> Iterator[Section]:
    source, table = source_of(scenario) or SAVED_NAME, likely_flight_table(result, scenario.model.layout)
    limit = ["--rare-trials", str(result.rare_trials)] * (result.rare_trials != USUAL_TRIALS)
    rows = [
        (*row, replay_command(source, law, rank, seed, bool(result.integrated), "--rare", key, *limit))
        for row, (key, law, rank, _) in zip(table.rows, likely_flights(result), strict=True)
    ]
    caption = "One for each way to violate a requirement. Its sigmas are the root sum of squares of all its errors."
    if rows:
        yield Section("Likeliest violations", [caption, TextTable((*table.headings, "Replay"), rows, table.left)])


def _worst_trials(law: LawResult, seed: int, quantities: Mapping[str, tuple[str, float]]) -> Iterator[tuple[Any, ...]]:
    """Each one's index, its outcome and its figures."""
    assert law._plan is not None and law.trials is not None
    simulator, trials = Simulator(law._plan), (*law.trials.first_failed, *law.trials.worst)
    trials = trials if law._plan.disturbances.sources() else trials[:1]
    flown = per_trial_of([simulator.fly(seed, trial, 1) for trial in trials], law._plan)
    columns = (_column(key, factor * getattr(flown, name)) for name, (key, factor) in quantities.items())
    return zip(trials, (each.replace("_", " ") for each in flown.outcome), *columns, strict=True)
