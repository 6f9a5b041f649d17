"""Gain laws on a reference that runs along the engine's limits."""

import numpy as np
import pytest

import midcourse

GRAVITY, THRUST, EXHAUST_SPEED = 1.62, 4500.0, 3000.0


def vertical_landing(**reference):
    """Meditch's soft landing: a free fall, and then full thrust to the ground."""
    return {
        "model": {"type": "custom", "states": ["h", "v"], "controls": ["a"], "rates": ["v", f"a - {GRAVITY}"]},
        "engine": {"mass": 1000, "thrust": THRUST, "exhaust_speed": EXHAUST_SPEED},
        "reference": {"type": "optimal", "minimise": "fuel", "state": [500, -10], "target": [0, 0]}
        | {"duration": {"free": [10, 60]}}
        | reference,
        "schedule": {"tick": 0.02, "navigation": {"first": 0, "every": 0.5}},
        "errors": {"initial": [2, 0.1], "navigation": [0.01, 0.002]},
        "faults": {"thrust_scale": 0.01},
        "law": {"law": {"type": "tracking", "filter": "none"}},
    }


def test_tracking_warns_from_the_switch_on_and_keeps_the_engines_limit():
    tables = vertical_landing()
    result = midcourse.design(tables)
    switch = result.reference.duration - result.reference.propellant * EXHAUST_SPEED / THRUST
    (warning,) = (each for each in result.warnings if "no thrust left" in each)
    start, end = (float(each) for each in warning.split("(from ")[1].split(")")[0].split(" to "))
    assert (start, end) == pytest.approx((switch, result.reference.duration), rel=1e-5)
    assert "ends at full thrust" in warning and result.laws["law"].linear is None
    history = midcourse.replay(tables | {"faults": {}}, 1)
    thrusts = -EXHAUST_SPEED * np.diff(history.truth[:, 2]) / np.diff(history.times)
    assert thrusts.max() == pytest.approx(THRUST, rel=1e-8)


def test_a_reserve_lets_tracking_land_a_weak_engine():
    tight, spare = (midcourse.run(vertical_landing(thrust_reserve=share), trials=200) for share in (0, 0.1))
    assert not any("no thrust left" in each for each in spare.warnings)
    assert spare.reference.propellant > tight.reference.propellant
    assert spare.laws["law"].trials.squared_miss.p99 < tight.laws["law"].trials.squared_miss.p99 / 100
