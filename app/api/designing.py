"""Designing a scenario's laws, and preparing their trials."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from midcourse import __version__
from midcourse.api.arguments import Progress, quiet
from midcourse.api.arrays import prediction_of
from midcourse.api.loading import Source, load
from midcourse.api.results import ChosenSchedule, LawResult, Result
from midcourse.c_kernels.errors import InputError
from midcourse.ground.analysis.validity import linearity_warnings
from midcourse.ground.evaluators.filter_maps import with_filter_maps
from midcourse.ground.evaluators.headroom import with_headroom
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.ground.evaluators.world import in_world
from midcourse.ground.inputs.section import mistake, naming, suggestion
from midcourse.ground.mission.delays import delay_warnings
from midcourse.ground.mission.mission import Mission, plan_mission
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.designs.agreement import with_check_flights
from midcourse.sim.designs.best_schedule import design_on_best_schedule
from midcourse.sim.designs.fade import design_with_fade
from midcourse.sim.designs.line_search import design_with_line_search
from midcourse.sim.trials.coasts import with_quick_coasts
from midcourse.sim.trials.flow_maps import Expansions, maps_pay
from midcourse.sim.trials.kernel import compile_all
from midcourse.sim.trials.pilot import with_checked_shortcuts
from midcourse.sim.trials.plan import TrialPlan, plan_trials


def design(
    source: Source, *, laws: str | Sequence[str] | None = None, budget: bool = False, progress: Progress = quiet
) -> Result:
    """Design the scenario's laws, or the named ones, and fly no trial.

    `budget` adds an error budget to each linear prediction.
    """
    started, scenario = time.perf_counter(), load(source)
    with naming(scenario.source):
        names = _chosen_laws(scenario, laws)
        progress("Finding the reference", None)
        mission = plan_mission(scenario)
        designs = {}
        for name in names:
            progress(f"Designing {name}", None)
            designs[name] = design_with_line_search(
                scenario.laws[name], partial(_design_law, mission=mission, name=name)
            )
        progress("Flying each design once", None)
        designs = with_check_flights(designs)
        warnings = [*mission.reference.warnings, *(warning for each in designs.values() for warning in each.warnings)]
        warnings += [*linearity_warnings(designs), *scenario.requirements.warnings()]
    return Result(
        scenario=scenario.name,
        version=__version__,
        reference=mission.reference.reported(scenario.outputs),
        laws={name: _law_result(scenario, each, budget) for name, each in designs.items()},
        warnings=tuple(warnings),
        timing={"design_s": time.perf_counter() - started},
    )


def _design_law(section: LawSection, *, mission: Mission, name: str) -> Design:
    told, schedule = section.told_of(mission), mission.setup.schedule
    law, moves = section.with_states(len(told.start)), schedule is not None and schedule.optimise is not None
    design_for = partial(design_on_best_schedule, law, name=name) if moves else partial(law.design, name=name)

    def finish(each: Design) -> Design:
        return in_world(with_filter_maps(each, law.filter_map_bytes), name)

    designed = design_with_fade(law, design_for, told, name)
    if law.needs_margins:
        from midcourse.sim.designs.margins import with_margins

        designed = with_margins(designed, finish, trial_plan)
    designed = with_headroom(finish(designed), law, name)
    late = delay_warnings(designed.mission, name, law.filtered) if law.uses_estimate else []
    return replace(designed, warnings=(*designed.warnings, *late))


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
    with naming(mission.setup.source):
        plans = {name: plan_trials(each) for name, each in designs.items()}
        compile_all(plans.values())
        plans = {name: with_checked_shortcuts(plan, designs[name].mission) for name, plan in plans.items()}
        maps = not integrate and all(maps_pay(plan, mission.setup.simulation.trials) for plan in plans.values())
        expansions = Expansions(mission.truth) if maps else None
        return {name: with_quick_coasts(plan, mission.linearisation, expansions) for name, plan in plans.items()}


def _chosen_laws(scenario: Scenario, laws: str | Sequence[str] | None) -> list[str]:
    if not scenario.laws:
        raise mistake("law", 'is missing. Add a section such as [law.robust] with type = "robust".')
    known = {name.casefold(): name for name in scenario.laws}
    wanted = [laws] if isinstance(laws, str) else list(laws or scenario.laws)
    for name in wanted:
        if name.casefold() not in known:
            raise mistake(f"law.{name}", f"is not in the scenario. {suggestion(name, scenario.laws)}")
    return list(dict.fromkeys(known[name.casefold()] for name in wanted))


def _law_result(scenario: Scenario, designed: Design, budget: bool) -> LawResult:
    table, schedule, section = designed.table, designed.mission.schedule, scenario.schedule
    burns = None if schedule.burns is None else schedule.burns * schedule.tick
    return LawResult(
        type=table.labels["type"],
        filter=table.code.filter,
        table_bytes=len(table.content),
        design=designed.summary,
        schedule=ChosenSchedule(schedule.fixes * schedule.tick, burns) if section and section.optimise else None,
        linear=prediction_of(designed, budget),
        _scenario=scenario,
        _design=designed,
    )
