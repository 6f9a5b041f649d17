"""Every format but the OEM and Horizons, from an orbit that is known in closed form."""

import datetime
import gzip

import numpy as np
import pytest
import trajectory_files as files
from hypothesis import example, given
from hypothesis import strategies as st
from jplephem.daf import DAF
from trajectory_files import circle, from_file, stamp

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.epochs import dates_from, read_date, write_date
from midcourse.ground.trajectories.reading import parse_trajectory, read_trajectory

TIMES = np.arange(25) * 200.0
STATES = circle(TIMES)[:, :6]
DATES = [stamp(time) for time in TIMES]
PLACE = {"centre": "earth", "frame": "ICRF"}
TABLE = "time (TDB),x [km],y [km],z [km],vx [km/s],vy [km/s],vz [km/s]\n" + files.rows_of(DATES, STATES, ",")
ALL_KEYS = PLACE | {"length_unit": "km", "speed_unit": "km/s", "epoch": f"{stamp(0)} TDB", "time_unit": "s"}
OPM = files.opm(STATES[0])
TEXTS = {
    "opm": (OPM, None),
    "opm in xml": (files.as_xml(OPM, "opm"), None),
    "ocm": (files.ocm(TIMES, STATES), None),
    "ocm with dates": (files.ocm(DATES, circle(TIMES), "TRAJ_TYPE = CARTPVA\n"), None),
    "ocm in xml": (files.as_xml(files.ocm(TIMES, STATES), "ocm"), None),
    "stk": (files.stk(TIMES, STATES), None),
    "stk in km": (files.stk(TIMES, STATES / 1000, "coordinatesystem ICRF\nDistanceUnit Kilometers\n"), None),
    "csv": (TABLE, PLACE),
    "csv from a spreadsheet": ("\ufeffMy orbit;;;;;;\r\n;;;;;;\r\n" + TABLE.replace(",", ";").replace(".", ","), PLACE),
    "csv in quotes": ("\n".join('"' + line.replace(",", '","') + '",' for line in TABLE.splitlines()), PLACE),
    "csv in metres, by mjd": (
        "n\tMJD TDB\tX_m\tY_m\tZ_m\tVX_m_s\tVY_m_s\tVZ_m_s\n"
        + files.rows_of([f"1\t{61133.25 + time / 86400!r}" for time in TIMES.tolist()], 1000 * STATES, "\t"),
        PLACE,
    ),
    "bare columns": ("# t x y z vx vy vz\n" + files.rows_of(TIMES, STATES), ALL_KEYS),
    "no header": (
        files.rows_of(TIMES, STATES[:, ::-1], ","),
        ALL_KEYS | {"columns": ["time", "vz", "vy", "vx", "z", "y", "x"]},
    ),
}


@pytest.mark.parametrize("is_gzipped", [False, True])
@pytest.mark.parametrize("name", TEXTS)
def test_each_format_gives_the_orbit_between_its_states(tmp_path, name, is_gzipped):
    text, keys = TEXTS[name]
    content, more = gzip.compress(text.encode()) if is_gzipped else text, {"csv": keys} if keys else {}
    reference = from_file(tmp_path, content, start=stamp(730), **more)
    assert reference.summary.initial_state == pytest.approx(circle(730)[:6], abs=1e-5)
    assert reference.warnings == ()


@pytest.mark.parametrize("kind", [9, 13, 18])
def test_an_spk_file_is_interpolated_by_naifs_code_and_a_key_picks_its_object(tmp_path, kind):
    other = circle(TIMES, 30_000.0)[:, :6]
    content = files.spk(tmp_path / "a.bsp", [(kind, -900, 399, TIMES, STATES), (kind, -901, 399, TIMES, other)])
    for wanted, radius in ((-900, 20_000.0), ("-901", 30_000.0)):
        found = from_file(tmp_path, gzip.compress(content), start=stamp(730), object=wanted)
        assert found.summary.initial_state == pytest.approx(circle(730, radius)[:6], abs=1e-6)
    with pytest.raises(InputError, match=r"more than one object: -900, -901.*reference\.object"):
        from_file(tmp_path, content)
    with pytest.raises(InputError, match="is not in the file"):
        from_file(tmp_path, content, object="Voyager 1")
    with pytest.raises(InputError, match="cut short or damaged"):
        from_file(tmp_path, content[:-1500], object=-901)


@pytest.mark.parametrize("kind", [1, 21])
def test_an_spk_file_of_difference_lines_gives_a_steady_acceleration(tmp_path, kind):
    def state_at(time):
        return STATES[0] + np.append(STATES[0, 3:] * time + push * time**2 / 2, push * time)

    push, ends, lines = np.array([1e-4, -2e-4, 3e-4]), [2000.0, 4000.0], 15 if kind == 1 else 20
    zero = (files.START - datetime.datetime(2000, 1, 1, 12)).total_seconds()
    differences = np.outer(push, np.eye(lines)[0]).ravel()
    records = [
        [zero + end, *[100.0] * lines, *state_at(end).reshape(2, 3).T.ravel(), *differences, 2, 1, 1, 1] for end in ends
    ]
    files.spk(tmp_path / "a.bsp", [(9, 1000, 399, TIMES, STATES)])
    with (tmp_path / "a.bsp").open("r+b") as file:
        values = np.concatenate([np.ravel(records), zero + np.array(ends), [lines] * (kind == 21), [len(ends)]])
        DAF(file).add_array(b"test", (zero, zero + ends[-1], -7, 399, 1, kind), values)
    content = (tmp_path / "a.bsp").read_bytes()
    found = from_file(tmp_path, content.ljust(-(-len(content) // 1024) * 1024), start=stamp(730), duration="1 s")
    assert found.summary.initial_state == pytest.approx(state_at(730), abs=1e-6)


def test_a_list_of_kernels_places_an_asteroid_among_the_planets(tmp_path):
    days = np.arange(-4, 12) * 86400.0
    motion = np.column_stack([2e8 + 3 * days, 20 * days, 0 * days, *np.outer([3, 20, 0], np.ones(len(days)))])
    files.spk(tmp_path / "rock.bsp", [(13, 20101955, 10, days, motion)])
    keys = {"centre": "101955 Bennu", "bodies": ["earth"], "gm": {"101955 Bennu": "4.89 m^3/s^2"}}
    model = files.ephemeris_model(kernel=["de421", str(tmp_path / "rock.bsp")], epoch=f"{stamp(0)} TDB", **keys)
    earth = files.de421((0, 3), [500]) + files.de421((3, 399), [500]) - files.de421((0, 10), [500])
    assert model.varying(500.0) == pytest.approx(earth[0, :3] - [2e8 + 1500, 10_000, 0], abs=0.05)


@pytest.mark.parametrize(
    ("in_model", "in_file"), [("bennu", "101955 BENNU"), ("2000433", "Eros"), ("Lump 7", "LUMP 7")]
)
def test_a_small_body_is_a_centre_with_no_kernel(tmp_path, in_model, in_file):
    text = files.text_oem(files.text_segment(TIMES, CENTER_NAME=in_file))
    model = {"centre": in_model, "gm": {in_model: f"{files.EARTH_GM} km^3/s^2"}}
    assert from_file(tmp_path, text, model).summary.file_gap_m < 1e-3


def test_a_file_about_jupiter_flies_about_its_barycentre_with_a_word_on_that(tmp_path):
    text = files.text_oem(files.text_segment(TIMES, 50 * STATES, CENTER_NAME="JUPITER"))
    reference = from_file(tmp_path, text, {"centre": "jupiter"})
    assert reference.summary.initial_state == pytest.approx(50 * STATES[0])
    assert "barycentre" in reference.warnings[0]


def test_an_oem_that_stops_short_warns_unless_the_flight_needs_the_rest(tmp_path):
    text = files.text_oem(files.text_segment(TIMES, STOP_TIME=stamp(9000)))
    assert "may be truncated" in from_file(tmp_path, text).warnings[0]
    with pytest.raises(InputError, match=r"reference\.duration.*may be truncated"):
        from_file(tmp_path, text, duration="2 h")


def test_seconds_from_an_epoch_in_utc_count_its_leap_second():
    dates = dates_from(read_date("31 Dec 2016 23:59:59"), "UTC", [0, 1.5, 2])
    wanted = ["2016-12-31T23:59:59.000", "2016-12-31T23:59:60.500", "2017-01-01T00:00:00.000"]
    assert [write_date(*date, "UTC") for date in dates] == wanted


FAULTS = {
    "has no Z_DOT": OPM.rsplit("\n", 2)[0],
    "line 8 gives X in 'm'": OPM.replace("[km]", "[m]", 1),
    "the covariance has no CY_X": OPM + "CX_X = 1\n",
    "the manoeuvre on line 14 has no MAN_DV_3": OPM + files.manoeuvre(10, [1, 2]),
    "TRAJ_TYPE 'KEPLERIAN'": files.ocm(TIMES, STATES, "TRAJ_TYPE = KEPLERIAN\n"),
    "ends the file before TRAJ_STOP": files.ocm(TIMES, STATES).removesuffix("TRAJ_STOP\n"),
    "has a DOCTYPE": files.as_xml(OPM, "opm").replace("<opm", "<!DOCTYPE opm><opm"),
    "before END Ephemeris": files.stk(TIMES, STATES).removesuffix("END Ephemeris\n"),
    "promises 26 points": files.stk(TIMES, STATES).replace("Points 25", "Points 26"),
    "'EphemerisLLATimePosVel'": files.stk(TIMES, STATES).replace("EphemerisTime", "EphemerisLLATime"),
    "line 3 has '03/04/2026 06:03'": TABLE.replace(DATES[1], "03/04/2026 06:03"),
    "line 26 has 5 cells": TABLE.rsplit(",", 2)[0],
    "line 1 is a header without all": TABLE.replace("vz", "w"),
    "is an SP3 file": "#dP2026  4  3  0  0  0.00000000\n",
    "two-line element set": "ISS\n1 25544U 98067A   26093.5\n2 25544  51.6\n",
    "zip archive": "PK\x03\x04",
}


@pytest.mark.parametrize("says", FAULTS)
def test_a_faulty_file_or_an_unread_format_is_refused_with_the_cause(tmp_path, says):
    (tmp_path / "a").write_text(FAULTS[says])
    with pytest.raises(InputError, match=says):
        read_trajectory(tmp_path / "a")


def test_a_table_is_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match=r'Add csv = . centre = "earth", frame = "EME2000" .'):
        from_file(tmp_path, TABLE)
    with pytest.raises(InputError, match=r"header has km, but reference\.csv\.length_unit is m"):
        from_file(tmp_path, TABLE, csv=PLACE | {"length_unit": "m"})
    rounded = TABLE.splitlines()[0] + "\n" + files.rows_of(DATES, STATES.round(1), ",")
    assert "only 6 digits" in parse_trajectory(rounded).warnings[0]


@given(
    st.sampled_from(list(TEXTS)), st.floats(0, 1), st.integers(0, 40), st.text("0123456789.,;=-eT:[]<>/ \n", max_size=6)
)
@example("csv from a spreadsheet", 0.19140625, 1, "")  # a carriage return alone
def test_a_damaged_file_is_read_or_refused_but_never_crashes(name, where, lost, junk):
    text = TEXTS[name][0]
    place = int(where**3 * len(text))
    try:
        segments = parse_trajectory(text[:place] + junk + text[place + lost :]).segments
    except InputError as error:
        assert str(error)
    else:
        assert all(np.isfinite(each.states).all() for each in segments)
