"""Small optimal control problems, chosen or random."""

import numpy as np

import midcourse
from midcourse.ground.mission.mission import build_reference


def custom(states, controls, rates, **reference):
    model = {"type": "custom", "states": states.split(), "controls": controls.split(), "rates": rates}
    return {"model": model, "reference": {"type": "optimal", **reference}, "schedule": {"tick": 0.01}}


def reference_of(tables, overrides=None):
    return build_reference(midcourse.load(tables, overrides))


def random_oscillator(seed, *, length=1.0, time=1.0, cost=1.0, corners=True):
    """A driven mass with a random spring, drag, duration and end, in which 1 m, 1 s and 1 of cost have these values."""
    random = np.random.default_rng(seed)
    spring, damping, square, cube = random.uniform([-0.5, -0.1, -0.2, 0], [1.5, 0.6, 0.2, 0.3])
    x, v, u = f"(x / {length})", f"(v / {length / time})", f"(u / {length / time**2})"
    extra = random.choice(["0", "0", f"0.2 * {v} * abs({v})", f"5 * max({x} - 1.3, 0)^1.5"]) if corners else "0"
    force = f"{u} - {spring} * {x} - {damping} * {v} - {square} * {x}^2 - {cube} * {x}^3 - {extra}"
    sizes, duration = np.array([length, length / time]), round(float(np.exp(random.uniform(-0.5, 2.3))), 1)
    start, target = random.uniform(-1, 1, (2, 2)) * sizes
    ends = [{}, {"target": [target[0], "free"]}, {"terminal_weight": (30 * cost / sizes**2).tolist()}][seed % 3]
    reference = {
        "state": start.tolist(),
        "target": target.tolist(),
        "duration": duration * time,
        "state_weight": (random.choice([0, 0.5, 3]) * cost / time / sizes**2).tolist(),
        "control_weight": cost / time / (length / time**2) ** 2,
    }
    tables = custom("x v", "u", ["v", f"{length / time**2} * ({force})"], **(reference | ends))
    return tables | {"schedule": {"tick": duration * time / 1000}}


def circular(radius, angle, tilt=0.0):
    """A state on a circle about a gm of one, whose plane is turned about the x axis."""
    along, across = np.array([1.0, 0, 0]), np.array([0, np.cos(tilt), np.sin(tilt)])
    outward, forward = np.cos(angle) * along + np.sin(angle) * across, np.cos(angle) * across - np.sin(angle) * along
    return np.append(radius * outward, forward / np.sqrt(radius)).tolist()


def transfer(target, duration, state=(1, 0, 0, 0, 1, 0), **reference):
    """An optimal reference about the Earth, in model units. A list of two durations is a free one."""
    duration = {"free": [f"{each} nd" for each in duration]} if isinstance(duration, list) else f"{duration} nd"
    model = {"type": "two_body", "gm": "398600 km^3/s^2", "length_unit": "10000 km"}
    keys = {"state": list(state), "target": target, "duration": duration}
    return {"model": model, "reference": {"type": "optimal", **keys, **reference}}
