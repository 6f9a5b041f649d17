import datetime

import erfa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from midcourse.ground.trajectories.epochs import SCALES, Epoch, read_date, read_epoch, write_date


def between(first, second):
    later = read_epoch(second)
    return float(read_epoch(first).until(later.day, later.second, later.scale))


@pytest.mark.parametrize(
    "same", ["2006-01-15T21:25:10.5 TAI", "2006-01-15T21:25:42.684 TT", "2006-01-15T21:24:51.5 GPS"]
)
def test_the_scales_differ_by_their_published_offsets(same):
    assert between("2006-01-15T21:24:37.5 UTC", same) == pytest.approx(0, abs=1e-9)


def test_tdb_matches_the_worked_example_of_sofa():
    assert between("2006-01-15T21:24:37.5 UTC", "2006-01-15T21:25:42.684373 TDB") == pytest.approx(0, abs=3e-6)


@given(st.datetimes(datetime.datetime(1972, 1, 1), datetime.datetime(2025, 1, 1)))
@example(datetime.datetime(2016, 12, 31, 18))
def test_utc_reaches_the_same_tdb_as_erfas_own_chain(when):
    terrestrial = erfa.taitt(
        *erfa.utctai(*erfa.dtf2d("UTC", *when.timetuple()[:5], when.second + when.microsecond / 1e6))
    )
    day, share = erfa.tttdb(*terrestrial, erfa.dtdb(*terrestrial, 0, 0, 0, 0))
    ours = read_epoch(when, "UTC").tdb
    assert ((ours[0] - day) + (ours[1] - share)) * 86400 == pytest.approx(0, abs=1e-9)


def test_a_leap_second_is_counted_and_can_be_named():
    assert between("2016-12-31T23:59:59 UTC", "2017-01-01T00:00:00 UTC") == pytest.approx(2, abs=1e-8)
    assert between("2016-12-31T23:59:60.5 UTC", "2017-01-01T00:00:00 UTC") == pytest.approx(0.5, abs=1e-8)
    assert str(read_epoch("2016-12-31T23:59:00 UTC").after(60.25)) == "2016-12-31T23:59:60.250 UTC"


@given(st.integers(-9000, 18000), st.floats(0, 86399), st.floats(-1e7, 1e7), *2 * [st.sampled_from(SCALES)])
@example(6209, 86399.0, 1.5, "UTC", "UTC")
@example(9000, 0.0, 0.0, "UTC", "UTC")
def test_a_date_that_is_written_and_read_is_the_same_instant(day, second, elapsed, scale, other):
    epoch = Epoch(day, second, scale)
    text = write_date(*map(float, epoch.dates_after(elapsed, other)), other, 9)
    assert epoch.until(*read_date(text), other) == pytest.approx(elapsed, abs=1e-8)


def test_a_time_just_before_midnight_is_shown_as_midnight_unless_a_leap_second_follows():
    assert str(read_epoch("2020-05-01T23:59:59.99999 UTC")) == "2020-05-02T00:00:00.000 UTC"
    assert str(read_epoch("2016-12-31T23:59:59.99999 UTC")) == "2016-12-31T23:59:60.000 UTC"


@pytest.mark.parametrize(
    "value",
    [
        "2024-060T12:00:00 UTC",
        "2024-02-29 12:00 utc",
        "2024-Feb-29T12:00:00Z",
        datetime.datetime(2024, 2, 29, 14, tzinfo=datetime.timezone(datetime.timedelta(hours=2))),
    ],
)
def test_the_ways_to_write_a_date_agree(value):
    assert read_epoch(value) == Epoch((datetime.date(2024, 2, 29) - datetime.date(2000, 1, 1)).days, 43200, "UTC")


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("2026-04-03T06:00:00", "no time scale"),
        ("2026-04-03T06:00:00 UT1", "UT1"),
        ("2025-366T00:00:00 UTC", "day that does not exist"),
        ("2026-02-30T00:00:00 UTC", "day that does not exist"),
        ("2026-04-03T12:00:60 UTC", "time of day"),
        ("2026-04-03T23:59:60 UTC", "no such second"),
        ("2016-12-31T23:59:60.5 TAI", "no such second"),
        ("1950-01-01T00:00:00 UTC", "before 1962"),
        ("03/04/2026 UTC", "not a date"),
    ],
)
def test_a_wrong_date_is_refused_with_its_cause(text, says):
    with pytest.raises(ValueError, match=says):
        read_epoch(text)
