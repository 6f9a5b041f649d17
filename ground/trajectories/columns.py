"""Reads a plain table of states: CSV, or any other with a row for each time."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.bodies import AU_KM
from midcourse.ground.trajectories.epochs import DAY, JULIAN_DAY_ZERO, SCALES, Date, dates_from
from midcourse.ground.trajectories.segment import Rows, Segment, Trajectory, at_line, date_at, numbers_at, quoted

LENGTHS_KM = {"m": 1e-3, "km": 1.0, "au": AU_KM}
TIMES_S = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": DAY}
SPEEDS_KM_S = {"m/s": 1e-3, "km/s": 1.0, "km/day": 1 / DAY, "au/day": AU_KM / DAY}
DAY_COUNTS = {"jd": JULIAN_DAY_ZERO, "mjd": JULIAN_DAY_ZERO - 2_400_000.5}  # what each reads on 2000-01-01

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_ALIASES = {
    **{form.format(axis): axis for axis in "xyz" for form in ("{}", "r{}", "pos{}", "position{}", "{}pos")},
    **{form.format(axis): f"v{axis}" for axis in "xyz" for form in ("v{}", "{}dot", "vel{}", "velocity{}", "{}vel")},
    **dict.fromkeys(("", "t", "time", "date", "epoch", "datetime", "timestamp", "elapsed"), "time"),
}
_SPELLINGS = {
    "sec": "s",
    "secs": "s",
    "seconds": "s",
    "d": "day",
    "days": "day",
    "hr": "h",
    "hours": "h",
    "utcg": "utc",
}
_UNIT_WORDS = {*LENGTHS_KM, *TIMES_S, *DAY_COUNTS, *map(str.lower, SCALES), "per"}
_MOST_TITLE_LINES = 100
_FEW_DIGITS = 7  # a spreadsheet saves a number as its cell shows it


@dataclass(frozen=True)
class TableKeys:
    """What a table may not say itself. Where its header does say it, the two must agree."""

    centre: str | None = None
    frame: str | None = None
    time_scale: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    time_unit: str | None = None  # of times that are numbers
    epoch: Date | None = None  # from which they count
    columns: tuple[str, ...] | None = None  # in place of a header


class _Column(NamedTuple):
    place: int
    unit: str | None
    scale: str | None


def read_columns(text: str, keys: TableKeys) -> Trajectory | None:
    """None if the text is no such table."""
    lines = [(number, line) for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1) if line.strip(' \t,;"')]
    lines = [
        (number, line) for number, line in lines if not line.lstrip().startswith("#") or number < _MOST_TITLE_LINES
    ]
    if (found := _find_header(lines, keys)) is None:
        return None
    first, delimiter, columns = found
    rows = [(number, _cells(line, delimiter)) for number, line in lines[first:] if not line.lstrip().startswith("#")]
    if not rows:
        raise InputError("the table has a header, but no states.")
    for number, cells in rows:
        if len(cells) != len(rows[0][1]) or len(cells) <= max(each.place for each in columns.values()):
            raise at_line(number, f"has {len(cells)} cells, which is not what the header and the other rows have.")
    unstated: list[str] = []

    def stated(key: str, in_file: str | None, otherwise: str) -> str:
        given: str | None = getattr(keys, key)
        if given and in_file and given.lower() != in_file.lower():
            raise InputError(f"the table's header has {in_file}, but reference.csv.{key} is {given}. Remove that key.")
        unstated.extend([] if given or in_file else [key])
        return in_file or given or otherwise

    scale = stated("time_scale", columns["time"].scale, "").upper()
    factors = [
        _factor(units, stated(key, columns[name].unit, usual), name)
        for names, key, usual, units in (
            (_STATE[:3], "length_unit", "km", LENGTHS_KM),
            (_STATE[3:], "speed_unit", "km/s", SPEEDS_KM_S),
        )
        for name in names
    ]
    point = "." if delimiter == "," else ","  # where a comma cannot part cells, it is a decimal one
    tags = [(number, cells[columns["time"].place].replace(point, ".")) for number, cells in rows]
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", tags[0][1], re.IGNORECASE):
        unit = stated("time_unit", columns["time"].unit, "s")
        unstated.extend(["epoch"] * (unit not in DAY_COUNTS and keys.epoch is None))
        dates = _counted_dates(tags, unit, keys.epoch or (0, 0.0), scale)
    else:
        dates = [date_at(line, re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", tag)) for line, tag in tags]
    states = [[cells[columns[name].place].replace(point, ".") for name in _STATE] for _, cells in rows]
    collected = Rows()
    for (number, _), date, words in zip(rows, dates, states, strict=True):
        collected.add(number, date, (np.array(numbers_at(number, words)) * factors).tolist())
    days, seconds, values, _ = collected.arrays()
    centre, frame = stated("centre", None, "").lower(), stated("frame", None, "").upper()
    segment = Segment(name="", centre=centre, frame=frame, scale=scale, days=days, seconds=seconds, states=values)
    return Trajectory("CSV", (segment,), unstated=tuple(dict.fromkeys(unstated)), warnings=_rounding_warnings(states))


def _find_header(lines: list[tuple[int, str]], keys: TableKeys) -> tuple[int, str, dict[str, _Column]] | None:
    """Where the states start, what parts their cells, and the columns by our names."""
    for index, (number, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        delimiter = max("\t;,|", key=lambda each: line.count(each) >= len(_STATE))
        delimiter = delimiter if line.count(delimiter) >= len(_STATE) else " "
        cells = _cells(line.lstrip("# "), delimiter)
        is_data = len(cells) > len(_STATE) and sum(bool(re.match(r"[-+−]?\.?\d", each)) for each in cells) > len(_STATE)
        if is_data and not line.lstrip().startswith("#"):
            names = keys.columns or (("time", *_STATE) if len(cells) == 1 + len(_STATE) else ())
            if (columns := _columns(number, list(names))) is None:
                raise at_line(number, "starts a table with no known header. Name them all in reference.csv.columns.")
            return index, delimiter, columns
        if keys.columns is None and (columns := _columns(number, cells)) is not None:
            return index + 1, delimiter, columns
        if keys.columns is None and len(cells) > len(_STATE) and _starts_data(lines[index + 1 : index + 2]):
            wanted = f"time, {', '.join(_STATE)}"
            raise at_line(number, f"is a header without all of {wanted}. Name them in reference.csv.columns.")
    return None


def _starts_data(following: list[tuple[int, str]]) -> bool:
    return any(len(re.findall(r"\d[.,]?\d*(?:[eE][-+]?\d+)?", line)) > len(_STATE) for _, line in following)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"(?<=-\d\d) (?=\d\d:)| +(?=[(\[])", lambda at: "T" * at.string[at.end()].isdigit(), line).split()
    cells = [each.strip() for each in next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _columns(line: int, names: list[str]) -> dict[str, _Column] | None:
    found: dict[str, _Column] = {}
    for place, heading in enumerate(names):
        words = [_SPELLINGS.get(each, each) for each in re.findall(r"[a-z0-9]+", heading.lower())]
        name = _ALIASES.get("".join(each for each in words if each not in _UNIT_WORDS)) if words else None
        scale = next((each.upper() for each in words if each.upper() in SCALES), None)
        units = [each for each in words if each in _UNIT_WORDS and each != "per" and each.upper() not in SCALES]
        if name in _STATE and name in found:
            raise at_line(line, f"has two columns for {name}. Name the columns in reference.csv.columns.")
        if name is not None:
            found.setdefault(name, _Column(place, "/".join(units) or None, scale))
    return found if len(found) == 1 + len(_STATE) else None


def _factor(known: dict[str, float], unit: str, name: str) -> float:
    if unit.lower() not in known:
        raise InputError(f"the table has {name} in {quoted(unit)}, which is not one of {', '.join(known)}.")
    return known[unit.lower()]


def _counted_dates(tags: list[tuple[int, str]], unit: str, epoch: Date, scale: str) -> list[Date]:
    counts = np.array([numbers_at(line, [word])[0] for line, word in tags])
    if unit not in DAY_COUNTS:
        return dates_from(epoch, scale, counts * _factor(TIMES_S, unit, "the time"))
    return dates_from((0, 0.0), "", (counts - DAY_COUNTS[unit]) * DAY)  # these count days of the calendar


def _rounding_warnings(states: list[list[str]]) -> tuple[str, ...]:
    digits = max(len(re.sub(r"\D", "", re.split("[eEdD]", word)[0]).strip("0")) for row in states for word in row[:3])
    if digits >= _FEW_DIGITS:
        return ()
    return (f"The table's positions have only {digits} digits. A spreadsheet may have rounded them as it saved it.",)
