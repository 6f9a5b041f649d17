"""`aim_at`: reading it, and whether a law can move the outputs that it names."""

from collections.abc import Mapping

import numpy as np

from midcourse.flight.arrays import Stack, Vector
from midcourse.ground.inputs.fields import read_quantity
from midcourse.ground.inputs.section import Context, KeyMistake, mistake, named_among, suggestion
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Probe
from midcourse.ground.mission.setup import Setup
from midcourse.ground.models.linearisation import Linearisation

_UNMOVED = 1e-9  # of what a change of each state by its own size would do; less is rounding


def read_aims(value: Mapping[object, object], context: Context) -> dict[str, float]:
    """A size for each of some outputs, in model units."""
    aims = {}
    for word, size in value.items():
        if (name := named_among(word, context.outputs)) is None:
            raise ValueError(f"names {word}, which is no [output]. {suggestion(str(word), context.outputs)}")
        if name in aims:
            raise ValueError(f"names {name} twice. Remove one.")
        try:
            aims[name] = read_quantity(size, context.outputs[name], context)
        except ValueError as error:
            raise KeyMistake(str(word), str(error), size) from None
    if not aims:
        raise ValueError("must name at least one output.")
    return aims


def sensitivities(along: Linearisation, probe: Probe, times: Vector) -> tuple[Stack, Stack]:
    """The derivatives of a probe's values by the state at each of some rising times: before any planned burn then, and
    after it. They are zero at a time that is later than the probe's."""
    before, after = np.zeros((2, len(times), *probe.rows.shape))
    earlier = times[times <= probe.time]
    if len(earlier):
        stretches = along.cut(np.append(earlier, max(np.nextafter(probe.time, np.inf), np.spacing(along.knots[-1]))))
        from_after, rows = stretches.to_end(earlier), probe.rows
        for index in reversed(range(len(earlier))):
            before[index], after[index] = rows @ stretches.transitions[index], rows @ from_after[index]
            rows = before[index]
    return before, after


def responses(mission: Mission, after: Stack, times: Vector) -> Stack:
    """The derivatives of some values by an impulse at each time, from those by the state after it.

    A row that is zero but for rounding is made zero.
    """
    by_control, sizes = mission.linearisation.impulse_matrices(times), mission.state_sizes
    effects = after @ by_control
    with np.errstate(divide="ignore"):
        whole = (sizes[:, None] / np.abs(by_control)).min(axis=1)  # the impulse that changes a state by its own size
    moved = (np.abs(effects) * np.where(np.isfinite(whole), whole, 0.0)[:, None]).sum(axis=2)
    return np.where((moved > _UNMOVED * (np.abs(after) @ sizes))[:, :, None], effects, 0.0)


def check_target_is_unmoved(setup: Setup, key: str) -> None:
    """Refuse `offsets.target` beside `aim_at`."""
    if setup.offsets.target.any():
        raise mistake(f"{key}.aim_at", "aims at the reference's outputs, so it would ignore offsets.target.")


def check_is_linear(mission: Mission, name: str, probe: Probe, key: str) -> None:
    """Refuse an aim that no first-order law can describe."""
    if mission.outputs.uses_control[mission.outputs.index(name)]:
        raise mistake(f"{key}.aim_at", f"names {name}, which depends on a control. Aim at what the state gives.")
    if mission.outputs.uses_mass[mission.outputs.index(name)]:
        advice = "which depends on the mass. A correction burns propellant whatever its sign, so no gain can aim at it."
        raise mistake(f"{key}.aim_at", f"names {name}, {advice}")
    if not np.isfinite(probe.rows).all():
        advice = "which has no derivative on the reference, as at a corner or where the path only touches an event."
        raise mistake(f"{key}.aim_at", f"names {name}, {advice}")


def unmoved(name: str, key: str, continuous: bool) -> Exception:
    """The error for an aim that is out of a law's hands."""
    cause = "no control can move: it comes too early" if continuous else "no burn can move: it comes before them all"
    return mistake(f"{key}.aim_at", f"names {name}, which {cause}, or to first order they have no effect on it.")
