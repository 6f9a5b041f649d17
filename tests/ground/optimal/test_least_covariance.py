from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import midcourse
from midcourse import InputError, SolverError
from midcourse.ground.mission.mission import build_reference

SIGMAS, SIGMA, DENSITY = np.array([0.02, 0.01]), 0.3, 0.004
PENDULUM = {
    "model": {"type": "custom", "states": ["x", "v"], "controls": ["u"], "rates": ["v", "u - (1 + t / 9) * sin(x)"]},
    "reference": {
        "type": "least_covariance",
        "state": [2, 0],
        "target": [-1, 0.5],
        "duration": 6,
        "extra_coast": 2,
        "covariance_weight": 0.002,
        "energy_weight": 0.5,
    },
    "errors": {"initial": SIGMAS.tolist(), "process": DENSITY, "execution": {"type": "white", "sigma": SIGMA}},
}


@cache
def pendulum():
    return build_reference(midcourse.load(PENDULUM))


def pendulum_costs(control):
    """The covariance cost, the energy and the final state, from the Lyapunov equation."""

    def rates(time, y, thrusting):
        push, a = control(time) if thrusting else 0.0, np.array([[0, 1], [-(1 + time / 9) * np.cos(y[0]), 0]])
        growth = a @ y[3:].reshape(2, 2)
        growth = growth + growth.T + np.diag([0, (SIGMA * push) ** 2 + DENSITY**2])
        return [y[1], push - (1 + time / 9) * np.sin(y[0]), push**2, *growth.ravel()]

    accuracy = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}
    end = solve_ivp(rates, (0, 6), [2, 0, 0, *np.diag(SIGMAS**2).ravel()], args=(True,), **accuracy).y[:, -1]
    later = solve_ivp(rates, (6, 8), end, args=(False,), **accuracy).y[:, -1]
    return 0.002 * later[[3, 6]] @ SIGMAS**-2.0, end[2], end[:2]


def test_the_reported_costs_are_those_of_the_lyapunov_equation():
    summary = pendulum().summary
    covariance, energy, end = pendulum_costs(lambda time: pendulum().controls(time)[0])
    assert (summary.covariance_cost, summary.energy) == pytest.approx((covariance, energy), rel=1e-6)
    assert summary.cost == pytest.approx(covariance + 0.5 * energy, rel=1e-6)
    assert end == pytest.approx([-1, 0.5], abs=1e-6)
    assert summary.coast_covariance_cost == pytest.approx(pendulum_costs(lambda _: 0.0)[0], rel=1e-8)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_no_change_of_the_control_that_keeps_the_target_lowers_the_cost(seed):
    smooth = CubicSpline(times := np.linspace(0, 6, 2001), pendulum().controls(times))
    change, fix = np.random.default_rng(seed).normal(size=4), np.zeros(2)

    def costs(size, fix):
        terms = np.append(fix, size * change)
        return pendulum_costs(lambda time: smooth(time)[0] + terms @ np.cos(np.arange(1, 7) * time * np.pi / 6))

    slopes = np.column_stack([(costs(0, 1e-6 * axis)[2] - costs(0, fix)[2]) / 1e-6 for axis in np.eye(2)])
    totals = []
    for size in (-3e-4, 0, 3e-4):
        for _ in range(4):
            covariance, energy, end = costs(size, fix)
            fix = fix - np.linalg.solve(slopes, end - [-1, 0.5])
        totals.append(covariance + 0.5 * energy)
    rises = totals[0] - totals[1], totals[2] - totals[1]
    assert min(rises) > 0
    assert abs(rises[0] - rises[1]) < 0.03 * sum(rises)  # the change is of second order


def test_the_weights_trace_a_monotone_front_through_the_optima():
    weights = [5, 1.5, 0.5, 0.15, 0.05]
    front = midcourse.pareto_front(PENDULUM, weights)
    assert [point.energy_weight for point in front] == weights
    assert (np.diff([point.energy for point in front]) > 0).all()
    assert (np.diff([point.covariance_cost for point in front]) < 0).all()
    alone = build_reference(midcourse.load(PENDULUM, {"reference.energy_weight": 5})).summary
    assert (front[0].energy, front[0].covariance_cost) == pytest.approx((alone.energy, alone.covariance_cost), 1e-3)


@pytest.mark.parametrize(
    ("name", "most"),
    [("keeping", 5.647e-6), ("transfer", 7.721e-7 + 0.1 * 1.16746e-3), ("phasing", 1.3245e-6 + 4.067085e-5)],
)
@pytest.mark.slow
def test_the_bennu_examples_keep_three_turns_and_match_the_known_optima(name, most):
    reference = build_reference(midcourse.load(f"bennu-{name}"))
    summary = reference.summary
    assert 0.99 * most < summary.cost <= most
    assert summary.turns == pytest.approx(3, abs=0.01)
    assert reference.problem.covariance_cost(reference.states, reference.controls) == pytest.approx(
        summary.covariance_cost, rel=1e-6
    )
    flown = reference.model.fly(summary.initial_state, 0, summary.duration, reference.controls)
    assert flown(summary.duration) == pytest.approx(reference.target, abs=1e-7)


def test_a_reference_that_would_fail_every_trial_is_refused():
    with pytest.raises(SolverError, match="clears the body"):
        build_reference(midcourse.load(PENDULUM, {"failure.nearer_than": 1.5}))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"errors.initial": [1, 0]}, "errors.initial is zero for v"),
        ({"reference.target": "drift"}, 'or "coast"'),
        ({"reference.energy_weight": 0}, "energy_weight = 0 must be above zero"),
        ({"model.rates": ["v", "sin(u)"]}, "enter the rates linearly"),
    ],
)
def test_a_mistake_names_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        build_reference(midcourse.load(PENDULUM, overrides))


def test_only_a_least_covariance_reference_has_a_front():
    with pytest.raises(InputError, match="no Pareto front"):
        midcourse.pareto_front("nrho", [1])
    with pytest.raises(InputError, match="above zero"):
        midcourse.pareto_front(PENDULUM, [0])


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3).filter(lambda place: np.linalg.norm(place) > 1))
def test_hills_zonal_terms_are_the_textbook_accelerations(place):
    def acceleration(j2, j3):
        model = midcourse.load("bennu-keeping", {"model.j2": j2, "model.j3": j3, "model.radius": "0.9 nd"}).model
        return model.rates(0, [*place, 0, 0, 0], [0, 0, 0], model.values).full()[3:, 0]

    (x, y, z), r = place, np.linalg.norm(place)
    s = z / r
    second = -1.5 * 0.9**2 / r**5 * np.array([x * (1 - 5 * s**2), y * (1 - 5 * s**2), z * (3 - 5 * s**2)])
    across = 3 * s - 7 * s**3
    third = -2.5 * 0.9**3 / r**6 * np.array([x * across, y * across, r * (6 * s**2 - 7 * s**4 - 0.6)])
    assert acceleration(0.04, -0.015) - acceleration(0, 0) == pytest.approx(0.04 * second - 0.015 * third, abs=1e-14)
