"""A size for each state, in its own unit, so that a small state is computed as well as a large one beside it."""

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.models.linearisation import Linearisation

_ROUNDING_SHARE = 1e-12  # of its size, at most, that rounding may change a state in a step: the truth's usual tolerance


def state_sizes(along: Linearisation, spread: Vector, process_density: Vector, longest: float = np.inf) -> Vector:
    """How large each state gets, and never zero, in flights that stray from a trajectory by `spread` and by noise.

    A size that is too small costs steps, and one that is too large costs accuracy. So deviations are carried over one
    piece of the linearisation only, and for no more than `longest`, however they may grow later.
    """
    along = along.first_period
    motion, knots = along.model.motion(along.controls), along.knots
    edges = np.union1d(knots, np.minimum(knots[:-1] + longest, knots[1:]))
    pieces, firsts = along.cut(edges), np.searchsorted(edges, knots[:-1])
    noise = np.linalg.norm(pieces.process_roots(process_density)[firsts], axis=2).max(axis=0)
    carried = (np.abs(pieces.transitions[firsts]) @ (spread + noise)).max(axis=0)
    sizes = along.model.layout.shared(motion.sizes(along.states) + np.maximum(spread + noise, carried))
    # A state that only the control moves gets the size at which it would move another by that one's deviation.
    with np.errstate(divide="ignore", invalid="ignore"):
        enough = carried[:, None] / np.abs(pieces.transitions).max(axis=0)
    needed = np.where(enough > 0, enough, np.inf).min(axis=0)
    sizes = np.where((sizes == 0) & np.isfinite(needed), needed, sizes)
    sizes = np.maximum(sizes, motion.rounding(along.states, carried) / _ROUNDING_SHARE)
    return np.asarray(np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0)))
