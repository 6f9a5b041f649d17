"""The steps of Encke's method, in which trials integrate only their deviation from a path. encke.h explains them."""

import math

import numpy as np

from midcourse.flight.arrays import Matrix, Ticks
from midcourse.sim.trials.clouds import Clouds
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator

PROBES = 64  # as in sim.h
FEWEST_STEPS = 3  # of the reference over a stretch; with fewer there is too little to save
_USUAL_TOLERANCE = 1e-12  # at which these steps pay if they are no more than the reference's own
_ALLOWED = 10  # times the tolerance of one step, beside twice the plain steps' own error


def can_lay_steps(plan: TrialPlan) -> bool:
    """A long step has no accurate curve to find an event on, and could pass over a force that the state sets off."""
    return not plan.watch.is_on_the_way and plan.truth.resolution is None


def laid_steps(clouds: Clouds, work: Ticks) -> tuple[Matrix | None, ...]:
    """For each stretch, its steps; or None if they save nothing on the reference's `work`, or are less accurate."""
    wanted = clouds.usable & (work >= FEWEST_STEPS)
    if not wanted.any():
        return ()
    simulator, more = Simulator(clouds.plan), (_USUAL_TOLERANCE / clouds.plan.tolerance) ** (1 / 8)
    return tuple(
        _checked_steps(simulator, clouds, stretch, math.ceil(more * work[stretch])) if wanted[stretch] else None
        for stretch in range(len(work))
    )


def _checked_steps(simulator: Simulator, clouds: Clouds, stretch: int, most: int) -> Matrix | None:
    plan, states = clouds.plan, clouds.at(stretch)[0]
    probes = states[np.arange(PROBES) % len(states)]
    start, end = plan.stops[stretch : stretch + 2] * plan.schedule.tick
    steps = simulator.lay_steps(np.median(states, axis=0), probes, start, end, most)
    if steps is None:
        return None
    right = clouds.checker.coast(probes, start, end)["state"]
    laid, plain = (
        np.max(np.abs(simulator.coast(probes, start, end, steps=each)["state"] - right) / clouds.sizes)
        for each in (steps, None)
    )
    return steps if laid <= _ALLOWED * plan.tolerance + 2 * plain else None
