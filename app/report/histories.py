"""The dispersion, the estimate's error and the control, over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.inputs.units import ACCELERATION, SPEED, TIME, Dimension
from midcourse.ground.numerics.grids import spread_out
from midcourse.report.flights import MOST_SAMPLES, Flights, reference_states
from midcourse.report.page import Grid, Section
from midcourse.report.plots import (
    GREY,
    INK,
    RED,
    Plot,
    Trace,
    band,
    both_sides,
    dots,
    joined_dots,
    line,
    plot,
    spans_decades,
    view_from,
)
from midcourse.report.scales import MOST_CONTROLS, Scale, scale_for, shown_states, state_groups, state_scales

_MOST_VALUES = 360_000  # in all the plots of single components
_MOST_PREDICTIONS = 40
_NO_ERROR = "There is none to show: nothing is measured, or every fix is exact."
_ENVELOPE, _PREDICTED = "Mean ± 3σ of the trials", "Linear prediction, ± 3σ"


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread:
    """A vector in each of one law's trials, with what is expected of it."""

    flights: Flights
    values: Stack  # by trial, sample and component
    kept: NDArray[np.bool_]  # the samples at which it exists
    focus: NDArray[np.bool_]  # the samples that set the view
    claimed: Matrix | None = None  # the filter's own σ at each sample
    predicted: tuple[Ticks, Matrix] | None = None  # the linear σ, at its own ticks

    @property
    def is_curve(self) -> bool:
        """Whether it exists throughout, rather than at single ticks."""
        return bool(self.kept.all())

    @property
    def counted(self) -> Stack:
        """The values of the trials that arrived."""
        return self.values[self.flights.arrived]


def lines_for(flights: Sequence[Flights]) -> int:
    """How many single trials a plot has room for."""
    layout = flights[0].layout
    plots = len(flights) * (2 * len(shown_states(layout)) + min(len(layout.controls), MOST_CONTROLS))
    return int(np.clip(_MOST_VALUES // (plots * MOST_SAMPLES) - 3, 2, 16))


def dispersion_section(flights: Sequence[Flights]) -> Section:
    """How far the truth strays."""
    caption = "The scenario has no random error, so every trial is the same. This is its truth minus the reference."
    if flights[0].is_random:
        caption = (
            "The truth minus the flight with no random error, or minus the reference if that flight has failed. "
            "Statistics are of the trials that arrived. A linear prediction is from before any burn on its tick."
        )
    return Section("Dispersion", [caption, *_state_grids([dispersion(each) for each in flights], "Deviation")])


def dispersion(flights: Flights) -> Spread:
    """The truth's deviation from where it would be with no random error."""
    reference, every = reference_states(flights.mission, flights.times), np.ones(len(flights.ticks), bool)
    centre = np.where(np.isnan(flights.undisturbed), reference, flights.undisturbed) if flights.is_random else reference
    predicted = _predicted(flights, "covariances", None)
    return Spread(flights=flights, values=flights.truth - centre, kept=every, focus=every, predicted=predicted)


def estimation_section(flights: Sequence[Flights]) -> Section:
    """How well the flight module knows its state."""
    spreads = [estimation_error(each) for each in flights if each.is_random or len(each.mission.schedule.updates())]
    spreads = [each for each in spreads if each.kept[1:].any() and (np.abs(each.values) > 0).any()]
    caption = (
        "The truth minus the estimate, wherever there is one: with no filter, that may be at the fixes alone. "
        "A view may leave out a large initial error; a double click shows it."
    )
    return Section("Estimation error", [caption, *_state_grids(spreads, "Error")] if spreads else [_NO_ERROR])


def estimation_error(flights: Flights) -> Spread:
    """The estimate's error, wherever there is an estimate."""
    schedule, errors, sigmas = (
        flights.mission.schedule,
        flights.truth - flights.estimate,
        flights.sigmas[flights.arrived],
    )
    known, alive = (np.isfinite(each).any(axis=(0, 2)) for each in (errors, flights.truth))
    throughout = (known == alive).all()
    settled = max(min(schedule.updates(), default=0), schedule.final // 4)
    return Spread(
        flights=flights,
        values=errors,
        kept=known | throughout,
        focus=flights.ticks >= settled,
        claimed=np.sqrt(_mean(sigmas**2)) if (sigmas > 0).any() else None,
        predicted=_predicted(flights, "error_covariances", None if throughout else flights.ticks[known]),
    )


def control_section(flights: Sequence[Flights]) -> Section:
    """What the laws command."""
    layout, continuous = flights[0].layout, flights[0].mission.schedule.continuous
    dimension, noun = (ACCELERATION, "Control") if continuous else (SPEED, "Burn")
    spreads = [each for each in map(_commands, flights) if np.isfinite(each.values[:, each.kept]).any()]
    if not spreads:
        return Section("Control", ["No trial lasted until a command was due."])
    grids, lines = [], lines_for(flights)
    for place, spread in enumerate(spreads):
        scale, plots = scale_for(layout, dimension, _sizing(spread)), []
        for control, name in enumerate(layout.controls[:MOST_CONTROLS]):
            guides = _control_guides(spread.flights, control, scale) if continuous else []
            plots.append(_component(spread, control, scale, name if continuous else f"Burn in {name}", lines, guides))
        grids.append(Grid(plots, _title(spread), folded=place > 0))
    sizes = _overview(spreads, list(range(len(layout.controls))), dimension, f"{noun}, RMS")
    caption = "As commanded, before any execution error."
    return Section("Control", [caption, *([Grid([sizes])] if sizes else []), *grids])


def _commands(flights: Flights) -> Spread:
    schedule = flights.mission.schedule
    if not schedule.continuous:
        kept = np.isin(flights.ticks, schedule.impulses)
        return Spread(flights=flights, values=flights.commands, kept=kept, focus=kept)
    values, every = flights.commands.copy(), np.ones(len(flights.ticks), bool)
    values[:, -1] = values[:, -2]  # the last tick's command is never flown; the one before holds until then
    return Spread(flights=flights, values=values, kept=every, focus=every)


def _control_guides(flights: Flights, control: int, scale: Scale) -> list[Trace]:
    mission, guides = flights.mission, []
    times = _clock(flights)(flights.times)
    if mission.reference.controls is not None:
        planned = flights.times <= mission.reference.duration
        nominal = mission.reference.controls(flights.times[planned])[:, control]
        guides.append(line("Reference", INK, times[planned], scale(nominal), width=1.2, dash="dot"))
    if (limit := flights.law.limit(mission)) is not None:
        size = np.broadcast_to(limit, len(mission.layout.controls))[control]
        if (np.abs(flights.commands[:, :, control]) > size / 4).any():  # a distant limit would flatten the plot
            guides += both_sides("Limit", GREY, times[[0, -1]], scale([size, size]))
    return guides


def _predicted(flights: Flights, field: str, among: Ticks | None) -> tuple[Ticks, Matrix] | None:
    """The linear σ from that field of the moments, at some of its ticks, or of those `among` these."""
    linear = flights.design.linear
    if linear is None or not flights.is_random:
        return None
    usable = np.diff(linear.ticks, append=-1) != 0  # of two entries for one tick, the one after the update
    places = np.flatnonzero(usable if among is None else usable & np.isin(linear.ticks, among))
    places = places[spread_out(len(places), _MOST_PREDICTIONS)]
    variances = np.diagonal(getattr(linear.moments, field)[places], axis1=1, axis2=2)
    return linear.ticks[places], np.sqrt(np.maximum(variances, 0.0))


def _state_grids(spreads: Sequence[Spread], noun: str) -> list[Grid]:
    layout, lines = spreads[0].flights.layout, lines_for([each.flights for each in spreads])
    overviews = [
        _overview(spreads, states, layout.dimension(states[0]), f"{group} {noun.lower()}, RMS")
        for group, states in state_groups(layout).items()
    ]
    grids = [Grid(shown)] if (shown := [each for each in overviews if each]) else []
    for place, spread in enumerate(spreads):
        scales = state_scales(layout, _sizing(spread))
        plots = [
            _component(spread, state, scales[state], f"{noun} in {layout.states[state]}", lines)
            for state in shown_states(layout)
            if state < layout.own_size
            or np.isfinite(spread.values[:, :, state]).any()  # an ignored one has no estimate
        ]
        grids.append(Grid(plots, _title(spread), folded=place > 0))
    return grids


def _overview(spreads: Sequence[Spread], components: list[int], dimension: Dimension, title: str) -> Plot | None:
    """Every law's root mean square of the norm of those components."""
    sizes = [np.sqrt(_mean(np.square(each.counted[:, each.kept][:, :, components]).sum(axis=2))) for each in spreads]
    every = np.concatenate(sizes)
    if not (every > 0).any():
        return None
    floor = 1e-7 * np.nanmax(every)  # below it lies rounding error, which would take over a logarithmic axis
    log = spans_decades(every[every > floor])
    scale, clock, traces = (
        scale_for(spreads[0].flights.layout, dimension, np.median(every[every > floor])),
        _clock(spreads[0].flights),
        [],
    )

    def shown(values: Vector) -> Vector:
        return scale(np.where(values > floor, values, np.nan) if log else values)

    for spread, size in zip(spreads, sizes, strict=True):
        flights = spread.flights
        draw = line if spread.is_curve else partial(joined_dots, dash="dot")
        traces.append(draw(flights.name, flights.colour, clock(flights.times[spread.kept]), shown(size)))
        if spread.predicted is not None:
            times, sigmas = spread.predicted[0] * flights.mission.schedule.tick, spread.predicted[1][:, components]
            name, size = f"{flights.name}, linear prediction", shown(np.linalg.norm(sigmas, axis=1))
            traces.append(dots(name, flights.colour, clock(times), size, size=8, symbol="diamond-open"))
    return plot(traces, clock.axis("Time"), scale.axis(title, log=log, rangemode="tozero"))


def _component(spread: Spread, index: int, scale: Scale, title: str, lines: int, guides: Sequence[Trace] = ()) -> Plot:
    flights, kept, clock = spread.flights, spread.kept, _clock(spread.flights)
    times, values, traces = clock(flights.times[kept]), scale(spread.values[:, kept, index]), []
    if flights.arrived.sum() > 2:
        traces += _envelope(flights.colour, times, values[flights.arrived], spread.is_curve)
    arrived, failed = np.flatnonzero(flights.arrived)[:lines], np.flatnonzero(~flights.arrived)[: 1 + lines // 8]
    traces += _trials("Trials", flights.colour, times, values, arrived, spread.is_curve)
    if spread.claimed is not None:
        traces += both_sides("The filter's own ± 3σ", INK, times, 3 * scale(spread.claimed[kept, index]))
    if spread.predicted is not None:
        ticks, sigmas = spread.predicted
        places = (
            np.tile(clock(ticks * flights.mission.schedule.tick), 2),
            scale(np.outer([-3, 3], sigmas[:, index]).ravel()),
        )
        traces.append(dots(_PREDICTED, INK, *places, size=6, symbol="diamond-open"))
    traces += guides
    view = {}
    if len(arrived) and spread.focus.any() and (len(failed) or not spread.focus[kept].all()):
        view = view_from(traces, float(clock(flights.times[spread.focus][0])), always=bool(len(failed)))
    traces += _trials("Failed trials", RED, times, values, failed, spread.is_curve)
    return plot(traces, clock.axis("Time"), scale.axis(title, **view))


def _envelope(colour: str, times: Vector, values: Matrix, is_curve: bool) -> list[Trace]:
    mean, counts = _mean(values), np.isfinite(values).sum(axis=0)
    half_width = 3 * np.sqrt(_mean((values - mean) ** 2) * counts / np.maximum(counts - 1, 1))
    if is_curve:
        return band(_ENVELOPE, colour, times, mean - half_width, mean + half_width)
    places = np.repeat(times, 3), np.column_stack([mean - half_width, mean + half_width, np.nan * mean]).ravel()
    return [line(_ENVELOPE, colour, *places, width=9 if len(times) < 20 else 3, opacity=0.25, meta="band")]


def _trials(name: str, colour: str, times: Vector, values: Matrix, trials: Ticks, is_curve: bool) -> list[Trace]:
    opacity, width = (0.55, 0.7) if len(trials) > 1 else (1.0, 1.6)
    draw = partial(line, width=width) if is_curve else partial(dots, size=4)
    return [draw(name, colour, times, values[each], opacity=opacity, hovertext=f"trial {each}") for each in trials]


def _sizing(spread: Spread) -> Stack:
    """The values that choose the unit."""
    return (spread.counted if spread.flights.arrived.any() else spread.values)[:, spread.focus]


def _mean(values: Stack) -> Matrix:
    """Over the trials that have a value; NaN where none has."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan))


def _clock(flights: Flights) -> Scale:
    return scale_for(flights.layout, TIME, flights.mission.reference.duration)


def _title(spread: Spread) -> str:
    flights = spread.flights
    count, failed = len(flights.arrived), int((~flights.arrived).sum())
    sample = f": the first {count} trials" if count > 1 else ""
    return flights.name + sample + (f", of which {failed} failed" if failed and count > 1 else ", which fails" * failed)
