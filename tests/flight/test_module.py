import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter
from hypothesis import given, settings, strategies
from linear_scenarios import drift, plant, plant_matrices, seeds
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import midcourse
from midcourse.flight import Flight, Status
from midcourse.ground.evaluators.gains.table import gain_evaluator
from midcourse.ground.evaluators.packing import pack_table
from midcourse.ground.mission.mission import plan_mission

FILTERS = ["none", "kalman", "extended"]
CONTINUOUS = {"schedule.burns": None, "errors.execution": {"type": "white", "sigma": 0.1}, "law.law.hold": 0.07}
SENSOR = {"sensor.s": {"measures": ["x0 + 2 * x2"], "noise": 0.03, "times": [0.3, 1]}}


def flight_of(scenario):
    return Flight(next(iter(midcourse.design(scenario).laws.values())).table)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("changes", [{"schedule.aim": [1.2]}, CONTINUOUS], ids=["impulses", "continuous"])
def test_skipping_idle_ticks_changes_no_bit(kind, changes):
    every = flight_of(plant(5, changes | {"law.law.filter": kind}))
    skipping, wake, calls, held = Flight(every.table), 0, 0, np.zeros(2)
    for tick, fix in enumerate(np.random.default_rng(0).standard_normal((201, 3))):
        fix = fix if tick in every.table.update_ticks else None
        wanted = every.step(tick, fix)
        if tick >= wake or fix is not None:
            found, wake, calls = skipping.step(tick, fix), tick + 1 + skipping.idle_ticks, calls + 1
            assert (found.control.tolist(), found.status) == (wanted.control.tolist(), Status.OK)
            held = found.control * every.table.continuous
        else:
            assert (wanted.control.tolist(), wanted.status) == (held.tolist(), Status.OK)
    assert calls < 40
    every.step(200), skipping.step(200)
    if kind != "none":
        np.testing.assert_array_equal(every.estimate().covariance, skipping.estimate().covariance)


anything = strategies.floats() | strategies.floats(-3, 3)
inputs = strategies.tuples(
    strategies.sampled_from([0, 20, 30, 50, 60, 90, 100, 130, 150, 180, 200]) | strategies.integers(0, 2**32 - 1),
    strategies.none() | strategies.tuples(anything, anything, anything),
    strategies.none() | anything,
)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("limits", [{"law.law.largest_burn": 2}, CONTINUOUS | {"law.law.control_limit": 1.4}])
def test_no_input_makes_the_flight_module_command_nan(kind, limits):
    table = flight_of(plant(6, SENSOR | limits | {"law.law.filter": kind})).table

    @settings(max_examples=150)
    @given(strategies.lists(inputs, max_size=12), strategies.booleans())
    def fly(steps, in_order):
        flight = Flight(table)
        for tick, fix, reading in sorted(steps, key=lambda step: step[0]) if in_order else steps:
            control = flight.step(tick, fix, {} if reading is None else {"s": reading}).control
            assert np.linalg.norm(control) <= 2

    fly()


def test_bad_input_gets_its_status_and_a_safe_command():
    flight = flight_of(plant(0, {"law.law.filter": "none", "law.law.implausible": False}))
    assert flight.step(0).status == Status.OK
    assert flight.step(0).status == Status.BAD_TICK
    assert flight.step(10, [0, 0, 0]).status == Status.OFF_SCHEDULE
    assert flight.step(50, [0, np.nan, 0]).status == Status.BAD_MEASUREMENT | Status.LATE
    assert flight.step(60).status == Status.NO_ESTIMATE
    flight.step(90)
    huge = flight.step(100, [1e300, 0, 0])
    assert (huge.status, huge.control.tolist()) == (Status.BAD_COMMAND, [0, 0])
    assert flight.step(201).status == Status.FINISHED


@pytest.mark.parametrize("kind", ["kalman", "extended"])
@settings(max_examples=8)
@given(seed=seeds)
def test_the_filters_agree_with_filterpy_step_by_step(kind, seed):
    (a, b), scenario = plant_matrices(seed), plant(seed, SENSOR | {"law.law.filter": kind})
    flight, random = flight_of(scenario), np.random.default_rng(seed)
    peer = KalmanFilter(3, 3)
    peer.x, peer.P = scenario.offsets.initial.copy(), np.diag([0.3, 0.2, 0.4]) ** 2
    block = expm(0.1 * np.block([[-a, b * np.array([0.05, 0.02]) ** 2 @ b.T], [np.zeros((3, 3)), a.T]]))
    peer.F, peer.Q, peer.R, peer.H = (
        block[3:, 3:].T,
        block[3:, 3:].T @ block[:3, 3:],
        np.diag([0.05, 0.1, 0.02]) ** 2,
        np.eye(3),
    )
    flight.step(0)
    for tick in range(10, 201, 10):
        fix = random.standard_normal(3) if tick in (50, 100, 150) else None
        readings = {"s": random.standard_normal()} if tick in (30, 100) else {}
        peer.predict()
        if fix is not None:
            peer.update(fix)
        if readings:
            single = KalmanFilter(3, 1)
            single.x, single.P = peer.x, peer.P
            single.update(readings["s"], R=0.03**2, H=np.array([[1.0, 0, 2]]))
            peer.x, peer.P = single.x, single.P
        control = flight.step(tick, fix, readings).control
        errors = b @ np.array([[0.15, 0.05], [0.05, 0.15]]) * control
        peer.x, peer.P = peer.x + b @ control, peer.P + errors @ errors.T
        if tick in (20, 30, 50, 60, 90, 100, 130, 150, 180, 200):
            np.testing.assert_allclose(flight.estimate().state, peer.x, atol=2e-6 * np.abs(peer.x).max())
            np.testing.assert_allclose(flight.estimate().covariance, peer.P, atol=2e-6 * peer.P.max())


def test_the_extended_filter_agrees_with_filterpy_on_a_pendulum_seen_by_bearing():
    sensor = {"type": "bearing", "point": [3, 1], "noise": "1 deg", "times": {"first": 0.5, "every": 0.5}}
    changes = {"model.rates": ["y + u", "-sin(x) + v"], "reference.state": [1.5, 0], "errors.initial": [0.3, 0.3]}
    flight = flight_of(drift(changes | {"sensor.eye": sensor, "schedule.burns": [], "law.law.filter": "extended"}))
    peer = ExtendedKalmanFilter(2, 1)
    peer.x, peer.P, peer.R = np.array([1.5, 0.0]), 0.09 * np.eye(2), np.radians([[1.0]]) ** 2

    def rates(_, flat):
        return [flat[1], -np.sin(flat[0]), *([[0, 1], [-np.cos(flat[0]), 0]] @ flat[2:].reshape(2, 2)).ravel()]

    def bearing(state):
        return np.array([np.arctan2(1 - state[1], 3 - state[0])])

    def slope(state):
        return np.array([[1 - state[1], state[0] - 3]]) / ((3 - state[0]) ** 2 + (1 - state[1]) ** 2)

    flight.step(0)
    for tick in range(1, 8):
        flat = solve_ivp(rates, (0, 0.5), [*peer.x, 1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
        peer.x, peer.P = flat[:2], flat[2:].reshape(2, 2) @ peer.P @ flat[2:].reshape(2, 2).T
        reading = bearing(peer.x) + 0.03 * np.cos(tick)
        curved = (
            np.array([slope(peer.x + step)[0] - slope(peer.x - step)[0] for step in 1e-5 * np.eye(2)]) / 2e-5 @ peer.P
        )
        variance = np.trace(curved @ curved) / 2
        margin = 1 + 15 * variance / (variance + peer.R)
        peer.update(reading - np.trace(curved) / 2, slope, bearing, R=peer.R + margin * variance)
        flight.step(
            tick, readings={"eye.azimuth": reading[0] + 2 * np.pi * (tick - 3)}
        )  # whole turns make no difference
        np.testing.assert_allclose(flight.estimate().state, peer.x, atol=1e-6)
        np.testing.assert_allclose(flight.estimate().covariance, peer.P, atol=1e-6 * peer.P.max())


@pytest.mark.slow
def test_the_covariance_stays_positive_over_100000_updates_a_million_times_better_than_the_prior():
    sensor = {"measures": "x + 1e-3 * y", "noise": 1e-6, "times": {"first": 0.01, "every": 0.01}}
    changes = {
        "model.rates": ["y + u", "-x + v"],
        "reference.duration": 1000.01,
        "schedule.tick": 0.01,
        "schedule.burns": [],
    }
    law = {"type": "open_loop", "filter": "extended"}
    scenario = drift(changes | {"errors.initial": [1, 1], "sensor.s": sensor, "law.law": law})
    no_gains = gain_evaluator(None, None, needs_prediction=False)  # a whole design would predict all those updates too
    flight = Flight(pack_table(plan_mission(scenario), scenario.laws["law"], "law", no_gains))
    for tick in range(1, 100_001):
        flight.step(tick, readings={"s": 0.0})
        if tick < 100 or tick % 100 == 0:
            assert np.linalg.eigvalsh(flight.estimate().covariance).min() > 0
    assert np.diag(flight.estimate().covariance) == pytest.approx([2e-12 / 100_000] * 2, rel=0.01, abs=0)


@pytest.mark.parametrize("initial", [0.1, 0])
def test_the_gate_rejects_outliers_but_cannot_lock_the_filter_out(initial):
    law = {"type": "open_loop", "filter": "kalman", "gate": 0.999, "gate_patience": 2}
    errors = {"initial": [initial, initial], "navigation": [0.1, 0.1]}
    flight = flight_of(drift({"law.law": law, "errors": errors, "schedule.navigation": {"first": 0, "every": 0.5}}))
    statuses = [flight.step(tick, [50 if tick != 1 else 0, 0]).status for tick in range(7)]
    rejected = Status.REJECTED
    assert statuses == [rejected, Status.OK, rejected, rejected, Status.GATE_REOPENED, Status.OK, Status.OK]
    assert flight.estimate().state[0] == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(
    ("offset", "size", "status"), [(0.05, 0, Status.BURN_DROPPED), (0.5, 0.5, Status.OK), (5, 1, Status.LIMITED)]
)
def test_burns_are_kept_between_the_smallest_and_the_largest(offset, size, status):
    limits = {"law.law.smallest_burn": 0.1, "law.law.largest_burn": 1}
    flight = flight_of(drift(limits | {"offsets.initial": [0.6 * offset, 0.8 * offset]}))
    flight.step(0)
    command = flight.step(4)
    assert command.status == status
    assert command.control == pytest.approx([-0.6 * size, -0.8 * size])
