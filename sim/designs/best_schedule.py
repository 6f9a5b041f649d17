"""`schedule.optimise`: the schedule of least predicted cost that nonlinear trials bear out.

Linear analysis is too hopeful where the dynamics are strongly nonlinear, as near perilune, and a search is drawn to
just those places.
"""

from dataclasses import replace

import numpy as np

from midcourse.ground.analysis.schedule_search import candidate_schedules
from midcourse.ground.evaluators.gains.sampled import SampledLaw
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.sim.statistics.distribution import Average
from midcourse.sim.trials.pilot import with_checked_shortcuts
from midcourse.sim.trials.plan import plan_trials
from midcourse.sim.trials.simulator import Simulator, available_cores

_SEED = 0x7469_6D65_7469_6D65  # not the user's, so that the campaign is a fresh test of the choice
_MARGIN = 0.05  # by which trials may exceed the prediction, beyond sampling error
_MOST_CANDIDATES = 12


def design_on_best_schedule(law: LawSection, mission: Mission, name: str) -> Design:
    """The law's design, with its updates and burns moved."""
    if not law.uses_estimate:
        return law.design(mission, name)
    if not isinstance(law, SampledLaw):
        advice = f"needs a predicted cost, which law.{name} has not. It serves robust, lqr, cautious and joint."
        raise mistake("schedule.optimise", advice)
    *found, given = candidate_schedules(mission, law.predicted_cost)
    trials = 1000 if mission.schedule.continuous else 4000 if law.filtered else 20_000
    flown: list[tuple[float, float, Design]] = []  # the share that failed, the cost and the design
    for schedule in [*found[:_MOST_CANDIDATES], given]:
        design = law.design(mission.on_schedule(schedule), name)
        assert design.linear is not None
        predicted = design.linear.moments.mean_squared_miss
        plan = with_checked_shortcuts(plan_trials(design), design.mission)
        outcomes = Simulator(plan).fly(_SEED, 0, trials, available_cores())
        miss = Average.of(outcomes["squared_miss"][outcomes.arrived])
        flown.append((1 - miss.count / trials, design.linear.moments.cost - predicted + miss.mean, design))
        sampling = 3 * min(miss.standard_error, 3 * predicted / np.sqrt(trials))
        if miss.count == trials and miss.mean <= (1 + _MARGIN) * predicted + sampling:
            break  # the rest are predicted to be worse
    best = min(flown, key=lambda each: each[:2])[2]
    return replace(
        best,
        notes=(
            *best.notes,
            f"{trials} nonlinear trials of each of {len(flown)} candidates bore out this schedule best."
            if len(flown) > 1
            else f"{trials} nonlinear trials confirmed this schedule.",
        ),
    )
