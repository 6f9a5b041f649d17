"""The report of one trial."""

from functools import partial
from os import PathLike

import numpy as np

from midcourse import __version__
from midcourse.display.numbers import label, output_label, unit_for
from midcourse.display.rare_tables import drivers_text, flight_name
from midcourse.display.text_tables import TextTable
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.status import Status
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.units import ACCELERATION, SPEED, TIME
from midcourse.ground.mission.enlarging import enlarged
from midcourse.ground.mission.mission import Mission, plan_mission
from midcourse.ground.numerics.grids import spread_out
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.page import Banner, Grid, Part, Section, write_page
from midcourse.report.plots import INK, Trace, both_sides, colour_of, dots, line, plot, view_from
from midcourse.report.provenance import scenario_section
from midcourse.report.scales import MOST_CONTROLS, omissions, scale_for, shown_states, state_scales
from midcourse.report.trajectory import Path, space_parts
from midcourse.sim.statistics.summary import measured_quantities, result_key
from midcourse.sim.statistics.verdict import NOT_MET
from midcourse.sim.trials.history import History

MOST_POINTS = 2000  # of one curve
MOST_STATUS_ROWS = 200
_TRUTH, _ESTIMATE, _FIX = colour_of(0), colour_of(1), colour_of(2)


def write_replay_report(history: History, scenario: Scenario, path: str | PathLike[str]) -> None:
    """Write the result of `replay` as one HTML file that works offline. Its samples make the curves smooth."""
    mission = enlarged(plan_mission(scenario), scenario.uncertain_states(), 0)
    if (last := int(history.ticks[-1])) > mission.schedule.final or history.outcome == "arrived":
        mission = mission.on_schedule(mission.schedule.ending_at(last))  # a law may choose its own duration
    facts = {
        "Scenario": scenario.source,
        "Law": history.law,
        "Trial": str(history.trial) if history.violates is None else flight_name(history),
        "Seed": str(history.seed),
        "Version": f"midcourse {__version__}",
    }
    flown = history.truth[spread_out(len(history.ticks), MOST_POINTS)]
    truth = Path(partial(line, "Truth", _TRUTH), flown, may_run_away=history.outcome == "not_integrable")
    sections = [
        Section("Outcome", _outcome(history, scenario)),
        *_driver_sections(history, mission.layout),
        Section("Trajectory", space_parts(mission, [truth], "The truth beside the reference.")),
        Section("Deviation", ["From the reference.", _deviations(history, mission)]),
        Section("Estimation error", _estimation_errors(history, mission.layout)),
        Section("Control", _commands(history, mission)),
        Section("Statuses", _statuses(history, mission.layout)),
        scenario_section(scenario),
    ]
    write_page(path, f"{scenario.name}, {flight_name(history)}", scenario.description, facts, sections)


def _driver_sections(history: History, layout: Layout) -> list[Section]:
    if history.drivers is None:
        return []
    return [Section("Driven by", [*drivers_text(history.drivers, layout).splitlines()])]


def thinned(times: Vector, values: Vector) -> tuple[Vector, Vector]:
    """The finite points of a curve. Of a long one, the extremes of each stretch, so that no peak is lost."""
    finite = np.isfinite(values)
    times, values = times[finite], values[finite]
    if len(values) <= MOST_POINTS:
        return times, values
    stretches = np.array_split(np.arange(len(values)), MOST_POINTS // 2 - 1)
    extremes = [each[pick(values[each])] for each in stretches for pick in (np.argmin, np.argmax)]
    kept = np.unique([0, len(values) - 1, *extremes])
    return times[kept], values[kept]


def _outcome(history: History, scenario: Scenario) -> list[Part]:
    layout = scenario.model.layout
    remarks = [remark] if (remark := omissions(layout)) else []
    if history.outcome != "arrived":
        when = f"Its last record is at time {layout.when(history.times[-1])}."
        return [Banner(f"Failed: {history.outcome.replace('_', ' ')}", when, NOT_MET), *remarks]
    names, cells = measured_quantities(layout), []
    for name in names:
        key, factor = result_key(name, layout)
        value = factor * getattr(history, name)
        cells.append(unit_for(key, [value]).show(value))
    headings = [*map(label, names), *(output_label(name, scenario) for name in history.outputs)]
    table = TextTable(headings, [[*cells, *(f"{value:.8g}" for value in history.outputs.values())]], left=len(headings))
    return [Banner("Arrived", f"At time {layout.when(history.duration)}.", None), table, *remarks]


def _curve(name: str, colour: str, times: Vector, values: Vector) -> list[Trace]:
    """A line if the value is known from start to end; else the points at which it is."""
    known = np.isfinite(values)
    draw = line if known[:-1].all() else partial(dots, size=6)
    return [draw(name, colour, *thinned(times, values))] if known.any() else []


def _deviations(history: History, mission: Mission) -> Grid:
    layout, reference = mission.layout, mission.linearisation.states(history.times)
    clock, scales, plots = scale_for(layout, TIME, history.times), state_scales(layout, history.truth - reference), []
    taken = history.times - np.nan_to_num(history.ages[:, 0])  # a late fix shows the state of its own time
    fixes = np.pad(history.fixes, ((0, 0), (0, len(layout.states) - layout.own_size)), constant_values=np.nan)
    times, fixed = clock(history.times), fixes - mission.linearisation.before(taken)
    for state in shown_states(layout):
        truth, estimate, fixes = (
            scales[state](each[:, state]) for each in (history.truth - reference, history.estimate - reference, fixed)
        )
        traces = [
            line("Truth", _TRUTH, *thinned(times, truth), width=2.4),
            *_curve("Estimate", _ESTIMATE, times, estimate),
        ]
        if np.isfinite(fixes).any():
            traces.append(dots("Fixes", _FIX, *thinned(clock(taken), fixes), size=9, symbol="circle-open"))
        plots.append(plot(traces, clock.axis("Time"), scales[state].axis(f"Deviation in {layout.states[state]}")))
    return Grid(plots)


def _estimation_errors(history: History, layout: Layout) -> list[Part]:
    errors, clock, plots = history.truth - history.estimate, scale_for(layout, TIME, history.times), []
    if not np.isfinite(errors[1:]).any():
        return []
    measured = np.isfinite(np.hstack([history.fixes, history.readings])).any(axis=1)
    settled = max(history.times[np.argmax(measured)], history.times[-1] / 4)
    times, scales = clock(history.times), state_scales(layout, errors[history.times >= settled])
    for state in shown_states(layout):
        if not (traces := _curve("Truth minus estimate", _TRUTH, times, scales[state](errors[:, state]))):
            continue  # the law ignores it
        if (history.sigmas > 0).any():
            traces += both_sides(
                "The filter's own ± 3σ", INK, *thinned(times, 3 * scales[state](history.sigmas[:, state]))
            )
        view = view_from(traces, float(clock(settled)))
        plots.append(plot(traces, clock.axis("Time"), scales[state].axis(f"Error in {layout.states[state]}", **view)))
    return ["A view may leave out a large initial error; a double click shows it.", Grid(plots)]


def _commands(history: History, mission: Mission) -> list[Part]:
    layout, continuous = mission.layout, mission.schedule.continuous
    rows = history.ticks < mission.schedule.final if continuous else history.commands.any(axis=1)
    if not rows.any():
        return ["No burn was commanded."]
    commands: Matrix = history.commands[rows]
    clock, scale = (
        scale_for(layout, TIME, history.times),
        scale_for(layout, ACCELERATION if continuous else SPEED, commands),
    )
    plots = []
    for control, name in enumerate(layout.controls[:MOST_CONTROLS]):
        times, values = thinned(clock(history.times[rows]), scale(commands[:, control]))
        if continuous:
            traces = [line("Command", _TRUTH, times, values, held=True)]
        else:
            stems = np.repeat(times, 3), np.outer(values, [0, 1, np.nan]).ravel()
            traces = [line("Command", _TRUTH, *stems), dots("Command", _TRUTH, times, values, size=7)]
        plots.append(plot(traces, clock.axis("Time"), scale.axis(name if continuous else f"Burn in {name}")))
    return ["As commanded, before any execution error.", Grid(plots)]


def _statuses(history: History, layout: Layout) -> list[Part]:
    called = history.called > 0
    times, statuses = history.times[called], history.statuses[called]
    starts: Ticks = np.flatnonzero(np.diff(statuses, prepend=-1))
    runs = [(start, end) for start, end in zip(starts, [*starts[1:], len(statuses)], strict=True) if statuses[start]]
    if not runs:
        return [f"None of the {len(statuses)} calls of the flight module raised a flag."]
    rows = [
        (
            ", ".join(str(flag.name) for flag in Status(int(statuses[start]))),
            layout.when(times[start]),
            layout.when(times[end - 1]),
            str(end - start),
        )
        for start, end in runs[:MOST_STATUS_ROWS]
    ]
    caption = f"{np.count_nonzero(statuses)} of the {len(statuses)} calls of the flight module raised a flag."
    if len(runs) > MOST_STATUS_ROWS:
        caption += f" These are the first {MOST_STATUS_ROWS} of {len(runs)} stretches."
    return [caption, TextTable(("Flags", "From", "To", "Calls"), rows)]
