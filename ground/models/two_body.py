"""Motion about one point mass."""

from midcourse.ground.layout import Layout
from midcourse.ground.models.cartesian import CartesianSection, Gravity, attraction, cartesian_model
from midcourse.ground.models.model import Model, Parameter, Span
from midcourse.ground.units import GRAVITY


class TwoBody(CartesianSection):
    """`type = "two_body"`: inertial axes, with the mass at the origin."""

    gm: Gravity

    def build(self, layout: Layout, span: Span, path: str) -> Model:
        constants = {"gm": Parameter(self.gm, GRAVITY)}
        return cartesian_model(layout, lambda _t, position, _v, p, _: attraction(p["gm"], position), constants)
