"""Where the polynomial laws are accurate, and how far the mission goes."""

from collections.abc import Sequence

import numpy as np

from midcourse.display.text_tables import TextTable
from midcourse.ground.evaluators.packing import NO_LIMIT
from midcourse.ground.evaluators.polynomial.law import PolynomialSummary
from midcourse.ground.evaluators.polynomial.variables import candidates
from midcourse.ground.inputs.units import TIME
from midcourse.report.flights import Flights
from midcourse.report.page import Grid, Section
from midcourse.report.plots import (
    INK,
    RED,
    Plot,
    axis,
    dots,
    ellipse,
    joined_dots,
    line,
    plot,
    spans_decades,
)
from midcourse.report.scales import scale_for

Mapped = Sequence[tuple[Flights, PolynomialSummary]]


def region_section(flights: Sequence[Flights]) -> Section:
    """The regions of every law that has them."""
    mapped = [(each, each.design.summary) for each in flights if isinstance(each.design.summary, PolynomialSummary)]
    if not mapped:
        return Section("Valid regions", [])
    caption = (
        "A polynomial meets its tolerance within an ellipsoid, which is estimated from its coefficients. Reach is the "
        "distance from its centre over that of its edge. That of the dispersions holds about 99 % of the trials."
    )
    plots = [each for each in (_reach_plot(mapped), _section_plot(mapped)) if each]
    return Section("Valid regions", [caption, *([Grid(plots)] if plots else []), _radius_table(mapped)])


def _reach_plot(mapped: Mapped) -> Plot | None:
    mission = mapped[0][0].mission
    clock, traces = scale_for(mission.layout, TIME, mission.schedule.duration), []
    for flights, summary in mapped:
        reach = np.where(summary.region_reach < NO_LIMIT, summary.region_reach, np.nan)
        times = clock(summary.map_times)
        if (reach[:, 0] > 0).any():
            traces.append(joined_dots(f"{flights.name}, offsets", flights.colour, times, reach[:, 0]))
        if (reach[:, 1] > reach[:, 0]).any():
            traces.append(joined_dots(f"{flights.name}, dispersions", flights.colour, times, reach[:, 1], "dash"))
    if not traces:
        return None
    traces.append(line("Edge of the region", RED, clock([0, mission.schedule.duration]), [1, 1], width=1.2, dash="dot"))
    log = spans_decades(np.concatenate([each["y"] for each in traces]))
    return plot(traces, clock.axis("Time of the map"), axis("Reach (share of the region)", log=log, rangemode="tozero"))


def _section_plot(mapped: Mapped) -> Plot | None:
    """The first maps' regions in the plane of two variables: those whose offsets take the most of one."""
    mission = mapped[0][0].mission
    known = {each.name: each for each in candidates(mission.setup)}
    radii = [
        {
            name: radius
            for name, radius in zip(summary.variables, summary.region_radii[0], strict=True)
            if 0 < radius < NO_LIMIT
        }
        for _, summary in mapped
    ]
    widest = max(radii, key=len)
    pair = sorted(widest, key=lambda name: -abs(known[name].offset) / widest[name])[:2]
    if len(pair) < 2:
        return None
    scales = [scale_for(mission.layout, known[name].dimension, widest[name]) for name in pair]
    factors, traces = np.array([each.factor for each in scales]), []
    for (flights, _), own in zip(mapped, radii, strict=True):
        if all(name in own for name in pair):
            edge = ellipse(np.zeros(2), np.diag((factors * [own[name] for name in pair]) ** 2), 1)
            traces.append(
                line(
                    f"{flights.name}, first map",
                    flights.colour,
                    *edge,
                    width=1.2,
                    fill="toself",
                    fillcolor=f"{flights.colour}1f",
                    meta="band",
                )
            )
    offsets = factors * [known[name].offset for name in pair]
    traces.append(dots("The offsets", INK, *offsets[:, None], size=9, symbol="diamond"))
    return plot(traces, *(scale.axis(f"Offset of {name}") for scale, name in zip(scales, pair, strict=True)))


def _radius_table(mapped: Mapped) -> TextTable:
    mission = mapped[0][0].mission
    radii = [dict(zip(summary.variables, summary.region_radii[0], strict=True)) for _, summary in mapped]
    rows = []
    for variable in candidates(mission.setup):
        own = [each.get(variable.name) for each in radii]
        if any(each is not None for each in own):
            bounded = [each for each in own if each is not None and each < NO_LIMIT]
            show = scale_for(mission.layout, variable.dimension, bounded or variable.offset).show
            cells = ("" if each is None else f"± {show(each)}" if each < NO_LIMIT else "unbounded" for each in own)
            rows.append((variable.name, show(variable.offset), *cells))
    return TextTable(("Radii of the first map", "Offset", *(flights.name for flights, _ in mapped)), rows)
