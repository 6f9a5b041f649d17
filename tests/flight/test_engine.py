"""The flight module's own count of the mass, and its limits on the thrust."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rockets import free_rocket

import midcourse
from midcourse.flight import Flight, Status
from midcourse.flight.table import Part

THRUST, LEAST, EXHAUST_SPEED, TICK = 50.0, 20.0, 20.0, 0.05


@cache
def designed(kind):
    tables = free_rocket(kind)
    tables["law"]["law"]["implausible"] = False
    return midcourse.design(tables).laws["law"].table


def with_engine(table, *engine):
    sections = list(table.sections)
    sections[Part.SETTINGS] = np.append(sections[Part.SETTINGS][:-3], engine)
    return replace(table, sections=tuple(sections))


@given(
    kind=st.sampled_from(["none", "kalman"]),
    fixes=st.lists(st.tuples(*[st.floats(-1e4, 1e4)] * 4), min_size=1, max_size=6),
)
def test_whatever_it_measures_the_thrust_is_off_or_between_its_limits(kind, fixes):
    flight, mass = Flight(with_engine(designed(kind), THRUST, LEAST, EXHAUST_SPEED)), 100.0
    for tick in range(10 * len(fixes)):
        command = flight.step(tick, fix=fixes[tick // 10] if tick % 10 == 0 else None)
        burnt = -mass * np.expm1(-np.linalg.norm(command.control) * TICK / EXHAUST_SPEED)
        assert burnt == 0 or LEAST * (1 - 1e-9) <= burnt * EXHAUST_SPEED / TICK <= THRUST * (1 + 1e-9)
        mass -= burnt


def test_the_count_outlasts_a_lost_estimate():
    tables = free_rocket() | {"model": free_rocket()["model"] | {"rates": ["vx", "vy", "ax + x^3 * vx^3", "ay"]}}
    tables["law"]["law"]["implausible"] = False
    flight, spent, statuses = Flight(midcourse.design(tables).laws["law"].table), 0.0, Status.OK
    for tick, fix in enumerate([[0, 50, 0, 0], *[None] * 9, [1e30, 0, 1e30, 0], *[None] * 9, [1, 1, 0, 0]]):
        command = flight.step(tick, fix=fix)
        spent += np.linalg.norm(command.control) * TICK * (tick < 20)
        statuses |= command.status
    assert statuses & Status.FILTER_LOST and spent > 0.25
    assert flight.estimate().state[4] == pytest.approx(100 * np.exp(-spent / EXHAUST_SPEED), rel=1e-9)


def test_the_ground_can_correct_the_mass():
    flight = Flight(designed("none"))
    flight.step(0, fix=[0, 0, 0, 0])
    flight.set_estimate([500, 0, 0, 0, 40], np.zeros((5, 5)))
    assert np.linalg.norm(flight.step(1).control) == pytest.approx(
        -EXHAUST_SPEED / TICK * np.log1p(-THRUST * TICK / EXHAUST_SPEED / 40), rel=1e-12
    )


@pytest.mark.parametrize("engine", [(50, 60, 20), (50, 0, 0), (-1, 0, 20), (50, 0)])
def test_a_table_whose_engine_makes_no_sense_is_refused(engine):
    with pytest.raises(midcourse.InputError, match="TABLE_INVALID"):
        Flight(with_engine(designed("none"), *engine))


def test_a_fix_is_screened_as_it_is_without_an_engine():
    bare = {key: value for key, value in free_rocket().items() if key != "engine"}
    for size, is_wild in ((100, False), (1e5, True)):
        for tables in (bare, free_rocket()):
            flight = Flight(midcourse.design(tables).laws["law"].table)
            assert bool(flight.step(0, fix=[size, 0, 0, 0]).status & Status.IMPLAUSIBLE) == is_wild
