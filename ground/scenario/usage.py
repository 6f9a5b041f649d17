"""Which of a custom model's parameters and definitions a scenario uses. To change any other is a slip of the pen."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import casadi

from midcourse.c_kernels.errors import InputError
from midcourse.ground.inputs.section import mistake, suggestion, tidy
from midcourse.ground.inputs.units import SUPERSCRIPTS
from midcourse.ground.models.engine import EXHAUST_SPEED
from midcourse.ground.models.model import Model
from midcourse.ground.outputs.quantities import DIMENSIONS

NAME_TABLES = ("parameters", "define")  # whose keys are the author's own, and so keep their letter case

_WORDS = (re.compile(r"[^\W\d]\w*"), re.compile(rf"[^\W\d][^\W{SUPERSCRIPTS}]*"))  # with a raised power, and without


def entry(tables: object, key: str) -> Any:
    """The value of a key however it is spelt, or an empty table."""
    pairs = tables.items() if isinstance(tables, Mapping) else ()
    return next((value for name, value in pairs if tidy(str(name)) == key and value is not None), {})


def names_in(section: object) -> set[str]:
    """The parameters and definitions that a `[model]` or a `[truth]` gives."""
    tables = (entry(section, key) for key in NAME_TABLES)
    return {name for table in tables if isinstance(table, Mapping) for name in table}


def used_by_model(tables: Mapping[str, Any], model: Model) -> set[str]:
    """The names on which the design depends."""
    section = entry(tables, "model")
    readers = [entry(section, "rates"), *(entry(tables, key) for key in ("sensor", "reference", "law"))]
    readers.append(_observed(tables))
    return _reached(readers, entry(section, "define"), model)


def used_by_truth(tables: Mapping[str, Any], truth: Model) -> set[str]:
    """The names on which the simulated flight depends."""
    model, changes = entry(tables, "model"), entry(tables, "truth")
    readers = [entry(changes, "rates") or entry(model, "rates"), entry(tables, "sensor"), _observed(tables)]
    return _reached(readers, {**entry(model, "define"), **entry(changes, "define")}, truth)


def unused(key: str, name: str, used: Iterable[str]) -> InputError:
    """The error for a change to a name that is none of `used`."""
    used = set(used)
    alike = {each for each in used if each.casefold() == name.casefold()}
    advice = f"Did you mean {min(alike)}?" if alike else suggestion(name, used) if used else "Remove it."
    return mistake(key, f"would change nothing, as no expression that it reaches uses {name}. {advice}")


def _observed(tables: Mapping[str, Any]) -> list[Any]:
    """The outputs and events. The quantities of an orbit use the parameter gm without naming it."""
    sections = [entry(tables, "output"), entry(tables, "event")]
    return [sections, "gm"] if set(_words(sections)) & set(DIMENSIONS) else sections


def _reached(readers: list[Any], definitions: Mapping[str, Any], model: Model) -> set[str]:
    """The names that `readers` use, directly or through definitions. The first reader is the rates."""
    found = set(_words(readers)) | ({EXHAUST_SPEED} if model.engine else set())
    if callable(readers[0]):
        symbols = model.symbols()
        rates = model.rates(*symbols)
        found |= {name for at, name in enumerate(model.constants) if casadi.depends_on(rates, symbols.parameters[at])}
    for name, text in reversed(list(definitions.items())):  # each uses only those before it
        if name in found:
            found.update(_words(text))
    return found & {*model.constants, *definitions}


def _words(value: object) -> Iterator[str]:
    if isinstance(value, str):
        for pattern in _WORDS:
            yield from pattern.findall(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _words(item)
