"""The axes that are converted, and the place and date to which a model's states refer."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix
from midcourse.ground.trajectories.bodies import BODIES
from midcourse.ground.trajectories.epochs import Epoch

_EQUATORIAL = ("ICRF", "ICRF1", "ICRF2", "ICRF3", "EME2000", "J2000", "GCRF")
_ECLIPTIC = "ECLIPJ2000"
_OBLIQUITY = math.radians(84381.448 / 3600)  # IAU 1976, by which Horizons and SPICE define that frame
_COS, _SIN = math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)
_FROM_ECLIPTIC = np.array([[1, 0, 0], [0, _COS, -_SIN], [0, _SIN, _COS]])


@dataclass(frozen=True)
class Frame:
    """ICRF axes about a body, with time zero at `epoch`."""

    centre: int  # NAIF's number
    epoch: Epoch
    kernel: Path | None = None  # None for DE421
    placed: tuple[int, ...] = ()  # the bodies whose positions are the model's varying parameters


def frame_about(gm_m3_s2: float, epoch: Epoch | None) -> Frame | None:
    """The frame about the body with that gravitational parameter, if there is such a body and a date."""
    found = [number for number, gm in BODIES.values() if math.isclose(gm * 1e9, gm_m3_s2, rel_tol=1e-3)]
    return Frame(found[0], epoch) if found and epoch else None


def to_icrf(vectors: Matrix, axes: str) -> Matrix:
    """Rows of one or more vectors, turned from the named axes."""
    if axes in _EQUATORIAL:
        return vectors
    if axes != _ECLIPTIC:
        raise InputError(f"uses the frame {axes}, which is not converted. Export the trajectory in ICRF or EME2000.")
    return np.asarray(vectors.reshape(-1, 3) @ _FROM_ECLIPTIC.T).reshape(vectors.shape)
