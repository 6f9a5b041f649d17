"""Second-order cone programs over vectors of three, by Clarabel."""

import numpy as np
from scipy import sparse

from midcourse.c_kernels.errors import BuildError
from midcourse.flight.arrays import Vector
from midcourse.ground.numerics.matrices import Sparse

Affine = tuple[Sparse, Vector]  # the A and b of A·x + b
Vectors = tuple[Sparse, Vector, Vector]  # the same in rows of three, and a number for each three


def least_cost(*, squared: Affine, zero: Affine, priced: Vectors, bounded: Vectors) -> Vector | None:
    """The x of least |squared|² + Σ price·norm, with `zero` so and each `bounded` norm within its number.

    None if no such x is found.
    """
    try:
        import clarabel
    except ImportError:
        raise BuildError("This needs clarabel. In the checkout, run: pip install '.[ephemeris]'") from None
    prices, bounds = priced[2], bounded[2]
    # Each priced norm is bounded by one more unknown.
    norms = sparse.vstack([sparse.eye_array(len(prices)), sparse.csr_array((len(bounds), len(prices)))])
    blocks = [[zero[0], None], [None, norms], [sparse.vstack([priced[0], bounded[0]]), None]]
    values = np.concatenate([zero[1], np.zeros(len(prices)), bounds, priced[1], bounded[1]])
    equations, count = len(zero[1]), len(prices) + len(bounds)
    by_cone = np.column_stack([np.arange(count), count + np.arange(3 * count).reshape(-1, 3)])
    order = np.append(np.arange(equations), equations + by_cone)
    wide = sparse.hstack([squared[0], sparse.csr_array((len(squared[1]), len(prices)))])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(2 * wide.T @ wide)),
        np.append(2 * squared[0].T @ squared[1], prices),
        sparse.csc_matrix(-sparse.block_array(blocks, format="csr")[order]),
        values[order],
        [clarabel.ZeroConeT(equations), *[clarabel.SecondOrderConeT(4)] * count],
        settings,
    ).solve()
    return np.array(solution.x[: squared[0].shape[1]]) if str(solution.status) in ("Solved", "AlmostSolved") else None
