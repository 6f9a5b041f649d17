"""What all laws of the gain-table evaluator share: how long a command is held."""

import math
from typing import ClassVar

from midcourse.ground.evaluators.law import LawSection
from midcourse.ground.inputs.fields import Duration
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.linear_system import MOST_COMMANDS
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup


class HeldLaw(LawSection):
    """A law of the gain-table evaluator."""

    most_commands: ClassVar[int] = MOST_COMMANDS

    hold: Duration | None = None  # how long a continuous command lasts

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        if self.hold is not None and setup.is_impulsive:
            raise mistake(f"{key}.hold", "is for continuous control, but the flight makes burns.")

    def hold_ticks(self, mission: Mission) -> int:
        """`hold` in whole ticks. By default it is one, or the fewest that keep within the limit on commands."""
        schedule = mission.schedule
        ticks = (
            math.ceil(schedule.final / self.most_commands) if self.hold is None else round(self.hold / schedule.tick)
        )
        return min(max(ticks, 1), schedule.final) if schedule.continuous else 1

    def hold_warnings(self, mission: Mission, name: str) -> tuple[str, ...]:
        """A warning if commands last longer than the scenario asks."""
        if self.hold is not None or (ticks := self.hold_ticks(mission)) == 1:
            return ()
        reason = f"to keep within the limit of {self.most_commands} commands"
        return (f"law.{name}: each command is held for {ticks} ticks, {reason}. Set its hold to choose.",)
