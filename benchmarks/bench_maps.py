"""The order-6 map of `rendezvous` in 12 variables beside DACEyPy's, and its flight beside an exact solve."""

import numpy as np
from daceypy import DA, array
from scipy.integrate import DOP853
from timing import best_time

from midcourse.api.loading import load
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.handle import Flight
from midcourse.ground.expansions.costates import expand_costate
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.mission.mission import Mission, plan_mission
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.optimal.problem import OptimalSolution
from midcourse.ground.optimal.solve import solve
from midcourse.ground.references.optimal import OptimalReference

ORDER = 6
VARIATION = Variation(initial=tuple(range(6)), target=tuple(range(6)))
DACE_STEPS = 14  # of DOP853, with no step control: enough to agree with ours to about 1e-10 in every degree
FLIGHTS = 30


def dace_rates(point: array) -> array:
    """The state and costate equations, by hand and with every common part shared."""
    x, y, z, vx, vy, vz, a, b, c, p, q, r = point
    radial = 1 + x
    square = radial.sqr() + y.sqr() + z.sqr()
    pull = square**-1.5
    tide, twist = pull - 1, 3 * (radial * p + y * q + z * r) * pull / square
    motion = [vx, vy, vz, 2 * vy - radial * tide - p, -2 * vx - y * tide - q, -z * pull - r]
    return array(
        [*motion, p * tide - radial * twist, q * tide - y * twist, r * pull - z * twist, 2 * q - a, -2 * p - b, -c]
    )


def dace_flow() -> array:
    point, step = array.identity(12), 1 / DACE_STEPS
    for _ in range(DACE_STEPS):
        slopes: list[array] = []
        for row in DOP853.A:
            slopes.append(dace_rates(moved(point, slopes, step * row)))
        point = moved(point, slopes, step * DOP853.B)
    return point


def moved(point: array, slopes: list[array], weights: Vector) -> array:
    return sum((slope * float(weight) for slope, weight in zip(slopes, weights, strict=False) if weight), point)


def our_map(solution: OptimalSolution) -> Matrix:
    return expand_costate(Family(solution.problem), solution, VARIATION, ORDER).costate.coefficients


def compare_designs(solution: OptimalSolution) -> None:
    DA.init(ORDER, 12)
    algebra, ours, maps = Algebra(12, ORDER), our_map(solution), []
    our_time, flow_time = best_time(lambda: our_map(solution), 5), best_time(dace_flow, 2)
    ends = array([*array.identity(12)[:6], *dace_flow()[:6]])  # Di Lizia's eq. 19
    their_time = flow_time + best_time(lambda: maps.append(ends.invert()[6:]), 2)
    theirs = np.array([[row.getCoefficient(powers) for powers in algebra.exponents.tolist()] for row in maps[0]])
    parts = [algebra.part(degree) for degree in range(1, ORDER + 1)]
    gap = max(np.abs(ours - theirs)[:, part].max() / np.abs(theirs[:, part]).max() for part in parts)
    print(f"Order-{ORDER} map in 12 variables: midcourse {our_time:.3f} s, DACEyPy {their_time:.2f} s")
    print(f"  DACEyPy takes {flow_time:.2f} s for the flow, and the rest to invert it")
    print(f"  {their_time / our_time:.1f} times faster; the coefficients of each degree agree to {gap:.0e}")


def compare_flight(mission: Mission, solution: OptimalSolution) -> None:
    table = mission.setup.laws["sixth"].design(mission, "sixth").table
    flights = [Flight(table) for _ in range(3 * FLIGHTS)]
    first_tick = best_time(lambda: [flights.pop().step(0) for _ in range(FLIGHTS)]) / FLIGHTS
    problem = Family(solution.problem).member(VARIATION, np.append(mission.setup.offsets.initial, np.zeros(6)))
    exact = best_time(lambda: solve(problem, solution))
    print(f"Flight's first tick, with that map, from Python: {1e6 * first_tick:.0f} µs")
    print(f"  {exact / first_tick:.0f} times faster than solving exactly from the reference, in {1e3 * exact:.0f} ms")


def main() -> None:
    mission = plan_mission(load("rendezvous"))
    assert isinstance(mission.reference, OptimalReference)
    compare_designs(mission.reference.solution)
    compare_flight(mission, mission.reference.solution)


if __name__ == "__main__":
    main()
