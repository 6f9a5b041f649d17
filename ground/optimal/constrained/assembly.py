"""One sparse program for Ipopt, from blocks on the pieces of a mesh and from linear rows that link them.

CasADi could differentiate the whole, but takes longer over that, for each new mesh, than Ipopt takes to solve it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.matrices import Sparse
from midcourse.ground.numerics.piecewise import derivative, side_by_side
from midcourse.ground.numerics.symbolic import Expression, Function
from midcourse.ground.optimal.constrained.blocks import STRETCH, TIME, Block

Entries = tuple[Ticks, Ticks, Expression]  # rows, columns and values. A row of -1 is left out, and repeats add up.


@dataclass(frozen=True)
class Use:
    """A block on some pieces, with bounds on its rows: a row of bounds for each piece."""

    block: Block
    pieces: Ticks
    lower: Matrix
    upper: Matrix

    @property
    def is_kept(self) -> NDArray[np.bool_]:
        """Which rows have any bound."""
        return np.asarray(np.isfinite(self.lower) | np.isfinite(self.upper))


class Assembly:
    """The rows are those of `links`, which must vanish, and then those that each use keeps."""

    def __init__(
        self, uses: Sequence[Use], links: Sparse, knots: Vector, duration: float, shared: Vector, timed: Series | None
    ) -> None:
        self._uses, self._links, self._shared, self._duration = uses, sparse.coo_array(links), shared, duration
        self._lengths, self._timed, self._lookups = np.diff(knots) / duration, timed, list[_Lookup]()
        self._unknowns = casadi.MX.sym("unknowns", links.shape[1])
        self._width = links.shape[1] // len(self._lengths)
        self._numbers, count = [], links.shape[0]  # of each use's rows in the whole
        for use in uses:
            numbers = count + np.cumsum(use.is_kept).reshape(use.is_kept.shape) - 1
            self._numbers.append(np.where(use.is_kept, numbers, -1))
            count += int(use.is_kept.sum())
        self.lower = np.concatenate([np.zeros(links.shape[0]), *(use.lower[use.is_kept] for use in uses)])
        self.upper = np.concatenate([np.zeros(links.shape[0]), *(use.upper[use.is_kept] for use in uses)])

    def multipliers(self, use: int, every: Vector) -> Matrix:
        """Those of one use's rows, among all that Ipopt gave."""
        return np.asarray(np.append(every, 0.0)[self._numbers[use]])

    def solver(self, weight: float, anchor: Vector, pulls: Vector, options: Mapping[str, Any]) -> Function:
        """Ipopt, for `weight` times the cost and half of `pulls` times each unknown's squared change from `anchor`."""
        unknowns, links, count = self._unknowns, self._links, len(self.lower)
        nothing, factor, multipliers = casadi.MX.sym("p", 0), casadi.MX.sym("factor"), casadi.MX.sym("lam", count)
        pulled = np.flatnonzero(pulls)
        stiffness, changes = casadi.DM(pulls[pulled]), (unknowns - anchor)[pulled.tolist(), 0]
        cost, rows = weight * casadi.dot(stiffness, changes**2) / 2, [casadi.DM(sparse.csc_matrix(links)) @ unknowns]
        gradient: list[Entries] = [(pulled, 0 * pulled, casadi.densify(stiffness * changes))]
        jacobian: list[Entries] = [(links.row, links.col, casadi.MX(casadi.DM(links.data)))]
        hessian: list[Entries] = [(pulled, pulled, weight * factor * stiffness)]
        for use, numbers in zip(self._uses, self._numbers, strict=True):
            block, size, arguments = use.block, len(use.pieces), self._arguments(use)
            columns = self._width * use.pieces[:, None] + np.arange(self._width)
            own = casadi.reshape(casadi.vertcat(0, multipliers)[(numbers.ravel() + 1).tolist()], -1, size)
            cost += weight * casadi.sum2(block.cost.map(size)(*arguments))
            rows.append(casadi.vec(block.rows.map(size)(*arguments))[np.flatnonzero(use.is_kept).tolist(), 0])
            gradient.append(_entries(block.gradient, arguments, columns, 0 * columns))
            jacobian.append(_entries(block.jacobian, arguments, numbers, columns))
            hessian.append(_entries(block.hessian, [*arguments, weight * factor, own], columns, columns))
        every, size = casadi.vertcat(*rows), unknowns.numel()
        derivatives = {
            "grad_f": ([unknowns, nothing], [cost, weight * casadi.densify(_matrix(gradient, size, 1))]),
            "jac_g": ([unknowns, nothing], [every, _matrix(jacobian, count, size)]),
            "hess_lag": ([unknowns, nothing, factor, multipliers], [_matrix(hessian, size, size)]),
        }
        given = {name: casadi.Function(name, *parts) for name, parts in derivatives.items()}
        return casadi.nlpsol(
            "arcs", "ipopt", {"x": unknowns, "p": nothing, "f": cost, "g": every}, {**options, **given}
        )

    def _arguments(self, use: Use) -> list[Expression]:
        own = casadi.reshape(self._unknowns, self._width, -1)[:, use.pieces.tolist()]
        lengths, places = casadi.DM(self._lengths[use.pieces]).T, casadi.DM(use.block.places)
        if not places.numel():
            return [own, lengths, self._shared, casadi.MX(0, len(use.pieces))]
        assert self._timed is not None
        times = self._duration * (casadi.repmat(own[TIME, :], places.numel(), 1) + places @ (own[STRETCH, :] * lengths))
        self._lookups.append(lookup := _Lookup(self._timed, times.numel()))  # CasADi does not keep it alive
        return [own, lengths, self._shared, casadi.reshape(lookup(casadi.vec(times)), -1, len(use.pieces))]


class _Lookup(casadi.Callback):  # type: ignore[misc]
    """From times to a column for each: the time, and there a series with its first two derivatives."""

    def __init__(self, series: Series, count: int) -> None:
        super().__init__()
        self._series, self._count = side_by_side([series, derivative(series), derivative(derivative(series))]), count
        self._times, self._found = np.zeros(0), casadi.DM()
        self.construct("lookup", {})

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._count)

    def get_sparsity_out(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(1 + self._series.width, self._count)

    def eval(self, arguments: list[casadi.DM]) -> list[casadi.DM]:
        times = np.array(arguments[0]).ravel()
        if not np.array_equal(times, self._times):
            within = np.clip(times, self._series.starts[0], self._series.ends[-1])
            self._times, self._found = times, casadi.DM(np.vstack([times, self._series(within).T]))
        return [self._found]


def _entries(function: Function, arguments: list[Expression], rows: Ticks, columns: Ticks) -> Entries:
    """A block's matrix on each piece. `rows` and `columns` have, for each piece, the places of its own in the whole."""
    own_rows, own_columns = (np.array(each, dtype=int) for each in function.sparsity_out(0).get_triplet())
    values = casadi.project(function.map(len(rows))(*arguments), casadi.repmat(function.sparsity_out(0), 1, len(rows)))
    flat = casadi.sparsity_cast(values, casadi.Sparsity.dense(values.nnz()))
    return rows[:, own_rows].ravel(), columns[:, own_columns].ravel(), flat


def _matrix(parts: Sequence[Entries], height: int, width: int) -> Expression:
    rows, columns = (np.concatenate([part[side] for part in parts]).astype(np.int64) for side in range(2))
    kept = np.flatnonzero(rows >= 0)
    places, slots = np.unique(columns[kept] * height + rows[kept], return_inverse=True)
    starts = np.searchsorted(places // height, np.arange(width + 1))
    pattern = casadi.Sparsity(height, width, starts.tolist(), (places % height).tolist())
    adding = casadi.Sparsity(len(places), len(rows), [0, *np.cumsum(rows >= 0).tolist()], slots.tolist())
    values = casadi.DM(adding, 1.0) @ casadi.vertcat(*(part[2] for part in parts))
    return casadi.sparsity_cast(casadi.densify(values), pattern)
