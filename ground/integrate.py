"""Integration on the ground, to nearly full precision, with the whole path kept as a series."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import DOP853

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series

TOLERANCE = 1e-13
MOST_STEPS = 50_000
_DEGREE = 7  # that of DOP853's interpolant, so the series repeats it exactly
_PLACES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_PLACES, _DEGREE))


def integrate(
    rates: Callable[[float, Vector], Vector],
    state: Vector,
    start: float,
    end: float,
    *,
    scale: float | Vector | None = None,
    tolerance: float = TOLERANCE,
) -> Series:
    """The solution from `state` at `start` to `end`, which may be earlier.

    Each step's error stays below `tolerance` times a component's size, or times its `scale` where it is smaller
    than that. The default scale is a hundredth of the largest starting component.
    """
    if scale is None:
        scale = 1e-2 * (float(np.abs(state).max()) or 1.0)
    knots = [start]
    pieces: list[Matrix] = []
    with np.errstate(all="ignore"):
        if not np.isfinite(rates(start, state)).all():
            raise SolverError(f"The rates are not finite at time {start:.6g}. Check the state and the parameters.")
        solver = DOP853(rates, start, state, end, rtol=tolerance, atol=tolerance * scale)
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or len(pieces) == MOST_STEPS:
                cause = "meets a singularity" if solver.status == "failed" else f"needs over {MOST_STEPS} steps"
                raise SolverError(f"The trajectory {cause} at time {solver.t:.6g} of {end:.6g}, in model units.")
            times = (solver.t + knots[-1]) / 2 + abs(solver.t - knots[-1]) / 2 * _PLACES
            piece = _TO_COEFFICIENTS @ (solver.dense_output()(times).T - solver.y)
            piece[0] += solver.y
            pieces.append(piece)
            knots.append(solver.t)
    order = slice(None, None, 1 if end > start else -1)
    edges = np.array(knots[order])
    return Series(edges[:-1], edges[1:], np.array(pieces[order]))
