"""The gains of the upper cost bound, which allow for noisy navigation (Jenson 2022, Algorithm 6)."""

from midcourse.flight.arrays import Matrix
from midcourse.ground.evaluators.gains.sampled import SampledLaw
from midcourse.ground.evaluators.law import DesignSummary
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.setup import Setup
from midcourse.ground.riccati.bounds import cautious_gains, cost_bounds, has_upper_bound
from midcourse.ground.riccati.robust import Solution
from midcourse.ground.riccati.segments import LinearSystem


class Cautious(SampledLaw):
    """`type = "cautious"`."""

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        if not self.filtered:
            advice = f'leaves a {self.type} law no filter to be designed for. Use "kalman" or "extended".'
            raise mistake(f"{key}.filter", advice, self.filter)

    def solve(self, system: LinearSystem, weight: Matrix) -> Solution:
        if not has_upper_bound(system):
            advice = 'must have a full-state fix at every update for a cautious law. With sensors, use type = "joint".'
            raise mistake("schedule.navigation", advice)
        return cautious_gains(system, weight)

    def summarise(self, system: LinearSystem, weight: Matrix, solved: Solution | None) -> DesignSummary:
        return DesignSummary(cost_bounds=cost_bounds(system, weight))
