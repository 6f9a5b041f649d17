"""Transfers of many revolutions need no guess."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimal_scenarios import circular, custom, reference_of, transfer
from scipy.integrate import solve_ivp

import midcourse
from midcourse.ground.mission.mission import setting_of
from midcourse.ground.optimal.equinoctial import axes_between, elements_of, motion_of
from midcourse.ground.optimal.revolutions import spirals


def in_kilometres(position, velocity):
    return [f"{each} km" for each in position] + [f"{each} km/s" for each in velocity]


DIONYSUS = {
    "model": {"type": "two_body", "gm": "132712440018 km^3/s^2", "length_unit": "1 au"},
    "reference": {
        "type": "optimal",
        "state": in_kilometres([-3637871.081, 147099798.784, -2261.441], [-30.265097, -0.8486854, 0.505e-4]),
        "target": in_kilometres([-302452014.884, 316097179.632, 82872290.0755], [-4.533473, -13.110309, 0.656163]),
        "duration": "3534 day",
    },
}


def turns_of(reference):
    x, y = reference.states(np.linspace(0, reference.duration, 4000)).T[:2]
    return np.ptp(np.unwrap(np.arctan2(y, x))) / (2 * math.pi)


def spirals_of(tables):
    scenario = midcourse.load(tables)
    return spirals(scenario.reference.problem(setting_of(scenario)))


@pytest.mark.parametrize("hint", [{}, {"reference.revolutions": 5}])
def test_dionysus_is_reached_in_five_turns(hint):
    reference = reference_of(DIONYSUS, hint)
    assert reference.summary.delta_v_m_s == pytest.approx(13_593, abs=5)
    assert int(turns_of(reference)) == 5
    assert not reference.warnings


def test_the_hint_chooses_a_dearer_count_of_turns():
    reference = reference_of(DIONYSUS, {"reference.revolutions": 4})
    assert int(turns_of(reference)) == 4
    assert reference.summary.delta_v_m_s > 14_000


def test_a_slow_retrograde_spiral_in_kilometres_costs_the_difference_of_the_circular_speeds():
    gm, duration = 4e5, 120_000
    first, last = math.sqrt(gm / 7000), math.sqrt(gm / 9000)
    angle = -duration * (first + last) * (first**2 + last**2) / (4 * gm)  # under a steady thrust
    target = [9000 * math.cos(angle), 9000 * math.sin(angle), last * math.sin(angle), -last * math.cos(angle)]
    rates = ["u", "v", f"a - {gm} * x / (x^2 + y^2)^1.5", f"b - {gm} * y / (x^2 + y^2)^1.5"]
    tables = custom("x y u v", "a b", rates, state=[7000, 0, 0, -first], target=target, duration=duration)
    assert reference_of(tables).summary.cost == pytest.approx((first - last) ** 2 / (2 * duration), rel=2e-3)


def test_a_polar_transfer_costs_what_the_same_one_does_in_the_equator():
    level, polar = (transfer(circular(1.5, 1, tilt + 0.1), 40, circular(1, 0, tilt)) for tilt in (0, math.pi / 2))
    assert reference_of(polar).summary.cost == pytest.approx(reference_of(level).summary.cost, rel=1e-8)


def test_no_fixed_duration_is_cheaper_than_a_free_one():
    tables = transfer(circular(2, 1, 0.3), [40, 120], revolutions=7)
    free = reference_of(tables)
    for factor in (0.99, 1.01):
        assert (
            reference_of(tables, {"reference.duration": f"{factor * free.duration} nd"}).summary.cost
            > free.summary.cost
        )


def test_a_spiral_in_rotating_axes_circles_the_moon():
    model = {"type": "cr3bp", "mu": 0.01215, "length_unit": "384400 km", "time_unit": "375190 s"}
    tables = transfer([0.98785, 0.03, 0, -0.606, 0, 0], 1.5, [1.00785, 0, 0, 0, 0.7594, 0]) | {"model": model}
    states = spirals_of(tables)[0].states(np.linspace(0, 1, 500))
    assert states[[0, -1]] == pytest.approx(
        np.array([tables["reference"][key] for key in ("state", "target")]), abs=1e-6
    )
    assert np.linalg.norm(states[:, :3] - [0.98785, 0, 0], axis=1) == pytest.approx(0.025, abs=0.007)


def test_less_than_a_turn_gets_no_spiral():
    assert not spirals_of(transfer(circular(1.5, 3), 4))


def test_a_hint_with_no_central_body_gets_a_warning():
    tables = custom("x v", "u", ["v", "u"], state=[0, 0], target=[1, 0], duration=1, revolutions=2)
    assert "no central body" in reference_of(tables).warnings[0]


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_a_coast_changes_no_element_but_the_longitude(seed):
    random = np.random.default_rng(seed)
    position = random.normal(size=3)
    position /= np.linalg.norm(position)
    sideways = np.cross(position, random.normal(size=3))
    velocity = random.uniform(1, 2.5) * sideways / np.linalg.norm(sideways) + random.uniform(-1, 1) * position

    def rates(_, state):
        return np.append(state[3:], -2 * state[:3] / np.linalg.norm(state[:3]) ** 3)

    path = solve_ivp(rates, (0, 1), np.append(position, velocity), rtol=1e-11, atol=1e-11).y.T
    axes = axes_between(np.cross(position, velocity), random.normal(size=3))
    motion = path[:, :3] @ axes.T, path[:, 3:] @ axes.T
    elements = elements_of(*motion, 2.0)
    assert np.ptp(elements[:, :5], axis=0) == pytest.approx(0, abs=1e-8)
    assert np.array(motion_of(elements, 2.0)) == pytest.approx(np.array(motion), abs=1e-12)
