"""The report of a sweep."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from os import PathLike

import numpy as np

from midcourse import __version__
from midcourse.api.sweeping import Sweep, SweepPoint
from midcourse.display.numbers import label
from midcourse.display.text_tables import sweep_table, swept_outputs
from midcourse.flight.arrays import Matrix
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.page import Banner, Grid, Part, Section, Warnings, write_page
from midcourse.report.plots import Axis, Plot, axis, colour_of, joined_dots, literal, plot, spans_decades
from midcourse.report.provenance import scenario_section
from midcourse.report.scales import MODEL_UNITS, Scale, headline_quantities, result_scale
from midcourse.sim.statistics.summary import TrialSummary
from midcourse.sim.statistics.verdict import MET, NOT_MET, TOO_FEW_TRIALS, worst_verdict

MOST_CURVES = 16
MOST_ROWS = 3000
MOST_WARNINGS = 200
_DASHES = ("solid", "dash", "dot")
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*(\D.*|)")


@dataclass(frozen=True)
class Curve:
    """One law along the first key that varies, with the other keys held."""

    name: str
    colour: str
    dash: str
    trials: Sequence[TrialSummary | None]  # for each value of that key


def write_sweep_report(sweep: Sweep, path: str | PathLike[str]) -> None:
    """Write the result of `sweep` as one HTML file that works offline."""
    results = [point.result for point in sweep.points if point.result]
    laws = [law for result in results for law in result.laws.values()]
    scenario, table = laws[0]._scenario if laws else None, sweep_table(sweep)
    facts = {
        "Scenario": sweep.scenario,
        "Points": str(len(sweep.points)),
        "Trials": ", ".join(dict.fromkeys(str(law.trials.count) for law in laws if law.trials)) or "none",
        "Seed": ", ".join(dict.fromkeys(str(result.seed) for result in results)) or "none",
        "Version": f"midcourse {__version__}",
    }
    cut = [f"These are the first {MOST_ROWS} of {len(table.rows)} rows."] * (len(table.rows) > MOST_ROWS)
    sections = [
        Section("Verdict", [_banner(sweep.points)]),
        Section("Plots", _plots(sweep, scenario) if scenario else []),
        Section("Table", [*cut, replace(table, rows=table.rows[:MOST_ROWS])]),
        Section("Warnings", _warnings(sweep.points)),
        *([scenario_section(scenario, "As it was flown at the first point with a result.")] if scenario else []),
    ]
    write_page(
        path, scenario.name if scenario else sweep.scenario, f"A sweep of {', '.join(sweep.keys)}", facts, sections
    )


def _banner(points: Sequence[SweepPoint]) -> Banner:
    laws = [pair for point in points if point.result for pair in point.result.laws.items()]
    lost = sum(point.result is None for point in points)
    losses = f"{lost} of {len(points)} points gave no result; see the warnings." if lost else ""
    verdict = worst_verdict([law.verdict for _, law in laws if law.verdict])
    if verdict is None:
        return Banner("No verdict", losses or "The scenario has no [requirements].", None)
    met = Counter(name for name, law in laws if law.verdict == MET)
    counts = ", ".join(f"by {name} at {met[name]}" for name in dict(laws))
    if verdict == MET and not lost:
        return Banner("Requirements met", f"By every law at all {len(points)} points.", MET)
    detail = f"Of {len(points)} points, they are met {counts}. {losses}"
    if verdict == NOT_MET:
        return Banner("Requirements not always met", detail, NOT_MET)
    return Banner("Undecided at some points", detail, TOO_FEW_TRIALS)


def _warnings(points: Sequence[SweepPoint]) -> list[Part]:
    sentences = [f"No result at {_where(point.values)}: {point.error}" for point in points if point.result is None]
    sentences += [
        f"At {_where(point.values)}: {each}" for point in points if point.result for each in point.result.warnings
    ]
    more = [f"There are {len(sentences) - MOST_WARNINGS} more."] * (len(sentences) > MOST_WARNINGS)
    return [Warnings(sentences[:MOST_WARNINGS]), *more] if sentences else ["There are none."]


def _where(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def _plots(sweep: Sweep, scenario: Scenario) -> list[Part]:
    typed = {key: list(dict.fromkeys(str(point.values[key]) for point in sweep.points)) for key in sweep.keys}
    key, *held = [key for key in sweep.keys if len(typed[key]) > 1] or sweep.keys[:1]
    texts, places, across = _swept_axis(key, typed[key])
    curves = _curves(sweep.points, key, texts, held)
    draw, means, tails = partial(_plot, curves[:MOST_CURVES], places, across), [], []
    for name, _ in headline_quantities(scenario.model.layout).values():
        mean, error, p99 = (_figures(curves, f"{name}.{each}") for each in ("mean", "standard_error", "p99"))
        scale = result_scale(name, float(np.median(mean[np.isfinite(mean)])) if np.isfinite(mean).any() else 1.0)
        means.append(draw(scale, f"{label(name)}, mean", mean, error))
        tails.append(draw(scale, f"{label(name)}, 99 %", p99))
    grids, failed = [Grid(means), Grid(tails)], _figures(curves, "failed") / _figures(curves, "count")
    for name in swept_outputs(sweep):
        scale = Scale(1.0, scenario.outputs[name].unit.name or MODEL_UNITS)
        mean, error, sigma = (_figures(curves, each, name) for each in ("mean", "standard_error", "sigma"))
        grids.append(
            Grid([draw(scale, f"{name}, mean", mean, error, from_zero=False), draw(scale, f"{name}, sigma", sigma)])
        )
    if (failed > 0).any():
        grids.append(Grid([draw(Scale(100.0, "%"), "Failed trials", failed)]))
    caption = "Every point meets the same random draws. Bars are one standard error. Failed trials are left out."
    if len(curves) > MOST_CURVES:
        caption += f" These are the first {MOST_CURVES} of {len(curves)} curves."
    return [caption, *grids]


def _figures(curves: Sequence[Curve], field: str, output: str | None = None) -> Matrix:
    """A row for each curve that is drawn, with NaN at a point that gave no result."""

    def pick(trials: TrialSummary) -> float:
        return float(attrgetter(field)(trials if output is None else (trials.outputs or {})[output]))

    return np.array([[pick(each) if each else np.nan for each in curve.trials] for curve in curves[:MOST_CURVES]])


def _swept_axis(key: str, texts: list[str]) -> tuple[list[str], list[float], Axis]:
    """The values in the order to draw them, their places, and the axis: to scale if they are numbers in one unit."""
    matches = [match for text in texts if (match := _QUANTITY.fullmatch(text))]
    if len(matches) == len(texts) and len({match[2] for match in matches}) == 1:
        matches.sort(key=lambda match: float(match[1]))
        places, unit = [float(match[1]) for match in matches], matches[0][2]
        return [match[0] for match in matches], places, axis(f"{key} ({unit or 'as typed'})", log=spans_decades(places))
    places = [float(place) for place in range(len(texts))]
    return (
        texts,
        places,
        axis(f"{key} (as typed)", tickvals=places, ticktext=[literal(each[:24]) for each in texts], zeroline=False),
    )


def _curves(points: Sequence[SweepPoint], key: str, texts: Sequence[str], held: Sequence[str]) -> list[Curve]:
    found: dict[tuple[str, str], dict[str, TrialSummary | None]] = defaultdict(dict)
    for point in points:
        for name, law in point.result.laws.items() if point.result else ():
            found[name, _where({each: point.values[each] for each in held})][str(point.values[key])] = law.trials
    laws, cases = (list(dict.fromkeys(each)) for each in zip(*found, strict=True))
    by_law = len(laws) > 1 and len(cases) <= len(_DASHES)  # then a law keeps its colour, and dashes tell the cases
    return [
        Curve(
            name=f"{name}, {case}" if case else name,
            colour=colour_of(laws.index(name) if by_law else cases.index(case)),
            dash=_DASHES[(cases.index(case) if by_law else laws.index(name)) % len(_DASHES)],
            trials=[trials.get(text) for text in texts],
        )
        for (name, case), trials in found.items()
    ]


def _plot(
    curves: Sequence[Curve],
    places: Sequence[float],
    across: Axis,
    scale: Scale,
    title: str,
    values: Matrix,
    errors: Matrix | None = None,
    from_zero: bool = True,
) -> Plot:
    traces = []
    for row, curve in enumerate(curves):
        traces.append(joined_dots(curve.name, curve.colour, places, scale(values[row]), curve.dash))
        if errors is not None:
            traces[-1]["error_y"] = {"array": scale(errors[row]), "thickness": 1, "width": 3, "color": curve.colour}
    return plot(
        traces, across, scale.axis(title, log=spans_decades(values), rangemode="tozero" if from_zero else "normal")
    )
