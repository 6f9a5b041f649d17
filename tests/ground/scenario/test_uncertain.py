"""Reading `[uncertain.NAME]`, a law's `consider` and `ignore`, and the covariance of a reference's file."""

import re

import numpy as np
import pytest
from scipy.linalg import block_diag
from trajectory_files import KM_AND_SECONDS, circle, stamp, text_oem, text_segment
from uncertain_scenarios import spring

import midcourse
from midcourse.ground.mission.mission import plan_mission


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertain.lode": {"sigma": 1}}, "uncertain.lode is no parameter of the model.*Did you mean load"),
        ({"uncertain.load.of": "sensor.ear"}, 'uncertain.load.of = "sensor.ear" names no .*Choose from: eye'),
        ({"uncertain.load.of": "thrust scales"}, "is nothing that can be uncertain. Did you mean thrust_scale"),
        ({"uncertain.load.sigma": None}, "uncertain.load.sigma is missing"),
        ({"uncertain.load.sigma": -1}, "uncertain.load.sigma = -1 must not be negative"),
        ({"uncertain.load.sigma": [1, 2]}, r"uncertain.load.sigma = \[1, 2\] is not a number"),
        ({"uncertain.load.sigma": "1 m"}, "a custom model works in its author's units"),
        ({"uncertain.load.sigma": "5 %"}, "is a share of load, which is zero"),
        ({"uncertain.load.distribution": "lognormal"}, "is a share of load, which is zero"),
        ({"uncertain.k": {"sigma": 15, "distribution": "lognormal"}}, 'Is it meant as "%"'),
        ({"uncertain.offset.sigma": "1 %"}, "there is no nominal value"),
        ({"uncertain.offset.sigma": [1, 2, 3]}, "has 3 values, but needs 2"),
        ({"uncertain.offset.sigma": [1, -2]}, r"uncertain.offset.sigma\[1\] = -2 must not be negative"),
        ({"uncertain.offset.distribution": "lognormal"}, "multiplies a value"),
        ({"uncertain.gust.distribution": "uniform"}, "cannot stand beside time_constant"),
        ({"uncertain.gust.time_constant": 0}, "uncertain.gust.time_constant = 0 must be above zero"),
        ({"uncertain.x": {"of": "k", "sigma": 1}}, "uncertain.x has the name of a state"),
        ({"model.rates.1": "gust + u - k * x"}, "uncertain.load would change nothing"),
        ({f"uncertain.b{n}": {"of": "sensor.eye", "sigma": 1} for n in range(31)}, "66 values.*limit of 64"),
        ({"law.law.consider": ["lode"]}, "law.law.consider names lode.*Did you mean load"),
        ({"law.law.consider": ["load"], "law.law.ignore": "LOAD"}, "names load, which law.law.consider names too"),
        ({"law.law": {"type": "open_loop", "consider": ["load"]}}, "law.law.consider needs a covariance"),
        ({"uncertain.thrust_scale": {"sigma": 0.1}, "errors.accelerometer.noise": 0}, "must name thrust_scale"),
        ({"errors.initial": "file"}, 'errors.initial = "file" needs a reference that has a file'),
    ],
)
def test_a_mistake_is_refused_with_its_cause(changes, message):
    with pytest.raises(midcourse.InputError, match=message):
        spring(changes)


def test_a_sigma_is_in_the_unit_of_what_it_is_of_or_a_share_of_its_value():
    uncertain = {
        "gm": {"sigma": "2 km^3/s^2"},
        "share": {"of": "parameters.gm", "sigma": "3 ppm"},
        "push": {"of": "Acceleration", "sigma": [0, "1 mm/s^2", 0]},
        "squint": {"of": "sensor.camera", "sigma": "2 mrad"},
        "none": {"of": "thrust_scale", "sigma": 0},
    }
    tables = {
        "model": {"type": "two_body", "gm": "1e6 km^3/s^2", "length_unit": "100 km"},  # so the unit of time is 1 s
        "reference": {"type": "coast", "state": [1, 0, 0, 0, 1, 0], "duration": "1 s"},
        "sensor": {"camera": {"type": "bearing", "point": [0, 0, 0], "noise": "1 deg", "times": ["1 s"]}},
        "uncertain": uncertain,
    }
    found = {each.name: each.sigma for each in midcourse.load(tables).uncertain_states()}
    assert found == pytest.approx(
        {"gm": 2e-6, "share": 3e-6, "push.uy": 1e-8, "squint.azimuth": 2e-3, "squint.elevation": 2e-3}
    )


SIGMAS = np.array([0.1, 2.0, 0.5, 1e-3, 2e-5, 4e-4])
CORRELATIONS = np.eye(6) + 0.7 * (np.eye(6, k=2) + np.eye(6, k=-2)) / 2


def from_file(folder, frame, covariance, date=600, **changes):
    rows = "".join(" ".join(map(repr, row[: index + 1])) + "\n" for index, row in enumerate(covariance.tolist()))
    block = f"COVARIANCE_START\nEPOCH = {stamp(date)}\n{frame and f'COV_REF_FRAME = {frame}'}\n{rows}COVARIANCE_STOP\n"
    (folder / "probe.oem").write_text(text_oem(text_segment(np.arange(0, 3601, 60.0)), block))
    tables = {
        "model": KM_AND_SECONDS | {"length_unit": "10 km", "time_unit": "100 s"},
        "reference": {"type": "file", "path": str(folder / "probe.oem"), "start": stamp(600), "duration": "10 min"},
        "schedule": {"tick": "1 s"},
        "errors": {"initial": "file"},
    }
    return midcourse.load(tables, changes)


@pytest.mark.parametrize("frame", ["", "EME2000", "RTN", "RSW_INERTIAL", "TNW", "NTW", "VNC"])
def test_a_files_covariance_is_turned_from_its_own_axes(tmp_path, frame):
    covariance, state = CORRELATIONS * np.outer(SIGMAS, SIGMAS), circle(600)
    out, along = (each / np.linalg.norm(each) for each in (state[:3], state[3:6]))
    normal = np.cross(out, along)
    by_name = {
        "R": [out, along, normal],
        "T": [along, -out, normal],
        "N": [out, along, normal],
        "V": [along, normal, out],
    }
    axes = np.array(by_name.get(frame[:1], np.eye(3)))
    turn = block_diag(axes.T / 10, axes.T * 10)
    root = plan_mission(from_file(tmp_path, frame, covariance)).initial_root
    assert root @ root.T == pytest.approx(turn @ covariance @ turn.T, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize(
    ("frame", "covariance", "date", "message"),
    [
        (
            "RTN",
            np.eye(6),
            1200,
            "has no covariance at the start, 2026-04-03T06:10:00.000 TDB. "
            "Set reference.start to a date that has one: 2026-04-03T06:20:00.000 TDB.",
        ),
        ("IAU_MOON", np.eye(6), 600, "has its covariance in IAU_MOON, which is not converted."),
        ("RSW_ROTATING", np.eye(6), 600, "has its covariance in RSW_ROTATING, which is not converted."),
        ("RTN", np.eye(6) + 2 * np.eye(6, k=-5), 600, "has a covariance, along the axes RTN, that is larger at [0][5]"),
    ],
)
def test_a_covariance_that_cannot_serve_is_refused(tmp_path, frame, covariance, date, message):
    with pytest.raises(midcourse.InputError, match=re.escape(f'"file" cannot be read, as probe.oem {message}')):
        from_file(tmp_path, frame, covariance, date)
