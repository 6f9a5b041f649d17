"""What a mission's numbers mean, in words."""

from midcourse.flight.export.interface import Legend
from midcourse.ground.inputs.units import ACCELERATION, RATIO, SPEED, TIME, Dimension
from midcourse.ground.mission.mission import Mission


def dimensions_of(mission: Mission) -> dict[str, list[Dimension | None]]:
    """Of each state, control and reading. None stands for a user's expression."""
    layout = mission.layout
    return {
        "states": [layout.dimension(state) for state in range(len(layout.states))],
        "controls": [ACCELERATION if mission.schedule.continuous else SPEED] * len(layout.controls),
        "readings": list(mission.sensors.dimensions),
    }


def legend_of(mission: Mission) -> Legend:
    """The axes, and the size of each model unit."""
    layout = mission.layout

    def unit(dimension: Dimension | None) -> str:
        if layout.units is None:
            return "as in the scenario's model"
        if dimension is None:
            return "as its expression gives, from model units"
        if dimension is RATIO:
            return "that of the number in the scenario"
        return f"{layout.units.si(dimension)!r} {dimension.example}"

    units = {kind: [unit(each) for each in dimensions] for kind, dimensions in dimensions_of(mission).items()}
    if layout.units is None and not mission.schedule.continuous:
        units["controls"] = [f"{control}, times its time" for control in units["controls"]]
    return Legend(frame=f"Its axes are {layout.axes}.", time=unit(TIME), units=units)
