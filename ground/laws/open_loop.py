"""The reference's control with no feedback: the baseline for every other law."""

from dataclasses import replace

import numpy as np

from midcourse.ground.evaluators.gains.held import HeldLaw
from midcourse.ground.evaluators.gains.sampled import sampled_evaluator
from midcourse.ground.evaluators.gains.table import gain_evaluator
from midcourse.ground.evaluators.law import Design, DesignSummary, Filter, LinearCovariance
from midcourse.ground.evaluators.packing import pack_table
from midcourse.ground.mission.linear_system import mission_system
from midcourse.ground.mission.mission import Mission


class OpenLoop(HeldLaw):
    """`type = "open_loop"`. It makes the planned burns, or holds the mean of the reference's control."""

    gives_impulses = True

    filter: Filter = "none"

    @property
    def uses_estimate(self) -> bool:
        return False

    def design(self, mission: Mission, name: str) -> Design:
        along, schedule = mission.linearisation, mission.schedule
        hold = schedule.final if along.controls is None else self.hold_ticks(mission)
        cut = mission_system(mission, filtered=self.filtered, hold=hold)
        size, controls = len(mission.start), len(mission.layout.controls)
        gains = tuple(np.zeros((count, controls, size + 1)) for count in cut.counts)
        if along.controls is None and along.impulses is None:
            evaluator = gain_evaluator(None, None, needs_prediction=False)
        else:
            evaluator = replace(sampled_evaluator(mission, cut, gains, hold, self.filtered), needs_prediction=False)
        final_state = mission.flown(mission.start, 0.0, schedule.duration)
        return Design(
            mission=mission,
            table=pack_table(mission, self, name, evaluator),
            summary=DesignSummary(final_state=final_state, duration=schedule.duration),
            linear=LinearCovariance.of(cut.edges, cut.system, gains, filtered=self.filtered),
            warnings=() if along.controls is None else self.hold_warnings(mission, name),
        )
