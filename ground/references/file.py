"""A coast from a state in a trajectory file."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.fields import Duration, FilePath
from midcourse.ground.inputs.section import Context, mistake
from midcourse.ground.models.clearance import check_start, naming_impact
from midcourse.ground.models.model import Model, Span
from midcourse.ground.references.coast import coast
from midcourse.ground.references.file_coarseness import PoorState, in_model_units, poor_state
from midcourse.ground.references.file_covariance import covariance_at_start
from midcourse.ground.references.file_gap import explain_gap
from midcourse.ground.references.reference import Reference, ReferenceSection, Setting
from midcourse.ground.trajectories.epochs import SCALES, Epoch, read_epoch
from midcourse.ground.trajectories.frames import Frame
from midcourse.ground.trajectories.interpolation import METHODS
from midcourse.ground.trajectories.reading import read_trajectory
from midcourse.ground.trajectories.segment import Trajectory
from midcourse.ground.trajectories.track import Track, track_of

_USELESS = 0.01  # a start that is wrong by this share of its distance from the centre is refused
_BETTER_START = "Start at the date of one of the file's states, or export it with shorter steps."


class FromFile(ReferenceSection):
    """`type = "file"`: `start` is in the file's time scale unless it names one, and defaults to the file's start."""

    path: FilePath
    start: Any = None
    duration: Duration

    @cached_property
    def trajectory(self) -> Trajectory:
        """What the file holds."""
        return read_trajectory(self.path)

    def span(self) -> Span:
        first = min(self.trajectory.segments, key=lambda segment: segment.span[0])
        if first.scale not in SCALES:
            raise self._fault(f"uses the time scale {first.scale}, which is not one of {', '.join(SCALES)}.")
        if self.start is None:
            return Span(self.duration, Epoch(*first.span[0], first.scale))
        try:
            return Span(self.duration, read_epoch(self.start, first.scale))
        except ValueError as error:
            raise mistake("reference.start", str(error), str(self.start)) from None

    def build(self, setting: Setting) -> Reference:
        model, units, duration = setting.model, setting.model.layout.units, setting.rounded(self.duration)
        frame = _frame_of(model)
        assert units is not None
        track, seconds, states = self._states(frame, duration * units.time_s)
        times, states = seconds / units.time_s, in_model_units(states, units)
        poor_start = poor_state(model, track, 0.0, states[0], duration)
        if poor_start and poor_start.error_m > _USELESS * np.linalg.norm(poor_start.flown[:3]) * units.length_m:
            raise self._fault(_too_coarse(poor_start, "start", _BETTER_START))
        check_start(model, states[0], duration, "reference.path")
        with naming_impact(model, states[0], duration):
            reference = coast(model, states[0], duration)
        warnings: list[str | None] = [*reference.warnings]
        if poor_end := poor_state(model, track, seconds[-1], states[-1], 0.0):
            states[-1] = poor_end.flown
            warnings.append("The file " + _too_coarse(poor_end, "end", "The gap is measured from that flown state."))
        gap = float(np.linalg.norm((reference.summary.final_state - states[-1])[:3])) * units.length_m
        if poor_start:  # which would open a gap under any model
            warnings.append("The file " + _too_coarse(poor_start, "start", _BETTER_START))
        else:
            warnings.append(explain_gap(model, times, states, reference.states(times)))
        for method in sorted({segment.interpolation or METHODS[0] for segment in self.trajectory.segments}):
            if method not in METHODS:
                warnings.append(f"The file asks for {method} interpolation, which is not offered. Hermite's was used.")
        summary = replace(reference.summary, file_gap_m=gap)
        return replace(reference, summary=summary, warnings=tuple(filter(None, warnings)))

    def covariance(self, model: Model, context: Context, key: str) -> Matrix:
        frame = _frame_of(model)
        try:
            return covariance_at_start(track_of(self.trajectory, frame), context)
        except InputError as error:
            raise mistake(key, f"cannot be read, as {self.path.name} {error}", "file") from None

    def _states(self, frame: Frame, end: float) -> tuple[Track, Vector, Matrix]:
        """The file's track, with its seconds and its states from the start to the end."""
        try:
            track = track_of(self.trajectory, frame)
            if track.covers(0.0) and track.covers(end, arriving=True):
                times = track.times(0.0, end)
                return track, times, np.vstack([track.states(times[:-1]), track.states(times[-1:], arriving=True)])
        except InputError as error:
            raise self._fault(str(error)) from None
        outside = f"outside the file's usable span, {track.spans()}."
        if not track.covers(0.0):
            raise mistake("reference.start", f"is {outside}", str(frame.epoch))
        raise mistake("reference.duration", f"ends the flight at {frame.epoch.after(end)}, {outside} Shorten it.")

    def _fault(self, text: str) -> InputError:
        return mistake("reference.path", text, self.path.name)


def _frame_of(model: Model) -> Frame:
    if model.frame is None or model.layout.units is None:
        raise mistake("reference.type", 'needs real axes and dates. Use model.type = "ephemeris".', "file")
    return model.frame


def _too_coarse(poor: PoorState, end: str, advice: str) -> str:
    return (
        f"is too coarse at the flight's {end}, or has a manoeuvre near it, so its interpolation is poor there. Between "
        f"states {poor.step_s:.6g} s apart, it gives one that is {poor.error_m / 1000:.4g} km and {poor.error_m_s:.3g} "
        f"m/s from the state flown from the nearer of them. {advice}"
    )
