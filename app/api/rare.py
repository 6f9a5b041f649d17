"""The rare-event step of a run, and the flights that it finds."""

from dataclasses import replace
from functools import partial
from typing import Any

from midcourse.api.arguments import Progress, whole_argument
from midcourse.api.results import Result
from midcourse.c_kernels.errors import InputError
from midcourse.ground.evaluators.law import Design
from midcourse.ground.inputs.section import mistake, named_among, suggestion
from midcourse.ground.mission.campaign import MOST_TRIALS
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.rare.judging import FEWEST_TRIALS, USUAL_TRIALS, explore, judge_rare
from midcourse.sim.rare.likeliest import drivers_of
from midcourse.sim.rare.target import Target, descents_here, descents_on_cluster
from midcourse.sim.statistics.verdict import worst_verdict
from midcourse.sim.trials.history import History, trial_history
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator, available_cores
from midcourse.sim.trials.slots import Steered, slots_of


def rare_trials_for(scenario: Scenario, rare: bool, rare_trials: object) -> int | None:
    """The most trials for each requirement under each law; None if no rare-event estimate is asked for."""
    if not rare and rare_trials is not None:
        raise InputError("--rare-trials limits the trials of --rare. Give both, or neither.")
    if rare and not scenario.requirements.allowed_rates:
        advice = "is missing, and --rare estimates how often requirements are violated. Add some."
        raise mistake(f"{scenario.source}: requirements", advice)
    return whole_argument("rare_trials", rare_trials, USUAL_TRIALS, FEWEST_TRIALS, MOST_TRIALS) if rare else None


def with_rare_rates(result: Result, most_trials: int, jobs: int, client: Any, progress: Progress) -> Result:
    """A run's result, with each requirement judged by its rare-event estimate."""
    laws, warnings = {}, list(result.warnings)
    for name, law in result.laws.items():
        assert law._plan and law.trials and law.requirements and result.seed is not None
        simulator, judgements = Simulator(law._plan), {}
        for key, plain in law.requirements.items():
            target, work = _target(law._design, law._plan, key, result.seed), f"Seeking violations of {key} by {name}"
            progress(work, 0.0)
            place = descents_here(target, simulator, jobs) if client is None else descents_on_cluster(target, client)
            with place as descend:
                judgements[key], doubts = judge_rare(
                    target, simulator, descend, plain, law.trials.count, most_trials, jobs, partial(progress, work)
                )
            warnings += [f"{name}, requirement on {key}: {doubt}" for doubt in doubts]
        verdict = worst_verdict([each.verdict for each in judgements.values()])
        laws[name] = replace(law, requirements=judgements, verdict=verdict)
    verdict = worst_verdict([law.verdict for law in laws.values() if law.verdict])
    return replace(result, laws=laws, verdict=verdict, rare_trials=most_trials, warnings=tuple(warnings))


def requirement_named(scenario: Scenario, name: str) -> str:
    """The requirement that a user means."""
    known = scenario.requirements.allowed_rates
    if (found := named_among(name, known)) is None:
        raise mistake(f"{scenario.source}: requirements.{name}", f"is not in the scenario. {suggestion(name, known)}")
    return found


def likely_history(
    designed: Design, plan: TrialPlan, requirement: str, rank: int, seed: int, most_trials: int, samples: int
) -> History:
    """One of the likeliest flights that violate a requirement, found again as the run found it."""
    target, simulator = _target(designed, plan, requirement, seed), Simulator(plan)
    allowed_rate = designed.mission.setup.requirements.allowed_rates[requirement]
    flights = explore(target, simulator, allowed_rate, most_trials, available_cores()).likeliest
    if not flights:
        raise InputError(f"The rare-event search finds no flight that violates {requirement}, so none can be shown.")
    if rank >= len(flights):
        raise InputError(f"The search finds {len(flights)} ways to violate {requirement}. Number them from 0.")
    history = trial_history(simulator, seed, rank, samples, Steered(target.slots, flights[rank][None]))
    return replace(history, violates=requirement, drivers=drivers_of(flights[rank], target.slots))


def _target(designed: Design, plan: TrialPlan, requirement: str, seed: int) -> Target:
    mission = designed.mission
    bounds = mission.setup.requirements.bounds(mission.reference.outputs)
    return Target(plan, slots_of(plan), requirement, bounds.get(requirement), seed)
