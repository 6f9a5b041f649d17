"""`reference.burns`: planned impulses, each given in the model's axes or in those of the orbit."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.fields import NOT_NEGATIVE, Time, context_of, keyword, read_list, read_quantity
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.inputs.units import SPEED
from midcourse.ground.models.impulses import Burn
from midcourse.ground.models.model import Model
from midcourse.ground.models.orbit_axes import (
    FRAMES,
    NEEDS_AXES,
    NO_PLANE,
    gives_plane,
    has_orbit_axes,
    in_space,
    orbit_axes,
)


def _delta_v(value: object, info: ValidationInfo) -> Vector:
    context = context_of(info)
    in_model_axes = info.data.get("frame", "model") == "model"
    names = context.layout.controls if in_model_axes else tuple(info.data["frame"])
    return np.array(read_list(value, lambda _, item: read_quantity(item, SPEED, context), names), dtype=float)


class PlannedBurn(Section):
    """One of `reference.burns`."""

    time: Annotated[Time, NOT_NEGATIVE]
    frame: Annotated[str, keyword(*FRAMES)] = "model"
    delta_v: Annotated[Vector, PlainValidator(_delta_v)]


def burns_to_fly(planned: Sequence[PlannedBurn], model: Model, tick: float | None, duration: float) -> list[Burn]:
    """The burns in rising time, each on its tick."""
    burns: dict[float, Burn] = {}
    for index, burn in enumerate(planned):
        key, when = f"reference.burns[{index}]", model.layout.when
        time = burn.time if tick is None else round(burn.time / tick) * tick
        if time > duration:
            raise mistake(
                f"{key}.time", f"is outside the flight, which runs from 0 to {when(duration)}.", when(burn.time)
            )
        if time in burns:
            raise mistake(
                f"{key}.time", "falls on the same tick as another burn. Make one of the two.", when(burn.time)
            )
        burns[time] = time, partial(_resolved, burn, model, time, key)
    return [burns[time] for time in sorted(burns)]


def _resolved(burn: PlannedBurn, model: Model, time: float, key: str, state: Vector) -> Vector:
    """The impulse in the model's controls, on the state just before it."""
    if burn.frame == "model":
        return burn.delta_v
    layout = model.layout
    if not has_orbit_axes(layout):
        raise mistake(f"{key}.frame", NEEDS_AXES, burn.frame)
    wanted = np.zeros(len(state))
    change = burn.delta_v @ _burn_axes(burn, layout, state, key)
    wanted[list(layout.velocity)] = change[: len(layout.velocity)]
    by_control = model.jacobians(np.array([time]), state[None], np.zeros((1, len(layout.controls))))[1][0]
    impulse = np.linalg.lstsq(by_control[list(layout.velocity)], wanted[list(layout.velocity)])[0]
    given = np.zeros(3)
    given[: len(layout.velocity)] = (by_control @ impulse)[list(layout.velocity)]
    if np.linalg.norm(given - change) > 1e-9 * np.linalg.norm(change):
        raise mistake(f"{key}.delta_v", "points where the model's controls cannot push.")
    return np.asarray(impulse)


def _burn_axes(burn: PlannedBurn, layout: Layout, state: Vector, key: str) -> Matrix:
    """A row for each axis of the burn's frame. On a straight line, a burn may still lie along the first."""
    if gives_plane(layout, state):
        return orbit_axes(burn.frame, layout, state)
    first = in_space(layout, state)[burn.frame == "vnb"]
    if burn.delta_v[1:].any() or not first.any():
        raise mistake(f"{key}.frame", f"has no axes there, {NO_PLANE}", burn.frame)
    return np.array([first / np.linalg.norm(first), np.zeros(3), np.zeros(3)])
