"""Newton's method for a system of equations, damped by Deuflhard's test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from midcourse.flight.arrays import Matrix, Vector

T = TypeVar("T")

Corrector = Callable[[Vector], Vector]  # from a residual to the step that removes it, under one Jacobian


@dataclass(frozen=True)
class Equations(Generic[T]):
    """The equations at one point, scaled so that their residuals can be compared."""

    residual: Vector
    linearised: Callable[[], Corrector]  # called only where a step starts, since it may be costly
    found: T  # whatever else the caller wants to keep of that point

    @property
    def error(self) -> float:
        """The largest residual. NaN compares as false, so test for success with `error <= limit`."""
        return float(np.abs(self.residual).max())


def newton(
    equations_at: Callable[[Vector], Equations[T]],
    point: Vector,
    *,
    tolerance: float,
    most_iterations: int,
    noise: float = 0.0,
    longest_step: float = np.inf,
    least_share: float = 1e-3,
) -> tuple[Vector, Equations[T]]:
    """Where the iteration ends, with the equations there, by whose error the caller judges it.

    An error below `noise` that no longer falls is taken for rounding. A step is cut back until it helps, but to no
    less than `least_share` of itself; with one, the iteration gives up wherever it would need damping.
    """
    here, share = equations_at(point), 1.0
    for _ in range(most_iterations):
        if here.error <= tolerance or not np.isfinite(here.error):
            break
        correct = here.linearised()
        step = correct(here.residual)
        length = float(np.linalg.norm(step))
        if here.error <= noise:
            share, there = 1.0, equations_at(point + step)
            if not there.error < here.error / 2:
                break
        else:
            share = min(1.0, 4 * share, longest_step / length if length > 0 else 0.0)
            while share >= least_share:
                there = equations_at(point + share * step)
                # The test compares corrections, so it does not depend on how the equations are scaled.
                if np.isfinite(there.error) and (
                    there.error < noise or np.linalg.norm(correct(there.residual)) < (1 - share / 4) * length
                ):
                    break
                share /= 2
            else:
                break
        point, here = point + share * step, there
    return point, here


def least_squares(jacobian: Matrix) -> Callable[[], Corrector]:
    """The linearisation with a small dense Jacobian. Of equally good steps, it takes the shortest."""
    return lambda: lambda residual: np.asarray(np.linalg.lstsq(jacobian, -residual, rcond=1e-13)[0])
