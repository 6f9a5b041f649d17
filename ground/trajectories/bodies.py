"""The bodies of the solar system: their NAIF numbers, masses and flattening."""

import math
import re
from typing import NamedTuple, TypeVar, cast

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.trajectories.epochs import Epoch
from midcourse.ground.trajectories.extra import from_extra

AU_KM = 149_597_870.7
SUN, EARTH, MOON, MARS = 10, 399, 301, 4

# The NAIF number, and DE421's gravitational parameter in km³/s². A planet other than the Earth includes its moons.
BODIES = {
    "sun": (SUN, 132_712_440_040.944),
    "mercury": (1, 22_032.09),
    "venus": (2, 324_858.592),
    "earth": (EARTH, 398_600.436233),
    "moon": (MOON, 4_902.800076),
    "mars": (MARS, 42_828.375214),
    "jupiter": (5, 126_712_764.8),
    "saturn": (6, 37_940_585.2),
    "uranus": (7, 5_794_548.6),
    "neptune": (8, 6_836_535.0),
    "pluto": (9, 977.0),
}
# Each surface lies at least this far from the centre, and from the barycentre too but for Pluto's, which is outside it.
LEAST_RADII_KM = {SUN: 695_000, 1: 2430, 2: 6045, EARTH: 6356, MOON: 1728, MARS: 3370, 999: 1180}
LEAST_RADII_KM |= {5: 66_500, 6: 54_000, 7: 24_900, 8: 24_200}
LEAST_RADII_KM |= {100 * system + 99: LEAST_RADII_KM[system] for system in (5, 6, 7, 8)}
# What an altitude is measured from: the IAU's equatorial radii of 2015, but WGS 84's for the Earth and the Moon's mean.
RADII_KM = {SUN: 695_700, 1: 2440.53, 2: 6051.8, EARTH: 6378.137, MOON: 1737.4, MARS: 3396.19, 999: 1188.3}
RADII_KM |= {5: 71_492, 6: 60_268, 7: 25_559, 8: 24_764}
RADII_KM |= {100 * system + 99: RADII_KM[system] for system in (5, 6, 7, 8)}
_AT_BARYCENTRE = {199: 1, 299: 2, 499: MARS}  # to within 0.3 m
_ASTEROIDS = 2_000_000  # plus an asteroid's own number
_NUMBERED_ASTEROID = re.compile(r"\((\d{1,6})\)|(\d{1,6}) [a-z]{3}", re.IGNORECASE | re.ASCII)
UNLISTED = -1  # stands for the number of a centre that no list has
# About the farthest that each planet is from the barycentre with its moons.
FROM_BARYCENTRE_KM = {599: 230, 699: 310, 799: 45, 899: 75, 999: 2130}

T = TypeVar("T")


class Figure(NamedTuple):
    """A body's flattening."""

    j2: float
    radius_km: float


FIGURES = {EARTH: Figure(1.08262668e-3, 6378.1363), MOON: Figure(2.0327e-4, 1738.0), MARS: Figure(1.9566e-3, 3396.0)}


def naif_number(name: str) -> int | None:
    """The number of a body that a file names, by NAIF's list. An asteroid may go by its own: "433 Eros" or "(433)"."""
    words = plain_name(name)
    if words.isascii() and words.isdigit() and len(words) < 10:
        number = int(words)
        number += _ASTEROIDS if 100_000 <= number < 1_000_000 else 0  # no other body has six digits
    elif numbered := _NUMBERED_ASTEROID.match(name.strip().replace("_", " ")):
        number = _ASTEROIDS + int(numbered[1] or numbered[2])
    else:
        pairs = from_extra("jplephem.names").target_name_pairs
        number = next((number for number, known in pairs if known == words), -1)
        number = _in_naifs_list("bodn2c", words[:36], -1) if number < 0 and words.isascii() and words else number
    return None if number < 0 else usual_number(_AT_BARYCENTRE.get(number, number))


def plain_name(name: str) -> str:
    """In capitals, with no asteroid's number before it and no designation after it."""
    words = " ".join(name.upper().replace("_", " ").replace("BARYCENTRE", "BARYCENTER").split())
    return re.sub(r"^\(?\d+\)? (?=[A-Z]{3})| \(.*\)$", "", words)


def usual_number(number: int) -> int:
    """Horizons now gives an asteroid eight digits, where NAIF's list has seven."""
    return number - 9 * _ASTEROIDS if 10 * _ASTEROIDS < number < 10 * _ASTEROIDS + 1_000_000 else number


def _in_naifs_list(function: str, key: int | str, otherwise: T) -> T:
    """jplephem's list lacks most asteroids and all spacecraft."""
    spice = from_extra("spiceypy")
    try:
        return cast(T, getattr(spice, function)(key))
    except spice.exceptions.SpiceyError:
        return otherwise


def barycentre_of(number: int) -> int | None:
    """The number of the planetary system to which a planet or a moon belongs."""
    is_member = 100 <= number <= 999 or (10_000 <= number <= 99_999 and str(number)[1] in "05")
    return int(str(number)[0]) if is_member else None


def naif_name(number: int) -> str:
    """The name that a file gives a body."""
    planet = next((planet for planet, centre in _AT_BARYCENTRE.items() if centre == number), number)
    known = from_extra("jplephem.names").target_names.get(planet)
    return str(known or _in_naifs_list("bodc2n", number, str(number)))


def pole(body: int, epoch: Epoch) -> Vector:
    """The spin axis of one of `FIGURES`, in ICRF: by IAU 2006 for the Earth, and the IAU's 2009 elements otherwise."""
    if body == EARTH:
        return np.array(from_extra("erfa").pnm06a(*epoch.tdb)[2])
    days = sum(epoch.tdb) - 2451545.0
    centuries = days / 36525
    if body == MOON:  # the terms that are left out reach 0.04°
        node = math.radians(125.045 - 0.0529921 * days)
        ascension = 269.9949 + 0.0031 * centuries - 3.8787 * math.sin(node) - 0.1204 * math.sin(2 * node)
        declination = 66.5392 + 0.0130 * centuries + 1.5419 * math.cos(node) + 0.0239 * math.cos(2 * node)
    else:
        ascension, declination = 317.68143 - 0.1061 * centuries, 52.8865 - 0.0609 * centuries
    return np.array(from_extra("erfa").s2c(math.radians(ascension), math.radians(declination)))
