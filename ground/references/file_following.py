"""`follow = true`: the reference that follows a file to the end of the flight, or to the event that ends it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.units import SPEED
from midcourse.ground.models.impulses import Impulses
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.chebyshev import cut_short
from midcourse.ground.numerics.piecewise import joined
from midcourse.ground.outputs.locating import Located
from midcourse.ground.outputs.outputs import Outputs
from midcourse.ground.references.ending import coasting_time, just_after_end
from midcourse.ground.references.file_coarseness import in_model_units, poor_state
from midcourse.ground.references.file_manoeuvres import Samples, position_jumps
from midcourse.ground.references.following import Followed, followed, widest_gap
from midcourse.ground.references.reference import Reference, ReferenceSummary, Setting
from midcourse.ground.trajectories.track import Track

_WORTH_A_WORD_M_S = 0.1  # of extra delta-v
_WORTH_A_WORD_M = 100.0  # of a jump in position


def following_reference(
    setting: Setting, track: Track, seconds: Vector, duration: float, within: float | None
) -> Reference:
    """`seconds` are those of the file's states. They stop short of `duration` only if an event ends the flight."""
    model, outputs, units = setting.model, setting.outputs, setting.model.layout.units
    assert units is not None
    samples = _samples(model, track, seconds, duration)
    if outputs is not None and outputs.endings:
        path, impulses, is_files = _to_an_event(samples, outputs, setting.tick, duration, within)
    else:
        path, impulses, is_files = followed(samples, setting.tick, within)
    end = float(path.ends[-1])
    flown = samples.times <= end
    gaps = np.linalg.norm((path(samples.times[flown]) - samples.states[flown])[:, :3], axis=1) * units.length_m
    sizes = np.zeros(0) if impulses is None else np.linalg.norm(impulses.delta_v, axis=1) * units.si(SPEED)
    extra, warnings = float(sizes[~is_files].sum()), []
    if extra > _WORTH_A_WORD_M_S:
        warnings.append(
            f"Keeping near the file takes {extra:.3g} m/s in {np.count_nonzero(~is_files)} burns that are not the "
            "file's. They make up for a force that the model lacks, or for jumps in the file. Add that force, or "
            "widen reference.within."
        )
    if gaps.max() > widest_gap(samples, within) * units.length_m:
        warnings.append(
            f"At {model.layout.when(samples.times[np.argmax(gaps)])} the reference is {gaps.max() / 1000:.3g} km from "
            "the file, which is further than it should be. The file's position jumps there, or it thrusts for longer "
            "than impulses at its states or on ticks can follow."
        )
    if impulses is not None and is_files.any():
        warnings += _jump_warnings(samples, impulses.times[is_files])
    summary = ReferenceSummary(
        initial_state=samples.states[0],
        final_state=path(end),
        duration=end,
        delta_v_m_s=float(sizes.sum()),
        extra_delta_v_m_s=extra,
        file_gap_m=float(gaps[-1]),
        largest_file_gap_m=float(gaps.max()),
    )
    from_file = tuple(is_files.tolist())
    return Reference(
        model=model, states=path, summary=summary, impulses=impulses, from_file=from_file, warnings=tuple(warnings)
    )


def _jump_warnings(samples: Samples, burn_times: Vector) -> list[str]:
    layout = samples.model.layout
    assert layout.units is not None
    jumps = position_jumps(samples, burn_times) * layout.units.length_m
    if not (count := np.count_nonzero(jumps > _WORTH_A_WORD_M)):
        return []
    return [
        f"The file's position jumps at {count} of the burns that are listed as its own, most at "
        f"{layout.when(burn_times[np.argmax(jumps)])}, by {jumps.max() / 1000:.3g} km. Two orbit solutions may be "
        "joined there, with no manoeuvre."
    ]


def _samples(model: Model, track: Track, seconds: Vector, duration: float) -> Samples:
    units = model.layout.units
    assert units is not None
    # At a seam between two parts of the file, the state that arrives stands before the one that leaves.
    seams = np.unique([part.start for part in track.stretches if seconds[0] < part.start < seconds[-1]])
    seams = seams[np.isin(seams, seconds) & np.array([track.arrives_at(seam) for seam in seams], dtype=bool)]
    leaving, arriving = track.states(seconds[:-1]), track.states(np.append(seams, seconds[-1]), arriving=True)
    every = np.concatenate([seams, seconds[-1:], seconds[:-1]])
    order = np.argsort(every, kind="stable")
    times, states = every[order] / units.time_s, in_model_units(np.vstack([arriving, leaving])[order], units)
    times[-1] = duration if np.isclose(times[-1], duration, rtol=1e-14, atol=0) else times[-1]
    for end in (0, -1):
        if poor := poor_state(model, track, seconds[end], states[end], 0.0):
            states[end] = poor.flown
    first, last = (track.around(seconds[end]) is not None for end in (0, -1))
    return Samples(model, times, states, (first, last))


def _to_an_event(
    samples: Samples, outputs: Outputs, tick: float | None, duration: float, within: float | None
) -> Followed:
    """What the file has beyond the event may be an entry or a landing, which the model cannot follow."""
    for last in _possible_ends(samples.times, samples.states, outputs):
        part = replace(samples, times=samples.times[: last + 1], states=samples.states[: last + 1])
        path, impulses, is_files = followed(part, tick, within)
        reached = float(path.ends[-1])
        located = Located(outputs, Linearisation(outputs.model, path, None, impulses), reached)
        if located.is_ended:
            end = min(just_after_end(located), reached)
            made = np.zeros(0, dtype=bool) if impulses is None else impulses.times < located.end.time
            impulses = Impulses(impulses.times[made], impulses.delta_v[made]) if impulses and made.any() else None
            return Followed(cut_short(path, end), impulses, is_files[made])
    if reached < duration:
        end = coasting_time(outputs, path(reached), duration, [], reached)
        path = joined(path, samples.model.fly(path(reached), reached, end))
    return Followed(path, impulses, is_files)


def _possible_ends(times: Vector, states: Matrix, outputs: Outputs) -> Iterator[int]:
    """Each sample by which the file has passed an ending event's level, and then the last."""
    for index in range(2, len(times) - 1):
        if outputs.has_passed_an_end(times[index - 1], states[index - 1], times[index], states[index]):
            yield index
            yield index + 1  # the path may be a little behind the file
    yield len(times) - 1
