"""Chooses the START_TIME and STOP_TIME of an OEM's segments so that the `oem` package can step through them.

That package cuts these dates to microseconds, takes each step from UTC to TAI and back, and refuses one that is rounded
out of the span. So it cannot start on one UTC date in fourteen. Such a date is stated some microseconds early, and the
states keep their own.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from fractions import Fraction

from midcourse.ground.trajectories.extra import from_extra
from midcourse.ground.trajectories.segment import SAME_BOUND

_MICROSECOND = timedelta(microseconds=1)
_Julian = tuple[float, float]  # a whole day, and a share of one from -0.5 to 0.5


def stated_spans(spans: Sequence[tuple[str, str]], scale: str) -> list[tuple[str, str]]:
    """For each segment's first and last dates, those to state. Segments that do not overlap still do not."""
    if scale != "UTC":
        return list(spans)
    starts = [_start(first) for first, _ in spans]
    stops = [min(last, following) for (_, last), following in zip(spans, [*starts[1:], spans[-1][1]], strict=True)]
    return [(start, _stop(start, max(start, stop))) for start, stop in zip(starts, stops, strict=True)]


def _start(text: str) -> str:
    date = _cut(text)
    if date is None or _stepped(date, 0) >= _julian(date):
        return text
    earlier = (date - count * _MICROSECOND for count in range(1, round(SAME_BOUND / 1e-6) - 2))
    return next((_written(one) for one in earlier if _stepped(one, 0) >= _julian(one)), text)


def _stop(start: str, text: str) -> str:
    """Steps of a round length may end on the stop itself, and be rounded past it."""
    first, last = _cut(start), _cut(text)
    if first is None or last is None or first == last or (last - first).microseconds % 1000:
        return text
    is_passed = _stepped(first, (last - first).total_seconds()) > _julian(last)
    return _written(last - _MICROSECOND) if is_passed else text


def _cut(text: str) -> datetime | None:
    """None within a leap second, which the package cannot read."""
    return None if text[17:19] == "60" else datetime.fromisoformat(text[:26])


def _written(date: datetime) -> str:
    return date.isoformat(timespec="microseconds") + "000"


def _julian(date: datetime) -> _Julian:
    second = date.second + date.microsecond / 1e6
    return _summed(*from_extra("erfa").ufunc.dtf2d(b"UTC", *date.timetuple()[:5], second)[:2])


def _stepped(date: datetime, seconds: float) -> _Julian:
    erfa = from_extra("erfa").ufunc
    tai = _summed(*erfa.utctai(*_julian(date))[:2], *_summed(Fraction(seconds) / 86400))
    return _summed(*erfa.taiutc(*tai)[:2])


def _summed(*parts: float | Fraction) -> _Julian:
    total = sum((Fraction(part) for part in parts), Fraction(0))
    return float(round(total)), float(total - round(total))
