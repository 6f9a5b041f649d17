"""Square roots, inverses and convex parts of matrices whose rows and columns may be in any units."""

from typing import Any, TypeAlias

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector

Sparse: TypeAlias = Any  # a SciPy sparse array

_BALANCING_SWEEPS = 20  # each halves the logarithm of what is left of a row's or a column's size
_SINGULAR = 1e14  # the condition number beyond which a balanced inverse keeps under two digits


def root_of(covariance: Stack) -> Stack:
    """The L with L·Lᵀ equal to a symmetric matrix that may be singular, or to each of many.

    It is the symmetric root of the correlations, scaled. So it is unique, and keeps small states accurate.
    """
    sigmas = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    divisors = np.where(sigmas > 0, sigmas, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisors[..., :, None] / divisors[..., None, :])
    return np.asarray(sigmas[..., :, None] * (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.mT)


def padded(values: Matrix, size: int) -> Matrix:
    """A vector or a square matrix with zeros after its own entries, up to that size."""
    return np.pad(values, (0, size - len(values)))


def fastest_rates(jacobians: Stack) -> Vector:
    """The size of each one's largest eigenvalue. An entry that is not finite, as at a singularity, counts as zero."""
    return np.asarray(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0.0, neginf=0.0))).max(axis=1))


def triangular(rows: Stack) -> Stack:
    """The upper triangular matrix whose rows have the same sum of squares, whatever they multiply."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def compressed(root: Matrix) -> Matrix:
    """A root of the same covariance with no more columns than rows; or one for each of a stack."""
    return triangular(root.mT).mT if root.shape[-1] > root.shape[-2] else root


def inverted(matrix: Matrix, failure: str) -> Matrix:
    """The inverse of a Jacobian whose rows and columns may be in any units. `failure` opens the error's message."""
    balanced = matrix
    with np.errstate(all="ignore"):
        rows, columns = np.ones(len(matrix)), np.ones(len(matrix))
        for _ in range(_BALANCING_SWEEPS):
            rows, columns = rows / np.abs(balanced).max(axis=1) ** 0.5, columns / np.abs(balanced).max(axis=0) ** 0.5
            balanced = rows[:, None] * matrix * columns
    if not np.isfinite(balanced).all() or np.linalg.cond(balanced) > _SINGULAR:
        raise SolverError(f"{failure}: its Jacobian is singular.")
    return np.asarray(columns[:, None] * np.linalg.inv(balanced) * rows)


def convex_part(matrices: Stack, sizes: Matrix | None = None) -> Stack:
    """Symmetric matrices without their negative eigenvalues.

    Those depend on the variables' units, so each variable is taken at one of `sizes`: by default, its natural size.
    """
    sizes = natural_sizes(matrices) if sizes is None else sizes
    scales = sizes[..., :, None] * sizes[..., None, :]
    values, vectors = np.linalg.eigh(matrices * scales)
    return np.asarray((vectors * np.maximum(values, 0)[:, None]) @ vectors.mT / scales)


def is_definite(matrices: Stack) -> bool:
    """Whether all of the symmetric matrices are positive definite, by more than rounding."""
    sizes = natural_sizes(matrices)
    balanced = matrices * sizes[..., :, None] * sizes[..., None, :]
    return bool(np.isfinite(matrices).all() and (np.linalg.eigvalsh(balanced) > 1e-12).all())


def natural_sizes(matrices: Stack) -> Matrix:
    """The size of each variable at which its own term of a quadratic form is one; one, if it has no such term."""
    roots = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    return np.asarray(1 / np.where(roots > 0, roots, 1.0))
