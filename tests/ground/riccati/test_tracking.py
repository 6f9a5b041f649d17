"""Riccati feedback about a reference."""

from fractions import Fraction

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

import midcourse
from midcourse.ground.evaluators.gains.feedback import Weights, solve_feedback
from midcourse.ground.mission.mission import plan_mission

CART = {
    "model": {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a"]},
    "reference": {"type": "coast", "state": [0, 0], "duration": 1},
    "schedule": {"tick": 0.01},
    "law": {"tracking": {"type": "tracking", "filter": "none"}},
}
PENDULUM = {
    **CART,
    "model": {**CART["model"], "parameters": {"g": 2}, "rates": ["v", "-g * sin(x) + a"]},
    "reference": {"type": "optimal", "state": [0, 0], "target": [2, 0], "duration": 3},
    "schedule": {"tick": 0.01, "navigation": {"first": 0, "every": 0.25}},
}
UNSTABLE, PUSH = np.array([[0.0, 1.0], [3.0, -0.5]]), np.array([[0.0], [1.0]])
STATE_WEIGHT, CONTROL_WEIGHT = np.array([[2.0, 0.3], [0.3, 1.0]]), np.array([[0.5]])


def feedback_for(overrides, state=STATE_WEIGHT, terminal=0 * STATE_WEIGHT, tolerance=1e-5):
    mission = plan_mission(midcourse.load(CART, overrides))
    return solve_feedback(
        mission, Weights(state, CONTROL_WEIGHT, terminal), 1, tolerance, filtered=False, wanted=np.zeros(2)
    )


def flown(scenario, overrides, trials=1):
    return midcourse.run(midcourse.load(scenario, overrides), trials=trials, jobs=1, per_trial=True).laws["tracking"]


def test_gains_far_from_the_end_are_python_controls_for_the_held_system():
    tick, held = 0.1, np.block([[UNSTABLE, PUSH], [np.zeros((1, 3))]])
    weight = np.block([[STATE_WEIGHT, np.zeros((2, 1))], [np.zeros((1, 2)), CONTROL_WEIGHT]])
    van_loan = expm(tick * np.block([[-held.T, weight], [np.zeros((3, 3)), held]]))
    move, cost = van_loan[3:, 3:], van_loan[3:, 3:].T @ van_loan[:3, 3:]
    cost = (cost + cost.T) / 2
    expected = control.dlqr(move[:2, :2], move[:2, 2:], cost[:2, :2], cost[2:, 2:], cost[:2, 2:])[0]
    found = feedback_for({"model.rates.1": "3 * x - v / 2 + a", "reference.duration": 20, "schedule.tick": tick})
    assert found.gains[0, :, :2] == pytest.approx(-expected, rel=1e-7)


def test_gains_tend_to_scipys_algebraic_solution_as_the_tick_shrinks():
    expected = -PUSH.T @ solve_continuous_are(UNSTABLE, PUSH, STATE_WEIGHT, CONTROL_WEIGHT) / CONTROL_WEIGHT
    found = feedback_for({"model.rates.1": "3 * x - v / 2 + a", "reference.duration": 10, "schedule.tick": 1e-5})
    assert found.gains[0, :, :2] == pytest.approx(expected, rel=5e-5)


def test_stored_gains_of_a_time_varying_system_follow_the_integrated_riccati_equation():
    def rates(time, flat):
        cost, motion = flat.reshape(2, 2), np.array([[0, 1], [3 * np.cos(4 * time), 0]])
        return -(motion.T @ cost + cost @ motion - cost @ PUSH @ PUSH.T @ cost / CONTROL_WEIGHT + STATE_WEIGHT).ravel()

    exact = solve_ivp(rates, (2, 0), 5 * np.eye(2).ravel(), "DOP853", dense_output=True, rtol=1e-11, atol=1e-12).sol
    overrides = {"model.rates.1": "3 * cos(4 * t) * x + a", "reference.duration": 2, "schedule.tick": 1e-6}
    ticks, series = np.arange(0, 2_000_000, 9973), feedback_for(overrides, terminal=5 * np.eye(2)).series(1, 1e-6)
    assert series(ticks)[:, 3:] == pytest.approx(-exact(ticks * 1e-6)[2:].T / CONTROL_WEIGHT, abs=2e-4)


@given(st.integers(0, 24), st.integers(0, 24))
def test_gains_keep_their_digits_under_any_terminal_weight(first, second):
    tick, expected = Fraction(1, 8), []
    move, push = np.array([[1, tick], [0, 1]]), np.array([tick**2 / 2, tick])
    cost = np.array([[10**first, 0], [0, 10**second]], dtype=object)
    for _ in range(8):
        expected.insert(0, -(push @ cost @ move) / (tick / 2 + push @ cost @ push))
        cost = move.T @ cost @ (move + np.outer(push, expected[0]))
    found = feedback_for({"schedule.tick": 1 / 8}, np.zeros((2, 2)), np.diag([10.0**first, 10.0**second]))
    assert found.gains[:, 0, :2] == pytest.approx(np.array(expected, dtype=float), rel=1e-11)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_million_gains_fit_a_small_table_within_the_stated_error(tolerance):
    ticks = 10**6
    long = {"schedule.tick": 1.0, "reference.duration": ticks}
    series = feedback_for(long, np.zeros((2, 2)), 1e20 * np.eye(2), tolerance / 2).series(1, tolerance / 2)
    left = np.arange(ticks, 1, -1.0)  # the least-energy gains of a held control, with that many ticks to go
    exact = -np.column_stack([6 / (left * (left + 1)), (4 * left + 1) / (left * (left + 1))])
    errors = np.abs(series(np.arange(ticks - 1))[:, 3:] - exact)
    firsts = series.starts[series.starts < ticks - 1].astype(int)
    assert (np.maximum.reduceat(errors, firsts) <= tolerance * np.maximum.reduceat(-exact, firsts)).all()
    assert series.packed().nbytes < 20_000


def test_strides_shorten_where_the_gains_change_fast():
    overrides = {"model.rates.1": "30 * cos(9 * t) * x + a", "reference.duration": 10, "schedule.tick": 4e-4}
    strided, exact = (feedback_for(overrides, tolerance=tolerance) for tolerance in (1e-2, 0))
    assert len(strided.gains) < len(exact.gains) == 25_000
    error = np.abs(strided.gains_at(np.arange(25_000)) - exact.gains).max() / np.abs(exact.gains).max()
    assert 0 < error < strided.stride_error < 1e-2


def test_with_no_error_the_flight_follows_the_optimal_reference():
    scenario = midcourse.load(PENDULUM, {"reference.terminal_weight": 3})
    reference, history = plan_mission(scenario).reference, midcourse.replay(scenario, 0)
    assert history.truth == pytest.approx(reference.states(history.times), abs=1e-4)
    assert abs(history.truth[-1, 0] - 2) > 0.1  # the soft target is not chased


@pytest.mark.parametrize(
    "offsets",
    [
        {"initial": [0.1, -0.1]},
        {"target": [0.1, 0.05]},
        {"duration": 0.2},
        {"duration": -0.2},
        {"parameters": {"g": 0.2}},
    ],
)
@pytest.mark.parametrize("hold", [None, 0.04])
def test_offsets_are_steered_out(offsets, hold):
    steered = flown(PENDULUM, {"offsets": offsets, "law.tracking.hold": hold})
    unsteered = flown(PENDULUM, {"offsets": offsets, "law.tracking.type": "open_loop"})
    assert steered.trials.squared_miss.mean < 1e-4 * unsteered.trials.squared_miss.mean


def test_free_components_are_left_alone():
    coast = {"type": "optimal", "state": [0, 0], "target": [0, "free"], "duration": 1}
    history = midcourse.replay(midcourse.load(CART, {"reference": coast, "offsets.initial": [1, 0]}), 0)
    assert history.truth[-1] == pytest.approx([0, -1.5], abs=1e-4)  # as under the least-energy control, 3 (t − 1)


def test_each_arc_ends_on_the_reference():
    history = midcourse.replay(midcourse.load(CART, {"offsets.initial": [1, 0], "schedule.aim": [0.3]}), 0)
    assert np.abs(history.truth[history.ticks == 30]).max() < 1e-2


@pytest.mark.parametrize("filter_name", ["none", "kalman", "extended"])
def test_trials_meet_the_linear_prediction(filter_name):
    errors = {
        "initial": [0.01, 0.01],
        "navigation": [0.002, 0.005],
        "process": 0.005,
        "execution": {"type": "white", "sigma": 0.003},
    }
    overrides = {"errors": errors, "law.tracking.filter": filter_name, "law.tracking.terminal_weight": 100}
    law = flown(PENDULUM, {**overrides, "offsets.parameters": {"g": 0.02}, "schedule.aim": [1.1]}, trials=2000)
    assert abs(law.trials.squared_miss.mean - law.linear.mean_squared_miss) < 4 * law.trials.squared_miss.standard_error


def test_the_references_limit_holds_in_flight_and_saturation_is_counted():
    bounded = {"type": "optimal", "state": [0, 0], "target": [1, 0], "duration": 1, "control_limit": 5}
    overrides = {"reference": bounded, "offsets.initial": [-0.02, 0]}
    commands, law = midcourse.replay(midcourse.load(CART, overrides), 0).commands, flown(CART, overrides)
    assert np.abs(commands).max() == 5
    assert 10 < law.trials.events["limited"] <= (np.abs(commands) == 5).sum()
    assert law.trials.flagged["limited"] == 1


def test_a_state_that_no_control_moves_is_not_chased():
    model = {"model.states": ["x", "v", "idle"], "model.rates": ["v", "a", "0"], "reference.state": [0, 0, 1]}
    law = flown(CART, {**model, "offsets.initial": [1, 0, 0.5]})
    assert law.per_trial.miss[0] == pytest.approx([0, 0, 0.5], abs=1e-4)


@pytest.mark.parametrize(("key", "value"), [("control_weight", 0), ("gain_tolerance", 0), ("state_weight", [1, 2, 3])])
def test_a_bad_key_is_named(key, value):
    with pytest.raises(midcourse.InputError, match=f"law.tracking.{key}"):
        midcourse.load(CART, {f"law.tracking.{key}": value})
