"""Where a polynomial is accurate, estimated from its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.taylor.polynomials import Polynomials

_ROUNDING = 1e-10  # a share of the value below which terms may be noise, whose growth means nothing
_WIDEST = 1e12  # times the shape; beyond that a region has no bound
_MARGIN = 2.0  # on the terms that are only guessed
_FARTHEST = 10.0  # times the shape, to which a region is checked against the truth
_MOST_SHRINKS = 12
_FINEST = 1e-12  # tolerance of the truth
_SPARE = 0.3  # the share of the largest correction that is asked for which every other variable is given


def telling_order(variables: int) -> int:
    """The least order from which a series' later terms can be guessed. Degree 4 can be set against degree 2."""
    return 4 if variables <= 16 else 3


@dataclass(frozen=True)
class Accuracy:
    """A polynomial's error, as a share of the size of its value and its linear correction.

    It is what the polynomial lacks of `series`, and the terms beyond that series, which are taken to go on falling
    as its last ones do.
    """

    polynomials: Polynomials
    series: Polynomials  # the best that is known, to at least the same order and to `telling_order`
    weights: Vector  # of the rows
    truth: Callable[[Matrix, float], Matrix] | None = None  # at points, to a tolerance, where the series cannot know it

    def at(self, point: Vector) -> float:
        """The estimate at one point."""
        algebra = self.series.algebra
        terms = self.weights[:, None] * self.series.coefficients * (point**algebra.exponents).prod(axis=1)
        sizes = np.linalg.norm(np.add.reduceat(terms, self._starts, axis=1), axis=0)
        known = np.linalg.norm(self.weights * (self.series(point) - self.polynomials(point)))
        return max(_share(float(known) + _tail(sizes), sizes[0] + sizes[1]), self._measured(point[None], _FINEST))

    def within(self, radii: Vector) -> float:
        """The estimate for the worst point of the ellipsoid with these radii.

        Bombieri's norm of the part of each degree bounds that part there. Beyond the radius of convergence the
        estimate is infinite, however small the last terms still are.
        """
        logarithms = self.series.algebra.exponents @ np.log(np.maximum(radii, 1e-300))
        with np.errstate(all="ignore"):
            squares = np.exp(self._log_squares + 2 * logarithms)
            sizes, known = np.sqrt(np.add.reduceat(squares, self._starts, axis=1))
            whole = sizes[0] + sizes[1] / np.sqrt(len(radii))
            if _ratio(sizes) == 1 and sizes[-2:].max() > _ROUNDING * whole:
                return np.inf
            return _share(known.sum() + _MARGIN * _tail(sizes), whole)

    def region(self, tolerance: float, demand: Vector) -> Vector:
        """The radii of an ellipsoid that meets the tolerance. They are zero if not even its centre does.

        Its shape follows `demand`, which is how far each variable is expected to go, but leaves some room in all.
        """
        if self.within(np.zeros(len(demand))) > tolerance:
            return np.zeros(len(demand))
        effects = np.linalg.norm(self.weights[:, None] * self.series.tensor(1), axis=0)
        room = _SPARE * ((demand * effects).max() or 1.0) / np.where(effects > 0, effects, np.inf)
        shape = np.maximum(demand, room)
        radii = self._estimated(tolerance, shape)
        if self.truth is None:
            return radii
        return self._confirmed(tolerance, np.minimum(radii, _FARTHEST * np.where(shape > 0, shape, 1.0)))

    def _estimated(self, tolerance: float, shape: Vector) -> Vector:
        if shape.all():
            return shape * _largest(lambda factor: self.within(factor * shape) <= tolerance)
        radii = shape * min(_largest(lambda factor: self.within(factor * shape) <= tolerance / 2), 1e3)
        rest = _largest(lambda radius: self.within(np.where(shape > 0, radii, radius)) <= tolerance)
        return np.where(shape > 0, radii, rest)

    def _confirmed(self, tolerance: float, radii: Vector) -> Vector:
        """The ellipsoid, shrunk until the truth on its axes, and in some directions between them, bears it out."""
        between = np.random.default_rng(0).normal(size=(2 * len(radii) - 2, len(radii)))
        directions = np.vstack([np.eye(len(radii)), between / np.linalg.norm(between, axis=1, keepdims=True)])
        for _ in range(_MOST_SHRINKS):
            error = _MARGIN * self._measured(
                np.vstack([directions, -directions]) * radii, max(1e-3 * tolerance, _FINEST)
            )
            if error <= tolerance:
                return radii
            radii = radii * np.clip(tolerance / error, 0.03, 0.6) ** 0.5
        return np.zeros(len(radii))

    def _measured(self, points: Matrix, tolerance: float) -> float:
        """The largest true error at the points, or zero if there is no `truth`."""
        if self.truth is None:
            return 0.0
        errors = np.linalg.norm(self.weights * (self.truth(points, tolerance) - self.polynomials(points)), axis=1)
        corrections = np.linalg.norm(self.weights * (points @ self.series.tensor(1).T), axis=1)
        sizes = np.linalg.norm(self.weights * self.series.value) + corrections
        return max(map(_share, np.nan_to_num(errors, nan=np.inf, posinf=np.inf), sizes))

    @cached_property
    def _starts(self) -> list[int]:
        return [self.series.algebra.part(degree).start for degree in range(self.series.algebra.order + 1)]

    @cached_property
    def _log_squares(self) -> Matrix:
        """Each term's share in the squared norms of the series, and of what the polynomial lacks."""
        both = self.series, self.series - self.polynomials.to_order(self.series.algebra.order)
        squares = np.array([self.weights**2 @ each.coefficients**2 for each in both])
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(squares / self.series.algebra.arrangements))


def _ratio(sizes: Vector) -> float:
    """How fast the last terms fall, or 1 if they do not. It spans two degrees, since every other one may vanish."""
    pairs = [(sizes[degree], sizes[degree - 2]) for degree in (-1, -2) if len(sizes) + degree > 2]
    return float(max(min(_share(high, low or 2 * high), 1.0) for high, low in pairs) ** 0.5)


def _tail(sizes: Vector) -> float:
    """The size of the terms beyond those of these sizes."""
    ratio = _ratio(sizes)
    return float(max(sizes[-1], ratio * sizes[-2]) * ratio * (1 + ratio))


def _share(part: float, whole: float) -> float:
    return 0.0 if part == 0 else float(part / whole) if 0 < whole < np.inf else np.inf


def _largest(holds: Callable[[float], bool]) -> float:
    if holds(_WIDEST):
        return np.inf
    low, high = 1e-30, _WIDEST
    while high > 1.001 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
