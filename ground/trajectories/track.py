"""A file's trajectory as a function of time, about a model's centre and along its axes."""

from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.trajectories.bodies import EARTH, FROM_BARYCENTRE_KM, UNLISTED, naif_number, plain_name
from midcourse.ground.trajectories.epochs import write_date
from midcourse.ground.trajectories.frames import Frame, is_earth_fixed, is_of_date, to_icrf
from midcourse.ground.trajectories.interpolation import Stretch, stretches
from midcourse.ground.trajectories.kernel import open_kernel
from midcourse.ground.trajectories.segment import Segment, Trajectory

_SAME_TIME = 1e-6  # s
_ARRIVAL_SLACK = 4e-3  # s; a duration is in TDB, which gains or loses up to 3.4 ms on a file's clock
_TCB_SLACK = 2e-8  # and TCB gains nearly this share on it


@dataclass(frozen=True)
class Track:
    """Times are TDB seconds after the frame's epoch, and states are in km and km/s."""

    frame: Frame
    stretches: tuple[Stretch, ...]

    @property
    def _is_in_tcb(self) -> bool:
        return self.frame.epoch.scale == "TCB"

    def covers(self, time: float, *, arriving: bool = False) -> bool:
        """Whether the time lies in a usable span."""
        slack = _ARRIVAL_SLACK + _TCB_SLACK * time * self._is_in_tcb if arriving else _SAME_TIME
        return any(part.start - slack <= time <= part.end + slack for part in self.stretches)

    def arrives_at(self, time: float) -> bool:
        """Whether a part that started earlier reaches that time."""
        return any(part.start < time - _ARRIVAL_SLACK and time <= part.end + _ARRIVAL_SLACK for part in self.stretches)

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
            late = slack + arriving * _TCB_SLACK * part.end * self._is_in_tcb
            inside = (part.start - slack <= times) & (times <= part.end + late)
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

    def about_own_centre(self, part: Stretch, times: Vector) -> Matrix:
        """A part's states along the ICRF's axes."""
        return self.turned(part.segment, part.segment.frame, part.states(times), times)

    def turned(self, segment: Segment, axes: str, states: Matrix, times: Vector) -> Matrix:
        """States, or changes of them, from axes that a segment names into the ICRF's."""
        if is_earth_fixed(axes) and naif_number(segment.centre) != EARTH:
            raise InputError(f"uses the Earth's frame {axes} about {segment.centre}. Export it in ICRF or EME2000.")
        if segment.frame_date is not None and is_of_date(axes):
            times = np.full(len(times), self.frame.epoch.until(*segment.frame_date, segment.scale))
        return to_icrf(states, axes, self.frame.epoch, times)

    def centre_states(self, segment: Segment, times: Vector) -> Matrix:
        """Those of a segment's centre, about the frame's."""
        centre = self._centre(segment)
        if centre == self.frame.centre:
            return np.zeros((len(times), 6))
        try:
            with open_kernel(self.frame.kernels, self.frame.epoch) as kernel:
                return kernel.states(centre, self.frame.centre, times)
        except InputError as error:
            raise InputError(f"is centred on {segment.centre}, but {error}") from None

    def warnings(self) -> list[str]:
        """Of what the conversion leaves out."""
        found = []
        for segment in {(part.segment.centre, part.segment.frame): part.segment for part in self.stretches}.values():
            if is_earth_fixed(segment.frame):
                found.append(
                    f"The file is in {segment.frame}, which is converted with no Earth orientation data. That may turn "
                    "the trajectory about the pole by 66 µrad, or 460 m in low orbit, and tilt it by 3 µrad."
                )
            planet = naif_number(segment.centre)
            if planet in FROM_BARYCENTRE_KM and self._centre(segment) != planet:
                found.append(
                    f"The file is about {segment.centre}, which the kernel knows only with its moons. Their barycentre "
                    f"stands in for it, and is up to {FROM_BARYCENTRE_KM[planet]} km from it. A model.kernel that "
                    "places the planet would tell the two apart."
                )
        return list(dict.fromkeys(found))

    def _centre(self, segment: Segment) -> int:
        number = naif_number(segment.centre)
        if number is None or self.frame.centre == UNLISTED:
            if plain_name(segment.centre) == plain_name(self.frame.called):
                return self.frame.centre
            if number is None:
                advice = "Export it about a planet, or make that body model.centre."
                raise InputError(f"is centred on {segment.centre}, which is no known body. {advice}")
        if number in FROM_BARYCENTRE_KM and number != self.frame.centre:
            with open_kernel(self.frame.kernels, self.frame.epoch) as kernel:
                return number if kernel.places(number) else number // 100
        return number

    def _converted(self, part: Stretch, times: Vector) -> Matrix:
        return self.about_own_centre(part, times) + self.centre_states(part.segment, times)


def track_of(trajectory: Trajectory, frame: Frame) -> Track:
    """The trajectory in that frame. An InputError from it continues a sentence that starts with the file."""
    return Track(frame, tuple(part for segment in trajectory.segments for part in stretches(segment, frame.epoch)))
