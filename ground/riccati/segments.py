"""The linear stochastic system that gains are designed for: segments from one update to the next."""

from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.numerics.matrices import compressed


@dataclass(frozen=True, eq=False)
class Measurement:
    """Linearised measurements with independent noise. A full-state fix, if there is one, comes first."""

    rows: Matrix  # H
    sigmas: Vector
    biases: Vector
    has_fix: bool


@dataclass(frozen=True, eq=False)
class Segment:
    """The linearised flight from one navigation update to the next. Every effect is on the state at its end.

    Continuous control is a row of short burns, each with its share of time.
    """

    transition: Matrix  # start to end, Φₖ
    drift: Vector  # what the state gains whatever is commanded
    process_root: Matrix  # a square root of Γₖ
    responses: Stack  # of each burn, Φₖⱼ·B₀
    noise: Stack  # of each burn and each source of execution error, Φₖⱼ·Bᵢ
    fixed_noise: Stack  # the same for the sources that take only the burn's direction
    shares: Vector  # of each burn in the control cost
    nominal: Matrix  # the reference's own control in each burn, which the execution error acts on too
    measurement: Measurement | None  # at its end
    miss: Matrix | None  # if an arc ends with it: the miss, as a matrix times [deviation, 1]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """Deviations from a reference, from a known offset and an unknown error to the last arc's miss."""

    segments: tuple[Segment, ...]
    offset: Vector
    initial_root: Matrix  # a square root of the initial covariance


# For each segment, a matrix for each burn: the command is that matrix times [estimate at the segment's start, 1].
Gains = tuple[Stack, ...]


def kalman_gain(prior_root: Matrix, measurement: Measurement) -> Matrix:
    """The gain that leaves the least error, also where a variance of the prior or of the noise is zero."""
    size = len(prior_root)
    if measurement.has_fix and not measurement.sigmas[:size].any():
        return np.eye(size, len(measurement.sigmas))
    spread = np.hstack([measurement.rows @ prior_root, np.diag(measurement.sigmas)])
    scales = np.linalg.norm(spread, axis=1)
    scales[scales == 0] = 1.0
    wanted = np.hstack([prior_root, np.zeros((size, len(scales)))])
    return np.asarray(np.linalg.lstsq(spread.T / scales, wanted.T, rcond=1e-13)[0].T / scales)


def posterior_root(prior_root: Matrix, measurement: Measurement, gain: Matrix) -> Matrix:
    """A root of the error's covariance after an update with any gain (Joseph's form)."""
    return compressed(np.hstack([prior_root - gain @ measurement.rows @ prior_root, gain * measurement.sigmas]))
