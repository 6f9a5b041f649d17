"""The direction in which a form of higher degree is largest against a linear map (Jenson 2022, section 6.4).

The stationary directions of P(v)/|Av|² on the sphere are the eigenvectors of Jenson's tensor Γ. They are found here
from P's gradient, so Γ, which has n^(k+2) entries, is never formed.
"""

from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.numerics.taylor.polynomials import Polynomials

_STARTS_PER_VARIABLE = 10  # in each set of coordinates
_SAMPLES_PER_START = 12
_POWER_STEPS = 25
_MOST_NEWTON_STEPS = 60
_STRETCHES = (0.0, 0.5, 1.0)  # powers of A that give the coordinates: Jenson's v, one between, and her z


def dominant_direction(form: Polynomials, gains: Vector) -> tuple[float, Vector]:
    """The largest |form(v)| / |gains·v|² over unit vectors, and that vector. The form's degree is its order.

    A peak that is a needle in one set of coordinates is broad in another, so each has its own starts.
    """
    size, random = len(gains), np.random.default_rng(0)
    starts = _STARTS_PER_VARIABLE * size
    best, direction = -np.inf, np.eye(size)[0]
    with np.errstate(all="ignore"):
        for stretch in _STRETCHES:
            lengths = (gains / gains.max()) ** -stretch
            ratio = _Ratio.of(form, gains, lengths)
            samples = _unit(random.standard_normal((_SAMPLES_PER_START * starts, size)))
            ranked = np.argsort(-ratio.logarithm(samples))
            points = samples[np.append(ranked[: starts // 2], ranked[starts // 2 :: 2 * _SAMPLES_PER_START - 1])]
            points = _polished(ratio, _power_iteration(ratio, points))
            values = ratio.logarithm(points)
            if values.max() > best:
                best, direction = values.max(), _unit(lengths * points[values.argmax()])
    return float(np.exp(best)), direction


@dataclass(frozen=True)
class _Ratio:
    """The logarithm of |P| / (|Av|² |v|^(k−2)), which is the same all along a ray, in stretched coordinates."""

    degree: int
    slopes: Polynomials  # of P
    curvatures: Polynomials
    squares: Matrix  # the weights of the squared coordinates in |Av|² and in |v|²

    @classmethod
    def of(cls, form: Polynomials, gains: Vector, lengths: Vector) -> "_Ratio":
        algebra, variables = form.algebra, range(len(gains))
        stretched = Polynomials(algebra, form.coefficients * np.prod(lengths**algebra.exponents, axis=1))
        slopes = stretched.derivative(variables).to_order(algebra.order - 1)
        curvatures = slopes.derivative(variables).to_order(algebra.order - 2)
        return cls(algebra.order, slopes, curvatures, np.array([gains * lengths, lengths]) ** 2)

    @property
    def powers(self) -> Vector:
        return np.array([1.0, self.degree / 2 - 1])

    def logarithm(self, points: Matrix) -> Vector:
        return self.with_gradient(points)[0]

    def with_gradient(self, points: Matrix) -> tuple[Vector, Matrix]:
        slopes, norms = self.slopes(points), points**2 @ self.squares.T
        form = (slopes * points).sum(axis=1) / self.degree
        value = np.log(np.abs(form)) - np.log(norms) @ self.powers
        gradient = slopes / form[:, None] - 2 * points * ((self.powers / norms) @ self.squares)
        return np.where(np.isnan(value), -np.inf, value), np.where(np.isfinite(gradient), gradient, 0.0)

    def hessian(self, points: Matrix) -> Stack:
        """Along the sphere; across it, −1 stands in."""
        size = points.shape[1]
        curvatures, norms = self.curvatures(points).reshape(-1, size, size), points**2 @ self.squares.T
        slopes = (curvatures @ points[..., None])[..., 0] / (self.degree - 1)
        form = (slopes * points).sum(axis=1, keepdims=True) / self.degree
        hessian = curvatures / form[..., None] - _outer(slopes / form)
        for power, weights, norm in zip(self.powers, self.squares, norms.T, strict=True):
            hessian -= power * (
                2 * np.diag(weights) / norm[:, None, None] - _outer(2 * weights * points / norm[:, None])
            )
        along = np.eye(size) - _outer(points)
        return np.asarray(along @ np.where(np.isfinite(hessian), hessian, 0.0) @ along - _outer(points))


def _power_iteration(ratio: _Ratio, points: Matrix) -> Matrix:
    """Shifted power iteration. Each point has its own shift, which grows until its step goes uphill."""
    (values, gradients), shifts = ratio.with_gradient(points), np.full((len(points), 1), 4.0 * ratio.degree)
    for _ in range(_POWER_STEPS):
        tried = _unit(gradients + shifts * points)
        tried_values, tried_gradients = ratio.with_gradient(tried)
        better = tried_values > values
        points[better], values[better], gradients[better] = tried[better], tried_values[better], tried_gradients[better]
        shifts *= np.where(better, 0.7, 4.0)[:, None]
    return points


def _polished(ratio: _Ratio, points: Matrix) -> Matrix:
    """Newton's method on every point, since rival maxima can be too close to rank before they have converged."""
    values, gradients = ratio.with_gradient(points)
    active, shares = np.flatnonzero(np.isfinite(values)), 0.25 ** np.arange(6)
    for _ in range(_MOST_NEWTON_STEPS):
        if not len(active):
            break
        curvatures, axes = np.linalg.eigh(ratio.hessian(points[active]))
        slopes = (gradients[active, None] @ axes)[:, 0]
        steps = (axes @ (slopes / (np.abs(curvatures) + np.abs(slopes) + 1e-12))[..., None])[..., 0]
        climbing, moving = np.zeros(len(active), dtype=bool), (steps * gradients[active]).sum(axis=1) > 1e-15
        for share in shares:
            if not (waiting := moving & ~climbing).any():
                break
            own = active[waiting]
            tried = _unit(points[own] + share * steps[waiting])
            tried_values, tried_gradients = ratio.with_gradient(tried)
            climbing[waiting] = better = tried_values > values[own]
            points[own[better]], values[own[better]] = tried[better], tried_values[better]
            gradients[own[better]] = tried_gradients[better]
        active = active[climbing]
    return points


def _unit(points: Matrix) -> Matrix:
    return np.asarray(points / np.linalg.norm(points, axis=-1, keepdims=True))


def _outer(rows: Matrix) -> Stack:
    return rows[:, :, None] * rows[:, None, :]
