"""From a guess of the states to a path that collocation can start from."""

import math

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import piecewise_constant
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.numerics.matrices import fastest_rates
from midcourse.ground.numerics.piecewise import derivative, widened
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.optimal.constrained.coordinates import Elements
from midcourse.ground.optimal.constrained.formulation import Formulation
from midcourse.ground.optimal.constrained.paths import ROUGH, Grid, Path
from midcourse.ground.optimal.constrained.sizes import Sizes, guessed_sizes, sizes_along
from midcourse.ground.optimal.guesses import Guess, resting_control

_EVEN_PIECES, _PIECES_PER_RADIAN, _MOST_PIECES = 48, 3, 2000
_SLOW_PIECES = 1.5  # for each radian, where the states and the steering turn with the orbit
_SAMPLES = 2000
_NUDGE = 0.02  # of the first steering, so that a symmetric guess does not hold Ipopt on a saddle
_ROOM = 0.1  # the share by which the first thrust keeps within its limits


def first_path(form: Formulation, guess: Guess) -> tuple[Path, Sizes]:
    """The guess on a mesh that is dense where the motion is quick, with the steering that comes nearest to it."""
    grid = Grid.plain(_knots(form, guess), pins_of(form, guess.duration), form.width, len(form.along))
    states = interpolate_series(lambda times: guess.states(times / guess.duration), grid.knots, ROUGH.stages)
    state_size, steering_size = guessed_sizes(form, guess)
    times = grid.knots[:-1] + grid.lengths / 2
    steering = _steering(form, times, states(times), derivative(states)(times), state_size, steering_size)
    if isinstance(form.coordinates, Elements):
        points = form.coordinates.along(guess).states
        states = interpolate_series(lambda times: points(times / guess.duration), grid.knots, ROUGH.stages)
        state_size = form.coordinates.sizes(form.problem, states(grid.knots), state_size)
        if form.is_polar:
            steering[:, 1:] = form.in_own_axes(widened(states, form.size)(times), steering[:, 1:])
    path = Path(grid, widened(states, form.size), piecewise_constant(grid.knots[:-1], grid.knots[1:], steering))
    return path, sizes_along(form, path, state_size, steering_size)


def pins_of(form: Formulation, duration: float) -> Vector:
    """The times that must be knots: those of outputs, and those at which the rates change abruptly."""
    problem = form.problem
    if form.has_free_end:
        duration = min(duration, (problem.free_duration or (0.0,))[0])
    return np.union1d(form.fixed_times, problem.model.breaks(0.0, duration) if duration else [])


def _knots(form: Formulation, guess: Guess) -> Vector:
    shares = np.linspace(0.0, 1.0, _SAMPLES + 1)
    middles = (shares[:-1] + shares[1:]) / 2
    controls = np.tile(resting_control(form.problem), (_SAMPLES, 1))
    by_state = form.problem.model.jacobians(guess.duration * middles, guess.states(middles), controls)[0]
    turns = guess.duration * fastest_rates(by_state)
    turns = np.minimum(turns, 3 * np.quantile(turns, 0.9))  # a guess may pass close to a singularity
    is_slow = form.is_polar and isinstance(form.coordinates, Elements)
    counts = (
        np.append(0.0, np.cumsum(_EVEN_PIECES + (_SLOW_PIECES if is_slow else _PIECES_PER_RADIAN) * turns)) / _SAMPLES
    )
    pieces = min(math.ceil(counts[-1] - 1e-6), _MOST_PIECES)
    return np.asarray(guess.duration * np.interp(np.linspace(0.0, counts[-1], pieces + 1), counts, shares))


def _steering(form: Formulation, times: Vector, states: Matrix, wanted: Matrix, size: Vector, reach: Vector) -> Matrix:
    """One Gauss-Newton step from rest towards the `wanted` rates, kept within `reach`."""
    problem, model, count = form.problem, form.problem.model, len(times)
    rest = np.tile(resting_control(problem), (count, 1))
    (rates,) = evaluate(model.rates, count, times, states, rest, model.parameters_at(times))
    by_control = np.nan_to_num(model.jacobians(times, states, rest)[1], posinf=0.0, neginf=0.0) / size[:, None]
    missing = np.nan_to_num((wanted - rates) / size, posinf=0.0, neginf=0.0)
    push = (np.linalg.pinv(by_control, rcond=1e-9) @ missing[:, :, None])[:, :, 0]
    nudge = _NUDGE * np.sin(1 + np.outer(times / times[-1], 3 + np.arange(rest.shape[1])))
    if not form.is_polar:
        return np.asarray(rest + reach * (np.clip(push / reach, -0.5, 0.5) + nudge))
    least, thrusts = form.bounds[0, 0], push * (1.0 if model.engine is None else model.engine.mass)
    room = _ROOM * (reach[0] - least)
    norms = np.clip(np.linalg.norm(thrusts, axis=1, keepdims=True) + room, least + room, reach[0] - room)
    lengths = np.maximum(np.linalg.norm(thrusts, axis=1, keepdims=True) / (1 - _ROOM), norms)
    return np.hstack([norms, thrusts / lengths + nudge])
