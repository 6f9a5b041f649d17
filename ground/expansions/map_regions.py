"""The ellipsoid within which a flow map may stand in for an integrator: its shape, and how large it can be."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from midcourse.c_kernels.program import Program
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.ground.numerics.taylor.machine import has_branches
from midcourse.ground.numerics.taylor.polynomials import Polynomials

WIDEST = 100.0  # of a region, in standard deviations
SAFETY = 4.0  # on the predicted error, as the probes may miss the worst direction
_PROBES = 256  # directions in which a region's edge is tried
_LEAST_SPREAD = 1e-12  # of a region, in each state's scale


def is_smooth(rates: Program) -> bool:
    """Whether one Taylor series holds on all sides of a path."""
    return not has_branches(rates) and all(step.op != "atan2" for step in rates.instructions)  # it jumps at ±π


def like_stretches(
    numbers: Ticks, lengths: Ticks, centres: Matrix, reaches: Vector, ratio: float = np.inf
) -> Iterator[Ticks]:
    """The numbered stretches of an autonomous flow, in groups that one map can serve.

    The first that is left leads a group. The others have its length, and start within its reach of its centre in
    every state. Their own reaches are within `ratio` times of its reach, either way.
    """
    while len(numbers):
        leader = numbers[0]
        distances = np.abs(centres[numbers] - centres[leader]).max(axis=1)
        is_alike = (lengths[numbers] == lengths[leader]) & ~(distances > reaches[leader])
        if ratio < np.inf:
            is_alike &= (reaches[numbers] <= ratio * reaches[leader]) & (reaches[leader] <= ratio * reaches[numbers])
        is_alike[0] = True
        yield numbers[is_alike]
        numbers = numbers[~is_alike]


def cloud_axes(deviations: Matrix, scales: Vector) -> Matrix:
    """The principal axes of a cloud, a column for each. None is flat, so that a region always has a volume.

    `scales` are of all but the uncertain states, each of which counts in the unit in which it spreads like the widest.
    """
    own, uncertain = np.split(np.sqrt(np.mean(deviations**2, axis=0)), [len(scales)])
    units = np.append(scales, uncertain / max((own / scales).max(), _LEAST_SPREAD))
    _, lengths, directions = np.linalg.svd(deviations / units / np.sqrt(len(deviations)), full_matrices=False)
    return np.asarray(directions.T * np.maximum(lengths, max(1e-2 * lengths[0], _LEAST_SPREAD)) * units[:, None])


@cache
def edge_directions(size: int) -> Matrix:
    """Unit vectors, a row for each: both ways along every axis, and then others at random."""
    drawn = np.random.default_rng(0).standard_normal((_PROBES - 2 * size, size))
    return np.vstack([np.eye(size), -np.eye(size), drawn / np.linalg.norm(drawn, axis=1, keepdims=True)])


def truncation_radius(flow: Polynomials, order: int, probes: Matrix, allowed: Vector) -> float:
    """How far along the probes the terms beyond `order` stay within what is allowed."""
    radius = WIDEST
    for degree in range(order + 1, flow.algebra.order + 1):
        part = flow.algebra.part(degree)
        terms = np.zeros_like(flow.coefficients)
        terms[:, part] = flow.coefficients[:, part]
        excess = (np.abs(Polynomials(flow.algebra, terms)(probes)) / allowed).max()
        radius = min(radius, float(max(excess, 1e-300) ** (-1 / degree)))
    return radius
