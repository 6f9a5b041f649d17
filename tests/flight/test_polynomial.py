from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from map_scenarios import design_of, oscillator
from numpy.testing import assert_allclose, assert_array_equal

from midcourse.c_kernels.errors import InputError
from midcourse.flight.handle import Flight
from midcourse.flight.status import Status
from midcourse.flight.table import Part
from midcourse.ground.evaluators.polynomial.table import Map, flight_costate
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials, about, stack
from midcourse.ground.optimal.solve import solve

TICK = 0.01
SETTINGS, STATES, OFFSETS, MAPS = range(Part.LAW, Part.LAW + 4)


@cache
def designed(**law):
    changes = {"schedule": {"tick": TICK, "navigation": [0, 1]}, "offsets.target": [0.01, 0]}
    return design_of(oscillator(), changes, type="costate_map", order=6, filter="none", **law)


def controls_of(flight, ticks, fixes):
    return np.array([flight.step(tick, fixes.get(tick)).control for tick in ticks])


def optimal_controls(start, ticks):
    """At the middle of each tick, from the first. The model does not depend on the time."""
    problem = designed().mission.reference.problem
    target, duration = np.array([0.21, 0]), 2 - ticks[0] * TICK
    solution = solve(replace(problem, start=np.array(start), target=target, duration=duration))
    return solution.controls((np.array(ticks) - ticks[0] + 0.5) * TICK)


def test_each_fix_starts_the_optimal_control_from_there_taken_at_the_middle_of_each_tick():
    later = designed().mission.reference.states(1.0) + np.array([0.02, -0.03])
    flight, fixes = Flight(designed().table), {0: [1.03, 0.02], 100: later}
    for ticks in (range(100), range(100, 200)):
        assert_allclose(controls_of(flight, ticks, fixes), optimal_controls(fixes[ticks[0]], ticks), atol=1e-8)


def test_without_its_fix_an_update_leaves_the_extremal_in_flight():
    found = controls_of(Flight(designed().table), range(200), {0: [1.03, 0.02]})
    assert_allclose(found, optimal_controls([1.03, 0.02], range(200)), atol=1e-8)


def test_skipped_ticks_are_caught_up_and_reported():
    steady, late = controls_of(Flight(designed().table), range(51), {}), Flight(designed().table).step(50)
    assert late.status == Status.LATE | Status.NO_ESTIMATE | Status.MISSING
    assert_allclose(late.control, steady[-1], atol=1e-9)


def test_the_status_is_raised_just_outside_the_region_and_not_just_inside():
    radii, offset = designed().summary.region_radii[0], 0.01
    edge = radii[:2] * np.array([0.6, -0.8]) * np.sqrt(1 - (offset / radii[2]) ** 2)
    statuses = [Flight(designed().table).step(0, np.array([1, 0]) + share * edge).status for share in (0.999, 1.001)]
    assert statuses == [Status.OK, Status.OUTSIDE_REGION]


def test_a_wild_fix_gives_a_finite_command_and_the_next_fix_recovers():
    flight = Flight(designed().table)
    wild = flight.step(0, [1e60, 0])
    assert wild.status == Status.OUTSIDE_REGION | Status.BAD_COMMAND
    assert_array_equal(controls_of(flight, range(1, 100), {}), 0)
    later = designed().mission.reference.states(1.0)
    assert_allclose(controls_of(flight, [100], {100: later}), optimal_controls(later, [100]), atol=1e-8)


def test_only_a_law_with_a_tolerance_falls_back():
    whole, cut = (Flight(design.table).step(0, [9, 9]).control for design in (designed(), designed(tolerance=1e-4)))
    near = [Flight(design.table).step(0, [1.1, 0]).control for design in (designed(), designed(tolerance=1e-4))]
    assert abs(whole) > 10 * abs(cut)
    assert_array_equal(*near)


@given(st.integers(0, 2**32 - 1))
def test_flight_evaluates_the_polynomials_that_the_ground_does(seed):
    generator, algebra = np.random.default_rng(seed), Algebra(3, 6)
    polynomials, point = Polynomials(algebra, generator.normal(size=(2, algebra.terms))), generator.normal(size=3)
    chosen = Map(0, np.zeros(2), polynomials, np.ones(2), np.ones(3))
    found = flight_costate(designed().table.code, chosen, point, falls_back=False)
    assert_allclose(found, polynomials(point), rtol=1e-10, atol=1e-10)


def test_falling_back_cuts_a_series_where_its_terms_start_to_grow():
    x = about(np.zeros(3), 6)[0]
    series = stack(x.algebra, 1.0 + x + 0.1 * x**2 + 0.01 * x**3 + x**4 + x**5, 0.0)
    chosen = Map(0, np.zeros(2), series, np.ones(2), np.full(3, 0.1))
    found = flight_costate(designed().table.code, chosen, np.array([1.0, 0, 0]), falls_back=True)
    assert_allclose(found, [2.11, 0])


@pytest.mark.parametrize(
    ("section", "change"),
    [
        (SETTINGS, lambda values: values[:-1]),
        (SETTINGS, lambda values: np.append(5, values[1:])),
        (SETTINGS, lambda values: np.append([2, 0], values[2:])),
        (STATES, lambda values: values + 1),
        (OFFSETS, lambda values: values[:-1]),
        (MAPS, lambda values: values[:-1]),
        (MAPS, lambda values: values[:0]),
        (MAPS, lambda values: np.append(1, values[1:])),
        (Part.SETTINGS, lambda values: np.append(0, values[1:])),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(section, change):
    table = designed().table
    sections = tuple(change(values) if index == section else values for index, values in enumerate(table.sections))
    with pytest.raises(InputError, match="TABLE_INVALID"):
        Flight(replace(table, sections=sections))
