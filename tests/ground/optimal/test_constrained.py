"""References of least fuel, least time or a best output, against closed forms, published values and other solvers."""

import math
from itertools import pairwise

import numpy as np
import pytest
from fuel_problems import EARTH_MARS, GODDARD, cart, descent, limited, merged
from hypothesis import given, settings
from hypothesis import strategies as st
from landings import Landing
from optimal_scenarios import custom, random_oscillator, reference_of
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def flown_by_scipy(reference):
    """The final state, in one flight under the reference's controls."""
    model, state = reference.model, reference.summary.initial_state

    def rates(time, now, latest):
        return np.ravel(model.rates(time, now, reference.controls(min(time, latest)), model.parameters_at(time)).full())

    edges = [0, *reference.solution.switches, reference.duration]
    for span in pairwise(edges):
        latest = np.nextafter(span[1], 0)
        state = solve_ivp(rates, span, state, "DOP853", args=(latest,), rtol=1e-10, atol=1e-11).y[:, -1]
    return state


def densely(reference):
    times = np.linspace(0, reference.duration, 50_001)
    return reference.states(times), reference.controls(times)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-6, 9), st.floats(-4, 6), st.floats(-0.9, 0.9))
def test_least_time_switches_where_the_parabolas_meet_in_any_units(length, time, speed):
    length, time = 10**length, 10**time
    keys = {"state": [-length, speed * length / time], "duration": {"free": [0.2 * time, 9 * time]}}
    tables = cart(minimise="time", control_limit=length / time**2, **keys) | {"schedule": {"tick": time / 1000}}
    solution, top = reference_of(tables).solution, math.sqrt(1 + speed**2 / 2)
    assert solution.duration / time == pytest.approx(2 * top - speed, rel=1e-8)
    assert np.array(solution.switches) / time == pytest.approx([top - speed], rel=1e-7)


@pytest.mark.parametrize(("limit", "goal"), [(1, {"minimise": "fuel"}), (1000, {"running_cost": "abs(u)"})])
def test_least_fuel_with_no_engine_is_the_least_delta_v_and_jumps_cleanly(limit, goal):
    reference = reference_of(cart(control_limit=limit, **goal))
    burn, (first, second) = (3 - math.sqrt(9 - 4 / limit)) / 2, reference.solution.switches
    assert reference.summary.cost == pytest.approx(2 * limit * burn, rel=1e-8)
    assert [first, 3 - second] == pytest.approx([burn, burn], rel=1e-7)
    sides = reference.controls([np.nextafter(first, 0), first, np.nextafter(second, 0), second])
    assert sides.ravel() / limit == pytest.approx([1, 0, 0, -1], abs=1e-10)
    assert not reference.solution.is_regular


@pytest.mark.parametrize(("wall", "cost"), [(1 / 9, 4), (0.2, 2.24)])
def test_bryson_and_denhams_wall_is_kept_at_all_times_along_an_arc_or_at_one_touch(wall, cost):
    reference = reference_of(limited(cart(state=[0, 1], target=[0, -1], duration=1), "x", "most", below=wall))
    assert reference.summary.cost == pytest.approx(cost, rel=1e-6)
    assert wall - 1e-6 < densely(reference)[0][:, 0].max() < wall + 1e-9


def test_limits_on_the_speed_and_on_the_control_may_be_constraints():
    tables = limited(cart(minimise="time", duration={"free": [1, 9]}), "abs(v)", "most", below=0.5)
    solution = reference_of(limited(limited(tables, "u", "most", below=1), "u", "least", above=-2)).solution
    assert solution.duration == pytest.approx(2.375, rel=1e-7)
    assert solution.switches == pytest.approx([0.5, 2.125], abs=1e-5)


def test_a_constraint_holds_at_a_fixed_time_and_at_the_end():
    tables = limited(cart(state=[0, 0], target=["free", "free"]), "x", 2.0, above=1)
    reference = reference_of(limited(tables, "v", "end", above=0.75, below=0.75))
    assert reference.summary.cost == pytest.approx(3 / 16, rel=1e-7)  # u = 3(2 - t)/8 ends on that very speed
    assert reference.controls([0.0, 1.0, 2.5]).ravel() == pytest.approx([0.75, 0.375, 0], abs=1e-5)


def test_the_worst_value_along_the_path_can_be_minimised():
    tables = cart(minimise="top", control_limit=1) | {"output": {"top": {"value": "v", "at": "most"}}}
    assert reference_of(tables).summary.cost == pytest.approx((3 - math.sqrt(5)) / 2, rel=1e-7)


def test_a_lunar_landing_falls_freely_and_then_brakes_by_the_rocket_equation():
    thrust, speed = 1.227, 2.349

    def fall_before(burn):
        left = 1 - thrust / speed * burn
        fall = -speed * math.log(left) - burn - 0.783
        lift = speed * (burn + left * math.log(left) * speed / thrust)
        return fall, 1 - 0.783 * (fall + burn) - (fall + burn) ** 2 / 2 + lift

    burn = brentq(lambda each: fall_before(each)[1], 0.9, 1.5)
    keys = {"minimise": "fuel", "state": [1, -0.783], "target": [0, 0], "duration": {"free": [0.1, 5]}}
    engine = {"mass": 1, "thrust": thrust, "exhaust_speed": speed}
    solution = reference_of(custom("h v", "a", ["v", "a - 1"], **keys) | {"engine": engine}).solution
    assert solution.cost == pytest.approx(thrust / speed * burn, rel=1e-8)
    assert solution.switches == pytest.approx([fall_before(burn)[0]], rel=1e-6)


def test_a_small_move_of_a_large_state_under_a_stiff_penalty_has_the_least_energy_that_no_limit_would_give():
    tables = custom("x v", "a", ["v", "a"], state=[1, 1], target=[1.201, 1.001], duration=0.2, terminal_weight=1e7)
    reference = reference_of(tables | {"engine": {"mass": 1, "thrust": 0.5, "exhaust_speed": 10}})
    gramian, miss = np.array([[0.2**3 / 3, 0.2**2 / 2], [0.2**2 / 2, 0.2]]), np.full(2, 1e-3)
    assert reference.summary.cost == pytest.approx(
        miss @ np.linalg.solve(gramian + np.eye(2) / 1e7, miss) / 2, rel=1e-6
    )


def test_goddards_singular_arc_keeps_to_its_surface():
    reference = reference_of(GODDARD)
    assert reference.summary.cost == pytest.approx(1.012837, abs=5e-7)
    assert reference.summary.final_state[2] == pytest.approx(0.6, abs=1e-8)
    radius, speed, mass = reference.states(np.linspace(*reference.solution.switches, 200)).T
    drag = 310 * speed**2 * np.exp(-500 * (radius - 1))
    assert drag * (1 + speed / 0.5) == pytest.approx(mass / radius**2, rel=2e-4)


@pytest.mark.parametrize("tilt", [None, 0.75])
def test_a_landing_costs_what_clarabels_cone_program_does_and_keeps_every_limit(tilt):
    tables = descent()
    if tilt:
        tables = limited(tables, "ax / sqrt(ax^2 + ay^2 + az^2)", "least", above=tilt)
    reference, count = reference_of(tables), 81
    start, steps = reference.summary.initial_state, np.full(count, reference.duration / count)
    peer = Landing(start, steps, np.full(count, 13258.2), 4971.8, 1966.0, 3.7114, 0.0699268, 0.0, tilt)
    held = 1905 * -np.expm1(peer.log_masses(peer.optimum()[:, 3])[-1])
    assert 0 < held - reference.summary.cost < 2e-3 * held  # commands that are held for a second cost a little more

    states, controls = densely(reference)
    norms = np.linalg.norm(controls, axis=1)
    assert [(states[:, 6] * norms).min(), (states[:, 6] * norms).max()] == pytest.approx([4971.8, 13258.2], rel=1e-9)
    assert (states[:, 0] - 0.0699268 * np.hypot(states[:, 1], states[:, 2])).min() > -1e-5
    assert (controls[:, 0] / norms).min() > (tilt or -1) - 1e-8
    assert flown_by_scipy(reference) == pytest.approx([0] * 6 + [1905 - reference.summary.cost], abs=1e-3)


def test_a_reserve_narrows_the_plans_thrust_but_not_the_engines():
    reference = reference_of(merged(descent(), reference={"thrust_reserve": "2 %"}))
    states, controls = densely(reference)
    thrusts = states[:, 6] * np.linalg.norm(controls, axis=1)
    assert [thrusts.min(), thrusts.max()] == pytest.approx([1.02 * 4971.8, 0.98 * 13258.2])
    assert reference.model.engine.thrust == 13258.2


def test_the_brachistochrone_is_a_cycloid():
    rates, keys = ["v * sin(a)", "v * cos(a)", "9.81 * cos(a)"], {"state": [0, 0, 0], "target": [10, 5, "free"]}
    reference = reference_of(custom("x y v", "a", rates, minimise="time", duration={"free": [0.5, 10]}, **keys))
    angle = brentq(lambda each: each - math.sin(each) - 2 * (1 - math.cos(each)), 1, 6)
    assert reference.duration == pytest.approx(angle * math.sqrt(5 / (1 - math.cos(angle)) / 9.81), rel=1e-8)


def test_bryson_and_hos_largest_orbit_is_reached_by_an_engine_that_cannot_throttle():
    keys = {"maximise": "size", "state": [1, 0, 1], "target": ["free", 0, "free"], "duration": 3.32}
    tables = custom("r u v", "a b", ["u", "v^2 / r - 1 / r^2 + a", "-u * v / r + b"], **keys)
    engine = {"mass": 1, "thrust": 0.1405, "least_thrust": 0.1405, "exhaust_speed": 0.1405 / 0.0749}
    tables = limited(
        tables | {"engine": engine, "output": {"size": {"value": "r"}}}, "r * v^2", "end", above=1, below=1
    )
    assert reference_of(tables).summary.cost == pytest.approx(1.5253, abs=5e-5)


def test_earth_to_mars_burns_three_times_for_the_published_fuel():
    reference = reference_of(EARTH_MARS)
    assert 1000 * reference.summary.cost == pytest.approx(396.065, abs=0.02)
    assert len(reference.solution.switches) == 4
    assert flown_by_scipy(reference) == pytest.approx(reference.summary.final_state, abs=1e-7)


def test_a_spiral_to_no_fixed_place_takes_edelbaums_time_under_the_moon_and_the_sun():
    gm, radii = 398600.4418, np.array([7000, 7100])
    model = {"type": "ephemeris", "centre": "earth", "bodies": ["moon", "sun"], "epoch": "2025-03-01T00:00:00 TDB"}
    keys = {"state": ["7000 km", 0, 0, 0, f"{math.sqrt(gm / 7000)} km/s", 0], "target": ["free"] * 6}
    tables = {
        "model": model | {"length_unit": "7000 km", "time_unit": "1000 s"},
        "engine": {"mass": "500 kg", "thrust": "2 N", "exhaust_speed": "15 km/s"},
        "reference": {"type": "optimal", "minimise": "time", "duration": {"free": ["1 h", "6 h"]}, **keys},
        "output": {"size": {"value": "semi_major_axis", "unit": "km"}},
        "constraints": {"size": {"above": "7100 km"}},
    }
    reference, (delta_v,) = reference_of(tables), -np.diff(np.sqrt(gm / radii))
    assert 1000 * reference.duration == pytest.approx(500 * -math.expm1(-delta_v / 15) * 15_000 / 2, rel=1e-3)
    assert flown_by_scipy(reference) == pytest.approx(reference.summary.final_state, abs=1e-7)


def test_a_weak_thrust_raises_an_orbit_within_a_small_part_of_a_turn():
    gm, radii = 398600.4418, np.array([42164, 43000])
    keys = {"state": ["42164 km", 0, 0, 0, f"{math.sqrt(gm / 42164)} km/s", 0], "target": ["free"] * 6}
    tables = {
        "model": {"type": "two_body", "gm": f"{gm} km^3/s^2", "length_unit": "42164 km"},
        "engine": {"mass": "2000 kg", "thrust": "10 N", "exhaust_speed": "15 km/s"},
        "reference": {"type": "optimal", "minimise": "time", "duration": {"free": ["1 h", "2 day"]}, **keys},
        "output": {"size": {"value": "semi_major_axis", "unit": "km"}},
        "constraints": {"size": {"above": "43000 km"}},
    }
    seconds, (delta_v,) = reference_of(tables).duration * math.sqrt(42164**3 / gm), -np.diff(np.sqrt(gm / radii))
    assert seconds == pytest.approx(2000 * -math.expm1(-delta_v / 15) * 15_000 / 10, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_that_is_idle_leaves_the_solution_of_shooting_and_its_costates(seed):
    tables = random_oscillator(seed, corners=False)
    shot, collocated = (reference_of(each).solution for each in (tables, limited(tables, "x", "most", below=50)))
    times = np.linspace(0, shot.duration, 50)
    assert shot.is_regular
    assert collocated.cost == pytest.approx(shot.cost, rel=1e-7)
    assert collocated.costates(times) == pytest.approx(shot.costates(times), abs=1e-4 * abs(shot.costates(times)).max())


def test_a_thrust_that_passes_through_zero_costs_the_same_energy_as_with_no_engine():
    reference = reference_of(cart(state=[-1, 0.2]) | {"engine": {"mass": 1, "thrust": 5, "exhaust_speed": 3}})
    assert reference.summary.cost == pytest.approx(reference_of(cart(state=[-1, 0.2])).summary.cost, rel=1e-7)


def test_a_state_that_nothing_steers_and_a_jump_in_time_do_not_hinder_the_switch():
    keys = {"state": [-1, 0, 0], "target": [0, 0, 0], "duration": {"free": [0.2, 9]}, "control_limit": 1}
    reference = reference_of(custom("x v w", "u", ["v", "u * (1 + sign(t - 0.5)) / 2", "0"], minimise="time", **keys))
    assert reference.duration == pytest.approx(2.5, rel=1e-7)
