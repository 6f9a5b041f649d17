"""Reads a spacecraft's trajectory from a SPICE SPK file."""

import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.bodies import naif_name, naif_number
from midcourse.ground.trajectories.epochs import DAY
from midcourse.ground.trajectories.kernel import MOST_SEGMENTS
from midcourse.ground.trajectories.segment import Segment, Trajectory
from midcourse.ground.trajectories.spice import SpkFile, Summary, opened


class _Copy:
    """NAIF's code reads only a plain file with a short path, so it gets its own, which lasts as long as this does."""

    def __init__(self, content: bytes) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="midcourse-")) / "trajectory.bsp"
        weakref.finalize(self, shutil.rmtree, self.path.parent, ignore_errors=True)
        self.path.write_bytes(content)


def read_spk(content: bytes, wanted: str | None) -> Trajectory:
    """The segments of the `wanted` object. By default, those of the file's spacecraft; or all, if it has none."""
    copy = _Copy(content)
    with opened(copy.path) as file:
        every = file.summaries(MOST_SEGMENTS)
        if not every:
            raise InputError("the SPK file has no segment.")
        named = [each for each in every if wanted and _is_named(each.target, wanted)]
        chosen = named or [each for each in every if each.target < 0 and not wanted] or every
        return Trajectory("SPK", tuple(_segment(file, copy, each, wanted if named else None) for each in chosen))


def _is_named(target: int, name: str) -> bool:
    number = naif_number(name)
    return name.strip().upper() in (str(target), naif_name(target)) or (
        number is not None and number == naif_number(str(target))
    )


def _segment(file: SpkFile, copy: _Copy, summary: Summary, name: str | None) -> Segment:
    def sampler(days: Vector, seconds: Vector) -> Matrix:
        with opened(copy.path) as again:
            return again.states(summary, (days - 0.5) * DAY + seconds)

    times, states = file.samples(summary)
    if (np.diff(times) < 0).any():
        raise InputError("the SPK file is damaged: its times are out of order. Copy it again.")
    days, seconds = np.divmod(times + DAY / 2, DAY)
    return Segment(
        name=name or naif_name(summary.target),
        centre=naif_name(summary.centre).lower(),
        frame=file.frame_name(summary),
        scale="TDB",
        days=days,
        seconds=seconds,
        states=states,
        interpolation=f"SPK TYPE {summary.kind}",
        sampler=sampler,
    )
