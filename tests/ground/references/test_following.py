"""References that follow a file or fly its plan, and orbits carried into the ephemeris. SciPy makes and checks them."""

from itertools import pairwise

import numpy as np
import pytest
import trajectory_files as files
from command_line import midcourse_command
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from trajectory_files import EARTH_GM, circle, from_file, text_oem, text_segment

import midcourse
from midcourse.c_kernels.errors import InputError
from midcourse.ground.mission.mission import build_reference


def pushed(_, state, size):
    position, velocity = state[:3], state[3:]
    gravity = -EARTH_GM * position / np.linalg.norm(position) ** 3
    return [*velocity, *(gravity + size * velocity / np.linalg.norm(velocity))]


def flown(state, times, push=lambda _: 0.0):
    """About the Earth, with a push along the velocity that may jump at each of `times`."""
    states = [np.asarray(state, dtype=float)]
    for start, end in pairwise(times):
        options = {"rtol": 3e-14, "atol": 1e-12, "args": [push((start + end) / 2)]}
        states.append(solve_ivp(pushed, (start, end), states[-1], "DOP853", **options).y[:, -1])
    return np.array(states)


def kicked(state, size):
    return np.append(state[:3], state[3:] * (1 + size / np.linalg.norm(state[3:])))


def burns_of(reference):
    burns = reference.reported({}).burns or ()
    return [(each.time, each.delta_v_m_s) for each in burns if each.from_file]


def assert_obeys_the_model(reference):
    """From each burn to the next."""
    edges = [0.0, *(reference.impulses.times if reference.impulses else ()), reference.duration]
    for start, end in pairwise(edges):
        wanted = flown(reference.states(start), [start, end])[-1]
        if end < reference.duration:
            wanted[3:] += reference.impulses.at(np.array([end]))[0]
        assert reference.states(end) == pytest.approx(wanted, abs=1e-5)


TWO_BODY = f'[model]\ntype = "two_body"\ngm = "{EARTH_GM} km^3/s^2"\nlength_unit = "7000 km"\n'
TIMES = np.arange(121) * 300.0
BEFORE = circle(TIMES[:41])[:, :6]
AFTER = flown(kicked(BEFORE[-1], 0.02), TIMES[40:])
WITHIN_A_STEP = flown(kicked(circle(12_100)[:6], 0.02), [12_100, *TIMES[41:]])[1:]
IMPULSES = {
    "between two segments": (12_000, text_segment(TIMES[:41], BEFORE) + text_segment(TIMES[40:], AFTER)),
    "at a repeated date": (12_000, text_segment(np.r_[TIMES[:41], TIMES[40:]], np.vstack([BEFORE, AFTER]))),
    "within a step": (12_100, text_segment(TIMES, np.vstack([BEFORE, WITHIN_A_STEP]))),
}


@pytest.mark.parametrize("where", IMPULSES)
def test_an_impulse_is_found_wherever_the_file_has_it(tmp_path, where):
    time, segments = IMPULSES[where]
    reference = from_file(tmp_path, text_oem(segments), follow=True, duration="10 h")
    assert burns_of(reference) == [pytest.approx((time, 20.0), abs=0.01)]
    assert reference.summary.largest_file_gap_m < 1 and reference.summary.extra_delta_v_m_s == 0
    assert reference.warnings == ()
    assert_obeys_the_model(reference)


def test_a_jump_in_position_is_not_passed_off_as_a_manoeuvre(tmp_path):
    states = np.vstack([BEFORE, flown(BEFORE[-1] + [0, 0, 0.5, 0, 0, 0], TIMES[40:])[1:]])
    reference = from_file(tmp_path, text_oem(text_segment(TIMES, states)), follow=True, duration="10 h")
    (warning,) = reference.warnings
    assert "position jumps at 1 of the burns" in warning and "by 0.499 km" in warning


@pytest.mark.parametrize(("within", "count"), [(None, 1), ("100 m", 5)])
def test_a_finite_burn_becomes_one_impulse_or_as_many_as_keep_it_near(tmp_path, within, count):
    times = np.union1d(TIMES, np.arange(9000, 9600, 10.0))
    states = flown(BEFORE[0], times, lambda time: 2.5e-5 * (9000 < time < 9600))
    keys = {"within": within} if within else {}
    reference = from_file(tmp_path, text_oem(text_segment(times, states)), follow=True, duration="10 h", **keys)
    when, sizes = np.transpose(burns_of(reference))
    assert (
        len(when) == count and when.mean() == pytest.approx(9300, abs=5) and sizes.sum() == pytest.approx(15, abs=0.05)
    )
    assert reference.summary.largest_file_gap_m < (100 if within else 1200)
    assert_obeys_the_model(reference)


def test_a_low_thrust_arc_becomes_a_train_of_impulses_that_stays_near_it(tmp_path):
    times = np.arange(241) * 3600.0
    states = flown(circle(0, 300_000.0)[:6], times, lambda time: 3e-7 * (86_400 < time < 7 * 86_400))
    reference = from_file(tmp_path, text_oem(text_segment(times, states)), follow=True, duration="10 day")
    assert sum(size for _, size in burns_of(reference)) == pytest.approx(3e-4 * 6 * 86_400, rel=0.01)
    assert reference.summary.largest_file_gap_m < 50_000 and reference.summary.extra_delta_v_m_s < 0.1
    assert_obeys_the_model(reference)


def test_a_force_that_the_model_lacks_costs_no_more_than_it_gives_and_is_no_manoeuvre(tmp_path):
    times = np.arange(400) * 1500.0
    states = flown(BEFORE[0], times, lambda _: -1e-9)
    reference = from_file(tmp_path, text_oem(text_segment(times, states)), follow=True, duration=f"{times[-1]} s")
    assert burns_of(reference) == [] and reference.summary.largest_file_gap_m < 2000
    assert 0.5 < reference.summary.extra_delta_v_m_s / (1e-6 * times[-1]) < 1
    assert "not the file's" in reference.warnings[0]
    assert_obeys_the_model(reference)


def test_a_file_that_the_model_flies_needs_no_burn(tmp_path):
    reference = from_file(tmp_path, text_oem(text_segment(TIMES)), follow=True, start=files.stamp(450), duration="9 h")
    assert (
        reference.impulses is None and reference.summary.delta_v_m_s == 0 and reference.summary.largest_file_gap_m < 1
    )


@pytest.mark.parametrize("level", [20_200, 20_355])
def test_an_event_ends_a_followed_flight_within_the_file_or_beyond_its_end(tmp_path, level):
    (tmp_path / "a.oem").write_text(text_oem(text_segment(TIMES[:41], BEFORE), text_segment(TIMES[40:76], AFTER[:36])))
    tables = {
        "model": files.KM_AND_SECONDS,
        "reference": {"type": "file", "path": tmp_path / "a.oem", "follow": True, "duration": "2 day"},
        "event": {"high": {"when": "radius", "equals": f"{level} km", "direction": "rising", "ends": True}},
        "schedule": {"tick": "1 s"},
        "law": {"it": {"type": "open_loop"}},
    }
    ended = midcourse.design(tables).reference
    assert np.linalg.norm(flown(AFTER[0], [12_000, ended.duration])[-1, :3]) == pytest.approx(level, abs=1e-3)
    assert (ended.duration > TIMES[75]) == (level > 20_300)


@pytest.mark.parametrize("start", [-500, 0, 4000])
def test_an_opm_flies_its_manoeuvres_from_any_start(tmp_path, start):
    plan = files.manoeuvre(2950, [0.02, 0, 0], "TNW", 100) + files.manoeuvre(6000, [0, 0, 0.005], "EME2000")
    reference = from_file(tmp_path, files.opm(BEFORE[0], plan), start=files.stamp(start), duration=f"{9000 - start} s")
    middle = flown(kicked(circle(3000)[:6], 0.02), [3000, 6000])[-1] + [0, 0, 0, 0, 0, 0.005]
    assert reference.summary.final_state == pytest.approx(flown(middle, [6000, 9000])[-1], abs=1e-6)
    assert np.array(burns_of(reference)) == pytest.approx(
        np.array([(3000 - start, 20), (6000 - start, 5)])[start > 0 :]
    )


@pytest.mark.slow
def test_a_year_of_gateways_orbit_keeps_nasas_shape_on_a_few_metres_a_second():
    result = midcourse.run("gateway-year", trials=24, integrate=True)
    outputs, trials = result.reference.outputs, result.laws["gains"].trials
    assert 3100 < outputs["nearest"] < 3400 and 71_000 < outputs["farthest"] < 72_200
    assert trials.failed == 0 and 0.25 < trials.delta_v_m_s.mean < 2.5


def test_scipy_flies_a_written_orbit_from_state_to_state(tmp_path):
    (tmp_path / "a.toml").write_text(
        '[model]\ntype = "ephemeris"\ncentre = "earth"\nbodies = ["moon"]\nlength_unit = "384400 km"\n'
        f'time_unit = "4 day"\nepoch = "{files.stamp(0)} TDB"\n[reference]\ntype = "periodic"\n'
        'system = ["earth", "moon"]\nfamily = "lyapunov"\npoint = "L1"\nperiod = "12 day"\nduration = "5 period"\n'
    )
    midcourse_command("oem", "a.toml", "--out", "a.oem", cwd=tmp_path)
    written = files.open_independently(tmp_path / "a.oem").states
    times = np.array([(each.epoch - written[0].epoch).sec for each in written])
    grid = np.linspace(0, times[-1], 6000)
    moon = CubicSpline(grid, (files.de421((3, 301), grid) - files.de421((3, 399), grid))[:, :3])

    def rates(time, now):
        pulls = ((EARTH_GM, now[:3]), (4902.800076, now[:3] - moon(time)), (4902.800076, moon(time)))
        return [*now[3:], *sum(-gm * offset / np.linalg.norm(offset) ** 3 for gm, offset in pulls)]

    for index in range(0, len(times) - 3, 3):
        end = solve_ivp(rates, times[[index, index + 3]], written[index].vector, "DOP853", rtol=1e-12, atol=1e-9).y[
            :, -1
        ]
        assert end == pytest.approx(written[index + 3].vector, abs=1e-4)
    apart = np.linalg.norm([each.position for each in written] - moon(times), axis=1)
    assert apart.min() > 40_000 and apart.max() < 80_000


def test_scipy_flies_each_written_segment_of_a_followed_file(tmp_path):
    (tmp_path / "in.oem").write_text(text_oem(IMPULSES["within a step"][1]))
    reference = 'type = "file"\npath = "in.oem"\nfollow = true\nduration = "10 h"'
    (tmp_path / "a.toml").write_text(f'{TWO_BODY}[reference]\n{reference}\n[schedule]\ntick = "1 s"\n')
    midcourse_command("oem", "a.toml", "--out", "a.oem", cwd=tmp_path)
    before, after = (list(segment.states) for segment in files.open_independently(tmp_path / "a.oem"))
    for states in (before, after):
        times = [(each.epoch - states[0].epoch).sec for each in states]
        assert flown(states[0].vector, times) == pytest.approx(np.array([each.vector for each in states]), abs=1e-5)
    assert after[0].vector == pytest.approx(kicked(before[-1].vector, 0.02), abs=1e-6)


def test_the_mars_cruise_is_tracked_consistently_and_hits_its_aim():
    result = midcourse.run("mars-cruise", trials=100)
    law = result.laws["targeting"]
    assert [result.reference.outputs[name] for name in ("b_t", "b_r")] == pytest.approx([8000, 3000], abs=1)
    assert law.trials.failed == 0 and len(law.trials.burns) == 4 and result.verdict == "met"
    assert 0.7 < law.trials.consistency.estimation_error.mean < 1.3


def test_a_burn_at_the_very_end_leaves_no_segment_of_one_state(tmp_path):
    (tmp_path / "a.opm").write_text(files.opm(BEFORE[0], files.manoeuvre(3600, [0, 0.01, 0])))
    (tmp_path / "a.toml").write_text(
        f'{TWO_BODY}[reference]\ntype = "file"\npath = "a.opm"\nduration = "1 h"\n[schedule]\ntick = "1 s"\n'
    )
    midcourse_command("oem", "a.toml", "--out", "a.oem", cwd=tmp_path)
    first, last = files.open_independently(tmp_path / "a.oem")
    assert len(list(first.steps(600))) >= 6
    assert next(last.steps(0.3)).vector == pytest.approx(kicked(circle(3600)[:6], 0.01), abs=1e-6)


@pytest.mark.parametrize(
    ("example", "system", "says"),
    [
        ("nrho", ["earth", "moon"], 'needs model.type = "ephemeris"'),
        ("gateway-year", ["moon", "earth"], "heavier first"),
        ("gateway-year", ["earth", "mars"], "no body of the model"),
    ],
)
def test_a_system_that_the_model_does_not_have_is_refused(example, system, says):
    with pytest.raises(InputError, match=says):
        build_reference(midcourse.load(example, {"reference.system": system, "reference.duration": "1 period"}))
