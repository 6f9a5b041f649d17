"""Random linear plants. Their matrices are parameters, so all of them share one build."""

import numpy as np
from hypothesis import strategies

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.sim.trials.simulator import Simulator

STATES, CONTROLS = 3, 2

seeds = strategies.integers(0, 2**32 - 1)


def plant_matrices(seed):
    random = np.random.default_rng(seed)
    return 0.6 * random.standard_normal((STATES, STATES)), random.standard_normal((STATES, CONTROLS))


def plant(seed=0, changes=None):
    """A scenario with one law, `law`, and every kind of Gaussian error."""
    a, b = plant_matrices(seed)
    random = np.random.default_rng([seed, 1])
    parameters = {
        f"{name}{i}{j}": value for name, matrix in (("a", a), ("b", b)) for (i, j), value in np.ndenumerate(matrix)
    }
    rates = [
        " + ".join([f"a{i}{j} * x{j}" for j in range(STATES)] + [f"b{i}{j} * u{j}" for j in range(CONTROLS)])
        for i in range(STATES)
    ]
    tables = {
        "model": {
            "type": "custom",
            "states": ["x0", "x1", "x2"],
            "controls": ["u0", "u1"],
            "parameters": parameters,
            "rates": rates,
        },
        "reference": {"type": "coast", "state": [0, 0, 0], "duration": 2},
        "offsets": {
            "initial": random.standard_normal(STATES).tolist(),
            "target": random.standard_normal(STATES).tolist(),
        },
        "schedule": {"tick": 0.01, "navigation": [0.5, 1, 1.5], "burns": [0.2, 0.6, 0.9, 1, 1.3, 1.8]},
        "errors": {
            "initial": [0.3, 0.2, 0.4],
            "navigation": [0.05, 0.1, 0.02],
            "process": [0.05, 0.02],
            "execution": {"type": "thrusters", "along": 0.15, "across": 0.05},
        },
        "law": {"law": {"type": "robust", "filter": "kalman", "control_weight": 0.01}},
    }
    return midcourse.load(tables, changes)


def drift(changes=None):
    """Two states that stay where they are put, so that each error shows in the miss as it is."""
    tables = {
        "model": {
            "type": "custom",
            "states": ["x", "y"],
            "controls": ["u", "v"],
            "rates": ["u", "v"],
            "position": ["x", "y"],
        },
        "reference": {"type": "coast", "state": [0, 0], "duration": 4},
        "schedule": {"tick": 0.5, "burns": [2]},
        "law": {"law": {"type": "lqr", "filter": "none", "control_weight": 1e-20}},
    }
    return midcourse.load(tables, changes)


def simulator_of(scenario, law=None, integrate=True):
    return Simulator(trial_plan(design_one(scenario, law), integrate))


def flown(scenario, trials, **options):
    """The result of a scenario's first law."""
    return next(iter(midcourse.run(scenario, trials=trials, jobs=1, integrate=True, **options).laws.values()))
