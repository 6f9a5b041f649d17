"""Scenarios with outputs and events, and orbits worked out without the package."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import midcourse

GM = 398600.4418
EARTH = {"type": "two_body", "gm": f"{GM} km^3/s^2", "length_unit": "7000 km"}
TIME_S = (7000**3 / GM) ** 0.5
SPRING = {
    "type": "custom",
    "states": ["x", "v"],
    "controls": ["u"],
    "position": ["x"],
    "velocity": ["v"],
    "parameters": {"k": 1.0},
    "rates": ["v", "u - k * x"],
}
PENDULUM = SPRING | {"rates": ["v", "u - k * sin(x)"]}
DRIFT = SPRING | {"parameters": {}, "rates": ["v", "u"]}
OPEN_LOOP = {"it": {"type": "open_loop"}}


def coasting(model, state, duration, tick=0.01, **sections):
    """With no burn and no correction, unless the sections say otherwise."""
    reference = {"type": "coast", "state": list(state), "duration": duration} | sections.pop("reference", {})
    schedule = {"tick": tick, "burns": []} | sections.pop("schedule", {})
    return {"model": model, "reference": reference, "schedule": schedule, "law": OPEN_LOOP} | sections


def flown(tables, trials=1, **options):
    """The one law's result, with each trial's figures."""
    return next(iter(midcourse.run(tables, trials=trials, per_trial=True, jobs=1, **options).laws.values()))


def planned_outputs(tables):
    return midcourse.design(tables).reference.outputs


def kepler_rates(_, state):
    return [*state[3:], *(-state[:3] / np.linalg.norm(state[:3]) ** 3)]


def exactly(rates, state, start, end, **options):
    return solve_ivp(rates, (start, end), state, "DOP853", rtol=1e-13, atol=1e-14, **options)


def lambert(first, second, time):
    """The velocity that leads from one position to another the short way, by universal variables with a gm of one."""
    near, far = np.linalg.norm(first), np.linalg.norm(second)
    chord = np.sqrt(near * far + first @ second)

    def stumpff(z):
        root = np.sqrt(complex(z))
        return ((1 - np.cos(root)) / z).real, ((root - np.sin(root)) / root**3).real

    def auxiliary(z):
        return near + far + chord * (z * stumpff(z)[1] - 1) / np.sqrt(stumpff(z)[0])

    def lateness(z):
        return (auxiliary(z) / stumpff(z)[0]) ** 1.5 * stumpff(z)[1] + chord * np.sqrt(auxiliary(z)) - time

    y = auxiliary(brentq(lateness, 1e-3, 30, xtol=1e-15))
    return (second - (1 - y / near) * first) / (chord * np.sqrt(y))
