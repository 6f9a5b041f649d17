"""`[requirements]`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from midcourse.ground.inputs.fields import (
    POSITIVE,
    Chance,
    Confidence,
    Length,
    Mass,
    Number,
    Speed,
    context_of,
)
from midcourse.ground.inputs.section import (
    Context,
    KeyMistake,
    Section,
    mistake,
    named_among,
    read_section,
    suggestion,
    tidy,
)
from midcourse.ground.outputs.constraints import Limit

LARGEST_BURN = "largest_burn"  # an output may have this name too, and then takes its place
_SUSPECT = 0.1

Bounds = tuple[float, float]  # a value must lie strictly between them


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


class MassRequirement(Requirement):
    """A requirement on a mass."""

    below: Annotated[Mass, POSITIVE]


class FailureRequirement(Section):
    """The share of flights that fail must stay `below` a limit."""

    below: Chance
    confidence: Confidence | None = None


class OutputRequirement(Section):
    """An output must keep to all the limits that are given. It is read in a context that has that output alone."""

    below: Limit | None = None
    above: Limit | None = None
    within: Annotated[Limit, POSITIVE] | None = None  # of the reference's value
    probability: Chance
    confidence: Confidence | None = None

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.below is None and self.above is None and self.within is None:
            raise ValueError("has no limit. Add below, above or within.")
        if self.below is not None and self.above is not None and self.above >= self.below:
            raise KeyMistake("above", "must be less than `below`, or no flight can meet both.")
        return self

    def bounds(self, planned: float) -> Bounds:
        """For the reference's value `planned`."""
        width = math.inf if self.within is None else self.within
        least, most = -math.inf if self.above is None else self.above, math.inf if self.below is None else self.below
        return max(least, planned - width), min(most, planned + width)


class Requirements(Section):
    """`[requirements]`."""

    squared_miss: Requirement | None = None
    position_miss: LengthRequirement | None = None
    velocity_miss: SpeedRequirement | None = None
    delta_v: SpeedRequirement | None = None
    largest_burn: SpeedRequirement | None = None
    propellant: MassRequirement | None = None
    failure_rate: FailureRequirement | None = None
    confidence: Confidence = 0.95

    _on_outputs: dict[str, OutputRequirement] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _model_has_those_states(self, info: ValidationInfo) -> Self:
        for part in ("position", "velocity"):
            if getattr(self, f"{part}_miss") and not getattr(context_of(info).layout, part):
                raise KeyMistake(f"{part}_miss", f"needs model.{part} to name those states. Or require squared_miss.")
        return self

    @property
    def on_values(self) -> dict[str, Requirement | OutputRequirement]:
        """Those that limit a quantity or an output of each trial, by its name."""
        return {name: each for name, each in self if isinstance(each, Requirement)} | self._on_outputs

    @property
    def allowed_rates(self) -> dict[str, float]:
        """Of violation, for every requirement."""
        rates = {name: 1 - each.probability for name, each in self.on_values.items()}
        return rates if self.failure_rate is None else rates | {"failure_rate": self.failure_rate.below}

    def warnings(self) -> list[str]:
        """For a probability so small that it was likely meant as a rate of violation. It would be met too easily."""
        return [
            f"requirements.{name}.probability is the share of flights that must keep the limit, and "
            f"{each.probability:g} asks for next to none. If that is the share that may violate it, write "
            f"{1 - each.probability:.15g}."
            for name, each in self.on_values.items()
            if each.probability <= _SUSPECT
        ]

    def confidence_in(self, name: str) -> float:
        """With which that one is judged."""
        own = self.failure_rate if name == "failure_rate" else self.on_values[name]
        return (own and own.confidence) or self.confidence

    def bounds(self, planned: Mapping[str, float]) -> dict[str, Bounds]:
        """Theirs, in model units. `planned` has the reference's outputs."""
        return {
            name: (-math.inf, each.below) if isinstance(each, Requirement) else each.bounds(planned[name])
            for name, each in self.on_values.items()
        }


def read_requirements(raw: Mapping[str, Any], context: Context) -> Requirements:
    """The section, whose keys may name outputs."""
    usual, on_outputs = {}, {}
    for key, value in raw.items():
        name = named_among(key, context.outputs)
        if name in on_outputs:
            raise mistake(f"requirements.{key}", "is given twice, in two spellings. Remove one.")
        if name is not None:
            alone = Context(context.layout, context.period, context.folder, {name: context.outputs[name]})
            on_outputs[name] = read_section(OutputRequirement, value, f"requirements.{key}", alone)
        elif tidy(str(key)) in Requirements.model_fields:
            usual[key] = value
        else:
            advice = suggestion(tidy(str(key)), [*Requirements.model_fields, *context.outputs])
            raise mistake(f"requirements.{tidy(str(key))}", f"is not a known key. {advice}")
    requirements = read_section(Requirements, usual, "requirements", context)
    requirements._on_outputs = on_outputs
    return requirements
