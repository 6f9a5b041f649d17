"""What real operations bring: new tables, wild and missing data, bad tick numbers and damaged memory."""

from functools import cache

import numpy as np
import pytest
from bounded_problems import design_of, pendulum
from exports import SMALL
from linear_scenarios import drift, plant
from numpy.testing import assert_allclose, assert_array_equal
from operations import (
    BURNS,
    END,
    FILTERS,
    FIXES,
    LOW_ORBIT,
    Orbiter,
    in_format_1,
    low_orbit,
    rk4,
    table_of,
    with_operations,
)

import midcourse
from midcourse.api.designing import design_one
from midcourse.flight import Flight, Status
from midcourse.ground.numerics.chebyshev import interpolate_series

KILOMETRE = 1 / 1737.4  # in the lander's units


@pytest.mark.parametrize("packed", [lambda table: table, in_format_1], ids=["format 2", "format 1"])
@pytest.mark.parametrize("kind", FILTERS)
def test_a_table_with_later_burns_does_not_repeat_the_one_just_made(kind, packed):
    orbiter = Orbiter(packed(low_orbit(kind))).fly_to(950)
    orbiter.step(949)
    orbiter.flight.activate(packed(low_orbit(kind, 400)))
    orbiter.fly_to(END)
    assert list(orbiter.burns) == [900, 4000, 7000, 10000]
    assert orbiter.statuses == {1000: Status.ALREADY_MADE}


def test_a_new_table_still_makes_a_burn_that_is_to_come_or_was_skipped():
    early, skipping = Orbiter(low_orbit()).fly_to(850), Orbiter(low_orbit()).fly_to(850)
    early.step(849)
    assert skipping.step(949).status == Status.LATE
    for orbiter in (early, skipping):
        orbiter.flight.activate(low_orbit(delay=400))
        assert list(orbiter.fly_to(3000).burns) == [1000]
    assert_array_equal(early.burns[1000], skipping.burns[1000])


def test_a_new_table_whose_burn_is_already_past_is_flagged():
    orbiter = Orbiter(low_orbit(delay=400)).fly_to(950)
    orbiter.step(949)
    orbiter.flight.activate(low_orbit())
    assert (orbiter.fly_to(3000).statuses, orbiter.burns) == ({950: Status.LATE}, {})


def test_the_same_table_between_two_burns_of_one_segment_changes_nothing():
    table = table_of(plant())
    flights = Flight(table), Flight(table)
    for tick in range(201):
        if tick == 70:
            flights[0].activate(table)
        first, second = (flight.step(tick, [1, 2, 3] if tick in table.update_ticks else None) for flight in flights)
        assert (first.control, first.status) == (pytest.approx(second.control, rel=1e-8), second.status)


@cache
def lander(moved=0):
    return design_one(midcourse.load("lunar-landing", {"reference.target.0": f"{moved} km"}), None)


def land(late=0, swap=None):
    """The final state less the first table's target, in kilometres, and every flag. The start is 1 km and 3 m/s off."""
    table, start = lander().table, lander().mission.start + np.array([KILOMETRE, -KILOMETRE / 2, 0, 2e-3, 0, 1e-3])
    flight, state, raised = Flight(table), start, Status.OK
    for tick in range(table.final_tick):
        if swap and tick == swap[0]:
            flight.activate(swap[1])
        command = flight.step(tick, start, age=late * table.tick) if tick == late else flight.step(tick)
        state, raised = rk4(state, table.tick, command.control), raised | command.status
    return (state - lander().mission.target)[:3] / KILOMETRE, raised


def test_the_lander_turns_to_a_new_tables_target():
    miss, raised = land(swap=(9000, lander(2).table))
    assert_allclose(miss, [2, 0, 0], atol=1e-3)
    assert raised == Status.OK


@pytest.mark.parametrize("late", [1, 50])
def test_the_lander_arrives_although_its_one_fix_is_late(late):
    miss, raised = land(late)
    assert_allclose(miss, 0, atol=1e-3)
    assert raised == Status.MISSING


def test_a_polynomial_table_with_no_path_through_the_present_state_is_refused():
    flight = Flight(with_operations(lander().table, implausible=0))
    flight.step(0, 1e30 * lander().mission.start)
    before = flight.save()
    with pytest.raises(midcourse.InputError, match="no path through the present state"):
        flight.activate(lander(2).table)
    assert flight.save() == before


@pytest.mark.parametrize("tick", FIXES)
@pytest.mark.parametrize("kind", FILTERS)
def test_a_fix_of_all_zeros_is_flagged_and_flies_as_a_lost_one(kind, tick):
    wild, lost = Orbiter(low_orbit(kind)).fly_to(tick), Orbiter(low_orbit(kind)).fly_to(tick)
    assert wild.step(tick, np.zeros(6)).status == Status.IMPLAUSIBLE
    assert lost.step(tick).status == Status.MISSING
    wild.fly_to(END), lost.fly_to(END)
    assert list(wild.burns) == list(lost.burns)
    assert_allclose(list(wild.burns.values()), list(lost.burns.values()), rtol=1e-9)


def test_without_implausible_and_in_format_1_that_fix_is_taken():
    never = table_of(LOW_ORBIT, {"law.it.filter": "none", "law.it.implausible": False})
    for table in (never, in_format_1(low_orbit("none"))):
        flight = Flight(table)
        flight.step(0)
        assert flight.step(600, np.zeros(6)).status == Status.OK
        assert np.linalg.norm(flight.step(900).control) * table.length_m / table.time_s > 1000


@pytest.mark.parametrize("value", [True, 0, -5, "far", float("nan")])
def test_implausible_must_be_sigmas_or_false(value):
    with pytest.raises(midcourse.InputError, match="must be a number of sigmas"):
        midcourse.load(LOW_ORBIT, {"law.it.implausible": value})


def still(kind, **law):
    """Two states at rest, each known to 0.3 and measured to 0.4 on every tick, so that a residual's sigma is 0.5."""
    changes = {
        "law.law": {"type": "lqr", "filter": kind, "control_weight": 1} | law,
        "errors": {"initial": [0.3, 0.3], "navigation": [0.4, 0.4]},
        "schedule": {"tick": 0.25, "navigation": {"first": 0, "every": 0.25}, "burns": []},
        "sensor.s": {"measures": "x + y", "noise": 0.4, "times": {"first": 0, "every": 0.25}},
    }
    return Flight(table_of(drift(changes)))


@pytest.mark.parametrize("kind", FILTERS[1:])
@pytest.mark.parametrize(("sigmas", "status"), [(19.9, Status.OK), (20.1, Status.IMPLAUSIBLE)])
def test_a_filter_counts_implausible_in_sigmas_of_the_residual(kind, sigmas, status):
    assert still(kind, implausible=20).step(0, [0, 0.5 * sigmas], {"s": 0}).status == status
    reading = sigmas * np.sqrt(2 * 0.3**2 + 0.4**2)
    assert still(kind, implausible=20).step(0, None, {"s": reading}).status == status | Status.MISSING


@pytest.mark.parametrize("kind", FILTERS)
def test_implausible_fixes_cannot_lock_the_module_out(kind):
    flight = still(kind, gate_patience=2)
    statuses = [flight.step(tick, [1e5, 0]).status & ~Status.MISSING for tick in range(6)]
    assert statuses == [Status.IMPLAUSIBLE] * 2 + [Status.GATE_REOPENED] + [Status.OK] * 3
    assert flight.estimate().state[0] == pytest.approx(1e5, abs=1)


def test_implausible_readings_cannot_lock_the_filter_out():
    flight = still("extended", gate_patience=2)
    statuses = [flight.step(tick, None, {"s": 1e5}).status & ~Status.MISSING for tick in range(6)]
    assert statuses == [Status.IMPLAUSIBLE] * 2 + [Status.GATE_REOPENED] + [Status.OK] * 3
    assert flight.estimate().state.sum() == pytest.approx(1e5, abs=1)


def test_a_scenario_with_no_errors_has_no_sigma_to_count_by():
    assert Flight(table_of(drift({"schedule.navigation": [0]}))).step(0, [1e9, 0]).status == Status.OK


def test_the_planner_recovers_at_the_fix_after_one_in_kilometres():
    changes = {"law.replan.implausible": False, "law.replan.intervals": 30, "truth": None}
    design = design_one(midcourse.load("halo-rendezvous", changes), "replan")
    table, model = design.table, design.mission.truth
    flight, state, tick, statuses = Flight(table), design.mission.start, 0, {}
    wild = table.update_ticks[10]
    while tick < table.final_tick:
        fix = state * (table.length_m / 1000 if tick == wild else 1) if tick in table.update_ticks else None
        command = flight.step(tick, fix)
        statuses[tick], end = command.status, tick + 1 + flight.idle_ticks
        span = np.array([tick, end]) * table.tick
        held = interpolate_series(lambda times, control=command.control: np.tile(control, (len(times), 1)), span, 1)
        state = model.fly(state, *span, held)(span[1])
        tick = end
    assert statuses[wild] == Status.OUT_OF_REACH
    assert not any(status & Status.UNCONVERGED for status in statuses.values())
    assert np.linalg.norm((state - design.mission.target)[:3]) * table.length_m < 100


def test_each_scheduled_measurement_that_does_not_come_is_flagged_on_its_own_tick():
    sensors = {
        f"sensor.{name}": {"measures": "x0", "noise": 0.1, "times": [time]} for name, time in (("a", 1), ("b", 1.7))
    }
    flight = Flight(table_of(plant(0, sensors)))
    given = {50: ([0, 0, 0], {}), 100: ([0, 0, 0], {}), 170: (None, {"b": 0})}
    statuses = {tick: flight.step(tick, *given.get(tick, ())).status for tick in range(201)}
    assert {tick: status for tick, status in statuses.items() if status} == dict.fromkeys([100, 150], Status.MISSING)


def test_with_a_latency_a_fix_is_missing_only_when_its_time_is_over():
    orbiter = Orbiter(with_operations(low_orbit(), wait=40))
    orbiter.step(600)
    assert orbiter.flight.idle_ticks == 39
    assert orbiter.step(640).status == Status.MISSING
    orbiter.fly_to(3600).step(3600)
    orbiter.step(3640, orbiter.truth, age=40 * orbiter.unit)
    assert orbiter.statuses == {640: Status.MISSING}


@pytest.mark.parametrize("jump", [700, 3000, 10_500])
@pytest.mark.parametrize("kind", FILTERS)
def test_after_a_tick_number_that_jumps_ahead_rewind_flies_on_as_if_it_had_not(kind, jump):
    steady, upset = Orbiter(low_orbit(kind)).fly_to(END), Orbiter(low_orbit(kind)).fly_to(650)
    upset.flight.step(jump)
    assert upset.flight.step(650).status == Status.BAD_TICK
    upset.flight.rewind(651)
    upset.step(651)
    assert (list(upset.fly_to(END).burns), upset.statuses) == (BURNS, {})
    assert_allclose(list(upset.burns.values()), list(steady.burns.values()), rtol=0, atol=1e-9)  # 8 µm/s


@pytest.mark.parametrize("case", ["gains-kalman", "polynomial", "planner"])
def test_a_continuous_law_flies_on_after_a_rewind(case):
    changes = {"law.it.iterations_per_tick": 100} if case == "planner" else None  # a solve under way would be lost
    design = design_one(midcourse.load(SMALL[case][0], changes), None)
    steady, upset, reference = Flight(design.table), Flight(design.table), design.mission.reference.states
    for tick in range(100):
        fix = reference(tick * 0.03) if tick in design.table.update_ticks else None
        if tick == 30:
            upset.step(95)
            upset.rewind(30)
        found, wanted = upset.step(tick, fix), steady.step(tick, fix)
        assert not found.status & (Status.BAD_TICK | Status.LATE | Status.MISSING)
        assert_allclose(found.control, wanted.control, atol=1e-7)


@pytest.mark.parametrize("tick", [899, 900, 2000])
def test_rewind_refuses_to_go_back_to_a_burn_or_forwards(tick):
    flight = Orbiter(low_orbit()).fly_to(950).flight
    with pytest.raises(midcourse.InputError, match="still to come, or is not after the last burn"):
        flight.rewind(tick)


def test_the_table_check_finds_a_flipped_bit_within_one_pass_and_stops_the_burns():
    orbiter = Orbiter(low_orbit()).fly_to(700)
    flight, size = orbiter.flight, len(orbiter.flight.table.content)
    library, slices = flight._library, -(-(size - 16) // 256)
    assert not any(library.lib.mc_check_table(flight._flight, 256) for _ in range(2 * slices))
    library.ffi.cast("uint8_t *", flight._module._content)[size // 2] ^= 4
    found = [library.lib.mc_check_table(flight._flight, 256) for _ in range(slices)]
    assert found == [0] * (slices - 1) + [Status.TABLE_DAMAGED]
    assert (orbiter.step(900).status, orbiter.burns) == (Status.TABLE_DAMAGED, {})
    flight.activate(low_orbit())
    assert (list(orbiter.fly_to(END).burns), orbiter.statuses) == (BURNS[1:], {900: Status.TABLE_DAMAGED})


def test_a_wild_fix_does_not_reach_the_planner_by_default():
    table = design_of(pendulum(errors={"initial": 0.01, "navigation": 1e-3})).table
    wild, lost = Flight(table), Flight(table)
    for flight in (wild, lost):
        flight.step(0, [0, 0])
    found, wanted = wild.step(100, [1000, 0]), lost.step(100)
    assert (found.status & Status.IMPLAUSIBLE, found.control) == (Status.IMPLAUSIBLE, wanted.control)
