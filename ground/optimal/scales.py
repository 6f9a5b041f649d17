"""The sizes of a problem's states, controls and cost, so that the solvers do not depend on the user's units."""

import math
from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.matrices import fastest_rates
from midcourse.ground.numerics.symbolic import evaluate, function_of
from midcourse.ground.optimal.guesses import Guess, resting_control
from midcourse.ground.optimal.problem import OptimalProblem

MOST_PIECES = 600
_LEAST_PIECES = 24
_SAMPLES = 200
_LONGEST_CHAIN = 6  # of states through which a control is followed
_STEERED_SHARE = 0.1  # of its reach: how far a state is taken to move, even if it rests in the guess
_LEAST_CHANGE = 1e-6  # of its value, so that a state's scale stays far above its rounding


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
    symbols = model.symbols()
    integrand = problem.integrand(*symbols)
    curvature = casadi.diag(casadi.hessian(integrand, symbols.control)[0])
    sampled = function_of(symbols, [model.rates(*symbols), integrand, curvature])
    rates, running, curvatures = map(
        _finite, evaluate(sampled, _SAMPLES, times, states, controls, model.parameters_at(times))
    )
    by_state, by_control = map(_finite, model.jacobians(times, states, controls))

    # Medians and quantiles, since a guess may pass close to a singularity.
    turns = duration * float(np.median(fastest_rates(by_state)))
    horizon = duration / max(turns, 1.0)  # over which a push adds up, before the motion turns it round
    coupling = horizon * np.median(np.abs(by_state), axis=0)
    reach = _passed_on(coupling, horizon * np.quantile(np.abs(by_control), 0.75, axis=0))

    weights = np.abs(curvatures).mean(axis=0)
    if problem.control_range is not None:
        control = np.ptp(problem.control_range, axis=1) / 2
    elif not weights.all():
        control = np.ones(len(weights))
    else:
        unexplained = horizon * np.abs(np.gradient(states, times, axis=0) - rates).mean(axis=0)
        control = _control_for(unexplained + _short_pushes(problem, guess), reach, weights)

    state = np.maximum(np.ptp(states, axis=0), _STEERED_SHARE * reach @ control)
    state = np.maximum(state, _LEAST_CHANGE * np.abs(states).max(axis=0))
    driven = coupling @ state  # for a state that only follows others
    state = np.where(state > 0, state, np.where(driven > 0, driven, 1.0))

    # The first of these that is not zero.
    costs = (
        duration * float(weights @ control**2 + running.std()),
        float(np.diag(problem.penalty) @ state**2),
        duration * float(np.abs(running).max()),
    )
    return Scales(state, control, next(filter(None, costs), 1.0), turns)


def _passed_on(coupling: Matrix, direct: Matrix) -> Matrix:
    """How far a unit of each control moves each state, also through other states: the series of ∫exp(At)B dt."""
    reach = term = direct
    for power in range(2, min(len(coupling), _LONGEST_CHAIN) + 1):
        term = coupling @ term / power
        reach = reach + term
    return reach


def _control_for(needed: Vector, reach: Matrix, weights: Vector) -> Vector:
    """Controls of equal cost, so large that they move the median state as far as it needs."""
    unit_cost = weights**-0.5
    moved = reach @ unit_cost
    factors = (needed / np.where(moved > 0, moved, np.inf))[needed > 0]
    return np.asarray(unit_cost * ((float(np.median(factors)) if factors.size else 0.0) or 1.0))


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
