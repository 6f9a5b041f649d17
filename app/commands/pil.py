"""`midcourse pil`."""

from typing import TYPE_CHECKING, Annotated

import typer

from midcourse.commands import common
from midcourse.commands.export import show_footprint

if TYPE_CHECKING:
    from midcourse.sim.processor.pil import EmulatedFlight

_KINDS_OF_CALL = {
    "every_tick": "Called on every tick",
    "skipping_idle": "Skipping idle ticks",
    "any_call": "After a jump, with old data",
}


def command(
    scenario: common.ScenarioArgument,
    law: common.LawOption = None,
    trial: Annotated[int, typer.Option(metavar="I", help="The trial's index, from 0.")] = 0,
    seed: common.SeedOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Fly one trial on an emulated Cortex-M7, and compare every command with this machine's.

    The exit status is 1 if any differs, unless the model calls libm, or if a call takes more than its bound.
    """
    from midcourse.api.arguments import chosen_trial
    from midcourse.api.designing import design_one, trial_plan
    from midcourse.api.loading import load
    from midcourse.api.results import plain
    from midcourse.sim.processor.board import require_tools
    from midcourse.sim.processor.pil import fly_emulated

    loaded = load(scenario)
    trial, seed = chosen_trial(loaded, trial, seed)
    require_tools()
    with common.progress_bar() as progress:
        progress("Designing the law", None)
        designed = design_one(loaded, law)
        progress("Compiling", None)
        flown = fly_emulated(trial_plan(designed), seed, trial, lambda share: progress("Flying", share))
    name, warnings = designed.table.labels["law"], [*designed.mission.reference.warnings, *designed.warnings]
    if as_json:
        common.print_json({"scenario": loaded.name, "law": name, **plain(flown), "warnings": warnings})
    else:
        _print_flight(flown, name)
    common.warn(warnings)
    if (flown.differing_steps and not flown.library_calls) or not flown.within_bounds:
        raise typer.Exit(1)


def _print_flight(flown: "EmulatedFlight", law: str) -> None:
    out, outcome = common.console(), flown.outcome.replace("_", " ")
    out.print(f"Trial {flown.trial} of {law}, seed {flown.seed}, on an emulated Cortex-M7: {outcome}", style="bold")
    if not flown.differing_steps:
        out.print(f"All {flown.steps} steps match this machine's to the last bit: the largest difference is 0.")
    else:
        out.print(
            f"{flown.differing_steps} of {flown.steps} steps differ from this machine's. The largest difference is "
            f"{flown.largest_difference:.3g}, and the largest command {flown.largest_command:.3g}, in model units."
        )
    if flown.library_calls:
        out.print(f"The model calls {', '.join(flown.library_calls)}, which C libraries round differently.")
    elif flown.differing_steps:
        out.print("None should, as the model is made of arithmetic and square roots. Check CC for -ffast-math.")
    out.print(f"The worst step, on tick {flown.worst_step_tick}, took {flown.worst_step_instructions} instructions.")
    for kind, words in _KINDS_OF_CALL.items():
        taken, bound = getattr(flown.work, kind), getattr(flown.work_bounds, kind)
        out.print(f"{words}: at most {taken}, which is {'within' if taken <= bound else 'OVER'} the bound of {bound}.")
    out.print(f"The deepest stack was {flown.deepest_stack_bytes} bytes.")
    show_footprint(flown.footprint, flown.table_bytes)
