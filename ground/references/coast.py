"""A reference with no thrust."""

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import Duration, State
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.integrate import TOLERANCE
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting

USABLE_ERROR = 1e-5  # of a state's size: 4 km at the Moon's distance
_COARSER = 10  # how many times larger the errors of the second flight are


def coast(model: Model, state: Vector, duration: float) -> Reference:
    """The reference that starts at `state` and never thrusts."""
    states = model.fly(state, 0.0, duration)
    summary = ReferenceSummary(initial_state=state, final_state=states(duration), duration=duration)
    return Reference(model=model, states=states, summary=summary, warnings=_rounding_warnings(model, state, states))


def _rounding_warnings(model: Model, state: Vector, states: Series) -> tuple[str, ...]:
    """A warning if the path is not to be believed, as a second flight with larger errors of rounding leaves it."""
    times, motion = states.ends, model.motion()
    moved = state * (1 + _COARSER * np.finfo(float).eps * np.cos(np.arange(len(state))))  # each by its own share
    try:
        other = model.fly(moved, 0.0, times[-1], tolerance=_COARSER * TOLERANCE)
    except SolverError as error:
        return (
            f"The reference amplifies its own rounding errors: from a start moved by rounding alone, it fails. {error}",
        )
    errors, sizes = np.abs(other(times) - states(times)) / _COARSER, motion.sizes(states)
    if (errors > USABLE_ERROR * sizes).any():  # a state that is zero but for rounding has no digits to lose
        sizes = np.maximum(sizes, motion.rounding(states) / TOLERANCE)
    lost = (errors > USABLE_ERROR * sizes).any(axis=1)
    if not lost.any():
        return ()
    return (
        f"The reference amplifies its own rounding errors, as an unstable or chaotic motion does. From "
        f"{model.layout.when(times[lost][0])} on, they pass {USABLE_ERROR:.0e} of the state, and the path is one of "
        'many that the start allows. Shorten reference.duration, or use type = "periodic" for an orbit that repeats.',
    )


class Coast(ReferenceSection):
    """`type = "coast"`."""

    state: State
    duration: Duration

    def span(self) -> Span:
        return Span(self.duration)

    def build(self, setting: Setting) -> Reference:
        return coast(setting.model, self.state, setting.rounded(self.duration))
