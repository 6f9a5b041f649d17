"""Where events happen and outputs are taken on a reference, how they respond, and what is refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from targets import EARTH, PENDULUM, SPRING, TIME_S, coasting, exactly, kepler_rates

import midcourse
from midcourse.ground.mission.mission import build_reference, plan_mission
from midcourse.ground.mission.probes import miss_probe, output_probe


def reference_of(tables):
    return build_reference(midcourse.load(tables))


@given(st.floats(-0.99, 0.99), st.sampled_from(["rising", "falling", "either"]), st.sampled_from([1, 2, -1]))
def test_each_occurrence_is_where_the_cosine_says(level, direction, count):
    falls, rises = (side * np.arccos(level) + 2 * np.pi * np.arange(4) for side in (1, -1))
    times = np.sort({"rising": rises, "falling": falls, "either": np.append(rises, falls)}[direction])
    times = times[(times > 0) & (times < 15)]
    event = {"passing": {"when": "x", "equals": level, "direction": direction}}
    output = {"when": {"value": "t", "at": "passing", "count": count}}
    found = reference_of(coasting(SPRING, [1, 0], 15, event=event, output=output)).outputs["when"]
    assert found == pytest.approx(times[count - (count > 0)], abs=1e-10)


def test_the_level_that_a_reference_starts_on_counts_only_when_it_comes_back():
    outputs = {name: {"value": "t", "at": name} for name in ("up", "down", "any")}
    ways = {"up": "rising", "down": "falling", "any": "either"}
    events = {name: {"when": "x", "direction": way} for name, way in ways.items()}
    found = reference_of(coasting(SPRING, [-1e-9, 1], 7, event=events, output=outputs)).outputs
    assert found == pytest.approx({"up": 2 * np.pi, "down": np.pi, "any": np.pi}, abs=1e-8)


def test_an_angle_that_wraps_does_not_pass_the_levels_that_it_jumps_over():
    event, output = {"east": {"when": "atan2(v, x)"}}, {"when": {"value": "t", "at": "east"}}
    tables = coasting(SPRING, [np.cos(1), -np.sin(1)], 7, event=event, output=output)
    assert reference_of(tables).outputs["when"] == pytest.approx(2 * np.pi - 1, abs=1e-10)


def test_extremes_are_found_at_a_corner_at_an_end_and_on_either_side_of_a_burn():
    outputs = {
        "corner": {"value": "abs(x - 0.3) + 2", "at": "least"},
        "first": {"value": "t", "at": "least"},
        "before": {"value": "v", "at": "least"},
        "after": {"value": "v", "at": "most"},
        "then": {"value": "v", "at": 1},
    }
    burns = {"burns": [{"time": 1, "delta_v": [2]}]}
    found = reference_of(coasting(SPRING, [0.5, 0], 1.2, output=outputs, reference=burns)).outputs
    speed = -0.5 * np.sin(1)
    assert found == pytest.approx(
        {"corner": 2, "first": 0, "before": speed, "after": speed + 2, "then": speed + 2}, abs=1e-11
    )


def test_a_reference_ends_at_its_event_although_it_would_fall_through_the_centre():
    event = {"entry": {"when": "altitude", "equals": "122 km", "direction": "falling", "ends": True}}
    scenario = midcourse.load(coasting(EARTH, [2, 0, 0, 0, 0, 0], "1 day", "10 s", event=event))
    reference, share = build_reference(scenario), (6378.137 + 122) / 14000
    fall = 2 * (np.sqrt(share * (1 - share)) + np.arccos(np.sqrt(share)))  # of a radial orbit from rest at 2
    summary = reference.reported({})
    assert (summary.duration, summary.final_state[0]) == pytest.approx((fall, 2 * share), abs=1e-11)
    assert 0 <= (fall - reference.duration) * TIME_S < 10
    assert reference.warnings == ()


@settings(max_examples=12)
@given(st.floats(1.05, 1.3), st.floats(0.1, 0.9), st.sampled_from(["vx * t", "flight_path_angle", "inclination + z"]))
def test_sensitivities_at_an_event_are_those_of_finite_differences(speed, height, value):
    start = np.array([1, 0, 0, 0.02, 0.9 * speed, np.sqrt(0.19) * speed])
    level = 1.01 + height * (speed**2 / (2 - speed**2) - 1.02)
    event = {"climb": {"when": "radius + 0.001 * t", "equals": f"{level} nd", "direction": "rising", "ends": True}}
    tables = coasting(EARTH, start, "30 nd", "0.001 nd", event=event, output={"it": {"value": value, "at": "climb"}})
    mission = plan_mission(midcourse.load(tables))

    def height_over_level(time, state):
        return np.linalg.norm(state[:3]) + 0.001 * time - level

    height_over_level.terminal = True

    def at_event(state):
        flight = exactly(kepler_rates, state, 0, 30, events=height_over_level)
        time, (position, velocity) = flight.t_events[0][0], np.split(flight.y_events[0][0], 2)
        normal, climb = (
            np.cross(position, velocity),
            position @ velocity / np.linalg.norm(position) / np.linalg.norm(velocity),
        )
        values = {
            "vx * t": velocity[0] * time,
            "flight_path_angle": np.arcsin(climb),
            "inclination + z": np.arccos(normal[2] / np.linalg.norm(normal)) + position[2],
        }
        return np.array([values[value], *position, *velocity])

    probes, step = (output_probe(mission, "it"), miss_probe(mission)), 1e-6
    transition = mission.linearisation.cut(np.array([0, probes[0].time])).transitions[0]
    wanted = np.transpose([at_event(start + each) - at_event(start - each) for each in step * np.eye(6)]) / (2 * step)
    found = np.vstack([probe.rows for probe in probes]) @ transition
    assert found == pytest.approx(wanted, abs=1e-6 * np.abs(wanted).max())


ORBIT = coasting(EARTH, [1, 0, 0, 0, 1.1, 0], "3 h", "1 s")
HIGH = {"high": {"when": "radial_speed", "direction": "falling"}}
THREE_BODY = ORBIT | {"model": {"type": "cr3bp", "mu": 0.0121, "length_unit": "384400 km", "time_unit": "375190 s"}}
SWING = coasting(PENDULUM, [1, 0], 3)


@pytest.mark.parametrize(
    ("base", "sections", "message"),
    [
        (
            ORBIT,
            {"event": {"far": {"when": "radius", "equals": "1 au"}}, "output": {"a": {"value": "t", "at": "far"}}},
            r"output.a.at = .far. .*never happens on the reference.*lies from 1 to 1.5",
        ),
        (
            ORBIT,
            {"event": {"far": {"when": "x", "equals": "1 au", "ends": True}}},
            "event.far ends each flight, but never happens",
        ),
        (
            ORBIT,
            {"event": HIGH, "output": {"a": {"value": "t", "at": "high", "count": 3}}},
            "output.a.count = 3 is too many",
        ),
        (ORBIT, {"event": HIGH, "output": {"a": {"value": "t", "at": "hihg"}}}, "output.a.at.*Did you mean high"),
        (ORBIT, {"event": HIGH, "output": {"a": {"value": "t", "at": "high", "count": 0}}}, "output.a.count = 0"),
        (ORBIT, {"output": {"a": {"value": "t", "count": 2}}}, "output.a.count.*names none"),
        (ORBIT, {"output": {"a": {"value": "t", "at": "4 h"}}}, "output.a.at.*after the reference's end"),
        (ORBIT, {"output": {"a": {"value": "t", "at": 4}}}, "output.a.at = 4 has no unit"),
        (ORBIT, {"output": {"a": {"value": "b_t"}}}, "output.a.value = .b_t. has no value"),
        (ORBIT, {"output": {"a": {"value": "radius", "unit": "m/s"}}}, "output.a.unit.*a length belongs here"),
        (ORBIT, {"output": {"a": {"value": "inclination", "unit": "%"}}}, "output.a.unit.*an angle belongs here"),
        (ORBIT, {"output": {"a": {"value": "radius", "unit": "5 km"}}}, "output.a.unit.*with no number"),
        (ORBIT, {"output": {"a": {"value": "raduis"}}}, "output.a.value.*Did you mean radius"),
        (ORBIT, {"output": {"a": {"value": "ux"}}}, "output.a.value.*depends on a control"),
        (ORBIT, {"output": {"a": {"value": "x", "about": "moon"}}}, "output.a.about names moon, which is no body"),
        (ORBIT, {"output": {"a": {"value": "x", "system": ["earth"]}}}, "output.a.system.*two bodies"),
        (ORBIT, {"output": {"a": {"value": "x", "system": ["earth", "centre"]}}}, "output.a.system.*same body"),
        (ORBIT, {"output": {"delta_v": {"value": "x"}}}, "output.delta_v needs another name"),
        (ORBIT, {"event": {"end": {"when": "x"}}}, "event.end needs another name"),
        (ORBIT, {"event": {"a": {"when": "radius", "equals": 6500}}}, "event.a.equals = 6500 has no unit"),
        (ORBIT, {"event": {"a": {"when": "radius", "equals": "3 s"}}}, "event.a.equals.*a length belongs here"),
        (ORBIT, {"event": {"a": {"when": "ux"}}}, "event.a.when depends on a control"),
        (
            ORBIT,
            {
                "output": {"a": {"value": "x", "unit": "km"}},
                "requirements": {"a": {"below": "1 s", "probability": 0.9}},
            },
            "requirements.a.below.*a length",
        ),
        (
            ORBIT,
            {"output": {"a": {"value": "x"}}, "requirements": {"a": {"probability": 0.9}}},
            "requirements.a has no limit",
        ),
        (
            ORBIT,
            {"output": {"angle": {"value": "x"}}, "requirements": {"angel": {}}},
            "requirements.angel.*Did you mean angle",
        ),
        (
            SWING,
            {"output": {"a": {"value": "x"}}, "requirements": {"a": {"above": 2, "below": 1, "probability": 0.9}}},
            "requirements.a.above",
        ),
        (SWING, {"output": {"a": {"value": "x", "unit": "km"}}}, "output.a.unit.*custom model"),
        (SWING, {"output": {"a": {"value": "x", "about": "earth"}}}, "output.a.about needs bodies"),
        (SWING, {"output": {"a": {"value": "periapsis"}}}, "output.a.value.*parameter named gm"),
        (SWING, {"output": {"a": {"value": "sqrt(x)", "at": "least"}}}, "output.a.value.*has no value"),
        (THREE_BODY, {"output": {"a": {"value": "radius"}}}, "output.a.value.*needs a central body. Add about"),
    ],
)
def test_bad_input_is_refused_by_name(base, sections, message):
    with pytest.raises(midcourse.InputError, match=message):
        reference_of(base | sections)
