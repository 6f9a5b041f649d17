"""Scenarios for the tests of the polynomial laws."""

from functools import cache

from midcourse.api.loading import load
from midcourse.ground.mission.mission import plan_mission


def mission_of(source, overrides=None):
    return plan_mission(load(source, overrides))


def design_of(source, overrides=None, **law):
    """The design of one law, in place of those that the scenario has."""
    mission = mission_of(source, {"law": {"it": law}, **(overrides or {})})
    return mission.setup.laws["it"].design(mission, "it")


def oscillator(*, stiffness=0.3, **reference):
    """A driven oscillator, which is linear if `stiffness` is zero."""
    return {
        "model": {
            "type": "custom",
            "states": ["x", "v"],
            "controls": ["u"],
            "parameters": {"k": 1.0},
            "rates": ["v", f"-k * x - {stiffness} * (x^2 + x^3) + u"],
        },
        "reference": {"type": "optimal", "state": [1, 0], "target": [0.2, 0], "duration": 2, "state_weight": [1, 0.5]}
        | reference,
        "schedule": {"tick": 0.001},
    }


@cache
def example_solution(name):
    return mission_of(name).reference.solution
