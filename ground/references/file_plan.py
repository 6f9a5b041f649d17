"""A file of one state, such as an OPM: the model flies on from it, through the manoeuvres that the file plans."""

from dataclasses import replace
from functools import partial

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.clearance import check_start
from midcourse.ground.models.ephemeris import covering
from midcourse.ground.models.impulses import Burn, fly_through
from midcourse.ground.models.model import Model
from midcourse.ground.references.coast import coast_to_the_end
from midcourse.ground.references.file_axes import to_model_axes
from midcourse.ground.references.file_coarseness import in_model_units
from midcourse.ground.references.reference import Reference, Setting
from midcourse.ground.references.shooting import turning_rates
from midcourse.ground.trajectories.segment import Manoeuvre
from midcourse.ground.trajectories.track import Track

_LONG_TURN = 0.2  # radians of orbit. Over that, an impulse does about 0.2 % more than the finite burn.
_SAME_DATE = 1e-6  # s


def planned_reference(setting: Setting, track: Track, manoeuvres: tuple[Manoeuvre, ...], duration: float) -> Reference:
    """A finite manoeuvre is an impulse at its middle. An InputError continues a sentence that starts with the file."""
    model, units, (part,) = setting.model, setting.model.layout.units, track.stretches
    assert units is not None
    epoch, dated = track.frame.epoch, 0.0 if abs(part.start) < _SAME_DATE else part.start / units.time_s
    state = in_model_units(track.states(part.times), units)[0]
    middles = [
        (float(epoch.until(*each.ignition, part.segment.scale)) + each.duration / 2) / units.time_s
        for each in manoeuvres
    ]
    if any(time < dated - _SAME_DATE / units.time_s for time in middles):
        raise InputError("plans a manoeuvre before the date of its state. Remove it if the state is from after it.")
    planned = sorted(zip(np.maximum(middles, dated).tolist(), manoeuvres, strict=True), key=lambda pair: pair[0])

    def burn(time: float, own: list[Manoeuvre]) -> Burn:
        return time, partial(_impulse, model, track, own, time)

    if dated > 0:
        state = covering(model, 0.0, dated).fly(state, dated, 0.0)(0.0)
    elif dated < 0:
        earlier = [burn(time, [each]) for time, each in planned if time < 0]
        state = fly_through(covering(model, dated, 0.0), state, dated, 0.0, earlier)[0](0.0)
    check_start(model, state, duration, "reference.path")
    by_time: dict[float, list[Manoeuvre]] = {}
    for time, each in planned:
        on_tick = time if setting.tick is None else round(time / setting.tick) * setting.tick
        if time >= 0 and on_tick <= duration:
            by_time.setdefault(on_tick, []).append(each)
    reference = coast_to_the_end(setting, state, duration, [burn(*pair) for pair in by_time.items()], drops_late=True)
    made = np.zeros(0) if reference.impulses is None else reference.impulses.times
    lengths = np.array([max(each.duration for each in by_time[time]) for time in made]) / units.time_s
    warnings = [
        f"The file's manoeuvre at {model.layout.when(time)} lasts for {np.degrees(turn):.0f}° of orbit, but is "
        "flown as one impulse at its middle, which does more. To fly it closely, follow an ephemeris that has it."
        for time, turn in zip(made, lengths * turning_rates(model, made, reference.states(made)), strict=True)
        if turn > _LONG_TURN
    ]
    return replace(reference, from_file=(True,) * len(made), warnings=(*reference.warnings, *warnings))


def _impulse(model: Model, track: Track, manoeuvres: list[Manoeuvre], time: float, state: Vector) -> Vector:
    units, segment = model.layout.units, track.stretches[0].segment
    assert units is not None
    seconds, to_model = time * units.time_s, in_model_units(np.ones(6), units)
    own = state / to_model - track.centre_states(segment, np.array([seconds]))[0]
    try:
        axes = [to_model_axes(track, segment, each.frame, seconds, own)[3:, 3:] for each in manoeuvres]
    except InputError as error:
        raise mistake("reference.path", f"has a manoeuvre {error}") from None
    return np.asarray(to_model[3:] * sum(turn @ each.delta_v for turn, each in zip(axes, manoeuvres, strict=True)))
