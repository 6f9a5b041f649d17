"""Motion about one point mass."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.units import GRAVITY
from midcourse.ground.models.cartesian import CartesianSection, Gravity, attraction, cartesian_model
from midcourse.ground.models.masses import at_origin, circling, guessed_mass
from midcourse.ground.models.model import Model, Parameter, Span
from midcourse.ground.trajectories.frames import frame_about


class TwoBody(CartesianSection):
    """`type = "two_body"`: inertial axes, with the mass at the origin."""

    axes: ClassVar[str] = "inertial, with the mass at the origin"

    gm: Gravity

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        constants = {"gm": Parameter(self.gm, GRAVITY)}
        assert layout.units is not None
        masses = [guessed_mass("the central body", self.gm, circling(), partial(at_origin, "gm"), layout.units)]
        model = cartesian_model(layout, lambda _t, position, _v, p, _: attraction(p["gm"], position), constants, masses)
        return replace(model, frame=frame_about(self.gm * layout.units.si(GRAVITY), span.epoch))
