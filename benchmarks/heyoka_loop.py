"""The closed loop of `nrho` on heyoka's batch integrator, with NumPy for the rest, as a careful user would write it."""

from itertools import pairwise

import heyoka
import numpy as np

from midcourse.flight.table import Part
from midcourse.sim.trials.plan import TrialPlan

WIDTH = max(8, heyoka.recommended_simd_size())


def three_body_system(mu: float):
    x, y, z, vx, vy, vz = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    first = (1 - mu) * ((x + mu) ** 2 + y**2 + z**2) ** -1.5
    second = mu * ((x - (1 - mu)) ** 2 + y**2 + z**2) ** -1.5
    return [
        *zip((x, y, z), (vx, vy, vz), strict=True),
        (vx, x + 2 * vy - first * (x + mu) - second * (x - (1 - mu))),
        (vy, y - 2 * vx - (first + second) * y),
        (vz, -(first + second) * z),
    ]


def three_body_integrator(mu: float, tolerance: float, variational: bool):
    system = three_body_system(mu)
    if variational:
        system = heyoka.var_ode_sys(system, heyoka.var_args.vars)
    return heyoka.taylor_adaptive_batch(system, np.ones((6, WIDTH)), tol=tolerance, compact_mode=variational)


def coast(integrator, states, start, end):
    """Each row of `states` at `end`, followed by its transition matrix if the integrator has one."""
    size = integrator.state.shape[0]
    if size > 6:
        states = np.hstack([states, np.tile(np.eye(6).ravel(), (len(states), 1))])
    batches = states.reshape(-1, WIDTH, size).transpose(0, 2, 1).copy()
    state, set_time, propagate = integrator.state, integrator.set_time, integrator.propagate_until
    for batch in batches:
        state[:] = batch
        set_time(start)
        propagate(end)
        batch[:] = state
    return batches.transpose(0, 2, 1).reshape(-1, size)


def fly(plan: TrialPlan, integrator, trials: int, variational=None):
    """The squared misses. With a `variational` integrator, an extended Kalman filter runs too."""
    random, errors, schedule = np.random.default_rng(0), plan.disturbances, plan.schedule
    pieces = iter(plan.table.sections[Part.LAW][1:].reshape(len(schedule.burns), -1)[:, 2:])
    truth = plan.start + random.standard_normal((trials, 6)) @ errors.initial.T
    estimate, covariance = np.tile(plan.start, (trials, 1)), np.tile(errors.initial @ errors.initial.T, (trials, 1, 1))
    events = schedule.events()
    for index, (tick, following) in enumerate(pairwise(events)):
        if tick in schedule.fixes:
            sample = truth + errors.navigation * random.standard_normal((trials, 6))
            if variational:
                gain = np.linalg.solve(covariance + np.diag(errors.navigation**2), covariance).mT
                estimate, leak = estimate + np.matvec(gain, sample - estimate), np.eye(6) - gain
                covariance = leak @ covariance @ leak.mT + gain * errors.navigation**2 @ gain.mT
                sample = estimate.copy()
        if tick in schedule.burns:
            reference, feedforward, gain = np.split(next(pieces), [6, 9])
            burn = feedforward + (sample - reference) @ gain.reshape(3, 6).T
            effects = np.einsum("sij,tj->tis", errors.execution.in_controls, burn)
            truth[:, 3:] += burn + np.matvec(effects, random.standard_normal((trials, 3)))
            if variational:
                estimate[:, 3:] += burn
                covariance[:, 3:, 3:] += effects @ effects.mT
        span, root = (tick * schedule.tick, following * schedule.tick), plan.noise.roots[index]
        truth = coast(integrator, truth, *span) + random.standard_normal((trials, 6)) @ root.T
        if variational:
            estimate, transition = np.split(coast(variational, estimate, *span), [6], axis=1)
            transition = transition.reshape(-1, 6, 6)
            covariance = transition @ covariance @ transition.mT + root @ root.T
    return ((truth - plan.target) ** 2).sum(axis=1)
