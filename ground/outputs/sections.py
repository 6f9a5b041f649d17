"""The sections `[output.NAME]` and `[event.NAME]`."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainValidator, StrictBool, ValidationInfo, model_validator

from midcourse.ground.inputs.fields import Keyword, context_of, keyword, not_negative, read_quantity, whole_number
from midcourse.ground.inputs.section import Context, KeyMistake, Section, tidy
from midcourse.ground.inputs.times import MOST_EVENTS
from midcourse.ground.inputs.units import ACCELERATION, MASS, RATIO, TIME, Dimension, dimension_of
from midcourse.ground.outputs.quantities import DIMENSIONS

END, LEAST, MOST = "end", "least", "most"
DIRECTIONS = {"rising": 1, "falling": -1, "either": 0}


class Unit(NamedTuple):
    """That in which an output is reported."""

    name: str = ""  # empty for model units
    factor: float = 1.0  # from model units
    dimension: Dimension = RATIO


class _Seen(Section):
    """How the state is seen."""

    about: Keyword | None = None
    system: tuple[Keyword, ...] | None = None

    @model_validator(mode="after")
    def _system_has_two_bodies(self) -> Self:
        if self.system is not None and len(self.system) != 2:
            raise KeyMistake("system", 'must name two bodies, such as ["earth", "moon"].', list(self.system))
        return self


def _known_dimension(expression: object, context: Context) -> Dimension | None:
    """That of an expression which is one name of a built-in model. Any other may hold numbers with hidden units."""
    layout = context.layout
    if layout.units is None:
        return None
    states = {name: layout.dimension(index) for index, name in enumerate(layout.states)} | {"mass": MASS}
    return {"t": TIME, **states, **dict.fromkeys(layout.controls, ACCELERATION), **DIMENSIONS}.get(
        str(expression).strip()
    )


def _level(value: object, info: ValidationInfo) -> float:
    context = context_of(info)
    return read_quantity(
        value, _known_dimension(info.data.get("when"), context) or dimension_of(value) or RATIO, context
    )


class EventSection(_Seen):
    """`[event.NAME]`."""

    when: Any
    equals: Annotated[float, PlainValidator(_level)] = 0.0
    direction: Annotated[str, keyword(*DIRECTIONS)] = "either"
    ends: StrictBool = False


def _unit(value: object, info: ValidationInfo) -> Unit:
    context = context_of(info)
    if not isinstance(value, str) or re.match(r"\s*[\d.+-]", value.removeprefix("1/")):
        raise ValueError('must be a unit in quotes, with no number, such as "km" or "m/s".')
    one = f"1 {value}"
    if (given := dimension_of(one)) is None:
        return _model_unit(info.data.get("value"), context)
    if context.layout.units is None and any(given.powers):
        raise ValueError("cannot be used, as a custom model works in its author's units. Remove it.")
    dimension = _known_dimension(info.data.get("value"), context) or given
    return Unit(value.strip(), 1 / read_quantity(one, dimension, context), dimension)


def _model_unit(expression: object, context: Context) -> Unit:
    return Unit(dimension=_known_dimension(expression, context) or RATIO)


def _place(value: object, info: ValidationInfo) -> str | float:
    if isinstance(value, str) and re.match(r"\s*[^\W\d]", value):
        return tidy(value)
    return not_negative(read_quantity(value, TIME, context_of(info)))


class OutputSection(_Seen):
    """`[output.NAME]`."""

    value: Any
    unit: Annotated[Unit, PlainValidator(_unit)] = Unit()
    at: Annotated[str | float, PlainValidator(_place)] = END  # a time, or a keyword or an event's name
    count: Annotated[int, whole_number(-1, MOST_EVENTS)] = 1

    @model_validator(mode="before")
    @classmethod
    def _in_model_units_by_default(cls, raw: Any) -> Any:
        return raw if any(tidy(str(key)) == "unit" for key in raw) else {**raw, "unit": "nd"}

    @model_validator(mode="after")
    def _counts_an_event(self) -> Self:
        if "count" in self.model_fields_set and self.event is None:
            raise KeyMistake("count", "chooses an occurrence of an event, but `at` names none. Remove it.", self.count)
        if self.count == 0:
            raise KeyMistake("count", "must be 1 or more, or -1 for the last occurrence.", 0)
        return self

    @property
    def event(self) -> str | None:
        """The event at which it is taken, if it is."""
        return self.at if isinstance(self.at, str) and self.at not in (END, LEAST, MOST) else None
