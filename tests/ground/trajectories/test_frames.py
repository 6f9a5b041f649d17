"""Frames of date, the turning Earth, its stations and TCB, against Skyfield and Astropy."""

import numpy as np
import pytest
from skyfield import framelib
from skyfield.api import load, load_file, wgs84
from skyfield.positionlib import Geocentric
from skyfield.sgp4lib import TEME
from trajectory_files import DE421, KM_AND_SECONDS, circle, from_file, stamp, text_oem, text_segment

import midcourse
from midcourse.c_kernels.errors import InputError
from midcourse.ground.mission.mission import plan_mission
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.trajectories.bodies import AU_KM
from midcourse.ground.trajectories.epochs import read_epoch

SKY = load.timescale(delta_t=69.184)  # so that UT1 is UTC, as it is taken to be
TIMES = np.arange(13) * 300.0
FRAMES = {
    "TOD": framelib.true_equator_and_equinox_of_date,
    "MOD": framelib.mean_equator_and_equinox_of_date,
    "TEME": TEME,
    "ITRF2020": framelib.itrs,
}


def instants(seconds):
    return SKY.tdb_jd(2461133.75, np.asarray(seconds) / 86400)


@pytest.mark.parametrize("name", FRAMES)
def test_a_file_in_another_frame_gives_the_same_orbit(tmp_path, name):
    states = circle(TIMES)[:, :6].T / AU_KM
    place, speed = Geocentric(states[:3], 86400 * states[3:], instants(TIMES)).frame_xyz_and_velocity(FRAMES[name])
    text = text_oem(text_segment(TIMES, np.vstack([place.km, speed.km_per_s]).T, REF_FRAME=name))
    reference = from_file(tmp_path, text, start=stamp(600), duration="10 min")
    errors = reference.summary.initial_state - circle(600)[:6]
    assert np.linalg.norm(errors[:3]) < 1e-3 and np.linalg.norm(errors[3:]) < 1e-6
    assert any("no Earth orientation data" in each for each in reference.warnings) == name.startswith("ITRF")


def test_a_frame_of_date_is_held_at_the_files_own_epoch_for_it(tmp_path):
    turn = FRAMES["TOD"].rotation_at(SKY.tdb(2010, 1, 1))
    states = (circle(TIMES)[:, :6].reshape(-1, 3) @ turn.T).reshape(-1, 6)
    text = text_oem(text_segment(TIMES, states, REF_FRAME="TOD", REF_FRAME_EPOCH="2010-01-01T00:00:00"))
    assert from_file(tmp_path, text).summary.initial_state == pytest.approx(circle(0)[:6], abs=1e-3)


def test_a_covariance_in_the_earths_frame_takes_on_its_turning(tmp_path):
    covariance = np.diag([0.1, 2.0, 0.5, 1e-3, 2e-5, 4e-4]) ** 2
    rows = "".join(" ".join(map(repr, row[: index + 1])) + "\n" for index, row in enumerate(covariance.tolist()))
    block = f"COVARIANCE_START\nEPOCH = {stamp(0)}\nCOV_REF_FRAME = ITRF1997\n{rows}COVARIANCE_STOP\n"
    (tmp_path / "a.oem").write_text(text_oem(text_segment(TIMES), block))
    tables = {
        "model": KM_AND_SECONDS,
        "reference": {"type": "file", "path": str(tmp_path / "a.oem"), "duration": "10 min"},
        "schedule": {"tick": "1 s"},
        "errors": {"initial": "file"},
    }
    root = plan_mission(midcourse.load(tables)).initial_root
    before, axes, after = (framelib.itrs.rotation_at(instants(time)).T for time in (-1, 0, 1))
    turn = np.block([[axes, np.zeros((3, 3))], [(after - before) / 2, axes]])
    wanted = turn @ covariance @ turn.T
    scales = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    assert root @ root.T / scales == pytest.approx(wanted / scales, abs=1e-6)


def test_tcb_is_astropys():
    from astropy.time import Time

    wanted = Time("2035-09-12T12:00:00", scale="tcb").tdb
    day, share = read_epoch("2035-09-12T12:00:00 TCB").tdb
    assert abs((day - wanted.jd1) + (share - wanted.jd2)) * 86400 < 1e-8


def tracked(centre, state, days, sensors, **model):
    tables = {
        "model": {"type": "ephemeris", "centre": centre, "epoch": f"{stamp(0)} TDB", "length_unit": "1 km"}
        | {"time_unit": "1 s", **model},
        "reference": {"type": "coast", "state": state, "duration": f"{days} day"},
        "schedule": {"tick": "1 s", "burns": []},
        "sensor": {
            kind: {"type": kind, "noise": noise, "times": {"first": "0 s", "every": f"{days / 97} day"}, **sensors}
            for kind, noise in (("range", "1 m"), ("range_rate", "1 mm/s"), ("bearing", "1 deg"))
        },
    }
    mission = plan_mission(midcourse.load(tables))
    times = mission.schedule.readings[0].astype(float)
    states = mission.reference.states(times)
    readings = evaluate(mission.sensors.function, len(times), times, states, mission.model.parameters_at(times))[0]
    return times, states, readings


@pytest.mark.parametrize(
    ("centre", "state", "days", "allowed_km"),
    [("earth", circle(0)[:6].tolist(), 2, 0.005), ("sun", [2e8, 0, 0, 0, 22, 9], 300, 0.08)],
)
def test_range_range_rate_and_elevation_from_a_station_are_skyfields(centre, state, days, allowed_km):
    """The pole nods on after the epoch, which moves the station by up to `allowed_km`. The rest follows from that."""
    times, states, readings = tracked(centre, state, days, {"station": "canberra", "mask": "-90 deg"})
    planets, when, site = load_file(DE421), instants(times), wgs84.latlon(-35.40242423, 148.98126731, 688.867)
    station = site.at(when) if centre == "earth" else (planets["earth"] + site - planets["sun"]).at(when)
    sight, speed = states[:, :3] - station.position.km.T, states[:, 3:] - station.velocity.km_per_s.T
    planets.close()
    distance = np.linalg.norm(sight, axis=1)
    turning = 7.3e-5 + (np.linalg.norm(speed, axis=1) / distance).max()  # of the Earth, and of the line of sight
    north, east, up = np.einsum("ijt,tj->it", site.rotation_at(when), sight)
    assert readings[:, 0] == pytest.approx(distance, abs=allowed_km)
    assert readings[:, 1] == pytest.approx(np.vecdot(sight, speed) / distance, abs=allowed_km * turning)
    assert readings[:, 2] == pytest.approx(np.arctan2(east, north), abs=1e-4)
    assert readings[:, 3] == pytest.approx(np.arcsin(up / distance), abs=allowed_km / 6000)


def test_a_station_measures_only_above_its_mask():
    place = {"latitude": "48 deg", "longitude": "-11 deg", "height": "600 m"}
    every, masked = (
        tracked("earth", circle(0)[:6].tolist(), 2, {"station": place, "mask": mask}) for mask in ("-90 deg", "15 deg")
    )
    assert 0 < len(masked[0]) < len(every[0])
    np.testing.assert_array_equal(masked[0], every[0][every[2][:, 3] > np.radians(15)])
    with pytest.raises(InputError, match="no time at which the spacecraft is above"):
        tracked("earth", circle(0)[:6].tolist(), 2, {"station": place, "mask": "89.9 deg"})


@pytest.mark.parametrize("bodies", [[], ["sun", "moon"]])
def test_a_sensor_looks_at_a_moving_body_whether_or_not_it_pulls(bodies):
    times, states, readings = tracked("earth", circle(0)[:6].tolist(), 5, {"point": "Moon"}, bodies=bodies)
    planets = load_file(DE421)
    moon = (planets["moon"] - planets["earth"]).at(instants(times))
    planets.close()
    sight, speed = moon.position.km.T - states[:, :3], moon.velocity.km_per_s.T - states[:, 3:]
    assert readings[:, 0] == pytest.approx(np.linalg.norm(sight, axis=1), abs=1e-4)
    assert readings[:, 1] == pytest.approx(np.vecdot(sight, speed) / readings[:, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"station": "goldstone"}, "needs the Earth and a date"),
        ({"station": "goldstne"}, "Did you mean goldstone"),
        ({"point": "pluto"}, "no body of the model"),
        ({"point": "moon", "mask": "5 deg"}, "mask is an elevation at a station"),
        ({}, "point is missing"),
    ],
)
def test_a_sensor_with_no_such_place_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        plan_mission(
            midcourse.load("nrho", {"sensor.it": {"type": "range", "noise": "1 m", "times": ["1 day"], **keys}})
        )
