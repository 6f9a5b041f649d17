"""The axes in which a file gives a covariance or a manoeuvre."""

import casadi
import numpy as np
from scipy.linalg import block_diag

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.units import SI
from midcourse.ground.models.cartesian import cartesian_layout
from midcourse.ground.models.orbit_axes import axes_from, gives_plane
from midcourse.ground.trajectories.segment import Segment
from midcourse.ground.trajectories.track import Track

# The orbit's axes by the names that CCSDS gives them: our frame, and each of their axes as a combination of ours.
_ORBIT_FRAMES = {
    **dict.fromkeys(("RTN", "RSW", "RIC", "QSW"), ("rtn", np.eye(3))),
    **dict.fromkeys(("VNB", "VNC"), ("vnb", np.eye(3))),
    "TNW": ("vnb", np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])),
    "NTW": ("vnb", np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])),
}


def to_model_axes(track: Track, segment: Segment, name: str, seconds: float, state: Vector) -> Matrix:
    """The matrix that takes a change of state from the named axes into the ICRF's. `state` is about the segment's own
    centre. An InputError from it continues a sentence about the thing that is given in those axes."""
    if (known := _ORBIT_FRAMES.get(name.removesuffix("_INERTIAL"))) is None:
        try:
            return track.turned(segment, name, np.eye(6), np.full(6, seconds)).T
        except InputError:
            raise InputError(f"in {name}, which is not converted. Use EME2000 or RTN.") from None
    if not gives_plane(cartesian_layout(SI, ""), state):
        raise InputError(f"in {name}, but its position and velocity give no plane.")
    frame, combinations = known
    axes = combinations @ np.array(axes_from(frame, casadi.DM(state[:3]), casadi.DM(state[3:])))
    return np.asarray(block_diag(axes.T, axes.T))
