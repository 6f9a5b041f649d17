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
