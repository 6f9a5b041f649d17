import math
from dataclasses import replace

import casadi
import numpy as np
import pytest
from bare_setting import bare_setting
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from midcourse import InputError, SolverError, load
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.optimal.extremal import ends_of, flow_of, verify_path
from midcourse.ground.optimal.solve import solve


def scenario_of(states, controls, rates, **reference):
    model = {"type": "custom", "states": states.split(), "controls": controls.split(), "rates": rates}
    return load({"model": model, "reference": {"type": "optimal", **reference}})


def custom(*model, **reference):
    return build_reference(scenario_of(*model, **reference))


def cart(**reference):
    return custom("x v", "u", ["v", "u"], **({"state": [1, 0], "target": [0, 0], "duration": 1} | reference))


def example(name, **overrides):
    return build_reference(load(name, {f"reference.{key}": value for key, value in overrides.items()}))


@pytest.mark.parametrize(
    ("name", "cost", "costate"),
    [
        ("detumble", 14531.8623325, [-1510.39412486, 2939.9911038, 13053.7870873]),
        ("scalar", 3.34091441962, [1.98238440361]),
        ("slow-transfer", 0.000362123878137, [-0.00667544358984, 0.000121815738224, -0.00640017217369]),
        ("lunar-landing", 0.669251234265, [0.601078084999, 0.263940206021, 0, -0.102600684003, 0.182493967271, 0]),
        ("earth-mars", 0.00328511798427, None),
        ("l4-targeting", 111808449238.0, None),
        ("orbit-raising", 2987.62770495, None),
    ],
)
def test_the_papers_problems_have_their_independently_computed_optima(name, cost, costate):
    summary = example(name).summary
    assert summary.cost == pytest.approx(cost, rel=1e-10)
    if costate:
        assert summary.initial_costate == pytest.approx(costate, rel=1e-10, abs=0)  # so a planar one is exactly planar


@pytest.mark.parametrize("overrides", [{}, {"control_law": None}, {"control_law": None, "control_range": None}])
def test_reentry_has_the_same_optimum_however_the_bank_angle_is_found(overrides):
    summary = example("reentry", **overrides).summary
    assert summary.cost == pytest.approx(70398.2323801, rel=1e-10)
    assert summary.initial_control == pytest.approx([2.56627407151], abs=1e-9)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(-6, 6), st.integers(-4, 4), st.integers(-8, 8))
def test_a_linear_problem_in_any_units_has_the_matrix_exponentials_answer(seed, length, time, cost):
    random = np.random.default_rng(seed)
    a, start = random.normal(size=(2, 2)) + 3 * np.eye(2, k=1), random.normal(size=2)
    flow = expm(np.block([[a, -np.diag([0.0, 1.0])], [-np.eye(2), -a.T]]))
    costate = np.linalg.solve(flow[:2, 2:], -flow[:2, :2] @ start)
    units, time, cost = np.array([10.0**length, 1.0]), 10.0**time, 10.0**cost
    (p, q), (r, s) = (units[:, None] * a / units / time).tolist()
    summary = custom(
        *("x v", "u", [f"{p} * x + {q} * v", f"{r} * x + {s} * v + u"]),
        state=start * units,
        target=[0, 0],
        duration=time,
        state_weight=cost / time / units**2,
        control_weight=cost * time,
    ).summary
    assert np.linalg.norm(summary.initial_costate * units / cost - costate) < 1e-9 * np.linalg.norm(costate)


def test_the_control_flies_to_the_target_and_the_summary_describes_it():
    reference = example("lunar-landing")
    summary, units = reference.summary, reference.model.layout.units

    def rates(time, y):
        control = reference.controls(time)
        return [*y[3:6], *(control - y[:3] / np.linalg.norm(y[:3]) ** 3), control @ control / 2, math.hypot(*control)]

    flown = solve_ivp(rates, (0, summary.duration), [*summary.initial_state, 0, 0], "DOP853", rtol=1e-12, atol=1e-13)
    assert flown.y[:6, -1] == pytest.approx(reference.target, abs=1e-10)
    assert flown.y[6:, -1] == pytest.approx([summary.cost, summary.delta_v_m_s * units.time_s / units.length_m], 1e-9)
    sampled = np.linalg.norm(reference.controls(np.linspace(0, summary.duration, 100_001)), axis=1).max()
    assert summary.peak_control == pytest.approx(sampled, rel=1e-8)


def test_a_free_component_ends_with_no_costate():
    reference = cart(target=[0, "free"])
    assert reference.summary.cost == pytest.approx(1.5, rel=1e-12)
    assert reference.solution.costates(1.0)[1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("weight", [1e14, 1e30])
def test_a_huge_terminal_weight_acts_as_an_exact_target(weight):
    assert cart(terminal_weight=weight).summary.cost == pytest.approx(6, rel=1e-11)


def test_a_free_duration_balances_time_against_energy():
    summary = cart(duration={"free": [0.5, 9]}, running_cost="1 + u^2 / 2").summary  # the cost is T + 6/T³
    assert summary.duration == pytest.approx(18**0.25, rel=1e-10)


@pytest.mark.parametrize(("free", "best"), [([0.5, 1.5], 1.5), ([3, 9], 3)])
def test_a_free_duration_stops_at_the_end_of_its_range_and_warns(free, best):
    reference = cart(duration={"free": free}, running_cost="1 + u^2 / 2")
    assert (reference.duration, reference.summary.cost) == pytest.approx((best, best + 6 / best**3), rel=1e-11)
    assert "reference.duration.free" in reference.warnings[0]


def test_the_path_of_least_time_under_gravity_is_a_cycloid():
    rates = ["v * sin(a)", "v * cos(a)", "cos(a)"]
    target, free = [math.pi / 2 - 1, 1, "free"], {"free": [0.5, 4]}
    reference = custom("x y v", "a", rates, state=[0, 0, 0], target=target, duration=free, running_cost=1)
    assert reference.duration == pytest.approx(math.pi / 2, rel=1e-9)


def test_an_angle_that_turns_through_pi_has_no_jump():
    rates = ["cos(a) + y", "sin(a) - x"]  # in a whirl, the best heading turns with it
    reference = custom("x y", "a", rates, state=[0, 0], target=[7, 0], duration={"free": [6, 8]}, running_cost=1)
    times = np.linspace(0, 7, 200)
    assert reference.duration == pytest.approx(7, rel=1e-9)
    assert np.diff(reference.controls(times)[:, 0]) == pytest.approx(-np.diff(times), abs=1e-7)


def test_a_numerical_minimiser_agrees_with_the_closed_form_at_any_scale():
    problem = {"state": [1000, 0], "running_cost": "cosh(u / 3000)"}
    searched, given = cart(**problem), cart(**problem, control_law=["3000 * asinh(-3000 * costate_v)"])
    assert searched.summary.initial_control == pytest.approx(given.summary.initial_control, rel=1e-10)


def test_a_control_law_may_saturate_within_its_range():
    reference = cart(control_law=["max(-5, min(5, -costate_v))"], control_range=[[-5, 5]])
    ramp = math.sqrt(3 * (0.25 - 1 / 5))  # half the time for which the control is not saturated
    assert reference.summary.cost == pytest.approx(25 * (0.5 - 2 * ramp / 3), rel=1e-8)


def test_a_target_that_repeats_a_conservation_law_is_still_met():
    rates = ["-s * w", "c * w", "u"]  # a turn, with the attitude as a unit vector
    summary = custom("c s w", "u", rates, state=[1, 0, 0], target=[0, 1, 0], duration=1).summary
    assert summary.cost == pytest.approx(6 * (math.pi / 2) ** 2, rel=1e-10)


def test_a_symmetric_guess_does_not_hide_a_sideways_move():
    rates = ["v * cos(h)", "v * sin(h)", "w"]
    reference = custom("x y h", "v w", rates, state=[0, 0, 0], target=[0, 1, 0], duration=1)
    assert reference.model.fly(np.zeros(3), 0, 1, reference.controls)(1) == pytest.approx([0, 1, 0], abs=1e-9)


@pytest.mark.parametrize("duration", [3, {"free": [1, 4]}])
def test_a_parameter_that_varies_in_time_acts_as_the_same_function_of_t(duration):
    reference = {"state": [1, 0], "target": [0, 0], "duration": duration, "running_cost": "1 + u^2 / 2"}
    scenario = scenario_of("x v", "u", ["v", "u - sin(t) * x^2"], **reference)
    typed = scenario.reference.problem(bare_setting(scenario.model))
    time, state, control, pull = (casadi.SX.sym("s", size) for size in (1, 2, 1, 1))
    arguments = [time, state, control, pull]
    model = replace(
        typed.model,
        rates=function_of(arguments, [casadi.vertcat(state[1], control - pull * state[0] ** 2)]),
        varying=interpolate_series(lambda times: np.sin(times)[:, None], np.linspace(0, 4, 5), 14),
    )
    found = solve(replace(typed, model=model, running_cost=function_of(arguments, [1 + control**2 / 2])))
    wanted = solve(typed)
    assert (found.cost, found.duration) == pytest.approx((wanted.cost, wanted.duration), rel=1e-9)


def test_the_costate_is_the_gradient_of_the_least_cost():
    solution, step = example("planar-transfer").solution, np.array([1e-5, -2e-5, 3e-5])
    above, below = (solve(replace(solution.problem, start=solution.problem.start + s), solution) for s in (step, -step))
    assert (above.cost - below.cost) / 2 == pytest.approx(solution.costates(0.0) @ step, rel=1e-7)


def test_verification_refuses_a_path_that_is_slightly_wrong():
    solution = cart().solution
    flow, ends = flow_of(solution.problem), ends_of(solution.problem)

    def path(error):
        both = [solution.states, lambda times: solution.costates(times) + error]
        return interpolate_series(lambda t: np.hstack([each(t) for each in both]), solution.states.knots, 6)

    verify_path(flow, ends, path(0.0), np.zeros(4))
    with pytest.raises(SolverError, match="costate equations hold to"):
        verify_path(flow, ends, path(1e-5), np.zeros(4))


def test_an_unreachable_target_says_how_far_the_solver_got_and_what_to_try():
    with pytest.raises(SolverError, match=r"broke the dynamics by .* reference\.guess.*terminal_weight"):
        custom("x z", "u", ["u", "0"], state=[0, 1], target=[1, 2], duration=1)


def test_a_saddle_beyond_a_conjugate_point_is_not_called_optimal():
    problem = {"state": [0], "target": [0], "running_cost": "u^2 - x^2"}
    assert custom("x", "u", ["u"], duration=3, **problem).summary.cost == 0
    with pytest.raises(SolverError, match="least value"):
        custom("x", "u", ["u"], duration=4, **problem)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"control_law": ["costate_v"]}, "control_law does not minimise H"),
        ({"control_law": ["u"]}, "cannot use them"),
        ({"control_law": [0, 0]}, "2 entries for the 1 controls"),
        ({"running_cost": "x^2"}, "H has no minimum"),
        ({"running_cost": "u^2", "state_weight": 1}, "state_weight has no effect"),
        ({"control_weight": 0}, "control_weight = 0 must be above zero"),
        ({"duration": {"free": [2, 1]}}, "duration.free = .2, 1. must give the least"),
        ({"duration": {"fixed": 1}}, "duration must be a time, or"),
        ({"control_range": [[1, 0]]}, r"control_range\[0\] = .1, 0. must give the least"),
        ({"guess": [[0.5, 0]]}, r"guess\[0\] = .* needs 3"),
        ({"guess": [[0.5, 0, 0], [0.2, 0, 0]]}, "times that rise"),
    ],
)
def test_a_mistake_names_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        cart(**keys)
