"""The linear stochastic system that gains are designed for: segments from one update to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.numerics.matrices import compressed

MISS: tuple[str, ...] = ()  # names the probe of the miss, where the last segment's `miss` is something else


@dataclass(frozen=True, eq=False)
class Measurement:
    """Linearised measurements with independent noise. A full-state fix, if there is one, comes first."""

    rows: Matrix  # H
    sigmas: Vector
    biases: Vector
    has_fix: bool
    unfixed: int = 0  # how many of the last states a fix leaves out

    @property
    def fix_size(self) -> int:
        """How many of the rows are the fix's."""
        return int(self.rows.shape[1] - self.unfixed) if self.has_fix else 0

    @cached_property
    def fix_gain(self) -> Matrix:
        """The gain that takes the fix as it is. Its rows are any independent combinations of the states."""
        size = self.fix_size
        return np.pad(np.linalg.inv(self.rows[:size, :size]), ((0, self.unfixed), (0, len(self.sigmas) - size)))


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
    measurement: Measurement | None = None  # at its end
    miss: Matrix | None = None  # if an arc ends with it: the miss, as a matrix times [deviation, 1]
    costs: "Segment | None" = None  # its effects on further values, whose squares add to the cost
    believed_root: Matrix | None = None  # the filter's `process_root`, if it is wrong about that
    by_source: Mapping[str, Matrix] = field(default_factory=dict)  # the parts of `process_root`, where they are wanted

    def seen_through(self, rows: Matrix, offsets: Vector) -> "Segment":
        """Its effects on the values `offsets` + `rows` · deviation, in place of those on the state."""
        on_values = rows @ self.transition, offsets + rows @ self.drift, rows @ self.process_root
        of_burns = rows @ self.responses, rows @ self.noise, rows @ self.fixed_noise, self.shares, self.nominal
        return Segment(*on_values, *of_burns, by_source={name: rows @ root for name, root in self.by_source.items()})

    def with_cost(self, part: "Segment") -> "Segment":
        """The same with a further cost: the squares of values that some first burns of this segment move."""

        def padded(by_burn: Stack) -> Stack:
            return np.concatenate([by_burn, np.zeros((len(self.shares) - len(by_burn), *by_burn.shape[1:]))])

        whole = replace(
            part, responses=padded(part.responses), noise=padded(part.noise), fixed_noise=padded(part.fixed_noise)
        )
        whole = replace(whole, shares=self.shares, nominal=self.nominal)
        return replace(self, costs=whole if self.costs is None else _stacked(self.costs, whole))

    @property
    def extended(self) -> "Segment":
        """Its effects on the state and, below those, on the values of its `costs`."""
        return self if self.costs is None else _stacked(self, self.costs)


def _stacked(upper: Segment, lower: Segment) -> Segment:
    """The two take process noise as independent, which changes no expected sum of squares."""
    return replace(
        upper,
        transition=np.vstack([upper.transition, lower.transition]),
        drift=np.append(upper.drift, lower.drift),
        process_root=block_diag(upper.process_root, lower.process_root),
        responses=np.concatenate([upper.responses, lower.responses], axis=1),
        noise=np.concatenate([upper.noise, lower.noise], axis=2),
        fixed_noise=np.concatenate([upper.fixed_noise, lower.fixed_noise], axis=2),
        costs=None,
    )


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """Deviations from a reference, from a known offset and an unknown error to the last arc's miss."""

    segments: tuple[Segment, ...]
    offset: Vector
    initial_root: Matrix  # a square root of the initial covariance
    # Values to predict, by their names: a segment's number, and the effects on them of its first part.
    probes: Mapping[tuple[str, ...], tuple[int, Segment]] = field(default_factory=dict)
    knowledge_root: Matrix | None = None  # of a first estimate's error; without one, the first estimate is `offset`
    uncertain: int = 0  # how many of the last states are uncertain quantities, which a first estimate takes for zero
    considered: tuple[int, ...] = ()  # the states that the filter does not correct
    believed_root: Matrix | None = None  # the filter's first root, if it is wrong about that

    @property
    def first_error_root(self) -> Matrix:
        """Of the covariance that the filter starts with."""
        if self.believed_root is not None:
            return self.believed_root
        return self.initial_root if self.knowledge_root is None else self.knowledge_root

    @cached_property
    def shares(self) -> Vector:
        """Of each burn in the delta-v: one, or the time for which a control is held."""
        return np.concatenate([segment.shares for segment in self.segments])

    def by_segment(self, values: Stack) -> list[Stack]:
        """An entry for each burn, cut into those of each segment."""
        return np.split(values, np.cumsum([len(each.shares) for each in self.segments])[:-1])


# For each segment, a matrix for each burn: the command is that matrix times [estimate at the segment's start, 1].
Gains = tuple[Stack, ...]


def kalman_gain(prior_root: Matrix, measurement: Measurement, considered: Sequence[int] = ()) -> Matrix:
    """The gain that leaves the least error, also where a variance of the prior or of the noise is zero.

    Of the gains that leave the `considered` states as they are, the best has the same rows for the others (Schmidt).
    """
    size = len(prior_root)
    if measurement.fix_size == size and not measurement.sigmas[:size].any():
        return measurement.fix_gain
    spread = np.hstack([measurement.rows @ prior_root, np.diag(measurement.sigmas)])
    scales = np.linalg.norm(spread, axis=1)
    scales[scales == 0] = 1.0
    wanted = np.hstack([prior_root, np.zeros((size, len(scales)))])
    gain = np.asarray(np.linalg.lstsq(spread.T / scales, wanted.T, rcond=1e-13)[0].T / scales)
    gain[list(considered)] = 0.0
    if not measurement.sigmas[: measurement.fix_size].all():  # what is exact is taken, however sure the filter was
        taken = measurement.fix_gain
        exact = taken.any(axis=1) & ~(taken * measurement.sigmas).any(axis=1)
        gain[exact] = taken[exact]
    return gain


def posterior_root(prior_root: Matrix, measurement: Measurement, gain: Matrix) -> Matrix:
    """A root of the error's covariance after an update with any gain (Joseph's form)."""
    return compressed(np.hstack([prior_root - gain @ measurement.rows @ prior_root, gain * measurement.sigmas]))
