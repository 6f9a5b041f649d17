import sys

import numpy as np
import pytest
from jplephem.excerpter import write_excerpt
from jplephem.spk import SPK
from scipy.integrate import solve_ivp
from trajectory_files import DE421, EARTH_GM, circle, de421, ephemeris_model, stamp

from midcourse.c_kernels.errors import InputError, MidcourseError
from midcourse.ground.models.ephemeris import FIT_TOLERANCE
from midcourse.ground.models.model import Span
from midcourse.ground.trajectories.bodies import MARS, MOON, pole
from midcourse.ground.trajectories.epochs import read_epoch

EPOCH = stamp(0) + " TDB"
DAY = 86400.0


def acceleration(model, position):
    return model.rates(0.0, [*position, 0, 0, 0], np.zeros(3), model.parameters_at(0.0)).full()[3:, 0]


def angle(first, second):
    return np.degrees(np.arccos(first @ second / np.linalg.norm(first) / np.linalg.norm(second)))


@pytest.mark.parametrize("days", [0.01, 4, 200])
def test_the_fitted_positions_match_jplephem_to_the_stated_error_and_beyond_the_end(days):
    model = ephemeris_model(Span(days * DAY), epoch=EPOCH, bodies=["Moon", "sun", "jupiter"])
    times = np.linspace(0, 1.2 * days * DAY, 5001)
    earth = de421((0, 3), times) + de421((3, 399), times)
    exact = [de421((3, 301), times) - de421((3, 399), times), *(de421((0, body), times) - earth for body in (10, 5))]
    for fitted, state in zip(np.split(model.varying(times), 3, axis=1), exact, strict=True):
        assert (np.abs(fitted - state[:, :3]).max(axis=1) < FIT_TOLERANCE * np.linalg.norm(state[:, :3], axis=1)).all()


def test_a_probe_with_the_moons_mass_follows_the_moon_of_the_kernel():
    moon = de421((3, 301), [0, 5 * DAY]) - de421((3, 399), [0, 5 * DAY])
    keys = {"epoch": EPOCH, "bodies": ["sun", "venus", "jupiter"], "gm": {"earth": "403503.23631 km^3/s^2"}}
    models = (ephemeris_model(Span(5 * DAY), j2=j2, **keys) for j2 in (True, False))
    with_j2, without = (np.linalg.norm((one.fly(moon[0], 0, 5 * DAY)(5 * DAY) - moon[1])[:3]) for one in models)
    assert with_j2 < 0.02 < without / 4  # DE421 also has relativity and the Moon's figure, about 1e-10 m/s²


def test_a_probe_flies_the_same_path_about_either_centre():
    moon = de421((3, 301), [0, DAY]) - de421((3, 399), [0, DAY])
    start, keys = circle(0, 200_000)[:6], {"epoch": EPOCH, "solar_pressure": "1e-6 m/s^2"}
    about_earth = ephemeris_model(bodies=["moon", "sun"], **keys).fly(start, 0, DAY)(DAY)
    about_moon = ephemeris_model(centre="moon", bodies=["sun", "earth"], **keys).fly(start - moon[0], 0, DAY)(DAY)
    assert np.linalg.norm((about_moon + moon[1] - about_earth)[:3]) < 0.01  # the Earth's J₂ moves the Moon by 5 m


def test_j2_turns_a_sun_synchronous_orbit_once_a_year():
    model = ephemeris_model(epoch="2000-01-01T12:00:00 TT", j2=True)
    radius, tilt = 7078.137, np.radians(98.19)
    start = [radius, 0, 0, 0, *np.sqrt(EARTH_GM / radius) * np.array([np.cos(tilt), np.sin(tilt)])]
    end = solve_ivp(lambda _, x: [*x[3:], *acceleration(model, x[:3])], [0, 5920], start, "DOP853", rtol=1e-9).y[:, -1]
    normal = np.cross(end[:3], end[3:])
    assert np.arctan2(normal[0], -normal[1]) / 5920 * 365.2422 * DAY == pytest.approx(2 * np.pi, rel=0.01)


def test_the_poles_are_where_astronomy_puts_them():
    earth = ephemeris_model(epoch="2050-01-01T00:00:00 TT", j2=True, earth_pole="of_date").constants
    assert ephemeris_model(epoch=EPOCH, j2=True).constants["pole_z"].value == 1
    assert np.degrees(earth["pole_x"].value) * 3600 == pytest.approx(50 * 20.04, abs=10)  # precession
    ecliptic = np.array([0, -np.sin(np.radians(23.4393)), np.cos(np.radians(23.4393))])
    moon, mars = (de421((3, 301), [0]) - de421((3, 399), [0]))[0], (de421((0, 4), [0]) - de421((0, 10), [0]))[0]
    assert angle(pole(MOON, read_epoch(EPOCH)), ecliptic) == pytest.approx(1.54, abs=0.06)  # Cassini's laws
    assert angle(pole(MOON, read_epoch(EPOCH)), np.cross(moon[:3], moon[3:])) == pytest.approx(6.68, abs=0.2)
    assert angle(pole(MARS, read_epoch(EPOCH)), np.cross(mars[:3], mars[3:])) == pytest.approx(25.19, abs=0.02)


@pytest.mark.parametrize("centre", ["earth", "sun"])
def test_sunlight_pushes_away_from_the_sun_by_the_inverse_square(centre):
    position = np.array([2e7, 3e7, -1e7])
    sun = (de421((0, 10), [0]) - de421((0, 3), [0]) - de421((3, 399), [0]))[0, :3] if centre == "earth" else 0
    lit, dark = (ephemeris_model(epoch=EPOCH, centre=centre, solar_pressure=push) for push in ("1 mm/s^2", 0))
    expected = 1e-6 * 149597870.7**2 * (position - sun) / np.linalg.norm(position - sun) ** 3
    np.testing.assert_allclose(acceleration(lit, position) - acceleration(dark, position), expected, rtol=1e-8)


@pytest.fixture
def short_kernel(tmp_path):
    with SPK.open(DE421) as whole, (tmp_path / "short.bsp").open("w+b") as file:
        wanted = [summary for summary in whole.daf.summaries() if summary[1][2] in (301, 399)]
        write_excerpt(whole, file, 2461130.5, 2461140.5, wanted)
    return tmp_path / "short.bsp"


def test_a_users_kernel_serves_to_its_end_and_no_further(short_kernel):
    with SPK.open(short_kernel) as kernel:
        reach = (kernel.segments[0].end_jd - 2461133.75) * DAY
    keys = {"epoch": EPOCH, "bodies": ["moon"]}
    own, usual = (ephemeris_model(Span(reach - 1), **keys, **more) for more in ({"kernel": short_kernel}, {}))
    np.testing.assert_allclose(own.varying(reach - 1), usual.varying(reach - 1), atol=1e-4, rtol=0)
    with pytest.raises(InputError, match=r"outside the kernel short\.bsp"):
        ephemeris_model(Span(reach + 1), kernel=short_kernel, **keys)
    with pytest.raises(InputError, match="does not place sun"):
        ephemeris_model(kernel=short_kernel, epoch=EPOCH, bodies=["sun"])


@pytest.mark.parametrize("kept", [0, 100, 1500, -1500])
def test_a_kernel_that_is_cut_short_is_refused(short_kernel, kept):
    short_kernel.write_bytes(short_kernel.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"short\.bsp is (not a whole|cut short)"):
        ephemeris_model(kernel=short_kernel, epoch=EPOCH, bodies=["moon"])


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"epoch": "2060-01-01T00:00:00 UTC", "bodies": ["moon"]}, "2060-01-01.*outside the kernel.*2053-10-09"),
        ({"epoch": "1890-01-01T00:00:00 TDB", "bodies": ["moon"]}, "outside the kernel"),
        ({"epoch": "2026-01-01"}, "model.epoch.*no time scale"),
        ({"epoch": None}, "model.epoch is missing"),
        ({"bodies": ["mooon"]}, "Did you mean moon"),
        ({"bodies": ["moon", "301"]}, "listed already"),
        ({"bodies": ["earth"]}, "is the centre"),
        ({"bodies": ["earth barycenter"]}, "point between bodies"),
        ({"bodies": ["titan"]}, "mass is not known"),
        ({"gm": {"moon": "1 km^3/s^2"}}, "model.gm names moon"),
        ({"centre": "venus", "j2": True}, "model.j2"),
    ],
)
def test_a_mistake_in_the_model_is_refused_by_its_key(keys, says):
    with pytest.raises(InputError, match=says):
        ephemeris_model(**{"epoch": EPOCH} | keys)


@pytest.mark.parametrize("module", ["erfa", "jplephem.spk", "skyfield_data"])
def test_a_missing_extra_is_answered_with_the_install_command(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MidcourseError, match=r"pip install '\.\[ephemeris\]'"):
        ephemeris_model(epoch="2026-01-01T00:00:00 UTC", bodies=["moon"])


@pytest.mark.parametrize(
    ("centre", "bodies", "part"),
    [
        ("pluto", ["charon"], "charon"),
        ("europa", ["jupiter"], "europa"),
        ("sun", ["titan", "saturn barycentre"], "titan"),
        ("599", ["jupiter"], "599"),
    ],
)
def test_a_barycentre_is_refused_beside_a_part_of_its_system(centre, bodies, part):
    with pytest.raises(InputError, match=f"names {part}, which would count twice.* barycentre"):
        ephemeris_model(epoch=EPOCH, centre=centre, bodies=bodies, gm={part: "100 km^3/s^2"})


def test_a_mass_given_in_two_spellings_is_refused():
    with pytest.raises(InputError, match="given twice"):
        ephemeris_model(epoch=EPOCH, gm={"earth": "1 km^3/s^2", "Earth": "2 km^3/s^2"})
