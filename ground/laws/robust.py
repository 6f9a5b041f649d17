"""The law that knows of execution error (Jenson 2022, Algorithms 2 and 3)."""

from midcourse.flight.arrays import Matrix
from midcourse.ground.evaluators.gains.sampled import SampledLaw
from midcourse.ground.riccati.robust import Solution, robust_gains
from midcourse.ground.riccati.segments import LinearSystem


class Robust(SampledLaw):
    """`type = "robust"`."""

    def solve(self, system: LinearSystem, weight: Matrix) -> Solution:
        return robust_gains(system, weight)
