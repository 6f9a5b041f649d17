"""The covariance that a trajectory file gives for the start of a flight."""

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix
from midcourse.ground.inputs.covariances import read_covariance
from midcourse.ground.inputs.section import Context
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.references.file_axes import to_model_axes
from midcourse.ground.references.file_coarseness import in_model_units
from midcourse.ground.trajectories.epochs import write_date
from midcourse.ground.trajectories.interpolation import Stretch
from midcourse.ground.trajectories.segment import Covariance
from midcourse.ground.trajectories.track import Track

_SAME_DATE = 1e-3  # s
_MOST_DATES = 3  # in a message


def covariance_at_start(track: Track, context: Context) -> Matrix:
    """In the model's units and axes. An InputError from it continues a sentence that starts with the file."""
    units = context.layout.units
    assert units is not None
    part, found = _at_start(track)
    scales = in_model_units(np.ones(6), units)
    try:
        covariance = read_covariance(found.matrix * np.outer(scales, scales), context)
    except ValueError as error:
        raise InputError(f"has a covariance, along the axes {found.frame}, that {error}") from None
    state = track.about_own_centre(part, np.zeros(1))[0]
    try:
        turn = to_model_axes(track, part.segment, found.frame, 0.0, state)
    except InputError as error:
        raise InputError(f"has its covariance {error}") from None
    root = scales[:, None] * turn / scales @ root_of(covariance)
    return np.asarray(root @ root.T)


def _at_start(track: Track) -> tuple[Stretch, Covariance]:
    """Where segments meet, that of the later one holds."""
    epoch = track.frame.epoch
    dated = [
        (abs(float(epoch.until(*each.date, part.segment.scale))), part, each)
        for part in reversed(track.stretches)
        for each in part.segment.covariances
    ]
    if not dated:
        raise InputError("has no covariance. Give the errors in the scenario.")
    for gap, part, each in dated:
        if gap <= _SAME_DATE and part.start - _SAME_DATE <= 0 <= part.end + _SAME_DATE:
            return part, each
    nearest = sorted(dated, key=lambda each: each[0])
    dates = list(dict.fromkeys(f"{write_date(*each.date)} {part.segment.scale}" for _, part, each in nearest))
    listed = ", ".join(dates[:_MOST_DATES])
    raise InputError(f"has no covariance at the start, {epoch}. Set reference.start to a date that has one: {listed}.")
