"""A reference that starts in a body, or passes through one, says so."""

import math
import re

import numpy as np
import pytest
from trajectory_files import EARTH_GM, KM_AND_SECONDS, de421, stamp

import midcourse
from midcourse.ground.mission.mission import build_reference

EPHEMERIS = KM_AND_SECONDS | {"epoch": stamp(0) + " TDB"}
TWO_BODY = {"type": "two_body", "gm": f"{EARTH_GM} km^3/s^2", "length_unit": "10000 km"}
THREE_BODY = {"type": "cr3bp", "mu": 0.01215, "length_unit": "384400 km", "time_unit": "375190 s"}
HILL = {"type": "hill", "gm": "5 m^3/s^2", "rotation_rate": 0, "length_unit": "1 km"}
MOON = (de421((3, 301), [0]) - de421((3, 399), [0]))[0]


def in_km(state):
    return [f"{value} {unit}" for value, unit in zip(state, 3 * ["km"] + 3 * ["km/s"], strict=True)]


def scenario_of(model, state, duration="4 day", **tables):
    reference = {"type": "coast", "state": state, "duration": duration} | tables.pop("reference", {})
    return midcourse.load({"model": model, "reference": reference, **tables})


def reference_of(*words, **tables):
    return build_reference(scenario_of(*words, **tables))


@pytest.mark.parametrize(
    ("model", "state", "tables", "words"),
    [
        (EPHEMERIS, [6000, 0, 0, 0, 20, 0], {}, "inside earth, 6000 km"),
        (EPHEMERIS, [0] * 6, {"reference": {"type": "optimal", "target": [7000, 0, 0, 0, 0, 0]}}, "inside earth"),
        (EPHEMERIS, [7000, 0, 0, 0, 7, 0], {"offsets": {"initial": [-1000, 0, 0, 0, 0, 0]}}, "offsets.initial"),
        (EPHEMERIS, MOON + np.eye(6)[2] * 100, {"truth": {"bodies": ["moon"]}}, "inside moon, 100 km"),
        (TWO_BODY, in_km([400, 0, 0, 0, 7.7, 0]), {}, r"inside the central body \(earth, by its mass\), 400 km"),
        (THREE_BODY, [0.988, 0, 0, 0, 0, 0], {"reference": {"type": "periodic", "period": "1 day"}}, "moon"),
        (HILL | {"radius": "250 m"}, in_km([0.1, 0, 0, 0, 0, 0]), {}, "inside the central body, 100 m"),
        (HILL, in_km([0.001, 0, 0, 0, 0.001, 0]), {}, "inside the central body, 1 m"),
    ],
)
def test_a_start_inside_a_body_is_refused_before_any_flight(model, state, tables, words):
    with pytest.raises(midcourse.InputError, match=words):
        scenario_of(model, state, **tables)


def from_apogee(perigee, apogee=40_000.0):
    """A state in km, and the seconds to the perigee."""
    axis = (perigee + apogee) / 2
    speed = math.sqrt(EARTH_GM * (2 / apogee - 1 / axis))
    return in_km([apogee, 0, 0, 0, speed, 0]), math.pi * math.sqrt(axis**3 / EARTH_GM)


@pytest.mark.parametrize("model", [EPHEMERIS, TWO_BODY], ids=lambda model: model["type"])
def test_a_passage_through_a_body_is_reported_at_keplers_perigee(model):
    state, seconds = from_apogee(6350.0)
    (warning,) = reference_of(model, state, "8 h").warnings
    hours, km = map(float, re.search(r"earth.*: at (\S+) h it is (\S+) km", warning).groups())
    assert (hours * 3600, km) == pytest.approx((seconds, 6350), rel=1e-5)
    assert reference_of(model, from_apogee(6360.0)[0], "8 h").warnings == ()


def test_a_passage_through_a_moving_body_is_reported():
    state = MOON + np.array([0, 0, 20_000, 0.1, 0, -2])
    (warning,) = reference_of(EPHEMERIS | {"bodies": ["sun", "moon"]}, state, "5 h").warnings
    assert "passes through moon" in warning


def test_a_fall_to_the_centre_names_the_body_and_the_time_of_impact():
    share = 6356 / 20_000
    seconds = math.sqrt(20_000**3 / (2 * EARTH_GM)) * (math.sqrt(share * (1 - share)) + math.acos(math.sqrt(share)))
    with pytest.raises(midcourse.SolverError, match=f"hits earth at {seconds:.6g} s"):
        reference_of(EPHEMERIS, [20_000, 0, 0, 0, 0, 0], "5 h")


def test_a_toy_in_units_of_one_has_no_size():
    toy = {"type": "two_body", "gm": "1 m^3/s^2", "length_unit": "1 m"}
    assert reference_of(toy, [1, 0, 0, 0, 1, 0], "20 s").warnings == ()
