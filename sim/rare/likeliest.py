"""The likeliest flights that violate a requirement (the design points of reliability analysis), and what drives them.

A flight is the likelier, the shorter its row of numbers is. The search asks only whether a flight violates the
requirement, so it serves for failed trials as well. It moves along the boundary, as Chen and others (2020) do.
"""

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Vector
from midcourse.sim.rare.chains import Flights
from midcourse.sim.trials.slots import Driver, Numbers, Slot, Slots

_MOST_STARTS = 4
_MOST_ROUNDS = 12
_SETTLED = 2e-4  # of its length: what two rounds must gain for another
_MOST_FAULTS = 400  # that are tried one by one
_FEWEST_PROBES, _MOST_PROBES, _MOST_PROBE_NUMBERS = 64, 2000, 20_000_000
_PROBE_LENGTH = 0.02  # of the flight's own
_RADII = 16  # that are tried at a time
_TURNS = 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 13.0  # tangents of the angles that a step tries
_SAME_WAY = 0.9  # cosine between two flights that fail in the same way
_BEYOND = 1e-3  # of a threshold, at which a fault's number is put
_LEAST_SHARE = 0.02  # of a flight's squared length, for a source to be named
_MOST_TIMES = 5


def likeliest_flights(
    flights: Flights, violations: Numbers, thresholds: Vector, most_trials: int, generator: np.random.Generator
) -> list[Numbers]:
    """The likeliest of each way to fail that the violations show, from the likeliest on."""
    found: list[Numbers] = []
    explained, last_trial = np.zeros(len(violations)), flights.flown + most_trials
    start = int(np.argmin(np.linalg.norm(violations[:, :-1], axis=1)))
    for _ in range(_MOST_STARTS):
        share = flights.flown + most_trials // _MOST_STARTS
        flight = _Search(flights, thresholds, min(share, last_trial), generator).refined(violations[start])
        if all(_cosine(flight, other) < _SAME_WAY for other in found):
            found.append(flight)
        errors = flight[:-1].astype(float)
        if not errors.any():
            break
        explained = np.maximum(explained, violations[:, :-1] @ errors / (errors @ errors))
        explained[start] = np.inf
        if explained[start := int(np.argmin(explained))] >= _SAME_WAY:
            break
    return sorted(found, key=sigmas_of)


def sigmas_of(flight: Numbers) -> float:
    """How far it is from the flight with no error."""
    return float(np.linalg.norm(flight[:-1].astype(float)))


def _cosine(one: Numbers, other: Numbers) -> float:
    return float(one[:-1] @ other[:-1]) / (sigmas_of(one) * sigmas_of(other) or 1.0)


class _Search:
    """From a violating flight to the nearest likeliest one. Each step keeps it violating."""

    def __init__(self, flights: Flights, thresholds: Vector, last_trial: int, generator: np.random.Generator) -> None:
        self._flights, self._thresholds, self._last_trial, self._generator = flights, thresholds, last_trial, generator
        self._free = np.flatnonzero(np.isnan(thresholds[:-1]))

    def refined(self, start: Numbers) -> Numbers:
        flight = self._with_fewer_faults(start)
        sigmas = [np.inf, np.inf]
        for _ in range(_MOST_ROUNDS):
            flight = self._drawn_in(flight)
            sigmas.append(sigmas_of(flight))
            probes = min(max(4 * len(self._free), _FEWEST_PROBES), _MOST_PROBES, _MOST_PROBE_NUMBERS // len(flight))
            probes = min(probes, self._trials_left() - _RADII * (len(_TURNS) + 4))
            if probes < _FEWEST_PROBES or not flight[self._free].any() or sigmas[-1] > sigmas[-3] * (1 - _SETTLED):
                break
            flight = self._turned(flight, probes)
        return self._drawn_in(self._with_fewer_faults(flight))

    def _trials_left(self) -> int:
        return self._last_trial - self._flights.flown

    def _violate(self, flight: Numbers, errors: NDArray[np.floating]) -> NDArray[np.bool_]:
        """Whether the flight does with each row of `errors` in place of its own, faults apart."""
        tried = np.tile(flight, (len(errors), 1))
        tried[:, self._free] = errors
        return self._flights.excess(tried) >= 0

    def _with_errors(self, flight: Numbers, errors: NDArray[np.floating]) -> Numbers:
        changed = flight.copy()
        changed[self._free] = errors
        return changed

    def _with_fewer_faults(self, flight: Numbers) -> Numbers:
        """Each fault's number at zero, or just beyond the threshold if the violation needs it there."""
        thresholds, flight = self._thresholds, flight.copy()
        faults = np.flatnonzero(~np.isnan(thresholds))
        happens = flight[faults] < thresholds[faults]
        is_likelier_way = happens == (thresholds[faults] > 0)
        flight[faults] = np.where(is_likelier_way, 0.0, thresholds[faults] + np.where(happens, -_BEYOND, _BEYOND))
        for place in faults[~is_likelier_way][: max(0, min(_MOST_FAULTS, self._trials_left() // 4))]:
            without = flight.copy()
            without[place] = 0.0
            flight = without if self._flights.excess(without[None])[0] >= 0 else flight
        return flight

    def _drawn_in(self, flight: Numbers) -> Numbers:
        """With its errors scaled down as far as they go."""
        errors, low, high = flight[self._free], 0.0, 1.0
        for _ in range(4 if self._trials_left() > 4 * _RADII else 0):
            factors = np.linspace(low, high, _RADII + 1, dtype=np.float32)
            first = int(np.argmax(np.append(self._violate(flight, factors[:-1, None] * errors), True)))
            low, high = float(factors[max(first - 1, 0)]), float(factors[first])
        return self._with_errors(flight, np.float32(high) * errors)

    def _turned(self, flight: Numbers, probes: int) -> Numbers:
        """A step along the boundary, towards the side on which nearby flights violate the requirement."""
        errors = flight[self._free]
        length = np.linalg.norm(errors)
        sideways = self._generator.standard_normal((probes, len(errors)), np.float32)
        sideways -= np.outer(sideways @ errors, errors) / length**2
        violate = self._violate(flight, errors + sideways * (_PROBE_LENGTH * length / len(errors) ** 0.5))
        direction = (violate - violate.mean()).astype(np.float32) @ sideways
        if not (size := np.linalg.norm(direction)) > 0:
            return flight
        angles, factors = np.arctan(_TURNS), 1 - np.geomspace(0.95, 1e-5, _RADII)
        turned = np.outer(np.cos(angles), errors) + np.outer(np.sin(angles), direction * (length / size))
        tried = (factors[:, None, None] * turned).reshape(-1, len(errors)).astype(np.float32)
        violate = self._violate(flight, tried)
        return self._with_errors(flight, tried[np.argmax(violate)]) if violate.any() else flight


def drivers_of(flight: Numbers, slots: Slots) -> tuple[Driver, ...]:
    """The sources that matter, from the one that matters most."""
    total = sigmas_of(flight) ** 2
    drivers = (_driver(slot, flight[slot.span].astype(float), total) for slot in slots.each if flight[slot.span].any())
    named = (each for each in drivers if each.share >= _LEAST_SHARE or each.faults)
    return tuple(sorted(named, key=lambda each: -each.share))


def _driver(slot: Slot, numbers: Vector, total: float) -> Driver:
    times, square = slot.times.ravel(), float(numbers @ numbers)
    sigmas = float(numbers[0]) if len(numbers) == 1 and slot.threshold is None else square**0.5
    if slot.threshold is not None:
        happened = np.sort(times[(numbers < slot.threshold) & ~np.isnan(times)])
        return Driver(slot.source, sigmas, square / total, tuple(happened.tolist()), len(happened))
    moments, which = np.unique(times[~np.isnan(times)], return_inverse=True)
    squares = np.bincount(which, numbers[~np.isnan(times)] ** 2, len(moments))
    return Driver(slot.source, sigmas, square / total, tuple(moments[squares >= square / (2 * _MOST_TIMES)].tolist()))
