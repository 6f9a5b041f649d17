"""Checks a state that was interpolated in a file against the one that the model flies from the file's own."""

from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels.errors import MidcourseError
from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.units import LENGTH, SPEED, Units
from midcourse.ground.models.ephemeris import covering
from midcourse.ground.models.masses import masses_of
from midcourse.ground.models.model import Model
from midcourse.ground.references.file_gap import allowed_gap_m
from midcourse.ground.trajectories.track import Track

_CLEARLY = 2.0  # times what the model itself misses over the whole step


@dataclass(frozen=True)
class PoorState:
    """How an interpolated state is wrong."""

    flown: Vector  # the better one, in model units
    error_m: float
    error_m_s: float
    step_s: float  # between the file's states


def in_model_units(states: Vector, units: Units) -> Vector:
    """One of a track's states, or rows of them."""
    return np.asarray(states * 1000 / np.repeat([units.si(LENGTH), units.si(SPEED)], 3))


def poor_state(model: Model, track: Track, seconds: float, state: Vector, ahead: float) -> PoorState | None:
    """None, unless `state` is wrong by more than a gap may be. A wrong velocity counts over the model time `ahead`."""
    units, around = model.layout.units, track.around(seconds)
    assert units is not None
    if around is None:
        return None
    times, ends, time = around[0] / units.time_s, in_model_units(around[1], units), seconds / units.time_s
    near, far = np.argsort(np.abs(times - time))

    def size(error: Vector) -> float:
        return float(np.linalg.norm(error[:3]) + ahead * np.linalg.norm(error[3:]))

    try:
        model = covering(model, times[0], times[1])
        if any((mass.distances(times, ends) < mass.radius).any() for mass in masses_of(model)):
            return None  # a worse fault, which is named elsewhere
        path = model.fly(ends[near], times[near], times[far])
    except MidcourseError:  # the step leaves the kernel, or meets a body
        return None
    error, own_error = state - path(time), ends[far] - path(times[far])  # a missing force, or a burn in the step
    if size(error) <= max(allowed_gap_m(ends, units) / units.length_m, _CLEARLY * size(own_error)):
        return None
    position, velocity = np.linalg.norm(error.reshape(2, 3), axis=1)
    return PoorState(path(time), position * units.si(LENGTH), velocity * units.si(SPEED), float(np.ptp(around[0])))
