"""The nearest minimum of a function of one positive number, such as a duration, of which only the slope is known."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq


def nearest_minimum(
    slope: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    *,
    step: float,
    growth: float = 1.0,
    tolerance: float,
) -> float:
    """Walk downhill until the slope turns or a bound is met. `step` and `tolerance` are relative."""
    slope, near = cache(slope), start
    downhill = -np.sign(slope(near))
    while (far := float(np.clip(near * (1 + step) ** downhill, *bounds))) != near:
        if slope(far) * downhill >= 0:
            return float(brentq(slope, near, far, xtol=tolerance * near))
        near, step = far, growth * step
    return near
