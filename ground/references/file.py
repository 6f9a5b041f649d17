"""A reference from a trajectory file: a coast from one of its states, or a path that follows it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import StrictBool, StrictInt, model_validator

from midcourse.c_kernels.errors import InputError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.fields import Duration, FilePath
from midcourse.ground.inputs.section import Context, KeyMistake, mistake
from midcourse.ground.models.cartesian import Distance
from midcourse.ground.models.clearance import check_start, naming_impact
from midcourse.ground.models.model import Model, Span
from midcourse.ground.references.coast import coast
from midcourse.ground.references.file_coarseness import PoorState, in_model_units, poor_state
from midcourse.ground.references.file_covariance import covariance_at_start
from midcourse.ground.references.file_following import following_reference
from midcourse.ground.references.file_gap import explain_gap
from midcourse.ground.references.file_keys import EXAMPLES, CsvSection
from midcourse.ground.references.file_plan import planned_reference
from midcourse.ground.references.reference import Reference, ReferenceSection, Setting
from midcourse.ground.trajectories.epochs import SCALES, Epoch, read_epoch
from midcourse.ground.trajectories.frames import Frame
from midcourse.ground.trajectories.interpolation import METHODS
from midcourse.ground.trajectories.reading import read_trajectory
from midcourse.ground.trajectories.segment import Trajectory
from midcourse.ground.trajectories.track import Track, track_of

_USELESS = 0.01  # a start that is wrong by this share of its distance from the centre is refused
_MOST_NAMES = 12  # in a message
_BETTER_START = "Start at the date of one of the file's states, or export it with shorter steps."


class FromFile(ReferenceSection):
    """`type = "file"`: `start` is in the file's time scale unless it names one, and defaults to the file's start."""

    path: FilePath
    start: Any = None
    duration: Duration
    follow: StrictBool = False
    within: Distance | None = None  # of the file, that it follows
    object: str | StrictInt | None = None  # where the file has several
    csv: CsvSection | None = None

    @model_validator(mode="after")
    def _within_is_for_following(self) -> Self:
        if self.within is not None and not self.follow:
            raise KeyMistake("within", "says how closely the file is followed, so it needs follow = true.")
        return self

    @cached_property
    def trajectory(self) -> Trajectory:
        """What the file holds of the one object."""
        wanted = None if self.object is None else str(self.object)
        whole = read_trajectory(self.path, wanted, self.csv.for_reader() if self.csv else None)
        if whole.unstated:
            keys = ", ".join(f'{key} = "{EXAMPLES[key]}"' for key in whole.unstated)
            raise self._fault(
                f"is a plain table, and does not say all of itself. Add csv = {{ {keys} }}, with its own values."
            )
        if self.csv is not None and whole.format != "CSV":
            raise mistake("reference.csv", f"is for a plain table, but the file is {whole.format}. Remove it.")
        names = list(dict.fromkeys(segment.name.upper() for segment in whole.segments))
        if wanted is None and len(names) > 1:
            raise self._fault(
                f"holds more than one object: {', '.join(names[:_MOST_NAMES])}. Choose one by reference.object."
            )
        if wanted is not None and wanted.upper() not in names:
            raise mistake(
                "reference.object", f"is not in the file, which has: {', '.join(names[:_MOST_NAMES])}.", wanted
            )
        return replace(
            whole, segments=tuple(each for each in whole.segments if each.name.upper() == (wanted or names[0]).upper())
        )

    @property
    def has_burns(self) -> bool:
        return self.follow or bool(self.trajectory.manoeuvres)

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
        frame, duration, units = _frame_of(setting.model), setting.rounded(self.duration), setting.model.layout.units
        assert units is not None
        with self._naming_the_file():
            track = track_of(self.trajectory, frame)
        if self.trajectory.is_one_state:
            with self._naming_the_file():
                reference = planned_reference(setting, track, self.trajectory.manoeuvres, duration)
        else:
            may_run_on = self.follow and setting.outputs is not None and bool(setting.outputs.endings)
            seconds = self._seconds(track, duration * units.time_s, may_run_on)
            with self._naming_the_file():
                states = np.vstack([track.states(seconds[:-1]), track.states(seconds[-1:], arriving=True)])
            check_start(setting.model, in_model_units(states[0], units), duration, "reference.path")
            if self.follow:
                reference = following_reference(setting, track, seconds, duration, self.within)
            else:
                reference = self._coast(setting.model, track, seconds, states, duration)
        asked = {each.interpolation or METHODS[0] for each in self.trajectory.segments if each.sampler is None}
        others = (
            f"The file asks for {each} interpolation, which is not offered. Hermite's was used."
            for each in sorted(asked - set(METHODS))
        )
        return replace(reference, warnings=(*self.trajectory.warnings, *track.warnings(), *reference.warnings, *others))

    def _coast(self, model: Model, track: Track, seconds: Vector, states: Matrix, duration: float) -> Reference:
        units = model.layout.units
        assert units is not None
        times, states = seconds / units.time_s, in_model_units(states, units)
        poor_start = poor_state(model, track, 0.0, states[0], duration)
        if poor_start and poor_start.error_m > _USELESS * np.linalg.norm(poor_start.flown[:3]) * units.length_m:
            raise self._fault(_too_coarse(poor_start, "start", _BETTER_START))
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
        summary = replace(reference.summary, file_gap_m=gap)
        return replace(reference, summary=summary, warnings=tuple(filter(None, warnings)))

    def covariance(self, model: Model, context: Context, key: str) -> Matrix:
        frame = _frame_of(model)
        try:
            return covariance_at_start(track_of(self.trajectory, frame), context)
        except InputError as error:
            raise mistake(key, f"cannot be read, as {self.path.name} {error}", "file") from None

    def _seconds(self, track: Track, end: float, may_run_on: bool) -> Vector:
        """Those of the file's states, from the start to the end; or to the file's own, if the flight `may_run_on`."""
        end = min(end, max(part.end for part in track.stretches)) if may_run_on else end
        if track.covers(0.0) and track.covers(end, arriving=True) and end > 0:
            return track.times(0.0, end)
        outside = " ".join([f"outside the file's usable span, {track.spans()}.", *self.trajectory.warnings])
        if not track.covers(0.0) or end <= 0:
            raise mistake("reference.start", f"is {outside}", str(track.frame.epoch))
        raise mistake("reference.duration", f"ends the flight at {track.frame.epoch.after(end)}, {outside} Shorten it.")

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if str(error).startswith("reference.") else self._fault(str(error)) from None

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
