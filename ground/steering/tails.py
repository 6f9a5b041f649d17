"""How large normal vectors get at a quantile, and the quadratic costs that change as that size does."""

from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector


@dataclass(frozen=True, eq=False)
class Tails:
    """An entry for each vector. Its size at the quantile is `middle` + `spread`."""

    middle: Vector  # what it would be with no covariance
    spread: Vector
    weights: Stack  # the size's derivative by the covariance; positive definite
    pulls: Matrix  # and by the mean

    @property
    def sizes(self) -> Vector:
        """At the quantile."""
        return self.middle + self.spread

    @property
    def steps(self) -> Matrix:
        """From each mean to the centre of the quadratic cost that has both of those derivatives."""
        return np.asarray(-np.linalg.solve(2 * self.weights, self.pulls[:, :, None])[:, :, 0])


def norm_moments(means: Matrix, covariances: Stack) -> tuple[Vector, Vector]:
    """The root mean square of each vector's norm, and that norm's standard deviation by the delta method."""
    squares = (means**2).sum(axis=1) + np.trace(covariances, axis1=1, axis2=2)
    along_mean = np.einsum("ki,kij,kj->k", means, covariances, means)
    return np.sqrt(squares), np.sqrt(((covariances**2).sum(axis=(1, 2)) + 2 * along_mean) / (2 * squares))


def norm_tails(means: Matrix, covariances: Stack, sigmas: float | Vector) -> Tails:
    """Of the norms, that many standard deviations above their root mean squares. No covariance may be zero.

    At 99 % this is within 5 % of the true quantile, whatever the mean and the shape. The usual bound, a chi-square
    quantile times the largest axis, is up to 31 % above it in three dimensions.
    """
    roots, deviations = norm_moments(means, covariances)
    lengths, variances = np.linalg.norm(means, axis=1), np.trace(covariances, axis1=1, axis2=2)
    spreads = variances / (roots + lengths) + sigmas * deviations
    sizes, steepness = lengths + spreads, sigmas / (deviations * roots**2)
    pushed = (covariances @ means[:, :, None])[:, :, 0] - deviations[:, None] ** 2 * means
    pulls = means / roots[:, None] + steepness[:, None] * pushed
    # In the tail a vector lies along its mean or its longest axis, and an error across that adds as by Pythagoras.
    # The weight along it then follows from Euler's theorem: scaling the whole vector scales its size.
    across = 1 / (2 * sizes)
    shapes = (covariances + means[:, :, None] * means[:, None, :]) / roots[:, None, None] ** 2
    squared_variances = (covariances**2).sum(axis=(1, 2))
    by_covariance = variances / roots + sigmas * deviations
    by_covariance -= steepness * (deviations**2 * variances - squared_variances / 2)
    along = np.maximum(by_covariance / 2 - across * variances, 0.0) / (shapes * covariances).sum(axis=(1, 2))
    weights = across[:, None, None] * np.eye(means.shape[1]) + along[:, None, None] * shapes
    return Tails(lengths, spreads, weights, pulls)


def upper_tails(means: Matrix, covariances: Stack, sigmas: float) -> Tails:
    """Of single values, with their signs."""
    deviations = np.sqrt(covariances[:, 0, 0])
    return Tails(means[:, 0], sigmas * deviations, (sigmas / (2 * deviations))[:, None, None], np.ones_like(means))


def cost_rows(weights: Stack, centres: Matrix) -> Stack:
    """For each, those that multiply [vector, 1] to give values whose squares sum to that quadratic cost."""
    values, axes = np.linalg.eigh(weights)
    roots = np.sqrt(np.maximum(values, 1e-15 * values[:, -1:]))[:, :, None] * axes.mT
    return np.concatenate([roots, -roots @ centres[:, :, None]], axis=2)
