"""The gains of the upper cost bound, which allow for noisy navigation (Jenson 2022, Algorithm 6)."""

from midcourse.flight.arrays import Matrix
from midcourse.ground.laws.law import DesignSummary
from midcourse.ground.laws.sampled import SampledLaw
from midcourse.ground.riccati.bounds import cautious_gains, cost_bounds, has_upper_bound
from midcourse.ground.riccati.robust import Solution
from midcourse.ground.riccati.segments import LinearSystem
from midcourse.ground.scenario.scenario import Scenario
from midcourse.ground.scenario.section import mistake


class Cautious(SampledLaw):
    """`type = "cautious"`."""

    def check(self, scenario: Scenario, key: str) -> None:
        super().check(scenario, key)
        if not self.filtered:
            advice = f'leaves a {self.type} law no filter to be designed for. Use "kalman" or "extended".'
            raise mistake(f"{key}.filter", advice, self.filter)

    def solve(self, system: LinearSystem, weight: Matrix) -> Solution:
        if not has_upper_bound(system):
            advice = 'must have a full-state fix at every update for a cautious law. With sensors, use type = "joint".'
            raise mistake("schedule.navigation", advice)
        return cautious_gains(system, weight)

    def summarise(self, system: LinearSystem, weight: Matrix) -> DesignSummary:
        return DesignSummary(cost_bounds=cost_bounds(system, weight))
