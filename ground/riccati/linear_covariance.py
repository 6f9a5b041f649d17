"""Linear covariance analysis: the exact second moments of the linearised closed loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.numerics.matrices import compressed, root_of
from midcourse.ground.riccati.segments import MISS, Gains, LinearSystem, Segment, kalman_gain, posterior_root


@dataclass(frozen=True, eq=False)
class Moments:
    """What the linearised loop does. Stacks have an entry for the start, then for each segment's end."""

    mean_squared_miss: float  # at the end of the last arc
    cost: float  # the expected squared miss of every arc, plus the weighted control
    means: Matrix  # of the deviation from the reference
    covariances: Stack  # of the deviation
    error_covariances: Stack  # of the estimate's error, after the update
    noise_covariances: Stack  # of what process and execution errors added over the segment
    lagged_covariances: Stack  # of the deviation with the one at the segment's start
    joint: tuple[Matrix, ...]  # the estimate above its error: their means, and then a root of their covariance
    filter_gains: tuple[Matrix | None, ...]
    probes: Mapping[tuple[str, ...], tuple[Vector, Matrix]]  # the mean and the covariance of each


def linear_covariance(
    system: LinearSystem,
    gains: Gains,
    control_weight: Matrix | None = None,
    *,
    filtered: bool,
    filter_gains: Sequence[Matrix | None] | None = None,
) -> Moments:
    """The loop under `gains`. Its filter takes each fix as it is, or has gains that are fixed in advance: those given,
    or else the best for what it believes.

    Burns stay a linear function of the estimate, so second moments are exact although the state is not Gaussian.
    Only the direction that a fixed execution error takes is worked out as if the burn were Gaussian.
    """
    size = len(system.offset)
    # The estimate and its error are each a mean plus a matrix times the same independent unit normal numbers.
    means = np.concatenate([system.offset, np.zeros(size)])
    spread, believed = _first_spread(system), system.first_error_root  # the filter's own root knows of no bias
    history, used_gains = [(means, spread, np.zeros((size, size)))], []
    lagged, cost, miss = [np.zeros((size, size))], 0.0, 0.0
    probes: dict[tuple[str, ...], tuple[Vector, Matrix]] = {}
    for index, (segment, segment_gains) in enumerate(zip(system.segments, gains, strict=True)):
        # The first column of `estimate` and of each command is the mean, and the others are the spread.
        estimate = np.column_stack([means[:size], spread[:size]])
        commands = segment_gains[:, :, :-1] @ estimate
        commands[:, :, 0] += segment_gains[:, :, -1]
        if control_weight is not None:
            cost += float(segment.shares @ (commands * (control_weight @ commands)).sum(axis=(1, 2)))
        deviation = estimate + np.column_stack([means[size:], spread[size:]])
        probes |= {
            names: _values(part, deviation, commands) for names, (at, part) in system.probes.items() if at == index
        }
        if segment.costs is not None:
            cost += _mean_square(*_values(segment.costs, deviation, commands))
        noise = _noise_root(segment, commands)
        estimate = segment.transition @ estimate + (segment.responses @ commands).sum(axis=0)
        means = np.concatenate([estimate[:, 0] + segment.drift, segment.transition @ means[size:]])
        lagged.append((estimate[:, 1:] + segment.transition @ spread[size:]) @ (spread[:size] + spread[size:]).T)
        spread = np.block([[estimate[:, 1:], np.zeros_like(noise)], [segment.transition @ spread[size:], noise]])
        known = noise
        if segment.believed_root is not None:
            known = _noise_root(replace(segment, process_root=segment.believed_root), commands)
        believed = compressed(np.hstack([segment.transition @ believed, known]))
        if segment.miss is not None:
            state = np.column_stack([means[:size] + means[size:], spread[:size] + spread[size:]])
            miss = float(((segment.miss @ np.vstack([state, np.eye(1, state.shape[1])])) ** 2).sum())
            cost += miss
        gain = None
        if (measurement := segment.measurement) is not None:
            if filter_gains is None:
                gain = kalman_gain(believed, measurement, system.considered) if filtered else measurement.fix_gain
            else:
                gain = filter_gains[index]
            assert gain is not None
            believed = posterior_root(believed, measurement, gain)
            both = np.vstack([gain, -gain])  # what the estimate gains, its error loses
            means = means + both @ (measurement.rows @ means[size:] + measurement.biases)
            spread = np.hstack([spread + both @ measurement.rows @ spread[size:], both * measurement.sigmas])
        spread = compressed(spread)
        history.append((means, spread, noise @ noise.T))
        used_gains.append(gain)
    return Moments(
        mean_squared_miss=_mean_square(*probes[MISS]) if MISS in probes else miss,
        cost=cost,
        means=np.array([means[:size] + means[size:] for means, _, _ in history]),
        covariances=np.array([_square(spread[:size] + spread[size:]) for _, spread, _ in history]),
        error_covariances=np.array([_square(spread[size:]) for _, spread, _ in history]),
        noise_covariances=np.array([added for _, _, added in history]),
        lagged_covariances=np.array(lagged),
        joint=tuple(np.column_stack([means, spread]) for means, spread, _ in history),
        filter_gains=tuple(used_gains),
        probes=probes,
    )


def _first_spread(system: LinearSystem) -> Matrix:
    """The first estimate above its error, which add up to the initial error."""
    initial, knowledge = system.initial_root, system.knowledge_root
    if knowledge is None:
        return np.vstack([np.zeros_like(initial), initial])
    is_told = (np.arange(len(initial)) < len(initial) - system.uncertain)[:, None]
    return np.block([[is_told * initial, is_told * knowledge], [~is_told * initial, is_told * -knowledge]])


def _values(part: Segment, deviation: Matrix, commands: Stack) -> tuple[Vector, Matrix]:
    """The mean and the covariance of what a segment's first part leads to."""
    commands = commands[: len(part.shares)]
    values = part.transition @ deviation + (part.responses @ commands).sum(axis=0)
    return values[:, 0] + part.drift, _square(values[:, 1:]) + _square(_noise_root(part, commands))


def _mean_square(mean: Vector, covariance: Matrix) -> float:
    return float(mean @ mean + np.trace(covariance))


def _square(root: Matrix) -> Matrix:
    return root @ root.T


def _noise_root(segment: Segment, commands: Stack) -> Matrix:
    """A root of the covariance that a segment adds, given each command's mean and then its spread, as columns."""
    delivered = commands.copy()
    delivered[:, :, 0] += segment.nominal
    effects = [segment.noise @ delivered[:, None]]
    if segment.fixed_noise.size:
        directions = np.array([direction_moment(command[:, 0], _square(command[:, 1:])) for command in delivered])
        effects.append(segment.fixed_noise @ root_of(directions)[:, None])
    size = len(segment.drift)
    return compressed(
        np.hstack([segment.process_root, *(np.moveaxis(each, 2, 0).reshape(size, -1) for each in effects)])
    )


def direction_moment(mean: Vector, covariance: Matrix) -> Matrix:
    """E[ûûᵀ] for the direction û of a Gaussian vector; zero if the vector always is."""
    scale = _mean_square(mean, covariance)
    if scale == 0:
        return np.zeros_like(covariance)
    # 1/|u|² is the integral of exp(−s|u|²) over s, and under that factor u is Gaussian again.
    variances, axes = np.linalg.eigh(covariance / scale)
    variances, centre = np.maximum(variances, 0.0), axes.T @ mean / np.sqrt(scale)
    step = 0.25  # of the trapezium rule in log s, which converges geometrically; the ends leave out e⁻³² each
    rates = np.exp(np.arange(-32.0, 64.0, step))[:, None]
    shrink = 1 / (1 + 2 * rates * variances)
    weights = step * rates[:, 0] * np.prod(np.sqrt(shrink) * np.exp(-rates * shrink * centre**2), axis=1)
    moment = (weights * (shrink * centre).T) @ (shrink * centre) + np.diag(weights @ (shrink * variances))
    return np.asarray(axes @ moment @ axes.T)
