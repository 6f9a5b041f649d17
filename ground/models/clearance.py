"""Whether a path keeps outside the model's bodies."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from midcourse.c_kernels.errors import InputError, SolverError
from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.models.masses import Mass, iron_radius, masses_of
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.grids import subdivided
from midcourse.ground.numerics.integrate import integration_steps, path_through
from midcourse.ground.numerics.symbolic import caller

# Of an orbit that starts inside a body. A mass of no known size may be a toy's, so it gets as many as can be flown.
_MOST_TURNS, _MOST_TURNS_IF_UNKNOWN = 100, 2000
_SAMPLES = 8  # in each piece of a path


def check_start(model: Model, state: Vector, duration: float, key: str) -> None:
    """Refuse a start inside a body that is named, or one so deep in any other that the flight would hardly end."""
    for mass in masses_of(model):
        assert model.layout.units is not None
        distance = _distance(mass, 0.0, state)
        most_turns = _MOST_TURNS if mass.radius else _MOST_TURNS_IF_UNKNOWN
        is_inside = distance < (mass.radius or iron_radius(mass.gm, model.layout.units))
        if distance <= mass.solid or (is_inside and _turns(mass, state, duration) > most_turns):
            raise _starts_inside(key, mass, distance, model.layout)


@contextmanager
def naming_impact(model: Model, state: Vector, duration: float) -> Iterator[None]:
    """If the block finds no path, say whether the coast from `state` has met a body."""
    try:
        yield
    except SolverError as error:
        masses = [mass for mass in masses_of(model) if mass.radius]
        for mass in masses:
            if (distance := _distance(mass, 0.0, state)) < mass.radius:
                raise _starts_inside("reference", mass, distance, model.layout) from None
        if masses and duration and (impact := _first_impact(model, masses, state, duration)):
            mass, time = impact
            raise SolverError(
                f"The reference hits {mass.name} at {model.layout.when(time)}, and cannot be flown through it. "
                "Check its start, or end it sooner."
            ) from error
        raise


def passage_warnings(states: Series, *models: Model) -> list[str]:
    """A warning for each body of the models that the path passes through."""
    masses = {mass.name: mass for model in models for mass in masses_of(model) if mass.radius}
    return [warning for mass in masses.values() if (warning := _passage(mass, states, models[0].layout))]


def _starts_inside(key: str, mass: Mass, distance: float, layout: Layout) -> InputError:
    return InputError(
        f"{key} starts the flight inside {mass.name}, {_length(distance, layout)} from its centre. Check that the "
        "state is the spacecraft's, with the right units, and measured from the model's origin and not from a surface."
    )


def _turns(mass: Mass, state: Vector, duration: float) -> float:
    """How often the start's Kepler orbit about the mass goes round; zero if it escapes."""
    step = 1e-6 * duration
    here, later = mass.place(np.array([0.0, step]))
    velocity = state[3:] - (later - here) / step
    inverse_axis = 2 / _distance(mass, 0.0, state) - velocity @ velocity / mass.gm
    return float(duration * math.sqrt(mass.gm) * np.maximum(inverse_axis, 0.0) ** 1.5 / (2 * math.pi))


def _first_impact(model: Model, masses: list[Mass], state: Vector, duration: float) -> tuple[Mass, float] | None:
    rates, no_control = caller(model.rates), np.zeros(3)

    def heights(time: float, now: Vector) -> list[float]:
        return [_distance(mass, time, now) - mass.radius for mass in masses]

    def coasting(time: float, now: Vector) -> Vector:
        return rates(time, now, no_control, model.parameters_at(time))

    steps = []
    with suppress(SolverError):
        for step in integration_steps(coasting, state, 0.0, duration, scale=1e-3 * np.abs(state).max(), tolerance=1e-9):
            steps.append(step)
            if min(heights(step.time, step.state)) < 0:
                path = path_through(state, 0.0, steps)
                time = brentq(lambda when, path=path: min(heights(when, path(when))), path.starts[-1], step.time)
                return masses[int(np.argmin(heights(time, path(time))))], float(time)
    return None


def _passage(mass: Mass, states: Series, layout: Layout) -> str | None:
    """A warning if the path's nearest point is inside the body."""
    times = subdivided(states.knots, _SAMPLES)
    # A small body can lie wholly between two samples, so the search starts from the nearest of the chords.
    offsets = states(times)[:, :3] - mass.place(times)
    starts, chords = offsets[:-1], np.diff(offsets, axis=0)
    along = -np.sum(starts * chords, axis=1) / np.maximum(np.sum(chords**2, axis=1), np.finfo(float).tiny)
    nearest = int(np.argmin(np.linalg.norm(starts + np.clip(along, 0, 1)[:, None] * chords, axis=1)))

    def time_at(share: float) -> float:
        return float(times[nearest] + share * (times[nearest + 1] - times[nearest]))

    def distance_at(share: float) -> float:
        return _distance(mass, time_at(share), states(time_at(share)))

    found = minimize_scalar(distance_at, bounds=(0, 1), options={"xatol": 1e-10})
    share = min((0.0, 1.0, found.x), key=distance_at)
    if distance_at(share) >= mass.radius * (1 - 1e-9):  # one may start or end on the surface
        return None
    return (
        f"The reference passes through {mass.name}: at {layout.when(time_at(share))} it is "
        f"{_length(distance_at(share), layout)} from the centre, within the radius of {_length(mass.radius, layout)}. "
        "The model has no surface, so the reference and the trials fly on."
    )


def _distance(mass: Mass, time: float, state: Vector) -> float:
    return float(mass.distances(np.array([time]), state[None])[0])


def _length(length: float, layout: Layout) -> str:
    assert layout.units is not None
    metres = length * layout.units.length_m
    return f"{metres / 1000:.6g} km" if metres >= 1000 else f"{metres:.3g} m"
