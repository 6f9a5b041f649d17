"""`midcourse oem`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from midcourse.c_kernels.errors import InputError
from midcourse.commands import common

if TYPE_CHECKING:
    from midcourse.ground.scenario.scenario import Scenario
    from midcourse.ground.trajectories.writing import Leg


def command(
    scenario: common.ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    law: common.LawOption = None,
    trial: Annotated[int | None, typer.Option(metavar="I", help="Write this trial's true states instead.")] = None,
    seed: common.SeedOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Write the reference, or one trial, as a CCSDS OEM with the predicted covariance."""
    from midcourse.api.loading import load
    from midcourse.c_kernels.files import write_atomically
    from midcourse.ground.trajectories.writing import oem_text

    common.check_writable(out)
    if seed is not None and trial is None:
        raise InputError("--seed chooses among trials, so it needs --trial.")
    loaded = load(scenario)
    frame, units, source = loaded.model.frame, loaded.model.layout.units, getattr(loaded.reference, "path", None)
    if frame is None or units is None:
        raise InputError(f'{loaded.source}: an OEM needs real axes and dates. Use model.type = "ephemeris".')
    if out.exists() and any(Path(path).exists() and out.samefile(path) for path in (scenario, source) if path):
        raise InputError(f"{out} is one of the scenario's own files. Choose another name for --out.")
    legs, comments, warnings = _flown(loaded, law, trial, seed, units.time_s)
    write_atomically(out, oem_text(legs, frame, units, loaded.name, comments))
    counts = {
        "segments": len(legs),
        "states": sum(len(leg.times) for leg in legs),
        "covariances": sum(len(leg.covariances) for leg in legs),
    }
    if as_json:
        common.print_json({"file": str(out), **counts})
    else:
        print(f"Wrote {out} ({', '.join(f'{name}: {count}' for name, count in counts.items())})")
    common.warn(warnings)


def _flown(
    scenario: "Scenario", law: str | None, trial: int | None, seed: int | None, time_s: float
) -> tuple[list["Leg"], list[str], list[str]]:
    """The legs, the comments that say what they are, and any warnings."""
    from midcourse.api.arguments import chosen_trial
    from midcourse.api.designing import design_one, trial_plan
    from midcourse.ground.mission.mission import build_reference
    from midcourse.sim.trials.legs import long_enough, reference_legs, trial_legs, with_covariances
    from midcourse.sim.trials.simulator import Simulator

    _, seed = chosen_trial(scenario, trial, seed)
    design = design_one(scenario, law) if law is not None or trial is not None or len(scenario.laws) == 1 else None
    reference = design.mission.own.reference if design else build_reference(scenario)
    warnings = [*reference.warnings, *(design.warnings if design else ())]
    if design is None or trial is None:
        legs, comments = reference_legs(reference, time_s), ["The reference trajectory."]
    else:
        legs, arrived = trial_legs(design, Simulator(trial_plan(design)), seed, trial, time_s)
        comments = [f"Simulated trial {trial} of the law {design.table.labels['law']}, with the seed {seed}."]
        if not arrived:
            comments.append("The trial failed, so the file stops before the flight's end.")
            warnings.append(comments[-1])
    legs = long_enough(legs, scenario.truth if trial is not None else scenario.model, time_s)
    if design is None:
        several = f"No covariance is written, since there are several laws. Choose one: {', '.join(scenario.laws)}."
        return legs, comments, warnings + [several] * bool(scenario.laws)
    if design.linear is not None:
        comments.append(f"Covariances predict the true state's spread under the law {design.table.labels['law']}.")
    return with_covariances(legs, design), comments, warnings
