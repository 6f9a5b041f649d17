"""Finding a scenario, and changing its keys from outside."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from midcourse.c_kernels.errors import InputError
from midcourse.examples import example_paths
from midcourse.ground.scenario.scenario import Scenario, naming, read_scenario
from midcourse.ground.scenario.section import suggestion, tidy
from midcourse.ground.scenario.text import read_tables

Source: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any]


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario: a file, the name of an example, or the file's tables as a dict.

    `overrides` sets keys by their dotted paths, as in {"errors.initial.position": "1 km"}. None removes a key.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    tables, name, folder = tables_of(source)
    with naming(name):
        tables = overridden(tables, overrides or {})
    return read_scenario(tables, name, folder)


def tables_of(source: Source) -> tuple[Mapping[str, Any], str, Path]:
    """A scenario's tables as given, what messages call it, and the folder that its paths start from."""
    if isinstance(source, Scenario):
        return source.tables, source.source, source.context.folder
    if isinstance(source, Mapping):
        return source, "scenario", Path.cwd()
    path, examples = Path(source), example_paths()
    candidates = (path, Path(f"{path}.toml"), examples.get(str(source).lower().replace("_", "-")))
    found = next((each for each in candidates if each is not None and each.exists() and not each.is_dir()), None)
    if found is None:
        raise InputError(f"{source} is neither a file nor an example. {suggestion(path.stem, examples)}")
    name = str(source) if found is candidates[2] else str(found)
    with naming(name):
        return read_tables(found), name, found.absolute().parent


def overridden(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """A copy of the tables with each dotted path set. A number in a path is a place in a list."""
    for path, value in overrides.items():
        tables = _with_value(tables, path.replace("[", ".").replace("]", "").split("."), value, path)
    return tables


def _with_value(container: Any, steps: list[str], value: Any, path: str) -> Any:
    if not steps:
        return value
    step, *rest = steps
    if isinstance(container, list | tuple):
        if not (step.isdecimal() and int(step) < len(container)):
            raise InputError(f"{path} cannot be set: {step} is no place in a list of {len(container)}.")
        return [
            _with_value(item, rest, value, path) if index == int(step) else item for index, item in enumerate(container)
        ]
    if not isinstance(container, Mapping):
        raise InputError(f"{path} cannot be set: {step} would lie inside the value {container!r}.")
    key = step if step in container else next((key for key in container if tidy(str(key)) == tidy(step)), step)
    if value is None and not rest:
        return {name: item for name, item in container.items() if name != key}
    return {**container, key: _with_value(container.get(key, {}), rest, value, path)}
