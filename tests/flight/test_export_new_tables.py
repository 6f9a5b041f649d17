"""A new table in flight. table_changes.c, which test_evidence.py runs, offers the C damaged and misplaced ones."""

from dataclasses import replace

import numpy as np
import pytest
from exports import swing

import midcourse
from midcourse.flight import Flight, Status
from midcourse.flight.table import Part

SWITCH = 50


def table_of(overrides=None, **law):
    return midcourse.design(midcourse.load(swing({"type": "tracking"} | law), overrides)).laws["it"].table


def fly(flight, ticks):
    """The commands, with fixes that stay well off the reference."""
    fixes = {tick: [0.1 + tick / 100, 0.3] for tick in flight.table.update_ticks}
    return np.array([flight.step(tick, fixes.get(tick)).control for tick in ticks])


@pytest.fixture(scope="module")
def table():
    return table_of()


@pytest.fixture
def flight(table):
    flight = Flight(table)
    fly(flight, range(SWITCH))
    return flight


def test_the_new_gains_act_on_the_old_estimate(flight):
    stiffer = table_of(control_weight=0.01)
    before = flight.estimate()
    flight.activate(stiffer)
    assert np.array_equal(flight.estimate().state, before.state)
    assert np.array_equal(flight.estimate().covariance, before.covariance)
    command = flight.step(SWITCH)
    # A flight that has only ever had the new table, and is told that estimate exactly, must command the same.
    told = list(stiffer.sections)
    told[Part.UPDATES] = np.array([SWITCH, 0.0])
    assert command.status == Status.OK
    assert (
        command.control == Flight(replace(stiffer, sections=tuple(told))).step(SWITCH, flight.estimate().state).control
    )


@pytest.mark.parametrize(
    "overrides",
    [
        {"model.rates.1": "u - k * a"},
        {"law.it.filter": "kalman"},
        {"schedule.tick": 0.015},
        {"reference.duration": 1.2},
    ],
    ids=["model", "filter", "tick", "over"],
)
def test_a_foreign_table_is_refused_and_the_old_one_flies_on(overrides, table, flight):
    with pytest.raises(midcourse.InputError, match="another model, filter, evaluator or clock"):
        flight.activate(table_of(overrides))
    assert np.array_equal(fly(flight, range(SWITCH, 100)), fly(Flight(table), range(100))[SWITCH:])


def test_another_parameter_needs_only_a_new_table(table, flight):
    flight.activate(table_of({"model.parameters.k": 1.5}))
    assert np.abs(fly(flight, range(SWITCH, 100)) - fly(Flight(table), range(100))[SWITCH:]).max() > 0.1


def test_a_repeated_tick_keeps_within_a_new_tables_limit(flight):
    assert abs(flight.step(SWITCH).control[0]) > 0.01
    flight.activate(table_of(control_limit=0.01))
    command = flight.step(SWITCH)
    assert (command.status, abs(command.control[0])) == (Status.BAD_TICK, 0.01)
