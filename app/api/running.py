"""Running a Monte Carlo campaign, and replaying one of its trials."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from midcourse.api.arguments import Progress, chosen_trial, quiet, whole_argument
from midcourse.api.designing import design, design_one, trial_plan, trial_plans
from midcourse.api.loading import Source, load
from midcourse.api.rare import likely_history, rare_trials_for, requirement_named, with_rare_rates
from midcourse.api.results import PerTrial, Result, per_trial_of
from midcourse.api.saved import CampaignWriter, claimed, load_campaign
from midcourse.c_kernels.errors import InputError
from midcourse.ground.mission.campaign import LARGEST_SEED, MOST_TRIALS
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.campaigns.budget import error_budgets
from midcourse.sim.campaigns.campaign import Block, Campaign, centres_of, fly_here, total
from midcourse.sim.campaigns.cluster import fly_on_cluster
from midcourse.sim.designs.agreement import disagreement
from midcourse.sim.statistics.summary import differences, summarise, trial_warnings
from midcourse.sim.statistics.tally import Tally
from midcourse.sim.statistics.verdict import judge_law, worst_verdict
from midcourse.sim.trials.history import History, trial_history
from midcourse.sim.trials.simulator import Simulator, available_cores

MOST_JOBS = 1024


def run(
    source: Source,
    *,
    trials: int | None = None,
    seed: int | None = None,
    laws: str | Sequence[str] | None = None,
    jobs: int | None = None,
    per_trial: bool = False,
    budget: bool = False,
    rare: bool = False,
    rare_trials: int | None = None,
    integrate: bool = False,
    out: str | PathLike[str] | None = None,
    out_format: str = "csv",
    resume: bool = False,
    client: Any = None,
    progress: Progress = quiet,
) -> Result:
    """Design the laws and fly each through the same trials. No result depends on `jobs` or on `client`.

    `per_trial` keeps each trial's figures as arrays, and `budget` adds an error budget. `rare` judges each
    requirement by a rare-event estimate of at most `rare_trials` further trials. `integrate` does without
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
        rare_trials = rare_trials_for(scenario, rare, rare_trials)
        designed = design(scenario, laws=laws, budget=budget, progress=progress)
        started = time.perf_counter()
        progress("Preparing the simulator", None)
        plans = trial_plans({name: law._design for name, law in designed.laws.items()}, integrate)
        planned = next(iter(designed.laws.values()))._design.mission.reference.outputs
        limits, centres = (
            scenario.requirements.bounds(planned),
            {name: centres_of(plan, planned) for name, plan in plans.items()},
        )
        campaign = Campaign(plans, trials, seed, limits, centres, per_trial or folder is not None)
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
                else {law: per_trial_of([each[law] for each in kept], plan) for law, plan in plans.items()}
            )
        budgets = (
            error_budgets(campaign, tally, lambda each: total(blocks(each, "Flying the budget")), planned)
            if budget
            else {}
        )
        result = _with_trials(designed, scenario, campaign, tally)
        if rare_trials is not None:
            result = with_rare_rates(result, rare_trials, threads, client, progress)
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
    trial: int = 0,
    *,
    law: str | None = None,
    seed: int | None = None,
    samples: int = 0,
    integrate: bool = False,
    rare: str | None = None,
    rare_trials: int | None = None,
) -> History:
    """One trial, exactly as `run` flies it, by default under the first law. `samples` adds rows evenly in time.

    With a requirement's name in `rare`, `trial` ranks the likeliest flights that violate it, as the run lists them.
    """
    scenario = load(source)
    trial, seed = chosen_trial(scenario, trial, seed)
    samples = whole_argument("samples", samples, 0, 0, 10**6)
    rare_trials = rare_trials_for(scenario, rare is not None, rare_trials)
    requirement = None if rare is None else requirement_named(scenario, rare)
    designed = design_one(scenario, law or next(iter(scenario.laws), None))
    plan = trial_plan(designed, integrate)
    if requirement is not None and rare_trials is not None:
        return likely_history(designed, plan, requirement, trial, seed, rare_trials, samples)
    return trial_history(Simulator(plan), seed, trial, samples)


def _with_trials(designed: Result, scenario: Scenario, campaign: Campaign, tally: Tally) -> Result:
    laws, warnings = {}, list(designed.warnings)
    for name, law in designed.laws.items():
        own = tally.laws[name]
        summary, judgements = summarise(own, campaign.plans[name]), judge_law(scenario.requirements, own)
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
