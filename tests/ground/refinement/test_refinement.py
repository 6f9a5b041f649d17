"""Iterative model and trajectory refinement, from Python and from a scenario."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import midcourse
from midcourse import refine
from midcourse.ground.refinement.model_runs import runs_of

MOTION, PUSH, START = np.array([[0.0, 1.0], [-1.0, 0.0]]), np.array([[0.0], [1.0]]), np.array([1.0, 0.0])
PROBLEM = {"start": START, "target": [0, 0], "duration": 3, "state_weight": 1, "terminal_weight": 10}
PENDULUM = {
    "model": {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a - sin(x)"]},
    "reference": {"type": "optimal", "state": [1, 0], **{key: PROBLEM[key] for key in list(PROBLEM)[1:]}},
    "schedule": {"tick": 0.005, "navigation": {"first": 0, "every": 0.05}},
    "law": {"refined": {"type": "refined", "filter": "none"}},
}
GM, RADIUS = 398600.4418, 8378.137


def simulator(force, start=START):
    def fly(control, times):
        def rates(time, state):
            return [state[1], force(state[0]) + control(time)[0]]

        return solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=1e-13).y.T

    return fly


def swing(angle):
    return -np.sin(angle)


def pendulum(overrides):
    return midcourse.design(midcourse.load(PENDULUM, overrides)).laws["refined"].design


@cache
def raising(**keys):
    law = {"only": {"type": "refined", "filter": "none", "hold": 10, **keys}}
    return midcourse.design(midcourse.load("orbit-raising", {"law": law})).laws["only"].design


def test_identical_models_stop_at_once_on_the_riccati_optimum():
    def riccati(_, flat):
        cost = flat.reshape(2, 2)
        return -(MOTION.T @ cost + cost @ MOTION - cost @ PUSH @ PUSH.T @ cost + np.eye(2)).ravel()

    cost = solve_ivp(riccati, (3, 0), [10, 0, 0, 10], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1].reshape(2, 2)
    result = refine(simulator(lambda x: -x), MOTION, PUSH, **PROBLEM)
    assert result.model_runs == 1
    assert result.cost == pytest.approx(START @ cost @ START / 2, rel=1e-9)
    assert result.control(0.0) == pytest.approx(-PUSH.T @ cost @ START, rel=1e-9)


@pytest.mark.parametrize("terminal_weight", [10, None])
def test_a_linear_scenario_stops_at_once_on_the_reference(terminal_weight):
    linear = {"model.rates.1": "a - x + 0.3", "reference.target": [2, 0], "reference.terminal_weight": terminal_weight}
    design = pendulum(linear)
    assert design.model_runs == 1
    assert design.optimality_gap == pytest.approx(0, abs=1e-8)


def test_a_huge_terminal_weight_gives_the_exact_targets_control():
    huge, exact = (
        refine(simulator(swing), MOTION, PUSH, **{**PROBLEM, "terminal_weight": each}, tolerance=1e-10)
        for each in (1e18, None)
    )
    assert huge.control(exact.times) == pytest.approx(exact.control(exact.times), abs=1e-9)


@pytest.mark.parametrize(("acceleration", "runs"), [("none", range(200, 250)), ("anderson", range(2, 30))])
def test_the_orbit_raising_reaches_the_independent_fixed_point(acceleration, runs):
    design = raising(acceleration=acceleration)
    assert design.cost == pytest.approx(3020.91236108, rel=1e-6)
    assert design.optimality_gap == pytest.approx(3020.91236108 / 2987.62770495 - 1, rel=1e-4)
    assert design.model_runs == len(design.history) in runs
    assert design.history[-1].mismatch <= 1e-6 * design.history[0].mismatch < design.history[-2].mismatch


@pytest.mark.parametrize("acceleration", ["none", "anderson"])
def test_monotone_never_raises_the_cost_and_does_not_stall(acceleration):
    design = raising(acceleration=acceleration, monotone=True)
    assert all(later.cost <= earlier.cost for earlier, later in pairwise(design.history))
    assert not all(each.accepted for each in design.history)
    assert design.optimal_cost < design.cost < 3021
    assert design.model_runs < 160


@given(st.floats(1000, 1900))
def test_the_orbit_raising_converges_from_any_altitude(altitude):
    model, rate = midcourse.load("orbit-raising").model, np.sqrt(GM / RADIUS**3)
    start = np.array([altitude - 2000, 0, 0, np.sqrt(GM / (RADIUS + altitude - 2000) ** 3) - rate])
    (motion,), (push,) = model.jacobians(np.zeros(1), np.zeros((1, 4)), np.zeros((1, 2)))
    weights = {"control_weight": 1e9, "terminal_weight": [1, 1, 0, 1]}
    result = refine(runs_of(model, start), motion, push, start=start, target=[0] * 4, duration=7631, **weights)
    assert result.model_runs <= 45
    assert abs(result.states[-1, 0]) < 0.02 * (2000 - altitude)


def test_a_landing_far_from_the_linearisation_converges_on_its_exact_target():
    law = {"only": {"type": "refined", "filter": "none", "hold": "5 s"}}
    result = midcourse.design(midcourse.load("lunar-landing", {"law": law}))
    design = result.laws["only"].design
    assert design.model_runs <= 45
    assert design.final_state == pytest.approx(result.reference.final_state, abs=1e-5)
    assert 0 < design.optimality_gap < 0.01


def test_divergence_is_caught_early_with_advice_on_the_gain():
    with pytest.raises(
        midcourse.SolverError, match=r"diverges: after \d runs.* Lower law.only.gain from 0.5"
    ) as caught:
        raising(acceleration="none", gain=0.5)
    assert caught.value.exit_status == 3


def test_a_noisy_model_is_reported_as_a_stall():
    noise = np.random.default_rng(1)

    def noisy(control, times):
        return exact(control, times) + 1e-4 * times[:, None] * noise.normal(size=(len(times), 2))

    exact = runs_of(midcourse.load(PENDULUM).model, START)
    with pytest.raises(midcourse.SolverError, match=r"stalled.*raise tolerance"):
        refine(noisy, MOTION, PUSH, **PROBLEM)
    assert refine(noisy, MOTION, PUSH, **PROBLEM, tolerance=2e-2).cost == pytest.approx(pendulum({}).cost, rel=1e-2)


def test_running_out_of_iterations_is_no_result():
    with pytest.raises(midcourse.SolverError, match=r"after 3 runs.*law.refined.iterations"):
        pendulum({"law.refined.iterations": 3})


def test_a_black_box_gives_the_scenarios_answer_and_a_table():
    expected, calls = pendulum({}), []

    def counted(control, times):
        calls.append(times)
        return simulator(swing)(control, times)

    result = refine(counted, MOTION, PUSH, **PROBLEM, samples=500)
    assert result.cost == pytest.approx(expected.cost, rel=1e-6)
    assert result.model_runs == len(calls)
    assert len(calls[0]) >= 500
    design = pendulum({"law.refined.expensive": simulator(swing)})
    assert design.cost == pytest.approx(expected.cost, rel=1e-6)
    assert design.optimality_gap is None


@pytest.mark.parametrize("kind", [KeyError, ValueError, FloatingPointError, np.linalg.LinAlgError])
def test_an_exception_in_the_black_box_reaches_the_caller_unchanged(kind):
    error = kind("mine")

    def broken(control, times):
        raise error

    for attempt in (
        lambda: refine(broken, MOTION, PUSH, **PROBLEM),
        lambda: pendulum({"law.refined.expensive": broken}),
    ):
        with pytest.raises(kind) as caught:
            attempt()
        assert caught.value is error
        assert error.args == ("mine",)


def test_the_truth_is_the_expensive_model_and_offsets_count():
    overrides = {"truth.rates": ["v", "a - 1.2 * sin(x)"], "offsets.initial": [0.2, 0], "offsets.target": [0.1, 0]}
    moved = {**PROBLEM, "start": [1.2, 0], "target": [0.1, 0]}
    motion = [[0, 1], [-np.cos(0.1), 0]]
    expected = refine(simulator(lambda x: 1.2 * swing(x), [1.2, 0]), motion, PUSH, **moved)
    law = midcourse.run(midcourse.load(PENDULUM, overrides), trials=1, per_trial=True).laws["refined"]
    assert law.design.cost == pytest.approx(expected.cost, rel=1e-6)
    assert 0 < law.design.optimality_gap < 0.02
    assert law.per_trial.miss[0] + [0.1, 0] == pytest.approx(expected.states[-1], abs=2e-3)


def test_a_given_cheap_model_reaches_an_exact_target_too():
    exact = {"reference.terminal_weight": None, "reference.target": [0, "free"], "law.refined.tolerance": 1e-9}
    usual = pendulum(exact)
    crude = pendulum({**exact, "law.refined.cheap": {"state_matrix": [[0, 1], [0, 0]], "control_matrix": [[0], [1]]}})
    assert [usual.final_state[0], crude.final_state[0]] == pytest.approx([0, 0], abs=1e-7)
    assert 0 < usual.optimality_gap < crude.optimality_gap


@pytest.mark.parametrize("name", ["l4-targeting", "orbit-raising"])
def test_the_examples_fly_closed_loop_to_their_designs_end(name):
    errors = {"errors": {"initial": [0.1, 0, 0, 0]}}
    law = "refined" if name == "l4-targeting" else "accelerated"
    result = midcourse.run(midcourse.load(name, errors), laws=law, trials=8, jobs=1, per_trial=True).laws[law]
    assert np.abs(result.per_trial.miss[:, 0] - result.design.final_state[0]).max() < 5e-3
    assert result.trials.squared_miss.mean == pytest.approx(result.linear.mean_squared_miss, rel=1e-2)


def test_a_control_over_the_limit_is_warned_of():
    warnings = midcourse.design(midcourse.load(PENDULUM, {"law.refined.control_limit": 0.1})).warnings
    assert sum("times control_limit" in warning for warning in warnings) == 1


def test_a_model_with_a_kink_is_still_flown_accurately():
    model = midcourse.load(PENDULUM, {"model.rates.1": "a - x - abs(x - 0.5)"}).model
    control, times = refine(simulator(lambda x: -x), MOTION, PUSH, **PROBLEM).control, np.linspace(0, 3, 31)
    expected = simulator(lambda x: -x - abs(x - 0.5))(control, times)
    assert runs_of(model, START)(control, times) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (lambda times: None, midcourse.InputError, "returned None"),
        (lambda times: np.ones((2, len(times))), midcourse.InputError, r"shape \(2, "),
        (lambda times: {"y": times}, midcourse.InputError, "a dict"),
        (lambda times: np.ones((len(times), 2)), midcourse.InputError, "starts from"),
        (lambda times: np.full((len(times), 2), np.inf), midcourse.SolverError, "no finite flight"),
    ],
)
def test_a_wrong_answer_of_the_black_box_is_explained(answer, error, words):
    with pytest.raises(error, match=words):
        refine(lambda control, times: answer(times), MOTION, PUSH, **PROBLEM)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("expensive", 3),
        ("state_matrix", np.eye(3)),
        ("control_matrix", [0, 1]),
        ("start", [1, np.nan]),
        ("duration", 0),
        ("control_weight", 0),
        ("gain", -1),
        ("acceleration", "fast"),
        ("tolerance", 1),
    ],
)
def test_a_bad_argument_is_named(key, value):
    arguments = {"expensive": simulator(swing), "state_matrix": MOTION, "control_matrix": PUSH, **PROBLEM}
    with pytest.raises(midcourse.InputError, match=f"^{key}"):
        refine(**{**arguments, key: value})


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"reference": {"type": "coast", "state": [1, 0], "duration": 1}}, "needs a cost"),
        ({"reference.state_weight": None, "reference.running_cost": "a^2"}, "quadratic cost"),
        ({"reference.terminal_weight": None, "law.refined.monotone": True}, "law.refined.monotone"),
        ({"law.refined.cheap": {"state_matrix": [[0]], "control_matrix": [[0], [1]]}}, "cheap.state_matrix"),
        ({"law.refined.expensive": "simulator.py"}, "law.refined.expensive"),
    ],
)
def test_a_scenario_that_refinement_cannot_solve_is_refused(overrides, words):
    with pytest.raises(midcourse.InputError, match=words):
        pendulum(overrides)
