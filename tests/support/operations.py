"""A low orbit with four fixes and four burns, and closed loops whose truth is SciPy's."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import midcourse
from midcourse.flight import Flight
from midcourse.flight.table import Operation, Part, Tag, retagged

FILTERS = ["none", "kalman", "extended"]
FIXES, BURNS, END = [600, 3600, 6600, 9600], [900, 3900, 6900, 9900], 11000
LOW_ORBIT = {
    "model": {"type": "two_body", "gm": "398600.4418 km^3/s^2", "length_unit": "7000 km"},
    "reference": {"type": "coast", "state": [1, 0, 0, 0, 0.8, 0.6], "duration": f"{END} s"},
    "schedule": {"tick": "1 s", "navigation": [f"{tick} s" for tick in FIXES], "burns": {"after_navigation": "300 s"}},
    "errors": {
        "initial": {"position": "1 km", "velocity": "1 m/s"},
        "navigation": {"position": "10 m", "velocity": "1 cm/s"},
        "process": "1e-5 m/s^1.5",
        "execution": {"type": "thrusters", "along": 0.02, "across": 0.01},
    },
    "law": {"it": {"type": "robust", "control_weight": 1}},
}
START = np.array([1, 0, 0, 0, 0.8, 0.6]) + 1e-4 * np.array([1, -2, 1, -1, 1, 2])


def table_of(scenario, changes=None, law=None):
    return next(iter(midcourse.design(midcourse.load(scenario, changes), laws=law).laws.values())).table


@cache
def low_orbit(kind="extended", delay=300):
    return table_of(LOW_ORBIT, {"law.it.filter": kind, "schedule.burns.after_navigation": f"{delay} s"})


def in_format_1(table):
    """The table as the last release would have packed it."""
    sections = list(table.sections[: Part.TAGGED])
    if not table.tagged(Tag.OPERATIONS)[Operation.PREDICTS]:
        sections[Part.STEPS] = np.zeros(0)
    return replace(table, sections=tuple(sections))


def with_operations(table, **values):
    operations = table.tagged(Tag.OPERATIONS).copy()
    for name, value in values.items():
        operations[Operation[name.upper()]] = value
    return retagged(table, {Tag.OPERATIONS: operations})


def without_maps(table):
    return retagged(table, {Tag.GAPS: np.zeros(0), Tag.FILTER_MAPS: np.zeros(0)})


def without_strides(table):
    return retagged(table, {Tag.STRIDES: np.zeros(0)})


def kepler(state, time, thrust=(0, 0, 0)):
    """Two-body motion in model units."""

    def rates(_, now):
        return [*now[3:], *(thrust - now[:3] / np.linalg.norm(now[:3]) ** 3)]

    return solve_ivp(rates, (0, time), state, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1] if time else np.array(state)


class Orbiter:
    """A flight of the low orbit with no noise. The truth gets each commanded burn."""

    def __init__(self, table, start=START):
        self.flight, self.truth, self.tick, self.unit = Flight(table), np.array(start), 0, table.tick
        self.burns, self.statuses = {}, {}
        self.step(0)

    def state_at(self, tick):
        """The truth on a tick after the last burn."""
        return kepler(self.truth, (tick - self.tick) * self.unit)

    def step(self, tick, fix=None, **more):
        self.truth, self.tick = self.state_at(tick), tick
        command = self.flight.step(tick, self.truth if fix is True else fix, **more)
        self.truth[3:] += command.control
        if command.control.any():
            self.burns[tick] = command.control
        if command.status:
            self.statuses[tick] = command.status
        return command

    def fly_to(self, end):
        """Every tick before `end` that is not idle, with each scheduled fix."""
        while True:
            updates = [tick for tick in self.flight.table.update_ticks if tick > self.tick]
            tick = min([self.tick + 1 + self.flight.idle_ticks, *updates])
            if tick >= end:
                return self
            self.step(tick, True if tick in updates else None)


def rk4(state, time, thrust):
    def rates(now):
        return np.concatenate([now[3:], thrust - now[:3] / (now[:3] @ now[:3]) ** 1.5])

    first = rates(state)
    second = rates(state + time / 2 * first)
    third = rates(state + time / 2 * second)
    return state + time / 6 * (first + 2 * second + 2 * third + rates(state + time * third))
