"""`[constraints]`: limits on outputs, which an optimal reference and a plan made in flight must keep."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.ground.inputs.fields import context_of, read_quantity
from midcourse.ground.inputs.section import Context, KeyMistake, Section, mistake, named_among, read_section, suggestion
from midcourse.ground.outputs.sections import LEAST, MOST, OutputSection


@dataclass(frozen=True)
class Constraint:
    """In model units, and infinite where there is no limit. On a least or a most value it holds all along the path."""

    name: str  # the output's
    above: float = -math.inf
    below: float = math.inf


def _limit(value: object, info: ValidationInfo) -> float:
    context = context_of(info)
    (dimension,) = context.outputs.values()
    return read_quantity(value, dimension, context)


Limit = Annotated[float, PlainValidator(_limit)]  # on the one output that its context has


class ConstraintSection(Section):
    """The limits on one output, in `[constraints]`."""

    above: Limit | None = None
    below: Limit | None = None

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("has no limit. Add above or below.")
        if self.above is not None and self.below is not None and self.above > self.below:
            raise KeyMistake("above", "must not be more than `below`, or no flight can keep both.")
        return self


def read_constraints(
    raw: Mapping[str, Any], outputs: Mapping[str, OutputSection], context: Context
) -> tuple[Constraint, ...]:
    """The section, whose keys name outputs."""
    constraints: dict[str, Constraint] = {}
    for word, value in raw.items():
        key = f"constraints.{word}"
        if (name := named_among(word, outputs)) is None:
            raise mistake(key, f"names no [output]. {suggestion(word, outputs)}")
        if name in constraints:
            raise mistake(key, "is given twice, in two spellings. Remove one.")
        limits = read_section(ConstraintSection, value, key, replace(context, outputs={name: context.outputs[name]}))
        for place, side, other in ((LEAST, "below", MOST), (MOST, "above", LEAST)):
            if outputs[name].at == place and getattr(limits, side) is not None:
                advice = f'To keep the value {side} a limit all along the path, use an output with at = "{other}".'
                raise mistake(f"{key}.{side}", f"would hold at one unknown time, where {name} is {place}. {advice}")
        constraints[name] = Constraint(name, **limits.model_dump(exclude_none=True))
    return tuple(constraints.values())
