"""The filter's flow maps, against the integration that they replace and against SciPy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from exports import swing
from hypothesis import given, settings
from hypothesis import strategies as st
from operations import without_maps
from scipy.integrate import solve_ivp

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.flight.table import Part, Table, Tag, mapped_gaps, retagged
from midcourse.sim.trials.simulator import Simulator

TICK, GAP = 0.01, 150


def swinging(changes=None):
    """It coasts through gaps of a quarter of a swing, with a burn in the middle of each."""
    tables = swing(
        {"type": "robust", "control_weight": 1e-3},
        reference={"type": "coast", "state": [1, 0], "duration": 12},
        schedule={"tick": TICK, "navigation": {"first": 3, "every": 3}, "burns": {"after_navigation": 1.5}},
        errors={"initial": 1e-3, "navigation": 1e-4, "process": 1e-4},
    )
    return midcourse.load(tables, changes or {})


@cache
def table_of(**changes):
    return design_one(swinging({f"law.it.{key}": value for key, value in changes.items()}), "it").table


def predicted(table, state, ticks, covariance=((1e-6, 2e-7), (2e-7, 4e-6))):
    flight = midcourse.Flight(table)
    flight.set_estimate(state, covariance)
    for tick in (0, *ticks):
        flight.step(tick)
    estimate = flight.estimate()
    return np.column_stack([estimate.state, estimate.covariance])


@settings(max_examples=30)
@given(st.floats(-4e-3, 4e-3), st.floats(-4e-3, 4e-3))
def test_a_map_predicts_the_state_and_its_covariance_as_scipy_does(first, second):
    def rates(_, values):
        angle, rate, transition = values[0], values[1], values[2:].reshape(2, 2)
        return [rate, angle**3 / 6 - angle, *([[0, 1], [angle**2 / 2 - 1, 0]] @ transition).ravel()]

    table, start, covariance = quiet_table(), [1 + first, second], np.array([[1e-6, 2e-7], [2e-7, 4e-6]])
    end = solve_ivp(rates, (0, 3), [*start, 1, 0, 0, 1], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    found, transition = predicted(table, start, [2 * GAP], covariance), end[2:].reshape(2, 2)
    assert found[:, 0] == pytest.approx(end[:2], abs=1e-9)
    assert found[:, 1:] == pytest.approx(transition @ covariance @ transition.T, abs=4e-6 * 1e-6)
    assert not np.array_equal(found, predicted(without_maps(table), start, [2 * GAP], covariance))


@cache
def quiet_table():
    return design_one(swinging({"errors.process": 0}), "it").table


def test_outside_its_region_and_between_its_ticks_the_filter_integrates():
    table = table_of()
    assert mapped_gaps(table)[0, :2].tolist() == [0, 2 * GAP]
    for state, ticks in (([1.3, 0.2], [2 * GAP]), ([1.001, 0], [2 * GAP - 1]), ([1.001, 0], [7])):
        assert np.array_equal(predicted(table, state, ticks), predicted(without_maps(table), state, ticks))


@pytest.mark.parametrize("state", [[1.001, 0], [1.3, 0.2]])
def test_skipping_idle_ticks_changes_no_bit(state):
    last = 3 * GAP + 40
    assert np.array_equal(
        predicted(table_of(), state, range(1, last + 1)), predicted(table_of(), state, [2 * GAP, 3 * GAP, last])
    )


def test_the_matrices_of_kalman_hold_however_far_the_estimate_is():
    table = table_of(filter="kalman")
    assert (mapped_gaps(table)[:, 2] == 1).all()
    found, integrated = (predicted(each, [50, -20], [2 * GAP]) for each in (table, without_maps(table)))
    assert found == pytest.approx(integrated, rel=1e-7) and not np.array_equal(found, integrated)


@pytest.mark.parametrize("kind", ["extended", "kalman"])
@pytest.mark.parametrize(("designed_for", "flown_with"), [(1, 1), (1, 100), (100, 100)])
def test_trials_of_nrho_are_as_accurate_as_without_maps(kind, designed_for, flown_with):
    def plan_with(factor):
        errors = {"position": f"{3.333 * factor} km", "velocity": f"{3.333 * factor} cm/s"}
        scenario = midcourse.load("nrho", {"law.filtered.filter": kind, "errors.initial": errors})
        return trial_plan(design_one(scenario, "filtered"), integrate=True)

    plan, table = plan_with(flown_with), plan_with(designed_for).table
    assert len(mapped_gaps(table)) == 9 if designed_for == 1 or kind == "kalman" else len(mapped_gaps(table)) > 0
    ticks, plain = plan.schedule.events(), without_maps(table)
    mapped, integrated, exact = (
        np.concatenate(Simulator(replace(plan, table=each)).record(3, 0, 40, ticks)[1])
        for each in (table, plain, with_shorter_steps(plain))
    )
    for name in ("truth", "estimate"):
        error, usual = (np.abs(each[name] - exact[name]).max() for each in (mapped, integrated))
        assert error < (2e-10 if flown_with == 1 else 2e-10 + 1.1 * usual)


def with_shorter_steps(table):
    sections = list(table.sections)
    sections[Part.STEPS] = (sections[Part.STEPS].reshape(-1, 39) * [1, 5, *[1] * 37]).ravel()
    return replace(table, sections=tuple(sections))


@settings(max_examples=8)
@given(st.integers(0, 3000))
def test_the_table_grows_by_no_more_than_the_key_allows(most):
    table, plain = table_of(filter_map_bytes=most), table_of(filter_map_bytes=0)
    assert not len(mapped_gaps(plain)) and plain.content == without_maps(table_of()).content
    assert len(table.content) - len(plain.content) <= most
    assert len(mapped_gaps(table)) > 0 or most < 1500


def test_gaps_that_repeat_share_a_map_unless_the_rates_depend_on_time():
    at_rest = {"reference.state": [0, 0], "reference.duration": 600}
    table = design_one(swinging(at_rest), "it").table
    assert len(mapped_gaps(table)) == 399 and len(set(table.tagged(Tag.GAPS)[3::8])) < 6
    driven = at_rest | {"model.rates.1": "u - k * (1 + sin(t) / 9) * (a - a^3 / 6)", "reference.duration": 30}
    places = design_one(swinging(driven), "it").table.tagged(Tag.GAPS)[3::8]
    assert len(set(places)) == len(places) > 15


def test_rates_with_a_corner_are_integrated_by_the_extended_filter():
    table = design_one(swinging({"model.rates.1": "u - k * a - abs(w) * w / 9"}), "it").table
    assert not len(mapped_gaps(table))


@pytest.mark.parametrize(("column", "value"), [(2, 6), (3, 1e9), (3, -1)])
def test_a_row_that_points_outside_the_maps_is_passed_over(column, value):
    table = table_of()
    rows, last = table.tagged(Tag.GAPS).copy(), table.tagged(Tag.FILTER_MAPS)[:9]
    rows[column] = value
    broken = Table.from_bytes(retagged(table, {Tag.GAPS: rows, Tag.FILTER_MAPS: last}).content)
    assert np.array_equal(*(predicted(each, [1.001, 0], [2 * GAP]) for each in (broken, without_maps(table))))


def test_gaps_out_of_order_are_refused():
    rows = table_of().tagged(Tag.GAPS).reshape(-1, 8)[::-1].ravel()
    with pytest.raises(midcourse.InputError):
        midcourse.Flight(retagged(table_of(), {Tag.GAPS: rows}))
