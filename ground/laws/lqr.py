"""The law that ignores execution error (Jenson 2022, Algorithm 4)."""

from midcourse.flight.arrays import Matrix
from midcourse.ground.evaluators.gains.sampled import SampledLaw
from midcourse.ground.riccati.robust import Solution, lqr_gains
from midcourse.ground.riccati.segments import LinearSystem


class Lqr(SampledLaw):
    """`type = "lqr"`."""

    def solve(self, system: LinearSystem, weight: Matrix) -> Solution:
        return lqr_gains(system, weight)
