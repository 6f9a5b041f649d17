"""The choice of `replan`'s solver: the quick one, unless trials show that its full Newton steps go astray."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from midcourse.c_kernels.errors import InputError, SolverError
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.sim.trials.outcomes import COUNTERS
from midcourse.sim.trials.pilot import PILOT_SEED
from midcourse.sim.trials.plan import plan_trials
from midcourse.sim.trials.simulator import Simulator, available_cores

_TRIALS = 8


def design_with_line_search(law: LawSection, design_of: Callable[[LawSection], Design]) -> Design:
    """The law's design, or that of its form with a line search if fewer of that one's solves fail."""
    design = design_of(law)
    if (sturdier := law.with_line_search(design)) is None or not (failures := _unconverged_solves(design)):
        return design
    with suppress(InputError, SolverError):  # the campaign then warns of the first one's failures
        if _unconverged_solves(other := design_of(sturdier)) < failures:
            note = f"It uses the conic solver, as {failures} of the box solver's solves failed in {_TRIALS} trials."
            return replace(other, notes=(*other.notes, note))
    return design


def _unconverged_solves(design: Design) -> int:
    outcomes = Simulator(plan_trials(design)).fly(PILOT_SEED, 0, _TRIALS, available_cores())
    return int(outcomes.counters[COUNTERS.index("unconverged")])
