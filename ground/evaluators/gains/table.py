"""The gain evaluator's part of a table. mc_gains.c gives its layout."""

import numpy as np

from midcourse.flight.arrays import Ticks
from midcourse.flight.series import Series
from midcourse.ground.evaluators.packing import Evaluator


def gain_evaluator(series: Series | None, samples: Ticks | None, hold: int = 1, *, needs_prediction: bool) -> Evaluator:
    """The gain-table evaluator. In ticks, `series` gives the reference, the feedforward, and the gain row by row.

    The gain multiplies the estimate on the last of the ticks `samples`, or the present one if that is None.
    """
    rows = np.zeros(0) if series is None or not len(series.starts) else series.packed()
    ticks = np.zeros(0) if samples is None else samples.astype(float)
    return Evaluator("gains", (rows, ticks, np.array([float(hold)])), needs_prediction=needs_prediction)
