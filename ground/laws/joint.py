"""Gains and filter designed together, by alternating between the best of each for the other."""

from midcourse.flight.arrays import Matrix
from midcourse.ground.laws.cautious import Cautious
from midcourse.ground.riccati.bounds import joint_gains
from midcourse.ground.riccati.robust import Solution
from midcourse.ground.riccati.segments import LinearSystem


class Joint(Cautious):
    """`type = "joint"`. It starts from the better of the robust and the cautious gains, and has the same bounds."""

    def solve(self, system: LinearSystem, weight: Matrix) -> Solution:
        return joint_gains(system, weight)[0]
