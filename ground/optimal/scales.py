"""The sizes of a problem's states, controls and cost, so that the solvers do not depend on the user's units."""

import math
from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.symbolic import evaluate, function_of
from midcourse.ground.optimal.guesses import Guess, resting_control
from midcourse.ground.optimal.problem import OptimalProblem

MOST_PIECES = 600
_LEAST_PIECES = 24
_SAMPLES = 200


@dataclass(frozen=True)
class Scales:
    """How much each is likely to change over the flight."""

    state: Vector
    control: Vector
    cost: float
    turns: float  # radians, or e-foldings, of the model's fastest mode

    @property
    def pieces(self) -> int:
        """How many even pieces a rough solution needs."""
        return min(max(_LEAST_PIECES, math.ceil(self.turns)), MOST_PIECES)

    @property
    def both(self) -> Vector:
        """The sizes of the state and of the costate."""
        return np.concatenate([self.state, self.cost / self.state])

    @property
    def least(self) -> Vector:
        """Sizes for a state and a costate, below which a component counts as vanishing."""
        return 1e-3 * self.both


def scales_along(problem: OptimalProblem, guess: Guess) -> Scales:
    """Sizes from a rough path: its own changes, and how far the control that it needs would move each state."""
    model, duration = problem.model, guess.duration
    times = np.linspace(0.0, duration, _SAMPLES)
    states, controls = guess.states(times / duration), np.tile(resting_control(problem), (_SAMPLES, 1))
    arguments = times, states, controls, model.parameters_at(times)
    symbols = model.symbols()
    curvature = casadi.diag(casadi.hessian(problem.integrand(*symbols), symbols.control)[0])
    rates, curvatures = map(
        _finite, evaluate(function_of(symbols, [model.rates(*symbols), curvature]), _SAMPLES, *arguments)
    )
    by_state, by_control = map(_finite, model.jacobians(times, states, controls))
    turns = duration * float(np.median(np.abs(np.linalg.eigvals(by_state)).max(axis=1)))
    horizon = duration / max(turns, 1.0)
    coupling, reach = (
        horizon * np.median(np.abs(by_state), axis=0),
        horizon * np.quantile(np.abs(by_control), 0.75, axis=0),
    )
    term = reach
    for power in range(2, min(len(problem.start), 6) + 1):
        term = coupling @ term / power
        reach = reach + term

    spread, weights = np.ptp(states, axis=0), np.abs(curvatures).mean(axis=0)
    if problem.control_range is not None:
        control = np.ptp(problem.control_range, axis=1) / 2
    elif not weights.all():
        control = np.ones(len(weights))
    else:
        needed = horizon * np.abs(np.gradient(states, times, axis=0) - rates).mean(axis=0)
        needed += _short_pushes(problem, guess)
        reached = reach @ weights**-0.5
        shares = (needed / np.where(reached > 0, reached, np.inf))[needed > 0]
        control = weights**-0.5 * ((float(np.median(shares)) if shares.size else 0.0) or 1.0)
    state = np.maximum(spread, 0.1 * reach @ control)
    state = np.maximum(state, 1e-6 * np.abs(states).max(axis=0))
    state = np.where(state > 0, state, np.where(coupling @ state > 0, coupling @ state, 1.0))

    (running,) = map(_finite, evaluate(problem.integrand, _SAMPLES, *arguments))
    cost = duration * float(weights @ control**2 + running.std()) or float(np.diag(problem.penalty) @ state**2)
    return Scales(state, control, cost or duration * float(np.abs(running).max()) or 1.0, turns)


def _short_pushes(problem: OptimalProblem, guess: Guess) -> Vector:
    """About how far each state is moved by forces so short that even samples would miss them."""
    model, edges = problem.model, problem.model.breaks(0.0, guess.duration)
    is_short = np.diff(edges) < guess.duration / _SAMPLES
    times, lengths = ((edges[:-1] + edges[1:]) / 2)[is_short], np.diff(edges)[is_short]
    if not len(times):
        return np.zeros(len(problem.start))
    arguments = times, guess.states(times / guess.duration), resting_control(problem), model.parameters_at(times)
    return np.asarray(lengths @ np.abs(_finite(evaluate(model.rates, len(times), *arguments)[0])))


def _finite(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)
