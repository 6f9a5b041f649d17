"""Small models with uncertain quantities, whose answers are known."""

import numpy as np
from scipy.linalg import expm

import midcourse

# A spring under a constant load and a wandering one, seen by a sensor whose two readings have biases.
SPRING = {
    "type": "custom",
    "states": ["x", "v"],
    "controls": ["u"],
    "parameters": {"k": 1.0, "load": 0.0, "gust": 0.0},
    "rates": ["v", "-k * x + load + gust + u"],
}
SIGMAS = {"load": 0.05, "gust": 0.08, "offset.0": 0.02, "offset.1": 0.03}
TIME_CONSTANT = 0.7
START_SIGMAS, NOISE = [0.1, 0.2], [0.01, 0.02]
READING_ROWS = np.array([[1.0, 0, 0, 0, 1, 0], [1, 1, 0, 0, 0, 1]])


def spring(changes=None):
    tables = {
        "model": SPRING,
        "reference": {"type": "coast", "state": [0, 0], "duration": 4},
        "uncertain": {
            "load": {"sigma": SIGMAS["load"]},
            "gust": {"sigma": SIGMAS["gust"], "time_constant": TIME_CONSTANT},
            "offset": {"of": "sensor.eye", "sigma": [SIGMAS["offset.0"], SIGMAS["offset.1"]]},
        },
        "sensor": {"eye": {"measures": ["x", "x + v"], "noise": NOISE, "times": {"first": 0.5, "every": 0.5}}},
        "schedule": {"tick": 0.1, "burns": [1.2, 2.2, 3.2, 3.7]},
        "errors": {"initial": START_SIGMAS},
        "law": {"law": {"type": "lqr", "filter": "kalman", "control_weight": 0.01, "implausible": False}},
    }
    return midcourse.load(tables, changes)


def spring_step(span):
    """The transition and the noise of the spring with its four uncertain states, by Van Loan's method."""
    rates, density = np.zeros((6, 6)), np.zeros((6, 6))
    rates[0, 1], rates[1, [0, 2, 3]], rates[3, 3] = 1, [-1, 1, 1], -1 / TIME_CONSTANT
    density[3, 3] = 2 * SIGMAS["gust"] ** 2 / TIME_CONSTANT
    whole = expm(span * np.block([[-rates, density], [np.zeros((6, 6)), rates.T]]))
    return whole[6:, 6:].T, whole[6:, 6:].T @ whole[:6, 6:]


def cart(uncertain, **sections):
    """A position that integrates a parameter and the control."""
    return {
        "model": {"type": "custom", "states": ["x"], "controls": ["u"], "parameters": {"g": 2}, "rates": ["g - 2 + u"]},
        "reference": {"type": "coast", "state": [0], "duration": 10},
        "uncertain": uncertain,
        "schedule": {"tick": 1, "burns": []},
        "law": {"law": {"type": "open_loop"}},
    } | sections
