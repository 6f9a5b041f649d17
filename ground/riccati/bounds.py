"""Designs that allow for noisy navigation, and bounds on the best cost (Jenson 2022, chapter 5).

Two corrections to the printed algorithms are built in. Algorithm 5 needs W′⁻¹ where it has W′, which makes it
Algorithm 3. Algorithm 6 is no bound unless it starts from the initial covariance itself.
"""

import numpy as np

from midcourse.flight.arrays import Matrix
from midcourse.ground.riccati.linear_covariance import Moments, linear_covariance
from midcourse.ground.riccati.robust import Solution, Stage, robust_gains
from midcourse.ground.riccati.segments import LinearSystem, kalman_gain, posterior_root

_MOST_ROUNDS = 200
_SETTLED = 1e-9  # the relative fall in cost below which alternating stops


def has_upper_bound(system: LinearSystem) -> bool:
    """Whether every update holds a full-state fix, which limits the estimate's error whatever came before."""
    return all(segment.measurement is None or segment.measurement.has_fix for segment in system.segments)


def cautious_gains(system: LinearSystem, control_weight: Matrix) -> Solution:
    """The gains of the upper bound (Algorithm 6). Execution errors weigh more, as navigation misses some."""
    leaks = [leak for leak, _ in _updates(system, worst=True)]

    def error_weight(index: int, later: Stage) -> Matrix:
        return np.asarray(leaks[index].T @ later.uncertainty_weight(system.segments[index + 1]) @ leaks[index])

    return robust_gains(system, control_weight, error_weight)


def cost_bounds(system: LinearSystem, control_weight: Matrix) -> tuple[float, float] | None:
    """Bounds on the least cost of any law.

    None where the theorem does not hold: several arcs, a bias, no fix, a first estimate from the ground, or states that
    no fix covers.
    """
    biased = any(segment.measurement and segment.measurement.biases.any() for segment in system.segments)
    arcs = sum(segment.miss is not None for segment in system.segments)
    if biased or not has_upper_bound(system) or arcs > 1 or system.knowledge_root is not None or system.uncertain:
        return None
    cautious = cautious_gains(system, control_weight)
    upper = _bound(system, cautious, worst=True)
    for segment, stage in zip(system.segments, cautious.stages, strict=True):
        if segment.fixed_noise.size:  # each burn in its worst direction
            effects = (stage.noise_root @ segment.extended.fixed_noise).reshape(
                len(segment.shares), -1, len(control_weight)
            )
            upper += float((np.linalg.norm(effects, 2, axis=(1, 2)) ** 2).sum())
    return _bound(system, robust_gains(system, control_weight), worst=False), upper


def joint_gains(system: LinearSystem, control_weight: Matrix) -> tuple[Solution, list[float]]:
    """Gains and a filter that are each the best for the other, and the cost after each round, which never rises."""

    def flown(solution: Solution) -> tuple[Solution, Moments]:
        return solution, linear_covariance(system, solution.gains, control_weight, filtered=True)

    starts = [robust_gains, cautious_gains] if has_upper_bound(system) else [robust_gains]
    best, moments = min((flown(start(system, control_weight)) for start in starts), key=lambda each: each[1].cost)
    costs = [moments.cost]
    while len(costs) <= _MOST_ROUNDS and (len(costs) == 1 or costs[-2] - costs[-1] > _SETTLED * costs[-1]):
        tried, tried_moments = flown(_best_for_filter(system, control_weight, moments))
        if not tried_moments.cost < moments.cost:
            break
        best, moments = tried, tried_moments
        costs.append(moments.cost)
    return best, costs


def _best_for_filter(system: LinearSystem, control_weight: Matrix, moments: Moments) -> Solution:
    """The best gains under a fixed filter. The cost to go is quadratic in the state and in the estimate's error."""
    size = len(system.offset)
    before_update: dict[int, Matrix] = {}  # the weight on the error at each segment's end

    def error_weight(index: int, later: Stage) -> Matrix:
        following, measurement = system.segments[index + 1], system.segments[index].measurement
        gain = moments.filter_gains[index]
        carried = before_update.get(index + 1, np.zeros((size, size)))
        weight = later.uncertainty_weight(following) + following.transition.T @ carried @ following.transition
        leak = np.eye(size) if measurement is None or gain is None else np.eye(size) - gain @ measurement.rows
        before_update[index] = leak.T @ weight @ leak
        return before_update[index]

    return robust_gains(system, control_weight, error_weight)


def _updates(system: LinearSystem, worst: bool) -> list[tuple[Matrix, Matrix]]:
    """For each segment's end: the share of the error that the update leaves, and a root of the error's covariance.

    Execution errors are left out. With `worst`, each segment starts from the covariance of a fix alone, which
    says nothing of an uncertain quantity.
    """
    size, root = len(system.offset), system.first_error_root
    updates: list[tuple[Matrix, Matrix]] = []
    for segment in system.segments:
        root = np.hstack([segment.transition @ root, segment.process_root])
        if (measurement := segment.measurement) is None:
            updates.append((np.eye(size), root))
            continue
        gain = kalman_gain(root, measurement, system.considered)
        root = posterior_root(root, measurement, gain)
        updates.append((np.eye(size) - gain @ measurement.rows, root))
        if worst:
            root = np.hstack(
                [measurement.fix_gain * measurement.sigmas, system.initial_root[:, size - system.uncertain :]]
            )
    return updates


def _bound(system: LinearSystem, solution: Solution, worst: bool) -> float:
    first = solution.stages[0]
    from_offset = first.root @ np.append(system.offset, 1.0)
    from_dispersion = first.root[:, :-1] @ system.initial_root
    total = (from_offset**2).sum() + (from_dispersion**2).sum()
    errors = [system.initial_root, *(root for _, root in _updates(system, worst)[:-1])]
    for segment, stage, error in zip(system.segments, solution.stages, errors, strict=True):
        total += stage.constant + ((stage.next_root[:, :-1] @ segment.extended.process_root) ** 2).sum()
        total += (error * (stage.uncertainty_weight(segment) @ error)).sum()
    return float(total)
