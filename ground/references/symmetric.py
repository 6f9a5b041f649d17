"""Corrects a guess to a periodic orbit that is symmetric about the x-z plane."""

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.integrate import integrate
from midcourse.ground.models.model import Model
from midcourse.ground.scenario.section import mistake
from midcourse.ground.symbolic import Function, caller, function_of

_MOST_ITERATIONS = 30
_CLOSURE = 1e-12  # of the crossing at half a period, relative to the state
_LEAST_CLOSURE = 1e-9  # accepted where rounding stops the correction sooner
_MIRROR_CLOSURE = 1e-5  # after a whole period, where instability has amplified the rest


def symmetric_orbit(model: Model, guess: Vector, period: float) -> Vector:
    """The state near `guess` that crosses the x-z plane at right angles, and again after half of `period`."""
    position, velocity = model.layout.position, model.layout.velocity
    if len(position) not in (2, 3) or len(position) != len(velocity):
        raise mistake(
            "reference.type", "needs a plane of symmetry. Name model.position and model.velocity.", "periodic"
        )
    crossing = [position[1], *velocity[::2]]  # y, vx and vz
    free = [*position[::2], velocity[1]]
    size = float(np.abs(guess).max())
    if np.abs(guess[crossing]).max() > 1e-6 * size:
        raise mistake("reference.state", "must cross the x-z plane at right angles: y, vx and vz must be zero.")
    state = guess.copy()
    state[crossing] = 0.0
    end, sensitivity = _half_orbit(model, state, free, period)
    for _ in range(_MOST_ITERATIONS):
        gap = float(np.linalg.norm(end[crossing]))
        if gap <= _CLOSURE * size:
            break
        step = np.linalg.lstsq(sensitivity[crossing], -end[crossing], rcond=1e-13)[0]
        for share in 0.5 ** np.arange(1 if gap <= _LEAST_CLOSURE * size else 8):
            tried = state.copy()
            tried[free] += share * step * min(1.0, 0.05 * size / (float(np.linalg.norm(step)) or 1.0))
            tried_end, tried_sensitivity = _half_orbit(model, tried, free, period)
            if np.linalg.norm(tried_end[crossing]) < gap:
                state, end, sensitivity = tried, tried_end, tried_sensitivity
                break
        else:
            break
    _check_orbit(model, state, period, float(np.linalg.norm(end[crossing])) / (size or 1.0), end)
    return state


def with_sensitivities(model: Model, count: int) -> Function:
    """The rates on a coast, of (t, y, p), where y is the state and then `count` small changes to it."""
    symbols = model.symbols()
    columns = casadi.SX.sym("columns", len(model.layout.states), count)
    rates = model.rates(symbols.time, symbols.state, 0 * symbols.control, symbols.parameters)
    both = casadi.vertcat(rates, casadi.vec(casadi.jtimes(rates, symbols.state, columns)))
    whole = casadi.vertcat(symbols.state, casadi.vec(columns))
    return function_of([symbols.time, whole, symbols.parameters], [both])


def _check_orbit(model: Model, state: Vector, period: float, gap: float, halfway: Vector) -> None:
    advice = "Give a reference.state nearer to the orbit, or check reference.period."
    if gap > _LEAST_CLOSURE:
        raise SolverError(f"No periodic orbit was found: after half a period it still misses by {gap:.1e}. {advice}")
    size = float(np.abs(state).max())
    if np.abs(halfway - state).max() <= 1e-7 * size:
        raise SolverError(f"The guess led to an equilibrium, or to an orbit of half that period. {advice}")
    if np.abs(model.fly(halfway, period / 2, period)(period) - state).max() > _MIRROR_CLOSURE * size:
        raise SolverError(
            "The orbit does not close, since the model is not symmetric about the x-z plane. Use a coast."
        )


def _half_orbit(model: Model, state: Vector, free: list[int], period: float) -> tuple[Vector, Matrix]:
    """The state after half a period, and its derivatives by the free components of the start."""
    size, call = len(state), caller(with_sensitivities(model, len(free)))
    start = np.concatenate([state, np.eye(size)[free].ravel()])
    scale = np.where(np.arange(len(start)) < size, 1e-2 * np.abs(state).max(), 1e5)  # Newton needs few digits
    path = integrate(lambda time, now: call(time, now, model.parameters_at(time)), start, 0.0, period / 2, scale=scale)
    end = path(period / 2)
    return end[:size], end[size:].reshape(len(free), size).T
