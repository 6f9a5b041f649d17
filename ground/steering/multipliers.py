"""The weights that stand for the constraints, and how they move from one sweep to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from midcourse.flight.arrays import Stack, Vector

TOLERANCE = 1e-3  # of a spread: how far beyond its bound a constraint may end

_LEAST_PRICE = 1e-9
_FIRST_RATE, _LEAST_RATE, _MOST_RATE = 2.0, 0.25, 100.0
_GROWTH, _SLOW = 1.15, 0.9  # of a rate, while its error keeps over this share of its size
_LARGEST_STEP = 0.7  # of a logarithm
_LEAST_TURN = 0.05
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Pace:
    """Steps in proportion to some errors, at rates that adapt as in resilient propagation."""

    rates: Vector
    errors: Vector
    ceilings: Vector  # of the rates

    @classmethod
    def of(cls, count: int) -> Self:
        """Before the first step."""
        return cls(np.full(count, _FIRST_RATE), np.zeros(count), np.full(count, _MOST_RATE))

    def after(self, errors: Vector) -> Self:
        """A rate halves when its error changes sign, and grows while that hardly falls.

        Its ceiling halves too. Over a slow swing it would otherwise grow by more than it is cut, and keep the swing up.
        """
        is_slow = (errors * self.errors > 0) & (np.abs(errors) > _SLOW * np.abs(self.errors))
        has_turned = errors * self.errors < 0
        factors = np.where(has_turned, 0.5, np.where(is_slow, _GROWTH, 1.0))
        ceilings = np.where(has_turned, np.maximum(self.ceilings / 2, _FIRST_RATE / 2), self.ceilings)
        return type(self)(np.clip(self.rates * factors, _LEAST_RATE, ceilings), errors, ceilings)

    @property
    def factors(self) -> Vector:
        """By which the values move."""
        return np.exp(np.clip(self.rates * self.errors, -_LARGEST_STEP, _LARGEST_STEP))


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Those of one limit. A price is the share of delta-v that is saved for a share of the constraint's spread."""

    values: Vector
    pace: Pace
    errors: Vector  # the last excesses, between -1 and 1
    prices: Vector
    have_given_up: bool = False  # whether the limit fails at the highest price

    @classmethod
    def starting_at(cls, values: Vector) -> Self:
        """Before the first sweep."""
        return cls(values, Pace.of(len(values)), np.zeros(len(values)), np.zeros(len(values)))

    def restarted(self) -> Self:
        """For another problem."""
        return replace(self, pace=Pace.of(len(self.values)))

    def moved(self, errors: Vector, fair: Vector, most: Vector) -> Self:
        """One step on. The `fair` values are those with a price of one. Their shares of `most` may add up to one, and
        then they move towards the vectors that fail by most."""
        level = float(np.average(errors, weights=self.prices + _TINY)) * self.have_given_up
        pace = self.pace.after(errors - max(level, 0.0))
        values = np.maximum(self.values * pace.factors, _LEAST_PRICE * fair)
        share = float((values / np.maximum(most, _TINY)).sum())
        is_capped = share > 1 or level > TOLERANCE
        values = values / share if is_capped and share else values
        return type(self)(
            values, pace, errors, values / np.maximum(fair, _TINY), is_capped and errors.max() > TOLERANCE
        )

    def have_settled(self, tolerance: float) -> bool:
        """Whether the limit holds or has been given up, and no vector with room to spare is paid for."""
        waste = np.maximum(-self.errors, 0.0) @ self.prices / max(self.prices.sum(), 1.0)
        return self.have_given_up or bool(max(self.errors.max(), waste) <= tolerance)


def moved_together(multipliers: Sequence[Multipliers], pace: Pace) -> tuple[list[Multipliers], Pace]:
    """Constraints that pull against each other must all rise, which their own steps would do only slowly."""
    prices = np.concatenate([each.prices for each in multipliers])
    errors = np.concatenate([each.errors for each in multipliers])
    if prices.sum() < 2 or any(each.have_given_up for each in multipliers):
        return list(multipliers), Pace.of(1)
    pace = pace.after(np.array([prices @ errors / prices.sum()]))
    return [replace(each, values=each.values * pace.factors) for each in multipliers], pace


class Shapes:
    """A weight is heaviest along its vector, so each sweep would turn the vector aside, and the next turn it back."""

    def __init__(self) -> None:
        self._last: Stack | None = None

    def steadied(self, weights: Stack) -> Stack:
        """With their own sizes, but with shapes that move the less, the more elongated they are."""
        sizes, values = np.trace(weights, axis1=1, axis2=2)[:, None, None], np.linalg.eigvalsh(weights)
        shapes = weights / np.maximum(sizes, _TINY)
        if self._last is not None:
            shares = np.maximum(values[:, 0] / np.maximum(values[:, -1], _TINY), _LEAST_TURN)
            shapes = self._last + shares[:, None, None] * (shapes - self._last)
        self._last = shapes
        return np.asarray(sizes * shapes)
