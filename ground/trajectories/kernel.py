"""Where the bodies are, from SPK kernels."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.bodies import naif_name, usual_number
from midcourse.ground.trajectories.epochs import DAY, JULIAN_DAY_ZERO, Epoch, write_date
from midcourse.ground.trajectories.extra import from_extra
from midcourse.ground.trajectories.frames import to_icrf
from midcourse.ground.trajectories.spice import Summary, opened

MOST_SEGMENTS = 100_000
_FRAMES = {1: "ICRF", 17: "ECLIPJ2000"}  # by NAIF's numbers


class Kernel:
    """An open kernel, with times in TDB seconds after `epoch`."""

    def __init__(self, name: str, segments: dict[Any, Path], epoch: Epoch) -> None:
        self.name, self.epoch, self._paths = name, epoch, segments
        self._day, self._share = epoch.tdb
        self._zero = (self._day - JULIAN_DAY_ZERO - 0.5 + self._share) * DAY
        self._segments: dict[int, list[Any]] = {}
        for segment in segments:
            self._segments.setdefault(usual_number(segment.target), []).append(segment)

    def states(self, body: int, centre: int, times: Vector) -> Matrix:
        """A row for each time: the body's position and velocity about `centre`, in km and km/s along ICRF axes."""
        total = np.zeros((len(times), 6))
        for sign, link in self._links(body, centre):
            total += sign * self._about_parent(link, times)
        return total

    def places(self, body: int) -> bool:
        """Whether it has that body at all."""
        return body in self._segments

    def covered_until(self, body: int, centre: int) -> float:
        """The time up to which the kernel places the body without a break."""
        until = np.inf
        for _, link in self._links(body, centre):
            end = self._zero
            for segment in sorted(self._segments[link], key=lambda segment: segment.start_second):
                if segment.start_second <= end:
                    end = max(end, segment.end_second)
            until = min(until, end - self._zero)
        return float(until)

    def _links(self, body: int, centre: int) -> list[tuple[int, int]]:
        """The bodies whose offsets from their parents add up, with these signs, to the way from `centre`."""
        up, down = self._ancestry(body), self._ancestry(centre)
        if up[-1] != down[-1]:
            lost = next((chain[0] for chain in (up, down) if len(chain) == 1 and chain[0] != 0), body)
            raise InputError(f"{self.name} does not place {_named(lost)}. Give a model.kernel that does.")
        return [(1, link) for link in up if link not in down] + [(-1, link) for link in down if link not in up]

    def _ancestry(self, body: int) -> list[int]:
        chain = [body]
        while (
            chain[-1] in self._segments and (parent := usual_number(self._segments[chain[-1]][-1].center)) not in chain
        ):
            chain.append(parent)
        return chain

    def _about_parent(self, body: int, times: Vector) -> Matrix:
        segments = self._segments[body]
        states, wanted = np.empty((len(times), 6)), np.ones(len(times), dtype=bool)
        for segment in reversed(segments):  # a later segment overrides an earlier one
            inside = wanted & (segment.start_second - self._zero <= times) & (times <= segment.end_second - self._zero)
            if inside.any():
                states[inside] = self._from_segment(segment, segments[-1].center, times[inside])
                wanted &= ~inside
        if wanted.any():
            first, last = min(one.start_second for one in segments), max(one.end_second for one in segments)
            covered = " to ".join(write_date(*divmod(edge + DAY / 2, DAY))[:10] for edge in (first, last))
            raise InputError(
                f"{self.epoch.after(float(times[wanted][0]))} is outside the kernel {self.name}, which places "
                f"{_named(body)} from {covered}. Change the date, or give a model.kernel that covers it."
            )
        return states

    def _from_segment(self, segment: Any, parent: int, times: Vector) -> Matrix:
        if segment.frame not in _FRAMES or segment.center != parent:
            raise InputError(
                f"{self.name} gives {_named(segment.target)} in frame {segment.frame}, about {_named(segment.center)}. "
                "Only J2000 and ECLIPJ2000 are read, with one centre for each body."
            )
        if segment.data_type not in (2, 3):  # as for an asteroid from Horizons
            fields = segment.target, segment.center, segment.frame, segment.data_type, segment.start_i, segment.end_i
            with opened(self._paths[segment]) as file:
                return file.states(Summary(segment.start_second, segment.end_second, *fields), self._zero + times)
        try:
            values, rates = segment.compute_and_differentiate(self._day, self._share + times / DAY)
        except (ValueError, TypeError, IndexError, OverflowError):
            values = rates = np.full((3, 1), np.nan)
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} is cut short or damaged. Copy it again.")
        return to_icrf(np.vstack([values[:3], rates[:3] / DAY]).T, _FRAMES[segment.frame], self.epoch, times)


@contextmanager
def open_kernel(paths: Sequence[Path | None], epoch: Epoch) -> Iterator[Kernel]:
    """Those kernels as one, in which a later overrides an earlier. None stands for DE421."""
    # skyfield_data's own function for this path warns when an unrelated file of the package has expired.
    files = [path or Path(from_extra("skyfield_data").__file__).parent / "data" / "de421.bsp" for path in paths]
    with ExitStack() as stack:
        segments = {each: path for path in files for each in _segments(stack.enter_context(path.open("rb")), path.name)}
        yield Kernel(" with ".join(path.name for path in files), segments, epoch)


def _segments(file: BinaryIO, name: str) -> list[Any]:
    spk, daf = from_extra("jplephem.spk"), from_extra("jplephem.daf")
    try:
        arrays = daf.DAF(file)
        if arrays.locidw not in (b"DAF/SPK", b"NAIF/DAF") or (arrays.nd, arrays.ni) != (2, 6):
            raise ValueError("it holds another kind of data")
        segments = [spk.build_segment(arrays, *summary) for summary in islice(arrays.summaries(), MOST_SEGMENTS)]
        if len(segments) == MOST_SEGMENTS:
            raise ValueError(f"it is over the limit of {MOST_SEGMENTS} segments")
    except (ValueError, OverflowError, struct.error) as error:
        raise InputError(f"{name} is not a whole SPK kernel: {error}.") from None
    return segments


def _named(body: int) -> str:
    return f"{naif_name(body).lower()} ({body})"
