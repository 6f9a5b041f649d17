"""`replan` with an engine, constraints, other goals and a free final time, flown in trials."""

import numpy as np
import pytest
from rockets import PLANE

import midcourse
from midcourse.ground.evaluators.planner.pointing import pointing_cone

REPLAN = {"type": "replan", "filter": "none", "intervals": 20}


def cart(reference, law=None, **sections):
    return {
        "model": {"type": "custom", "states": ["x", "v"], "controls": ["u"], "rates": ["v", "u"]},
        "reference": {"type": "optimal", "state": [-1, 0], "target": [0, 0], "control_limit": 1} | reference,
        "schedule": {"tick": 0.005, "navigation": {"first": 0, "every": 0.25}},
        "law": {"it": REPLAN | (law or {})},
    } | sections


def flown(tables, trials=1):
    result = midcourse.run(tables, trials=trials)
    assert not result.warnings
    return result.laws["it"]


def test_the_example_lands_on_little_more_fuel_than_its_reference():
    result = midcourse.run("guided-landing", trials=8)
    law = result.laws["replan"]
    assert not result.warnings
    assert law.design.cost == pytest.approx(result.reference.propellant, rel=1e-3)
    assert law.trials.position_miss.max < 1 and law.trials.velocity_miss.max < 0.5
    assert law.trials.propellant.mean == pytest.approx(result.reference.propellant, rel=0.02)
    assert law.trials.outputs["above_slope"].min > -1
    assert law.trials.events["iterations"] < 7 * law.trials.events["solves"]


@pytest.mark.parametrize("distance", [0.5, 1.7])
def test_a_flight_of_least_time_ends_when_the_closed_form_says(distance):
    reference = {"minimise": "time", "duration": {"free": [0.5, 10]}}
    sections = {"offsets": {"initial": [1 - distance, 0]}, "output": {"arrival": {"value": "t"}}}
    law = flown(cart(reference, **sections))
    assert law.design.duration == pytest.approx(2 * np.sqrt(distance), abs=0.01)
    assert law.trials.outputs["arrival"].mean == pytest.approx(2 * np.sqrt(distance), abs=0.01)
    assert law.trials.squared_miss.mean < 1e-10


def test_least_fuel_with_no_engine_coasts_between_two_burns():
    law = flown(cart({"minimise": "fuel", "duration": 2.5}))
    assert law.design.cost == pytest.approx(1.0, rel=1e-5)  # half a second each way, at the limit
    assert law.trials.squared_miss.mean < 1e-10


def test_the_bryson_denham_problem_keeps_its_bound_between_the_knots():
    reference = {"state": [0, 1], "target": [0, -1], "duration": 1, "control_limit": 20}
    bound = {"output": {"reach": {"value": "x", "at": "most"}}, "constraints": {"reach": {"below": 1 / 9}}}
    law = flown(cart(reference, {"intervals": 50}, **bound))
    assert law.design.cost == pytest.approx(4, rel=3e-3)
    assert law.trials.outputs["reach"].max == pytest.approx(1 / 9, abs=1e-6)


def test_the_best_of_an_output_under_a_final_constraint_is_the_closed_forms():
    """To go farthest and end no faster than 0.5, it brakes from the time 1.25."""
    reference = {"target": ["free", "free"], "maximise": "far", "duration": 2}
    ends = {"output": {"far": {"value": "x"}, "fast": {"value": "v"}}, "constraints": {"fast": {"below": 0.5}}}
    outputs = flown(cart(reference, {"intervals": 16}, **ends)).trials.outputs
    assert outputs["far"].mean == pytest.approx(-1 + 1.25**2 / 2 + 0.75 * (1.25 + 0.5) / 2, abs=1e-4)
    assert outputs["fast"].mean == pytest.approx(0.5, abs=1e-5)


def test_a_plan_gives_up_the_target_before_it_runs_dry():
    tables = {
        "model": PLANE,
        "engine": {"mass": 100, "dry_mass": 98, "thrust": 50, "exhaust_speed": 20},
        "reference": {"type": "coast", "state": [0, 0, 0, 0], "duration": 10},
        "offsets": {"initial": [3, 4, 0, 0]},
        "schedule": {"tick": 0.05},
        "law": {"it": REPLAN},
    }
    result = midcourse.design(tables)
    assert any("out of reach" in warning for warning in result.warnings)
    assert result.laws["it"].design.final_state[4] == pytest.approx(98, abs=1e-4)


def test_the_conic_solver_converges_over_revolutions_where_the_box_solver_does_not():
    gravity = [f"a{axis} - {axis} / (x^2 + y^2)^1.5" for axis in "xy"]
    law = REPLAN | {"intervals": 60, "control_limit": 0.05, "implausible": False}
    tables = {
        "model": PLANE | {"rates": ["vx", "vy", *gravity]},
        "reference": {"type": "coast", "state": [1, 0, 0, 1], "duration": 25},
        "schedule": {"tick": 0.01, "navigation": {"first": 0, "every": 6.25}},
        "errors": {"initial": 0.03},
        "law": {"box": law | {"solver": "box"}, "conic": law | {"solver": "conic"}, "unset": law},
    }
    laws = midcourse.run(tables, trials=12).laws
    assert laws["box"].trials.events["unconverged"] > 0 == laws["conic"].trials.events["unconverged"]
    assert laws["conic"].trials.position_miss.max < 1e-3
    assert laws["unset"].trials == laws["conic"].trials


@pytest.mark.parametrize(
    ("reference", "law", "sections", "message"),
    [
        ({"duration": 3, "minimise": "fuel"}, {"solver": "box"}, {}, "solver.*takes a quadratic cost"),
        ({"duration": 3}, {"free_duration": True}, {}, "free_duration.*needs a range"),
        ({"duration": {"free": [1, 3]}, "minimise": "time"}, {"free_duration": False}, {}, "cannot minimise the time"),
        (
            {"duration": 3},
            {},
            {"output": {"half": {"value": "x", "at": 1.5}}, "constraints": {"half": {"below": 0}}},
            "output.half.at is neither",
        ),
        (
            {"duration": 3},
            {"thrust_reserve": 0.5},
            {"engine": {"mass": 1, "thrust": 1, "least_thrust": 0.5, "exhaust_speed": 9}},
            "thrust_reserve.*least_thrust",
        ),
    ],
)
def test_what_cannot_be_planned_is_refused_with_its_reason(reference, law, sections, message):
    with pytest.raises(midcourse.InputError, match=message):
        midcourse.design(cart(reference, law, **sections))


@pytest.mark.parametrize(
    ("margin", "is_cone"),
    [
        (lambda u: 0.3 - np.arctan2(np.hypot(u[:, 0], u[:, 2]), u[:, 1]), True),
        (lambda u: np.tan(0.3) * u[:, 1] - np.hypot(u[:, 0], u[:, 2]), True),
        (lambda u: np.tan(0.3) * u[:, 1] - np.hypot(u[:, 0], 1.1 * u[:, 2]), False),
        (lambda u: u[:, 1] - 0.5, False),
    ],
)
def test_a_pointing_limit_is_recognised_however_it_is_written_and_nothing_else_is(margin, is_cone):
    found = pointing_cone(margin, np.ones(3))
    assert np.append(*found) == pytest.approx([0, 1, 0, np.cos(0.3)], abs=1e-9) if is_cone else found is None
