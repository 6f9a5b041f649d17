"""Each burn's correction is the smallest that returns some outputs to the reference's values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Stack
from midcourse.ground.evaluators.aims import check_target_is_unmoved, read_aims
from midcourse.ground.evaluators.corrector import MOST_AIMS, Corrector
from midcourse.ground.evaluators.gains.sampled import sampled_evaluator
from midcourse.ground.evaluators.law import Design, DesignSummary, LawSection, LinearCovariance
from midcourse.ground.evaluators.packing import pack_table
from midcourse.ground.evaluators.targets import DEPENDENT, Targets
from midcourse.ground.inputs.fields import context_of, whole_number
from midcourse.ground.inputs.section import KeyMistake, mistake
from midcourse.ground.mission.linear_system import MissionSystem, mission_system
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.riccati.segments import Gains


def _tolerances(value: object, info: ValidationInfo) -> dict[str, float]:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        if len(set(names)) < len(names):
            raise ValueError("names an output twice. Remove one.")
        value = dict.fromkeys(names, 0)
    if not isinstance(value, Mapping):
        raise ValueError('must list outputs, such as ["b_t", "b_r"], or give each a tolerance: { b_t = "5 km" }.')
    tolerances = read_aims(value, context_of(info))
    if name := next((name for name, tolerance in tolerances.items() if tolerance < 0), None):
        raise KeyMistake(name, "must not be negative.")
    return tolerances


class Targeting(LawSection):
    """`type = "targeting"`. To first order and with no tolerance it is a gain table, and otherwise a corrector."""

    gives_impulses = True

    aim_at: Annotated[Mapping[str, float], PlainValidator(_tolerances)]  # with the tolerance of each
    horizon: Annotated[int, whole_number(1, 64)] = 1
    iterations: Annotated[int, whole_number(0, 100)] = 0
    steps_per_tick: Annotated[int, whole_number(1, 10**9)] | None = None

    @model_validator(mode="after")
    def _fits_the_corrector(self) -> Self:
        if self._is_gain_table and self.steps_per_tick is not None:
            raise KeyMistake(
                "steps_per_tick", "spreads a corrector's work, but with no iterations this is a gain table."
            )
        if not self._is_gain_table and len(self.aim_at) > MOST_AIMS:
            raise KeyMistake("aim_at", f"has {len(self.aim_at)} outputs, over the corrector's limit of {MOST_AIMS}.")
        return self

    @property
    def _is_gain_table(self) -> bool:
        return not (self.iterations or any(self.aim_at.values()))

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        assert setup.schedule is not None
        if setup.schedule.burns is None:
            raise mistake(f"{key}.type", "corrects burns, so it needs schedule.burns.", self.type)
        if setup.schedule.aim is not None:
            raise mistake("schedule.aim", f"has no meaning for {key}, whose burns aim at outputs. Use its horizon.")
        check_target_is_unmoved(setup, key)
        if self.horizon > 1 and not any(setup.outputs[name].event for name in self.aim_at):
            raise mistake(
                f"{key}.horizon", "counts occurrences of an event, but no output of aim_at is at one.", self.horizon
            )

    def design(self, mission: Mission, name: str) -> Design:
        key, targets, linear = f"law.{name}", Targets(mission, self.aim_at, self.horizon), None
        warnings = [*targets.check(key), *self._count_warnings(targets, key)]
        if not any(self.aim_at.values()):  # a corrector is then the same law, to first order
            cut = mission_system(mission, filtered=self.filtered)
            gains = _gains(targets, cut)
            linear = LinearCovariance.of(cut.edges, cut.system, gains, filtered=self.filtered)
        if self._is_gain_table:
            table = pack_table(mission, self, name, sampled_evaluator(mission, cut, gains, 1, self.filtered))
        else:
            corrector = Corrector(targets, self.iterations, self.steps_per_tick, self.filtered)
            corrector.check(key)
            table = pack_table(replace(mission, model=targets.ahead.model), self, name, corrector.evaluator())
            warnings += corrector.warnings(key)
        return Design(
            mission=mission,
            table=table,
            summary=DesignSummary(),
            linear=linear,
            aims_at_state=False,
            spreads_work=self.steps_per_tick is not None,
            warnings=tuple(warnings),
        )

    def _count_warnings(self, targets: Targets, key: str) -> list[str]:
        """A warning for each output whose own occurrence is not the one that burns before it aim at."""
        mission, warnings = targets.mission, []
        for index, name in enumerate(self.aim_at):
            if "horizon" in self.model_fields_set or mission.outputs.sections[name].count == 1:
                continue
            own = mission.located.place(name).time
            aimed = (targets.aims(burn, 1)[index] for burn in range(len(targets.times)))
            if any(aim and aim.place.time < own - mission.schedule.tick for aim in aimed):
                warnings.append(
                    f"{key} aims each burn at the next occurrence of {name}'s event, and not at the one that "
                    f"output.{name}.count names. Set its horizon to choose."
                )
        return warnings


def _gains(targets: Targets, cut: MissionSystem) -> Gains:
    """Each burn's gain on the estimate at its segment's start, which knows nothing of that segment's earlier burns."""
    tick, size, controls = (
        targets.mission.schedule.tick,
        len(targets.mission.start),
        len(targets.mission.layout.controls),
    )
    firsts = np.cumsum(cut.counts) - cut.counts
    asked = [
        (burn, targets.horizon, time)
        for start, first, count in zip(cut.edges * tick, firsts, cut.counts, strict=False)
        for burn in range(first, first + count)
        for time in (start, *targets.times[first : burn + 1])
    ]
    orders, gains = iter(targets.first_orders(asked)), list[Stack]()
    for count in cut.counts:
        gains.append(np.zeros((count, controls, size + 1)))
        for own in range(count):
            at_start = next(orders)
            misses = np.column_stack([at_start.by_state, at_start.offsets])
            for earlier in gains[-1][:own]:
                misses += next(orders).by_burn @ earlier
            by_burn = next(orders).by_burn
            weights = targets.weights(by_burn)[:, None]
            gains[-1][own] = -np.linalg.pinv(weights * by_burn, DEPENDENT) @ (weights * misses)
    return tuple(gains)
