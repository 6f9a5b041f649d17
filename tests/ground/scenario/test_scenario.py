import math
import re

import casadi
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from linear_scenarios import drift, plant

import midcourse
from midcourse.examples import example_paths
from midcourse.ground.inputs import units
from midcourse.ground.inputs.expressions import parse_expression
from midcourse.ground.mission.mission import plan_mission

NRHO = example_paths()["nrho"].read_text()
RANGE = {"type": "range", "point": [0, 0, 0], "noise": "1 m", "times": ["1 day"]}


@pytest.mark.parametrize(
    ("text", "dimension", "si"),
    [
        ("3.333 km", units.LENGTH, 3333),
        ("3333M", units.LENGTH, 3333),
        ("3.333 Kilometres", units.LENGTH, 3333),
        ("1 AU", units.LENGTH, 149597870700),
        ("−2 ft", units.LENGTH, -0.6096),
        ("12 Hours", units.TIME, 43200),
        ("5 ms", units.TIME, 0.005),
        ("36 km per hour", units.SPEED, 10),
        ("3 µm/s²", units.ACCELERATION, 3e-6),
        ("2 km**3/s**2", units.GRAVITY, 2e9),
        ("2 m3 s^-2", units.GRAVITY, 2),
        ("1 mm/s^(3/2)", units.NOISE_DENSITY, 1e-3),
        ("180°", units.ANGLE, np.pi),
        ("180 deg/min", units.RATE, np.pi / 60),
        ("4 1/s", units.RATE, 4),
        ("5 %", units.RATIO, 0.05),
        ("3 mm/m", units.RATIO, 0.003),
        ("10²²", units.RATIO, 1e22),
        ("1.327×10²⁰ m³·s⁻²", units.GRAVITY, 1.327e20),
        ("−2 x 10^-3 km", units.LENGTH, -2),
    ],
)
def test_quantities_are_read_in_the_ways_that_people_write_them(text, dimension, si):
    scales = units.Units(1000.0, 100.0)
    assert units.to_model_units(text, dimension, scales) * scales.si(dimension) == pytest.approx(si, rel=1e-14, abs=0)


def test_nd_means_model_units_and_not_nanodays():
    assert units.to_model_units("2 nd", units.TIME, units.Units(1000.0, 100.0)) == 2


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("errors.initial.position", 3333, "errors.initial.position = 3333 has no unit"),
        ("errors.initial.position", "3,333 km", "comma"),
        ("errors.initial.position", "3 333 km", "grouped"),
        ("errors.initial.position", "3 MM", "millimetres or megametres"),
        ("errors.initial.position", "3 nm", "nautical"),
        ("errors.initial.position", "3 furlong", "unknown unit furlong"),
        ("errors.initial.position", "1e999 m", "too large"),
        ("errors.initial.position", "2 % km", "stand alone"),
        ("errors.initial.position", "2²² m", "cannot be read"),
        ("errors.initial.position", "2 m²²", "cannot be read"),
        ("errors.execution.along", "2 %²", "stand alone"),
        ("errors.execution", {"type": "gates", "pointing": "1 deg²"}, "an angle belongs here"),
        ("errors.execution", {"type": "gates", "pointing": "1 /deg"}, "an angle belongs here"),
        ("errors.initial.velocity", "3 cm", "errors.initial.velocity .* a speed"),
        ("errors.navigation.position", "-3 m", "errors.navigation.position .* negative"),
        ("errors.initial", [1, 2], "errors.initial .* needs 6"),
        ("errors.execution.along", float("nan"), "errors.execution.along"),
        ("errors.execution.along", True, "errors.execution.along"),
        ("errors.execution.pointing", "1 deg", "errors.execution.pointing does not belong"),
        ("errors.execution", {"type": "gates", "pointing": 1}, "errors.execution.pointing = 1 has no unit"),
        ("errors.execution", {"type": "white", "sigma": 0.1}, "errors.execution.type .* continuous"),
        ("errors.excecution", {}, "errors.excecution .* Did you mean execution"),
        ("format", 99, "format = 99 .* Upgrade"),
        ("model.type", "cr4bp", "model.type .* Did you mean cr3bp"),
        ("model.mu", None, "model.mu is missing"),
        ("model.length_unit", "1 nd", "model.length_unit"),
        ("reference.state", [1, 0, 0, 0, "1 m", 0], r"reference.state\[4\]"),
        ("reference.period", "2 period", "reference.period"),
        ("truth.length_unit", "1 km", "truth.length_unit"),
        ("offsets.parameters.nu", 1, "offsets.parameters.nu .* mu"),
        ("schedule.tick", "0 s", "schedule.tick .* above zero"),
        ("schedule.tick", "1 us", "schedule.tick .* limit"),
        ("schedule.tick", "1e-320 nd", "schedule.tick .* too small"),
        ("schedule.navigation", {"first": "1 h", "every": "5e-324 nd"}, "schedule.navigation.every .* too small"),
        ("errors.excution", None, "cannot be removed.* Did you mean execution"),
        ("schedule.burns", ["1 day", "20 day"], r'schedule.burns\[1\] = "20 day" is outside'),
        ("schedule.burns", ["1 day", "24 h"], "same tick"),
        ("schedule.navigation", {"first": "1 h"}, "schedule.navigation.every is missing"),
        ("schedule.navigation", {"first": "1 h", "every": "1 s"}, "schedule.navigation .* limit"),
        ("schedule.navigation", {"per_segment": 2}, "schedule.navigation.per_segment"),
        ("law.lqr.type", "pid", "law.lqr.type"),
        ("law.lqr.filter", "ukf", "law.lqr.filter"),
        ("law.lqr.order", 3, "law.lqr.order is not a known key"),
        ("law.lqr.gate", 0.99, "law.lqr.gate needs a covariance"),
        ("law.lqr.control_weight", [1, 2], "law.lqr.control_weight"),
        ("law.lqr.control_weight", [[1, 2, 0], [2, 1, 0], [0, 0, 1]], "negative in any direction"),
        ("law.lqr.control_limit", "1 m/s^2", "largest_burn"),
        ("law.lqr.type", "cautious", "law.lqr.filter"),
        ("law", {"../x": {"type": "lqr"}}, "not a usable name"),
        ("law", {"a": {"type": "lqr"}, "A": {"type": "lqr"}}, "letter case"),
        ("law", {"type": "lqr"}, r"\[law.NAME\]"),
        ("faults.outlier", 2, "faults.outlier .* between 0 and 1"),
        ("sensor.s", {"measures": "x + ux", "noise": 1, "times": []}, "sensor.s depends on a control"),
        ("sensor.s", RANGE | {"noise": "1 m/s"}, "sensor.s.noise"),
        ("requirements.delta_v", {"below": "1 m/s", "probability": 1}, "requirements.delta_v.probability"),
        ("simulation.trials", 0.5, "simulation.trials"),
    ],
)
def test_a_mistake_is_refused_by_its_key(key, value, words):
    with pytest.raises(midcourse.InputError, match=f"^nrho: .*{words}"):
        midcourse.design(midcourse.load("nrho", {key: value}))


def test_no_filter_with_only_sensors_is_refused_with_the_reason():
    with pytest.raises(midcourse.InputError, match=r"law.kalman.filter .* only part of the state"):
        midcourse.load("nrho-ranging", {"law.kalman.filter": "none"})


def shouted(text):
    text = re.sub(r"^\[(\w+)", lambda match: "[" + match[1].title(), text, flags=re.MULTILINE)
    return (
        text.replace("type =", "Type =")
        .replace('"cr3bp"', '"CR3BP"')
        .replace(" km", "KM")
        .replace("12 h", "720 Minutes")
    )


@pytest.mark.parametrize(
    "content",
    [
        NRHO.replace("\n", "\r\n").encode("utf-8-sig"),
        NRHO.encode("utf-16"),
        NRHO.encode("utf-16-be"),
        NRHO.replace("\n", "\r").encode(),
        ("# réglé à 5° \n" + NRHO).encode("cp1252"),
        NRHO.replace(" = ", "\u00a0=\u00a0").encode(),
        shouted(NRHO).encode(),
    ],
    ids=["bom", "utf16", "utf16 unmarked", "cr", "code page", "odd spaces", "letter case"],
)
def test_a_file_gives_the_same_table_however_it_was_saved(tmp_path, content):
    (tmp_path / "saved.toml").write_bytes(content)
    found, clean = (midcourse.design(each, laws="lqr").laws["lqr"].table for each in (tmp_path / "saved.toml", "nrho"))
    assert found.content == clean.content


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (NRHO.replace("mm/s", "µm/s").encode("cp1252"), "line .* legacy code page"),
        (NRHO.replace('"1 s"', "“1 s”").encode(), "straight quotes"),
        (NRHO.replace('"1 s"', "1 s").encode(), "in quotes"),
        (NRHO.replace("0.012150585609624", "0,01215").encode(), "not a comma"),
        (b"a = " + b"[" * 100_000, "limit"),
        (b"a." * 500_000 + b"a = 1", "limit"),
        (b"#" * 5_000_000, "limit"),
        (bytes(range(256)), "line|TOML"),
    ],
    ids=["empty", "code page", "curly", "unquoted", "comma", "deep", "long key", "huge", "binary"],
)
def test_an_unreadable_file_is_refused_with_the_cause(tmp_path, content, words):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(midcourse.InputError, match=f"bad.toml: .*({words})"):
        midcourse.load(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("navigation", "ticks"),
    [
        ([1.504, 0.2], [20, 150]),
        ({"first": 0, "every": 0.5}, [0, 50, 100, 150]),
        ({"per_arc": 2}, [27, 53, 120, 160]),
        ({"first": 0, "every": 0.8, "closing": 0.5, "shortest": 0.1}, [0, 80, 140, 170, 185]),
    ],
)
def test_each_form_of_times_gives_its_ticks(navigation, ticks):
    changes = {"schedule.navigation": navigation, "schedule.aim": [0.8], "schedule.burns": {"after_navigation": 0.45}}
    schedule = plan_mission(plant(0, changes)).schedule
    assert schedule.fixes.tolist() == ticks
    assert schedule.burns.tolist() == [tick + 45 for tick in ticks if tick + 45 < 200]


def test_burns_per_segment_fill_the_segments_of_every_arc():
    changes = {"schedule.navigation": [0.4], "schedule.aim": [1], "schedule.burns": {"per_segment": 1}}
    assert plan_mission(plant(0, changes)).schedule.burns.tolist() == [20, 70, 150]


X = casadi.SX.sym("x")
expressions = strategies.recursive(
    strategies.sampled_from(["x", "2", "0.5", "1.5e0"]),
    lambda inner: strategies.one_of(
        strategies.tuples(inner, strategies.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("-{}".format),
        inner.map("({})".format),
        inner.map("atan({})^2".format),
        inner.map("2^-cos({})^2".format),
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(expressions)
def test_expressions_mean_what_they_mean_in_python(text):
    try:
        wanted = eval(text.replace("^", "**"), {"x": 0.7310585, "atan": np.arctan, "cos": np.cos})
        parsed = parse_expression(text, {"x": X}, "key")
    except (ZeroDivisionError, midcourse.InputError):
        assert "/" in text
        return
    assert float(casadi.Function("f", [X], [parsed])(0.7310585)) == pytest.approx(wanted, rel=1e-9, abs=1e-12)


@settings(max_examples=1000)
@given(
    strategies.lists(
        strategies.sampled_from([*"x9+-*/^(),. e'_;²", "**", "sin(", "atan2(", "pow(", "1e308", "log(0)"])
        | strategies.text(max_size=2),
        max_size=14,
    ).map("".join)
)
def test_any_text_is_parsed_or_refused_by_its_key(text):
    try:
        value = parse_expression(text, {"x": X}, "model.rates")
    except midcourse.InputError as error:
        assert str(error).startswith("model.rates")
    else:
        assert not value.is_constant() or np.isfinite(float(value))


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("u + __import__('os').getpid()", "__import__"),
        ("9^9^9^9", "infinite"),
        ("x^1e9", "limit"),
        ("(" * 5000 + "x" + ")" * 5000, "limit"),
        ("x+" * 50_000 + "x", "limit"),
        ("vel", "vel, which is not defined"),
        ("2 x", "an operator"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_expression_is_refused(rate, words):
    with pytest.raises(midcourse.InputError, match=rf"model.rates\[1\].*{words}"):
        drift({"model.rates": ["u", rate]})


def test_a_python_function_is_the_same_model_as_its_text():
    typed = drift({"model.rates": ["k * sin(y) + u", "v * t"], "model.parameters": {"k": 2}})
    passed = midcourse.load(typed, {"model.rates": lambda t, x, u, p: [p["k"] * casadi.sin(x[1]) + u[0], u[1] * t]})
    assert midcourse.design(passed).laws["law"].table.content == midcourse.design(typed).laws["law"].table.content


def test_a_python_function_that_drops_its_symbols_is_refused():
    with pytest.raises(midcourse.InputError, match=r"casadi\.sin"):
        drift({"model.rates": lambda t, x, u, p: [math.sin(x[1]) + u[0], u[1]]})


def test_a_flight_of_very_many_ticks_holds_its_commands_longer_and_says_so():
    result = midcourse.design(
        drift({"schedule": {"tick": 1e-6}, "offsets.initial": [1, 0], "law.law.control_weight": 1})
    )
    assert result.warnings[0].startswith("law.law: each command is held for 10 ticks")
    assert result.laws["law"].design.expected_cost == pytest.approx(1 / 5)
