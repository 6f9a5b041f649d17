"""The parts of a report that only some scenarios have."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from midcourse.api.results import Result
from midcourse.c_kernels.errors import MidcourseError, SolverError
from midcourse.display import text_tables
from midcourse.display.numbers import label
from midcourse.display.text_tables import TextTable
from midcourse.ground.analysis.nonlinearity import nonlinearity_along
from midcourse.ground.analysis.section import Nonlinearity
from midcourse.ground.analysis.validity import TRUSTED_RATIO, Curvatures, is_linear, segment_checks
from midcourse.ground.inputs.units import TIME, Dimension
from midcourse.ground.laws.refined import RefinedSummary
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.grids import spread_out
from midcourse.ground.optimal.least_covariance import ParetoPoint, pareto_front
from midcourse.ground.references.least_covariance import CovarianceReference
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.flights import Flights
from midcourse.report.page import Grid, Part, Section, Warnings
from midcourse.report.plots import (
    GREY,
    INK,
    RED,
    axis,
    bars,
    category_axis,
    colour_of,
    dots,
    joined_dots,
    line,
    plot,
    spans_decades,
)
from midcourse.report.regions import region_section
from midcourse.report.scales import MODEL_UNITS, Scale, result_scale, scale_for

_MOST_RUNS = 1000
_ROUNDING = 1e-9  # a second-order effect below this comes from a dispersion that is rounding error
_PARETO_FACTORS = ((3.0, 10.0), (0.3, 0.1))  # on the energy weight; each way is followed on its own
_ENERGY = Dimension("an energy", "m²/s³", length=2, time=-3)


def analysis_sections(result: Result, scenario: Scenario, flights: Sequence[Flights]) -> Iterator[Section]:
    """Each of them. One that does not apply has no parts."""
    yield _budget_section(result, scenario)
    yield region_section(flights)
    yield _convergence_section(flights)
    yield _nonlinearity_section(scenario, flights)
    yield _pareto_section(flights[0].mission.own)


def _budget_section(result: Result, scenario: Scenario) -> Section:
    parts: list[Part] = []
    for place, (name, law) in enumerate(result.laws.items()):
        plots = []
        for key, shares in (law.budget or {}).items():
            is_output = key in scenario.outputs
            scale, sources = (
                result_scale("" if is_output else key, shares.total),
                list(map(text_tables.source_label, shares.alone)),
            )
            alone = scale([*shares.alone.values(), shares.undisturbed, shares.remainder])
            traces = [
                bars(
                    f"{name}: what it adds alone",
                    colour_of(place),
                    [*sources, "no random error", "only together"],
                    alone,
                ),
                bars("What removing it saves", GREY, sources, scale(list(shares.removed.values()))),
            ]
            across = (
                axis(text_tables.budget_label(key, scenario)) if is_output else scale.axis(f"Mean {label(key).lower()}")
            )
            plots.append(plot(traces, across, category_axis()))
        if law.budget:
            parts += [Grid(plots), *text_tables.budget_tables(name, law, scenario)]
    caption = "From flying the same draws with each error source alone, and with all but that one."
    return Section("Error budget", [caption, *parts] if parts else [])


def _convergence_section(flights: Sequence[Flights]) -> Section:
    mismatches, costs = [], []
    for each in flights:
        if isinstance(summary := each.design.summary, RefinedSummary):
            runs = 1 + spread_out(len(summary.history), _MOST_RUNS)
            history, draw = [summary.history[run - 1] for run in runs], joined_dots if len(runs) < 60 else line
            mismatches.append(draw(each.name, each.colour, runs, [step.mismatch for step in history]))
            costs.append(draw(each.name, each.colour, runs, [step.cost for step in history]))
            if summary.optimal_cost is not None:
                level = [summary.optimal_cost] * 2
                costs.append(line("The true optimum", INK, runs[[0, -1]], level, width=1.2, dash="dash"))
    if not mismatches:
        return Section("Refinement", [])
    across = axis("Runs of the expensive model (count)")
    plots = [
        plot(traces, across, axis(title, log=spans_decades(np.concatenate([each["y"] for each in traces]))))
        for traces, title in ((mismatches, "Mismatch (share of each range)"), (costs, f"Cost ({MODEL_UNITS})"))
    ]
    caption = "How far the cheap model's states are from the expensive model's, and the cost under the expensive one."
    return Section("Refinement", [caption, Grid(plots)])


def _nonlinearity_section(scenario: Scenario, flights: Sequence[Flights]) -> Section:
    mission = flights[0].mission
    clock = scale_for(mission.layout, TIME, mission.reference.duration)
    parts = _segment_parts(flights, clock)
    if scenario.nonlinearity is not None:
        parts += _measure_parts(mission.own, scenario.nonlinearity, clock)
    return Section("Nonlinearity", parts)


def _segment_parts(flights: Sequence[Flights], clock: Scale) -> list[Part]:
    traces, curvatures = [], cache(Curvatures)
    for each in flights:
        if each.design.linear is not None and not is_linear(each.mission.linearisation):
            checks = segment_checks(each.design, curvatures(each.mission.linearisation))
            if (checks.ratios > _ROUNDING).any():
                times = np.column_stack([checks.starts, checks.ends, checks.ends]).ravel()
                ratios = np.outer(checks.ratios, [1, 1, np.nan]).ravel()
                traces.append(line(each.name, each.colour, clock(times), ratios, width=2.4))
    if not traces:
        return []
    flight = clock([0, flights[0].mission.schedule.duration])
    traces.append(
        line("Linear analysis is trusted below this", RED, flight, [TRUSTED_RATIO] * 2, width=1.2, dash="dash")
    )
    ratios = np.concatenate([each["y"] for each in traces])
    up = axis("Second-order effect (ratio)", log=spans_decades(ratios[ratios > 0]), rangemode="tozero")
    caption = "In each segment, the second-order effect of the dispersion over the errors that the design allows for."
    return [caption, Grid([plot(traces, clock.axis("Time"), up)])]


def _measure_parts(mission: Mission, section: Nonlinearity, clock: Scale) -> list[Part]:
    try:
        measure = nonlinearity_along(mission.setup, mission.reference, section)
    except MidcourseError as error:  # the campaign stands without it
        return [Warnings([f"The tensor measure could not be worked out. {error}"])]
    points = sorted(measure.points, key=lambda point: point.time)
    times, terms = clock([point.time for point in points]), np.array([point.terms for point in points])
    traces = [joined_dots(f"τ{3 + place}", colour_of(place), times, each, "dot") for place, each in enumerate(terms.T)]
    subject = "the flow from the start" if measure.of == "flow" else "the dynamics"
    caption = f"The tensor measure of {subject}, at a radius of {measure.radius:.3g} in model units."
    up = axis("Term of the measure (ratio)", log=spans_decades(terms[terms > 0]), rangemode="tozero")
    return [caption, Grid([plot(traces, clock.axis("Time"), up)]), *measure.warnings]


def _pareto_section(mission: Mission) -> Section:
    reference = mission.reference
    if not isinstance(reference, CovarianceReference):
        return Section("Pareto front", [])
    problem, solution, layout = reference.problem, reference.solution, mission.layout
    own = ParetoPoint(problem.energy_weight, solution.energy, solution.covariance_cost)
    points, setbacks = [own], []
    for factors in _PARETO_FACTORS:
        try:
            points += pareto_front(problem, solution, [own.energy_weight * each for each in factors])
        except SolverError as error:
            setbacks.append(f"The front could not be followed to {factors[-1]:g} times the weight. {error}")
    points.sort(key=lambda point: -point.energy_weight)
    scale = scale_for(layout, _ENERGY, own.energy)
    energies, costs = scale([each.energy for each in points]), [each.covariance_cost for each in points]
    weights = [f"{each.energy_weight:.3g}" for each in points]
    traces = [
        joined_dots("The optimum at each energy weight", colour_of(0), energies, costs, hovertext=weights),
        dots("This reference", INK, scale([own.energy]), [own.covariance_cost], size=12, symbol="diamond-open"),
    ]
    axes = (
        scale.axis("Energy", log=spans_decades(energies)),
        axis("Covariance cost (weighted)", log=spans_decades(costs)),
    )
    rows = [
        (weight, scale.show(each.energy), f"{each.covariance_cost:.3g}")
        for weight, each in zip(weights, points, strict=True)
    ]
    caption = "The covariance cost against the energy, ∫uᵀu dt, as reference.energy_weight changes."
    if (coast := reference.summary.coast_covariance_cost) is not None:
        caption += f" A coast from the start has the covariance cost {coast:.3g}."
    parts: list[Part] = [
        caption,
        Grid([plot(traces, *axes)]),
        TextTable(("Energy weight", "Energy", "Covariance cost"), rows),
    ]
    return Section("Pareto front", parts + [Warnings(setbacks)] * bool(setbacks))
