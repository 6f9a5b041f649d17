"""Scenarios with an engine, whose answers are known in closed form."""

PLANE = {
    "type": "custom",
    "states": ["x", "y", "vx", "vy"],
    "controls": ["ax", "ay"],
    "position": ["x", "y"],
    "velocity": ["vx", "vy"],
    "rates": ["vx", "vy", "ax", "ay"],
}
EARTH = {"type": "two_body", "gm": "398600.4418 km^3/s^2", "length_unit": "7000 km"}


def free_rocket(kind="none", start=(0, 0, 0, 0), **engine):
    """A rocket in empty space that steers back to rest at the origin. From far away it is at full thrust throughout."""
    return {
        "model": PLANE,
        "engine": {"mass": 100, "thrust": 50, "exhaust_speed": 20} | engine,
        "reference": {"type": "coast", "state": [0, 0, 0, 0], "duration": 10},
        "offsets": {"initial": list(start)},
        "schedule": {"tick": 0.05, "navigation": {"first": 0, "every": 0.5}},
        "errors": {"initial": {"position": 0.5, "velocity": 0.2}, "navigation": {"position": 1e-3, "velocity": 1e-3}},
        "law": {"law": {"type": "tracking", "filter": kind, "terminal_weight": 1e3}},
    }


def orbit_with_burns(kind="none", **engine):
    """Two planned burns in low orbit, with corrections between them."""
    burns = [("10 min", ["300 m/s", 0, 0]), ("70 min", ["40 m/s", "30 m/s", 0])]
    return {
        "model": EARTH,
        "engine": {"mass": "1.2 t", "thrust": "4 kN", "isp": "310 s"} | engine,
        "reference": {
            "type": "coast",
            "state": ["7000 km", 0, 0, 0, "7.546 km/s", 0],
            "duration": "2 h",
            "burns": [{"time": time, "frame": "vnb", "delta_v": change} for time, change in burns],
        },
        "schedule": {
            "tick": "1 s",
            "navigation": {"first": 0, "every": "15 min"},
            "burns": {"first": "31 min", "every": "30 min"},
        },
        "errors": {
            "initial": {"position": "100 m", "velocity": "0.1 m/s"},
            "navigation": {"position": "10 m", "velocity": "0.01 m/s"},
        },
        "output": {"left": {"value": "mass", "unit": "kg"}},
        "law": {"law": {"type": "robust", "filter": kind}},
    }
