"""Reading a covariance of the state, or its correlations, and naming the entry that makes it impossible."""

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.fields import read_list, read_quantity
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Context, suggestion
from midcourse.ground.inputs.units import RATIO, Dimension

_TYPED = 1e-6  # of a correlation: what rounding a covariance to seven digits can do


def read_covariance(value: object, context: Context) -> Matrix:
    """A row for each state. Bare numbers are in model units."""
    layout = context.layout

    def entries(row: int, items: object) -> list[float]:
        def entry(column: int, item: object) -> float:
            try:
                return read_quantity(item, _product(layout, row, column) if isinstance(item, str) else RATIO, context)
            except ValueError as error:
                raise ValueError(f"has {item!r} for {layout.states[column]}, which {error}") from None

        return read_list(items, entry, layout.states)

    covariance = np.array(read_list(value, entries, layout.states), dtype=float)
    for row in np.flatnonzero(np.diag(covariance) < 0).tolist():
        raise ValueError(f"has a negative variance at {_place(layout, row, row)}.")
    sigmas = np.sqrt(np.diag(covariance))
    most = np.outer(sigmas, sigmas)
    for row, column in np.argwhere(np.abs(covariance - covariance.T) > _TYPED * most):
        raise ValueError(f"must be symmetric, but {_place(layout, row, column)} differs from [{column}][{row}].")
    for row, column in np.argwhere(np.abs(covariance) > (1 + _TYPED) * most):
        raise ValueError(f"is larger at {_place(layout, row, column)} than the product of their standard deviations.")
    covariance = (covariance + covariance.T) / 2
    _check_semidefinite(correlations_of(covariance), layout)
    return np.asarray(covariance)


def read_correlations(value: object, context: Context) -> Matrix:
    """The whole matrix, from a list of `[state, state, coefficient]`."""
    states, given = context.layout.states, set[frozenset[str]]()
    correlations = np.eye(len(states))

    def enter(_: int, item: object) -> None:
        if not isinstance(item, list | tuple) or len(item) != 3:
            raise ValueError(f'must be two states and a coefficient, such as ["{states[0]}", "{states[-1]}", 0.5].')
        for name in item[:2]:
            if name not in states:
                raise ValueError(f"names {name}, which is no state. {suggestion(str(name), states)}")
        if item[0] == item[1] or frozenset(item[:2]) in given:
            raise ValueError("must name two different states, and no pair twice.")
        if abs(coefficient := read_quantity(item[2], RATIO, context)) > 1:
            raise ValueError("needs a coefficient between -1 and 1.")
        given.add(frozenset(item[:2]))
        first, second = states.index(item[0]), states.index(item[1])
        correlations[first, second] = correlations[second, first] = coefficient

    read_list(value, enter)
    _check_semidefinite(correlations, context.layout)
    return correlations


def correlations_of(covariance: Matrix) -> Matrix:
    """With a diagonal of ones, also where a variance is zero."""
    sigmas: Vector = np.sqrt(np.diag(covariance))
    divisors = np.where(sigmas > 0, sigmas, np.inf)
    correlations = covariance / divisors[:, None] / divisors
    np.fill_diagonal(correlations, 1.0)
    return np.asarray(correlations)


def _check_semidefinite(correlations: Matrix, layout: Layout) -> None:
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -_TYPED * len(values):
        terms = np.triu(np.outer(vectors[:, 0], vectors[:, 0]) * correlations)  # of the negative variance
        row, column = np.unravel_index(terms.argmin(), terms.shape)
        involved = ", ".join(np.array(layout.states)[np.abs(vectors[:, 0]) > 0.1])
        raise ValueError(
            f"is not positive semidefinite: a combination of {involved} would have a negative variance. Most at fault "
            f"is the correlation of {correlations[row, column]:.6g} at {_place(layout, int(row), int(column))}."
        )


def _product(layout: Layout, row: int, column: int) -> Dimension:
    first, second = layout.dimension(row), layout.dimension(column)
    length, time = first.length + second.length, first.time + second.time
    example = f"m^{length:g}" + {0: "", -1: "/s"}.get(int(time), f"/s^{-time:g}")
    return Dimension(f"{first.name} times {second.name}", example, length, time) if length else RATIO


def _place(layout: Layout, row: int, column: int) -> str:
    return f"[{row}][{column}] ({layout.states[row]}, {layout.states[column]})"
