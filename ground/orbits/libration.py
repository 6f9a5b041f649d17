"""The landmarks of the three-body problem, from which its orbit families start."""

import numpy as np
from scipy.optimize import brentq

from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import caller


def is_three_body(model: Model) -> bool:
    """Whether this is the built-in `cr3bp`, with two whole primaries of which the second is the lighter."""
    return model.layout.units is not None and list(model.constants) == ["mu"] and 0 < model.values[0] <= 0.5


def primaries(model: Model) -> tuple[float, float]:
    """The x of each."""
    mu = model.constants["mu"].value
    return -mu, 1 - mu


def collinear_point(model: Model, number: int) -> float:
    """The x of L1, L2 or L3."""
    rates, (first, second) = caller(model.rates), primaries(model)
    low, high = {1: (first, second), 2: (second, 2.0), 3: (-2.0, first)}[number]

    def pull(x: float) -> float:
        return float(rates(0.0, [x, 0, 0, 0, 0, 0], np.zeros(3), model.values)[3])

    return float(brentq(pull, low + 1e-12, high - 1e-12, xtol=1e-15))
