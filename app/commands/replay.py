"""`midcourse replay`."""

import csv
import io
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from midcourse.c_kernels.errors import InputError
from midcourse.c_kernels.files import write_atomically
from midcourse.commands import common

if TYPE_CHECKING:
    from midcourse.ground.inputs.layout import Layout
    from midcourse.ground.scenario.scenario import Scenario
    from midcourse.sim.trials.history import History

_MOST_ROWS = 40  # in the printed table
_REPORT_SAMPLES = 400


def command(
    scenario: common.ScenarioArgument,
    trial: Annotated[int | None, typer.Option(metavar="I", help="The trial's index, from 0.")] = None,
    rare: Annotated[
        str | None,
        typer.Option(metavar="REQUIREMENT", help="Show a likeliest flight to violate it; --trial ranks them."),
    ] = None,
    rare_trials: common.RareTrialsOption = None,
    law: common.LawOption = None,
    seed: common.SeedOption = None,
    samples: Annotated[int, typer.Option(metavar="N", help="Add this many rows, evenly spread in time.")] = 0,
    csv_path: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write every row, in model units.")
    ] = None,
    report: common.ReportOption = None,
    integrate: common.IntegrateOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Show one trial in full, exactly as its campaign flew it. Without --law, the scenario's first law flies it."""
    from midcourse.api.loading import load
    from midcourse.api.results import plain
    from midcourse.api.running import replay

    if trial is None and rare is None:
        raise InputError("Say which flight to show, with --trial I or --rare REQUIREMENT.")
    loaded = load(scenario)
    common.check_writable(csv_path)
    common.check_writable(report)
    samples = samples or (_REPORT_SAMPLES if report else 0)
    history = replay(
        loaded, trial or 0, law=law, seed=seed, samples=samples, integrate=integrate, rare=rare, rare_trials=rare_trials
    )
    if as_json:
        common.print_json(plain(history))
    else:
        _print_history(history, loaded)
    if csv_path is not None:
        write_atomically(csv_path, _as_csv(history, loaded.model.layout))
    if report is not None:
        from midcourse.report import write_replay_report

        write_replay_report(history, loaded, report)


def _status_names(status: int) -> str:
    from midcourse.flight import Status

    return " ".join(str(flag.name).lower() for flag in Status(status))


def _as_csv(history: "History", layout: "Layout") -> str:
    # Every name of the user's follows a prefix, so that no cell can be taken for a spreadsheet's formula.
    groups = {
        "true": (history.state_names, history.truth),
        "estimated": (history.state_names, history.estimate),
        "sigma": (history.state_names, history.sigmas),
        "command": (layout.controls, history.commands),
        "fix": (layout.states, history.fixes),
        "reading": (history.reading_names, history.readings),
    }
    if (history.ages > 0).any():  # a late measurement stands in the row of its arrival
        groups["age"] = ("fix", *history.reading_names), history.ages
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(
        [
            "tick",
            "time",
            "called",
            "status",
            *(f"{kind}_{name}" for kind, (names, _) in groups.items() for name in names),
        ]
    )
    for row, (tick, time) in enumerate(zip(history.ticks.tolist(), history.times.tolist(), strict=True)):
        numbers = (value if value == value else "" for _, values in groups.values() for value in values[row].tolist())
        writer.writerow([tick, time, history.called[row], _status_names(int(history.statuses[row])), *numbers])
    return text.getvalue()


def _print_history(history: "History", scenario: "Scenario") -> None:
    import numpy as np

    from midcourse.display.numbers import label, output_label, unit_for
    from midcourse.display.rare_tables import drivers_text, flight_name
    from midcourse.sim.statistics.summary import measured_quantities, result_key

    def show(quantity: str, value: float) -> str:
        key, factor = result_key(quantity, layout)
        return unit_for(key, [factor * value]).show(factor * value) if np.isfinite(value) else ""

    out, layout = common.console(), scenario.model.layout
    title = f"{flight_name(history)} {'under' if history.violates else 'of'} {history.law}, seed {history.seed}"
    out.print(f"{title[0].upper()}{title[1:]}: {history.outcome.replace('_', ' ')}", style="bold")
    if history.drivers is not None:
        out.print("Driven by", textwrap.indent(drivers_text(history.drivers, layout), "  "), sep="\n")
    if history.outcome == "arrived":
        out.print(
            ", ".join(f"{label(name)} {show(name, getattr(history, name))}" for name in measured_quantities(layout))
        )
        for name, value in history.outputs.items():
            out.print(f"{output_label(name, scenario)}: {value:.8g}")
    for column, name in list(enumerate(history.state_names))[len(layout.states) :]:
        (first, last), estimate, sigma = (
            history.truth[[0, -1], column],
            history.estimate[-1, column],
            history.sigmas[-1, column],
        )
        true = f"{first:+.4g}" if first == last else f"{first:+.4g} at the start and {last:+.4g} at the end"
        known = f"; last estimate {estimate:+.4g} ± {sigma:.2g}" if np.isfinite(estimate) else ""
        out.print(f"Uncertain {name}: {true}{known}")
    axes = layout.distance_axes
    headings = (layout.states[axis] for axis in axes[:3])
    table = common.new_table("Time", "Measured", "Status", *headings, "Estimate's error", "Command", left=3)
    rows = np.unique(np.linspace(0, len(history.ticks) - 1, _MOST_ROWS).astype(int)).tolist()
    for row in rows:
        taken = zip(("fix", *history.reading_names), (history.fixes[row, 0], *history.readings[row]), strict=True)
        error = float(np.linalg.norm((history.estimate - history.truth)[row, axes]))
        table.add_row(
            layout.when(history.times[row]),
            " ".join(name for name, value in taken if np.isfinite(value)),
            _status_names(int(history.statuses[row])),
            *(f"{history.truth[row, axis]:.8g}" for axis in axes[:3]),
            show("position_miss", error),
            f"{np.linalg.norm(history.commands[row]):.4g}" if history.commands[row].any() else "",
        )
    common.show_table(table)
    part = f"These are {len(rows)} of {len(history.ticks)} rows. " if len(rows) < len(history.ticks) else ""
    out.print(f"\n{part}States and commands are in model units. --csv FILE writes the whole history.")
