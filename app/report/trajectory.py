"""The flight in space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from midcourse.flight.arrays import Matrix
from midcourse.ground.inputs.units import TIME
from midcourse.ground.mission.mission import Mission
from midcourse.report.flights import Flights, path_times, reference_states
from midcourse.report.page import Grid, Part, Section
from midcourse.report.plots import INK, RED, Trace, dots, line, plot, scene
from midcourse.report.scales import scale_for, shown_states, state_scales

_VISIBLE = 3e-3  # the least distance that shows, as a share of the whole path
_TRIALS_DRAWN = 12  # over all laws
_REFERENCE_POINTS = 2000
_MOST_EVENTS = 24  # of one kind; more would hide the path


@dataclass(frozen=True)
class Path:
    """States to draw, a row for each."""

    draw: Callable[..., Trace]  # from coordinates
    states: Matrix
    may_run_away: bool = False  # then it does not set the view


def trajectory_section(flights: Sequence[Flights]) -> Section:
    """The reference, and the flights that can be told from it."""
    mission = max((each.mission for each in flights), key=lambda each: each.schedule.final)
    paths = [path for each in flights for path in _paths_of(each, _TRIALS_DRAWN // len(flights))]
    caption = "The reference, with each law's first trials."
    if not paths:
        caption = "The reference. The trials are too near it to be told from it at this scale."
    return Section("Trajectory", [*space_parts(mission, paths, caption), _states_over_time(mission, flights)])


def space_parts(mission: Mission, paths: Sequence[Path], caption: str) -> list[Part]:
    """The paths beside the reference: in 3-D and from two sides, or in a plane if the model has no more."""
    layout, axes = mission.layout, _space_axes(mission)
    if len(axes) < 2:
        return []
    paths = [*paths, *_landmarks(mission)]
    seen = np.vstack([each.states for each in paths if not each.may_run_away])
    scales, to_scale = state_scales(layout, seen), set(axes) <= set(layout.position)
    seen = seen * [each.factor for each in scales]
    least, most = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
    spans = np.maximum(most - least, 0.6 * (most - least)[axes].max() * to_scale)
    spans[spans == 0] = 1.0
    views = ((least + most)[:, None] / 2 + np.outer(spans, [-0.55, 0.55])).tolist()
    edges = {state: scales[state].axis(layout.states[state], range=views[state]) for state in axes}

    def traces(*states: int) -> list[Trace]:
        return [each.draw(*(scales[state](each.states[:, state]) for state in states)) for each in paths]

    pairs = sorted(combinations(axes, 2), key=lambda pair: -(most - least)[list(pair)].prod())[:2]
    sides = [plot(traces(*pair), edges[pair[0]], edges[pair[1]], to_scale=to_scale) for pair in pairs]
    if len(axes) == 2:
        return [caption, Grid(sides)]
    shape = spans[axes] / spans[axes].max() if to_scale else np.ones(3)
    return [caption, Grid([scene(traces(*axes), list(edges.values()), shape), *sides])]


def _space_axes(mission: Mission) -> list[int]:
    layout = mission.layout
    return list(layout.position[:3]) if len(layout.position) > 1 else shown_states(layout.own)[:3]


def _landmarks(mission: Mission) -> list[Path]:
    schedule, states = mission.schedule, partial(reference_states, mission)
    path = states(path_times(mission, _REFERENCE_POINTS))
    target = np.where(np.isnan(mission.miss_target), path[-1], mission.miss_target)
    paths = [
        Path(partial(line, "Reference", INK, width=1.3), path),
        Path(partial(dots, "Start", INK, size=7), mission.start[None]),
        Path(partial(dots, "Target", INK, size=12, symbol="square-open"), target[None]),
    ]
    events = (
        ("Updates", "#0072b2", "circle-open", schedule.updates()),
        ("Burns", "#d55e00", "diamond", schedule.impulses),
    )
    for name, colour, symbol, ticks in events:
        if 0 < len(ticks) <= _MOST_EVENTS and np.ptp(path, axis=0).any():
            paths.append(
                Path(
                    partial(dots, f"{name}, on the reference", colour, size=7, symbol=symbol),
                    states(np.multiply(ticks, schedule.tick)),
                )
            )
    return paths


def _paths_of(flights: Flights, count: int) -> list[Path]:
    axes, reference = _space_axes(flights.mission), reference_states(flights.mission, flights.times)
    extents = np.ptp(reference[:, axes], axis=0)
    if set(axes) <= set(flights.layout.position):
        extents = extents.max()
    apart = (np.abs(flights.truth - reference)[:, :, axes] > _VISIBLE * extents).any(axis=(1, 2))
    paths, width = [], 0.9 if flights.is_random else 1.6
    for trial in np.flatnonzero(flights.arrived)[:count] if (apart & flights.arrived).any() else ():
        draw = partial(line, flights.name, flights.colour, width=width, hovertext=f"trial {trial}")
        paths.append(Path(draw, flights.truth[trial]))
    for trial in np.flatnonzero(~flights.arrived)[:2]:
        draw = partial(line, f"{flights.name}, failed", RED, width=0.9, hovertext=f"trial {trial}")
        paths.append(Path(draw, flights.truth[trial], may_run_away=True))
    return paths


def _states_over_time(mission: Mission, flights: Sequence[Flights]) -> Grid:
    layout, times = mission.layout, path_times(mission, _REFERENCE_POINTS // 2)
    reference, clock = reference_states(mission, times), scale_for(layout, TIME, times)
    scales, plots = state_scales(layout, np.vstack([reference, *(each.undisturbed for each in flights)])), []
    for state in shown_states(layout.own):
        scale = scales[state]
        traces = [
            line(each.name, each.colour, clock(each.times), scale(each.undisturbed[:, state])) for each in flights
        ]
        traces.append(line("Reference", INK, clock(times), scale(reference[:, state]), width=1, dash="dot"))
        plots.append(plot(traces, clock.axis("Time"), scale.axis(layout.states[state])))
    return Grid(plots, "Each state, with no random error", folded=len(layout.position) > 1)
