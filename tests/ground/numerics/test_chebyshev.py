import numpy as np
import pytest
from hypothesis import given, strategies

from midcourse import SolverError
from midcourse.ground.numerics.chebyshev import fit_series, interpolate_series
from midcourse.ground.numerics.mesh import Mesh
from midcourse.ground.numerics.piecewise import derivative, integral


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


def test_calculus_on_a_series_agrees_with_that_on_the_function():
    knots, times = np.array([0, 1e-3, 0.5, 0.6, 2]), np.linspace(0, 2, 101)
    waves = interpolate_series(lambda t: np.column_stack([np.cos(t), np.exp(t)]), knots, 14)
    assert derivative(waves)(times) == pytest.approx(np.column_stack([-np.sin(times), np.exp(times)]), abs=1e-9)
    wanted = np.column_stack([np.sin(times), np.exp(times)])
    assert integral(waves, np.array([0, 1]))(times) == pytest.approx(wanted, abs=1e-13)


@given(strategies.lists(strategies.floats(1e-3, 10), min_size=1, max_size=5), strategies.integers(1, 6))
def test_a_mesh_is_exact_for_polynomials_of_its_degree(lengths, points):
    mesh = Mesh(np.cumsum([0, *lengths]), points)
    end = mesh.knots[-1]
    at_nodes = (mesh.nodes / end) ** points
    assert mesh.interpolation @ at_nodes == pytest.approx((mesh.times / end) ** points, abs=1e-12)
    assert end * (mesh.differentiation @ at_nodes) == pytest.approx(
        points * (mesh.times / end) ** (points - 1), abs=1e-8
    )
    assert mesh.weights @ (mesh.times / end) ** (2 * points - 1) == pytest.approx(end / (2 * points))
