"""The kinds of value that a section can hold. Each is checked and converted to model units as it is read."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs import units
from midcourse.ground.inputs.section import Context, KeyMistake, suggestion, tidy
from midcourse.ground.inputs.units import Dimension, to_model_units


def context_of(info: ValidationInfo) -> Context:
    """The context in which a section is being read."""
    assert isinstance(info.context, Context)
    return info.context


def read_quantity(value: object, dimension: Dimension, context: Context) -> float:
    """One value in model units."""
    return to_model_units(value, dimension, context.layout.units, context.period)


def read_list(value: object, read: Callable[[int, Any], Any], names: Sequence[str] | None = None) -> list[Any]:
    """A list, each item through `read(index, item)`; with `names`, one item for each of them."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list" + (f", with a value for each of {', '.join(names)}." if names else "."))
    if names is not None and len(value) != len(names):
        raise ValueError(f"has {len(value)} values, but needs {len(names)}: {', '.join(names)}.")
    items = []
    for index, item in enumerate(value):
        try:
            items.append(read(index, item))
        except ValueError as error:
            raise KeyMistake(index, str(error), item) from None
    return items


def read_state(value: object, context: Context, *, free: bool = False) -> Vector:
    """A whole state, in which bare numbers are in model units. With `free`, a component "free" becomes NaN."""

    def component(index: int, item: object) -> float:
        if free and isinstance(item, str) and tidy(item) == "free":
            return float("nan")
        return read_quantity(item, context.layout.dimension(index) if isinstance(item, str) else units.RATIO, context)

    return np.array(read_list(value, component, context.layout.states), dtype=float)


def read_per_control(value: object, dimension: Dimension, context: Context) -> Vector:
    """One value that is not negative for each control, given once for all or as a list."""
    controls = context.layout.controls

    def one(_: int, item: object) -> float:
        return not_negative(read_quantity(item, dimension, context))

    if isinstance(value, list | tuple | np.ndarray):
        return np.array(read_list(value, one, controls), dtype=float)
    return np.full(len(controls), one(0, value))


def read_numbers(value: object) -> Matrix:
    """Bare numbers in nested lists, as an array."""

    def walk(_: int, item: object) -> Any:
        is_list = isinstance(item, list | tuple | np.ndarray)
        return read_list(item, walk) if is_list else to_model_units(item, units.RATIO, None)

    nested = walk(0, value)
    try:
        return np.array(nested, dtype=float)
    except ValueError:
        raise ValueError("has rows of different lengths.") from None


def read_weight(value: object, size: int) -> Matrix:
    """A scalar, a diagonal or a matrix, as a symmetric matrix with no negative eigenvalue."""
    given = read_numbers(value)
    if given.shape not in ((), (size,), (size, size)):
        raise ValueError(f"must be one number, a diagonal of {size} or a {size} by {size} matrix.")
    weight = given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))
    if not np.allclose(weight, weight.T, rtol=1e-12, atol=0):
        raise ValueError("must be symmetric.")
    if (np.diag(weight) < 0).any() or np.linalg.eigvalsh(weight).min(initial=0) < -1e-12 * weight.max(initial=0):
        raise ValueError("must not be negative in any direction.")
    return (weight + weight.T) / 2


def quantity(dimension: Dimension) -> PlainValidator:
    """The validator of a value with that dimension."""
    return PlainValidator(
        lambda value, info: read_quantity(value, dimension, context_of(info)), json_schema_input_type=float | str
    )


def per_control(dimension: Dimension) -> PlainValidator:
    """The validator of a value with that dimension for each control."""
    return PlainValidator(lambda value, info: read_per_control(value, dimension, context_of(info)))


def keyword(*choices: str) -> BeforeValidator:
    """The validator of one of these words, in any letter case."""

    def read(value: object) -> str:
        if not isinstance(value, str) or tidy(value) not in map(tidy, choices):
            raise ValueError(f"is not known. {suggestion(tidy(str(value)), map(tidy, choices))}")
        return tidy(value)

    return BeforeValidator(read, json_schema_input_type=Literal[choices])


def whole_number(least: int, most: int) -> PlainValidator:
    """The validator of a count within limits."""

    def read(value: object) -> int:
        is_whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not is_whole:
            raise ValueError("must be a whole number.")
        count = int(value)  # type: ignore[call-overload]
        if not least <= count <= most:
            raise ValueError(f"must be at least {least}." if count < least else f"is over the limit of {most}.")
        return int(count)

    return PlainValidator(read, json_schema_input_type=Annotated[int, Field(ge=least, le=most)])


def strictly_between(least: float, most: float) -> AfterValidator:
    """The validator of a number within an open range."""

    def check(value: float) -> float:
        if not least < value < most:
            raise ValueError(f"must lie strictly between {least:g} and {most:g}.")
        return value

    return AfterValidator(check)


def not_negative(value: float) -> float:
    """The value, unless it is below zero."""
    if value < 0:
        raise ValueError("must not be negative.")
    return value


def _positive(value: Any) -> Any:
    if np.any(value <= 0):
        raise ValueError("must be above zero.")
    return value


def _divisor(value: float) -> float:
    if value < 1e-150:  # any other time, over this one, must be finite
        raise ValueError("is too small to count with. Write a longer time.")
    return value


def _definite(weight: Matrix) -> Matrix:
    if weight.size and np.linalg.eigvalsh(weight)[0] <= 0:
        raise ValueError("must be above zero in every direction, or thrust would be free.")
    return weight


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError("must lie between 0 and 1.")
    return value


def _identifier(value: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", value):
        raise ValueError("is not a name. Use up to 64 letters, digits and underscores, and start with a letter.")
    return value


def read_path(value: object, info: ValidationInfo) -> Path:
    """That of a file which exists, from the scenario's folder."""
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError("must be a path in quotes.")
    path = context_of(info).folder / Path(str(value).replace("\\", "/")).expanduser()
    if not path.is_file():
        raise ValueError(f"is not a file: there is none at {path}. A path is relative to the scenario file.")
    return path


POSITIVE = AfterValidator(_positive)
NOT_NEGATIVE = AfterValidator(not_negative)

Number = Annotated[float, quantity(units.RATIO)]
Probability = Annotated[Number, AfterValidator(_probability)]
Chance = Annotated[Number, strictly_between(0, 1)]
Confidence = Annotated[Number, strictly_between(0.5, 1)]
Angle = Annotated[float, quantity(units.ANGLE)]
Length = Annotated[float, quantity(units.LENGTH)]
Speed = Annotated[float, quantity(units.SPEED)]
Acceleration = Annotated[float, quantity(units.ACCELERATION)]
Mass = Annotated[float, quantity(units.MASS)]
Force = Annotated[float, quantity(units.FORCE)]
Rate = Annotated[float, quantity(units.RATE)]
Time = Annotated[float, quantity(units.TIME)]
Duration = Annotated[Time, POSITIVE, AfterValidator(_divisor)]
Keyword = Annotated[str, AfterValidator(tidy)]
Identifier = Annotated[str, AfterValidator(_identifier)]
FilePath = Annotated[Path, PlainValidator(read_path)]
State = Annotated[Vector, PlainValidator(lambda value, info: read_state(value, context_of(info)))]
Target = Annotated[Vector, PlainValidator(lambda value, info: read_state(value, context_of(info), free=True))]
ControlLimit = Annotated[Vector, per_control(units.ACCELERATION), POSITIVE]
StateWeight = Annotated[
    Matrix, PlainValidator(lambda value, info: read_weight(value, len(context_of(info).layout.states)))
]
ControlWeight = Annotated[
    Matrix, PlainValidator(lambda value, info: read_weight(value, len(context_of(info).layout.controls)))
]
DefiniteWeight = Annotated[ControlWeight, AfterValidator(_definite)]
Numbers = Annotated[Matrix, PlainValidator(read_numbers)]
