"""Quantities with units: converted to model units once on the way in, and back once on the way out."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any


@dataclass(frozen=True)
class Dimension:
    """Powers of length, time and mass, with a name and a unit to show in messages."""

    name: str
    example: str
    length: float = 0
    time: float = 0
    angles: tuple[float, ...] = (0,)  # the powers of an angle that its units may have
    mass: float = 0

    @property
    def powers(self) -> tuple[float, float, float]:
        """Of length, time and mass. All are zero for a ratio or an angle."""
        return self.length, self.time, self.mass


LENGTH = Dimension("a length", "m", length=1)
TIME = Dimension("a time", "s", time=1)
SPEED = Dimension("a speed", "m/s", length=1, time=-1)
ACCELERATION = Dimension("an acceleration", "m/s^2", length=1, time=-2)
NOISE_DENSITY = Dimension("a root spectral density of acceleration", "m/s^1.5", length=1, time=-1.5)
GRAVITY = Dimension("a gravitational parameter", "m^3/s^2", length=3, time=-2)
RATE = Dimension("a rate", "rad/s", time=-1, angles=(0, 1))
ANGLE = Dimension("an angle", "rad", angles=(1,))
RATIO = Dimension("a ratio", "%")
MASS = Dimension("a mass", "kg", mass=1)
FORCE = Dimension("a force", "N", length=1, time=-2, mass=1)


@dataclass(frozen=True)
class Units:
    """The model units of a built-in model."""

    length_m: float
    time_s: float
    mass_kg: float = 1.0  # with an engine, the first mass

    def si(self, dimension: Dimension) -> float:
        """One model unit of that dimension, in SI units."""
        return float(self.length_m**dimension.length * self.time_s**dimension.time * self.mass_kg**dimension.mass)


SI = Units(1.0, 1.0)

# Pint's own list reads "nd" as nanodays and "nm" as nanometres, so it gets only these, with no prefixes.
_DEFINITIONS = {
    "m": ("[length]", "meter metre"),
    "km": ("1000 * m", "kilometer kilometre"),
    "cm": ("0.01 * m", "centimeter centimetre"),
    "mm": ("0.001 * m", "millimeter millimetre"),
    "um": ("1e-6 * m", "µm μm micrometer micrometre micron"),
    "nanometre": ("1e-9 * m", "nanometer"),
    "au": ("149597870700 * m", ""),
    "ft": ("0.3048 * m", "foot feet"),
    "mi": ("1609.344 * m", "mile"),
    "nmi": ("1852 * m", ""),
    "s": ("[time]", "sec second"),
    "ms": ("0.001 * s", "msec millisecond"),
    "us": ("1e-6 * s", "µs μs microsecond"),
    "min": ("60 * s", "minute"),
    "h": ("3600 * s", "hr hour"),
    "day": ("86400 * s", "d"),
    "week": ("604800 * s", "wk"),
    "year": ("31557600 * s", "yr"),
    "kg": ("[mass]", "kilogram"),
    "gram": ("0.001 * kg", ""),  # "g" would be taken for standard gravity
    "tonne": ("1000 * kg", "t"),
    "lbm": ("0.45359237 * kg", "lb"),
    "N": ("kg * m / s ** 2", "newton"),
    "kN": ("1000 * N", "kilonewton"),
    "mN": ("0.001 * N", "millinewton"),
    "uN": ("1e-6 * N", "µN μN micronewton"),
    "lbf": ("4.4482216152605 * N", ""),
    "rad": ("[]", "radian"),
    "mrad": ("0.001 * rad", "milliradian"),
    "urad": ("1e-6 * rad", "µrad μrad microradian"),
    "deg": (f"{math.pi / 180!r} * rad", "degree °"),
    "arcmin": ("deg / 60", "arcminute"),
    "arcsec": ("deg / 3600", "arcsecond"),
    "percent": ("0.01", "%"),
    "ppm": ("1e-6", ""),
}
_ANGLES = {"rad", "mrad", "urad", "deg", "arcmin", "arcsec"}
_SHARES = {"percent", "ppm"}
_SPELLINGS = {word.lower(): unit for unit, (_, words) in _DEFINITIONS.items() for word in (unit, *words.split())}
_SPELLINGS |= {word + "s": unit for word, unit in _SPELLINGS.items() if len(word) > 2 or word in ("hr", "yr")}
_AMBIGUOUS = {
    "mm": 'millimetres or megametres. Write "mm" or "km"',
    "ms": 'milliseconds or megaseconds. Write "ms" or "s"',
    "mn": 'millinewtons or meganewtons. Write "mN" or "kN"',
    "mrad": 'milliradians or megaradians. Write "mrad" or "rad"',
    "nm": 'nanometres or nautical miles. Write "nanometre" or "nmi"',
}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.DOTALL)
_FACTOR = re.compile(r"\s*([*/]?)\s*([^\W\d_]+|[%°])(?:\s*\^\s*([+-]?\d(?:\.\d+)?)|(\d))?\s*")
_TYPOGRAPHY = str.maketrans({"−": "-", "·": "*", "⋅": "*", "×": "*"})
_POWER_OF_TEN = re.compile(r"^([+-]?)(?:(\d+\.?\d*|\.\d+)\s*[*x]\s*)?10\^([+-]?\d{1,3})(?![\d.eE])")
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
LOWERED = str.maketrans(SUPERSCRIPTS, "0123456789+-")


def to_model_units(value: object, dimension: Dimension, units: Units | None, period: float | None = None) -> float:
    """A scenario's value in model units. Raises ValueError with the rest of a sentence about the value.

    `units` is None for a custom model, whose numbers are bare.
    """
    number, unit = _split(value)
    if unit.lower() in ("period", "periods"):
        if dimension is not TIME:
            raise ValueError(f'is a time, but {dimension.name} belongs here, such as "1 {dimension.example}".')
        if period is None:
            raise ValueError("counts periods, but the reference has none. Give reference.period, or another unit.")
        return _finite(float(number) * period)
    if unit.lower() == "nd" or (not unit and (units is None or dimension is RATIO or number == 0)):
        return _finite(float(number))
    if not unit:
        raise ValueError(f'has no unit. Write it as "{number} {dimension.example}", or "{number} nd" for model units.')
    if units is None and any(dimension.powers):
        raise ValueError("has a unit, but a custom model works in its author's units. Write a bare number.")
    factor, powers, angle = _meaning(unit)
    if powers != dimension.powers or angle not in dimension.angles:
        raise ValueError(f'has the wrong kind of unit: {dimension.name} belongs here, such as "1 {dimension.example}".')
    return _finite(float(number * factor) / (units or SI).si(dimension))


def dimension_of(value: object) -> Dimension | None:
    """That of a quantity's own unit; None for a bare number, or for one in model units."""
    unit = _split(value)[1]
    if unit.lower() in ("", "nd", "period", "periods"):
        return TIME if unit.lower().startswith("period") else None
    _, powers, angle = _meaning(unit)
    for known in (LENGTH, TIME, SPEED, ACCELERATION, GRAVITY, RATE, ANGLE, RATIO, MASS, FORCE):
        if known.powers == powers and angle in known.angles:
            return known
    length, time, mass = powers
    return Dimension(f"a value in {unit}", unit, length, time, (angle,), mass)


def _finite(number: float) -> float:
    if not abs(number) < 1e150:  # its square must be finite too
        raise ValueError("is too large, or is not a number. Write a finite value.")
    return number


def _split(value: object) -> tuple[Decimal, str]:
    if isinstance(value, int | float) and not isinstance(value, bool):
        _finite(value)
        return Decimal(str(value)), ""
    if not isinstance(value, str):
        raise ValueError("is not a number or a quantity.")
    text = value.translate(_TYPOGRAPHY).replace("**", "^").strip()
    text = re.sub(f"[{SUPERSCRIPTS}]+", lambda run: "^" + run[0].translate(LOWERED), text)  # a run is one exponent
    text = _POWER_OF_TEN.sub(lambda found: f"{found[1]}{found[2] or 1}e{found[3]}", text)
    if re.search(r"\d,\d", text):
        raise ValueError("has a comma, which could mark decimals or thousands. Use a point, and no grouping.")
    if re.match(r"[+-]?\d+[\s'’]+\d{3}\b", text):
        raise ValueError("has grouped digits. Write the number without gaps.")
    if len(text) > 100 or not (match := _NUMBER.fullmatch(text)):
        raise ValueError('is not a quantity. Write a number and then its unit, such as "3 km".')
    return Decimal(match[1]), match[2]


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry([f"{unit} = {meaning}" for unit, (meaning, _) in _DEFINITIONS.items()])


@cache
def _meaning(text: str) -> tuple[Decimal, tuple[float, float, float], float]:
    """A unit's size in SI, its powers of length, time and mass, and its power of an angle."""
    factors = _factors(text)
    if any(unit in _SHARES for unit, _ in factors) and [power for _, power in factors] != [1]:
        raise ValueError('has % or ppm as a part of its unit. They stand alone, for a ratio, as in "2 %".')
    quantity = _registry().Quantity(1.0)
    for unit, power in factors:
        quantity = quantity * _registry().Unit(unit) ** power
    angles = [power for unit, power in factors if unit in _ANGLES]
    size, found = quantity.to_root_units().magnitude, quantity.dimensionality
    powers = found["[length]"], found["[time]"], found["[mass]"]
    # Through decimals, "3333 m" and "3.333 km" become the very same double.
    return Decimal(size if angles else f"{size:.15g}"), powers, sum(angles)


def _factors(text: str) -> list[tuple[str, float]]:
    """The units that are multiplied together, each with its power."""
    text = re.sub(r"(?:^|\s+)per\s+", "/", re.sub(r"^1\s*/", "/", text), flags=re.IGNORECASE)
    text = re.sub(r"\^\s*\(([^()]*)\)", r"^\1", text.replace("(3/2)", "1.5"))
    factors, position = [], 0
    while position < len(text):
        if not (match := _FACTOR.match(text, position)):
            raise ValueError('has a unit that cannot be read. Write it like "km", "mm/s" or "m^3/s^2".')
        factors.append((_unit_named(match[2]), float(match[3] or match[4] or 1) * (-1 if match[1] == "/" else 1)))
        position = match.end()
    return factors


def _unit_named(word: str) -> str:
    lower = word.lower()
    if lower in _AMBIGUOUS and (word[0] == "M" or lower == "nm"):
        raise ValueError(f"has the unit {word}, which could mean {_AMBIGUOUS[lower]}.")
    if lower not in _SPELLINGS:
        raise ValueError(f"has the unknown unit {word}. The units are {', '.join(_DEFINITIONS)}, nd and period.")
    return _SPELLINGS[lower]
