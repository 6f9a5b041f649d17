"""A rate of violation with its interval, and how sharp it should be."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

AIMED_ERROR = 0.05  # of the rate, at one standard error
CONVERGED_ERROR = 0.1
LARGEST_ERROR = 1 / 3  # beyond it, descents are too skewed for their scatter to bound anything
# Few descents are skewed: those that come out low also scatter least. So the upper bound widens by up to this share,
# between the first two errors. Without it, that bound fails nearly three times as often as it claims to at a cliff.
_SKEW_ALLOWANCE = 0.5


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
        roughness = min(max((self.error - AIMED_ERROR) / (CONVERGED_ERROR - AIMED_ERROR), 0.0), 1.0)
        upper = self.rate * factor ** (1 + _SKEW_ALLOWANCE * roughness)
        return 0.0 if self.is_bound else self.rate / factor, min(upper, 1.0)
