"""Where trials start each stretch between two events, as a pilot campaign with a seed of its own shows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.sim.trials.pilot import PILOT_SEED
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator

_AT_ONCE = 32  # trials, whose whole records are in memory together


@dataclass(frozen=True, eq=False)
class Clouds:
    """The pilot's trials. Each array is by stretch, and then by trial."""

    plan: TrialPlan
    flying: NDArray[np.bool_]  # whether it got there
    states: Stack
    counts: Stack  # of each event's occurrences

    def at(self, stretches: Ticks | int) -> tuple[Matrix, Matrix]:
        """The states and counts of those that start any of these stretches."""
        flying = self.flying[stretches]
        return self.states[stretches][flying], self.counts[stretches][flying]

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        """For each stretch, whether enough trials start it to show where others will."""
        return np.asarray((self.flying.mean(axis=1) >= 1 / 4) & np.isfinite(self.states).all(axis=(1, 2)))

    @cached_property
    def sizes(self) -> Vector:
        """A state can grow far beyond its size near the reference, and the integrator's errors grow with it."""
        flown = np.abs(self.states[self.flying])
        return np.asarray(np.maximum(self.plan.scales, np.median(flown, axis=0) if len(flown) else 0.0))

    @property
    def moments(self) -> tuple[Matrix, Matrix]:
        """The mean and the standard deviation of each state at each stretch's start, over its size."""
        weights = (self.flying / np.maximum(self.flying.sum(axis=1, keepdims=True), 1))[:, :, None]
        means = (weights * self.states).sum(axis=1)
        variances = (weights * (self.states - means[:, None]) ** 2).sum(axis=1)
        return means / self.sizes, np.sqrt(variances) / self.sizes

    @cached_property
    def checker(self) -> Simulator:
        """The integrator that shortcuts are checked against."""
        return Simulator(replace(self.plan, scales=self.sizes, tolerance=max(self.plan.tolerance / 100, 1e-15)))


def pilot_clouds(plan: TrialPlan, trials: int) -> Clouds:
    """Those of so many trials."""
    simulator, starts = Simulator(plan), plan.stops[:-1]
    flying = np.zeros((len(starts), trials), dtype=bool)
    states, counts = (np.zeros((*flying.shape, size)) for size in (len(plan.scales), len(plan.watch.conditions) or 1))
    for first in range(0, trials, _AT_ONCE):
        for trial, records in enumerate(simulator.record(PILOT_SEED, first, _AT_ONCE, starts)[1], first):
            reached = np.searchsorted(starts, records["tick"]), trial
            flying[reached], states[reached], counts[reached] = True, records["truth"], records["counts"]
    return Clouds(plan, flying, states, counts)
