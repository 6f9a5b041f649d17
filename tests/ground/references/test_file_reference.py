import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from trajectory_files import EARTH_GM, circle, de421, from_file, horizons, stamp, text_oem, text_segment

from midcourse.c_kernels.errors import InputError

TIMES = np.arange(37) * 300.0
STATES = circle(TIMES)[:, :6]
PLAIN = text_oem(text_segment(TIMES))


def start_of(folder, text, seconds, **keys):
    return from_file(folder, text, start=stamp(seconds), **{"duration": "1 s"} | keys).summary.initial_state


def kepler(state, times):
    def rates(_, now):
        return np.concatenate([now[3:], -EARTH_GM * now[:3] / np.linalg.norm(now[:3]) ** 3])

    return solve_ivp(rates, times[[0, -1]], state, "DOP853", times, rtol=1e-13, atol=1e-12).y.T


def test_a_coast_stays_on_a_file_of_the_same_forces_and_says_nothing(tmp_path):
    reference = from_file(tmp_path, PLAIN, start=stamp(1234.5))
    np.testing.assert_allclose(reference.summary.initial_state, circle(1234.5)[:6], atol=1e-8, rtol=0)
    assert reference.summary.file_gap_m < 1e-3
    assert reference.warnings == ()


@pytest.mark.parametrize(
    ("method", "degree", "rows"),
    [("LINEAR", 1, [4, 5]), ("Lagrange", 2, [3, 4, 5]), ("LAGRANGE", 5, range(2, 8))],
)
def test_lagrange_is_the_polynomial_of_the_stated_degree_through_the_nearest_states(tmp_path, method, degree, rows):
    text = text_oem(text_segment(TIMES, INTERPOLATION=method, INTERPOLATION_DEGREE=degree))
    expected = [Polynomial.fit(TIMES[rows], column, degree)(1300) for column in STATES[rows].T]
    np.testing.assert_allclose(start_of(tmp_path, text, 1300), expected, rtol=1e-12)


def test_cubic_hermite_follows_the_midpoint_rule_and_uses_accelerations_where_they_are_given(tmp_path):
    both = circle(TIMES)
    expected = (both[4, :6] + both[5, :6]) / 2 + 300 / 8 * (both[4, 3:] - both[5, 3:])
    keys = {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": 3}
    np.testing.assert_allclose(start_of(tmp_path, text_oem(text_segment(TIMES, both, **keys)), 1350), expected, 1e-13)
    slope = 1.5 * (both[5, :3] - both[4, :3]) / 300 - (both[4, 3:6] + both[5, 3:6]) / 4
    without = start_of(tmp_path, text_oem(text_segment(TIMES, **keys)), 1350)
    np.testing.assert_allclose(without, [*expected[:3], *slope], 1e-12)


KICKED = kepler(STATES[18] + [0, 0, 0, 0, 0, 1e-3], TIMES[18:])
WITH_BURN = {
    "segments": text_oem(text_segment(TIMES[:19]), text_segment(TIMES[18:], KICKED)),
    "repeated date": text_oem(text_segment(np.r_[TIMES[:19], TIMES[18:]], np.r_[STATES[:19], KICKED])),
}


@pytest.mark.parametrize("form", WITH_BURN)
def test_nothing_is_interpolated_across_a_burn(tmp_path, form):
    np.testing.assert_allclose(start_of(tmp_path, WITH_BURN[form], 5300), circle(5300)[:6], atol=1e-7, rtol=0)
    np.testing.assert_allclose(start_of(tmp_path, WITH_BURN[form], 5400), KICKED[0], atol=1e-12, rtol=0)
    after = kepler(KICKED[0], np.array([5400, 5500]))[1]
    np.testing.assert_allclose(start_of(tmp_path, WITH_BURN[form], 5500), after, atol=1e-7, rtol=0)
    assert from_file(tmp_path, WITH_BURN[form], duration="5400 s").warnings == ()


def test_a_burn_inside_a_segment_is_avoided_unless_the_file_states_its_interpolation(tmp_path):
    states, after = np.r_[STATES[:19], KICKED[1:]], kepler(KICKED[0], np.array([5400, 5850]))[1]
    np.testing.assert_allclose(
        start_of(tmp_path, text_oem(text_segment(TIMES, states)), 5850), after, atol=1e-7, rtol=0
    )
    stated = text_oem(text_segment(TIMES, states, INTERPOLATION="HERMITE", INTERPOLATION_DEGREE=7))
    (warning,) = from_file(tmp_path, stated, start=stamp(5800)).warnings
    assert "interpolation is poor" in warning


def test_a_manoeuvre_in_the_span_is_reported_with_its_time(tmp_path):
    reference = from_file(tmp_path, WITH_BURN["segments"], duration="3 h")
    assert reference.summary.file_gap_m == pytest.approx(1000 * np.linalg.norm((KICKED[-1] - STATES[-1])[:3]))
    (warning,) = reference.warnings
    assert "opens just after 2026-04-03T07:25:00.000 TDB" in warning
    assert "missing force" not in warning


def test_a_force_that_differs_is_not_taken_for_a_manoeuvre(tmp_path):
    (warning,) = from_file(tmp_path, PLAIN, {"j2": True}, duration="3 h").warnings
    assert "opens gradually" in warning
    assert "suddenly" not in warning


def test_ecliptic_axes_are_turned_by_the_obliquity(tmp_path):
    turn = Rotation.from_euler("x", -23.4392911111111, degrees=True)
    table = horizons(TIMES, turn.apply(STATES.reshape(-1, 3)).reshape(-1, 6), frame="Ecliptic of J2000.0")
    np.testing.assert_allclose(start_of(tmp_path, table, 600), STATES[2], atol=1e-9, rtol=0)


def test_a_file_about_the_moon_is_moved_to_the_models_centre(tmp_path):
    moon = de421((3, 301), TIMES) - de421((3, 399), TIMES)
    text = text_oem(text_segment(TIMES, STATES - moon, CENTER_NAME="Moon"))
    np.testing.assert_allclose(start_of(tmp_path, text, 450), circle(450)[:6], atol=1e-7, rtol=0)


def test_the_start_is_in_the_files_time_scale_unless_it_names_one(tmp_path):
    text = text_oem(text_segment(TIMES, TIME_SYSTEM="UTC"))
    np.testing.assert_allclose(start_of(tmp_path, text, 600), STATES[2], atol=1e-12, rtol=0)
    in_tai = from_file(tmp_path, text, start=stamp(637) + " TAI").summary.initial_state
    np.testing.assert_allclose(in_tai, STATES[2], atol=1e-9, rtol=0)


@pytest.mark.parametrize("month", ["01", "07"])  # TDB gains on UTC in one, and loses in the other
def test_a_flight_may_last_as_long_as_a_file_in_utc(tmp_path, month):
    text = text_oem(text_segment(TIMES, TIME_SYSTEM="UTC")).replace("2026-04", f"2026-{month}")
    assert from_file(tmp_path, text, duration="3 h").summary.file_gap_m < 0.1


def test_the_default_start_is_that_of_the_usable_span(tmp_path):
    text = text_oem(text_segment(TIMES, USEABLE_START_TIME=stamp(900)))
    np.testing.assert_allclose(from_file(tmp_path, text).summary.initial_state, STATES[3], rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "keys", "says"),
    [
        (text_oem(text_segment(TIMES, REF_FRAME="MCI")), {}, "reference.path.*frame MCI"),
        (text_oem(text_segment(TIMES, REF_FRAME="ITRF2014", CENTER_NAME="MOON")), {}, "frame ITRF2014 about moon"),
        (text_oem(text_segment(TIMES, TIME_SYSTEM="UT1")), {}, "time scale UT1"),
        (text_oem(text_segment(TIMES, CENTER_NAME="L2")), {}, "centred on l2"),
        (text_oem(text_segment(TIMES, CENTER_NAME="EUROPA")), {}, r"does not place europa \(502\)"),
        (horizons(TIMES).replace("BODY CENTER", "Goldstone"), {}, "centred on goldstone on earth"),
        (text_oem(text_segment(TIMES), text_segment(TIMES, OBJECT_NAME="OTHER")), {}, "more than one object"),
        (text_oem(text_segment(TIMES, USEABLE_START_TIME=stamp(900))), {"start": stamp(600)}, "start.*usable span"),
        (text_oem(text_segment(TIMES, USEABLE_STOP_TIME=stamp(3000))), {}, "duration.*usable span"),
        (text_oem(text_segment(TIMES[:9]), text_segment(TIMES[9:])), {"start": stamp(2500)}, "start.*usable span"),
        (PLAIN, {"start": "tomorrow"}, "reference.start"),
        (PLAIN, {"model": {"epoch": stamp(0) + " UTC"}}, "model.epoch.*not the reference's start"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_cannot_be_converted_is_refused_by_name(tmp_path, text, keys, says):
    with pytest.raises(InputError, match=says):
        from_file(tmp_path, text, **keys)


HOURS = np.arange(7) * 3600.0
LOW_ORBIT = text_oem(text_segment(HOURS, circle(HOURS, 7000.0)[:, :6]))
LIGHT_MOON = {"bodies": ["moon"], "gm": {"moon": "1e-9 km^3/s^2"}}  # whose place is needed outside the flight


@pytest.mark.parametrize("model", [{}, {"j2": True, "bodies": ["moon", "sun"]}])
def test_a_start_in_a_file_too_coarse_to_interpolate_is_refused(tmp_path, model):
    with pytest.raises(InputError, match=r"too coarse at the flight's start.* 3600 s apart.* 30\d\d km"):
        from_file(tmp_path, LOW_ORBIT, model, start=stamp(1800), duration="20 s")


def test_a_poor_start_is_reported_with_its_true_error_and_no_force_is_blamed(tmp_path):
    text = text_oem(text_segment(TIMES, INTERPOLATION="LINEAR"))
    reference = from_file(tmp_path, text, LIGHT_MOON, start=stamp(1350), duration="3450 s")
    (warning,) = reference.warnings
    error = np.linalg.norm(reference.summary.initial_state[:3] - circle(1350)[:3])
    assert "too coarse" in warning and f"{error:.4g} km" in warning and "force" not in warning


def test_the_gap_at_a_coarse_end_is_measured_from_a_flown_state(tmp_path):
    reference = from_file(tmp_path, LOW_ORBIT, LIGHT_MOON, start=stamp(3600), duration="1500 s")
    (warning,) = reference.warnings
    assert "too coarse at the flight's end" in warning
    assert reference.summary.file_gap_m < 1e-2


def test_a_coarse_file_serves_from_one_of_its_states_to_another(tmp_path):
    assert from_file(tmp_path, LOW_ORBIT, start=stamp(3600), duration="2 h").warnings == ()


def test_a_missing_force_is_not_taken_for_coarseness(tmp_path):
    (warning,) = from_file(tmp_path, PLAIN, {"j2": True}, start=stamp(150), duration="10000 s").warnings
    assert "missing force" in warning


@pytest.mark.parametrize("start", [0, 450])
def test_a_file_that_holds_the_moon_is_refused(tmp_path, start):
    moon = (de421((3, 301), TIMES) - de421((3, 399), TIMES)).round(2)
    with pytest.raises(InputError, match="inside moon"):
        from_file(tmp_path, text_oem(text_segment(TIMES, moon)), {"bodies": ["moon"]}, start=stamp(start))
