"""`midcourse sweep`."""

import re
import sys
import tomllib
from typing import Annotated

import typer

from midcourse.c_kernels.errors import InputError
from midcourse.commands import common


def command(
    scenario: common.ScenarioArgument,
    settings: Annotated[
        list[str], typer.Option("--set", metavar="KEY=A,B,C", help="A dotted key and its values; may be repeated.")
    ],
    trials: common.TrialsOption = None,
    seed: common.SeedOption = None,
    jobs: common.JobsOption = None,
    law: common.LawsOption = None,
    report: common.ReportOption = None,
    scheduler: common.SchedulerOption = None,
    integrate: common.IntegrateOption = False,
    as_json: common.JsonOption = False,
) -> None:
    """Run a scenario for each combination of the given values."""
    from midcourse.api.sweeping import sweep
    from midcourse.commands.printing import print_table
    from midcourse.display.text_tables import sweep_table
    from midcourse.sim.campaigns.cluster import connected
    from midcourse.sim.statistics.verdict import MET

    values = dict(map(_setting, settings))
    if len(values) < len(settings):
        raise InputError("--set names a key twice. Give all its values in one list.")
    common.check_writable(report)
    with connected(scheduler) as client, common.progress_bar() as progress:
        swept = sweep(
            scenario,
            values,
            trials=trials,
            seed=seed,
            laws=law,
            jobs=jobs,
            integrate=integrate,
            client=client,
            progress=progress,
        )
    if as_json:
        common.print_json(swept.to_dict())
    else:
        print_table(sweep_table(swept, bars=True))
    for point in swept.points:
        where = ", ".join(f"{key} = {value}" for key, value in point.values.items())
        common.warn(f"At {where}: {warning}" for warning in (point.result.warnings if point.result else ()))
        if point.error:
            print(f"No result at {where}: {point.error}", file=sys.stderr)
    if report is not None:
        from midcourse.report import write_sweep_report

        write_sweep_report(swept, report)
    unmet = any(point.result and point.result.verdict not in (None, MET) for point in swept.points)
    raise typer.Exit(max(int(unmet), *(point.exit_status or 0 for point in swept.points)))


def _setting(text: str) -> tuple[str, list[object]]:
    """A key and its values. Each is read as TOML if it can be, and is otherwise text, such as 3 km."""
    key, _, listed = text.partition("=")
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", listed):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if not key.strip() or not all(item.strip() for item in items):
        raise InputError(f'--set {text} needs a key and its values, as in --set "errors.initial.position=1 km,3 km".')
    return key.strip(), [_value(item.strip()) for item in items]


def _value(text: str) -> object:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, int | float | str | list | dict) else text  # a date stays as it was typed
