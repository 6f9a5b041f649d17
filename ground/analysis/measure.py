"""The tensor eigenpair measure of nonlinearity of a map (Jenson 2022, chapter 6 and Algorithm 7)."""

from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.analysis.eigenpairs import dominant_direction
from midcourse.ground.numerics.taylor.algebra import Algebra
from midcourse.ground.numerics.taylor.polynomials import Polynomials, identity

_NULL = 1e-14  # a gain of the linear part below this share of the largest is zero but for rounding
_FLOOR = 1e-8  # what stands in for such a gain, as a share of the least true one


@dataclass(frozen=True)
class Measure:
    """For each degree k from 3, the most by which that part of |δη|² exceeds the linear part, over one radius."""

    terms: Vector  # τ₃, τ₄, …; infinite where the map moves along a direction that its linear part ignores
    directions: Matrix  # a unit vector for each term


def tensor_measure(expansion: Polynomials, radius: float) -> Measure:
    """The measure of a map that is expanded to order m − 1, up to τₘ, for deviations of size `radius`."""
    size, order = expansion.algebra.variables, expansion.algebra.order + 1
    _, gains, axes = np.linalg.svd(expansion.tensor(1))
    gains = np.pad(gains, (0, size - len(gains)))
    null = gains <= _NULL * gains[0]
    gains[null] = _FLOOR * gains[~null].min(initial=gains[0] or 1.0)
    # Along the singular axes the weak directions have terms of their own, so squaring cancels no digits.
    change = (expansion - expansion.value).compose(axes.T @ identity(expansion.algebra)).to_order(order)
    square = (change * change).coefficients.sum(axis=0)
    terms, directions = [], []
    for degree in range(3, order + 1):
        algebra = Algebra(size, degree)
        form = Polynomials(algebra, square[None, : algebra.terms] * (algebra.exponents.sum(axis=1) == degree))
        value, direction = dominant_direction(form, gains) if form.coefficients.any() else (0.0, np.eye(size)[0])
        on_the_floor = np.linalg.norm((gains * direction)[~null]) < 100 * np.linalg.norm((gains * direction)[null])
        terms.append(np.inf if value and on_the_floor else value * radius ** (degree - 2))
        found = direction @ axes
        sign = form(direction)[0] if degree % 2 else found[np.abs(found).argmax()]
        directions.append(-found if sign < 0 else found)
    return Measure(np.array(terms), np.array(directions))
