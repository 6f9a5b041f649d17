"""A rate of violation with its interval, and how sharp it should be."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

AIMED_ERROR = 0.05  # of the rate, at one standard error
CONVERGED_ERROR = 0.1
LARGEST_ERROR = 1 / 3  # beyond it, descents are too skewed for their scatter to bound anything


@dataclass(frozen=True)
class Estimate:
    """A rate of violation or, if no violation was reached, that of a larger set of flights which would hold them."""

    rate: float
    error: float  # one standard error of its logarithm
    freedom: int  # degrees of it, in that error
    is_bound: bool
    is_stuck: bool

    def bounds(self, confidence: float) -> tuple[float, float]:
        """Each holds with that confidence."""
        factor = math.exp(float(stdtrit(self.freedom, confidence)) * self.error)
        return 0.0 if self.is_bound else self.rate / factor, min(self.rate * factor, 1.0)
