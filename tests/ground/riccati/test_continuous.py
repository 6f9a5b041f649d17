"""Continuous control under white execution error, and the stochastic truth that flies it."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import midcourse

MOTION, PUSH = np.array([[0.0, 1.0], [10.0, 0.0]]), np.array([[0.0], [1.0]])
SIGMA, START, EDGES = 0.2, np.array([1.0, 1.0]), np.linspace(0, 1, 5)


def algorithm_2(weight):
    """Jenson's recursion as printed, for sampled-thrust: the expected cost and the first gain as a function of time."""
    cost = np.eye(2)
    for length in np.diff(EDGES):
        later = cost

        def steering(time, later=later, length=length):
            response = expm(MOTION * (length - time)) @ PUSH
            return response, response.T / (weight + SIGMA**2 * response.T @ later @ response)

        spread = quad_vec(lambda time: np.matmul(*steering(time)), 0, length, epsrel=1e-12)[0]
        pull = np.linalg.inv(np.linalg.inv(later) + spread) @ expm(MOTION * length)
        cost = expm(MOTION * length).T @ pull
    return START @ cost @ START, lambda time: -steering(time)[1] @ pull


def law_of(overrides, trials=None, name="robust"):
    scenario = midcourse.load("sampled-thrust", overrides)
    return (midcourse.run(scenario, trials=trials, jobs=1) if trials else midcourse.design(scenario)).laws[name]


def assert_meets(statistics, expected):
    assert statistics.standard_error < 0.03 * expected
    assert abs(statistics.mean - expected) < 4 * statistics.standard_error


@pytest.mark.parametrize("weight", [0.0, 0.05])
def test_expected_cost_and_flown_control_are_those_of_algorithm_2(weight):
    law, (cost, gain) = law_of({"law.robust.control_weight": weight}), algorithm_2(weight)
    assert law.design.expected_cost == pytest.approx(cost, rel=1e-9)
    flight, tick = midcourse.Flight(law.table), 0.0005
    flown = [flight.step(each).control for each in range(500)]
    assert np.array(flown) == pytest.approx(np.array([gain((each + 0.5) * tick) @ START for each in range(500)]), 1e-5)


def test_algorithm_2_is_the_limit_of_algorithm_3_as_burns_become_dense():
    def cost_with(burns):
        gap = 1 / burns
        impulsive = {
            "schedule.tick": gap / 2,
            "schedule.burns": {"first": gap / 2, "every": gap},
            "errors.execution": {"type": "matrices", "matrices": [(SIGMA / np.sqrt(gap) * PUSH).tolist()]},
            "law.robust.control_weight": 0.05 / gap,
        }
        return law_of(impulsive).design.expected_cost

    limit = law_of({"law.robust.control_weight": 0.05}).design.expected_cost
    errors = [abs(cost_with(burns) / limit - 1) for burns in (32, 128, 512)]
    assert errors[-1] < 1e-4
    assert [coarse / fine for coarse, fine in pairwise(errors)] == pytest.approx([16, 16], rel=0.1)


def test_statistics_converge_to_the_expected_cost_as_the_tick_shrinks():
    calm = {"errors.execution.sigma": 0.1, "model.parameters.beta": 1, "schedule.navigation": [0.5]}
    laws = [law_of({**calm, "schedule.tick": tick}, trials=20_000) for tick in (1 / 4, 1 / 16, 1 / 64, 1 / 256)]
    expected = laws[-1].design.expected_cost
    for law in laws:
        assert_meets(law.trials.squared_miss, law.linear.mean_squared_miss)
    excess = [law.linear.mean_squared_miss / expected - 1 for law in laws]
    assert excess[1] / excess[2] == pytest.approx(16, rel=0.1)
    assert excess[2] / excess[3] == pytest.approx(16, rel=0.1)
    assert laws[0].trials.squared_miss.mean > expected + 4 * laws[0].trials.squared_miss.standard_error
    assert_meets(laws[-1].trials.squared_miss, expected)


def test_truth_follows_ito_not_stratonovich_where_the_control_matrix_depends_on_the_state():
    # The optimal control is 1, so dx = x (dt + σ dW). Stratonovich's mean would be exp(σ²/2) = 1.13 times Itô's.
    sigma, trials = 0.5, 100_000

    def moments(tick):
        scenario = {
            "model": {"type": "custom", "states": ["x"], "controls": ["u"], "rates": ["x * u"]},
            "reference": {"type": "optimal", "state": [1], "target": [np.e], "duration": 1},
            "schedule": {"tick": tick},
            "errors": {"execution": {"type": "white", "sigma": sigma}},
            "law": {"open": {"type": "open_loop"}},
        }
        final = 1 + midcourse.run(scenario, trials=trials, jobs=1, per_trial=True).laws["open"].per_trial.miss / np.e
        return final.mean(), final.var()

    (_, coarse), (_, finer), (mean, variance) = moments(1 / 2), moments(1 / 8), moments(1 / 128)
    exact = np.expm1(sigma**2)
    assert abs(mean - 1) < 4 * np.sqrt(exact / trials)
    assert variance == pytest.approx(exact, rel=0.04)
    assert abs(coarse - exact) > 2 * abs(finer - exact) > 2 * abs(variance - exact)


@pytest.mark.parametrize("kind", ["robust", "lqr"])
@pytest.mark.parametrize("filter_name", ["none", "kalman", "extended"])
def test_trials_meet_the_prediction_with_arcs_process_noise_and_every_filter(kind, filter_name):
    overrides = {
        "model.parameters.beta": -2,
        "reference.duration": 2,
        "schedule": {"tick": 0.02, "aim": [1], "navigation": {"per_arc": 3}},
        "errors.initial": [0.1, 0.1],
        "errors.navigation": [0.05, 0.2],
        "errors.process": 0.2,
        "errors.execution.sigma": 0.05,
        "law": {"only": {"type": kind, "filter": filter_name, "control_weight": 0.01}},
    }
    law = law_of(overrides, trials=6000, name="only")
    assert_meets(law.trials.squared_miss, law.linear.mean_squared_miss)
    if filter_name != "none":
        assert law.trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.05)


def test_an_aim_brings_the_flight_to_the_reference_in_its_middle():
    def halfway(aim):
        overrides = {"errors": None, "law.robust.control_weight": 1e-9, "schedule.navigation": None}
        history = midcourse.replay(midcourse.load("sampled-thrust", {**overrides, "schedule.aim": aim}), 0)
        return np.linalg.norm(history.truth[history.ticks == 1000])

    assert halfway([0.5]) < 1e-5 < 0.5 < halfway(None)


def test_robust_keeps_station_about_the_asteroid_better_than_lqr():
    result = midcourse.run("asteroid-low-thrust", trials=400, jobs=1)
    (gain,) = (each for each in result.differences if each.quantity == "squared_miss")
    assert (gain.law, gain.minus) == ("lqr", "robust")
    assert gain.interval[0] > 0
    assert result.laws["robust"].trials.failed == 0
