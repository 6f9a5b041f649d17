"""The sections that shape a campaign: `[simulation]` and `[requirements]`."""

from typing import Annotated, Self

from pydantic import ValidationInfo, model_validator

from midcourse.ground.inputs.fields import (
    POSITIVE,
    Chance,
    Confidence,
    Length,
    Number,
    Speed,
    context_of,
    strictly_between,
    whole_number,
)
from midcourse.ground.inputs.section import KeyMistake, Section

MOST_TRIALS = 10**12
LARGEST_SEED = 2**64 - 1


class Simulation(Section):
    """`[simulation]`."""

    trials: Annotated[int, whole_number(1, MOST_TRIALS)] = 10_000
    seed: Annotated[int, whole_number(0, LARGEST_SEED)] = 0
    tolerance: Annotated[Number, strictly_between(0.9e-15, 1.1e-3)] = 1e-12  # of the truth, relative to the state


class Requirement(Section):
    """A quantity must stay `below` a limit in at least that share of all flights."""

    below: Annotated[Number, POSITIVE]
    probability: Chance
    confidence: Confidence | None = None


class LengthRequirement(Requirement):
    """A requirement on a length."""

    below: Annotated[Length, POSITIVE]


class SpeedRequirement(Requirement):
    """A requirement on a speed."""

    below: Annotated[Speed, POSITIVE]


class FailureRequirement(Section):
    """The share of flights that fail must stay `below` a limit."""

    below: Chance
    confidence: Confidence | None = None


class Requirements(Section):
    """`[requirements]`."""

    squared_miss: Requirement | None = None
    position_miss: LengthRequirement | None = None
    velocity_miss: SpeedRequirement | None = None
    delta_v: SpeedRequirement | None = None
    failure_rate: FailureRequirement | None = None
    confidence: Confidence = 0.95

    @model_validator(mode="after")
    def _model_has_those_states(self, info: ValidationInfo) -> Self:
        for part in ("position", "velocity"):
            if getattr(self, f"{part}_miss") and not getattr(context_of(info).layout, part):
                raise KeyMistake(f"{part}_miss", f"needs model.{part} to name those states. Or require squared_miss.")
        return self
