"""An impulsive problem as functions: its limits and its goal in one form, and the sizes that they are measured in."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.engine import EXHAUST_SPEED
from midcourse.ground.numerics.grids import snapped
from midcourse.ground.numerics.symbolic import Function, function_of
from midcourse.ground.optimal.constrained.limits import DURATION, LEAST_THRUST, THRUST, Limit, limits_of, place_of
from midcourse.ground.optimal.guesses import Guess
from midcourse.ground.optimal.problem import FUEL, TIME, OptimalProblem
from midcourse.ground.optimal.scales import scales_along
from midcourse.ground.outputs.sections import END
from midcourse.ground.outputs.symbols import FlightSymbols, Observer

GOAL = "the goal"  # the key of the limit whose excess is the cost
_SAMPLES = np.linspace(0.0, 1.0, 65)
_NARROWEST = 1e-3  # of the first sizes, so that they stay far above rounding


@dataclass(frozen=True)
class Sizes:
    """An impulse, and how far it moves each state and each limit's value."""

    impulse: float
    state: Vector
    limits: Vector

    def for_impulse(self, impulse: float) -> "Sizes":
        """The same for a smaller impulse, such as a small correction of a large orbit."""
        share = float(np.clip(impulse / self.impulse, _NARROWEST, 1.0))
        return Sizes(share * self.impulse, share * self.state, share * self.limits)


class Posed:
    """Each limit is one-sided, and holds where its excess is zero or less."""

    def __init__(self, problem: OptimalProblem, tick: float) -> None:
        self.problem, self.model = problem, problem.model
        symbols, outputs = FlightSymbols(self.model), casadi.SX(0, 1)
        if problem.outputs is not None:
            symbols, outputs, _ = problem.outputs.expressions()
        own = symbols.own
        of_thrust_or_time = THRUST, LEAST_THRUST, DURATION  # an impulse has no thrust, and a timing has the duration
        every = [each for each in limits_of(problem, own, outputs, casadi.SX(0)) if each.key not in of_thrust_or_time]
        self.limits = [replace(each, sign=sign) for each in every for sign in ((each.sign,) if each.sign else (1, -1))]
        if problem.goal.kind == TIME:
            self.limits.append(Limit(GOAL, own.time, 1, 0.0, END))
        elif problem.goal.kind != FUEL:
            self.limits.append(self._output_goal(outputs))
        self.limits = [
            each if isinstance(each.at, str) else replace(each, at=snapped(each.at, tick)) for each in self.limits
        ]
        for each in self.limits:
            if casadi.depends_on(each.value, own.control):
                key = self._goal_key if each.key == GOAL else each.key
                raise mistake(key, "depends on a control, which has no value in an impulse. Use the states alone.")
        excesses = casadi.vertcat(casadi.SX(0, 1), *(each.sign * (each.value - each.bound) for each in self.limits))
        self.excesses: Observer = symbols.observer(excesses)
        self._slopes = symbols.observer(symbols.by_state(excesses), casadi.jacobian(excesses, own.time))

    @property
    def _goal_key(self) -> str:
        return "reference.minimise" if self.problem.goal.sign > 0 else "reference.maximise"

    def _output_goal(self, outputs: casadi.SX) -> Limit:
        problem, name, sign = self.problem, self.problem.goal.output, int(self.problem.goal.sign)
        assert problem.outputs is not None and name is not None
        return Limit(GOAL, outputs[problem.outputs.index(name)], sign, 0.0, place_of(problem, name))

    @cached_property
    def is_goal(self) -> NDArray[np.bool_]:
        """For each limit."""
        return np.array([each.key == GOAL for each in self.limits], dtype=bool)

    @cached_property
    def places(self) -> dict[str | float, list[int]]:
        """Each place that has limits, with their numbers."""
        places = dict.fromkeys(each.at for each in self.limits)
        return {at: [index for index, each in enumerate(self.limits) if each.at == at] for at in places}

    @property
    def marks(self) -> Vector:
        """The fixed times that limits name."""
        return np.array([at for at in self.places if not isinstance(at, str)], dtype=float)

    @cached_property
    def kick(self) -> Function:
        """From t, x, an impulse, its size and p, to the state after it. With the size given, the mass has no corner."""
        model, size = self.model, casadi.SX.sym("size")
        time, state, impulse, parameters = symbols = model.symbols()
        after = model.kick(*symbols)[0]
        if (mass := model.layout.mass) is not None:
            after[mass] = state[mass] * casadi.exp(-size / model.constants[EXHAUST_SPEED].value)
        return function_of([time, state, impulse, size, parameters], [after])

    @property
    def weighs_propellant(self) -> bool:
        """Whether the cost must be the propellant. Alone, the delta-v ranks flights alike and never levels off."""
        return self.model.engine is not None and bool(self.problem.penalty.any())

    def cost(self, delta_v: float, excesses: Vector, final: Vector, *, as_propellant: bool = False) -> float:
        """What is least: the fuel or the goal's signed value, with any terminal penalty."""
        engine, penalty = self.model.engine, float(self.problem.terminal_cost(casadi.SX(final)))
        if self.problem.goal.kind != FUEL:
            return float(excesses[-1]) + penalty
        if engine is not None and (as_propellant or self.weighs_propellant):
            return engine.mass - float(engine.mass_after(delta_v)) + penalty
        return delta_v + penalty

    def cost_size(self, sizes: Sizes) -> float:
        """How much an impulse of that size changes the cost."""
        engine = self.model.engine
        if self.problem.goal.kind != FUEL:
            return float(sizes.limits[-1])
        return sizes.impulse * (engine.mass / engine.exhaust_speed if engine and self.weighs_propellant else 1.0)

    def data_at(self, times: Vector) -> Matrix:
        """All that the rates and the limits need beside the state, a row for each time: p, and then w."""
        changes = self.excesses.changes
        return np.hstack([self.model.parameters_at(times), *([changes(times)] if changes else [])])

    def sizes_along(self, guess: Guess) -> Sizes:
        """From a rough path."""
        model, times, states = self.model, _SAMPLES * guess.duration, guess.states(_SAMPLES)
        state = model.layout.shared(scales_along(replace(self.problem, duration=guess.duration), guess).state)
        resting = np.zeros((len(times), len(model.layout.controls)))
        pushes = np.nanmedian(np.abs(model.jacobians(times, states, resting)[1]), axis=0) / state[:, None]
        if not pushes[: model.layout.own_size].any():
            raise mistake(
                "schedule.burns", "has no effect on this model: with no control, its rates have no slope by one."
            )
        strongest = pushes[: model.layout.own_size].max(axis=0)  # for each control
        impulse = 1 / float(strongest[strongest > 0].min())
        state *= np.maximum(1.0, impulse * pushes.max(axis=1))
        if model.engine is not None:
            state[model.layout.mass] = model.engine.mass * min(1.0, impulse / model.engine.exhaust_speed)
        return Sizes(impulse, state, self._moved(times, states, state))

    def magnitudes(self, times: Vector, states: Matrix, least: Vector) -> tuple[Vector, Vector]:
        """How large the states are, or `least` if that is more; and how far each limit's value moves with that much."""
        state = np.maximum(self.model.layout.shared(np.abs(states).max(axis=0)), least)
        return state, self._moved(times, states, state)

    def _moved(self, times: Vector, states: Matrix, changes: Vector) -> Vector:
        by_state, by_time = (np.nan_to_num(np.abs(each), posinf=0.0) for each in self._slopes(times, states))
        moved = by_state.reshape(len(times), len(self.limits), len(changes)) @ changes + by_time * times[-1]
        usual = np.median(moved, axis=0)
        fallback = np.array([abs(each.bound) or 1.0 for each in self.limits])  # for a value that is flat on this path
        return np.asarray(np.where(usual > 0, usual, np.where(moved.any(axis=0), moved.max(axis=0), fallback)))
