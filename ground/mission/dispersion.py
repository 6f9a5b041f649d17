"""How far from the reference a flight can plausibly be at an update: the yardstick for an implausible measurement."""

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.noise import noise_roots
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.matrices import padded
from midcourse.ground.numerics.symbolic import evaluate

_THRUST_ERROR = 0.01  # at least this share of the reference's own thrust counts as uncertain
_THINNEST = 0.01  # of the widest direction; the linearised flight leaves out the curvature that fills the thin ones


def has_random_errors(mission: Mission) -> bool:
    """Whether the scenario gives any sigma to count by."""
    errors, layout = mission.setup.errors, mission.layout
    sizes = *mission.error_bounds, mission.process_density, errors.kick_sizes(layout)
    return any(each.any() for each in sizes) or len(mission.execution) > 0


def gap_covariances(mission: Mission, updates: Ticks) -> Stack:
    """At each update, the covariance that the gap before it gives a flight which entered it with the initial errors.

    It needs no law, and does not grow without limit along an unstable orbit as the open loop's covariance does.
    """
    setup, size = mission.setup, len(mission.start)
    own, offsets = mission.layout.own_size, setup.offsets
    fix_variances = padded(mission.fix_noise.largest, size) ** 2
    entering = np.square(mission.error_bounds).sum(axis=0) + offsets.initial**2 + offsets.target**2
    times = updates * mission.schedule.tick
    roots = np.zeros((len(updates), size, 2 * size))
    roots[:, :, :size] = np.diag(np.sqrt(entering))
    if (later := updates > 0).any():
        gaps = mission.linearisation.cut(np.append(0.0, times[later]))
        carried = gaps.transitions * np.sqrt(entering)
        roots[later] = np.concatenate([carried, noise_roots(mission, gaps, mission.schedule.planned)], axis=2)
    variances = fix_variances + _drifts(mission, times) ** 2
    relative = np.sqrt((roots**2).sum(axis=2) + variances) / mission.state_sizes
    variances[:, :own] += (_THINNEST * relative[:, :own].max(axis=1, keepdims=True) * mission.state_sizes[:own]) ** 2
    return np.asarray(roots @ roots.mT + variances[:, :, None] * np.eye(size))


def _drifts(mission: Mission, times: Vector) -> Matrix:
    """Roughly how far the forces that the reference leaves out move each state over the gap before each time."""
    along, setup = mission.linearisation, mission.setup
    states, controls = along.states(times), along.controls_at(times)

    def rates(model: Model, thrust: Matrix) -> Matrix:
        return evaluate(model.rates, len(times), times, states, thrust, model.parameters_at(times))[0]

    nominal = rates(along.model, controls)
    share = 1.0 if setup.faults.outage else max(_THRUST_ERROR, setup.faults.thrust_scale)
    thrust_error = share * (nominal - rates(along.model, 0 * controls))
    forces = np.abs(rates(mission.truth, controls) - nominal) + np.abs(thrust_error)
    passed_on = (np.abs(along.jacobians(times)[0]) @ forces[:, :, None])[:, :, 0]
    gaps = np.diff(times, prepend=0.0)[:, None]
    retimed = np.abs(nominal * setup.offsets.duration)
    return np.asarray(np.nan_to_num(forces * gaps + passed_on * gaps**2 / 2 + retimed, posinf=0.0))
