"""`midcourse run`."""

from pathlib import Path
from typing import Annotated

import typer

from midcourse.commands import common


def command(
    scenario: common.ScenarioArgument,
    trials: common.TrialsOption = None,
    seed: common.SeedOption = None,
    jobs: common.JobsOption = None,
    law: common.LawsOption = None,
    budget: Annotated[bool, typer.Option("--budget", help="Show what each error source causes.")] = False,
    rare: Annotated[bool, typer.Option("--rare", help="Judge requirements by a rare-event estimate.")] = False,
    rare_trials: common.RareTrialsOption = None,
    report: common.ReportOption = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the campaign, trial by trial.")] = None,
    out_format: Annotated[str, typer.Option("--format", metavar="csv|parquet", help="Of the saved trials.")] = "csv",
    resume: Annotated[bool, typer.Option("--resume", help="Continue the campaign in --out.")] = False,
    scheduler: common.SchedulerOption = None,
    integrate: common.IntegrateOption = False,
    everything: Annotated[bool, typer.Option("--all", help="Print every figure, each burn and the costs.")] = False,
    as_json: common.JsonOption = False,
) -> None:
    """Design every law, fly the trials and compare the laws."""
    from midcourse.api.loading import load
    from midcourse.api.running import run
    from midcourse.commands.printing import print_result
    from midcourse.sim.campaigns.cluster import connected
    from midcourse.sim.statistics.verdict import MET

    loaded = load(scenario)
    common.check_writable(report)
    with connected(scheduler) as client, common.progress_bar() as progress:
        result = run(
            loaded,
            trials=trials,
            seed=seed,
            laws=law,
            jobs=jobs,
            out=out,
            out_format=out_format,
            client=client,
            progress=progress,
            budget=budget,
            rare=rare,
            rare_trials=rare_trials,
            integrate=integrate,
            resume=resume,
        )
    if as_json:
        common.print_json(result.to_dict())
    else:
        print_result(result, everything=everything)
        if not everything:
            print("--all prints every figure, and --report FILE.html draws them.")
    common.warn(result.warnings)
    if report is not None:
        from midcourse.report import write_report

        with common.progress_bar() as progress:
            progress("Writing the report", None)
            write_report(result, report)
    if result.verdict not in (None, MET):
        raise typer.Exit(1)
