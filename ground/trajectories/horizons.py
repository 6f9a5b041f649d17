"""Reads a vector table from JPL Horizons: labelled, plain or CSV."""

import json
import re
from collections.abc import Iterator

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.bodies import AU_KM
from midcourse.ground.trajectories.epochs import DAY
from midcourse.ground.trajectories.segment import Rows, Segment, Trajectory, at_line, date_at, numbers_at, quoted

Header = dict[str, tuple[int, str]]  # the line and the value of each entry

_STATE = ["X", "Y", "Z", "VX", "VY", "VZ"]
_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, DAY), "AU-D": (AU_KM, DAY)}  # in km and s
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC", "UTC": "UTC"}
_ENTRIES = (
    "target body name",
    "center body name",
    "center-site name",
    "output units",
    "output type",
    "reference frame",
    "coordinate systm",
)
_DATED = re.compile(r"[\d.]+ *[=,] *A\.D\. +([^ ,]+ [^ ,]+)", re.IGNORECASE)
_LABEL = re.compile(r"(?<![^ ])[A-Za-z_]+ *=")
_FROM_SPREADSHEET = re.compile(r'"?\$\$SOE[",; ]|JD[A-Z]{2,3} ?(;|Calendar)')  # quotes, semicolons or tabs
_LONGEST_LINE = 10_000


def unwrap_reply(text: str) -> str:
    """The table in a JSON reply of the Horizons API."""
    try:
        reply = json.loads(text)
    except json.JSONDecodeError as error:
        raise at_line(error.lineno, f"is not valid JSON: {error.msg}. The file may be truncated.") from None
    except (RecursionError, ValueError):
        reply = {}
    if isinstance(result := reply.get("result"), str) and "$$SOE" in result:
        return result
    said = reply.get("error") or reply.get("message") or result
    raise InputError("the file holds no Horizons table." + (f" It says: {str(said)[-200:]!r}" if said else ""))


def read_horizons(text: str) -> Trajectory:
    """A segment for each table in the text."""
    lines = (
        (number, " ".join(line[:_LONGEST_LINE].split()))
        for number, line in enumerate(text.rstrip().split("\n"), start=1)
    )
    segments: list[Segment] = []
    header: Header = {}
    columns: list[str] = []
    for number, line in lines:
        key, _, value = line.partition(":")
        if line.upper() == "$$SOE":
            segments.append(_table(number, header, columns, lines))
            header, columns = {}, []
        elif _FROM_SPREADSHEET.match(line):
            raise at_line(number, "was saved by a spreadsheet, which drops digits. Use the file as Horizons gave it.")
        elif key.strip().lower() in _ENTRIES:
            header[key.strip().lower()] = number, value.partition("{")[0].strip()
        elif re.match(r"JD(TDB|CT|TT|UTC?) ?(,|$)", line, re.IGNORECASE):
            columns = [name.strip() for name in line.upper().rstrip(",").split(",")]
        elif columns and not line.startswith("*") and len(columns) < 100:
            columns += line.upper().split()
    if not segments or "center body name" in header:
        raise at_line(text.rstrip().count("\n") + 1, "ends the file before $$SOE. The file may be truncated.")
    return Trajectory("Horizons", tuple(segments))


def _table(start: int, header: Header, columns: list[str], lines: Iterator[tuple[int, str]]) -> Segment:
    line, kind = header.get("output type", (start, "GEOMETRIC"))
    if not kind.upper().startswith("GEOMETRIC") or "ELEMENTS" in kind.upper():
        raise at_line(line, f"says that the table holds {quoted(kind)}. Ask Horizons for geometric state vectors.")
    first = columns.index("X") if "X" in columns else 0
    if columns[first : first + 6] != _STATE:
        raise at_line(start, "starts a table without X, Y, Z, VX, VY and VZ. Ask Horizons for state vectors, type 2.")
    for key in ("center body name", "output units", "reference frame"):
        if key not in header:
            raise at_line(start, f'starts a table whose header has no "{key.capitalize()}". Keep the whole header.')
    line, units = header["output units"]
    if units.upper() not in _UNITS:
        raise at_line(line, f"has the units {quoted(units)}. Ask Horizons for one of {', '.join(_UNITS)}.")
    length, time = _UNITS[units.upper()]
    days, seconds, states, _ = _rows(start, columns, first, lines).arrays()
    centre, site = _name(header["center body name"][1]), header.get("center-site name", (0, "BODY CENTER"))[1]
    return Segment(
        name=_name(header.get("target body name", (0, ""))[1]),
        centre=(centre if site.upper() in ("BODY CENTER", "GEOCENTRIC") else f"{site} on {centre}").lower(),
        frame=_frame(header["reference frame"][1], header.get("coordinate systm", (0, ""))[1]),
        scale=_SCALES[columns[0][2:]],
        days=days,
        seconds=seconds,
        states=states * np.repeat([length, length / time], 3),
    )


def _rows(start: int, columns: list[str], first: int, lines: Iterator[tuple[int, str]]) -> Rows:
    rows, is_csv = Rows(), columns[1].startswith("CALENDAR")
    opened, date = 0, ""
    words: list[str] = []
    number = start
    for number, line in lines:
        dated, is_end = _DATED.match(line), line.upper() == "$$EOE"
        if opened and (dated or is_end):
            if len(words) != len(columns):
                raise at_line(opened, f"starts a record with {len(words)} of the table's {len(columns)} columns.")
            rows.add(opened, date_at(opened, date), numbers_at(opened, words[first : first + 6]))
        if is_end:
            if not rows:
                raise at_line(start, "starts a table that has no states.")
            return rows
        if dated:
            opened, date, words = number, dated[1], line.rstrip(",").split(",") if is_csv else [line]
        elif opened and not is_csv and len(words) <= len(columns):
            words += _LABEL.sub(" ", line).split()
        elif line:
            raise at_line(number, f"has {quoted(line)} where a date or $$EOE belongs.")
    raise at_line(number, "ends the file before $$EOE. The file is truncated.")


def _name(entry: str) -> str:
    """A body's name without its number."""
    return re.sub(r" ?\(-?\d+\)$", "", entry)


def _frame(frame: str, plane: str) -> str:
    """Older tables name the frame and the plane apart."""
    frame, plane = frame.upper(), plane.upper()
    if frame == "ECLIPTIC OF J2000.0" and not plane:
        return "ECLIPJ2000"
    if frame in ("ICRF", "ICRF/J2000.0"):
        if plane in ("", "EARTH MEAN EQUATOR AND EQUINOX OF REFERENCE EPOCH"):
            return "ICRF"
        return "ECLIPJ2000" if plane == "ECLIPTIC AND MEAN EQUINOX OF REFERENCE EPOCH" else plane
    return f"{frame} {plane}".strip()
