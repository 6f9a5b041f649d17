"""The planned trajectory, and the base of the `[reference]` section."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import Duration, Keyword
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.models.execution import ExecutionError
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.chebyshev import MOST_PIECES, interpolate_series


@dataclass(frozen=True, kw_only=True)
class ReferenceSummary:
    """What the results say of a reference, in model units. A field that does not apply is None."""

    initial_state: Vector
    final_state: Vector
    duration: float
    cost: float | None = None
    initial_costate: Vector | None = None
    initial_control: Vector | None = None
    peak_control: float | None = None
    delta_v_m_s: float | None = None
    covariance_cost: float | None = None
    coast_covariance_cost: float | None = None
    file_gap_m: float | None = None


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The states and controls from time zero to `summary.duration`."""

    model: Model
    states: Series
    summary: ReferenceSummary
    controls: Series | None = None  # None on a coast
    target: Vector | None = None  # NaN in free components; None to aim at the final state
    control_limit: Vector | None = None  # on each axis
    orbit: Series | None = None  # one period, where the states repeat it
    warnings: tuple[str, ...] = field(default=())

    @property
    def duration(self) -> float:
        """The time of flight."""
        return self.summary.duration

    def controls_at(self, time: ArrayLike) -> Matrix:
        """The control at a time, or a row for each of many."""
        if self.controls is None:
            return np.zeros((*np.shape(time), len(self.model.layout.controls)))
        return self.controls(time)


def repeated(orbit: Series, duration: float) -> Series:
    """One period of an orbit, over and over until `duration`. One long coast would leave an unstable orbit."""
    period, most_periods = orbit.ends[-1], MOST_PIECES // len(orbit.starts)
    if duration > most_periods * period:
        raise mistake("reference.duration", f"is over the limit of {most_periods} periods for this orbit.")
    count = math.ceil(duration / period)
    knots = np.append((period * np.arange(count)[:, None] + orbit.starts).ravel(), period * count)
    whole = Series(knots[:-1], knots[1:], np.tile(orbit.coefficients, (count, 1, 1)))
    return interpolate_series(whole, np.append(knots[knots < duration], duration), orbit.coefficients.shape[1] - 1)


@dataclass(frozen=True)
class Setting:
    """What a reference is designed for."""

    model: Model
    tick: float | None  # None in a scenario with no schedule
    initial_sigmas: Vector
    execution: ExecutionError
    process_density: Vector
    nearest: float  # to the origin, within which a flight fails

    def rounded(self, duration: float) -> float:
        """A fixed duration, to the nearest tick."""
        if self.tick is None:
            return duration
        if duration < self.tick / 2:
            raise mistake("reference.duration", "is shorter than schedule.tick. Use a shorter tick.")
        return round(duration / self.tick) * self.tick


class ReferenceSection(Section):
    """The `[reference]` section."""

    type: Keyword
    period: Duration | None = None  # names the unit "period"

    def span(self) -> Span:
        """When the flight starts, and the longest that the reference needs the model for."""
        raise NotImplementedError

    def build(self, setting: Setting) -> Reference:
        """The trajectory."""
        raise NotImplementedError
