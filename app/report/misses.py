"""Where the trials end, and how the miss and the delta-v are distributed."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from midcourse.api.results import Result
from midcourse.display.numbers import label
from midcourse.flight.arrays import Ticks, Vector
from midcourse.ground.mission.requirements import Requirement
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.flights import Flights
from midcourse.report.page import Grid, Section
from midcourse.report.plots import RED, Axis, Plot, Trace, axis, colour_of, dots, ellipse, line, plot, spans_decades
from midcourse.report.scales import Scale, headline_quantities, result_scale, shown_states, state_scales
from midcourse.sim.statistics.distribution import Distribution
from midcourse.sim.statistics.summary import result_key
from midcourse.sim.statistics.tally import LawTally
from midcourse.sim.trials.outcomes import QUANTITIES

_COMPARABLE = 20  # laws whose misses differ by more than this factor share no plot
_FEWEST_BARS, _MOST_BARS = 12, 50
_CURVE_POINTS = 150


class _Tallied(NamedTuple):
    name: str
    colour: str
    tally: LawTally


def scatter_section(flights: Sequence[Flights]) -> Section:
    """The misses, a pair of components at a time: of all laws together, and then of each."""
    drawn = [each for each in flights if each.is_random and each.arrived.any()]
    if not drawn or np.isnan(drawn[0].mission.miss_target[shown_states(drawn[0].layout)]).all():
        return Section("Miss", [])
    caption = (
        f"The final state minus the target, in those of the first {len(drawn[0].arrived)} trials that arrived. "
        "A 3σ ellipse holds 98.9 % of a Gaussian."
    )
    sizes = [np.linalg.norm(each.miss[each.arrived], axis=1).max() for each in drawn]
    together = len(drawn) > 1 and max(sizes) < _COMPARABLE * min(sizes)
    grids = [Grid(list(islice(_scatters(drawn), 3)))] if together else []
    grids += [Grid(list(_scatters([each])), each.name, together or place > 0) for place, each in enumerate(drawn)]
    return Section("Miss", [caption, *grids])


def _scatters(flights: Sequence[Flights]) -> Iterator[Plot]:
    layout, target = flights[0].layout.own, flights[0].mission.miss_target
    aimed = [state for state in shown_states(layout) if np.isfinite(target[state])]
    groups = [[state for state in group if state in aimed][:3] for group in (layout.position, layout.velocity)]
    alike = [pair for group in groups for pair in combinations(group, 2)]
    scales = state_scales(layout, np.vstack([each.miss[each.arrived] for each in flights]))
    for states in map(list, alike or list(combinations(aimed, min(len(aimed), 2)))[:6]):
        edges = [scales[state].axis(f"Miss in {layout.states[state]}") for state in states]
        factors = np.array([scales[state].factor for state in states])
        widest_first = sorted(flights, key=lambda each: -np.median(np.abs(each.miss[each.arrived][:, states])))
        traces = [trace for each in widest_first for trace in _cloud(each, states, factors, len(flights) == 1)]
        traces.sort(key=lambda trace: "line" in trace)  # no law's points hide another's ellipse
        across, up = edges if len(states) == 2 else (axis("Trial (index)"), *edges)
        yield plot(traces, across, up, to_scale=bool(alike))


def _cloud(flights: Flights, states: list[int], factors: Vector, alone: bool) -> Iterator[Trace]:
    """One law's misses in two states, with their ellipses; or in one, against the trial's index."""
    trials = np.flatnonzero(flights.arrived)
    miss = flights.miss[trials]
    points = [trials] * (len(states) == 1) + list((miss[:, states] * factors).T)
    labels = [f"trial {each}" for each in trials]
    yield dots(flights.name, flights.colour, *points, size=3.5, opacity=0.55, hovertext=labels)
    linear, outlines = flights.design.linear, []
    if linear is not None:
        outlines.append(("predicted 3σ", "dash", flights.design.predicted_miss, flights.design.predicted_spread))
    if len(miss) > 2 and (alone or linear is None):
        outlines.append(("3σ of these trials", "solid", miss.mean(axis=0), np.atleast_2d(np.cov(miss.T))))
    for name, dash, mean, covariance in outlines:
        centre, spread = mean[states] * factors, covariance[np.ix_(states, states)] * np.outer(factors, factors)
        if len(states) == 2:
            curves = [ellipse(centre, spread, 3)]
        else:
            curves = [np.array([trials[[0, -1]], [level] * 2]) for level in centre + [-3, 3] * np.sqrt(spread[0])]
        for curve in curves:
            yield line(f"{flights.name}, {name}", flights.colour, *curve, width=1.3, dash=dash)


def distribution_section(result: Result, scenario: Scenario) -> Section:
    """Histograms and tails, over every trial of every law."""
    laws = [
        _Tallied(name, colour_of(place), law._tally)
        for place, (name, law) in enumerate(result.laws.items())
        if law._tally and law._tally.failed < law._tally.count
    ]
    layout, histograms, tails = scenario.model.layout, [], []
    shown = [*headline_quantities(layout), *(name for name in scenario.requirements.on_values if name in QUANTITIES)]
    for quantity in dict.fromkeys(shown):
        spreads = [law.tally.distributions[quantity] for law in laws]
        if not any(each.most > each.least for each in spreads):
            continue
        key, factor = result_key(quantity, layout)
        unit = result_scale(key, factor * max(each.quantile(0.5) for each in spreads))
        scale, most = Scale(factor * unit.factor, unit.unit), max(each.most for each in spreads)
        least = min(each.least for each in spreads)
        log = least > 0 and spans_decades([min(each.quantile(0.01) for each in spreads), most])
        count = bar_count(laws[0].tally.count)
        edges, across = (
            (np.geomspace if log else np.linspace)(least, most, count + 1),
            scale.axis(label(quantity), log=log),
        )
        steps = [histogram(law.name, law.colour, each, edges, scale) for law, each in zip(laws, spreads, strict=True)]
        histograms.append(plot(steps, across, axis("Trials in each bin (%)", rangemode="tozero")))
        tails.append(_tails(laws, quantity, getattr(scenario.requirements, quantity), scale, across))
    caption = (
        "Every trial of the campaign, to a resolution of 0.4 %. The tails count a failed trial as beyond every value, "
        "as the verdict does."
    )
    return Section("Distributions", [caption, Grid(histograms), Grid(tails)] if tails else [])


def _tails(laws: Sequence[_Tallied], quantity: str, limit: Requirement | None, scale: Scale, across: Axis) -> Plot:
    traces = []
    for name, colour, tally in laws:
        values, counts = _reached(tally.distributions[quantity])
        traces.append(line(name, colour, scale(values), 100 * (counts + tally.failed) / tally.count))
    if limit is not None:
        mark = scale([limit.below]), [100 * (1 - limit.probability)]
        traces.append(dots("Requirement: a tail must pass below it", RED, *mark, size=10, symbol="diamond"))
    log = bool(min(each["y"].min() for each in traces) <= 1)
    return plot(traces, across, axis("Trials beyond it (%)", log=log, rangemode="tozero"))


def _reached(distribution: Distribution) -> tuple[Vector, Ticks]:
    """Values up to the largest, and exactly how many trials reached each. They crowd in the tail."""
    counts = distribution.counts[::-1].cumsum()[::-1]
    wanted = np.union1d(np.geomspace(1, counts[0], _CURVE_POINTS), np.linspace(1, counts[0], _CURVE_POINTS))
    kept = np.unique(np.minimum(np.searchsorted(-counts, -wanted), len(counts) - 1))
    return np.append(distribution.edges[0][kept], distribution.most), np.append(counts[kept], 1)


def bar_count(trials: int) -> int:
    """Of a histogram."""
    return int(np.clip(np.sqrt(trials), _FEWEST_BARS, _MOST_BARS))


def histogram(name: str, colour: str, distribution: Distribution, edges: Vector, scale: Scale) -> Trace:
    """The tally's bins, each taken as evenly filled, gathered between `edges`."""
    after = np.cumsum(distribution.counts)
    knots, below = np.column_stack(distribution.edges), np.column_stack([after - distribution.counts, after])
    inner = np.interp(edges[1:-1], knots.ravel(), below.ravel())
    shares = 100 * np.diff(inner, prepend=0, append=after[-1]) / after[-1]
    outline = scale(np.repeat(edges, 2)), np.pad(np.repeat(shares, 2), 1)
    return line(name, colour, *outline, width=1.3, fill="tozeroy", fillcolor=f"{colour}1f")
