"""The few directions, among all of a flight's numbers, in which violations differ from other flights."""

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.sim.rare.chains import Flights
from midcourse.sim.trials.slots import Numbers

_MOST_DIRECTIONS = 12
_LOOKS_IN_VAIN = 4  # in a row, which end the search
_STEP = 0.02  # of a number, for a slope
_LARGE = 2.0  # a number that may be a fault's, or at a cliff
_WORTH_ADDING = 0.6  # standard deviations; a shift s that is left out multiplies the variance by exp(s²)


def directions_of(flights: Flights, violations: Numbers, most_trials: int, generator: np.random.Generator) -> Matrix:
    """Orthonormal rows. It looks by turns at the violation that they explain least, and at any one."""
    directions, last_trial = np.zeros((0, flights.size)), flights.flown + most_trials
    explained, in_vain, looks = np.zeros(len(violations)), 0, 0
    while in_vain < _LOOKS_IN_VAIN and flights.flown + 2 * flights.size <= last_trial:
        row = np.argmin(explained) if looks % 2 else generator.integers(len(violations))
        explained[row], in_vain, looks = np.inf, in_vain + 1, looks + 1
        for shift in _shifts(flights, violations[row]):
            new = shift - (directions @ shift) @ directions
            if (length := np.linalg.norm(new)) > _WORTH_ADDING:
                directions, in_vain = np.vstack([directions, new / length]), 0
                explained += (violations @ directions[-1]) ** 2
            if len(directions) == _MOST_DIRECTIONS:
                return directions
    return directions


def _shifts(flights: Flights, flight: Numbers) -> list[Vector]:
    """The parts of a flight that make it a violation: that along the excess's slope, and each number past a cliff."""
    places, own = np.arange(flights.size - 1), flights.excess(flight[None])[0]
    with np.errstate(invalid="ignore"):  # a failed trial has no slope
        slopes = (flights.excess_with_each(flight, places, flight[:-1] + _STEP) - own) / _STEP
    slope = np.append(np.where(np.isfinite(slopes), slopes, 0.0), 0.0)
    shifts = [slope * (slope @ flight) / (slope @ slope)] if slope.any() else []
    large = places[np.abs(flight[:-1]) > _LARGE]
    without = flights.excess_with_each(flight, large, np.zeros(len(large), np.float32))
    cliffs = large[without < np.minimum(own - 2 * np.abs(slope[large] * flight[large]), 0.0)]
    return shifts + [np.where(np.arange(flights.size) == place, flight, 0.0) for place in cliffs]
