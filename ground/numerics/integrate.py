"""Integration on the ground, to nearly full precision, with the whole path kept as a series."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy.integrate import DOP853

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series

TOLERANCE = 1e-13
MOST_STEPS = 50_000
_FIRST_STEPS, _HOPELESS = 5000, 1e-4  # if that many steps cover less than this share of the span, the rest is not tried
_HOP = 64  # units in the last place of the time. SciPy gives up on steps of ten, after trying five times as much.
_LARGEST_HOP = 1e-6  # of a state's size; more than that in so short a time is a singularity, not a jump in the rates
_DEGREE = 7  # that of DOP853's interpolant, so the series repeats it exactly
_PLACES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_PLACES, _DEGREE))

Rates = Callable[[float, Vector], Vector]


def integrate(
    rates: Rates,
    state: Vector,
    start: float,
    end: float,
    *,
    scale: float | Vector,
    tolerance: float = TOLERANCE,
    breaks: ArrayLike = (),
    longest_step: float = np.inf,
) -> Series:
    """The solution from `state` at `start` to `end`, which may be earlier. No step passes any of `breaks`.

    Each step's error stays below `tolerance` times a component's size, or times its `scale` where it is smaller
    than that. The rates may jump.
    """
    order = slice(None, None, 1 if end > start else -1)
    knots, time, step = [start], start, None
    pieces: list[Matrix] = []
    steps = 0

    def stopped(cause: str) -> SolverError:
        return SolverError(f"The trajectory {cause} at time {time:.6g} of {end:.6g}, in model units.")

    with np.errstate(all="ignore"):
        if not np.isfinite(rates(start, state)).all():
            raise SolverError(f"The rates are not finite at time {start:.6g}. Check the state and the parameters.")
        for stop in [*np.sort(breaks)[order].tolist(), end]:
            inner, solver = _short_of(stop, time, rates) if np.size(breaks) else rates, None
            while time != stop:
                steps += 1
                is_hopeless = steps == _FIRST_STEPS and abs(time - start) < _HOPELESS * abs(end - start)
                if is_hopeless or steps > MOST_STEPS + np.size(breaks):
                    raise stopped(f"needs over {MOST_STEPS} steps")
                hop = _HOP * float(np.spacing(abs(time)))
                if abs(stop - time) <= hop or (solver is not None and solver.status == "failed"):
                    # No step can be short enough for a jump, so Euler's crosses it. The next piece covers that.
                    later = float(np.clip(stop, time - hop, time + hop))
                    change = (later - time) * inner(later, state)
                    if not (np.abs(change) <= _LARGEST_HOP * (100 * scale + np.abs(state))).all():
                        raise stopped("meets a singularity")
                    time, state, solver = later, state + change, None
                    continue
                if solver is None:
                    limits = {"max_step": longest_step, "first_step": step and min(step, abs(stop - time))}
                    solver = DOP853(inner, time, state, stop, rtol=tolerance, atol=tolerance * scale, **limits)
                solver.step()
                if solver.status != "failed":
                    time, state = solver.t, solver.y
                    step = max(solver.h_abs, step or 0.0) if time == stop else solver.h_abs
                    times = (time + knots[-1]) / 2 + abs(time - knots[-1]) / 2 * _PLACES
                    piece = _TO_COEFFICIENTS @ (solver.dense_output()(times).T - state)
                    piece[0] += state
                    pieces.append(piece)
                    knots.append(time)
    if not pieces:  # the span is empty but for rounding
        return Series(np.array([start]), np.array([start + np.spacing(max(abs(start), 1.0))]), state[None, None])
    edges = np.array([*knots[:-1], end][order])
    return Series(edges[:-1], edges[1:], np.array(pieces[order]))


def _short_of(stop: float, start: float, rates: Rates) -> Rates:
    """The rates, kept from seeing what jumps at either of two times."""
    least, most = sorted((float(np.nextafter(start, stop)), float(np.nextafter(stop, start))))
    return lambda time, state: rates(min(max(time, least), most), state)
