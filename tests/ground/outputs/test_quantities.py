"""The quantities that an output may name, against orbits that are built from their elements."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from targets import EARTH, SPRING, coasting, exactly, kepler_rates

import midcourse
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.outputs.outputs import combine_outputs
from midcourse.ground.trajectories.kernel import open_kernel

EARTH_MOON = {"length_unit": "384400 km", "time_unit": "375190.26 s"}
MU = 0.012150585609624


def function_for(model, names, **seen):
    """From a time and a state to the named values, in model units."""
    outputs = {f"o{index}": {"value": name, **seen} for index, name in enumerate(names)}
    scenario = midcourse.load(coasting(model, [0.5, 0.1, 0, 0, 0.2, 0.1], "2 nd", "0.01 nd", output=outputs))
    values = combine_outputs(scenario.outputs, {}, scenario.model).values
    return lambda state, time=0.0: values(np.array([time]), np.array([state]))[0][0]


def state_from(periapsis, eccentricity, anomaly, angles):
    semi_latus, turn = periapsis * (1 + eccentricity), Rotation.from_euler("ZXZ", angles)
    position = semi_latus / (1 + eccentricity * np.cos(anomaly)) * np.array([np.cos(anomaly), np.sin(anomaly), 0])
    velocity = np.array([-np.sin(anomaly), eccentricity + np.cos(anomaly), 0]) / np.sqrt(semi_latus)
    return np.append(turn.apply(position), turn.apply(velocity))


angles = st.tuples(st.floats(-3, 3), st.floats(0.05, 3), st.floats(-3, 3))
ELEMENTS = function_for(EARTH, ["periapsis", "eccentricity", "inclination", "semi_major_axis", "apoapsis", "altitude"])
LOCAL = function_for(EARTH, ["flight_path_angle", "radial_speed", "speed", "radius"])
B_PLANE = function_for(EARTH, ["b_t", "b_r", "apoapsis"])


@given(st.floats(1, 5), st.floats(0.01, 0.95), st.floats(-3, 3), angles)
def test_the_elements_are_those_that_the_orbit_was_built_from(periapsis, eccentricity, anomaly, angles):
    state, axis = state_from(periapsis, eccentricity, anomaly, angles), periapsis / (1 - eccentricity)
    radius = np.linalg.norm(state[:3])
    wanted = [periapsis, eccentricity, angles[1], axis, axis * (1 + eccentricity), radius - 6378.137 / 7000]
    assert ELEMENTS(state) == pytest.approx(wanted, rel=1e-11)
    climb = np.arctan2(eccentricity * np.sin(anomaly), 1 + eccentricity * np.cos(anomaly))
    speed = np.sqrt(2 / radius - 1 / axis)
    assert LOCAL(state) == pytest.approx([climb, speed * np.sin(climb), speed, radius], abs=1e-11)
    assert np.isnan(B_PLANE(state)[:2]).all()


@given(st.floats(1, 5), st.floats(1.2, 4), st.floats(-1.5, 1.5), angles)
def test_the_b_plane_is_where_the_path_would_pass_with_no_gravity(periapsis, eccentricity, anomaly, angles):
    state = state_from(periapsis, eccentricity, anomaly, angles)
    position, velocity = np.split(exactly(kepler_rates, state, 0, -1e8).y[:, -1], 2)
    incoming = velocity / np.linalg.norm(velocity)
    across = np.cross(incoming, [0, 0, 1]) / np.linalg.norm(np.cross(incoming, [0, 0, 1]))
    *found, apoapsis = B_PLANE(state)
    assert found == pytest.approx([position @ across, position @ np.cross(incoming, across)], abs=1e-4)
    assert np.isnan(apoapsis)


def test_in_rotating_axes_an_orbit_has_the_elements_of_its_inertial_velocity():
    model = {"type": "cr3bp", "mu": MU, **EARTH_MOON}
    names, radius = ["eccentricity", "semi_major_axis", "altitude", "x", "vy"], 0.01
    circling = [1 - MU + radius, 0, 0, 0, np.sqrt(MU / radius) - radius, 0]
    wanted = [0, radius, radius - 1737.4 / 384400, radius, circling[4]]
    for body in ("moon", "secondary"):
        assert function_for(model, names, about=body)(circling) == pytest.approx(wanted, abs=1e-13)
    assert function_for(model, ["x", "vy"], system=["Earth", "Moon"])(circling) == pytest.approx(circling[:5:4])


def test_in_a_system_the_second_body_rests_on_the_x_axis_and_velocities_are_the_rates_of_positions():
    pytest.importorskip("jplephem")
    model = {
        "type": "ephemeris",
        "centre": "earth",
        "bodies": ["moon"],
        "epoch": "2028-02-06T12:00:00 UTC",
        **EARTH_MOON,
    }
    names, start = ["x", "y", "z", "vx", "vy", "vz"], [0.9, 0.3, 0.2, -0.1, 0.9, 0.3]
    seen, scenario = (
        function_for(model, names, system=["earth", "moon"]),
        midcourse.load(coasting(model, start, "2 nd", "0.01 nd")),
    )
    with open_kernel([None], scenario.model.frame.epoch) as kernel:
        moon = kernel.states(301, 399, np.array([375190.26]))[0] / np.repeat([384400, 384400 / 375190.26], 3)
    distance = np.linalg.norm(moon[:3])
    assert seen(moon, 1.0) == pytest.approx([distance, 0, 0, moon[:3] @ moon[3:] / distance, 0, 0], abs=1e-7)
    assert function_for(model, ["radius", "speed"], about="moon")(moon, 1.0) == pytest.approx([0, 0], abs=1e-7)
    path, step = build_reference(scenario).states, 1e-4
    earlier, now, later = (seen(path(time), time) for time in (1 - step, 1, 1 + step))
    assert (later - earlier)[:3] / (2 * step) == pytest.approx(now[3:], abs=1e-7)


def test_a_custom_models_own_names_come_first_and_its_parameter_gm_gives_it_elements():
    model = SPRING | {"parameters": {"k": 1.0, "gm": 2.0}, "define": {"speed": "7"}}
    outputs = {name: {"value": name, "at": 0} for name in ("speed", "radius", "semi_major_axis")}
    found = build_reference(midcourse.load(coasting(model, [-2, 1], 1, output=outputs))).outputs
    assert found == pytest.approx({"speed": 7, "radius": 2, "semi_major_axis": 2})
