"""A reference with no thrust but for its planned burns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.fields import Duration, State
from midcourse.ground.inputs.section import mistake
from midcourse.ground.inputs.times import MOST_EVENTS
from midcourse.ground.models.impulses import Burn, fly_through
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.integrate import TOLERANCE
from midcourse.ground.references.burns import PlannedBurn, burns_to_fly
from midcourse.ground.references.ending import coasting_time
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting

USABLE_ERROR = 1e-5  # of a state's size: 4 km at the Moon's distance
_COARSER = 10  # how many times larger the errors of the second flight are


def coast(model: Model, state: Vector, duration: float, burns: Sequence[Burn] = ()) -> Reference:
    """The reference that starts at `state`, and coasts but for any burns."""
    states, impulses = fly_through(model, state, 0.0, duration, burns)
    summary = ReferenceSummary(initial_state=state, final_state=states(duration), duration=duration)
    reference = Reference(model=model, states=states, summary=summary, impulses=impulses)
    return replace(reference, warnings=_rounding_warnings(reference))


def coast_to_the_end(
    setting: Setting, state: Vector, duration: float, burns: Sequence[Burn], *, drops_late: bool = False
) -> Reference:
    """The same, up to any event that ends the flight. A burn after that is refused, unless it `drops_late` ones."""
    if setting.outputs is not None and setting.outputs.endings:
        duration = coasting_time(setting.outputs, state, duration, burns)
    if (late := [time for time, _ in burns if time > duration]) and not drops_late:
        when = setting.model.layout.when
        raise mistake(
            "reference.burns", f"has one at {when(late[0])}, but an event ends the flight at {when(duration)}."
        )
    return coast(setting.model, state, duration, [burn for burn in burns if burn[0] <= duration])


def _rounding_warnings(reference: Reference) -> tuple[str, ...]:
    """A warning if the path is not to be believed, as a second flight with larger errors of rounding leaves it."""
    model, state, states = reference.model, reference.summary.initial_state, reference.states
    times, motion = states.ends, model.motion()
    moved = state * (1 + _COARSER * np.finfo(float).eps * np.cos(np.arange(len(state))))  # each by its own share
    burns = reference.impulses.burns(0.0, reference.duration) if reference.impulses else []
    try:
        other, _ = fly_through(model, moved, 0.0, reference.duration, burns, _COARSER * TOLERANCE)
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

    carries_mass: ClassVar[bool] = True

    state: State
    duration: Duration
    burns: Annotated[tuple[PlannedBurn, ...], Field(max_length=MOST_EVENTS)] = ()

    @property
    def has_burns(self) -> bool:
        return bool(self.burns)

    def span(self) -> Span:
        return Span(self.duration)

    def build(self, setting: Setting) -> Reference:
        model, duration = setting.model, setting.rounded(self.duration)
        burns = burns_to_fly(self.burns, model, setting.tick, duration)
        return coast_to_the_end(setting, model.starting(self.state), duration, burns)
