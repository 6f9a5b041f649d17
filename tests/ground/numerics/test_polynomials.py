import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations_with_replacement

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from midcourse.c_kernels.errors import InputError, SolverError
from midcourse.c_kernels.program import BINARY, UNARY
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials, about, apply, identity, lift, stack

algebras = st.builds(Algebra, st.integers(1, 5), st.integers(1, 6))
seeds = st.integers(0, 2**32 - 1)

IN_CASADI = {
    "neg": lambda a, b: -a,
    "abs": lambda a, b: casadi.fabs(-a),
    "power": lambda a, b: a**-1.3 + b**2.5,
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "min": casadi.fmin,
    "max": casadi.fmax,
    "lt": lambda a, b: (a < b) * a + (b < a) * b,
    "le": lambda a, b: (a <= b) * a + (b <= a) * b,
    "when": lambda a, b: casadi.if_else(a < b, a * b, b) + casadi.if_else(b < a, a, b * b),
    "atan2": lambda a, b: casadi.atan2(a, -b),
    "acosh": lambda a, b: casadi.acosh(1 + a),
    "sign": lambda a, b: casadi.sign(a) * a + casadi.sign(-b) * b,
}


def random_polynomials(algebra, seed, rows, constant=None):
    generator = np.random.default_rng(seed)
    coefficients = generator.uniform(-0.5, 0.5, (rows, algebra.terms))
    coefficients *= generator.random(coefficients.shape) < 0.7  # the kernel skips zeros
    if constant is not None:
        coefficients[:, 0] = constant
    return Polynomials(algebra, coefficients)


def assert_same(first, second, tolerance=1e-12):
    size = max(np.abs(second.coefficients).max(), 1.0)
    assert_allclose(first.coefficients, second.coefficients, rtol=0, atol=tolerance * size)


@given(algebras)
def test_terms_are_every_monomial_in_graded_order(algebra):
    lists = [
        each for d in range(algebra.order + 1) for each in combinations_with_replacement(range(algebra.variables), d)
    ]
    assert algebra.exponents.tolist() == [[each.count(k) for k in range(algebra.variables)] for each in lists]


@given(algebras, seeds)
def test_polynomials_form_a_commutative_ring(algebra, seed):
    a, b, c = (random_polynomials(algebra, seed + k, 11) for k in range(3))
    assert_same(a * b, b * a)
    assert_same((a * b) * c, a * (b * c))
    assert_same(a * (b + c), a * b + a * c)
    assert_same(1.0 * a + 0.0 * b, a)
    assert_same((a * (b + 2.0)) / (b + 2.0), a)


@given(algebras, seeds)
def test_derivatives_obey_the_product_rule(algebra, seed):
    a, b, by = random_polynomials(algebra, seed, 2), random_polynomials(algebra, seed + 1, 2), seed % algebra.variables
    both = a.derivative(by) * b + a * b.derivative(by)
    assert_same((a * b).derivative(by).to_order(algebra.order - 1), both.to_order(algebra.order - 1))


@given(algebras, seeds)
def test_a_map_composed_with_its_inverse_is_the_identity(algebra, seed):
    change = 0.3 * random_polynomials(algebra, seed, algebra.variables, 0.0) + identity(algebra)
    inverse = (change + 5.0).inverse()
    assert_same(inverse.compose(change), identity(algebra), 1e-10)
    assert_same(change.compose(inverse), identity(algebra), 1e-10)


@given(algebras, seeds)
def test_composition_with_a_shifted_linear_map_moves_the_points(algebra, seed):
    outer = random_polynomials(algebra, seed, 10)
    inner = random_polynomials(Algebra(2, 1), seed + 1, algebra.variables).to_order(algebra.order)
    points = np.random.default_rng(seed).uniform(-1, 1, (19, 2))
    assert_allclose(outer.compose(inner)(points), outer(inner(points)), atol=1e-11)


@given(algebras, seeds)
def test_evaluation_sums_the_terms(algebra, seed):
    polynomials = random_polynomials(algebra, seed, 3)
    points = np.random.default_rng(seed).uniform(-1, 1, (13, algebra.variables))
    monomials = (points[:, None, :] ** algebra.exponents).prod(axis=2)
    assert_allclose(polynomials(points), monomials @ polynomials.coefficients.T, atol=1e-13)


@pytest.mark.parametrize("op", [*UNARY, *BINARY])
def test_every_operation_has_the_derivatives_that_casadi_finds(op):
    x, point = casadi.SX.sym("x", 2), [0.3, 0.5]
    a, b = x[0] + x[0] * x[1] ** 2, x[1] + x[0] ** 2 * x[1]
    derivative = IN_CASADI[op](a, b) if op in IN_CASADI else getattr(casadi, op)(a)
    (found,) = apply(function_of([x], [derivative]), about(point, 4))
    for degree in range(5):
        expected = np.array(casadi.Function("f", [x], [derivative])(point)).ravel() / math.factorial(degree)
        assert_allclose(found.tensor(degree).ravel(), expected, rtol=1e-11, atol=1e-13)
        derivative = casadi.vec(casadi.jacobian(derivative, x))


def test_coefficients_of_high_order_agree_with_dace():
    daceypy = pytest.importorskip("daceypy")
    daceypy.DA.init(9, 3)
    x, y, z = daceypy.array.identity(3) + np.array([0.3, -0.2, 0.7])
    theirs = daceypy.array(
        [(x * z).sin() + y.exp() / z, (1 + x * y).sqrt() * z.log(), y.atan2(z) + (x + y).tanh() ** 3]
    )
    x, y, z = (about([0.3, -0.2, 0.7], 9)[row] for row in range(3))
    rows = (
        (x * z).operation("sin") + y.operation("exp") / z,
        (1 + x * y) ** 0.5 * z.operation("log"),
        y.operation("atan2", z) + (x + y).operation("tanh") ** 3,
    )
    ours = stack(x.algebra, *rows)
    for mine, other in ((ours, theirs), (ours.inverse(), (theirs - theirs.cons()).invert())):
        expected = [[each.getCoefficient(powers) for powers in x.algebra.exponents.tolist()] for each in other]
        assert_same(mine, Polynomials(x.algebra, np.array(expected)), 1e-10)


def test_whole_powers_work_about_zero():
    x = about([0.0], 7)
    assert_array_equal((x**5).coefficients, [[0, 0, 0, 0, 0, 1, 0, 0]])
    assert_array_equal((x**0).coefficients, lift(x.algebra, 1.0).coefficients)


def test_each_row_takes_its_own_branch():
    x = about([-1.0, 2.0], 1)
    assert_array_equal(x.operation("abs").coefficients, [[1, -1, 0], [2, 0, 1]])


def test_algebras_of_different_orders_work_at_once_from_different_threads():
    def work(order):
        polynomials = random_polynomials(Algebra(4, order), order, 16, 2.0)
        return (polynomials.operation("sin") / polynomials).coefficients

    orders = [5, 8, 6, 9] * 10
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, orders))
    for order, found in zip(orders, together, strict=True):
        assert_array_equal(found, work(order))


def test_polynomials_survive_pickling_after_use():
    square = about([1.0, 2.0], 2) ** 2
    assert_same(pickle.loads(pickle.dumps(square)) * square, square**2)


def test_a_huge_algebra_is_refused_with_its_size_and_the_limit():
    with pytest.raises(InputError, match=r"206,379,406,870 terms in 12 variables, over the limit of 200,000"):
        Algebra(12, 40)
    with pytest.raises(InputError, match=r"multiplications, over the limit of 30,000,000"):
        Algebra(3, 60)


def test_a_singular_map_has_no_inverse():
    with pytest.raises(SolverError, match="singular"):
        (about([0.0, 1.0], 3) ** 2).inverse()


def test_polynomials_of_different_algebras_do_not_mix():
    with pytest.raises(ValueError, match="cannot be mixed"):
        about([0.0], 2) + about([0.0, 0.0], 1)
