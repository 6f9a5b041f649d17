"""A reference with no thrust."""

from midcourse.flight.arrays import Vector
from midcourse.ground.models.model import Model, Span
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting
from midcourse.ground.scenario.fields import Duration, State


def coast(model: Model, state: Vector, duration: float) -> Reference:
    """The reference that starts at `state` and never thrusts."""
    states = model.fly(state, 0.0, duration)
    summary = ReferenceSummary(initial_state=state, final_state=states(duration), duration=duration)
    return Reference(model=model, states=states, summary=summary)


class Coast(ReferenceSection):
    """`type = "coast"`."""

    state: State
    duration: Duration

    def span(self) -> Span:
        return Span(self.duration)

    def build(self, setting: Setting) -> Reference:
        return coast(setting.model, self.state, setting.rounded(self.duration))
