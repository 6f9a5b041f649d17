"""What the gain laws share whose cost can be stated in outputs and in a scale of the control, free of any unit."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.aims import (
    check_is_linear,
    check_target_is_unmoved,
    read_aims,
    responses,
    sensitivities,
    unmoved,
)
from midcourse.ground.evaluators.gains.held import HeldLaw
from midcourse.ground.inputs.fields import context_of, read_quantity
from midcourse.ground.inputs.section import KeyMistake, mistake
from midcourse.ground.inputs.units import ACCELERATION, SPEED, Dimension, dimension_of
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import output_probe
from midcourse.ground.mission.setup import Setup

_TRIED_TIMES = 64  # at which a continuous control's effect on an aim is looked for


class ControlScale(NamedTuple):
    """`control_scale`."""

    size: float
    dimension: Dimension | None  # None for a number in the control's own unit


def _scales(value: object, info: ValidationInfo) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise ValueError('needs a scale for each output, such as { b_t = "5 km" }. Only targeting takes a list.')
    scales = read_aims(value, context_of(info))
    if name := next((name for name, scale in scales.items() if scale <= 0), None):
        raise KeyMistake(name, "must be above zero.")
    return scales


def _control_scale(value: object, info: ValidationInfo) -> ControlScale:
    dimension = dimension_of(value)
    size = read_quantity(value, ACCELERATION if dimension is ACCELERATION else SPEED, context_of(info))
    if size <= 0:
        raise ValueError("must be above zero.")
    return ControlScale(size, dimension)


class AimedLaw(HeldLaw):
    """A law that takes `aim_at` in place of its terminal weight, and `control_scale` in place of its control weight."""

    aim_at: Annotated[Mapping[str, float], PlainValidator(_scales)] = {}
    control_scale: Annotated[ControlScale, PlainValidator(_control_scale)] | None = None

    @model_validator(mode="after")
    def _each_cost_is_given_once(self) -> Self:
        for new, old in (("aim_at", "terminal_weight"), ("control_scale", "control_weight")):
            if {new, old} <= self.model_fields_set:
                raise KeyMistake(old, f"cannot stand beside {new}, which takes its place. Remove one.")
        return self

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        if self.aim_at:
            check_target_is_unmoved(setup, key)
        if self.control_scale is None:
            return
        if setup.schedule is not None and setup.schedule.aim is not None:
            advice = (
                "cannot stand beside schedule.aim, whose earlier arcs are weighed in model units. Use control_weight."
            )
            raise mistake(f"{key}.control_scale", advice)
        if setup.is_impulsive and self.control_scale.dimension is ACCELERATION:
            raise mistake(f"{key}.control_scale", 'is the size of a burn, so it must be a speed, such as "1 m/s".')

    def scale_weight(self, mission: Mission) -> Matrix | None:
        """The control weight that `control_scale` gives. A control that is held at the scale all along costs one."""
        if self.control_scale is None:
            return None
        weight, duration = self.control_scale.size**-2, mission.schedule.duration
        if mission.schedule.continuous:
            weight *= duration if self.control_scale.dimension is SPEED else 1 / duration
        return np.asarray(weight * np.eye(len(mission.layout.controls)))

    def check_aims(self, mission: Mission, key: str) -> None:
        """Refuse an aim that the commands of the last arc cannot move."""
        schedule = mission.schedule
        first = int(schedule.aims.max(initial=0))
        for name in self.aim_at:
            probe = output_probe(mission, name)
            check_is_linear(mission, name, probe, key)
            times: Vector
            if schedule.continuous:
                times = np.unique(
                    np.linspace(first * schedule.tick, max(probe.time, first * schedule.tick), _TRIED_TIMES)
                )[:-1]
            else:
                times = schedule.corrections[schedule.corrections >= first] * schedule.tick
            if not responses(mission, sensitivities(mission.linearisation, probe, times)[1], times).any():
                raise unmoved(name, key, schedule.continuous)
