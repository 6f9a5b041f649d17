"""`targeting`, as a gain table and as the corrector in flight."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize
from targets import DRIFT, EARTH, PENDULUM, SPRING, coasting, exactly, flown, kepler_rates, lambert

import midcourse
from midcourse.flight import Flight, Status

START = np.array([1, 0, 0, 0, 0.9, 0.5])
POSITION = {name: {"value": name, "at": "2 nd"} for name in "xyz"}


def transfer(**law):
    schedule = {"navigation": [0], "burns": [0]}
    law = {"type": "targeting", "filter": "none", "aim_at": ["x", "y", "z"]} | law
    return coasting(EARTH, START, "2.5 nd", "0.001 nd", schedule=schedule, output=POSITION, law={"it": law})


@cache
def transfer_table(iterations):
    return midcourse.design(transfer(iterations=iterations)).laws["it"].table


def table_of(tables):
    return midcourse.design(tables).laws["it"].table


def commands(table, fixes, every_tick=False):
    """Each command that is not idle, by its tick."""
    flight, made, tick = Flight(table), {}, 0
    while tick <= table.final_tick:
        command = flight.step(tick, fixes.get(tick))
        if command.control.any() or command.status:
            made[tick] = command
        tick = min([tick + 1 + flight.idle_ticks * (not every_tick), *(each for each in fixes if each > tick)])
    return made


@given(st.lists(st.floats(-0.1, 0.1), min_size=6, max_size=6))
def test_with_three_positions_and_iterations_it_gives_lamberts_answer(deviation):
    state, target = START + deviation, exactly(kepler_rates, START, 0, 2).y[:3, -1]
    command = Flight(transfer_table(10)).step(0, state)
    assert command.status == Status.OK
    assert state[3:] + command.control == pytest.approx(lambert(state[:3], target, 2), abs=2e-8)


def test_the_gain_table_errs_at_second_order_and_each_iteration_squares_the_error():
    target, direction = exactly(kepler_rates, START, 0, 2).y[:3, -1], np.array([1, -2, 1, 2, 1, -1])

    def error(iterations, size):
        state = START + size * direction
        return np.linalg.norm(
            state[3:] + Flight(transfer_table(iterations)).step(0, state).control - lambert(state[:3], target, 2)
        )

    assert transfer_table(0).code.evaluator == "gains"
    assert error(0, 1e-3) / error(0, 1e-4) == pytest.approx(100, rel=0.05)
    assert error(1, 0.01) < 20 * error(0, 0.01) ** 2 < 1e-4
    assert Flight(transfer_table(1)).step(0, START + 0.01 * direction).status == Status.UNCONVERGED


PLANE = {
    "type": "custom",
    "states": ["x", "y", "vx", "vy"],
    "controls": ["ux", "uy"],
    "rates": ["vx", "vy", "ux", "uy"],
}
ROWS = np.array([[1, 0], [0.8, 0.6], [0.3, -1]])
THREE_AIMS = {f"aim{index}": {"value": f"{row[0]} * x + {row[1]} * y"} for index, row in enumerate(ROWS)}


@cache
def plane_table(tolerances, iterations):
    law = {"type": "targeting", "filter": "none", "iterations": iterations}
    law["aim_at"] = dict(zip(THREE_AIMS, tolerances, strict=False))
    return table_of(
        coasting(PLANE, [0] * 4, 2, schedule={"navigation": [0], "burns": [0]}, output=THREE_AIMS, law={"it": law})
    )


@pytest.mark.parametrize("iterations", [0, 3])
@given(st.floats(-3, 3), st.floats(-3, 3), st.sampled_from([(0.5, 0.2), (0.0, 1.0), (1.0, 0.3, 0.5)]))
def test_with_tolerances_the_burn_is_the_smallest_that_meets_them_and_may_be_none(iterations, x, y, tolerances):
    rows, room = ROWS[: len(tolerances)], np.array(tolerances)
    limits = [{"type": "ineq", "fun": lambda u, side=side: room + side * rows @ ([x, y] + 2 * u)} for side in (1, -1)]
    wanted = minimize(lambda u: u @ u, [-x / 2, -y / 2], constraints=limits, method="SLSQP", tol=1e-14).x
    command = Flight(plane_table(tolerances, iterations)).step(0, [x, y, 0, 0])
    assert command.control == pytest.approx(wanted, abs=1e-6) and command.status == Status.OK
    assert command.control.any() == (np.abs(rows @ [x, y]) > room).any() or abs(x) < 1e-9


@pytest.mark.parametrize(("aim_at", "iterations"), [(["x", "v"], 0), (["x", "v"], 4), ({"x": 0.1, "v": 0.01}, 4)])
def test_too_many_aims_are_met_in_least_squares(aim_at, iterations):
    law = {"type": "targeting", "filter": "none", "aim_at": aim_at, "iterations": iterations}
    outputs = {name: {"value": name} for name in "xv"}
    table = table_of(
        coasting(DRIFT, [0, 0], 2, schedule={"navigation": [0], "burns": [0]}, output=outputs, law={"it": law})
    )
    command = Flight(table).step(0, [1, 0])
    if isinstance(aim_at, list):  # the least of (1 + 2u)² + u²
        assert (command.control[0], command.status) == (pytest.approx(-0.4), Status.OK)
    else:  # and of (10 (0.9 + 2u))² + (100 (u + 0.01))²
        assert (command.control[0], command.status) == (pytest.approx(-280 / 10400), Status.OUT_OF_REACH)


def swing(law, duration=14, **sections):
    """A pendulum with a planned push, whose law aims at the time at which it passes the bottom."""
    return coasting(
        PENDULUM,
        [1, 0],
        duration,
        reference={"burns": [{"time": 3, "delta_v": [-0.3]}]},
        schedule={"navigation": [0.5], "burns": [1]} | sections.pop("schedule", {}),
        event={"bottom": {"when": "x", "direction": "rising"}},
        output={"when": {"value": "t", "at": "bottom"}, "height": {"value": "x", "at": "most"}},
        law={"it": {"type": "targeting", "filter": "none", "aim_at": ["when"], "iterations": 8} | law},
        **sections,
    )


def swung(state, burn, stiffness=1.0):
    """From time 0.5, with a burn at 1: the times of passing the bottom, and the highest turn."""

    def rates(_, now):
        return [now[1], -stiffness * np.sin(now[0])]

    def bottom(_, now):
        return now[0]

    bottom.direction = 1
    pushed = exactly(rates, exactly(rates, state, 0.5, 1).y[:, -1] + [0, burn], 1, 3).y[:, -1] + [0, -0.3]
    flight = exactly(rates, pushed, 3, 70, events=[bottom, lambda _, now: now[1]])
    return flight.t_events[0], flight.y[0].max() if not len(flight.t_events[1]) else flight.y_events[1][:, 0].max()


NOMINAL = exactly(lambda _, now: [now[1], -np.sin(now[0])], [1, 0], 0, 0.5).y[:, -1]


@pytest.mark.parametrize("horizon", [1, 2, 4])
def test_a_burn_aims_at_its_horizon_through_a_later_planned_burn_and_past_the_flights_end(horizon):
    state, wanted = np.add(NOMINAL, [0.02, -0.01]), swung(NOMINAL, 0)[0][horizon - 1]
    burn = brentq(lambda each: swung(state, each)[0][horizon - 1] - wanted, -0.2, 0.2, xtol=1e-14)
    made = commands(table_of(swing({"horizon": horizon})), {50: state})
    assert {tick: each.control[0] for tick, each in made.items()} == pytest.approx({100: burn, 300: -0.3}, abs=1e-7)
    assert not any(each.status for each in made.values())
    first_order = table_of(swing({"horizon": horizon, "iterations": 0}))
    tiny = commands(first_order, {50: np.add(NOMINAL, [2e-6, -1e-6])})[100].control[0]
    assert swung(np.add(NOMINAL, [2e-6, -1e-6]), tiny)[0][horizon - 1] == pytest.approx(wanted, abs=1e-9)


def test_an_aim_may_be_the_most_of_an_output():
    state, wanted = np.add(NOMINAL, [0.05, 0.02]), swung(NOMINAL, 0)[1]
    burn = commands(table_of(swing({"aim_at": ["height"]}, 9)), {50: state})[100].control[0]
    assert wanted > 1 and swung(state, burn)[1] == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("iterations", [0, 8])
def test_a_known_offset_of_a_parameter_is_made_up_for(iterations):
    tables = swing({"iterations": iterations}, offsets={"parameters": {"k": 1e-4}})
    result = midcourse.run(tables, trials=1)
    planned, law = result.reference.outputs["when"], result.laws["it"]
    assert abs(swung(NOMINAL, 0, 1 + 1e-4)[0][0] - planned) > 1e-4
    assert [law.linear.outputs["when"].mean, law.trials.outputs["when"].mean] == pytest.approx([planned] * 2, abs=2e-6)


@pytest.mark.parametrize("iterations", [0, 8])
def test_a_second_burn_on_the_same_fix_finds_nothing_left_to_correct(iterations):
    made = commands(table_of(swing({"iterations": iterations}, schedule={"burns": [1, 2]})), {50: NOMINAL + 1e-3})
    assert abs(made[100].control[0]) > 1e-3 and (200 not in made or abs(made[200].control[0]) < 1e-8)


def test_work_that_is_spread_over_ticks_gives_the_same_burn_and_survives_a_reset_on_each():
    state = np.add(NOMINAL, [0.02, -0.01])
    at_once, table = (table_of(swing({"horizon": 2} | more)) for more in ({}, {"steps_per_tick": 10}))
    wanted = commands(at_once, {50: state})[100].control
    assert commands(table, {50: state})[100].control == pytest.approx(wanted, abs=1e-8)
    flight, idle = Flight(table), []
    for tick in range(101):
        saved, flight = flight.save(), Flight(table)
        flight.restore(saved)
        command = flight.step(tick, state if tick == 50 else None)
        idle.append(flight.idle_ticks)
    assert np.array_equal(command.control, commands(table, {50: state})[100].control)
    assert idle[49] == 0 and 10 < idle[50:100].count(0) < 49  # it works from the fix on, and is done in time


def test_too_few_steps_on_each_tick_are_warned_of_and_flagged():
    result = midcourse.design(swing({"horizon": 4, "steps_per_tick": 1}))
    assert any("steps_per_tick leaves a burn 51 steps" in each for each in result.warnings)
    state = NOMINAL + 1e-3
    command = commands(result.laws["it"].table, {50: state})[100]
    assert command.status == Status.UNCONVERGED
    assert swung(state, command.control[0])[0][0] == pytest.approx(swung(NOMINAL, 0)[0][0], abs=1e-4)  # to first order


@cache
def far_sighted(iterations):
    return table_of(swing({"horizon": 5, "iterations": iterations}))


@given(st.floats(-0.7, 0.5), st.floats(-1, 1), st.sampled_from([3, 8]))
@example(-0.6, 0.0, 3)
@example(0.4, 0.0, 8)
@pytest.mark.slow
def test_far_from_the_reference_a_burn_does_what_its_status_says(x, v, iterations):
    state, wanted = np.add(NOMINAL, [x, v]), swung(NOMINAL, 0)[0][:5]
    command = commands(far_sighted(iterations), {50: state}).get(100)
    status, burn = (command.status, command.control[0]) if command else (Status.OK, 0.0)
    late, uncorrected = (np.abs(np.append(swung(state, each)[0], [np.inf] * 5)[:5] - wanted) for each in (burn, 0))
    if status == Status.OK:
        assert late[4] < 1e-4
    elif status == Status.SHORTENED:
        assert late[:4].min() < 1e-4
    else:
        assert status & Status.UNCONVERGED and (late <= uncorrected + 1e-6).any()


def test_a_horizon_that_fails_is_shortened_and_says_so():
    assert commands(far_sighted(3), {50: np.add(NOMINAL, [-0.6, 0])})[100].status & Status.SHORTENED


def test_an_estimate_that_would_miss_the_atmosphere_is_still_brought_into_the_corridor():
    scenario = midcourse.load(
        "earth-return", {"law.corridor.iterations": 10, "errors": {}, "offsets.initial": [0, 0, 0, 0, "-6 m/s", 0]}
    )
    result = midcourse.run(scenario, trials=1)
    assert result.laws["coast"].trials.failures["no_event"] == 1
    assert result.laws["corridor"].trials.outputs["angle"].mean == pytest.approx(
        result.reference.outputs["angle"], abs=1e-4
    )


def test_a_cutoff_keeps_a_young_fix_from_one_burn_but_not_from_the_next():
    table = table_of(swing({}, schedule={"navigation": [0.5, 0.9], "burns": [1, 2], "cutoff": 0.3}))
    first, second = NOMINAL + 0.01, exactly(lambda _, now: [now[1], -np.sin(now[0])], NOMINAL - 0.01, 0.5, 0.9).y[:, -1]
    made = commands(table, {50: first, 90: second})
    assert made[100].control == pytest.approx(commands(table_of(swing({})), {50: first})[100].control, abs=1e-8)
    assert abs(made[200].control[0]) > 0.01
    every = commands(table, {50: first, 90: second}, every_tick=True)
    assert all(np.array_equal(made[tick].control, every[tick].control) for tick in every)


@pytest.mark.parametrize("iterations", [0, 8])
def test_a_new_table_does_not_make_a_planned_burn_again(iterations):
    tables = swing({"iterations": iterations})
    later = table_of(tables | {"reference": tables["reference"] | {"burns": [{"time": 3.5, "delta_v": [-0.3]}]}})
    flight = Flight(table_of(tables))
    made = {tick: flight.step(tick, NOMINAL + 1e-3 if tick == 50 else None).control[0] for tick in range(320)}
    flight.activate(later)
    after = [flight.step(tick) for tick in range(320, 400)]
    assert (
        made[300] == -0.3 and not any(each.control.any() for each in after) and after[30].status == Status.ALREADY_MADE
    )


def test_in_the_ephemeris_the_corrector_meets_a_crossing_in_a_systems_axes_beyond_the_flight():
    pytest.importorskip("jplephem")
    model = {"type": "ephemeris", "centre": "earth", "bodies": ["moon"], "epoch": "2028-02-06T12:00:00 UTC"}
    model |= {"length_unit": "384400 km", "time_unit": "375190.26 s"}
    system = {"system": ["earth", "moon"]}

    def tables(duration, horizon):
        law = {"type": "targeting", "filter": "none", "aim_at": ["across"], "iterations": 6, "horizon": horizon}
        return coasting(
            model,
            [0.3, 0, 0, 0, 1.9, 0.3],
            duration,
            "60 s",
            schedule={"navigation": [0], "burns": ["1 h"]},
            offsets={"initial": ["200 km", 0, 0, 0, 0, "2 m/s"]},
            event={"line": {"when": "y", "direction": "rising", **system}},
            output={"across": {"value": "vx", "unit": "m/s", "at": "line", "count": -1, **system}},
            law={"it": law},
        )

    whole = midcourse.run(tables("4 nd", 1) | {"law": {"it": {"type": "open_loop"}}}, trials=1).laws["it"]
    count = len(whole._design.mission.located.occurrences(0))
    long, short = (midcourse.run(tables(duration, count), trials=1) for duration in ("4 nd", "1.6 nd"))
    assert count >= 2 and abs(whole.trials.outputs["across"].mean - long.reference.outputs["across"]) > 0.1
    assert long.laws["it"].trials.outputs["across"].mean == pytest.approx(long.reference.outputs["across"], abs=1e-4)
    assert short.laws["it"].trials.delta_v_m_s.mean == pytest.approx(long.laws["it"].trials.delta_v_m_s.mean, rel=1e-5)


@pytest.mark.usefixtures("optimised")
def test_the_corrector_flies_as_its_linear_prediction_says_where_errors_are_small():
    errors = {"initial": 1e-3, "navigation": 1e-4, "execution": {"type": "gates", "magnitude": 0.002}}
    law = flown(
        swing(
            {"filter": "extended", "steps_per_tick": 40},
            schedule={"navigation": [0.5, 3.2], "burns": [1, 3.6]},
            errors=errors,
        ),
        3000,
    )
    assert law.trials.outputs["when"].sigma == pytest.approx(law.linear.outputs["when"].sigma, rel=0.05)
    assert law.trials.events["solves"] == 6000 and not any(law.trials.flagged.values())


def test_an_aim_at_another_occurrence_than_the_outputs_own_and_an_idle_burn_are_warned_of():
    tables = swing({"iterations": 0})
    tables["output"]["when"]["count"] = 2
    assert "not at the one that output.when.count names" in midcourse.design(tables).warnings[0]
    late = transfer() | {"schedule": {"tick": "0.001 nd", "navigation": [0], "burns": [0, "2.2 nd"]}}
    assert "1 of its burns" in midcourse.design(late).warnings[0]


@pytest.mark.parametrize(
    ("law", "sections", "message"),
    [
        ({"aim_at": ["early"]}, {}, "law.it.aim_at names early, which no burn can move"),
        ({"aim_at": ["clock"]}, {}, "law.it.aim_at names clock, which no burn can move"),
        ({"aim_at": ["node"], "iterations": 3}, {}, "law.it.aim_at names node, which no burn can move"),
        ({"type": "lqr", "aim_at": {"early": 1}}, {}, "law.it.aim_at names early, which no burn can move"),
        ({"aim_at": ["corner"], "iterations": 3}, {}, "law.it.aim_at names corner, whose extreme is at a corner"),
        ({"aim_at": ["lats"]}, {}, "law.it.aim_at.*Did you mean last"),
        ({"aim_at": ["last", "LAST"]}, {}, "law.it.aim_at.*twice"),
        ({"aim_at": []}, {}, "law.it.aim_at.*at least one"),
        ({"aim_at": {"last": -1}}, {}, "law.it.aim_at.last must not be negative"),
        ({"horizon": 2}, {}, "law.it.horizon = 2 counts occurrences"),
        ({"steps_per_tick": 5}, {}, "law.it.steps_per_tick.*gain table"),
        ({}, {"schedule": {"burns": None}}, "law.it.type.*needs schedule.burns"),
        ({}, {"schedule": {"burns": [1], "aim": [2]}}, "schedule.aim has no meaning"),
        ({}, {"offsets": {"target": [1, 0]}}, "ignore offsets.target"),
        ({"type": "lqr"}, {}, "law.it.aim_at.*needs a scale"),
        ({"type": "lqr", "aim_at": {"last": 0}}, {}, "law.it.aim_at.last must be above zero"),
        (
            {"type": "lqr", "aim_at": {"last": 1}, "terminal_weight": 1},
            {},
            "law.it.terminal_weight cannot stand beside",
        ),
        (
            {"type": "lqr", "aim_at": {"last": 1}, "control_scale": 1, "control_weight": 1},
            {},
            "law.it.control_weight cannot",
        ),
        (
            {"type": "lqr", "aim_at": {"last": 1}, "control_scale": 1},
            {"schedule": {"burns": [1], "aim": [2]}},
            "control_scale cannot stand beside schedule.aim",
        ),
    ],
)
def test_bad_input_is_refused_by_name(law, sections, message):
    outputs = {
        "early": {"value": "x", "at": 0.5},
        "clock": {"value": "t"},
        "node": {"value": "x", "at": 1 + np.pi},
        "last": {"value": "x"},
        "corner": {"value": "abs(x + 0.2) + t / 10", "at": "least"},
    }
    sections = {"schedule": {"navigation": [0], "burns": [1]}} | sections
    with pytest.raises(midcourse.InputError, match=message):
        midcourse.design(
            coasting(
                SPRING,
                [1, 0],
                5,
                output=outputs,
                law={"it": {"type": "targeting", "aim_at": ["last"]} | law},
                **sections,
            )
        )
