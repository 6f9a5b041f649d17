"""Reads an STK ephemeris (.e) of positions and velocities."""

from collections.abc import Iterator

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.bodies import AU_KM
from midcourse.ground.trajectories.epochs import Date, dates_from
from midcourse.ground.trajectories.segment import Rows, Segment, Trajectory, at_line, date_at, numbers_at, quoted

Lines = Iterator[tuple[int, list[str]]]  # the number and the words of each that has any
Header = dict[str, tuple[int, str]]  # the line and the value of each keyword, in lower case

_WIDTHS = {"ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_UNITS_KM = {"meters": 1e-3, "kilometers": 1.0, "feet": 3.048e-4, "nauticalmiles": 1.852, "astronomicalunits": AU_KM}
_DEFAULTS = {  # STK's own
    "centralbody": "Earth",
    "coordinatesystem": "Fixed",
    "distanceunit": "Meters",
    "timeformat": "EpSec",
    "interpolationmethod": "Lagrange",
    "interpolationsamplesm1": "5",
}
_EARTHS_FRAMES = {  # about another body, these names mean that body's own axes
    "FIXED": "ITRF",
    "INERTIAL": "ICRF",
    **dict.fromkeys(("MEANOFDATE", "MEANOFEPOCH"), "MOD"),
    **dict.fromkeys(("TRUEOFDATE", "TRUEOFEPOCH"), "TOD"),
    **dict.fromkeys(("TEMEOFDATE", "TEMEOFEPOCH"), "TEME"),
}
_MOST_SAMPLES = 12


def read_stk(text: str) -> Trajectory:
    """A segment for each run of states between the file's boundary times."""
    split = ((number, line.partition("#")[0].split()) for number, line in enumerate(text.split("\n"), start=1))
    lines = ((number, words) for number, words in split if words)
    header, boundaries, width = _header(lines)
    rows = _data(lines, width)
    line, count = header.get("numberofephemerispoints", (0, str(len(rows))))
    if numbers_at(line, [count])[0] != len(rows):
        raise at_line(line, f"promises {count} points, but the file has {len(rows)}. Is it whole?")
    line, unit = header["distanceunit"]
    if unit.lower() not in _UNITS_KM:
        raise at_line(line, f"has the DistanceUnit {quoted(unit)}. Export the file in Meters or Kilometers.")
    dates, ends = _dates(header, [(line, tag) for line, tag, _ in rows]), set(_dates(header, boundaries))
    runs = [Rows()]
    for index, (line, _, words) in enumerate(rows):
        numbers = [_UNITS_KM[unit.lower()] * each for each in numbers_at(line, words)]
        runs[-1].add(line, dates[index], numbers)
        if dates[index] in ends and len(runs[-1]) > 1 and index + 1 < len(rows):
            runs.append(Rows())
            if dates[index + 1] != dates[index]:  # both sides share the one state
                runs[-1].add(line, dates[index], numbers)
    return Trajectory("STK", tuple(_segment(header, run) for run in runs))


def _header(lines: Lines) -> tuple[Header, list[tuple[int, str]], int]:
    """With the times of the boundaries, and how many numbers a state has."""
    header: Header = {key: (1, value) for key, value in _DEFAULTS.items()}
    boundaries, block = [], ""
    for number, (first, *rest) in lines:
        key = first.lower().replace("interpolationorder", "interpolationsamplesm1")
        if key in ("begin", "end"):
            block = "".join(rest).lower() if key == "begin" else ""
        elif block == "segmentboundarytimes":
            boundaries.append((number, " ".join([first, *rest])))
        elif key in _WIDTHS:
            return header, boundaries, _WIDTHS[key]
        elif key.startswith("ephemeris"):
            raise at_line(number, f"starts a table of {quoted(first)}. Export the file as EphemerisTimePosVel.")
        elif block in ("", "ephemeris"):
            header[key] = number, " ".join(rest)
    raise InputError("the file is from STK, but has no EphemerisTimePosVel. It may be truncated, or of another kind.")


def _data(lines: Lines, width: int) -> list[tuple[int, str, list[str]]]:
    """The line, the time and the numbers of each state."""
    rows: list[tuple[int, str, list[str]]] = []
    for number, words in lines:
        if words[0][0].isalpha():  # the end, or a covariance
            if not rows:
                raise at_line(number, "ends a table that has no states.")
            return rows
        if len(words) - width not in (1, 4):  # a date may take four words
            raise at_line(number, f"has {len(words) - 1} values after the time, but a state has {width}.")
        rows.append((number, " ".join(words[:-width]), words[-width:]))
    raise InputError("the file ends before END Ephemeris. It is truncated.")


def _dates(header: Header, tags: list[tuple[int, str]]) -> list[Date]:
    line, form = header["timeformat"]
    if form.upper() in ("UTCG", "ISO-YMD", "ISO-YD"):
        return [date_at(*tag) for tag in tags]
    if form.lower() != "epsec":
        raise at_line(line, f"has the TimeFormat {quoted(form)}. Export the file in EpSec, UTCG or ISO-YMD.")
    if "scenarioepoch" not in header:
        raise InputError("the file counts its time in seconds, but has no ScenarioEpoch. Add it.")
    return dates_from(date_at(*header["scenarioepoch"]), "UTC", [numbers_at(line, [tag])[0] for line, tag in tags])


def _segment(header: Header, rows: Rows) -> Segment:
    centre, (line, frame) = header["centralbody"][1].lower(), header["coordinatesystem"]
    frame, frame_date = frame.upper(), None
    if frame.endswith("OFEPOCH"):
        if "coordinatesystemepoch" not in header:
            raise at_line(line, "names axes of an epoch, but the file has no CoordinateSystemEpoch. Add it.")
        frame_date = date_at(*header["coordinatesystemepoch"])
    if frame in _EARTHS_FRAMES:
        frame = _EARTHS_FRAMES[frame] if centre == "earth" else f"{frame} OF {centre.upper()}"
    method, (line, samples) = header["interpolationmethod"][1].upper(), header["interpolationsamplesm1"]
    more = int(np.clip(numbers_at(line, [samples])[0], 1, _MOST_SAMPLES))
    days, seconds, states, accelerations = rows.arrays()
    return Segment(
        name="",
        centre=centre,
        frame=frame,
        frame_date=frame_date,
        scale="UTC",
        days=days,
        seconds=seconds,
        states=states,
        accelerations=accelerations,
        interpolation=method,
        degree=more if method == "LAGRANGE" else 2 * more + 1,
    )
