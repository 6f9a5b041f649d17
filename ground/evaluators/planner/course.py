"""What both of the planner's solvers need: the model's step, its length, and how far the thrust reaches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np
from scipy.linalg import expm

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.symbolic import Function, evaluate, function_of

MOST_ITERATIONS = 1000  # these two are also in mc_planner.c
_MOST_STEPS = 65536  # of the integrator, over the whole flight
_STEP_ERROR = 1e-5  # in all, relative to the reach, or to the guess's own motion if that is less
_STEP_ANGLE = 0.2  # radians of the fastest mode


class Effort(NamedTuple):
    """The first settings of either solver, in the order of mc_planner_parts.h."""

    reserve: float
    iterations: int
    tick_iterations: int


class Horizon(NamedTuple):
    """The last part of the flight."""

    ticks: float
    length: float
    reach: Vector  # how far the full limit can move each final state; zero where it does nothing
    states: Matrix  # some that the guess passes through in that time


@dataclass(frozen=True, kw_only=True)
class Course:
    """A model, with the flight from which the first solve starts."""

    model: Model
    guess: Series  # the states, the controls and, for the box solver, the costates
    duration: float
    tick: float
    intervals: int

    @property
    def final_tick(self) -> int:
        """That of the guess."""
        return round(self.duration / self.tick)

    @cached_property
    def step(self) -> Function:
        """The model's, with its derivatives."""
        return runge_kutta_step(self.model)

    def guessed(self, times: Vector) -> tuple[Matrix, Matrix]:
        """The states and the controls, a row for each time."""
        size, rows = len(self.model.layout.states), self.guess(times)
        return rows[:, :size], rows[:, size : size + len(self.model.layout.controls)]

    def horizons(self, limit: Vector) -> Iterator[Horizon]:
        """For a geometric series of ticks to go, from one, with that limit on each control."""
        end = self.duration
        ticks = np.unique(np.floor(2 ** np.arange(0, math.log2(self.final_tick + 0.5), 0.5)))
        edges = np.union1d(np.append(ticks * self.tick, 0.0), np.clip(end - self.guess.knots, 0.0, end))
        spans, to_go = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        states, controls = self.guessed(end - to_go)
        transitions, effects = _to_end(*self.model.jacobians(end - to_go, states, controls), spans)
        for count in ticks:
            length, within = count * self.tick, to_go < count * self.tick
            # An unstable mode would hide how little the thrust does to all the others, so its growth is left out.
            growth = max(np.abs(np.linalg.eigvals(transitions[within][-1])).max(), 1.0)
            weights = spans[within] * growth ** (-2 * to_go[within] / length)
            reach = np.sqrt(length * weights @ ((effects[within] * limit) ** 2).sum(axis=2))
            yield Horizon(count, length, reach, states[within])

    @cached_property
    def sizes(self) -> Vector:
        """About the largest that each state gets."""
        knots = self.guess.knots
        return np.asarray(np.abs(self.guessed(np.clip((knots[:-1] + knots[1:]) / 2, 0, self.duration))[0]).max(axis=0))

    def positive(self, reach: Vector) -> Vector:
        """A reach, with a state's own size wherever thrust does nothing."""
        return np.where(reach > 1e-16 * self.sizes, reach, np.where(self.sizes > 0, self.sizes, 1.0))

    def longest_step(self, reach: Vector) -> float:
        """Of the integrator, in ticks. The reach is that of the whole flight."""
        return math.ceil(self.final_tick / self.intervals) * self.intervals / self._steps_needed(self.step, reach)

    def _steps_needed(self, step: Function, reach: Vector) -> int:
        """How many even steps, the intervals times a power of two, follow the model closely along the guess."""
        model, count, knots = self.model, self.intervals, self.guess.knots
        visited, pushes = self.guessed(knots)
        scale = reach * min(float((np.ptp(visited, axis=0) / reach).max()) or 1.0, 1.0)
        # A guess that rests at an equilibrium has no error, so the steps must also resolve the motion about it.
        rate = np.abs(np.linalg.eigvals(model.jacobians(knots, visited, pushes)[0])).max(axis=1).min()

        def changes(times: Vector, length: float, states: Matrix, controls: Matrix) -> Matrix:
            parameters = (model.parameters_at(times + share * length) for share in (0.0, 0.5, 1.0))
            (motion,) = evaluate(step, len(times), times, length, states, controls, *parameters)
            return motion.reshape(len(times), len(reach), -1)[:, :, 0]

        while count <= _MOST_STEPS:
            length = self.duration / count
            times = length * np.arange(count, dtype=np.float64)
            states, controls = self.guessed(times)
            first = changes(times, length / 2, states, controls)
            halved = first + changes(times + length / 2, length / 2, states + first, controls)
            error = np.abs(changes(times, length, states, controls) - halved).sum(axis=0)
            rounding = 1e-15 * np.abs(states).sum(axis=0)
            if rate * length <= _STEP_ANGLE and (error <= _STEP_ERROR * scale + rounding).all():
                return count
            count *= 2
        raise SolverError(f"The planner would need over {_MOST_STEPS} steps to follow the model. Shorten the flight.")


def runge_kutta_step(model: Model) -> Function:
    """One classical step, of (t, length, x, u) and p at its start, middle and end.

    The result is a matrix: the change of state, and then the new state's derivatives by the state and the control.
    """
    time, state, control, first = model.symbols()
    length, size = casadi.SX.sym("length"), state.numel()
    middle, last = (casadi.SX.sym(name, first.numel()) for name in ("middle", "last"))
    rates = model.rates(time, state, control, first)
    linearised = casadi.Function(
        "f", [time, state, control, first], [rates, casadi.jacobian(rates, state), casadi.jacobian(rates, control)]
    )
    still = casadi.horzcat(casadi.SX(size, 1), casadi.SX.eye(size), casadi.SX(size, control.numel()))
    slopes = [casadi.SX(*still.shape)]
    for share, parameters in ((0.0, first), (0.5, middle), (0.5, middle), (1.0, last)):
        moved = still + share * length * slopes[-1]
        rates, by_state, by_control = linearised(time + share * length, state + moved[:, 0], control, parameters)
        chained = by_state @ moved[:, 1:] + casadi.horzcat(casadi.SX(size, size), by_control)
        slopes.append(casadi.horzcat(rates, chained))
    motion = still + length / 6 * (slopes[1] + slopes[4] + 2 * (slopes[2] + slopes[3]))
    return function_of([time, length, state, control, first, middle, last], [motion])


def _to_end(by_state: Stack, by_control: Stack, spans: Vector) -> tuple[Stack, Stack]:
    """For spans that run back from the end: the transition from each one's start, and its control's effect."""
    transitions, effects, transition = [], [], np.eye(by_state.shape[1])
    for half, pushes in zip(expm(by_state * spans[:, None, None] / 2), by_control, strict=True):
        effects.append(transition @ half @ pushes)
        transitions.append(transition := transition @ half @ half)
    return np.array(transitions), np.array(effects)
