"""The unit of each axis, and which states and controls get one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from midcourse.display.numbers import unit_for
from midcourse.flight.arrays import Matrix
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.units import ACCELERATION, LENGTH, SPEED, TIME, Dimension
from midcourse.report.plots import Axis, axis
from midcourse.sim.statistics.summary import measured_quantities, result_key

MOST_STATES = 12  # with plots of their own
MOST_CONTROLS = 6
MODEL_UNITS = "model units"
_TIME_UNITS = ((86400.0, "day"), (3600.0, "h"), (60.0, "min"))


@dataclass(frozen=True)
class Scale:
    """From model units to those of an axis."""

    factor: float
    unit: str

    def __call__(self, values: ArrayLike) -> Matrix:
        return np.asarray(self.factor * np.asarray(values, dtype=float))

    def axis(self, name: str, **options: Any) -> Axis:
        """The axis of that quantity."""
        return axis(f"{name} ({self.unit})", **options)

    def show(self, value: float) -> str:
        """One value, for a table."""
        return f"{self.factor * value:.4g}" + f" {self.unit}" * (self.unit != MODEL_UNITS)


def scale_for(layout: Layout, dimension: Dimension, values: ArrayLike) -> Scale:
    """The scale that suits the largest of these values."""
    if layout.units is None or not any(dimension.powers):
        return Scale(1.0, MODEL_UNITS)
    factor = layout.units.si(dimension)
    largest = factor * float(np.abs(np.asarray(values)[np.isfinite(values)]).max(initial=0.0))
    size, name = 1.0, dimension.example
    if dimension == TIME:
        size, name = next((unit for unit in _TIME_UNITS if largest >= 2 * unit[0]), (size, name))
    elif dimension in (LENGTH, SPEED, ACCELERATION):
        unit = unit_for("_m" if dimension == LENGTH else "_m_s", [largest / 4])
        size, name = unit.size, unit.name + "²" * (dimension == ACCELERATION)
    return Scale(factor / size, name)


def result_scale(key: str, typical: float) -> Scale:
    """The scale for values of the result `key`, which are in SI units if its ending says so."""
    unit = unit_for(key, [typical])
    return Scale(1 / unit.size, unit.name or MODEL_UNITS)


def headline_quantities(layout: Layout) -> dict[str, tuple[str, float]]:
    """Each quantity to show, with its key and factor in the results. A squared miss yields to parts that have units."""
    keys = {name: result_key(name, layout) for name in measured_quantities(layout)}
    return {name: key for name, key in keys.items() if name != "squared_miss" or layout.units is None}


def state_scales(layout: Layout, values: Matrix) -> list[Scale]:
    """A scale for each state, which is the last axis of `values`. The model's own share theirs by dimension."""
    own, dimensions = layout.own_size, [layout.dimension(state) for state in range(len(layout.states))]
    alike = [[other for other in range(own) if dimensions[other] == each] for each in dimensions[:own]]
    alike += [[state] for state in range(own, len(dimensions))]
    return [scale_for(layout, each, values[..., states]) for each, states in zip(dimensions, alike, strict=True)]


def shown_states(layout: Layout) -> list[int]:
    """The position, the velocity and the model's other states, as far as there is room; then all the rest."""
    own = list(dict.fromkeys([*layout.position, *layout.velocity, *range(layout.own_size)]))
    return [*own[:MOST_STATES], *range(layout.own_size, len(layout.states))]


def state_groups(layout: Layout) -> dict[str, list[int]]:
    """The states whose norm means something."""
    groups = {"Position": list(layout.position), "Velocity": list(layout.velocity)}
    return {name: states for name, states in groups.items() if states} or {"State": list(range(layout.own_size))}


def omissions(layout: Layout) -> str:
    """What to say of the states and controls that have no plots of their own."""
    counts = (("states", layout.own_size, MOST_STATES), ("controls", len(layout.controls), MOST_CONTROLS))
    parts = [f"{most} of the {count} {kind}" for kind, count, most in counts if count > most]
    return f" Only {' and '.join(parts)} have plots of their own." if parts else ""
