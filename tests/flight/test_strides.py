"""The shortcuts that flight takes on each tick of continuous control, against their plain forms and against SciPy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from map_scenarios import design_of, oscillator
from operations import without_strides
from scipy.integrate import solve_ivp

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.flight.table import Tag
from midcourse.sim.trials.simulator import Simulator

TICK, TICKS, SIGMA = 0.002, 1000, 0.02
COVARIANCE = np.array([[1e-6, 2e-7], [2e-7, 4e-6]])


@cache
def swung(sigma=SIGMA, limit=None):
    """Its control changes on every tick, and enters the transition matrix. A limit gives it corners."""
    tables = oscillator(**({"control_limit": limit} if limit else {}))
    tables["model"]["rates"] = ["v", "-x - 0.3 * x^3 + u * (1 + x / 2)"]
    errors = {"initial": 1e-3} | ({"execution": {"type": "white", "sigma": sigma}} if sigma else {})
    changes = {"schedule": {"tick": TICK, "navigation": []}, "errors": errors}
    return design_of(tables, changes, type="open_loop", filter="extended").table


def flown(table, start, last, reads=False):
    """The flight after that tick, and each command before it."""
    flight, controls = midcourse.Flight(table), []
    flight.set_estimate(start, COVARIANCE)
    for tick in range(last + 1):
        controls.append(flight.step(tick).control[0])
        if reads:
            flight.estimate()
    return flight, controls[:-1]


def by_scipy(start, controls, sigma):
    """The state and the covariance, under each control for one tick."""

    def rates(_, values, control):
        (x, v), covariance = values[:2], values[2:].reshape(2, 2)
        change = np.array([[0, 1], [-1 - 0.9 * x**2 + control / 2, 0]]) @ covariance
        noise = np.diag([0, (sigma * control * (1 + x / 2)) ** 2])
        return [v, -x - 0.3 * x**3 + control * (1 + x / 2), *(change + change.T + noise).ravel()]

    values = np.append(start, COVARIANCE)
    for control in controls:
        values = solve_ivp(rates, (0, TICK), values, "DOP853", first_step=TICK, rtol=1e-13, atol=1e-16, args=[control])
        values = values.y[:, -1]
    return values[:2], values[2:].reshape(2, 2)


def relative_difference(found, wanted):
    """Of two covariances, in the direction where it is largest."""
    whitening = np.linalg.inv(np.linalg.cholesky(wanted))
    return np.abs(np.linalg.eigvalsh(whitening @ (found - wanted) @ whitening.T)).max()


@settings(max_examples=8)
@pytest.mark.parametrize(("sigma", "limit", "allowed"), [(0, None, 1e-6), (0, 0.8, 1e-6), (SIGMA, None, 1e-4)])
@given(offset=st.floats(-0.1, 0.1), last=st.integers(20, TICKS))
def test_strides_predict_the_state_and_its_covariance_as_scipy_does(sigma, limit, allowed, offset, last):
    table, start = swung(sigma, limit), [1 + offset, -offset]
    flight, controls = flown(table, start, last)
    state, covariance = by_scipy(start, controls, sigma)
    assert flight.estimate().state == pytest.approx(state, abs=1e-9)
    assert relative_difference(flight.estimate().covariance, covariance) < allowed


def test_strides_are_taken_and_neither_reading_nor_saving_the_estimate_changes_a_bit():
    table, start = swung(), [1.01, 0]
    quiet, read, plain = flown(table, start, 700)[0], flown(table, start, 700, reads=True)[0], without_strides(table)
    assert not np.array_equal(quiet.estimate().covariance, flown(plain, start, 700)[0].estimate().covariance)
    restored = midcourse.Flight(table)
    restored.restore(flown(table, start, 333)[0].save())
    for tick in range(334, 701):
        restored.step(tick)
    assert quiet.save() == read.save() == restored.save()


def test_a_new_table_takes_over_in_the_middle_of_a_stride():
    steady, switched = (flown(swung(), [1.01, 0], 333)[0] for _ in range(2))
    switched.activate(without_strides(swung()))
    for tick in range(334, 400):
        steady.step(tick)
        switched.step(tick)
    assert relative_difference(switched.estimate().covariance, steady.estimate().covariance) < 1e-3


def test_there_are_no_strides_in_a_step_of_a_few_ticks_or_with_no_bytes_for_maps():
    assert not len(design_of(oscillator(), type="open_loop", filter_map_bytes=0).table.tagged(Tag.STRIDES))
    coarse = design_of(oscillator(), {"schedule.tick": 0.1}, type="open_loop", filter="extended").table
    assert not coarse.tagged(Tag.STRIDES).any() and swung().tagged(Tag.STRIDES)[::2].all()


def test_far_from_a_reference_at_rest_strides_stay_short_enough():
    """At rest the drag has no slope, so the table's one step is far too long for a fast body."""
    tables = {
        "model": {"type": "custom", "states": ["x", "v"], "controls": ["u"], "rates": ["v", "u - 4 * v^3"]},
        "reference": {"type": "coast", "state": [0, 0], "duration": 4},
        "schedule": {"tick": TICK, "navigation": []},
        "errors": {"initial": 1},
    }
    table = design_of(tables, type="tracking", filter="extended", state_weight=1, control_weight=1).table
    quick, plain = (flown(each, [0, 1], 1999)[0].estimate() for each in (table, without_strides(table)))
    assert len(table.step_ticks) == 1 and 0 < relative_difference(quick.covariance, plain.covariance) < 1e-3


def without_adams(table):
    sizes = {name: size for name, size in table.code.sizes.items() if name != "ADAMS_ORDER"}
    return replace(table, code=replace(table.code, sizes=sizes))


@pytest.mark.parametrize("offset", [1e-3, 0.1])
def test_adams_commands_what_the_plain_steps_do_through_a_new_extremal(offset):
    changes = {"schedule": {"tick": 0.001, "navigation": [0, 1]}}
    designed = design_of(oscillator(), changes, type="costate_map", order=3, filter="none")
    fixes = {0: [1 + offset, -offset], 1000: designed.mission.reference.states(1.0) + offset}
    quick, plain = (
        np.array([flight.step(tick, fixes.get(tick)).control for tick in range(2000)])
        for flight in map(midcourse.Flight, (designed.table, without_adams(designed.table)))
    )
    assert quick == pytest.approx(plain, abs=1e-10) and not np.array_equal(quick, plain)


@pytest.mark.parametrize(("kind", "factor"), [("extended", 1), ("extended", 100), ("kalman", 1)])
def test_landings_fly_as_they_do_without_the_shortcuts(kind, factor):
    plan = landing_plan(kind)
    errors = plan.disturbances
    plan = replace(plan, disturbances=replace(errors, initial=factor * errors.initial))
    quick, plain = (
        np.concatenate(Simulator(replace(plan, table=each)).record(1, 0, 4, plan.stops)[1])
        for each in (plan.table, without_adams(without_strides(plan.table)))
    )
    known = plain["sigmas"] > 0
    assert np.abs(quick["sigmas"][known] / plain["sigmas"][known] - 1).max() < 1e-3
    assert (np.abs(quick["estimate"] - plain["estimate"])[known] < 1e-3 * plain["sigmas"][known]).all()
    assert not np.array_equal(quick["sigmas"], plain["sigmas"])


@cache
def landing_plan(kind):
    return trial_plan(design_one(midcourse.load("closed-loop-landing", {"law.map.filter": kind}), "map"))
