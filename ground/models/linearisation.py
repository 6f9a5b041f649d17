"""State transition matrices and process covariance along a trajectory."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.models.impulses import Impulses, just_before
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.chebyshev import chebyshev_places, halved_until_fit, to_coefficients
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import binned
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.numerics.piecewise import pieces_before, tiled

_DEGREE = 10
_TOLERANCE = 1e-11  # on a piece's last coefficients, relative to the largest value of that entry
_LARGEST_GROWTH = 1e60  # its fourth power must be finite
_SHORTEST_PIECE = 1e-9  # of the whole; at a kink in the model, halving stops here
_MOST_PICARD_TERMS = 40  # and one for each state, as a chain of them delays the series; 1/40! is far below rounding
_SAME_PHASE = 0.01  # of a short piece: times that are closer see the same motion
_TOO_FAST = "The model changes too fast along the reference to be linearised. Is it stiff?"
_PLACES = chebyshev_places(_DEGREE + 1)
_TO_COEFFICIENTS = to_coefficients(_PLACES)
# From values at those places to their integral from the start, over a piece that spans 2.
_TO_INTEGRAL = chebyshev.chebvander(2 * _PLACES - 1, _DEGREE + 1) @ chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The motion of small deviations from a trajectory.

    Transition matrices are kept over short pieces and multiplied as needed. Dividing two long ones would lose the
    digits that an unstable orbit takes.
    """

    model: Model
    states: Series
    controls: Series | None = None
    impulses: Impulses | None = None  # at each, `states` jumps, and holds the state after it
    period: float | None = None  # if `states` is one orbit of a coast over and over, from time zero

    def before(self, times: Vector) -> Matrix:
        """The state at each time, before any impulse then."""
        if self.impulses is None:
            return self.states(times)
        return self.states(np.where(np.isin(times, self.impulses.times), just_before(times), times))

    def impulse_matrices(self, times: Vector) -> Stack:
        """B for an impulse at each time."""
        return self.model.jacobians(times, self.before(times), self.controls_at(times))[1]

    def controls_at(self, times: Vector) -> Matrix:
        """The trajectory's own control, a row for each time."""
        return (
            np.zeros((len(times), len(self.model.layout.controls))) if self.controls is None else self.controls(times)
        )

    def jacobians(self, times: Vector) -> tuple[Stack, Stack]:
        """A and B at each time. What a change of the control burns is not linear in it, so B leaves a mass alone."""
        by_state, by_control = self.model.jacobians(times, self.states(times), self.controls_at(times))
        if self.model.layout.mass is not None:
            by_control[:, self.model.layout.mass] = 0.0
        return by_state, by_control

    @property
    def knots(self) -> Vector:
        """The edges of pieces so short that deviations neither turn far nor grow much over one."""
        return np.append(self._pieces[0].starts, min(self._pieces[0].ends[-1], self._end))

    @cached_property
    def first_period(self) -> "Linearisation":
        """The part that all the rest repeats. That is the whole, but for a periodic orbit of an autonomous model."""
        states = self.states
        if self.period is None or self.period >= states.ends[-1] or not self.model.is_autonomous:
            return self
        return replace(self, states=pieces_before(states, self.period), period=None)

    def originals(self, starts: Vector, ends: Vector) -> Ticks:
        """For each span of time, the first that covers all but the same part of a periodic orbit; or else itself."""
        if self.first_period is self:
            return np.arange(len(starts))
        knots = self.first_period.knots
        width = _SAME_PHASE * float(np.quantile(np.diff(knots), 0.1))
        keys = np.column_stack([binned(starts % knots[-1], width), binned(ends - starts, width)])
        _, firsts, like = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return np.asarray(firsts[like.ravel()])

    @property
    def _end(self) -> float:
        return np.inf if self.first_period is self else float(self.states.ends[-1])

    def cut(self, edges: Vector) -> "Stretches":
        """The flight cut into stretches at `edges`, which rise strictly."""
        return _remembered_cut(self, np.asarray(edges, dtype=float).tobytes())

    def _cut(self, edges: Vector) -> "Stretches":
        knots = self._pieces[0].starts
        grid = np.union1d(edges, knots[(knots > edges[0]) & (knots < edges[-1])])
        piece = np.maximum(np.searchsorted(knots, grid[:-1], side="right") - 1, 0)
        distinct, like = self._distinct_intervals(grid, piece)
        arrive = self._local(piece[distinct], grid[1:][distinct])[like]
        leave = np.linalg.inv(self._local(piece[distinct], grid[distinct]))[like]
        if self.impulses is not None:  # one on an edge belongs to the stretch that starts there
            kicked = np.isin(grid[:-1], self.impulses.times)
            leave[kicked] = leave[kicked] @ self.impulses.jacobians(self.model, grid[:-1][kicked], self.before)
        owner = np.searchsorted(edges, grid[:-1], side="right") - 1
        with np.errstate(all="ignore"):
            inner = np.flatnonzero(owner[:-1] == owner[1:])
            arrive[inner] = _onward_products(arrive @ leave, owner)[inner + 1] @ arrive[inner]
        if not np.abs(arrive).max() < _LARGEST_GROWTH:
            raise SolverError(f"Deviations grow over {_LARGEST_GROWTH:.0e} times between two updates. Check the model.")
        firsts = np.searchsorted(grid, edges[:-1])
        transitions = arrive[firsts] @ leave[firsts]
        transitions.flags.writeable = False  # whoever asks for the same cut gets the same array
        return Stretches(self, grid, firsts, arrive, transitions, distinct, like)

    def _distinct_intervals(self, grid: Vector, piece: Ticks) -> tuple[Ticks, Ticks]:
        """Those of a grid's intervals that repeat no other; and for every interval, which of those it is like."""
        series = self._pieces[0]
        is_whole = (grid[:-1] == series.starts[piece]) & (grid[1:] == series.ends[piece])
        keys = np.where(is_whole, piece % len(self.first_period._pieces[0].starts), -1 - np.arange(len(piece)))
        _, distinct, like = np.unique(keys, return_index=True, return_inverse=True)
        return distinct, like

    def _local(self, piece: Ticks, times: Vector) -> Stack:
        """Φ from the start of each given piece to each time."""
        series, size = self._pieces[0], self.states.width
        place = (2 * times - series.starts[piece] - series.ends[piece]) / (series.ends - series.starts)[piece]
        values = chebyshev.chebvander(place, _DEGREE)[:, None, :] @ series.coefficients[piece]
        return np.asarray(values.reshape(-1, size, size))

    @cached_property
    def _pieces(self) -> tuple[Series, Series]:
        """Over each piece: Φ from its start, and Φ⁻¹B."""
        if self.first_period is not self:
            transition, pulled = (tiled(each, self._end) for each in self.first_period._pieces)
            return transition, pulled
        knots = self.states.knots if self.controls is None else np.union1d(self.states.knots, self.controls.knots)
        largest, shortest = np.zeros(1), _SHORTEST_PIECE * (knots[-1] - knots[0])

        def fit(starts: Vector, ends: Vector) -> tuple[Stack, NDArray[np.bool_]]:
            nonlocal largest
            values, short_enough = self._solve_pieces(starts, ends)
            largest = np.maximum(largest, np.abs(values[short_enough]).max(axis=(0, 1), initial=0.0))
            coefficients = _TO_COEFFICIENTS @ values
            resolved = (np.abs(coefficients[:, -2:]) <= _TOLERANCE * self._scales(largest)).all(axis=(1, 2))
            return coefficients, short_enough & (resolved | (ends - starts < shortest))

        both, split = halved_until_fit(knots, fit, too_many=_TOO_FAST), self.states.width**2
        return both.columns(slice(split)), both.columns(slice(split, None))

    def _scales(self, largest: Vector) -> Vector:
        # An entry that is zero but for rounding takes its scale from the others, weighed in the states' own units.
        size = self.states.width
        transition, pulled = largest[: size**2].reshape(size, size), largest[size**2 :].reshape(size, -1)
        scales = np.concatenate([(transition @ transition).ravel(), (transition @ pulled).ravel()])
        floors = 1e-5 * np.concatenate([np.ones(size**2), np.tile(pulled.max(axis=0), size)])
        return np.asarray(np.maximum(scales, floors))

    def _solve_pieces(self, starts: Vector, ends: Vector) -> tuple[Stack, NDArray[np.bool_]]:
        """Φ and Φ⁻¹B at the Chebyshev points of each piece, by Picard iteration, and whether that converged."""
        size, halves = self.states.width, (ends - starts) / 2
        times = starts[:, None] + (ends - starts)[:, None] * _PLACES
        by_state, by_control = self.jacobians(times.ravel())
        if not (np.isfinite(by_state).all() and np.isfinite(by_control).all()):
            raise SolverError(
                "The model has no finite derivative somewhere on the reference, so it cannot be linearised."
            )
        scaled = by_state.reshape(*times.shape, size, size) * halves[:, None, None, None]
        short_enough = np.abs(np.linalg.eigvals(np.abs(scaled).max(axis=1))).max(axis=1) <= 1.0
        scaled[~short_enough] = 0.0
        term = np.broadcast_to(np.eye(size), scaled.shape)
        transitions = term.copy()
        for _ in range(_MOST_PICARD_TERMS + size):
            term = (_TO_INTEGRAL @ (scaled @ term).reshape(*times.shape, -1)).reshape(scaled.shape)
            transitions += term
            if (np.abs(term).max(axis=(0, 1)) <= 1e-17 * np.abs(transitions).max(axis=(0, 1))).all():
                break
        pulled = np.linalg.solve(transitions, by_control.reshape(*times.shape, size, by_control.shape[2]))
        flat = [part.reshape(*times.shape, part[0, 0].size) for part in (transitions, pulled)]
        return np.concatenate(flat, axis=2), short_enough


@dataclass(frozen=True, eq=False)
class Stretches:
    """A linearised flight in consecutive stretches. A time on an edge belongs to the stretch that starts there."""

    along: Linearisation
    grid: Vector  # the edges, and the starts of the linearisation's pieces between them
    firsts: Ticks  # where in the grid each stretch starts
    _from_piece: Stack  # for each interval of the grid, Φ from the start of its piece to the end of its stretch
    transitions: Stack  # Φ over each stretch
    _distinct: Ticks  # the intervals of the grid that repeat no other
    _like: Ticks  # for each interval, which of those it is like

    def to_end(self, times: Vector) -> Stack:
        """Φ from each time, after any impulse then, to the end of its stretch."""
        transitions = self._outer(times) @ self._back(times)
        # Rounding must not let a burn at the very end seem to move the position, or a law would use it for that.
        transitions[times >= np.nextafter(self.grid[-1], -np.inf)] = np.eye(self.along.states.width)
        return np.asarray(transitions)

    def responses(self, times: Vector) -> Stack:
        """What a unit impulse at each time does to the state at the end of its stretch: Φ·B."""
        return self._outer(times) @ self._pulled(times)

    def quadrature(self, points: int, cuts: Vector | None = None) -> tuple[Matrix, Matrix]:
        """Gauss nodes and weights, a row for each interval of the grid once it is cut further at `cuts`."""
        return gauss_rule(points).quadrature(self.grid if cuts is None else np.union1d(self.grid, cuts))

    def process_roots(self, density: Vector) -> Stack:
        """A square root of the covariance Γ that white noise in the control channels builds up over each stretch."""
        size = self.along.states.width
        if not density.any():
            return np.zeros((len(self.firsts), size, size))
        return self._white_noise_roots(lambda times: self._pulled(times) * density)

    def wander_roots(self, density: Vector) -> Stack:
        """The same for white noise in the rates of the last states, which have a density each."""
        return self._white_noise_roots(lambda times: self._back(times)[:, :, -len(density) :] * density)

    def _white_noise_roots(self, effects_at: Callable[[Vector], Stack]) -> Stack:
        """`effects_at` gives the effect of the noise at each time, taken back to the start of that time's piece."""
        nodes, weights = (each[self._distinct] for each in self.quadrature(6))
        at_nodes = effects_at(nodes.ravel()) * np.sqrt(weights).reshape(-1, 1, 1)
        side_by_side = at_nodes.mT.reshape(len(nodes), -1, self.along.states.width).mT
        effects = self._from_piece @ side_by_side[self._like]
        return root_of(np.add.reduceat(effects @ effects.mT, self.firsts))

    def _back(self, times: Vector) -> Stack:
        """Φ from each time back to the start of its piece."""
        size = self.along.states.width
        return np.asarray(np.linalg.inv(self.along._pieces[0](self._inside(times)).reshape(-1, size, size)))

    def _pulled(self, times: Vector) -> Stack:
        """That times B."""
        shape = len(times), self.along.states.width, len(self.along.model.layout.controls)
        return self.along._pieces[1](self._inside(times)).reshape(shape)

    def _inside(self, times: Vector) -> Vector:
        return np.asarray(np.minimum(times, np.nextafter(self.grid[-1], -np.inf)))  # another piece may start at the end

    def _outer(self, times: Vector) -> Stack:
        interval = np.searchsorted(self.grid, times, side="right") - 1
        return self._from_piece[np.clip(interval, 0, len(self._from_piece) - 1)]


@lru_cache(maxsize=4)  # a scenario's laws, and their filters, ask for the same few
def _remembered_cut(along: Linearisation, edges: bytes) -> Stretches:
    return along._cut(np.frombuffer(edges))


def _onward_products(transitions: Stack, owner: Ticks) -> Stack:
    """Each of consecutive transitions, followed by all the later ones of the same owner. Each pass doubles the run."""
    products, run = transitions.copy(), 1
    while len(open_ended := np.flatnonzero(owner[:-run] == owner[run:])):
        products[open_ended] = products[open_ended + run] @ products[open_ended]
        run *= 2
    return products
