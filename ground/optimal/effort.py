"""How much a control history asks of the thrusters."""

import numpy as np
from scipy.optimize import minimize_scalar

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.units import SPEED
from midcourse.ground.numerics.gauss import gauss_rule

_LEAST_PIECES = 2000  # the norm has a corner wherever the control passes through zero


def _fine_knots(controls: Series) -> Vector:
    knots = controls.knots
    return np.union1d(knots, np.linspace(knots[0], knots[-1], _LEAST_PIECES + 1))


def peak_control(controls: Series) -> float:
    """The largest Euclidean norm of the control."""
    knots = _fine_knots(controls)
    times = np.union1d(knots, (knots[:-1] + knots[1:]) / 2)
    sizes = np.linalg.norm(controls(times), axis=1)
    best = int(sizes.argmax())
    first, last = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
    found = minimize_scalar(lambda share: -np.linalg.norm(controls(first + share * (last - first))), bounds=(0, 1))
    return float(max(sizes[best], -found.fun))


def delta_v_m_s(controls: Series, layout: Layout) -> float | None:
    """The integral of the control's Euclidean norm, or None for a model whose units are not known."""
    if layout.units is None:
        return None
    times, weights = gauss_rule(6).quadrature(_fine_knots(controls))
    return float((weights * np.linalg.norm(controls(times), axis=-1)).sum()) * layout.units.si(SPEED)
