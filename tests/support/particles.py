"""Small custom scenarios whose answers are known. Their numbers are parameters, so that tests share builds."""

import midcourse


def on_a_line(acceleration, parameters, duration, changes=None):
    """A body at x with the speed v, which starts from 0 at the speed 1 and is not steered."""
    tables = {
        "model": {
            "type": "custom",
            "states": ["x", "v"],
            "controls": ["a"],
            "position": ["x"],
            "velocity": ["v"],
            "parameters": parameters,
            "rates": ["v", acceleration],
        },
        "reference": {"type": "coast", "state": [0, 1], "duration": duration},
        "schedule": {"tick": duration / 10_000, "burns": []},
        "law": {"law": {"type": "open_loop"}},
    }
    return midcourse.load(tables, changes)


def in_a_plane(state, duration, changes=None, *, gravity=0.0, spring=0.0, hardening=0.0):
    """A body that falls along -y, on a spring that pulls it to the origin."""
    pull = "(spring + hardening * (x^2 + y^2))"
    tables = {
        "model": {
            "type": "custom",
            "states": ["x", "y", "vx", "vy"],
            "controls": ["ax", "ay"],
            "position": ["x", "y"],
            "velocity": ["vx", "vy"],
            "parameters": {"gravity": gravity, "spring": spring, "hardening": hardening},
            "rates": ["vx", "vy", f"ax - {pull} * x", f"ay - {pull} * y - gravity"],
        },
        "reference": {"type": "coast", "state": list(state), "duration": duration},
        "schedule": {"tick": duration / 1000, "burns": []},
        "law": {"law": {"type": "open_loop"}},
    }
    return midcourse.load(tables, changes)
