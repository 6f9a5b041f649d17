"""Writes a CCSDS OEM, version 2.0, as text: the form that the most tools read."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.inputs.units import LENGTH, SPEED, Units
from midcourse.ground.trajectories.epochs import write_date
from midcourse.ground.trajectories.frames import Frame
from midcourse.ground.trajectories.interpolation import DEFAULT_DEGREE
from midcourse.ground.trajectories.stated_spans import stated_spans


@dataclass(frozen=True)
class Leg:
    """A smooth part of a flight, in model units. It becomes one segment."""

    times: Vector
    states: Matrix
    covariance_times: Vector = field(default_factory=lambda: np.empty(0))
    covariances: Stack = field(default_factory=lambda: np.empty((0, 6, 6)))


def oem_text(legs: Sequence[Leg], frame: Frame, units: Units, name: str, comments: Sequence[str] = ()) -> str:
    """The message, in the time scale of the frame's epoch. Numbers have the 16 digits that the standard allows."""
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        *(f"COMMENT {_plain(comment)}" for comment in comments),
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = midcourse",
    ]
    ends = [_dates(leg.times[[0, -1]], frame, units) for leg in legs]
    for leg, span in zip(legs, stated_spans([(first, last) for first, last in ends], frame.epoch.scale), strict=True):
        lines += _segment(leg, span, frame, units, _plain(name) or "UNKNOWN")
    return "\n".join(lines) + "\n"


def _dates(times: Vector, frame: Frame, units: Units) -> list[str]:
    days, seconds = frame.epoch.dates_after(times * units.time_s, frame.epoch.scale)
    return [write_date(*date, frame.epoch.scale, 9) for date in zip(days.tolist(), seconds.tolist(), strict=True)]


def _segment(leg: Leg, span: tuple[str, str], frame: Frame, units: Units, name: str) -> Iterator[str]:
    to_km, stamps = np.repeat([units.si(LENGTH), units.si(SPEED)], 3) / 1000, _dates(leg.times, frame, units)
    metadata = {
        "OBJECT_NAME": name,
        "OBJECT_ID": "UNKNOWN",
        "CENTER_NAME": frame.centre_name,
        "REF_FRAME": "ICRF",
        "TIME_SYSTEM": frame.epoch.scale,
        "START_TIME": span[0],
        "STOP_TIME": span[1],
        "INTERPOLATION": "HERMITE",
        "INTERPOLATION_DEGREE": min(DEFAULT_DEGREE, 2 * len(stamps) - 1),
    }
    yield from ("", "META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP", "")
    for stamp, state in zip(stamps, leg.states * to_km, strict=True):
        yield f"{stamp} {_numbers(state)}"
    if len(leg.covariances):
        yield from ("", "COVARIANCE_START")
        stamps = _dates(leg.covariance_times, frame, units)
        for stamp, matrix in zip(stamps, leg.covariances * np.outer(to_km, to_km), strict=True):
            yield from (f"EPOCH = {stamp}", "COV_REF_FRAME = ICRF")
            yield from (_numbers(row[: index + 1]) for index, row in enumerate(matrix))
        yield "COVARIANCE_STOP"


def _numbers(values: Vector) -> str:
    return " ".join(f"{value: .15e}" for value in values.tolist())


def _plain(text: str) -> str:
    """The standard allows printable ASCII only, on lines of 254 characters."""
    return " ".join("".join(letter if " " <= letter <= "~" else " " for letter in text).split())[:230]
