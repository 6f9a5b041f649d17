"""News of the past: late measurements, what a burn delivered, and an estimate from the ground."""

import numpy as np
import pytest
from exports import SMALL
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from linear_scenarios import plant, plant_matrices
from numpy.testing import assert_allclose, assert_array_equal
from operations import (
    END,
    FILTERS,
    LOW_ORBIT,
    Orbiter,
    in_format_1,
    low_orbit,
    table_of,
    with_operations,
)
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import midcourse
from midcourse.flight import Flight, Status

SENSOR = {"sensor.s": {"measures": ["x0 + 2 * x2"], "noise": 0.03, "times": [0.3, 1]}}
MILLIMETRE_A_SECOND = 1.3e-7


@pytest.mark.parametrize("late", [1, 120, 300])
@pytest.mark.parametrize("kind", FILTERS)
def test_a_fix_that_arrives_by_its_burn_gives_the_same_burn(kind, late):
    punctual, tardy = Orbiter(low_orbit(kind)).fly_to(END), Orbiter(low_orbit(kind))
    for tick in tardy.flight.table.update_ticks:
        tardy.step(tick)
        tardy.step(tick + late, tardy.truth.copy(), age=late * tardy.unit)
        tardy.fly_to(tick + 301)
    assert_allclose(list(tardy.burns.values()), list(punctual.burns.values()), atol=0.01 * MILLIMETRE_A_SECOND)
    assert tardy.statuses == dict.fromkeys(tardy.flight.table.update_ticks, Status.MISSING)


@pytest.mark.parametrize("taken", [123.25, 600.5, 777, 850])
@pytest.mark.parametrize("kind", FILTERS)
def test_an_exact_fix_from_any_time_gives_the_true_state(kind, taken):
    orbiter = Orbiter(table_of(LOW_ORBIT, {"law.it.filter": kind, "errors.navigation": None, "errors.process": None}))
    fix = orbiter.state_at(taken)
    assert orbiter.step(850, fix, age=(850 - taken) * orbiter.unit).status & ~Status.LATE == Status.MISSING
    tolerance = 1e-6 if kind == "kalman" else 1e-9  # one is linearised about the reference, 3 km away
    assert_allclose(orbiter.flight.estimate().state, orbiter.truth, atol=tolerance, rtol=0)
    wanted = Orbiter(orbiter.flight.table).fly_to(901).burns[900]
    assert_allclose(orbiter.step(900).control, wanted, atol=10 * tolerance, rtol=0)


def peer_estimate(seed, measurements, burns, end):
    """FilterPy's, with every measurement taken on its own tick. There is no process noise."""
    (a, b), peer = plant_matrices(seed), KalmanFilter(3, 3)
    peer.x, peer.P = plant(seed).offsets.initial.copy(), np.diag([0.3, 0.2, 0.4]) ** 2
    peer.F, peer.Q, peer.R, peer.H = expm(0.01 * a), np.zeros((3, 3)), np.diag([0.05, 0.1, 0.02]) ** 2, np.eye(3)
    for tick in range(end + 1):
        if tick:
            peer.predict()
        for value in measurements.get(tick, ()):
            single = peer if np.ndim(value) else KalmanFilter(3, 1)
            single.x, single.P = peer.x, peer.P
            single.update(value, **({} if np.ndim(value) else {"R": 0.03**2, "H": np.array([[1.0, 0, 2]])}))
            peer.x, peer.P = single.x, single.P
        errors = b @ np.array([[0.15, 0.05], [0.05, 0.15]]) * burns[tick]
        peer.x, peer.P = peer.x + b @ burns[tick], peer.P + errors @ errors.T
    return peer


@pytest.mark.parametrize("kind", FILTERS[1:])
def test_late_measurements_in_order_give_filterpys_estimate_whatever_burns_lie_between(kind):
    unscheduled = {"schedule.navigation": None, "sensor.s.times": []}
    table = table_of(plant(3, SENSOR | unscheduled | {"law.law.filter": kind, "errors.process": None}))

    @settings(max_examples=15)
    @given(st.lists(st.integers(0, 120), min_size=1, max_size=6, unique=True), st.integers(0, 80))
    def fly(times, delay):
        flight, random, burns = Flight(table), np.random.default_rng(delay), []
        taken = {time: [random.standard_normal(3) if time % 2 else random.standard_normal()] for time in times}
        for tick in range(201):
            (value,) = taken.get(tick - delay, [None])
            fix, readings = (value, {}) if value is None or np.ndim(value) else (None, {"s": value})
            burns.append(flight.step(tick, fix, readings, age=delay * table.tick).control)
        peer = peer_estimate(3, taken, burns, 200)
        assert_allclose(flight.estimate().state, peer.x, atol=1e-5 * np.abs(peer.x).max())
        assert_allclose(flight.estimate().covariance, peer.P, atol=1e-5 * peer.P.max())

    fly()


def test_measurements_out_of_order_and_of_two_ages_in_one_call_give_filterpys_estimate():
    flight = Flight(table_of(plant(3, SENSOR | {"errors.process": None, "schedule.burns": []})))
    flight.step(40, [1, 2, 3], age=0.0)
    flight.step(45, [3, 1, 2], {"s": 0.5}, age={"fix": 0.15, "s": 0.35})
    peer = peer_estimate(3, {10: [0.5], 30: [np.array([3, 1, 2])], 40: [np.array([1, 2, 3])]}, np.zeros((46, 2)), 45)
    assert_allclose(flight.estimate().state, peer.x, rtol=1e-6)
    assert_allclose(flight.estimate().covariance, peer.P, atol=1e-6 * peer.P.max())


def test_under_continuous_control_a_late_fix_is_carried_by_the_commands_that_were_given():
    flight, state, states = Flight(table_of(SMALL["polynomial"][0], {"law.it.filter": "none"})), [0.02, -0.01], []
    for tick in range(31):
        states.append(state)
        control = flight.step(tick, *([states[5]] if tick == 30 else []), age=25 * 0.03).control[0]
        state = solve_ivp(
            lambda _, x, u=control: [x[1], u - x[0] + x[0] ** 3 / 6], (0, 0.03), state, rtol=1e-12, atol=1e-14
        ).y[:, -1]
    assert_allclose(flight.estimate().state, states[30], atol=1e-8)


@pytest.mark.parametrize(
    ("age", "status"),
    [(-1, Status.BAD_MEASUREMENT), (np.nan, Status.BAD_MEASUREMENT), (np.inf, Status.TOO_OLD), (1e9, Status.TOO_OLD)],
)
def test_an_age_that_makes_no_sense_is_flagged_and_changes_nothing(age, status):
    given, plain = Orbiter(low_orbit()), Orbiter(low_orbit())
    assert given.step(100, True, age=age).status == status
    plain.step(100)
    assert_array_equal(given.flight.estimate().covariance, plain.flight.estimate().covariance)


def test_what_cannot_be_brought_up_to_date_is_flagged_as_too_old():
    crossed, superseded = Orbiter(low_orbit()).fly_to(3601), Orbiter(low_orbit("none")).fly_to(601)
    assert crossed.step(3700, True, age=3000 * crossed.unit).status == Status.TOO_OLD
    assert superseded.step(700, True, age=200 * superseded.unit).status == Status.TOO_OLD
    assert Orbiter(in_format_1(low_orbit("none"))).step(5, True, age=crossed.unit).status == Status.TOO_OLD
    forgetful = Flight(table_of(SMALL["gains-kalman"][0]))
    statuses = [forgetful.step(tick, [0, 0] if tick == 19 else None, age=18 * 0.03).status for tick in range(20)]
    assert statuses[-1] == Status.TOO_OLD


def test_a_measurement_with_no_age_counts_only_on_the_schedule():
    assert Orbiter(low_orbit()).step(100, True).status == Status.OFF_SCHEDULE
    assert Orbiter(low_orbit()).step(100, True, age=0).status == Status.OK


@pytest.mark.parametrize(("taken", "arrives", "counts"), [(700, 700, True), (700, 899, True), (701, 701, False)])
@pytest.mark.parametrize("kind", FILTERS)
def test_a_burn_uses_all_that_has_arrived_and_is_older_than_the_cutoff(kind, taken, arrives, counts):
    table = table_of(LOW_ORBIT, {"law.it.filter": kind, "schedule.cutoff": "200 s"})
    burns = []
    for cut, told in ((table, True), (low_orbit(kind), counts)):
        orbiter = Orbiter(cut).fly_to(601)
        if told:
            orbiter.step(arrives, orbiter.state_at(taken) + 5e-6, age=(arrives - taken) * orbiter.unit)
        burns.append(orbiter.step(900).control)
    assert_allclose(*burns, atol=0.01 * MILLIMETRE_A_SECOND)
    unmeasured = Orbiter(table).fly_to(901).burns[900]
    assert (np.abs(burns[0] - unmeasured).max() > MILLIMETRE_A_SECOND) == counts


@pytest.mark.parametrize("kind", FILTERS)
def test_a_fix_that_is_too_young_for_one_burn_serves_the_next(kind):
    changes = {"schedule.navigation": ["0 s", "600 s", "3600 s"], "schedule.burns": ["900 s", "3900 s"]}
    table = table_of(LOW_ORBIT, changes | {"law.it.filter": kind, "schedule.cutoff": "301 s"})
    orbiter = Orbiter(table).fly_to(END)  # which gives no fix on tick 0
    assert_allclose(orbiter.burns.get(900, 0), 0, atol=0.01 * MILLIMETRE_A_SECOND)
    informed = Orbiter(with_operations(table, cutoff=0))
    informed.step(600)
    fix = informed.truth.copy()
    informed.step(900), informed.step(901, fix, age=301 * informed.unit)
    informed.step(3600)
    assert_allclose(orbiter.burns[3900], informed.step(3900).control, atol=0.01 * MILLIMETRE_A_SECOND)


@pytest.mark.parametrize("noise", [0, 0.004])
@pytest.mark.parametrize("told_on", [21, 45])
def test_a_delivery_takes_the_place_of_the_command_and_of_its_execution_error(noise, told_on):
    table = table_of(plant(3, {"errors.process": None, "errors.accelerometer.noise": noise}))
    (a, b), flight, delivered = plant_matrices(3), Flight(table), np.array([0.3, -0.2])
    for tick in range(told_on + 1):
        assert flight.step(tick, delivered=delivered if tick == told_on else None).status == Status.OK
    whole, since = expm(0.01 * told_on * a), expm(0.01 * (told_on - 20) * a) @ b
    assert_allclose(flight.estimate().state, whole @ plant(3).offsets.initial + since @ delivered, rtol=1e-8)
    covariance = whole @ np.diag([0.3, 0.2, 0.4]) ** 2 @ whole.T + noise**2 * since @ since.T
    assert_allclose(flight.estimate().covariance, covariance, rtol=1e-6)


def test_a_delivery_that_cannot_be_used_is_flagged():
    orbiter = Orbiter(low_orbit())
    assert orbiter.step(1, delivered=[0, 0, 0]).status == Status.BAD_MEASUREMENT
    orbiter.fly_to(901)
    assert orbiter.step(901, delivered=[np.nan, 0, 0]).status == Status.BAD_MEASUREMENT
    assert orbiter.step(902, delivered=5000 * orbiter.burns[900]).status == Status.IMPLAUSIBLE
    assert orbiter.fly_to(3601).step(3601, delivered=orbiter.burns[900]).status == Status.TOO_OLD


@pytest.mark.parametrize("kind", FILTERS)
def test_an_estimate_from_the_ground_is_the_estimate_and_steers_the_next_burn(kind):
    orbiter, covariance = Orbiter(low_orbit(kind)), 1e-12 * (np.diag([1.0, 2, 3, 4, 5, 0]) + np.ones((6, 6)))
    orbiter.step(600), orbiter.step(700)
    orbiter.flight.set_estimate(orbiter.truth, covariance)
    assert_array_equal(orbiter.flight.estimate().state, orbiter.truth)
    assert_allclose(orbiter.flight.estimate().covariance, covariance * (kind != "none"), rtol=1e-12)
    wanted = Orbiter(low_orbit("none")).fly_to(901).burns[900]
    assert_allclose(orbiter.fly_to(901).burns[900], wanted, rtol=1e-3)


@pytest.mark.parametrize("tick", [700, 900, 950])
def test_an_older_estimate_from_the_ground_is_carried_through_the_burns_since(tick):
    orbiter = Orbiter(low_orbit()).fly_to(min(tick, 900) + 1)
    state = orbiter.state_at(tick)
    orbiter.fly_to(1000).step(1000)
    orbiter.flight.set_estimate(state, np.zeros((6, 6)), tick)
    assert_allclose(orbiter.flight.estimate().state, orbiter.truth, atol=1e-9)
    orbiter.step(2000)
    assert_allclose(orbiter.flight.estimate().state, orbiter.truth, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], np.eye(6)), "state needs one value for each"),
        (([np.nan] * 6, np.eye(6)), "state must be finite"),
        (([1] * 6, np.eye(5)), "6 by 6"),
        (([1] * 6, -np.eye(6)), "not negative"),
        (([1] * 6, np.tri(6)), "symmetric"),
        (([1] * 6, np.eye(6), 5), "after the last one flown"),
    ],
)
def test_a_bad_estimate_is_refused_and_changes_nothing(arguments, message):
    flight = Orbiter(low_orbit()).flight
    before = flight.save()
    with pytest.raises(midcourse.InputError, match=message):
        flight.set_estimate(*arguments)
    assert flight.save() == before


@pytest.mark.parametrize("kind", FILTERS[1:])
def test_each_channels_residual_and_variance_are_filterpys(kind):
    changes = SENSOR | {"law.law.filter": kind, "errors.process": None, "schedule.burns": []}
    flight, fix = Flight(table_of(plant(3, changes))), np.array([1.0, -1, 0.5])
    assert flight.step(0).residuals == {}
    before = peer_estimate(3, {}, np.zeros((31, 2)), 30)
    row = np.array([1, 0, 2])
    assert flight.step(30, None, {"s": 0.7}).residuals == {
        "s": pytest.approx((0.7 - row @ before.x, row @ before.P @ row + 0.03**2))
    }
    after = peer_estimate(3, {30: [0.7], 50: [fix]}, np.zeros((51, 2)), 50)
    wanted = {f"fix.x{i}": pytest.approx((after.y[i], after.S[i, i])) for i in range(3)}
    assert flight.step(50, fix).residuals == wanted
