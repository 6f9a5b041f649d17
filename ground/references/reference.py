"""The planned trajectory, and the base of the `[reference]` section."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import Duration, Keyword
from midcourse.ground.inputs.section import Context, Section, mistake
from midcourse.ground.inputs.units import SPEED
from midcourse.ground.models.execution import ExecutionError
from midcourse.ground.models.impulses import Impulses
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.chebyshev import MOST_PIECES, cut_short
from midcourse.ground.numerics.piecewise import tiled
from midcourse.ground.outputs.constraints import Constraint
from midcourse.ground.outputs.outputs import Outputs
from midcourse.ground.outputs.sections import OutputSection


@dataclass(frozen=True)
class BurnSummary:
    """A planned burn. A built-in model has its size in SI units, and a custom one without a unit."""

    time: float
    delta_v_m_s: float | None = None
    delta_v: float | None = None
    from_file: bool | None = None  # if the reference has a file: whether the burn is one of that file's own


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
    propellant_kg: float | None = None
    propellant: float | None = None  # of a custom model, in its author's unit
    covariance_cost: float | None = None
    coast_covariance_cost: float | None = None
    extra_delta_v_m_s: float | None = None  # of the burns that keep near a file, but are not its own
    file_gap_m: float | None = None
    largest_file_gap_m: float | None = None
    burns: tuple[BurnSummary, ...] | None = None
    outputs: Mapping[str, float] | None = None  # each in its own unit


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
    impulses: Impulses | None = None  # its planned burns; `states` holds after each
    from_file: tuple[bool, ...] = ()  # for each of those, if it has a file
    outputs: Mapping[str, float] = field(default_factory=dict)
    ended_at: float | None = None  # when an event ends it
    warnings: tuple[str, ...] = field(default=())

    @property
    def duration(self) -> float:
        """The time of flight."""
        return self.summary.duration

    @property
    def end(self) -> float:
        """When it ends: at an event, or else after its duration."""
        return self.duration if self.ended_at is None else self.ended_at

    def reported(self, sections: Mapping[str, OutputSection]) -> ReferenceSummary:
        """The summary with its outputs and its burns, and up to any event that ends it."""
        outputs = {name: sections[name].unit.factor * value for name, value in self.outputs.items()}
        summary, units = replace(self.summary, outputs=outputs or None), self.model.layout.units
        if self.ended_at is not None:
            summary = replace(summary, duration=self.ended_at, final_state=self.states(self.ended_at))
        if (mass := self.model.layout.mass) is not None:
            burnt = float(summary.initial_state[mass] - summary.final_state[mass])
            summary = (
                replace(summary, propellant_kg=burnt * units.mass_kg) if units else replace(summary, propellant=burnt)
            )
        if self.impulses is None:
            return summary
        made = zip(self.impulses.times.tolist(), np.linalg.norm(self.impulses.delta_v, axis=1).tolist(), strict=True)
        if units is None:
            return replace(summary, burns=tuple(BurnSummary(time, delta_v=size) for time, size in made))
        burns = tuple(
            BurnSummary(time, units.si(SPEED) * size, from_file=is_files)
            for (time, size), is_files in zip(made, self.from_file or [None] * len(self.impulses.times), strict=True)
        )
        return replace(summary, burns=burns, delta_v_m_s=sum(burn.delta_v_m_s or 0.0 for burn in burns))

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
    return cut_short(tiled(orbit, duration), duration)


@dataclass(frozen=True)
class Setting:
    """What a reference is designed for."""

    model: Model
    tick: float | None  # None in a scenario with no schedule
    initial_sigmas: Vector | None  # None unless the states have independent errors
    execution: ExecutionError
    process_density: Vector
    nearest: float  # to the origin, within which a flight fails
    outputs: Outputs | None = None
    constraints: tuple[Constraint, ...] = ()
    burn_times: Callable[[float], Vector] | None = None  # of `schedule.burns`, in a flight of some duration

    def rounded(self, duration: float) -> float:
        """A fixed duration, to the nearest tick."""
        if self.tick is None:
            return duration
        if duration < self.tick / 2:
            raise mistake("reference.duration", "is shorter than schedule.tick. Use a shorter tick.")
        return round(duration / self.tick) * self.tick


class ReferenceSection(Section):
    """The `[reference]` section."""

    carries_mass: ClassVar[bool] = False  # whether `build` takes a model with an engine, and not just its motion

    type: Keyword
    period: Duration | None = None  # names the unit "period"

    @property
    def has_burns(self) -> bool:
        """Whether it has planned burns."""
        return False

    @property
    def given_start(self) -> Vector | None:
        """The first state, if the section gives it, or a guess of it."""
        return getattr(self, "state", None)

    def span(self) -> Span:
        """When the flight starts, and the longest that the reference needs the model for."""
        raise NotImplementedError

    def covariance(self, model: Model, context: Context, key: str) -> Matrix:
        """That of the first state, by the reference's file. `key` is the one that asks for it."""
        raise mistake(key, 'needs a reference that has a file. Use reference.type = "file", or give sizes.', "file")

    def build(self, setting: Setting) -> Reference:
        """The trajectory."""
        raise NotImplementedError
