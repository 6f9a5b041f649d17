"""What the text and XML forms of a CCSDS Orbit Ephemeris Message share, with each other and with the OPM and OCM
(CCSDS 502.0-B)."""

import difflib
import re

import numpy as np

from midcourse.ground.trajectories.epochs import Date
from midcourse.ground.trajectories.frames import is_of_date
from midcourse.ground.trajectories.segment import Covariance, Rows, Segment, at_line, date_at, quoted

STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
ACCELERATION_KEYS = ("X_DDOT", "Y_DDOT", "Z_DDOT")
COVARIANCE_KEYS = tuple(
    f"C{row}_{column}" for index, row in enumerate(STATE_KEYS) for column in STATE_KEYS[: index + 1]
)
UNITS = {
    **dict(zip(STATE_KEYS + ACCELERATION_KEYS, 3 * ["km"] + 3 * ["km/s"] + 3 * ["km/s**2"], strict=True)),
    **{name: ("km**2", "km**2/s", "km**2/s**2")[name.count("DOT")] for name in COVARIANCE_KEYS},
}
_MOST_DEGREE, _MOST_KEYS = 25, 100
_REQUIRED = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")
_DATES = ("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME")
_KEYS = (*_REQUIRED, *_DATES, "OBJECT_NAME", "OBJECT_ID", "REF_FRAME_EPOCH", "INTERPOLATION", "INTERPOLATION_DEGREE")


def check_version(line: int, version: str) -> None:
    """Refuse a version of the standard that is not known."""
    if not re.fullmatch(r"[123](\.0*)?", version.strip()):
        raise at_line(line, f"gives the OEM version {quoted(version)}. Versions 1.0 to 3.0 are read.")


class Draft:
    """A segment while it is being read."""

    def __init__(self, line: int) -> None:
        self.line, self.rows = line, Rows()
        self._words: dict[str, str] = {}
        self._dates: dict[str, Date] = {}
        self._covariances: list[Covariance] = []

    def describe(self, line: int, key: str, value: str) -> None:
        """One entry of the metadata. A tool's own keyword is passed over, unless it looks like a misspelling."""
        key, value = key.replace("USABLE", "USEABLE"), " ".join(value.split())
        if key not in _KEYS and (near := difflib.get_close_matches(key[:100], _KEYS, n=1, cutoff=0.7)):
            raise at_line(line, f"has {quoted(key)}, which is not a keyword of an OEM. Did you mean {near[0]}?")
        if len(self._words) == _MOST_KEYS:
            raise at_line(line, f"is over the limit of {_MOST_KEYS} keywords in one segment.")
        if key in self._words:
            raise at_line(line, f"gives {key} for the second time in one segment.")
        if not value:
            return
        self._words[key] = value
        if key in _DATES:
            self._dates[key] = date_at(line, value)
        if key == "INTERPOLATION_DEGREE" and not (re.fullmatch(r"\+?[0-9]{1,2}", value) and int(value) <= _MOST_DEGREE):
            raise at_line(line, f"has the degree {quoted(value)}. Give a whole number up to {_MOST_DEGREE}.")

    def add_covariance(self, date: Date, frame: str | None, lower_triangle: list[float]) -> None:
        """A covariance, from its lower triangle row by row."""
        matrix = np.zeros((6, 6))
        matrix[np.tril_indices(6)] = lower_triangle
        frame = frame or self._words.get("REF_FRAME", "")
        self._covariances.append(Covariance(date, frame.upper(), matrix + np.tril(matrix, -1).T))

    def _frame_date(self) -> Date | None:
        words = self._words
        is_held = "REF_FRAME_EPOCH" in words and is_of_date(words["REF_FRAME"].upper())
        return date_at(self.line, words["REF_FRAME_EPOCH"]) if is_held else None

    def segment(self) -> Segment:
        """The finished segment."""
        words, dates = self._words, self._dates
        if missing := [key for key in _REQUIRED if key not in words]:
            raise at_line(self.line, f"starts a segment that has no {missing[0]}. Add it.")
        if not self.rows:
            raise at_line(self.line, "starts a segment that has no states. The file may be truncated.")
        days, seconds, states, accelerations = self.rows.arrays()
        segment = Segment(
            name=words.get("OBJECT_NAME", ""),
            centre=words["CENTER_NAME"].lower(),
            frame=words["REF_FRAME"].upper(),
            frame_date=self._frame_date(),
            scale=words["TIME_SYSTEM"].upper(),
            days=days,
            seconds=seconds,
            states=states,
            accelerations=accelerations,
            usable=(
                dates.get("USEABLE_START_TIME", dates.get("START_TIME")),
                dates.get("USEABLE_STOP_TIME", dates.get("STOP_TIME")),
            ),
            interpolation=words.get("INTERPOLATION", "").upper() or None,
            degree=int(words.get("INTERPOLATION_DEGREE", 0)) or None,
            covariances=tuple(self._covariances),
        )
        if segment.span[0] > segment.span[1]:
            raise at_line(self.line, "starts a segment whose usable span lies outside its states, or runs backwards.")
        return segment
