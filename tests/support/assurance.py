"""Small scenarios with requirements, whose rates and cheapest laws are known in closed form."""

import midcourse

PLANE = {"type": "custom", "states": ["x", "y"], "controls": ["u", "v"], "rates": ["u", "v"], "position": ["x", "y"]}
CART = {"type": "custom", "states": ["x", "v"], "controls": ["a"], "rates": ["v", "a"]}


def still(changes=None):
    """Two states that stay where they are put. A perfect fix comes at 1, and a burn at 2."""
    tables = {
        "model": PLANE,
        "reference": {"type": "coast", "state": [0, 0], "duration": 4},
        "schedule": {"tick": 0.5, "navigation": [1], "burns": [2]},
        "errors": {"initial": [1, 1]},
        "output": {"x_end": {"value": "x"}, "y_end": {"value": "y"}},
        "simulation": {"trials": 2000},
        "law": {"law": {"type": "open_loop"}},
    }
    return midcourse.load(tables, changes)


def cart(changes=None):
    """A double integrator with noisy fixes and a burn after each, which must end near its mark."""
    tables = {
        "model": CART,
        "reference": {"type": "coast", "state": [0, 0], "duration": 10},
        "schedule": {"tick": 0.1, "navigation": [1, 3, 5, 7, 9], "burns": {"after_navigation": 0}},
        "errors": {"initial": [1, 0.2], "navigation": [0.3, 0.1], "process": 0.05},
        "output": {"x_end": {"value": "x"}},
        "requirements": {"x_end": {"within": 1.2, "probability": 0.99}},
        "simulation": {"trials": 2000},
        "law": {"law": {"type": "covariance_steering", "filter": "kalman"}},
    }
    return midcourse.load(tables, changes)
