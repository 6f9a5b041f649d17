"""Designing, running and replaying a scenario."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

from midcourse import __version__
from midcourse.c_kernels.errors import InputError
from midcourse.ground.analysis.validity import linearity_warnings
from midcourse.ground.delays import delay_warnings
from midcourse.ground.laws.law import Design
from midcourse.ground.mission import plan_mission
from midcourse.ground.scenario.campaign import LARGEST_SEED, MOST_TRIALS
from midcourse.ground.scenario.scenario import Scenario, naming
from midcourse.ground.scenario.section import mistake, suggestion
from midcourse.loading import Source, load
from midcourse.results import ChosenSchedule, LawResult, LinearSummary, PerTrial, Result, per_trial_of
from midcourse.saved import CampaignWriter, claimed, load_campaign
from midcourse.sim.agreement import disagreement, with_check_flights
from midcourse.sim.best_schedule import design_on_best_schedule
from midcourse.sim.budget import error_budgets
from midcourse.sim.campaign import Block, Campaign, fly_here, total
from midcourse.sim.cluster import fly_on_cluster
from midcourse.sim.fade import design_with_fade
from midcourse.sim.flow_maps import Expansions, with_flow_maps
from midcourse.sim.history import History, trial_history
from midcourse.sim.kernel import compile_all
from midcourse.sim.pilot import with_checked_shortcuts
from midcourse.sim.plan import TrialPlan, plan_trials
from midcourse.sim.simulator import Simulator, available_cores
from midcourse.sim.summary import differences, summarise, trial_warnings
from midcourse.sim.tally import Tally
from midcourse.sim.verdict import judge_law, limits_of, worst_verdict

MOST_JOBS = 1024

Progress = Callable[[str, float | None], None]  # is told what is being done, and what share of it, if that is known


def quiet(_work: str, _share: float | None) -> None:
    """The progress of a caller who wants none."""


def design(source: Source, *, laws: str | Sequence[str] | None = None, progress: Progress = quiet) -> Result:
    """Design the scenario's laws, or the named ones, and fly no trial."""
    started, scenario = time.perf_counter(), load(source)
    with naming(scenario.source):
        names = _chosen_laws(scenario, laws)
        progress("Finding the reference", None)
        mission = plan_mission(scenario)
        designs = {}
        for name in names:
            progress(f"Designing {name}", None)
            law, moves = scenario.laws[name], scenario.schedule is not None and scenario.schedule.optimise is not None
            design_for = partial(design_on_best_schedule, law, name=name) if moves else partial(law.design, name=name)
            designed = design_with_fade(law, design_for, mission, name)
            late = delay_warnings(designed.mission, name, law.filtered) if law.uses_estimate else []
            designs[name] = replace(designed, warnings=(*designed.warnings, *late))
        progress("Flying each design once", None)
        designs = with_check_flights(designs)
        warnings = [*mission.reference.warnings, *(warning for each in designs.values() for warning in each.warnings)]
        warnings += linearity_warnings(designs)
    return Result(
        scenario=scenario.name,
        version=__version__,
        reference=mission.reference.summary,
        laws={name: _law_result(each) for name, each in designs.items()},
        warnings=tuple(warnings),
        timing={"design_s": time.perf_counter() - started},
    )


def run(
    source: Source,
    *,
    trials: int | None = None,
    seed: int | None = None,
    laws: str | Sequence[str] | None = None,
    jobs: int | None = None,
    per_trial: bool = False,
    budget: bool = False,
    integrate: bool = False,
    out: str | PathLike[str] | None = None,
    out_format: str = "csv",
    resume: bool = False,
    client: Any = None,
    progress: Progress = quiet,
) -> Result:
    """Design the laws and fly each through the same trials. No result depends on `jobs` or on `client`.

    `per_trial` keeps each trial's figures as arrays, and `budget` adds an error budget. `integrate` does without
    flow maps. `out` is a folder to save the campaign in, as "csv" or "parquet", and `resume` continues the one that
    is there. `client` is a dask.distributed Client whose workers fly the trials.
    """
    scenario, folder = load(source), None if out is None else Path(out)
    if resume and folder is None:
        raise InputError("--resume continues a saved campaign. Give its folder with --out.")
    with claimed(folder, out_format, resume) as saved:
        usual = saved or {"trials": scenario.simulation.trials, "seed": scenario.simulation.seed}
        trials = whole_argument("trials", trials, usual["trials"], 1, MOST_TRIALS)
        seed = whole_argument("seed", seed, usual["seed"], 0, LARGEST_SEED)
        threads = whole_argument("jobs", jobs, available_cores(), 1, MOST_JOBS)
        designed = design(scenario, laws=laws, progress=progress)
        started = time.perf_counter()
        progress("Preparing the simulator", None)
        plans = trial_plans({name: law._design for name, law in designed.laws.items()}, integrate)
        campaign = Campaign(plans, trials, seed, limits_of(scenario.requirements), per_trial or folder is not None)
        writer = None if folder is None else CampaignWriter(folder, out_format, scenario, campaign, saved)

        def blocks(flown: Campaign, work: str, done: int = 0) -> Iterator[Block]:
            def report(count: float) -> None:
                progress(work, count / flown.trials)

            for block in (
                fly_here(flown, threads, done, report) if client is None else fly_on_cluster(flown, client, done)
            ):
                report(block.end)
                yield block

        tally, kept = writer.tally if writer else None, []
        for block in blocks(campaign, "Flying the trials", writer.done if writer else 0):
            tally = block.tally if tally is None else tally + block.tally
            if writer is not None:
                writer.add(block, tally)
            elif block.outcomes is not None:
                kept.append(block.outcomes)
        assert tally is not None
        arrays: Mapping[str, PerTrial] = {}
        if per_trial:
            arrays = (
                load_campaign(folder).per_trial
                if folder
                else {law: per_trial_of([each[law] for each in kept]) for law in plans}
            )
        budgets = (
            error_budgets(campaign, tally, lambda each: total(blocks(each, "Flying the budget"))) if budget else {}
        )
        result = _with_trials(designed, scenario, campaign, tally)
        result = replace(
            result,
            integrated=integrate,
            laws={
                name: replace(law, per_trial=arrays.get(name), budget=budgets.get(name))
                for name, law in result.laws.items()
            },
            timing={**designed.timing, "trials_s": time.perf_counter() - started},
        )
        if writer is not None:
            writer.finish(result)
        return result


def replay(
    source: Source,
    trial: int,
    *,
    law: str | None = None,
    seed: int | None = None,
    samples: int = 0,
    integrate: bool = False,
) -> History:
    """One trial, exactly as `run` flies it, by default under the first law. `samples` adds rows evenly in time."""
    scenario = load(source)
    trial = whole_argument("trial", trial, 0, 0, MOST_TRIALS - 1)
    seed = whole_argument("seed", seed, scenario.simulation.seed, 0, LARGEST_SEED)
    samples = whole_argument("samples", samples, 0, 0, 10**6)
    return trial_history(
        Simulator(trial_plan(design_one(scenario, law or next(iter(scenario.laws), None)), integrate)),
        seed,
        trial,
        samples,
    )


def design_one(source: Source, law: str | None) -> Design:
    """The design of one law, which need not be named if the scenario has no other."""
    scenario = load(source)
    if law is None and len(scenario.laws) > 1:
        raise InputError(f"{scenario.source} has several laws. Choose one with --law: {', '.join(scenario.laws)}.")
    return next(iter(design(scenario, laws=law).laws.values()))._design


def trial_plan(designed: Design, integrate: bool = False) -> TrialPlan:
    """The plan by which campaigns and replays fly a design."""
    return trial_plans({"": designed}, integrate)[""]


def trial_plans(designs: Mapping[str, Design], integrate: bool) -> dict[str, TrialPlan]:
    """The same for several laws of one scenario, which share the work of making flow maps."""
    mission = next(iter(designs.values())).mission
    with naming(mission.scenario.source):
        plans = {name: plan_trials(each) for name, each in designs.items()}
        compile_all(plans.values())
        plans = {name: with_checked_shortcuts(plan, designs[name].mission) for name, plan in plans.items()}
        if integrate:
            return plans
        expansions = Expansions(mission.truth)
        return {name: with_flow_maps(plan, mission.linearisation.states, expansions) for name, plan in plans.items()}


def whole_argument(name: str, value: object, default: int, least: int, most: int) -> int:
    """A count that the caller gave, or the default if they gave None."""
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} = {value!r} must be a whole number from {least} to the limit of {most}.")
    return int(value)


def _chosen_laws(scenario: Scenario, laws: str | Sequence[str] | None) -> list[str]:
    if not scenario.laws:
        raise mistake("law", 'is missing. Add a section such as [law.robust] with type = "robust".')
    known = {name.casefold(): name for name in scenario.laws}
    wanted = [laws] if isinstance(laws, str) else list(laws or scenario.laws)
    for name in wanted:
        if name.casefold() not in known:
            raise mistake(f"law.{name}", f"is not in the scenario. {suggestion(name, scenario.laws)}")
    return list(dict.fromkeys(known[name.casefold()] for name in wanted))


def _law_result(designed: Design) -> LawResult:
    table, schedule, section = designed.table, designed.mission.schedule, designed.mission.scenario.schedule
    burns = None if schedule.burns is None else schedule.burns * schedule.tick
    return LawResult(
        type=table.labels["type"],
        filter=table.code.filter,
        table_bytes=len(table.content),
        design=designed.summary,
        schedule=ChosenSchedule(schedule.fixes * schedule.tick, burns) if section and section.optimise else None,
        linear=None if designed.linear is None else LinearSummary(designed.linear.moments.mean_squared_miss),
        _design=designed,
    )


def _with_trials(designed: Result, scenario: Scenario, campaign: Campaign, tally: Tally) -> Result:
    laws, warnings = {}, list(designed.warnings)
    for name, law in designed.laws.items():
        own = tally.laws[name]
        summary, judgements = summarise(own, scenario.model.layout), judge_law(scenario.requirements, own)
        warnings += [*trial_warnings(name, summary), *disagreement(name, law._design, summary)]
        verdict = worst_verdict([each.verdict for each in judgements.values()])
        laws[name] = replace(
            law,
            trials=summary,
            verdict=verdict,
            requirements=judgements or None,
            _plan=campaign.plans[name],
            _tally=own,
        )
    return replace(
        designed,
        seed=campaign.seed,
        verdict=worst_verdict([law.verdict for law in laws.values() if law.verdict]),
        laws=laws,
        differences=differences(tally, scenario.model.layout),
        warnings=tuple(warnings),
    )
