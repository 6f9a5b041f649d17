import numpy as np
import pytest

from midcourse import SolverError
from midcourse.ground.numerics.chebyshev import fit_series


def rows(times):
    return np.column_stack([np.sin(times**2), np.where(times < 2, 1.0, -times)])


def test_a_fit_meets_its_tolerance_everywhere_and_keeps_a_jump():
    times = np.linspace(0, 6, 20_001)
    assert np.abs(fit_series(rows, [0, 2, 6], 7, 1e-9)(times) - rows(times)).max() < 2e-9


def test_a_fit_on_ticks_asks_only_for_whole_numbers():
    values = rows(np.arange(3000) / 500)
    series = fit_series(lambda ticks: values[ticks.astype(int)] + ticks[:, None] % 1, [0, 3000], 5, 1e-8, whole=True)
    assert np.abs(series(np.arange(3000)) - values).max() < 2e-8
    assert len(series.starts) < 300


def test_a_function_that_no_series_fits_is_reported():
    with pytest.raises(SolverError, match="limit"):
        fit_series(lambda times: np.sin(1e9 * times[:, None]), [0, 1], 1, 1e-9)
