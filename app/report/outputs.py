"""The outputs against their limits, the B-plane, and the burns."""

from collections.abc import Iterator, Sequence

import numpy as np

from midcourse.api.results import Result
from midcourse.display.output_tables import burn_table, output_table
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.flights import Flights
from midcourse.report.misses import bar_count, histogram
from midcourse.report.page import Grid, Part, Section
from midcourse.report.plots import INK, RED, Plot, Trace, axis, colour_of, dots, ellipse, line, plot
from midcourse.report.scales import MODEL_UNITS, Scale

_MOST_PLOTS = 24
_COMPARABLE = 8  # laws whose spreads differ by more than this factor get a plot each
_FAR_LIMIT = 3  # times the range of the trials: a limit beyond that would squeeze them into one bar


def output_sections(result: Result, scenario: Scenario, flights: Sequence[Flights]) -> Iterator[Section]:
    """Each of them. One that does not apply has no parts."""
    mission, parts = flights[0].mission, list[Part]()
    if scenario.outputs:
        plots = [each for name in scenario.outputs for each in _distributions(name, result, scenario, mission)]
        caption = "Every trial of the campaign that did not fail. A limit that lies far beyond them all is not drawn."
        parts.append(output_table(result, scenario))
        if plots:
            parts += [caption, Grid(plots[:_MOST_PLOTS])]
    yield Section("Outputs", parts)
    planes = [
        _b_plane(each, *pair, scenario)
        for pair in _b_plane_pairs(scenario)
        for each in flights
        if each.arrived.sum() > 2
    ]
    caption = "As the arriving spacecraft sees it, with B·R downwards. A 3σ ellipse holds 98.9 % of a Gaussian."
    yield Section("B-plane", [caption, Grid(planes[:_MOST_PLOTS])] if planes else [])
    tables = [table for name, law in result.laws.items() if (table := burn_table(name, law, scenario)).rows]
    caption = "As commanded, with any planned part. The total runs up to each burn, and its 99 % is no sum of theirs."
    yield Section("Burns", [caption, *tables] if tables else [])


def _scale(name: str, scenario: Scenario) -> Scale:
    unit = scenario.outputs[name].unit
    return Scale(unit.factor, unit.name or MODEL_UNITS)


def _limits(name: str, scenario: Scenario, mission: Mission) -> Vector:
    return np.array(scenario.requirements.bounds(mission.reference.outputs).get(name, (-np.inf, np.inf)))


def _distributions(name: str, result: Result, scenario: Scenario, mission: Mission) -> Iterator[Plot]:
    laws = [
        (law_name, colour_of(place), spread)
        for place, (law_name, law) in enumerate(result.laws.items())
        if law._tally and (spread := law._tally.distributions[name]).most > spread.least
    ]
    widths, scale = [spread.most - spread.least for *_, spread in laws], _scale(name, scenario)
    for group in [laws] if laws and max(widths) < _COMPARABLE * min(widths) else [[each] for each in laws]:
        least, most = min(spread.least for *_, spread in group), max(spread.most for *_, spread in group)
        edges = np.linspace(least, most, bar_count(group[0][2].average.count) + 1)
        traces = [histogram(*each, edges, scale) for each in group]
        marks = [
            ("Reference", INK, mission.reference.outputs[name]),
            *(("Limit", RED, each) for each in _limits(name, scenario, mission)),
        ]
        height = max(float(each["y"].max()) for each in traces)
        traces += [
            line(title, colour, scale([value, value]), [0, height], width=1.3, dash="dash")
            for title, colour, value in marks
            if abs(value - (least + most) / 2) < _FAR_LIMIT * (most - least)
        ]
        yield plot(traces, scale.axis(name), axis("Trials in each bin (%)", rangemode="tozero"))


def _b_plane_pairs(scenario: Scenario) -> list[tuple[str, str]]:
    """The outputs that are B·T and B·R of the same body at the same place."""
    found: dict[tuple[object, ...], dict[str, str]] = {}
    for name, each in scenario.outputs.items():
        found.setdefault((each.at, each.count, each.about, each.system), {})[str(each.value).strip()] = name
    return [(names["b_t"], names["b_r"]) for names in found.values() if {"b_t", "b_r"} <= set(names)]


def _b_plane(flights: Flights, b_t: str, b_r: str, scenario: Scenario) -> Plot:
    mission, scale = flights.mission, _scale(b_t, scenario)
    planned = np.array([mission.reference.outputs[name] for name in (b_t, b_r)])
    points = flights.outputs[[mission.outputs.index(name) for name in (b_t, b_r)]][:, flights.arrived]
    labels = [f"trial {each}" for each in np.flatnonzero(flights.arrived)]
    traces = [dots(flights.name, flights.colour, *scale(points), size=3.5, opacity=0.55, hovertext=labels)]
    outlines = [("3σ of these trials", "solid", points.mean(axis=1), np.cov(points))]
    if flights.design.linear is not None and (predicted := flights.design.linear.outputs(b_t, b_r)) is not None:
        outlines.append(("predicted 3σ", "dash", planned + predicted[0], predicted[1]))
    for title, dash, mean, covariance in outlines:
        curve = scale(ellipse(mean, covariance, 3))
        traces.append(line(f"{flights.name}, {title}", flights.colour, *curve, width=1.3, dash=dash))
    traces.append(dots("Reference", INK, *scale(planned[:, None]), size=12, symbol="square-open"))
    traces += _limit_lines(points, [_limits(name, scenario, mission) for name in (b_t, b_r)], scale)
    return plot(traces, scale.axis(f"B·T: {b_t}"), scale.axis(f"B·R: {b_r}", autorange="reversed"), to_scale=True)


def _limit_lines(points: Matrix, limits: list[Vector], scale: Scale) -> Iterator[Trace]:
    middle, size = points.mean(axis=1), np.ptp(points, axis=1).max()
    for coordinate, bounds in enumerate(limits):
        for limit in bounds[np.abs(bounds - middle[coordinate]) < _FAR_LIMIT * size]:
            ends = middle[:, None] + np.array([-0.6, 0.6]) * size
            ends[coordinate] = limit
            yield line("Limit", RED, *scale(ends), width=1.3, dash="dash")
