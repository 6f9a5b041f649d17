import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from trajectory_files import NAMES, circle, horizons, stamp, text_oem, text_segment, xml_oem

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.reading import LARGEST_FILE, parse_trajectory, read_trajectory

TIMES = np.arange(6) * 600.0
TEXT, XML, TABLE = text_oem(text_segment(TIMES)), xml_oem(TIMES), horizons(TIMES)
TRIANGLE = "".join(" ".join(str(10 * row + column) for column in range(row + 1)) + "\n" for row in range(6))
COVARIANCE = f"COVARIANCE_START\nEPOCH = {stamp(600)}\nCOV_REF_FRAME = RTN\n{TRIANGLE}COVARIANCE_STOP\n"
FORMS = {
    "text 1": text_oem(text_segment(TIMES), version="1.0"),
    "text 3": text_oem("CLASSIFICATION = none\nMESSAGE_ID = 7\n", text_segment(TIMES), version="3.0"),
    "a tool's own keyword": text_oem(text_segment(TIMES, MASS="25")),
    "day of year": TEXT.replace("2026-04-03", "2026-093"),
    "lower case": TEXT.lower(),
    "comments and blanks": TEXT.replace("\n", " \n\t\nCOMMENT 2026-04-03 = 1 2 3\n  "),
    "tabs": TEXT.replace(" ", "\t"),
    "fortran": re.sub(r"(?m)(?<=\d)$(?<=\.\d{14})", "D0", TEXT),
    "xml": XML,
    "xml with prefixes": re.sub(r"<(/?)(?=\w)", r"<\1n:", XML).replace("<n:oem", '<n:oem xmlns:n="urn:ccsds"'),
    "xml in an ndm": XML.replace("<oem ", "<ndm><oem ").replace("</oem>", "</oem></ndm>"),
    "xml with units": XML.replace("<X>", '<X units="km">'),
    **{f"horizons {form}": horizons(TIMES, form=form) for form in ("labelled", "plain", "csv", "json")},
    **{f"horizons {units}": horizons(TIMES, units=units) for units in ("KM-D", "AU-D")},
}


def assert_is_the_circle(trajectory):
    (segment,) = trajectory.segments
    assert (segment.centre, segment.scale) == ("earth", "TDB")
    np.testing.assert_array_equal((segment.days - 9589) * 86400 + segment.seconds, 6 * 3600 + TIMES)
    np.testing.assert_allclose(segment.states, circle(TIMES)[:, :6], rtol=1e-15)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_states(form):
    assert_is_the_circle(parse_trajectory(FORMS[form]))


@pytest.mark.parametrize("text", [TEXT, XML, TABLE], ids=["text", "xml", "horizons"])
@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")])
def test_encoding_line_ends_and_file_name_do_not_matter(tmp_path, text, encoding, end):
    (tmp_path / "probe.xml").write_bytes(text.replace("\n", end).encode(encoding))
    assert_is_the_circle(read_trajectory(tmp_path / "probe.xml"))


def test_accelerations_and_covariances_are_kept_in_both_forms():
    pairs = [(row, column) for row in range(6) for column in range(row + 1)]
    entries = "".join(f"<C{NAMES[r]}_{NAMES[c]}>{10 * r + c}</C{NAMES[r]}_{NAMES[c]}>" for r, c in pairs)
    matrix = f"<covarianceMatrix><EPOCH>{stamp(600)}</EPOCH><COV_REF_FRAME>RTN</COV_REF_FRAME>{entries}"
    for text in (
        text_oem(text_segment(TIMES, circle(TIMES)), COVARIANCE),
        xml_oem(TIMES, circle(TIMES), matrix + "</covarianceMatrix>"),
    ):
        (segment,) = parse_trajectory(text).segments
        np.testing.assert_array_equal(segment.accelerations, circle(TIMES)[:, 6:])
        (covariance,) = segment.covariances
        assert (covariance.frame, covariance.matrix[4, 1], covariance.matrix[1, 4]) == ("RTN", 41, 41)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        ("Ecliptic of J2000.0", "ECLIPJ2000"),
        ("ICRF/J2000.0\nCoordinate systm: Ecliptic and Mean Equinox of Reference Epoch", "ECLIPJ2000"),
        ("ICRF/J2000.0\nCoordinate systm: Earth Mean Equator and Equinox of Reference Epoch", "ICRF"),
        ("ICRF/J2000.0\nCoordinate systm: Moon Mean Equator and Node of Date", "MOON MEAN EQUATOR AND NODE OF DATE"),
        ("FK4/B1950", "FK4/B1950"),
    ],
)
def test_horizons_frames_are_told_apart(frame, expected):
    assert parse_trajectory(horizons(TIMES, frame=frame)).segments[0].frame == expected


def test_horizons_universal_time_is_utc():
    assert parse_trajectory(horizons(TIMES, form="csv", scale="UT")).segments[0].scale == "UTC"


def swapped(text, first):
    lines = text.split("\n")
    lines[first - 1], lines[first] = lines[first], lines[first - 1]
    return "\n".join(lines)


def first_lines(text, count):
    return "".join(text.splitlines(keepends=True)[:count])


BOMB = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))
FAULTS = {
    "line 15 is out of order": swapped(TEXT, 14),
    "line 8 is out of order": swapped(XML, 7),
    "line 15 repeats the date": TEXT.replace(stamp(1200), stamp(600)),
    "line 18 has 4 values.*truncated": TEXT.rsplit(" ", 2)[0],
    "line 8 ends the file before META_STOP": first_lines(TEXT, 8),
    "line 4 starts a segment that has no states": first_lines(TEXT, 12),
    "line 24 ends the file before COVARIANCE_STOP": first_lines(TEXT + COVARIANCE, 24),
    "line 24 should be row 3": TEXT + COVARIANCE.replace("20 21 22", "20 21"),
    "line 13 has 'nan'": TEXT.replace("12000.0", "nan"),
    "line 13 has '12000,0'.*takes a point": TEXT.replace("12000.0", "12000,0"),
    "line 4 starts a segment that has no REF_FRAME": TEXT.replace("REF_FRAME = EME2000\n", ""),
    "line 11 .*Did you mean STOP_TIME": TEXT.replace("STOP_TIME", "STOPTIME"),
    "line 1 gives the OEM version '4.0'": text_oem(text_segment(TIMES), version="4.0"),
    "line 9 is not well-formed XML.*truncated": first_lines(XML, 8),
    "line 6 starts a record that has no Z": XML.replace("<Z>0.0</Z>", ""),
    "line 6 gives X in 'm'": XML.replace("<X>", '<X units="m">'),
    "line 2 has the element 'ephemeris'": XML.replace("oem", "ephemeris"),
    "line 2 has a DOCTYPE": XML.replace("<oem", f'<!DOCTYPE oem [<!ENTITY e0 "x">{BOMB}]><oem').replace(
        "TEST", "&e12;"
    ),
    "line 3 has the element 'a'": XML.replace("TEST", "<a>" * 10_000),
    "line 3 has a tag or a value over the limit": XML.replace("TEST", "x" * 3 * 2**20),
    "line 2 has a tag or a value over the limit": XML.replace("CCSDS_OEM_VERS", "x" * 6 * 2**20),
    "line 22 ends the file before ..EOE": first_lines(TABLE, 22),
    "line 6 ends the file before ..SOE": first_lines(TABLE, 6),
    "line 16 starts a record with 7 of the table's 10": re.sub(r" VX=.*\n", "", TABLE, count=1),
    "line 7 .*geometric state vectors": TABLE.replace("GEOMETRIC", "ASTROMETRIC"),
    "line 14 starts a table without X, Y, Z, VX": TABLE.replace("   VX    VY    VZ\n", ""),
    "line 12 was saved by a spreadsheet": horizons(TIMES, form="csv").replace("$$SOE", "$$SOE,,,"),
    "line 10 was saved by a spreadsheet": horizons(TIMES, form="csv").replace(",", ";"),
    "line 10 .* spreadsheet": horizons(TIMES, form="csv").replace(",", "\t"),
    "no Horizons table.*No ephemeris": '{"error": "No ephemeris for target"}',
    "is a CCSDS OMM, which is not read": "CCSDS_OMM_VERS = 2.0\n",
    "is empty": "\n",
}


@pytest.mark.parametrize("says", FAULTS)
def test_a_faulty_file_is_refused_with_the_line_and_the_cause(says):
    with pytest.raises(InputError, match=says):
        parse_trajectory(FAULTS[says])


def test_an_oversized_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(InputError, match=r"huge\.xml: the file is over the limit"):
        read_trajectory(tmp_path / "huge.xml")


@settings(max_examples=300)
@given(st.sampled_from([TEXT + COVARIANCE, *FORMS.values()]), st.floats(0, 1), st.integers(0, 200), st.text(max_size=3))
def test_damage_gives_an_input_error_or_finite_states(text, place, length, insert):
    at = int(place * len(text))
    with contextlib.suppress(InputError):
        trajectory = parse_trajectory(text[:at] + insert + text[at + length :])
        assert all(np.isfinite(segment.states).all() for segment in trajectory.segments)
