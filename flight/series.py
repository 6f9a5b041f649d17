"""Piecewise Chebyshev series: how anything that varies in time is stored, on the ground and in a table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from midcourse.flight.arrays import Matrix, Stack, Vector

_MOST_AT_ONCE = 1024  # times, whose rows then stay in the processor's cache


@dataclass(frozen=True)
class Series:
    """A row of values as a function of time. Piece k covers `starts[k]` ≤ time < `ends[k]`."""

    starts: Vector
    ends: Vector
    coefficients: Stack  # piece, degree, column

    @property
    def width(self) -> int:
        """The number of values in a row."""
        return int(self.coefficients.shape[2])

    @property
    def knots(self) -> Vector:
        """The times between which the series is one polynomial."""
        return np.union1d(self.starts, self.ends)

    def __call__(self, time: ArrayLike) -> Matrix:
        """The row at a time, or a row for each of many. The first and last pieces extend outwards."""
        time = np.asarray(time, dtype=float)
        if time.ndim == 1 and len(time) > _MOST_AT_ONCE:
            return np.concatenate([self(time[at : at + _MOST_AT_ONCE]) for at in range(0, len(time), _MOST_AT_ONCE)])
        piece = np.maximum(np.searchsorted(self.starts, time, side="right") - 1, 0)
        start, end = self.starts[piece], self.ends[piece]
        place = ((2 * time - start - end) / (end - start))[..., None]
        last = later = np.zeros((*time.shape, self.width))
        for degree in range(self.coefficients.shape[1] - 1, 0, -1):
            last, later = self.coefficients[piece, degree] + 2 * place * last - later, last
        return np.asarray(self.coefficients[piece, 0] + place * last - later)

    def columns(self, which: slice) -> "Series":
        """The series of some of the values."""
        return Series(self.starts, self.ends, self.coefficients[:, :, which])

    def packed(self) -> Vector:
        """As a table's section: the degree, then each piece's start, end and coefficients."""
        pieces, terms, width = self.coefficients.shape
        rows = np.column_stack([self.starts, self.ends, self.coefficients.reshape(pieces, terms * width)])
        return np.concatenate([[terms - 1.0], rows.ravel()])


def piecewise_constant(starts: ArrayLike, ends: ArrayLike, rows: Matrix) -> Series:
    """The series that holds each of `rows` from its start to its end."""
    return Series(np.asarray(starts, dtype=float), np.asarray(ends, dtype=float), rows[:, None, :])
