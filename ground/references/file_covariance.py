"""The covariance that a trajectory file gives for the start of a flight."""

import casadi
import numpy as np
from scipy.linalg import block_diag

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.covariances import read_covariance
from midcourse.ground.inputs.section import Context
from midcourse.ground.models.orbit_axes import axes_from, gives_plane
from midcourse.ground.numerics.matrices import root_of
from midcourse.ground.references.file_coarseness import in_model_units
from midcourse.ground.trajectories.epochs import write_date
from midcourse.ground.trajectories.frames import to_icrf
from midcourse.ground.trajectories.interpolation import Stretch
from midcourse.ground.trajectories.segment import Covariance
from midcourse.ground.trajectories.track import Track

_SAME_DATE = 1e-3  # s
_MOST_DATES = 3  # in a message
# The orbit's axes by the names that CCSDS gives them: our frame, and each of their axes as a combination of ours.
_ORBIT_FRAMES = {
    **dict.fromkeys(("RTN", "RSW", "RIC", "QSW"), ("rtn", np.eye(3))),
    **dict.fromkeys(("VNB", "VNC"), ("vnb", np.eye(3))),
    "TNW": ("vnb", np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])),
    "NTW": ("vnb", np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])),
}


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
    state = to_icrf(part.states(np.zeros(1)), part.segment.frame)[0]  # about the file's own centre
    axes = _axes(found.frame, state, context)
    root = block_diag(axes.T, axes.T) @ root_of(covariance)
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


def _axes(name: str, state: Vector, context: Context) -> Matrix:
    """A row for each axis of the named frame, in the ICRF."""
    if (known := _ORBIT_FRAMES.get(name.removesuffix("_INERTIAL"))) is None:
        try:
            return to_icrf(np.eye(3), name)
        except InputError:
            raise InputError(f"has its covariance in {name}, which is not converted. Use EME2000 or RTN.") from None
    if not gives_plane(context.layout, state):
        raise InputError(f"has its covariance in {name}, but its position and velocity give no plane.")
    frame, combinations = known
    return np.asarray(combinations @ np.array(axes_from(frame, casadi.DM(state[:3]), casadi.DM(state[3:]))))
