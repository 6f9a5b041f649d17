"""A periodic orbit of the three-body problem, carried into the ephemeris, where it repeats only nearly."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.cr3bp import three_body_model
from midcourse.ground.models.ephemeris import covering
from midcourse.ground.models.masses import CartesianModel, Mass, body_named
from midcourse.ground.models.model import Model
from midcourse.ground.references.reference import Reference, ReferenceSummary
from midcourse.ground.references.shooting import Nodes, turning_rates

MOST_PERIODS = 2000
_MARGIN = 2  # periods at each end. A path's ends are free, and so stray from the orbit's shape.
_NODES = 8  # in a period
_FAST = 1.5  # times the usual rate. A close pass comes early or late by a good part of itself, so it gets no node.
_NUDGE = 1e-4  # of a period, for rates by differences
_MOST_CHANGE = 0.5  # of the orbit's width


@dataclass(frozen=True)
class _System:
    """Two bodies, whose line is the x axis of the three-body problem."""

    first: Mass
    second: Mass
    nudge: float

    @property
    def mu(self) -> float:
        return self.second.gm / (self.first.gm + self.second.gm)

    def apart(self, times: Vector) -> Matrix:
        return np.asarray(self.second.place(times) - self.first.place(times))

    def rate_of(self, function: Callable[[Vector], Matrix], times: Vector) -> Matrix:
        return np.asarray((function(times + self.nudge) - function(times - self.nudge)) / (2 * self.nudge))

    def mean_motion(self, times: Vector) -> float:
        """From the mean energy of their motion; zero if they are not bound to each other."""
        gm, speeds = self.first.gm + self.second.gm, np.linalg.norm(self.rate_of(self.apart, times), axis=1)
        inverse_axis = float(np.mean(2 / np.linalg.norm(self.apart(times), axis=1) - speeds**2 / gm))
        return math.sqrt(gm * max(inverse_axis, 0.0) ** 3)

    def placed(self, positions: Matrix, times: Vector, length: float | None) -> Matrix:
        """Positions of the three-body problem, in the model's axes. They count from the second body, in that `length`,
        or else in the distance of the moment."""
        apart = self.apart(times)
        along, normal = (each / _norms(each) for each in (apart, np.cross(apart, self.rate_of(self.apart, times))))
        axes = np.stack([along, np.cross(normal, along), normal], axis=1)
        offsets = (positions - [1 - self.mu, 0, 0]) * (length or _norms(apart))
        return np.asarray(self.second.place(times) + (offsets[:, None] @ axes)[:, 0])


def _norms(vectors: Matrix) -> Matrix:
    return np.asarray(np.linalg.norm(vectors, axis=1, keepdims=True))


def carried_orbit(
    model: Model, names: tuple[str, ...], period: float, duration: float, find: Callable[[Model, float], Series]
) -> Reference:
    """`find` gives one period of the orbit, from a three-body model and the period in its units."""
    if not isinstance(model, CartesianModel) or model.frame is None or not model.frame.placed:
        raise mistake("reference.system", 'needs model.type = "ephemeris", with both bodies in it.', list(names))
    if duration > MOST_PERIODS * period:
        raise mistake("reference.duration", f"is over the limit of {MOST_PERIODS} periods in the ephemeris.")
    times = period * np.arange(-_MARGIN * _NODES, math.ceil(duration / period + _MARGIN) * _NODES + 1) / _NODES
    longer = covering(model, times[0] - period / _NODES, times[-1] + period / _NODES)
    system = _system(longer, names, _NUDGE * period)
    if not (mean_motion := system.mean_motion(times)):
        raise mistake("reference.system", "names two bodies that do not orbit each other.", list(names))
    layout = model.layout
    assert layout.units is not None
    length = ((system.first.gm + system.second.gm) / mean_motion**2) ** (1 / 3)
    units = replace(layout.units, length_m=length * layout.units.length_m, time_s=layout.units.time_s / mean_motion)
    orbit = find(three_body_model(replace(layout, units=units), system.mu), mean_motion * period)

    def guess_at(at: Vector, fixed_length: float | None) -> Matrix:
        def positions(when: Vector) -> Matrix:
            return system.placed(orbit(mean_motion * (when % period))[:, :3], when, fixed_length)

        return np.hstack([positions(at), system.rate_of(positions, at)])

    rates = turning_rates(longer, times, guess_at(times, length))
    is_node = (rates <= _FAST * np.median(rates)) | (times == 0)
    times, rates = times[is_node], np.maximum(rates[is_node], 1 / period)
    width = length * float(np.ptp(orbit(orbit.knots)[:, :3], axis=0).max())
    every = Nodes(longer, times, rates, width)
    try:
        # An orbit about a libration point swells with the bodies' distance. One that the second body holds does not.
        guesses = (guess_at(times, each) for each in (length, None))
        guess = min(guesses, key=lambda each: float(np.linalg.norm(every.defects(each)[0])))
        states = every.joined_up(guess)
        if np.linalg.norm((states - guess)[:, :3], axis=1).max() > _MOST_CHANGE * width:
            raise SolverError("The nearest path that obeys the model is no longer like it.")
        inside = (times >= 0) & (times < duration)
        nodes = Nodes(model, times[inside], rates[inside], width)  # its bodies' places are another fit
        states = nodes.joined_up(states[inside]) if inside.sum() > 1 else states[inside]
    except SolverError as error:
        raise SolverError(f"The orbit cannot be carried into the ephemeris. {error} Try another period.") from None
    path = nodes.path(states, duration)
    summary = ReferenceSummary(initial_state=states[0], final_state=path(duration), duration=duration, delta_v_m_s=0.0)
    return Reference(model=model, states=path, summary=summary)


def _system(model: Model, names: tuple[str, ...], nudge: float) -> _System:
    assert isinstance(model, CartesianModel)
    first, second = (body_named(model, name, "reference.system") for name in names)
    if not 0 < second.gm <= first.gm or first is second:
        raise mistake("reference.system", "must name two bodies, with the heavier first.", list(names))
    return _System(first, second, nudge)
