"""A powered descent as a second-order cone program, written without the planner's code (Acikmese and Ploen 2007)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

# The variables of an interval: its acceleration and that norm, then the position, velocity and log-mass at its end.
WIDTH, NORM, POSITION, VELOCITY, LOG_MASS = 11, 3, 4, 7, 10


class Programme(NamedTuple):
    """Minimise c·x with Ax = b, and with h − Gx in the cones: `linear` inequalities, then one cone of each size."""

    c: np.ndarray
    A: sparse.csc_matrix
    b: np.ndarray
    G: sparse.csc_matrix
    h: np.ndarray
    linear: int
    cones: list


@dataclass(frozen=True)
class Landing:
    """Least fuel to rest at the origin, with x up. The acceleration is constant over each interval."""

    start: np.ndarray  # the position, the velocity and the mass
    lengths: np.ndarray
    thrusts: np.ndarray  # the most in each interval
    least_thrust: float
    exhaust_speed: float
    gravity: float
    slope: float  # the tangent of the glide slope
    depth: float  # of its apex below the target
    tilt: float | None = None  # the least cosine of the thrust's angle from the vertical

    @property
    def units(self):
        """Of acceleration, speed and length, which make the variables of order one."""
        acceleration, time = self.thrusts.max() / self.start[6], self.lengths.sum() / 4
        return acceleration, acceleration * time, acceleration * time**2

    def log_masses(self, norms):
        """At each knot, relative to the first."""
        return -np.append(0, np.cumsum(norms * self.lengths)) / self.exhaust_speed

    def accelerations(self, solution):
        """From a solver's variables: a row for each interval, which ends with the norm."""
        return np.reshape(solution, (-1, WIDTH))[:, : NORM + 1] * self.units[0]

    def programme(self, log_masses):
        """With the thrust's limits linearised about those masses. About the optimum's own, it has that optimum."""
        count, (acceleration, speed, length) = len(self.lengths), self.units
        steps, burning = self.lengths * acceleration / speed, speed / self.exhaust_speed
        # Each quantity is a row over the variables, with one more column for its constant.
        *own, one = np.eye(count * WIDTH + 1)
        own = np.reshape(own, (count, WIDTH, -1))
        first = np.outer(np.concatenate([self.start[:3] / length, self.start[3:6] / speed, [0]]), one)
        positions, velocities, masses = np.split(np.concatenate([first[None], own[:, POSITION:]]), [3, 6], axis=1)
        equations, limits, cones = [*positions[-1], *velocities[-1]], [], []

        def limit(thrust, knot):
            about = log_masses[knot]
            return thrust / self.start[6] / acceleration * np.exp(-about) * ((1 + about) * one - masses[knot, 0])

        def above_slope(point):
            return [point[0] + self.depth / length * one, *(self.slope * point[1:])]

        for k, step in enumerate(steps):
            thrust, norm = own[k, :NORM], own[k, NORM]
            felt = thrust - np.outer([self.gravity / acceleration, 0, 0], one)
            equations += [*(positions[k] + step * velocities[k] + step**2 / 2 * felt - positions[k + 1])]
            equations += [*(velocities[k] + step * felt - velocities[k + 1])]
            equations += [masses[k, 0] - step * burning * norm - masses[k + 1, 0]]
            limits += [limit(self.thrusts[k], k) - norm, norm - limit(self.least_thrust, k + 1)]
            limits += [] if self.tilt is None else [thrust[0] - self.tilt * norm]
            cones.append([norm, *thrust])
            if 0 < k < count - 1:  # where the tangents meet; the knots between two such points follow
                cones.append(above_slope(positions[k] + step / 2 * velocities[k]))
        cones += [above_slope(positions[1]), above_slope(positions[-2])]
        equal, within = np.array(equations), np.array([*limits, *(row for cone in cones for row in cone)])
        return Programme(
            c=steps @ own[:, NORM, :-1],
            A=sparse.csc_matrix(equal[:, :-1]),
            b=-equal[:, -1],
            G=sparse.csc_matrix(-within[:, :-1]),
            h=within[:, -1],
            linear=len(limits),
            cones=[len(cone) for cone in cones],
        )

    def optimum(self):
        """Clarabel's accelerations, with the limits linearised again until the masses settle; or None."""
        import clarabel

        settings, masses = clarabel.DefaultSettings(), self.log_masses(self.thrusts / self.start[6])
        settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs = False, 1e-10, 1e-10
        for _ in range(4):
            c, equations, b, inequalities, h, linear, sizes = self.programme(masses)
            cones = (
                clarabel.ZeroConeT(len(b)),
                clarabel.NonnegativeConeT(linear),
                *map(clarabel.SecondOrderConeT, sizes),
            )
            rows, curvature = sparse.vstack([equations, inequalities], format="csc"), sparse.csc_matrix((len(c),) * 2)
            found = clarabel.DefaultSolver(curvature, c, rows, np.append(b, h), list(cones), settings).solve()
            if "Solved" not in str(found.status):
                return None
            masses = self.log_masses(self.accelerations(found.x)[:, NORM])
        return self.accelerations(found.x)


def rest_of_plan(flight, tick, command):
    """The ticks of the knots and the commands, from that one on, that the flight gives with no further fix."""
    ticks, controls = [tick], [command.control]
    while (tick := tick + 1 + flight.idle_ticks) < flight.table.final_tick:
        control = flight.step(tick).control
        if not np.array_equal(control, controls[-1]):  # it also wakes for each fix that does not come
            ticks.append(tick)
            controls.append(control)
    return np.append(ticks, flight.table.final_tick), np.array(controls)
