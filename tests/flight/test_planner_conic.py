"""The planner's conic solver, through the flight module. tests/ground/laws/test_replan_engines.py flies trials."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from landings import NORM, Landing, rest_of_plan

import midcourse
from midcourse.api.designing import design_one
from midcourse.flight.handle import Flight
from midcourse.flight.status import Status
from midcourse.flight.table import Part

SLOPE, DEPTH, TILT, GRAVITY = 0.0699268, 0.001, 0.5, 3.7114
MASS, LEAST, MOST, EXHAUST_SPEED = 1905, 4971.8, 13258.2, 1966
START = np.array([2000, 0, 2000, -65, 0, 60])
SPREAD = np.repeat([300, 10], 3)
GAP = 100  # ticks between fixes
CHANGES = {
    "output.tilt": {"value": "atan2(sqrt(ay^2 + az^2), ax)", "at": "most"},
    "constraints.tilt": {"below": float(np.arccos(TILT))},
    "law.replan.intervals": 15,
    "law.replan.implausible": False,
    "schedule.navigation.every": 5,
}
seeds = st.integers(0, 10_000)


@cache
def lander():
    return design_one(midcourse.load("guided-landing", CHANGES), None).table


def with_value(table, part, index, value):
    sections = [section.copy() for section in table.sections]
    sections[part][index] = value
    return replace(table, sections=tuple(sections))


def descend(table, start, disturb=lambda tick, state: state, *, reset=False):
    """The last state, and on each tick the command, its thrust at both ends of the tick, and its status."""
    flight, state, mass, log = Flight(table), np.array(start, dtype=float), MASS, []
    for tick in range(table.final_tick):
        if reset:
            saved, flight = flight.save(), Flight(table)
            flight.restore(saved)
        command = flight.step(tick, disturb(tick, state) if tick % GAP == 0 else None)
        size, felt = np.linalg.norm(command.control), command.control - [GRAVITY, 0, 0]
        state = state + table.tick * np.append(state[3:] + table.tick / 2 * felt, felt)
        before, mass = mass, mass * np.exp(-size * table.tick / EXHAUST_SPEED)
        log.append([*command.control, before * size, mass * size, command.status])
    log = np.array(log)
    return state, log[:, :3], log[:, 3:5], log[:, 5].astype(int)


@settings(max_examples=30)
@given(seeds, st.booleans())
def test_a_plan_is_clarabels_on_the_same_convex_landing(seed, is_warm):
    pytest.importorskip("clarabel")
    numbers, flight, tick, mass = np.random.default_rng(seed), Flight(lander()), 0, MASS
    fix = numbers.normal(START, SPREAD)
    command = flight.step(0, fix)
    if is_warm:
        felt, tick, span = command.control - [GRAVITY, 0, 0], GAP, GAP * lander().tick
        mass *= np.exp(-np.linalg.norm(command.control) * span / EXHAUST_SPEED)
        fix = numbers.normal(fix + span * np.append(fix[3:] + span / 2 * felt, felt), SPREAD / 10)
        command = flight.step(tick, fix)
    assert not command.status & Status.UNCONVERGED
    knots, controls = rest_of_plan(flight, tick, command)
    assume(len(controls) == 15)  # or it swerves
    lengths, shares = np.diff(knots) * lander().tick, np.where(knots[:-1] < tick + GAP, 1, 0.9)
    landing = Landing(np.append(fix, mass), lengths, shares * MOST, LEAST, EXHAUST_SPEED, GRAVITY, SLOPE, DEPTH, TILT)
    with_reserve = replace(landing, thrusts=np.full(15, MOST)).optimum()
    assert (with_reserve is None) == bool(command.status & Status.OUT_OF_REACH)
    norms = np.linalg.norm(controls, axis=1)
    if (mass * np.exp(landing.log_masses(norms)[:-1]) * norms <= 1.000001 * shares * MOST).all() and not command.status:
        best = landing.optimum()
        assert lengths @ norms == pytest.approx(lengths @ best[:, NORM], rel=2e-6)
        assert controls == pytest.approx(best[:, :NORM], abs=2e-3 * norms.max())


@settings(max_examples=15)
@given(seeds, st.sampled_from([0.01, 1, 30, 1e4, 1e200]))
def test_no_fix_makes_it_command_outside_the_engines_limits(seed, size):
    numbers = np.random.default_rng(seed)
    _, _, thrusts, statuses = descend(lander(), START, lambda _, state: numbers.normal(state, size * SPREAD))
    assert LEAST * (1 - 1e-6) <= thrusts.mean(axis=1).min() <= thrusts.mean(axis=1).max() <= MOST * (1 + 1e-6)
    if not (statuses & Status.UNCONVERGED).any():  # it is then the plan that keeps them, with no clipping
        assert not (statuses & Status.LIMITED).any()


def test_it_lands_and_keeps_the_slope_and_the_pointing_on_every_tick():
    start = np.array([318, 300, 2600, -30, 0, -20])
    state, controls, _, statuses = descend(lander(), start)
    felt = lander().tick * (controls - [GRAVITY, 0, 0])
    path = start[:3] + lander().tick * np.cumsum(start[3:] + np.cumsum(felt, axis=0) - felt / 2, axis=0)
    heights = path[:, 0] - SLOPE * np.linalg.norm(path[:, 1:], axis=1)
    assert not statuses.any()
    assert state == pytest.approx(np.zeros(6), abs=1e-4)
    assert heights.min() > -DEPTH and heights[:1200].min() < 10
    assert (controls[:, 0] / np.linalg.norm(controls, axis=1)).min() >= TILT - 1e-6


def test_a_target_out_of_reach_is_reported_and_the_flight_stops_short_above_the_slope():
    state, _, _, statuses = descend(lander(), [2000, 0, 12000, -30, 0, 60])
    assert (statuses[::GAP] == Status.OUT_OF_REACH).all()
    assert state[0] - SLOPE * np.linalg.norm(state[1:3]) > -0.01
    assert np.linalg.norm(state[:3]) > 100 and np.linalg.norm(state[3:]) < 1


def test_a_plan_that_wants_less_than_the_least_thrust_swerves_and_still_lands():
    """Falling from so high, it would rather coast at first."""
    state, controls, thrusts, statuses = descend(lander(), [3500, 0, 0, 0, 0, 0])
    assert not statuses.any()
    assert thrusts.min() >= LEAST * (1 - 1e-6)
    assert np.abs(np.diff(controls[:GAP], axis=0)).max() > 1
    assert (controls[:, 0] / np.linalg.norm(controls, axis=1)).min() >= TILT - 1e-6
    assert state == pytest.approx(np.zeros(6), abs=1e-3)


@pytest.mark.parametrize("value", [1e308, 1e150])
def test_a_solve_that_overflows_is_unconverged_and_the_last_plan_flies_on(value):
    def wild(instead):
        return descend(lander(), START, lambda tick, state: instead if tick == 1400 else state)

    _, controls, _, statuses = wild(np.full(6, value))
    assert np.flatnonzero(statuses).tolist() == [1400] and statuses[1400] == Status.UNCONVERGED
    assert controls.tolist() == wild(None)[1].tolist()


def test_spread_work_lands_and_is_the_same_if_the_flight_is_reset_on_every_tick():
    table = with_value(lander(), Part.LAW, 2, 3)
    state, controls, _, statuses = descend(table, START + SPREAD / 3)
    assert not statuses[33:].any()  # until then the reference flies, and is clipped
    assert state == pytest.approx(np.zeros(6), abs=1e-3)
    assert controls.tobytes() == descend(table, START + SPREAD / 3, reset=True)[1].tobytes()


@pytest.mark.parametrize(
    ("part", "index", "value"),
    [
        *((Part.LAW, index, value) for index, value in [(4, 1499), (4, 1501), (5, 0), (5, 1501), (5, 1.5), (6, 0.5)]),
        *((Part.LAW + 1, index, value) for index, value in [(0, 2), (1, 0), (2, -1), (-1, 0)]),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(part, index, value):
    with pytest.raises(midcourse.InputError, match="TABLE_INVALID"):
        Flight(with_value(lander(), part, index, value))
