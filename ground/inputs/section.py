"""The base of every section of a scenario, and the wording of its mistakes."""

import difflib
import json
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from midcourse.c_kernels.errors import InputError, MidcourseError
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.units import Dimension

_OTHER_SPELLINGS = {
    "center": "centre",
    "optimize": "optimise",
    "minimize": "minimise",
    "maximize": "maximise",
    "further_than": "farther_than",
    "laws": "law",
    "sensors": "sensor",
    "outputs": "output",
    "events": "event",
    "constraint": "constraints",
}
_SHAPES = {
    "dict_type": "must be a table, such as { key = value }.",
    "model_type": "must be a table, such as { key = value }.",
    "list_type": "must be a list, such as [1, 2].",
    "tuple_type": "must be a list, such as [1, 2].",
    "string_type": "must be text in quotes.",
}


@dataclass(frozen=True)
class Context:
    """What a value needs in order to be read: the model's layout, the reference's period and the file's folder."""

    layout: Layout
    period: float | None = None
    folder: Path = field(default_factory=Path)
    outputs: Mapping[str, Dimension] = field(default_factory=dict)  # that laws and requirements may name


class KeyMistake(ValueError):
    """A mistake below the value being read, at `key`. The text continues a sentence that starts with that key."""

    def __init__(self, key: str | int, text: str, value: object = None) -> None:
        super().__init__(text)
        self.key, self.value = key, value


class Section(BaseModel):
    """A table of a scenario, with its values in model units. An unknown key is refused.

    A validator raises ValueError with the rest of a sentence that starts with the key and the value. A field called
    `whole` holds a value that was given in place of the table, and is left out of messages.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, raw: Any) -> Any:
        if not isinstance(raw, Mapping):
            return raw
        table = tidy_keys(raw)
        for key in table:
            if key not in cls.model_fields and cls.model_config.get("extra") == "forbid":
                raise KeyMistake(key, f"is not a known key. {suggestion(key, set(cls.model_fields) - {'whole'})}")
        return table


S = TypeVar("S", bound=Section)


def tidy(word: str) -> str:
    """A key or a keyword in its one spelling."""
    word = unicodedata.normalize("NFKC", word).strip().lower().replace("-", "_").replace(" ", "_")
    return _OTHER_SPELLINGS.get(word, word)


def tidy_keys(raw: Mapping[str, Any]) -> dict[str, Any]:
    """The table with each key in its one spelling."""
    table: dict[str, Any] = {}
    for key, value in raw.items():
        if tidy(str(key)) in table:
            raise KeyMistake(key, "is given twice, in two spellings. Remove one.")
        table[tidy(str(key))] = value
    return table


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else all of them."""
    names = sorted(known)
    if near := difflib.get_close_matches(word[:100], names, n=1):
        return f"Did you mean {near[0]}?"
    return f"Choose from: {', '.join(names[:40])}." if names else "There is none to choose from."


def named_among(word: object, names: Iterable[str]) -> str | None:
    """The name that a word stands for, in any letter case."""
    return next((name for name in names if tidy(name) == tidy(str(word))), None)


def mistake(key: str, text: str, value: object = None) -> InputError:
    """The error for a wrong key, given by its dotted path."""
    if value is None or isinstance(value, Mapping):
        return InputError(f"{key} {text}")
    shown = json.dumps(value, ensure_ascii=False, default=lambda other: str(getattr(other, "tolist", lambda: other)()))
    return InputError(f"{key} = {shown if len(shown) <= 80 else shown[:77] + '...'} {text}")


def read_section(kind: type[S], raw: object, path: str, context: Context) -> S:
    """Validate the table at the dotted `path`."""
    try:
        return kind.model_validate(raw, context=context)
    except ValidationError as failure:
        error = failure.errors(include_url=False)[0]
    place, value, cause = list(error["loc"]), error["input"], error.get("ctx", {}).get("error")
    if isinstance(cause, KeyMistake):
        place, value = [*place, cause.key], cause.value
    if cause is not None:
        text = str(cause)
    elif error["type"] == "missing":
        text, value = "is missing. Add it.", None
    else:
        text = _SHAPES.get(error["type"]) or error["msg"].replace("Input should", "must") + "."
    steps = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in place if part != "whole")
    raise mistake((path + "".join(steps)).lstrip("."), text, value)


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Start the message of any error in the block with the scenario's name."""
    try:
        yield
    except MidcourseError as error:
        if not str(error).startswith(f"{source}: "):
            error.args = (f"{source}: {error}",)
        raise
