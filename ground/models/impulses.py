"""A trajectory's own impulses, and flying a model through them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series, piecewise_constant
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.integrate import TOLERANCE, Until
from midcourse.ground.numerics.piecewise import joined
from midcourse.ground.numerics.symbolic import evaluate

Burn = tuple[float, Callable[[Vector], Vector]]  # a time, and the impulse as a function of the state just before it

_INSTANT = 1e-14  # of a flight: the length of a piece that only holds the state on one side of an impulse


@dataclass(frozen=True, eq=False)
class Impulses:
    """In rising time, and in the model's own axes."""

    times: Vector
    delta_v: Matrix  # a row for each

    def at(self, times: Vector) -> Matrix:
        """The impulse at each time, which is zero at most."""
        places = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        return np.where((self.times[places] == times)[:, None], self.delta_v[places], 0.0)

    def between(self, start: float, end: float) -> Vector:
        """The times of those from `start` to `end`, both included."""
        return np.asarray(self.times[(self.times >= start) & (self.times <= end)])

    def burns(self, start: float, end: float) -> list[Burn]:
        """The same, ready to be flown from any state."""
        return [(time, lambda _, time=time: self.at(np.array([time]))[0]) for time in self.between(start, end)]  # type: ignore[misc]

    def jacobians(self, model: Model, times: Vector, states_at: Callable[[Vector], Matrix]) -> Stack:
        """Of the state after each of some impulses by the state before. It is the identity unless B depends on that."""
        size = len(model.layout.states)
        arguments = times, states_at(times), self.at(times), model.parameters_at(times)
        return evaluate(model.kick, len(times), *arguments)[1].reshape(len(times), size, size)


def just_before(times: Vector | float) -> Vector:
    """The times at which a series still gives what it had before a jump."""
    return np.asarray(np.nextafter(times, -np.inf))


def fly_through(
    model: Model,
    state: Vector,
    start: float,
    end: float,
    burns: Sequence[Burn],
    tolerance: float = TOLERANCE,
    until: Until | None = None,
) -> tuple[Series, Impulses | None]:
    """The coast with burns on the way, and the impulses that they came to. `until` may cut it short."""
    instant = _INSTANT * max(abs(start), abs(end))
    legs, made = [], {}
    for time, impulse_for in burns:
        if time == start:
            legs.append(piecewise_constant([start - instant], [start], state[None]))
        else:
            legs.append(model.fly(state, start, time, tolerance=tolerance, until=until))
            if legs[-1].ends[-1] < time:
                break
            state = legs[-1](time)
        made[time] = impulse_for(state)
        start, state = time, evaluate(model.kick, 1, time, state, made[time], model.parameters_at(time))[0][0]
    else:
        is_over = start == end and bool(made)
        last = piecewise_constant([end], [end + instant], state[None])
        legs.append(last if is_over else model.fly(state, start, end, tolerance=tolerance, until=until))
    return joined(*legs), Impulses(np.array(list(made)), np.array(list(made.values()))) if made else None
