"""Correlated errors, errors along the orbit's axes, and a first estimate from the ground."""

import numpy as np
import pytest
from exports import swing
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import expm
from targets import EARTH, SPRING, coasting, flown

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.flight import Flight, Status
from midcourse.sim.trials.simulator import Simulator
from midcourse.testing import Case, ClosedLoop

ORBIT = [0.7, 0.8, 0.4, -0.7, 0.25, 0.65]
ALONG_TRACK = {"frame": "rtn", "position": ["5 m", "400 m", "60 m"], "velocity": ["40 cm/s", "5 mm/s", "3 cm/s"]}

roots = arrays(float, (2, 2), elements=st.integers(-8, 8)).map(lambda root: 0.01 * np.tril(root) + np.diag([0.1, 0]))


def spring(initial, knowledge, fix, kind):
    errors = {"initial": initial, "knowledge": knowledge, "navigation": fix}
    return coasting(
        SPRING,
        [1, 0],
        3,
        schedule={"navigation": [1, 2], "burns": [0.5, 1.5, 2.5]},
        errors={name: {"covariance": root @ root.T} for name, root in errors.items() if root is not None},
        law={"it": {"type": "lqr", "control_weight": 0.1, "filter": kind, "implausible": False}},
    )


@given(roots, roots, arrays(float, 2, elements=st.floats(-1, 1)), st.sampled_from(["kalman", "extended"]))
def test_the_flight_filter_is_filterpys_with_any_covariances(initial, fix, error, kind):
    initial = initial + np.diag([0, 0.1])  # or a singular fix would leave FilterPy nothing to invert
    tables = spring(initial, None, fix, kind) | {"law": {"it": {"type": "open_loop", "filter": kind}}}
    flight, peer = Flight(midcourse.design(tables).laws["it"].table), KalmanFilter(2, 2)
    peer.x, peer.P, peer.R = np.array([1.0, 0.0]), initial @ initial.T, fix @ fix.T
    peer.F, peer.H, peer.Q = expm(np.array([[0.0, 1.0], [-1.0, 0.0]])), np.eye(2), np.zeros((2, 2))
    flight.step(0)
    assert flight.estimate().covariance == pytest.approx(peer.P, abs=1e-15)
    peer.predict()
    measured = peer.x + error
    variances = [each.variance for each in flight.step(100, measured).residuals.values()]
    peer.update(measured)
    assert variances == pytest.approx(np.diag(peer.S), rel=1e-6)
    assert flight.estimate().state == pytest.approx(peer.x, abs=1e-6)
    assert flight.estimate().covariance == pytest.approx(peer.P, abs=1e-8)


@settings(max_examples=12)
@given(roots, st.none() | roots, roots, st.sampled_from(["none", "kalman"]))
def test_trials_agree_with_the_linear_prediction_and_the_filter_is_consistent(initial, knowledge, fix, kind):
    law = flown(spring(initial, knowledge, fix + np.diag([0, 0.1]), kind), 8000)
    predicted = law.linear.dispersion[-1]
    assert np.cov(law.per_trial.miss.T) == pytest.approx(predicted, abs=0.07 * predicted.max())
    if kind == "kalman":
        assert law.trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.07)


def test_one_burn_on_a_first_estimate_leaves_just_the_error_of_that_estimate():
    knowledge = np.array([[4e-6, 1e-6], [1e-6, 1e-6]])
    tables = coasting(
        SPRING,
        [1, 0],
        2,
        schedule={"burns": [0.5]},
        errors={"initial": 0.1, "knowledge": {"covariance": knowledge}},
        output={"end": {"value": "x"}},
    )
    carried = np.array([np.cos(2), np.sin(2)])
    sigma = np.sqrt(carried @ knowledge @ carried)
    for law in ({"filter": "none"}, {"filter": "kalman"}, {"filter": "none", "iterations": 3}):
        result = flown(tables | {"law": {"it": {"type": "targeting", "aim_at": ["end"]} | law}}, 4000)
        assert result.linear.outputs["end"].sigma == pytest.approx(sigma, rel=1e-7)
        assert result.trials.outputs["end"].sigma == pytest.approx(sigma, rel=0.05)
        assert not any(result.trials.flagged.values())


def test_an_export_says_that_it_needs_the_first_estimate(tmp_path):
    exported = midcourse.export(spring(np.eye(2) / 10, np.eye(2) / 100, None, "none"), tmp_path)
    assert any("mc_set_estimate" in each for each in exported.warnings)


def test_a_cutoff_that_keeps_the_first_estimate_from_a_burn_is_warned_of():
    tables = spring(np.eye(2) / 10, np.eye(2) / 100, None, "kalman")
    warnings = midcourse.design(tables | {"schedule": {"tick": 0.01, "burns": [0.5], "cutoff": 0.6}}).warnings
    assert any("keeps the latest measurements from 1 of the 1 burns" in each for each in warnings)


@pytest.mark.parametrize(
    "law",
    [
        {"type": "tracking"},
        {"type": "robust", "filter": "none", "control_weight": 1e-6},
        {"type": "costate_map", "order": 3, "vary": ["initial"], "filter": "none"},
        {"type": "replan", "filter": "none", "intervals": 20, "control_limit": 2},
    ],
    ids=lambda law: law["type"],
)
def test_each_continuous_law_steers_by_the_first_estimate(law):
    tables = swing(law, schedule={"tick": 0.01}, errors={"initial": 0.02})
    known = tables | {"errors": {"initial": 0.02, "knowledge": 0.002}}
    blind, told = (flown(each, 200).trials.squared_miss.mean for each in (tables, known))
    assert told / blind == pytest.approx(0.01, rel=0.4)


def test_a_first_estimate_moves_no_other_draw_and_is_a_source_of_its_own():
    plain = spring(np.eye(2) / 10, None, np.eye(2) / 50, "kalman")
    known = spring(np.eye(2) / 10, np.eye(2) / 100, np.eye(2) / 50, "kalman")
    without, with_it = (midcourse.replay(each, 3) for each in (plain, known))
    assert np.array_equal(without.truth[0], with_it.truth[0])
    assert np.array_equal(without.estimate[0], [1, 0]) and np.array_equal(with_it.sigmas[0], [0.01, 0.01])
    assert midcourse.run(known, trials=200, budget=True).laws["it"].budget["squared_miss"].alone["knowledge"] > 0
    history = ClosedLoop(known).fly(Case({("knowledge", 0, 1): 2.0}))
    assert history.estimate[0] - history.truth[0] == pytest.approx([0, 0.02])


def axes_of(frame, state):
    """A row for each, from the definitions alone."""
    position, velocity = state[:3], state[3:]
    normal = np.cross(position, velocity)
    axes = (
        (position, np.cross(normal, position), normal)
        if frame == "rtn"
        else (velocity, normal, np.cross(velocity, normal))
    )
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=1, keepdims=True))


@pytest.mark.parametrize("frame", ["rtn", "vnb"])
def test_errors_lie_along_the_frame_at_the_start_and_at_each_fix(frame):
    error = ALONG_TRACK | {"frame": frame, "correlation": [["y", "vx", -0.8]]}
    tables = coasting(
        EARTH, ORBIT, "2 h", "1 s", schedule={"navigation": ["1 h"]}, errors={"initial": error, "navigation": error}
    )
    plan = trial_plan(design_one(tables, None), integrate=True)
    records = np.array(Simulator(plan).record(0, 0, 3000, calls=True)[1])
    starts, fixes = records[:, 0], records[records["tick"] == 3600]
    sigmas = np.array([5, 400, 60, 0.4, 0.005, 0.03]) / np.repeat([7e6, 7e6 / plan.table.time_s], 3)
    wanted = np.eye(6)
    wanted[1, 3] = wanted[3, 1] = -0.8
    at_start = (starts["truth"] - ORBIT) @ axes_of(frame, np.array(ORBIT)).T
    at_fix = [axes_of(frame, each["truth"]) @ (each["input"]["fix"] - each["truth"]) for each in fixes]
    for errors in (at_start, at_fix):
        assert np.cov((errors / sigmas).T) == pytest.approx(wanted, abs=0.08)


@pytest.mark.parametrize("kind", ["none", "kalman", "extended"])
def test_a_law_that_takes_fixes_along_the_track_does_as_predicted(kind):
    tables = coasting(
        EARTH,
        ORBIT,
        "3 h",
        "1 s",
        schedule={"navigation": ["20 min", "70 min", "130 min"], "burns": {"after_navigation": "5 min"}},
        errors={"initial": {"position": "200 m", "velocity": "10 cm/s"}, "navigation": ALONG_TRACK},
        law={"it": {"type": "lqr", "control_weight": 0.01, "filter": kind}},
    )
    law = flown(tables, 3000)
    assert law.trials.squared_miss.mean == pytest.approx(law.linear.mean_squared_miss, rel=0.1)
    if kind != "none":
        assert law.trials.consistency.estimation_error.mean == pytest.approx(1, abs=0.1)
        flight = Flight(law.table)
        assert flight.step(1200, np.zeros(6)).status & Status.BAD_MEASUREMENT  # it has no frame
        assert flight.estimate().state[:3].any()


def test_a_plane_has_the_two_axes_that_lie_in_it_and_a_uniform_error_fills_their_box():
    plane = {"type": "custom", "states": ["x", "y", "u", "v"], "controls": ["a"], "rates": ["u", "v", "a", "0"]}
    plane |= {"position": ["x", "y"], "velocity": ["u", "v"]}
    error = {"frame": "vnb", "position": [1, 0.01], "distribution": "uniform"}
    law = flown(coasting(plane, [5, 0, 3, 4], 1, errors={"initial": error}), 4000)
    along = law.per_trial.miss[:, :2] @ np.array([[0.6, 0.8], [0.8, -0.6]])
    assert np.abs(along).max(axis=0) == pytest.approx([1, 0.01], rel=0.01)
    assert law.linear.mean_squared_miss == pytest.approx(1.0001 / 3)


def test_a_covariance_with_units_is_the_same_error_as_its_sigmas_and_correlations():
    covariance = np.diag([25.0, 16e4, 3600, 0.16, 25e-6, 9e-4])
    covariance[1, 3] = covariance[3, 1] = -0.8 * 400 * 0.4
    units = np.array([["m^2", "m^2/s"], ["m^2/s", "m^2/s^2"]]).repeat(3, 0).repeat(3, 1)
    typed = [
        [f"{value} {unit}" for value, unit in zip(*row, strict=True)] for row in zip(covariance, units, strict=True)
    ]
    forms = {"frame": "rtn", "covariance": typed}, ALONG_TRACK | {"correlation": [["vx", "y", "-80 %"]]}
    whole, parts = (flown(coasting(EARTH, ORBIT, "1 h", "1 s", errors={"initial": each}), 5) for each in forms)
    assert whole.per_trial.miss == pytest.approx(parts.per_trial.miss, rel=1e-8)


_CHAIN = [["x", "y", 0.9], ["y", "z", 0.9], ["x", "z", -0.95]]


def with_entries(*entries):
    covariance = np.eye(6)
    for row, column, value in entries:
        covariance[row, column] = value
    return {"covariance": covariance.tolist()}


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (with_entries((0, 4, 0.5)), r"symmetric, but \[0\]\[4\] \(x, vy\) differs from \[4\]\[0\]"),
        (with_entries((2, 2, -1)), r"negative variance at \[2\]\[2\]"),
        (with_entries((1, 2, 1.1), (2, 1, 1.1)), r"larger at \[1\]\[2\] \(y, z\)"),
        (with_entries((1, 1, 0), (1, 2, 1e-9), (2, 1, 1e-9)), r"larger at \[1\]\[2\]"),
        ({"covariance": [[1, 0], [0, 1]]}, "has 2 values, but needs 6"),
        ({"covariance": [["1 m"] * 6] * 6}, r"covariance\[0\].*'1 m' for x"),
        (with_entries() | {"position": "1 m"}, "position cannot stand beside covariance"),
        (with_entries() | {"distribution": "uniform"}, "takes no correlation"),
        ({"position": "1 m", "correlation": _CHAIN}, r"not positive semidefinite.*x, y, z.*-0.95 at \[0\]\[2\]"),
        ({"position": "1 m", "correlation": [["x", "vz", 0.5]]}, "names vz, which has no error"),
        ({"position": "1 m", "correlation": [["x", "w", 0.5]]}, r"correlation\[0\].*names w, which is no state"),
        ({"position": "1 m", "correlation": [["x", "y", 0.5], ["y", "x", 0.2]]}, r"correlation\[1\].*no pair twice"),
        ({"position": "1 m", "correlation": [["x", "y", 1.5]]}, "between -1 and 1"),
        ({"position": "1 m", "correlation": ["x", "y", 0.5]}, "two states and a coefficient"),
        ({"position": "1 m", "frame": "lvlh"}, "frame.*is not known"),
    ],
)
def test_an_impossible_error_is_refused_with_the_entry_at_fault(error, message):
    with pytest.raises(midcourse.InputError, match=f"errors.initial.*{message}"):
        midcourse.load(coasting(EARTH, ORBIT, "1 h", "1 s", errors={"initial": error}))


def test_a_frame_that_has_no_axes_is_refused():
    with pytest.raises(midcourse.InputError, match=r"errors\.knowledge\.frame.*two or three states"):
        midcourse.load(coasting(SPRING, [1, 0], 1, errors={"knowledge": {"position": 1, "frame": "rtn"}}))
    rising = coasting(EARTH, [1, 0, 0, 2, 0, 0], "1 h", "1 s", schedule={"navigation": ["10 min"]})
    for key, when in (("initial", "0 s"), ("navigation", "600 s")):
        with pytest.raises(midcourse.InputError, match=f"errors.{key}.frame.*has no axes at {when}"):
            midcourse.design(rising | {"errors": {key: ALONG_TRACK}})
