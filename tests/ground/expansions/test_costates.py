import math
from dataclasses import replace

import numpy as np
import pytest
from map_scenarios import example_solution, mission_of, oscillator
from numpy.testing import assert_allclose

from midcourse.c_kernels.errors import SolverError
from midcourse.ground.expansions.cost_to_go import expand_about_point, expand_along_path
from midcourse.ground.expansions.costates import expand_costate
from midcourse.ground.expansions.family import Family, Variation
from midcourse.ground.expansions.region import Accuracy, telling_order
from midcourse.ground.numerics.chebyshev import interpolate_series
from midcourse.ground.numerics.taylor.polynomials import about
from midcourse.ground.optimal.solve import solve

TARGETS = {
    "exact": {},
    "penalised": {"terminal_weight": [30, 5]},
    "partly free": {"target": [0.2, "free"]},
}
EVERYTHING = Variation(initial=(0, 1), target=(0,), duration=True, constants=(0,))


def solved(**changes):
    solution = mission_of(oscillator(**changes)).reference.solution
    return Family(solution.problem), solution


def errors_of(costate, family, solution, variation, points):
    exact = [solve(family.member(variation, point), solution).costates(0.0) for point in points]
    return costate(points) - exact


@pytest.mark.parametrize("target", TARGETS)
def test_a_map_of_order_n_errs_as_the_offset_to_the_power_n_plus_one(target):
    family, solution = solved(**TARGETS[target])
    series = expand_costate(family, solution, EVERYTHING, 4).costate
    points = np.outer([0.02, 0.01], [1.0, -0.5, 0.7, -1.0, 0.8])
    beyond = errors_of(series, family, solution, EVERYTHING, points) - series(points)
    for order in range(1, 5):
        large, small = np.linalg.norm(beyond + series.to_order(order)(points), axis=1)
        assert math.log2(large / small) == pytest.approx(order + 1, abs=0.15)


@pytest.mark.parametrize("target", TARGETS)
def test_the_gradient_of_the_cost_to_go_is_the_costate_map(target):
    family, solution = solved(**TARGETS[target])
    times = [0.0, 1.2]
    for time, gradient in zip(times, expand_along_path(family, solution, EVERYTHING, 4, times), strict=True):
        expected = expand_costate(family, solution, EVERYTHING, 3, time).costate.coefficients
        assert_allclose(gradient.coefficients, expected, atol=1e-8 * np.abs(expected).max())


def test_the_method_of_lines_converges_to_the_costate_map():
    family, solution = solved(stiffness=0.05, terminal_weight=30)
    variation, final = Variation(initial=(0, 1)), solution.costates(2.0)
    exact = expand_costate(family, solution, variation, 1).costate
    errors = []
    for order in (2, 5, 9):
        found = expand_about_point(family, variation, order, solution.problem.start, 0.0, 2.0, final)
        errors.append(np.abs((found.to_order(1) - exact).coefficients).max())
    assert errors[0] > 30 * errors[1] > 900 * errors[2]


def test_a_control_that_is_searched_for_expands_like_its_closed_form():
    cost = {"running_cost": "x^2 / 2 + cosh(u)", "state_weight": None}
    maps = []
    for law in ({}, {"control_law": ["-asinh(costate_v)"]}):
        family, solution = solved(**cost, **law)
        maps.append(expand_costate(family, solution, Variation(initial=(0, 1)), 3).costate.coefficients)
    assert_allclose(*maps, atol=1e-8)


def test_the_entry_map_gives_the_exact_first_bank_angles_though_the_control_is_singular_at_the_end():
    solution = example_solution("reentry")
    problem = solution.problem
    rho0 = list(problem.model.constants).index("rho0")
    costate = expand_costate(Family(problem), solution, Variation(constants=(rho0,)), 7).costate
    for share, degrees in ((-0.2, 149.159), (0.2, 145.197)):
        values = problem.model.shifted({"rho0": 2.7e-3 * share}).values
        bank = float(problem.system.control(0.0, problem.start, costate([2.7e-3 * share]), values))
        assert math.degrees(bank) == pytest.approx(degrees, abs=1e-3)


@pytest.mark.parametrize(("name", "order"), [("planar-transfer", 1), ("planar-transfer", 4), ("lunar-landing", 3)])
def test_the_true_error_on_the_edge_of_a_region_is_below_the_tolerance_but_not_far_below(name, order):
    solution = example_solution(name)
    family, variation = Family(solution.problem), Variation(initial=tuple(range(len(solution.problem.start))))
    known = expand_costate(family, solution, variation, max(order, telling_order(len(variation))))
    accuracy = Accuracy(known.costate.to_order(order), known.costate, known.weights)
    radii = accuracy.region(1e-4, np.zeros(len(variation)))
    directions = np.random.default_rng(1).normal(size=(3000, len(variation)))
    edge = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    better = expand_costate(family, solution, variation, order + 2).costate
    worst = edge[np.argsort(np.linalg.norm(known.weights * (better(edge) - accuracy.polynomials(edge)), axis=1))[-2:]]
    errors = errors_of(accuracy.polynomials, family, solution, variation, worst)
    shares = np.linalg.norm(known.weights * errors, axis=1) / np.linalg.norm(known.weights * better(worst), axis=1)
    assert 1e-6 < shares.max() < 1e-4


def test_a_region_ends_at_the_radius_of_convergence_even_where_the_terms_are_small():
    x = about([0.0], 6)
    series = 1.0 + x + 1e-7 / (1.0 - x / 3.0)
    assert Accuracy(series, series, np.ones(1)).region(1e-4, np.zeros(1)) == pytest.approx([3.0], rel=1e-2)


def test_a_region_does_not_depend_on_the_units():
    family, solution = solved()
    known = expand_costate(family, solution, Variation(initial=(0, 1)), 4)
    series, units = known.costate, np.array([1e3, 1e-2])
    scaled = replace(series, coefficients=series.coefficients * (units**-series.algebra.exponents).prod(axis=1))
    radii = [Accuracy(each, each, known.weights).region(1e-5, np.zeros(2)) for each in (series, scaled)]
    assert_allclose(radii[1], radii[0] * units, rtol=1e-2)


def test_the_landings_cost_to_go_passes_the_pole_that_it_has_with_fixed_multipliers():
    solution = example_solution("lunar-landing")
    family, variation = Family(solution.problem), Variation(initial=tuple(range(6)))
    with pytest.raises(SolverError, match="diverges"):
        expand_about_point(family, variation, 2, solution.problem.start, 0.0, 1.8, solution.costates(solution.duration))
    (gradient,) = expand_along_path(family, solution, variation, 3, [0.0])
    assert_allclose(
        gradient.coefficients, expand_costate(family, solution, variation, 2).costate.coefficients, atol=1e-7
    )


def test_a_longer_flight_meets_later_values_of_the_varying_parameters():
    problem = mission_of(oscillator()).reference.problem
    varying = interpolate_series(lambda times: 1 + 0.5 * np.sin(3 * times)[:, None], np.linspace(0, 2.4, 6), 14)
    solution = solve(replace(problem, model=replace(problem.model, constants={}, varying=varying)))
    family, variation = Family(solution.problem), Variation(duration=True)
    (gradient,) = expand_along_path(family, solution, variation, 6, [0.0])
    for costate in (gradient, expand_costate(family, solution, variation, 5).costate):
        assert_allclose(errors_of(costate, family, solution, variation, [[0.02]]), 0, atol=1e-8)
