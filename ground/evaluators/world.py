"""A law is designed for the uncertain quantities that it is told of, and is then judged among all of them."""

from collections.abc import Iterator
from dataclasses import replace

import casadi
import numpy as np

from midcourse.ground.evaluators.law import Design, DesignSummary, LinearCovariance
from midcourse.ground.mission.enlarging import enlarged
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.world_system import loop_in_world
from midcourse.ground.models.uncertain import THRUST_SCALE
from midcourse.ground.numerics.corners import corners_of


def in_world(design: Design, name: str) -> Design:
    """The design with a mission that has every uncertain quantity, and with the linear prediction for that."""
    told = design.mission
    if not (states := told.setup.uncertain_states()):
        return design
    world = enlarged(told.own, states, 0)
    world = world if told.fades is None else replace(world, fades=told.fades)
    placed = replace(design, mission=world, told=told, summary=_own_summary(design.summary, told))
    if (linear := design.linear) is not None and told is not world:
        filtered = design.table.code.filter != "none"
        loop = loop_in_world(linear.system, linear.gains, world, placed.onboard_states, filtered=filtered)
        linear = LinearCovariance.of(linear.ticks, *loop, filtered=filtered)
    warnings = *_jump_warnings(placed, name), *_scale_warnings(placed, name)
    return replace(placed, linear=linear, notes=(*design.notes, _note(told)), warnings=(*design.warnings, *warnings))


def _own_summary(summary: DesignSummary, told: Mission) -> DesignSummary:
    """Without the uncertain states, or bounds that hold only in the world that the law believes in."""
    vectors = {name: getattr(summary, name) for name in ("final_state", "initial_costate")}
    own = {name: each[: told.layout.plain_size] for name, each in vectors.items() if each is not None}
    return replace(summary, **own, cost_bounds=None)


def _note(told: Mission) -> str:
    known = [each.quantity for each in told.model.uncertain]
    estimated = known[: len(known) - told.considered]
    treatments = {
        "estimates": estimated,
        "considers": known[len(estimated) :],
        "ignores": [each.quantity for each in told.setup.uncertain_states() if each.quantity not in known],
    }
    return (
        f"It {'; '.join(f'{verb} ' + ', '.join(dict.fromkeys(names)) for verb, names in treatments.items() if names)}."
    )


def _jump_warnings(design: Design, name: str) -> Iterator[str]:
    model, symbols = design.mission.model, design.mission.model.symbols()
    rates, known = model.rates(*symbols), design.onboard.model.uncertain
    for state, symbol in model.uncertain_symbols(symbols):
        moves_jump = any(each.operation == casadi.OP_SIGN for each in corners_of(rates, symbol))
        if moves_jump and (design.linear is not None or state in known):
            yield (
                f"law.{name}: {state.source} moves the place where a sign in the rates jumps. No derivative shows "
                "that, so filters, gains and the linear prediction leave it out. Write a smooth form, such as tanh."
            )


def _scale_warnings(design: Design, name: str) -> Iterator[str]:
    mission, schedule = design.mission, design.mission.schedule
    scales = [each.source for each in mission.model.uncertain if each.kind == THRUST_SCALE]
    if not scales or design.linear is None or not any(each.any() for each in design.linear.gains):
        return
    is_unplanned = mission.linearisation.controls is None and schedule.continuous
    is_unplanned |= not np.isin(schedule.corrections, schedule.planned).all()
    offsets = mission.setup.offsets
    if is_unplanned or offsets.initial.any() or offsets.target.any() or any(offsets.parameters.values()):
        yield (
            f"law.{name}: what {scales[0]} does to a correction is the product of two errors, so the linear prediction "
            "has only what it does to planned thrust. Judge this law by its trials."
        )
