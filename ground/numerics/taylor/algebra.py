"""The monomials up to some order in some variables, and the tables that multiply them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from midcourse.c_kernels.errors import InputError
from midcourse.ground.numerics.taylor.kernel import kernel, pointer

MOST_TERMS = 200_000
MOST_PRODUCTS = 30_000_000  # of two coefficients, in one product of two polynomials
HIGHEST_ORDER = 100

Indices = NDArray[np.int32]


def products_in(variables: int, order: int) -> int:
    """How many multiplications one product of two polynomials takes."""
    return math.comb(2 * variables + order, order)


def size_fault(variables: int, order: int, most_products: int = MOST_PRODUCTS) -> str | None:
    """Why that algebra is too large, as the rest of a sentence about its order; None if it is not."""
    if order > HIGHEST_ORDER:
        return f"is over the limit of {HIGHEST_ORDER}."
    terms, products = math.comb(variables + order, order), products_in(variables, order)
    if terms <= MOST_TERMS and products <= most_products:
        return None
    need = f"needs polynomials of {terms:,} terms in {variables} variables"
    if terms > MOST_TERMS:
        return f"{need}, over the limit of {MOST_TERMS:,} terms."
    return f"{need}, whose product takes {products:,} multiplications, over the limit of {most_products:,}."


class _Tables(NamedTuple):
    """The arrays of C's `taylor_algebra`, in its order."""

    starts: Indices
    parent: Indices
    last: Indices
    first_child: Indices
    products: Indices
    tables: Indices


@dataclass(frozen=True)
class Algebra:
    """Polynomials in `variables` variables, cut after the degree `order`.

    Terms are in graded order: 1, x, y, x², xy, y², x³ and so on. So a lower order's terms come first.
    """

    variables: int
    order: int

    def __post_init__(self) -> None:
        if self.variables < 1 or self.order < 0:
            raise InputError("An algebra needs at least one variable, and an order that is not negative.")
        if fault := size_fault(self.variables, self.order):
            raise InputError(f"The order {self.order} {fault} Lower the order, or vary less.")

    @property
    def terms(self) -> int:
        """The number of coefficients in a polynomial."""
        return math.comb(self.variables + self.order, self.order)

    def part(self, degree: int) -> slice:
        """Where the terms of one degree lie."""
        return slice(math.comb(self.variables + degree - 1, self.variables), math.comb(self.variables + degree, degree))

    @cached_property
    def exponents(self) -> Indices:
        """Each term's power of each variable."""
        tables, exponents = self._tables, np.zeros((self.terms, self.variables), dtype=np.int32)
        for part in map(self.part, range(1, self.order + 1)):
            exponents[part] = exponents[tables.parent[part]]
            exponents[np.arange(part.start, part.stop), tables.last[part]] += 1
        return exponents

    @cached_property
    def arrangements(self) -> NDArray[np.float64]:
        """In how many orders each term's factors can be written: the multinomial coefficient."""
        factorials = np.array([float(math.factorial(count)) for count in range(self.order + 1)])
        return np.asarray(factorials[self.exponents.sum(axis=1)] / factorials[self.exponents].prod(axis=1))

    @cached_property
    def raised(self) -> Indices:
        """For each term below the highest degree and each variable, the term that is their product."""
        return _raised(self, *self._tables[1:4])

    @cached_property
    def handle(self) -> Any:
        """The algebra as C takes it."""
        return kernel().ffi.new("taylor_algebra *", [self.variables, self.order, *map(pointer, self._tables)])

    @cached_property
    def _tables(self) -> _Tables:
        return _tables_of(self)

    def __reduce__(self) -> tuple[type, tuple[int, int]]:
        return Algebra, (self.variables, self.order)


@lru_cache(maxsize=32)
def _tables_of(algebra: Algebra) -> _Tables:
    # A term is a sorted list of variables. Its children append one that is no earlier than its last.
    parent, last, first_child = (np.zeros(algebra.terms, dtype=np.int32) for _ in range(3))
    parts = [algebra.part(degree) for degree in range(algebra.order + 1)]
    for part, children in pairwise(parts):
        counts = algebra.variables - last[part]
        first_child[part] = children.start + np.cumsum(counts) - counts
        parent[children] = above = np.repeat(np.arange(part.start, part.stop), counts)
        last[children] = last[above] + np.arange(children.start, children.stop) - first_child[above]
    raised = _raised(algebra, parent, last, first_child)
    products, tables, filled = [], np.zeros((len(parts), len(parts)), dtype=np.int32), 0
    for p, rows in enumerate(parts):
        table = np.arange(rows.start, rows.stop, dtype=np.int32)[:, None]
        for q in range(min(p, algebra.order - p) + 1):
            if q > 0:
                table = raised[table[:, parent[parts[q]] - parts[q - 1].start], last[parts[q]]]
            products.append(table.ravel())
            tables[p, q], filled = filled, filled + table.size
    starts = np.array([0, *(part.stop for part in parts)], dtype=np.int32)
    return _Tables(starts, parent, last, first_child, np.concatenate(products), tables)


def _raised(algebra: Algebra, parent: Indices, last: Indices, first_child: Indices) -> Indices:
    raised = np.zeros((algebra.part(algebra.order).start, algebra.variables), dtype=np.int32)
    variables = np.arange(algebra.variables)
    for part in map(algebra.part, range(algebra.order)):
        own_last = last[part, None]
        swapped = raised[parent[part]]  # the term with each variable in place of its last
        earlier = first_child[swapped] + own_last - last[swapped]
        raised[part] = np.where(variables >= own_last, first_child[part, None] + variables - own_last, earlier)
    return raised
