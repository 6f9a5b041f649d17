"""Dates and time scales.

A date is a day, counted from 2000-01-01, and the seconds into it. One double would resolve only 0.1 µs, which is a
millimetre in low orbit, and could not name a leap second.
"""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Vector
from midcourse.ground.trajectories.extra import from_extra

DAY = 86400.0
SCALES = ("UTC", "TAI", "TT", "TDB", "GPS", "TCB")
JULIAN_DAY_ZERO = 2451544.5
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

Date = tuple[int, float]

_DAY_ZERO = datetime.date(2000, 1, 1).toordinal()
_FIRST_UTC_DAY = datetime.date(1962, 1, 1).toordinal() - _DAY_ZERO
_BEHIND_TT = {"TT": 0.0, "TAI": 32.184, "GPS": 51.184, "UTC": 32.184}  # UTC also lags by its leap seconds
_TCB_GAIN, _TCB_LAG = 1.550519768e-8, 6.55e-5  # on TDB, and in s where that is zero: IAU 2006, resolution B3
_TCB_ZERO = (datetime.date(1977, 1, 1).toordinal() - _DAY_ZERO) * DAY + 32.184
_LONGEST_COUNT = 1e11  # s, or 3,000 years
_DAY_FIRST = re.compile(r"(\d\d?)[ -]([a-z]{3})[ -](\d{4})(?= |$)", re.IGNORECASE | re.ASCII)  # as STK and GMAT write
_DATE = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}|[a-z]{3}-\d\d))(?:[t ](\d\d):(\d\d)(?::(\d\d(?:\.\d*)?))?)?z?", re.IGNORECASE | re.ASCII
)


@dataclass(frozen=True)
class Epoch:
    """An instant, as a clock of that time scale shows it."""

    day: int
    second: float
    scale: str

    def __str__(self) -> str:
        return f"{write_date(self.day, self.second, self.scale)} {self.scale}"

    @property
    def tdb(self) -> tuple[float, float]:
        """The Julian date in TDB, in two parts."""
        return JULIAN_DAY_ZERO + self.day, float(_tdb_seconds(self.day, self.second, self.scale)) / DAY

    def until(self, days: ArrayLike, seconds: ArrayLike, scale: str) -> Vector:
        """The TDB seconds from this instant to each of those dates."""
        own = _tdb_seconds(self.day, self.second, self.scale)
        return np.asarray((np.asarray(days) - self.day) * DAY + (_tdb_seconds(days, seconds, scale) - own))

    def dates_after(self, elapsed: ArrayLike, scale: str) -> tuple[Vector, Vector]:
        """The days and seconds that a clock of `scale` shows, that many TDB seconds after this instant."""
        elapsed = np.asarray(elapsed, dtype=float)
        days = self.day + np.floor((self.second + elapsed) / DAY)
        days = days - (self.until(days, np.zeros_like(days), scale) > elapsed)
        days = days + (self.until(days + 1, np.zeros_like(days), scale) <= elapsed)
        seconds, last = np.zeros_like(days), np.nextafter(_day_length(days, scale), 0.0)
        for _ in range(2):  # the scales' rates differ by 3e-8 at most
            seconds = np.clip(seconds + (elapsed - self.until(days, seconds, scale)), 0.0, last)
        return days, seconds

    def after(self, elapsed: float) -> "Epoch":
        """The instant that many TDB seconds later."""
        day, second = self.dates_after(elapsed, self.scale)
        return Epoch(int(day), float(second), self.scale)


def read_date(text: str) -> Date:
    """A calendar or day-of-year date. Raises ValueError with the rest of a sentence about the text."""
    if len(text) > 4 and text[4] != "-" and (other := _DAY_FIRST.match(text)):
        text = f"{other[3]}-{other[2]}-{int(other[1]):02}{text[other.end() :]}"
    if not (match := _DATE.fullmatch(text)):
        raise ValueError("is not a date. Write it like 2026-04-03T06:00:00, or 2026-093T06:00:00.")
    day, hours, minutes, seconds = match.groups("0")
    hour, minute, second = int(hours), int(minutes), float(seconds)
    if hour > 23 or minute > 59 or second >= (61 if (hour, minute) == (23, 59) else 60):
        raise ValueError("has a time of day that does not exist.")
    return _day_number(day), hour * 3600 + minute * 60 + second


def dates_from(start: Date, scale: str, elapsed: ArrayLike) -> list[Date]:
    """The dates when a clock of that scale has counted so many seconds since `start`. UTC's counts leap seconds too."""
    elapsed = np.asarray(elapsed, dtype=float)
    if (np.abs(elapsed) > _LONGEST_COUNT).any():
        raise InputError(f"the file has a time that is over {_LONGEST_COUNT:.0e} s from its epoch. Check its unit.")
    if scale == "UTC" and len(elapsed):
        epoch = Epoch(*start, scale)
        day, second = epoch.dates_after(0.0, "TAI")
        atomic = np.transpose(dates_from((int(day), float(second)), "TAI", elapsed))
        days, seconds = epoch.dates_after(epoch.until(atomic[0], atomic[1], "TAI"), scale)
        seconds = np.minimum(seconds.round(8), np.nextafter(_day_length(days, scale), 0.0))
    else:
        more, seconds = np.divmod(start[1] + elapsed, DAY)
        days = start[0] + more
    return list(zip(days.astype(int).tolist(), seconds.tolist(), strict=True))


def read_epoch(value: object, scale: str | None = None) -> Epoch:
    """A scenario's date, with its time scale after it unless `scale` gives a default. Raises ValueError."""
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None).isoformat() + "Z"
    text = value.isoformat() if isinstance(value, datetime.date) else str(value).strip()
    date, _, last = text.rpartition(" ")
    if last.isalnum() and last[0].isalpha():
        text, scale = date.strip(), last.upper()
    elif text[-1:] in ("z", "Z"):
        scale = "UTC"
    day, second = read_date(text)
    if scale is None:
        raise ValueError(f'has no time scale. Write it as "{text} UTC", or with one of {", ".join(SCALES[1:])}.')
    _tdb_seconds(day, second, scale)
    return Epoch(day, second, scale)


def write_date(day: float, second: float, scale: str = "", digits: int = 3) -> str:
    """The ISO 8601 form. The scale says whether a time that rounds up to midnight meets a leap second."""
    units = round(second * 10**digits)
    if units >= DAY * 10**digits and second < (length := float(_day_length(day, scale))) <= units / 10**digits:
        day, units = day + 1, units - round(length * 10**digits)
    whole, fraction = divmod(units, 10**digits)
    minutes = min(whole // 60, 1439)
    date = np.datetime64("2000-01-01") + int(day)
    return f"{date}T{minutes // 60:02}:{minutes % 60:02}:{whole - 60 * minutes:02}.{fraction:0{digits}}"


@lru_cache(maxsize=1024)
def _day_number(text: str) -> int:
    year, *rest = text.lower().split("-")
    try:
        if len(rest) == 2:
            month = int(rest[0]) if rest[0].isdigit() else MONTHS.index(rest[0]) + 1
            return datetime.date(int(year), month, int(rest[1])).toordinal() - _DAY_ZERO
        date = datetime.date(int(year), 1, 1) + datetime.timedelta(int(rest[0]) - 1)
        if date.year == int(year):
            return date.toordinal() - _DAY_ZERO
    except (ValueError, OverflowError):
        pass
    raise ValueError("has a day that does not exist.")


def _tdb_seconds(days: ArrayLike, seconds: ArrayLike, scale: str) -> Vector:
    """The TDB seconds since the TDB midnight that starts each of the days."""
    days, seconds = np.asarray(days, dtype=float), np.asarray(seconds, dtype=float)
    if scale not in SCALES:
        raise InputError(f"uses the time scale {scale}, which is not converted. Use one of {', '.join(SCALES)}.")
    terrestrial = seconds + _BEHIND_TT.get(scale, 0.0)
    if scale == "UTC":
        if (days < _FIRST_UTC_DAY).any():
            raise InputError("has a UTC date before 1962, which is not converted. Use TDB.")
        terrestrial = terrestrial + _leap_seconds(days, np.minimum(seconds / DAY, 1.0))
    if (beyond := seconds >= _day_length(days, scale)).any():
        first = np.flatnonzero(beyond)[0]
        raise InputError(f"has {write_date(days.flat[first], seconds.flat[first])}, but {scale} has no such second.")
    if scale == "TCB":
        return np.asarray(seconds - _TCB_GAIN * (days * DAY + seconds - _TCB_ZERO) - _TCB_LAG)
    return np.asarray(terrestrial + (0.0 if scale == "TDB" else _periodic_term(days * DAY + terrestrial)))


def _day_length(days: float | Vector, scale: str) -> float | Vector:
    if scale != "UTC":
        return DAY
    return np.asarray(DAY + (_leap_seconds(days + 1, 0.0) - _leap_seconds(days, 1.0)).round(6))


def _leap_seconds(days: float | Vector, share: float | Vector) -> Vector:
    """TAI − UTC. The bare ufunc does not warn of dates beyond its table, for which the last value holds."""
    erfa = from_extra("erfa")
    year, month, day, *_ = erfa.ufunc.jd2cal(JULIAN_DAY_ZERO, days)
    return np.asarray(erfa.ufunc.dat(year, month, day, share)[0])


def _periodic_term(terrestrial: Vector) -> Vector:
    """TDB − TT at the geocentre. The series is long, so it is summed on the hour; that costs 0.1 ns."""
    hours = np.floor(terrestrial.ravel() / 3600)
    knots = np.union1d(hours, hours + 1)
    values = from_extra("erfa").dtdb(JULIAN_DAY_ZERO, knots / 24, 0.0, 0.0, 0.0, 0.0)
    return np.asarray(np.interp(terrestrial / 3600, knots, values))
