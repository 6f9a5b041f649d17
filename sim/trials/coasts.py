"""The truth's quicker ways from one event to the next: a flow map where one holds, and else Encke's steps.

Nothing here depends on the user's seed or number of trials.
"""

from dataclasses import replace

import numpy as np

from midcourse.flight.table import Part
from midcourse.ground.expansions.map_regions import is_smooth
from midcourse.ground.models.linearisation import Linearisation
from midcourse.sim.trials.clouds import pilot_clouds
from midcourse.sim.trials.encke import FEWEST_STEPS, PROBES, can_lay_steps, laid_steps
from midcourse.sim.trials.flow_maps import Expansions, can_map, flow_maps
from midcourse.sim.trials.plan import TrialPlan

MOST_STRETCHES = 20_000  # which bounds the pilot's memory
_MANY_STRETCHES = 128  # beyond which the pilot is smaller. Those that repeat each other pool their trials.
_PILOT_TRIALS = 256


def with_quick_coasts(plan: TrialPlan, along: Linearisation, expansions: Expansions | None) -> TrialPlan:
    """The plan with each shortcut that is shown to hold for most trials. Without `expansions` it has no flow maps."""
    if plan.table.code.evaluator == "corrector" and plan.table.sections[Part.LAW][0]:
        return plan  # its own flights ahead take far longer than the truth's
    is_plain = not (plan.schedule.continuous or plan.never_lumps or any(plan.wanders))
    if not is_plain or not is_smooth(plan.truth.program) or len(plan.stops) > MOST_STRETCHES:
        return plan
    times, starts = plan.stops * plan.schedule.tick, along.states.starts
    inside = np.searchsorted(starts, times[1:]) - np.searchsorted(starts, times[:-1], side="right")
    work = 1 + inside  # the reference's own steps over each stretch
    maps, lays = expansions is not None and can_map(plan, work), can_lay_steps(plan) and work.max() >= FEWEST_STEPS
    if not (maps or lays):
        return plan
    clouds = pilot_clouds(plan, _PILOT_TRIALS if maps and len(work) <= _MANY_STRETCHES else PROBES)
    if expansions is not None and maps:
        plan = replace(plan, maps=flow_maps(clouds, along, work, expansions))
    unmapped = np.array([each is None for each in plan.maps]) if plan.maps else True
    return replace(plan, steps=laid_steps(clouds, work * unmapped)) if lays else plan
