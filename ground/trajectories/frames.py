"""The axes that are converted, and the place and date to which a model's states refer."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.trajectories.bodies import BODIES, UNLISTED, naif_name, plain_name
from midcourse.ground.trajectories.epochs import DAY, JULIAN_DAY_ZERO, Epoch
from midcourse.ground.trajectories.extra import from_extra

_EQUATORIAL = ("ICRF", "ICRF1", "ICRF2", "ICRF3", "EME2000", "J2000", "GCRF")
_ECLIPTIC = "ECLIPJ2000"
# Each with the function of ERFA that gives it. TEME is defined by way of the turning Earth.
_OF_DATE = {"MOD": "pmat06", "MOD_EARTH": "pmat06", "TOD": "pnm06a", "TOD_EARTH": "pnm06a", "CIRS": "c2i06a"}
_OF_DATE |= {"TEME": "", "TEMEOFDATE": ""}
_EARTH_FIXED = re.compile(r"ITRF[-_ ]?\d*|EFG|GTOD|TDR|GRC|TIRS|ECEF|WGS-?84")
EARTH_RATE = 2 * math.pi * 1.00273781191135448 / DAY  # rad/s, of its rotation angle
_OBLIQUITY = math.radians(84381.448 / 3600)  # IAU 1976, by which Horizons and SPICE define that frame
_COS, _SIN = math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)
_FROM_ECLIPTIC = np.array([[1, 0, 0], [0, _COS, -_SIN], [0, _SIN, _COS]])


@dataclass(frozen=True)
class Frame:
    """ICRF axes about a body, with time zero at `epoch`."""

    centre: int  # NAIF's number
    epoch: Epoch
    kernels: tuple[Path | None, ...] = (None,)  # None for DE421
    placed: tuple[int, ...] = ()  # the bodies whose positions are the model's varying parameters
    moving: tuple[int, ...] = ()  # and those of them whose velocities follow, for a sensor
    called: str = ""  # what the scenario calls the centre

    @property
    def centre_name(self) -> str:
        """The name that a file gives it."""
        return plain_name(self.called) if self.centre == UNLISTED else naif_name(self.centre)


def frame_about(gm_m3_s2: float, epoch: Epoch | None) -> Frame | None:
    """The frame about the body with that gravitational parameter, if there is such a body and a date."""
    found = [number for number, gm in BODIES.values() if math.isclose(gm * 1e9, gm_m3_s2, rel_tol=1e-3)]
    return Frame(found[0], epoch) if found and epoch else None


def is_of_date(axes: str) -> bool:
    """Whether those follow the Earth's equator, unless a file holds them at one date."""
    return axes in _OF_DATE


def is_earth_fixed(axes: str) -> bool:
    """Whether those turn with the Earth."""
    return bool(_EARTH_FIXED.fullmatch(axes))


def to_icrf(states: Matrix, axes: str, epoch: Epoch, times: Vector) -> Matrix:
    """Rows of position and velocity, turned from the named axes as they are that many TDB seconds after `epoch`."""
    if axes in _EQUATORIAL:
        return states
    position, velocity = states[:, :3], states[:, 3:]
    if is_earth_fixed(axes):
        velocity = velocity + np.cross([0.0, 0.0, EARTH_RATE], position)
    turned = np.stack([position, velocity], axis=1) @ from_icrf(axes, epoch, times)
    return np.asarray(turned.reshape(states.shape))


def from_icrf(axes: str, epoch: Epoch, times: Vector) -> Stack:
    """The rotation into the named axes at each time. UT1 is taken for UTC, and there is no polar motion."""
    if axes in (*_EQUATORIAL, _ECLIPTIC):
        return np.tile(_FROM_ECLIPTIC.T if axes == _ECLIPTIC else np.eye(3), (len(times), 1, 1))
    if not (is_of_date(axes) or is_earth_fixed(axes)):
        raise InputError(f"uses the frame {axes}, which is not converted. Export the trajectory in ICRF or EME2000.")
    erfa, terrestrial = from_extra("erfa"), _julian(epoch, times, "TT")
    if _OF_DATE.get(axes):
        return np.asarray(getattr(erfa, _OF_DATE[axes])(*terrestrial))
    universal = _julian(epoch, times, "UTC")
    fixed = erfa.c2t06a(*terrestrial, *universal, 0.0, 0.0)
    return np.asarray(fixed if is_earth_fixed(axes) else erfa.rz(-erfa.gmst82(*universal), fixed))


def earth_orientation(epoch: Epoch) -> tuple[float, float, float]:
    """The X and Y of the Earth's pole in the ICRF, and the Earth's rotation angle."""
    erfa, now = from_extra("erfa"), np.zeros(1)
    x, y, _ = erfa.xys06a(*_julian(epoch, now, "TT"))
    return float(x[0]), float(y[0]), float(erfa.era00(*_julian(epoch, now, "UTC"))[0])


def _julian(epoch: Epoch, times: Vector, scale: str) -> tuple[Vector, Vector]:
    days, seconds = epoch.dates_after(times, scale)
    return JULIAN_DAY_ZERO + days, seconds / DAY
