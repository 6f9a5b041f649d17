"""Corrects a guess to a periodic orbit that is symmetric about the x-z plane."""

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.integrate import final_state
from midcourse.ground.numerics.newton import Equations, least_squares, newton
from midcourse.ground.numerics.piecewise import joined
from midcourse.ground.numerics.symbolic import Function, caller, function_of

_MOST_ITERATIONS = 30
_CLOSURE = 1e-12  # of the crossing at half a period, relative to the state
_LEAST_CLOSURE = 1e-9  # accepted where rounding stops the correction sooner
_SEAM = 10 * _LEAST_CLOSURE  # between the two halves, each of which misses the crossing
_MIRROR_CLOSURE = 1e-5  # beyond this, the halves are not one orbit at all
_AT_REST = 1e-7  # a start that half a period moves by less is no orbit of that period
_LONGEST_STEP = 0.05  # of a correction, relative to the state


def symmetric_orbit(model: Model, guess: Vector, period: float) -> Vector:
    """The state near `guess` that crosses the x-z plane at right angles, and again after half of `period`."""
    position, velocity = model.layout.position, model.layout.velocity
    if len(position) not in (2, 3) or len(position) != len(velocity):
        raise mistake(
            "reference.type", "needs a plane of symmetry. Name model.position and model.velocity.", "periodic"
        )
    crossing = [position[1], *velocity[::2]]  # y, vx and vz
    free = [*position[::2], velocity[1]]
    sizes = _sizes(model, guess, period)
    if (np.abs(guess) > 1e-6 * sizes)[crossing].any():
        raise mistake("reference.state", "must cross the x-z plane at right angles: y, vx and vz must be zero.")
    start = guess.copy()
    start[crossing] = 0.0

    def equations(changes: Vector) -> Equations[tuple[Vector, Vector]]:
        state = start.copy()
        state[free] += changes * sizes[free]
        end, sensitivity = _half_orbit(model, state, sizes, free, period)
        return Equations(end[crossing], least_squares(sensitivity[crossing]), (state, end))

    _, ended = newton(
        equations,
        np.zeros(len(free)),
        tolerance=_CLOSURE,
        most_iterations=_MOST_ITERATIONS,
        noise=_LEAST_CLOSURE,
        longest_step=_LONGEST_STEP,
    )
    (state, end), gap = ended.found, ended.error
    advice = "Give a reference.state nearer to the orbit, or check reference.period."
    if not gap <= _LEAST_CLOSURE:
        raise SolverError(f"No periodic orbit was found: after half a period it still misses by {gap:.1e}. {advice}")
    if np.abs(end - state / sizes).max() <= _AT_REST:
        raise SolverError(f"The guess led to an equilibrium, or to an orbit of half that period. {advice}")
    return state


def closed_orbit(model: Model, state: Vector, period: float) -> Series | None:
    """One period from `state`; None if the model is so little out of symmetry that the orbit only nearly closes.

    The second half is flown backwards from the end, so that instability has only half a period to part the two.
    """
    halves = model.fly(state, 0.0, period / 2), model.fly(state, period, period / 2)
    gap = (np.abs(halves[0](period / 2) - halves[1](period / 2)) / _sizes(model, state, period)).max()
    if gap > _MIRROR_CLOSURE:
        raise SolverError(
            "The orbit does not close, since the model is not symmetric about the x-z plane. Use a coast."
        )
    return joined(*halves) if gap <= _SEAM else None


def with_sensitivities(model: Model, count: int) -> Function:
    """The rates on a coast, of (t, y, p), where y is the state and then `count` small changes to it."""
    symbols = model.symbols()
    columns = casadi.SX.sym("columns", len(model.layout.states), count)
    rates = model.rates(symbols.time, symbols.state, 0 * symbols.control, symbols.parameters)
    both = casadi.vertcat(rates, casadi.vec(casadi.jtimes(rates, symbols.state, columns)))
    whole = casadi.vertcat(symbols.state, casadi.vec(columns))
    return function_of([symbols.time, whole, symbols.parameters], [both])


def _sizes(model: Model, state: Vector, period: float) -> Vector:
    """A size for each state: that of a circle with the orbit's period, through its start or at its speed."""
    position, velocity, rate = list(model.layout.position), list(model.layout.velocity), 2 * np.pi / period
    radius = max(np.abs(state[position]).max(), np.abs(state[velocity]).max() / rate) or 1.0
    sizes = np.where(state != 0, np.abs(state), radius)
    sizes[position], sizes[velocity] = radius, radius * rate
    return np.asarray(sizes)


def _half_orbit(model: Model, state: Vector, sizes: Vector, free: list[int], period: float) -> tuple[Vector, Matrix]:
    """The state after half a period, and its derivatives by the free components of the start, relative to `sizes`."""
    size, call = len(state), caller(with_sensitivities(model, len(free)))
    start = np.concatenate([state, np.diag(sizes)[free].ravel()])
    scale = np.concatenate([1e-2 * sizes, np.tile(1e5 * sizes, len(free))])  # Newton needs few digits

    def rates(time: float, now: Vector) -> Vector:
        return call(time, now, model.parameters_at(time))

    flown = final_state(rates, start, 0.0, period / 2, scale=scale, breaks=model.breaks(0.0, period / 2))
    end = flown.reshape(-1, size) / sizes
    return end[0], end[1:].T
