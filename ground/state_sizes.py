"""A size for each state, in its own unit, so that a small state is computed as well as a large one beside it."""

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.linearisation import Linearisation

_ROUNDING_SHARE = 1e-12  # of its size, at most, that rounding may change a state in a step: the truth's usual tolerance


def state_sizes(along: Linearisation, spread: Vector, process_density: Vector) -> Vector:
    """How large each state gets in flights that stray from a trajectory by `spread`, and under that noise. None is zero.

    A size that is too small costs steps, and one that is too large costs accuracy. So deviations are carried over one
    short piece only, however they may grow later.
    """
    motion, pieces = along.model.motion(along.controls), along.cut(along.knots)
    couplings = np.abs(pieces.transitions)
    noise = np.linalg.norm(pieces.process_roots(process_density), axis=2).max(axis=0)
    carried = (couplings @ (spread + noise)).max(axis=0)
    sizes = along.model.layout.shared(motion.sizes(along.states) + np.maximum(spread + noise, carried))
    # A state that only the control moves gets the size at which it would move another by that one's deviation.
    with np.errstate(divide="ignore", invalid="ignore"):
        enough = carried[:, None] / couplings.max(axis=0)
    needed = np.where(enough > 0, enough, np.inf).min(axis=0)
    sizes = np.where((sizes == 0) & np.isfinite(needed), needed, sizes)
    sizes = np.maximum(sizes, motion.rounding(along.states, carried) / _ROUNDING_SHARE)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
