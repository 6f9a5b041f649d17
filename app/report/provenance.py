"""What a reader needs to fly the same again: the scenario as TOML, and the commands."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from datetime import date, time
from os import PathLike, fspath
from typing import Any

import numpy as np

from midcourse.api.loading import tables_of
from midcourse.c_kernels.errors import MidcourseError
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.page import Listing, Section

SAVED_NAME = "scenario.toml"


def scenario_section(scenario: Scenario, caption: str = "As it was flown, without its comments.") -> Section:
    """The scenario in full."""
    return Section("Scenario", [caption, Listing(toml_text(scenario.tables))])


def source_of(scenario: Scenario) -> str | None:
    """The argument that loads this very scenario; None if it came from Python, or has been changed since."""
    try:
        unchanged = toml_text(tables_of(scenario.source)[0]) == toml_text(scenario.tables)
    except (MidcourseError, OSError):
        return None
    return "./" * scenario.source.startswith("-") + scenario.source if unchanged else None


def replay_command(source: str, law: str, trial: int, seed: int, integrated: bool, *more: str) -> str:
    """The shell command that flies one trial again."""
    words = ["midcourse", "replay", source, "--law", law, "--trial", str(trial), "--seed", str(seed), *more]
    return shlex.join(words + ["--integrate"] * integrated)


def toml_text(tables: Mapping[str, Any]) -> str:
    """A scenario's tables as a file. A Python function in them is only named."""
    return "\n".join(_lines(tables, ())).strip() + "\n"


def _lines(tables: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    named = path in ((), ("law",), ("sensor",))
    sections = {key: value for key, value in tables.items() if named and isinstance(value, Mapping)}
    entries = [_entry(key, value) for key, value in tables.items() if key not in sections and value is not None]
    if path and (entries or not sections):
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from entries
    for key, section in sections.items():
        yield from _lines(section, (*path, key))


def _entry(key: str, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entry(key, item) for key, item in value.items() if item is not None)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    if isinstance(value, date | time):
        return value.isoformat()
    if callable(value):
        value = f"the Python function {getattr(value, '__qualname__', type(value).__name__)}"
    text = fspath(value) if isinstance(value, PathLike) else str(value)
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
