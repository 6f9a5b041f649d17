"""A mesh with its arcs, the polynomials on each of its pieces, and a path on it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.chebyshev import chebyshev_places, series_through, to_coefficients
from midcourse.ground.numerics.gauss import GaussRule, gauss_rule

INNER, SWITCH, PINNED = range(3)  # a knot that keeps its share of its arc, one that is free, and one at a fixed time


@dataclass(frozen=True)
class Scheme:
    """The polynomials of a piece.

    The steering's degree is well below the states'. So every steering is integrated accurately, and the solver gains
    nothing from an oscillation, as it otherwise does on a singular arc.
    """

    stages: int
    degree: int  # of the steering, whose unknowns are Bernstein's coefficients: bounds on those hold all along it
    checks: int  # the even parts of a piece, at whose ends the limits are imposed

    @property
    def rule(self) -> GaussRule:
        """Where the rates are collocated."""
        return gauss_rule(self.stages)

    @cached_property
    def nodes(self) -> Vector:
        """The places of the state's unknowns: the start, and then the stages."""
        return np.append(0.0, self.rule.places)

    @property
    def check_places(self) -> Vector:
        """With both ends."""
        return np.linspace(0.0, 1.0, self.checks + 1)

    def state_basis(self, places: Vector, order: int = 0) -> Matrix:
        """From the state at the nodes to it, or to a derivative of it, at these places."""
        polynomials = chebyshev.chebder(to_coefficients(self.nodes), order, scl=2)
        basis = chebyshev.chebval(2 * places - 1, polynomials).T
        return np.where(np.abs(basis) < 1e-13, 0.0, basis)  # at a node, no other has a part

    def steering_basis(self, places: Vector) -> Matrix:
        """From the steering's coefficients to its values at these places."""
        powers = np.arange(self.degree + 1)
        choices = [math.comb(self.degree, power) for power in powers]
        return np.asarray(choices * places[:, None] ** powers * (1 - places[:, None]) ** powers[::-1])

    def steering_series(self, knots: Vector, coefficients: Stack) -> Series:
        """The series with those coefficients."""
        places = chebyshev_places(self.degree + 1)
        return series_through(knots, places, self.steering_basis(places) @ coefficients)


ROUGH, FINE = Scheme(stages=3, degree=0, checks=2), Scheme(stages=7, degree=4, checks=12)


@dataclass(frozen=True)
class Grid:
    """Pieces between `knots`. An *arc* is all those between two knots that are not INNER."""

    knots: Vector
    kinds: Ticks  # of each knot. The first is PINNED, and the last a SWITCH.
    held: Matrix  # for each piece and channel: the bound on which it stays, or NaN
    margins: Matrix  # for each piece and limit along the path: how far within it the checks must be, against its size

    @classmethod
    def plain(cls, knots: Vector, pins: Vector, channels: int, limits: int) -> "Grid":
        """A grid with nothing held and no switch. It has `pins` too, in the place of any knot very near one."""
        pins = np.union1d(pins[pins < knots[-1] * (1 - 1e-9)], [0.0])
        lengths = np.gradient(knots)
        is_clear = np.abs(knots[:, None] - pins).min(axis=1) > lengths / 4
        every = np.union1d(np.append(knots[is_clear], knots[-1]), pins)
        kinds = np.append(np.where(np.isin(every[:-1], pins), PINNED, INNER), SWITCH)
        return cls(every, kinds, np.full((len(every) - 1, channels), np.nan), np.zeros((len(every) - 1, limits)))

    @property
    def pieces(self) -> int:
        """How many there are."""
        return len(self.knots) - 1

    @property
    def lengths(self) -> Vector:
        """Of the pieces."""
        return np.diff(self.knots)

    @property
    def arcs(self) -> Ticks:
        """The number of each piece's arc."""
        return np.asarray(np.cumsum(self.kinds[:-1] != INNER) - 1)

    @property
    def switches(self) -> Vector:
        """Their times, without the end."""
        return np.asarray(self.knots[:-1][self.kinds[:-1] == SWITCH])

    def piece_at(self, times: Vector) -> Ticks:
        """The piece that holds each time."""
        return np.clip(np.searchsorted(self.knots, times, side="right") - 1, 0, self.pieces - 1)

    def with_knots(self, times: Vector) -> "Grid":
        """The grid with further INNER knots. A piece that is cut loses its margins."""
        knots = np.union1d(self.knots, times)
        kinds = np.full(len(knots), INNER)
        kinds[np.searchsorted(knots, self.knots)] = self.kinds
        parents = self.piece_at(knots[:-1])
        is_whole = np.bincount(parents)[parents] == 1
        return Grid(knots, kinds, self.held[parents], self.margins[parents] * is_whole[:, None])

    def without_pieces(self, is_gone: NDArray[np.bool_]) -> "Grid":
        """The grid in which the neighbours of these pieces cover them. Of the knots that merge, a pinned one stays."""
        groups = np.append(0, np.cumsum(~is_gone))
        rank = self.kinds + np.linspace(0, 0.5, len(self.kinds))
        kept = [np.flatnonzero(groups == group)[rank[groups == group].argmax()] for group in range(groups[-1] + 1)]
        return Grid(
            self.knots[kept], np.append(self.kinds[kept[:-1]], SWITCH), self.held[~is_gone], self.margins[~is_gone]
        )

    def released(self) -> "Grid":
        """The same, with nothing held."""
        return replace(self, held=np.full_like(self.held, np.nan))


@dataclass(frozen=True)
class Path:
    """Where Ipopt ended, or where it is to start."""

    grid: Grid
    states: Series
    steering: Series
    costates: Series | None = None
    prices: Matrix | None = None  # for each piece and limit along the path: the cost of a unit more of margin
    cost: float = math.inf
    converged: bool = False

    @property
    def duration(self) -> float:
        """The time of flight."""
        return float(self.grid.knots[-1])

    @property
    def middles(self) -> Vector:
        """The time in the middle of each piece."""
        return np.asarray(self.grid.knots[:-1] + self.grid.lengths / 2)

    def on(self, grid: Grid) -> "Path":
        """The same path, as a start on another grid."""
        return Path(grid, self.states, self.steering)
