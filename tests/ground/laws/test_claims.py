"""A law does what its design says in a flight with no random error, or the design warns."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from map_scenarios import design_of
from optimal_scenarios import custom, random_oscillator
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

import midcourse
from midcourse.ground.expansions.costates import expand_costate
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.optimal.solve import solve

SEEDS = st.integers(0, 10**6)
CORNER = custom("y v", "b", ["v", "b - v * abs(v)"], state=[0, 0], target=[0, 0], duration=3)
LONG = custom("x", "u", ["-x + u"], state=[1], target=[1.5], duration=50, state_weight=1)
UNSTABLE = custom("x", "u", ["x + u"], state=[1], target=["free"], duration=5)


def flown(tables, overrides=None, **law):
    return midcourse.replay(midcourse.load(tables, {"law": {"it": law}, **(overrides or {})}), trial=0)


def offset_of(seed, size):
    return size * np.random.default_rng(seed).uniform(-1, 1, 2)


def costate_error(design, offset, costate):
    """Against the optimum solved anew, in the measure of `costate_error`."""
    solution = design.mission.reference.solution
    exact = solve(replace(solution.problem, start=solution.problem.start + offset), solution).costates(0.0)
    linear = expand_costate(Family(solution.problem), solution, Variation(initial=(0, 1)), 1)
    parts = costate - exact, linear.costate.value, linear.costate.tensor(1) @ offset
    error, value, correction = (np.linalg.norm(linear.weights * each) for each in parts)
    return error / (value + correction)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from(["costate_map", "perturbed_hjb", "hjb"]), st.integers(2, 5), st.floats(-2.5, -0.5))
@pytest.mark.slow
def test_a_polynomial_law_that_gives_no_warning_is_accurate_and_arrives(seed, kind, order, size):
    tables, offset = random_oscillator(seed), offset_of(seed, 10**size)
    changes, law = {"offsets.initial": offset.tolist()}, {"type": kind, "order": order, "filter": "none"}
    try:
        design = design_of(tables, changes, **law)
    except midcourse.SolverError as error:
        assert "corner" in str(error) or kind != "costate_map"
        return
    if design.warnings:
        return
    error = costate_error(design, offset, design.summary.initial_costate)
    assert error <= min(1e-4, 30 * design.summary.costate_error + 1e-8)
    problem = design.mission.reference.problem
    best = solve(replace(problem, start=problem.start + offset), design.mission.reference.solution)
    final = flown(tables, changes, **law).truth[-1]
    assert final == pytest.approx(design.summary.final_state, abs=5e-3)
    assert final == pytest.approx(best.states(best.duration), abs=3e-2)


@settings(max_examples=6)
@given(SEEDS, st.sampled_from(["tracking", "refined", "replan"]))
@pytest.mark.slow
def test_a_feedback_law_that_gives_no_warning_ends_where_it_says(seed, kind):
    tables, law = random_oscillator(seed), {"type": kind, "filter": "none"}
    navigation = {"first": 0, "every": 50 * tables["schedule"]["tick"]}
    changes = {"offsets.initial": offset_of(seed, 0.02).tolist(), "schedule.navigation": navigation}
    if kind == "replan":
        law["control_limit"] = 50
    try:
        design = design_of(tables, changes, **law)
    except midcourse.SolverError as error:
        assert kind != "tracking" and "law.it" in str(error)
        return
    said = design.summary.final_state
    if kind == "tracking":
        said = design.mission.reference.summary.final_state + design.linear.moments.means[-1]
    assert design.warnings or flown(tables, changes, **law).truth[-1] == pytest.approx(said, abs=5e-3)


@pytest.mark.parametrize(("kind", "order"), [("costate_map", 4), ("perturbed_hjb", 4)])
def test_a_map_on_a_corner_knows_its_true_error(kind, order):
    design = design_of(CORNER, {"offsets.initial": [0, -0.1]}, type=kind, order=order)
    error = costate_error(design, np.array([0, -0.1]), design.summary.initial_costate)
    assert error > 1e-3
    assert design.summary.costate_error == pytest.approx(error, rel=0.3)
    assert any("corner of abs" in warning for warning in design.warnings)


@pytest.mark.parametrize(("force", "cost"), [("u - 50 * max(x - 1.2, 0)^1.5", "0"), ("u", "5 * sign(x - 1.2)")])
def test_a_region_ends_before_a_corner_that_the_reference_never_meets(force, cost):
    tables = custom("x v", "u", ["v", force], state=[1, 0], target=[0, 0], duration=1, running_cost=f"u^2 / 2 + {cost}")
    summary = design_of(tables, {"offsets.initial": [0.05, 0]}, type="costate_map", order=2).summary
    assert 0.05 < summary.region_radii[0, 0] < 0.21


@pytest.mark.parametrize("kind", ["costate_map", "hjb"])
def test_a_long_flight_on_one_map_is_warned_of(kind):
    assert "about 1e31 times" in design_of(LONG, type=kind, order=2).warnings[0]  # e^(50·√2)


def test_a_long_flight_with_updates_has_the_riccati_gain_and_arrives():
    rates = ["v", "u - 5 * v - 4 * x"]  # two modes, whose growth over half the flight differs by far over 1e16
    tables = custom("x v", "u", rates, state=[1, 0], target=[0, 0], duration=40, state_weight=1)
    changes = {"schedule.navigation": {"first": 0, "every": 2}, "offsets.initial": [0.3, 0.2]}
    design = design_of(tables, changes, type="costate_map", order=1)
    cost = solve_continuous_are([[0, 1], [-4, -5]], [[0], [1]], np.eye(2), 1)
    assert design.summary.initial_costate == pytest.approx(cost @ [1.3, 0.2], rel=1e-8)
    assert design.summary.cost == pytest.approx(np.array([1.3, 0.2]) @ cost @ [1.3, 0.2] / 2, rel=1e-8)
    assert not design.warnings
    assert flown(tables, changes, type="costate_map", order=1, filter="none").squared_miss < 1e-12


@pytest.mark.parametrize(
    ("cost", "weights"),
    [
        ("(x^2 + u^2) / 2", lambda _: (1, 0, 1)),
        ("(exp(t / 2) * x^2 + x * u + (1 + t) * u^2) / 2", lambda t: (np.exp(t / 2), 0.5, 1 + t)),
    ],
)
def test_tracking_has_the_riccati_gain_of_the_running_cost(cost, weights):
    def gain(time, to_go):
        _, cross, control = weights(time)
        return (to_go + cross) / control

    def riccati(time, to_go):
        return weights(time)[2] * gain(time, to_go) ** 2 - 2 * to_go - weights(time)[0]

    to_go = solve_ivp(riccati, (5, 0), [0.0], rtol=1e-10, atol=1e-12).y[0, -1]
    changes = {"reference.running_cost": cost, "schedule.tick": 0.001}
    plain, moved = (design_of(UNSTABLE, changes | {"offsets.initial": [x]}, type="tracking") for x in (0, 1))
    assert plain.summary.initial_control - moved.summary.initial_control == pytest.approx([gain(0, to_go)], rel=3e-3)


def test_tracking_says_when_it_has_no_feedback():
    assert "no feedback" in design_of(UNSTABLE, type="tracking").warnings[0]


def test_tracking_keeps_the_bank_angle_of_reentry_sensible_and_says_how():
    changes = {"schedule.tick": 0.5}
    assert "terminal_weight = [" in design_of("reentry", changes, type="tracking").warnings[0]
    flight = flown("reentry", changes, type="tracking")
    assert 0 < flight.commands[:-1].min() < flight.commands.max() < np.pi
    assert flight.truth[-1, 3] == pytest.approx(2640, abs=5)  # the open loop is 395 ft/s slow


@pytest.mark.parametrize("term", ["2 * abs(x)", "sign(x - 9)", "max(x, 0)"])
def test_replan_refuses_a_cost_with_a_corner(term):
    tables = custom("x", "u", ["u"], state=[3], target=["free"], duration=1, running_cost=f"u^2 / 2 + {term}")
    with pytest.raises(midcourse.InputError, match=r"smooth reference.running_cost, but it has (abs|sign|max)"):
        design_of(tables, type="replan", control_limit=5)
