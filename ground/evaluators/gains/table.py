"""The gain evaluator's part of a table. mc_gains.c gives its layout."""

from collections.abc import Callable

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks
from midcourse.flight.series import Series
from midcourse.flight.table import Part, Table
from midcourse.ground.evaluators.packing import Evaluator
from midcourse.ground.numerics.chebyshev import fit_series


def gain_evaluator(series: Series | None, samples: Ticks | None, hold: int = 1, *, needs_prediction: bool) -> Evaluator:
    """The gain-table evaluator. In ticks, `series` gives the reference, the feedforward, and the gain row by row.

    The gain multiplies the estimate on the last of the ticks `samples`, or the present one if that is None.
    """
    rows = np.zeros(0) if series is None or not len(series.starts) else series.packed()
    ticks = np.zeros(0) if samples is None else samples.astype(float)
    return Evaluator("gains", (rows, ticks, np.array([float(hold)])), needs_prediction=needs_prediction)


def command_rows(table: Table) -> tuple[Ticks, Ticks, Matrix]:
    """For each command of a gain table: its tick, the tick of the estimate that it takes, and its row."""
    packed, samples, (hold,) = table.sections[Part.LAW : Part.LAW + 3]
    size, controls = table.code.sizes["STATES"], table.code.sizes["CONTROLS"]
    width = size + controls * (1 + size)
    if not len(packed):
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, width))
    pieces = packed[1:].reshape(-1, 2 + (int(packed[0]) + 1) * width)
    series = Series(pieces[:, 0], pieces[:, 1], pieces[:, 2:].reshape(len(pieces), -1, width))
    ticks = np.concatenate([np.arange(start, end, hold) for start, end in pieces[:, :2]])
    sampled = samples[np.searchsorted(samples, ticks, side="right") - 1] if len(samples) else ticks
    return ticks.astype(np.int64), sampled.astype(np.int64), series(ticks)


def fit_over_commands(
    rows_of: Callable[[Ticks], Matrix],
    edges: Ticks,
    hold: int,
    breaks: Ticks,
    degree: int,
    tolerance: Callable[[Stack], Stack],
) -> Series:
    """A series in ticks through the row of each command. `edges` has the tick of each command, and then the last.

    `rows_of` and `breaks` count commands, and so does the fit. That is the same as counting ticks while commands are
    evenly spaced, so one that does not last the whole `hold` gets a piece of its own.
    """
    cut_short = np.flatnonzero(np.diff(edges) != hold)
    breaks = np.concatenate([[0, len(edges) - 1], breaks, cut_short, cut_short + 1])
    fit = fit_series(lambda numbers: rows_of(numbers.astype(np.int64)), breaks, degree, tolerance, whole=True)
    starts, ends = (edges[numbers.astype(np.int64)].astype(float) for numbers in (fit.starts, fit.ends))
    return Series(starts, ends, fit.coefficients)
