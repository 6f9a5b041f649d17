"""A reference with its outputs read, and ended by an event if the scenario has one that ends flights."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.impulses import Burn, fly_through
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.outputs.locating import Located
from midcourse.ground.outputs.outputs import Outputs
from midcourse.ground.references.reference import Reference

_BEYOND = 1e-6  # of the time to an ending event: a path goes on for this much, so that the event is found on it


def just_after_end(located: Located) -> float:
    """Until when a path must go on, for the event that ends it to be found."""
    return located.end.time + _BEYOND * float(located.along.states.ends[-1])


def coasting_time(outputs: Outputs, state: Vector, duration: float, burns: Sequence[Burn], start: float = 0.0) -> float:
    """Until when a coast must be flown to hold its ending event. What lies beyond may be inside a planet."""
    false_alarm = start

    def until(early: float, first: Vector, late: float, second: Vector) -> bool:
        return late - start > 2 * (false_alarm - start) and outputs.has_passed_an_end(early, first, late, second)

    while True:
        states, impulses = fly_through(outputs.model, state, start, duration, burns, until=until)
        reached = min(float(states.ends[-1]), duration)
        located = Located(outputs, Linearisation(outputs.model, states, None, impulses), reached, start=start)
        if located.is_ended:
            return min(just_after_end(located), duration)
        if reached == duration:
            return duration
        false_alarm = reached  # as where the path leaves the level that it starts on


def with_outputs(reference: Reference, outputs: Outputs, tick: float | None) -> Reference:
    """The reference with its outputs. One that coasts is cut short at the last tick before an event ends it."""
    along = Linearisation(reference.model, reference.states, reference.controls, reference.impulses)
    located = Located(outputs, along, reference.duration, tick)
    if outputs.endings and not located.is_ended:
        name = list(outputs.events)[outputs.endings[0]]
        raise mistake(f"event.{name}", f"ends each flight, but {located.absence(outputs.endings[0])}")
    values = {name: located.reading(name).value for name in outputs.sections}
    reference = replace(reference, outputs=values)
    if not located.is_ended:
        return reference
    end = located.end.time
    if reference.controls is not None:  # its laws still steer to its own target, wherever the event stops them
        return replace(reference, ended_at=end)
    last = end if tick is None else math.floor(end / tick) * tick
    summary = replace(reference.summary, duration=last, final_state=np.asarray(reference.states(last)))
    return replace(reference, summary=summary, ended_at=end)
