"""Filters whose measurements are far finer than their first error."""

import numpy as np
import pytest
from targets import coasting, flown

import midcourse
from midcourse.flight import Flight

AU = 1.495978707e11


def mars_cruise(position, velocity):
    """A daily range from the Earth, good to 3 m."""
    return coasting(
        {"type": "two_body", "gm": "1.32712440018e11 km^3/s^2", "length_unit": "1 au"},
        ["1.002 au", "0.004 au", "0.001 au", "0.5 km/s", "32.7 km/s", "0.6 km/s"],
        "200 day",
        "1 min",
        schedule={"burns": ["20 day", "100 day", "180 day"]},
        sensor={
            "range": {
                "measures": ["sqrt((x - cos(t))^2 + (y - sin(t))^2 + z^2)"],
                "noise": 3 / AU,
                "times": {"first": "1 day", "every": "1 day"},
            }
        },
        errors={
            "initial": {"position": position, "velocity": velocity},
            "execution": {"type": "gates", "magnitude": 0.01, "pointing": "0.5 deg"},
        },
        law={"it": {"type": "robust", "control_weight": 1e-3}},
    )


@pytest.mark.parametrize(
    ("position", "velocity"), [("1 km", "1 cm/s"), ("100 km", "3 m/s")], ids=["the steps' error", "the range's curve"]
)
def test_the_extended_filter_is_not_overconfident_on_a_mars_cruise(position, velocity):
    consistency = flown(mars_cruise(position, velocity), 100, integrate=True).trials.consistency
    assert 0.6 < consistency.estimation_error.mean < 1.2 and 0.6 < consistency.innovation.mean < 1.2


def test_a_readings_second_order_term_has_the_moments_of_a_sample():
    plane = {"type": "custom", "states": ["x", "y"], "controls": ["u"], "rates": ["u", "0"]}
    covariance, start = np.array([[0.04, 0.03], [0.03, 0.09]]), np.array([1.0, 2.0])
    tables = coasting(
        plane,
        start,
        1,
        sensor={"it": {"measures": ["x * y - 2 * x^2"], "noise": 0.1, "times": [0.5]}},
        errors={"initial": {"covariance": covariance}},
        law={"it": {"type": "open_loop", "filter": "extended"}},
    )
    residual = Flight(midcourse.design(tables).laws["it"].table).step(50, readings={"it": 0.0}).residuals["it"]
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 10**6).T
    curve, line = x * y - 2 * x**2, y - 2 * x
    assert residual.value == pytest.approx(-curve.mean(), rel=0.01)
    margin = 1 + 15 * curve.var() / (curve.var() + 0.01)
    assert residual.variance == pytest.approx(0.01 + line.var() + margin * curve.var(), rel=0.02)


def test_a_reading_whose_second_order_term_is_too_much_work_is_taken_to_first_order():
    states = [f"x{index}" for index in range(40)]
    tables = coasting(
        {"type": "custom", "states": states, "controls": ["u"], "rates": ["u"] * 40},
        [1] * 40,
        1,
        sensor={
            "it": {"measures": [f"sqrt({' + '.join(f'{each}^2' for each in states)})"], "noise": 0.01, "times": [0.5]}
        },
        errors={"initial": 0.01},
        law={"it": {"type": "open_loop", "filter": "extended"}},
    )
    assert set(midcourse.design(tables).laws["it"].table.code.programs) == {"linearised", "filter_rates", "sensors"}
