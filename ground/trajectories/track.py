"""A file's trajectory as a function of time, about a model's centre and along its axes."""

from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.bodies import naif_number
from midcourse.ground.trajectories.epochs import write_date
from midcourse.ground.trajectories.frames import Frame, to_icrf
from midcourse.ground.trajectories.interpolation import Stretch, stretches
from midcourse.ground.trajectories.kernel import open_kernel
from midcourse.ground.trajectories.segment import Trajectory

_SAME_TIME = 1e-6  # s
_ARRIVAL_SLACK = 4e-3  # s; a duration is in TDB, which gains or loses up to 3.4 ms on a file's clock


@dataclass(frozen=True)
class Track:
    """Times are TDB seconds after the frame's epoch, and states are in km and km/s."""

    frame: Frame
    stretches: tuple[Stretch, ...]

    def covers(self, time: float, *, arriving: bool = False) -> bool:
        """Whether the time lies in a usable span."""
        slack = _ARRIVAL_SLACK if arriving else _SAME_TIME
        return any(part.start - slack <= time <= part.end + slack for part in self.stretches)

    def times(self, start: float, end: float) -> Vector:
        """`start`, `end`, and the times of the file's usable states between them."""
        inside = [part.times[(part.start <= part.times) & (part.times <= part.end)] for part in self.stretches]
        times = np.unique(np.concatenate(inside))
        return np.concatenate([[start], times[(start + _SAME_TIME < times) & (times < end - _ARRIVAL_SLACK)], [end]])

    def states(self, times: Vector, *, arriving: bool = False) -> Matrix:
        """A row for each time.

        Where spans overlap the later segment holds, but a flight `arriving` at its very start is on the one before.
        """
        owners, slack = np.full(len(times), -1), _ARRIVAL_SLACK if arriving else _SAME_TIME
        for index, part in enumerate(self.stretches):
            inside = (part.start - slack <= times) & (times <= part.end + slack)
            owners[inside & ~(arriving & (owners >= 0) & (times <= part.start + slack))] = index
        assert (owners >= 0).all()
        states = np.empty((len(times), 6))
        for index in np.unique(owners):
            states[owners == index] = self._converted(self.stretches[index], times[owners == index])
        return states

    def around(self, time: float) -> tuple[Vector, Matrix] | None:
        """The times and the states between which that time's state is interpolated; None if the file has its own."""
        part = next((part for part in reversed(self.stretches) if part.start <= time <= part.end), None)
        if part is None or np.abs(part.times - time).min() <= _ARRIVAL_SLACK:
            return None
        after = int(np.searchsorted(part.times, time))
        times = part.times[after - 1 : after + 1]
        return times, self._converted(part, times)

    def spans(self) -> str:
        """The usable spans, for a message."""
        segments = list({id(part.segment): part.segment for part in self.stretches}.values())
        spans = [f"{write_date(*one.span[0])} to {write_date(*one.span[1])} {one.scale}" for one in segments]
        return ", ".join(spans if len(spans) <= 4 else [*spans[:2], "...", spans[-1]])

    def _converted(self, part: Stretch, times: Vector) -> Matrix:
        states = to_icrf(part.states(times), part.segment.frame)
        centre = naif_number(part.segment.centre)
        if centre is None:
            raise InputError(f"is centred on {part.segment.centre}, which is no known body. Export it about a planet.")
        if centre == self.frame.centre:
            return states
        try:
            with open_kernel(self.frame.kernel, self.frame.epoch) as kernel:
                return states + kernel.states(centre, self.frame.centre, times)
        except InputError as error:
            raise InputError(f"is centred on {part.segment.centre}, but {error}") from None


def track_of(trajectory: Trajectory, frame: Frame) -> Track:
    """The trajectory in that frame. An InputError from it continues a sentence that starts with the file."""
    names = sorted({segment.name.upper() for segment in trajectory.segments})
    if len(names) > 1:
        raise InputError(f"holds more than one object: {names[0]} and {names[1]}. Give a file with one.")
    return Track(frame, tuple(part for segment in trajectory.segments for part in stretches(segment, frame.epoch)))
