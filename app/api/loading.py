"""Finding a scenario, and changing its keys from outside."""

from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from string import digits
from typing import Any, TypeAlias

from midcourse.c_kernels.errors import InputError
from midcourse.examples import example_paths
from midcourse.ground.inputs.section import naming, suggestion, tidy
from midcourse.ground.inputs.text import read_tables
from midcourse.ground.scenario.scenario import Scenario, check_name_is_used, read_scenario
from midcourse.ground.scenario.usage import NAME_TABLES, entry, names_in

Source: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any]
Place: TypeAlias = tuple[str, ...]


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario: a file, the name of an example, or the file's tables as a dict.

    `overrides` sets keys by their dotted paths, as in {"errors.initial.position": "1 km"}. None removes a key.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    tables, name, folder = tables_of(source)
    return read_overridden(tables, overrides or {}, name, folder)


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


def read_overridden(tables: Mapping[str, Any], overrides: Mapping[str, Any], name: str, folder: Path) -> Scenario:
    """The scenario with each dotted path set."""
    with naming(name):
        places = []
        for path, value in overrides.items():
            place = place_of(tables, path)
            tables = _with_value(tables, place, value, path)
            places += [] if value is None else [(path, place)]
        scenario = read_scenario(tables, name, folder)
        for path, place in places:
            if _is_name(place) and tidy(place[0]) == "model" and place[2] in names_in(entry(tables, "model")):
                check_name_is_used(scenario, path, place[2])
        return scenario


def place_of(tables: Mapping[str, Any], path: str) -> Place:
    """The keys that a dotted path leads through, spelt as the tables have them. A number is a place in a list."""
    names = _own_names(tables)
    place: Place = ()
    container: Any = tables
    for step in path.replace("[", ".").replace("]", "").split("."):
        if isinstance(container, list | tuple) and step.isdecimal() and int(step) < len(container):
            step, container = str(int(step)), container[int(step)]
        elif isinstance(container, Mapping):
            is_exact = step in container or (step in names and _is_name((*place, step)))  # g and G may both be names
            step = step if is_exact else next((key for key in container if tidy(str(key)) == tidy(step)), step)
            container = container.get(step, {})
        place = (*place, step)
    return place


def overlap(tables: Mapping[str, Any], earlier: str, later: str) -> bool:
    """Whether setting the later path undoes the earlier one."""
    names = _own_names(tables)

    def spelling(place: Place) -> Place:
        return tuple(step if step in names and _is_name(place[:at]) else tidy(step) for at, step in enumerate(place, 1))

    first, second = (spelling(place_of(tables, path)) for path in (earlier, later))
    return first[: len(second)] == second


def _own_names(tables: Mapping[str, Any]) -> set[str]:
    return names_in(entry(tables, "model")) | names_in(entry(tables, "truth"))


def _is_name(place: Place) -> bool:
    """Whether the place is that of one of a custom model's parameters or definitions."""
    return len(place) == 3 and tidy(place[0]) in ("model", "truth", "offsets") and tidy(place[1]) in NAME_TABLES


def _with_value(container: Any, place: Place, value: Any, path: str) -> Any:
    if not place:
        return value
    step, rest = place[0], place[1:]
    if isinstance(container, list | tuple):
        if not (step.isdecimal() and int(step) < len(container)):
            raise InputError(f"{path} cannot be set: {step} is no place in a list of {len(container)}.")
        return [
            _with_value(item, rest, value, path) if index == int(step) else item for index, item in enumerate(container)
        ]
    if not isinstance(container, Mapping):
        raise InputError(f"{path} cannot be set: {step} would lie inside the value {container!r}.")
    if value is None and step not in container:  # it may well be absent, but not by a slip of the pen
        spelt_out = [key for key in map(str, container) if key.rstrip(digits) != step.rstrip(digits)]
        if near := get_close_matches(step[:100], spelt_out, n=1, cutoff=0.85):
            raise InputError(f"{path} cannot be removed: there is no {step}. Did you mean {near[0]}?")
    if value is None and not rest:
        return {name: item for name, item in container.items() if name != step}
    return {**container, step: _with_value(container.get(step, {}), rest, value, path)}
