"""The ground's integrator: SciPy's DOP853, made safe for rates that jump, with the path kept as a series."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DOP853

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import lobatto_places, series_through

TOLERANCE = 1e-13
MOST_STEPS = 50_000
_FIRST_STEPS, _HOPELESS = 5000, 1e-4  # if that many steps cover less than this share of the span, the rest is not tried
_HOP = 64  # units in the last place of the time. SciPy gives up on steps of ten, after trying five times as much.
_LARGEST_HOP = 1e-6  # of a state's size; more than that in so short a time is a singularity, not a jump in the rates
_DEGREE = 7  # that of DOP853's interpolant, so the series repeats it exactly
_PLACES = lobatto_places(_DEGREE + 1)

Rates = Callable[[float, Vector], Vector]
Scale = float | Vector | Callable[[Vector], Vector]  # of each component, perhaps as a function of the state
Until = Callable[[float, Vector, float, Vector], bool]  # of the time and the state at each end of a step


class Step(NamedTuple):
    """Where one step ends."""

    time: float
    state: Vector
    samples: Matrix | None  # of the path since the step before, in rising time, if they were asked for


def integrate(
    rates: Rates,
    state: Vector,
    start: float,
    end: float,
    *,
    scale: Scale,
    tolerance: float = TOLERANCE,
    breaks: ArrayLike = (),
    longest_step: float = np.inf,
    until: Until | None = None,
) -> Series:
    """The whole path of `integration_steps`, or its part up to the first step for which `until` holds."""
    steps = integration_steps(
        rates, state, start, end, scale=scale, tolerance=tolerance, breaks=breaks, longest_step=longest_step
    )
    taken = [Step(start, state, None)]
    for step in steps:
        taken.append(step)
        if until is not None and until(*taken[-2][:2], *step[:2]):
            return path_through(state, start, taken[1:])
    return path_through(state, start, taken[1:], end)


def final_state(
    rates: Rates,
    state: Vector,
    start: float,
    end: float,
    *,
    scale: Scale,
    tolerance: float = TOLERANCE,
    breaks: ArrayLike = (),
) -> Vector:
    """Only its end, which is quicker."""
    steps = integration_steps(rates, state, start, end, scale=scale, tolerance=tolerance, breaks=breaks, sampled=False)
    for step in steps:
        state = step.state
    return state


def path_through(state: Vector, start: float, steps: Iterable[Step], end: float | None = None) -> Series:
    """The path of some first steps. `end` may lie beyond the last of them by rounding."""
    steps = list(steps)
    if not steps:  # the span is empty but for rounding
        return Series(np.array([start]), np.array([start + np.spacing(max(abs(start), 1.0))]), state[None, None])
    knots = np.array([start, *(step.time for step in steps[:-1]), steps[-1].time if end is None else end])
    order = slice(None, None, 1 if knots[-1] > start else -1)
    return series_through(knots[order], _PLACES, np.array([step.samples for step in steps[order]]))


def integration_steps(
    rates: Rates,
    state: Vector,
    start: float,
    end: float,
    *,
    scale: Scale,
    tolerance: float = TOLERANCE,
    breaks: ArrayLike = (),
    longest_step: float = np.inf,
    first_step: float | None = None,
    sampled: bool = True,
) -> Iterator[Step]:
    """The steps from `state` at `start` to `end`, which may be earlier. None passes any of `breaks`.

    Each step's error stays below `tolerance` times a component's size, or times its `scale` where it is smaller
    than that. The rates may jump.
    """
    scale_at = scale if callable(scale) else lambda _: np.asarray(scale)
    stops = [*np.sort(breaks)[:: 1 if end > start else -1].tolist(), end]
    time, last, length, count = start, start, first_step, 0

    def stopped(cause: str) -> SolverError:
        return SolverError(f"The trajectory {cause} at time {time:.6g} of {end:.6g}, in model units.")

    with np.errstate(all="ignore"):
        if not np.isfinite(rates(start, state)).all():
            raise SolverError(f"The rates are not finite at time {start:.6g}. Check the state and the parameters.")
    for stop in stops:
        inner, solver = _short_of(stop, time, rates) if np.size(breaks) else rates, None
        while time != stop:
            count += 1
            is_hopeless = count == _FIRST_STEPS and abs(time - start) < _HOPELESS * abs(end - start)
            if is_hopeless or count > MOST_STEPS + np.size(breaks):
                raise stopped(f"needs over {MOST_STEPS} steps")
            hop = _HOP * float(np.spacing(abs(time)))
            with np.errstate(all="ignore"):  # not around the yield, where it would reach into the caller
                if abs(stop - time) <= hop or (solver is not None and solver.status == "failed"):
                    # No step can be short enough for a jump, so Euler's crosses it. The next piece covers that.
                    later = float(np.clip(stop, time - hop, time + hop))
                    change = (later - time) * inner(later, state)
                    if not (np.abs(change) <= _LARGEST_HOP * (100 * scale_at(state) + np.abs(state))).all():
                        raise stopped("meets a singularity")
                    time, state, solver = later, state + change, None
                    continue
                if solver is None:
                    limits = {"max_step": longest_step, "first_step": length and min(length, abs(stop - time))}
                    solver = DOP853(
                        inner, time, state, stop, rtol=tolerance, atol=tolerance * scale_at(state), **limits
                    )
                elif callable(scale):
                    solver.atol = tolerance * scale(state)
                solver.step()
                if solver.status == "failed":
                    continue
                time, state = solver.t, solver.y
                length = max(solver.h_abs, length or 0.0) if time == stop else solver.h_abs  # a stop cuts one short
                samples = solver.dense_output()(min(time, last) + abs(time - last) * _PLACES).T if sampled else None
            yield Step(time, state, samples)
            last = time


def _short_of(stop: float, start: float, rates: Rates) -> Rates:
    """The rates, kept from seeing what jumps at either of two times."""
    least, most = sorted((float(np.nextafter(start, stop)), float(np.nextafter(stop, start))))
    return lambda time, state: rates(min(max(time, least), most), state)
