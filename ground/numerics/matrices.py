"""Square roots and inverses of matrices whose rows and columns may be in any units."""

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack


def root_of(covariance: Stack) -> Stack:
    """The L with L·Lᵀ equal to a symmetric matrix that may be singular, or to each of many.

    It is the symmetric root of the correlations, scaled. So it is unique, and keeps small states accurate.
    """
    sigmas = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    divisors = np.where(sigmas > 0, sigmas, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisors[..., :, None] / divisors[..., None, :])
    return np.asarray(sigmas[..., :, None] * (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.mT)


def compressed(root: Matrix) -> Matrix:
    """A root of the same covariance with no more columns than rows."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T if root.shape[1] > root.shape[0] else root


def inverted(matrix: Matrix, failure: str) -> Matrix:
    """The inverse of a Jacobian whose rows and columns may be in any units. `failure` opens the error's message."""
    balanced = matrix
    with np.errstate(all="ignore"):
        rows, columns = np.ones(len(matrix)), np.ones(len(matrix))
        for _ in range(20):
            rows, columns = rows / np.abs(balanced).max(axis=1) ** 0.5, columns / np.abs(balanced).max(axis=0) ** 0.5
            balanced = rows[:, None] * matrix * columns
    if not np.isfinite(balanced).all() or np.linalg.cond(balanced) > 1e14:
        raise SolverError(f"{failure}: its Jacobian is singular.")
    return np.asarray(columns[:, None] * np.linalg.inv(balanced) * rows)
