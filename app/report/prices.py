"""What each requirement costs a law that was designed from the requirements."""

import numpy as np

from midcourse.api.results import Result
from midcourse.display.numbers import label, output_label
from midcourse.display.text_tables import TextTable
from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.gains.steered import SteeredDesign
from midcourse.ground.inputs.units import LENGTH, RATIO, SPEED
from midcourse.ground.mission.requirements import OutputRequirement
from midcourse.ground.scenario.scenario import Scenario
from midcourse.report.page import Grid, Part, Section
from midcourse.report.plots import INK, axis, colour_of, dots, joined_dots, plot
from midcourse.report.scales import scale_for

_DIMENSIONS = {"position_miss": LENGTH, "squared_miss": RATIO}  # the rest are speeds
_CAPTION = (
    "The least delta-v against each requirement's limit, with the others as they are. Trials gave the marked point, "
    "and the linear model the change from it. A curve ends on the left where no gains meet the limit."
)


def price_section(result: Result, scenario: Scenario) -> Section:
    """It has no parts unless a law is of covariance steering."""
    plots, rows = [], []
    for place, (name, law) in enumerate(result.laws.items()):
        if not isinstance(design := law._design, SteeredDesign):
            continue
        for key, price in design.prices().items():
            title, limits = _limits(key, price.easings, scenario)
            scale = scale_for(scenario.model.layout, SPEED, price.delta_v)
            own = slice(price.own, price.own + 1)
            traces = [
                joined_dots(name, colour_of(place), limits, scale(price.delta_v)),
                dots("This design", INK, limits[own], scale(price.delta_v[own]), size=12, symbol="diamond-open"),
            ]
            plots.append(plot(traces, axis(title), scale.axis(f"Delta-v at {100 * design.brief.quantile:g} %")))
            rows += [
                (name, title, f"{at:.6g}", scale.show(cost)) for at, cost in zip(limits, price.delta_v, strict=True)
            ]
    parts: list[Part] = [_CAPTION, Grid(plots), TextTable(("Law", "Limit", "At", "Delta-v"), rows, left=2)]
    return Section("Price of the requirements", parts if plots else [])


def _limits(name: str, easings: Vector, scenario: Scenario) -> tuple[str, Vector]:
    """The title of a requirement's limit, and its values once they are widened."""
    requirement = scenario.requirements.on_values[name]
    if not isinstance(requirement, OutputRequirement):
        scale = scale_for(scenario.model.layout, _DIMENSIONS.get(name, SPEED), requirement.below + easings)
        return f"{label(name)} ({scale.unit}), below", scale(requirement.below + easings)
    given = [word for word in ("within", "below", "above") if getattr(requirement, word) is not None]
    title, factor = output_label(name, scenario), scenario.outputs[name].unit.factor
    if len(given) > 1:
        return f"{title}, both limits widened by", factor * easings
    widened = getattr(requirement, given[0]) + (-easings if given[0] == "above" else easings)
    return f"{title}, {given[0]}", np.asarray(factor * widened)
