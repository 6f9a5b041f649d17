"""An optimal reference with `schedule.burns`: the best impulses at those times become its planned burns."""

from dataclasses import replace

from midcourse.ground.inputs.section import mistake
from midcourse.ground.optimal.problem import ENERGY, OptimalProblem
from midcourse.ground.optimal.revolutions import revolution_warnings
from midcourse.ground.references.coast import coast_to_the_end
from midcourse.ground.references.reference import Reference, Setting

_FOR_STEADY_THRUST = ("control_limit", "control_range", "control_law")


def reference_with_burns(problem: OptimalProblem, setting: Setting) -> Reference:
    """The coast through the optimum's burns. Those that it leaves at zero are still there for a law's corrections."""
    from midcourse.ground.optimal.impulsive.solve import solve_impulsive

    assert setting.burn_times is not None and setting.tick is not None
    _check_keys(problem)
    solution = solve_impulsive(problem, setting.burn_times, setting.tick)
    burns = solution.impulses.burns(0.0, solution.duration)
    reference = coast_to_the_end(setting, problem.start, solution.duration, burns, drops_late=True)
    if reference.duration < solution.duration and len(solution.impulses.between(reference.duration, solution.duration)):
        when = problem.model.layout.when(reference.duration)
        raise mistake("schedule.burns", f"has one that the optimum needs after {when}, where an event ends the flight.")
    warnings = (*solution.warnings, *revolution_warnings(problem, reference.states), *reference.warnings)
    # Where the target is whole or there is none, the laws aim at the reference's own end, as on any coast.
    is_own_end = problem.exact[: problem.model.layout.own_size].all() or not problem.aimed.any()
    return replace(
        reference,
        summary=replace(reference.summary, cost=solution.cost),
        target=None if is_own_end or reference.duration < solution.duration else problem.target,
        warnings=(*warnings, *problem.duration_warnings(solution.duration, setting.tick * (1 - 1e-6))),
    )


def _check_keys(problem: OptimalProblem) -> None:
    if problem.goal.kind == ENERGY:
        raise mistake(
            "schedule.burns",
            "cannot steer a reference that thrusts, as that of least energy does. Remove it, for continuous control; "
            'or set reference.minimise = "fuel", for the best impulses at those times.',
        )
    for key in _FOR_STEADY_THRUST:
        if getattr(problem, key) is not None:
            raise mistake(
                f"reference.{key}", "is for continuous thrust, and schedule.burns gives impulses. Remove one."
            )
