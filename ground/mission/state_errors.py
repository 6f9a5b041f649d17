"""Errors of the whole state: at the start, of the first estimate and of a fix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Self

import casadi
import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.inputs.covariances import correlations_of, read_correlations, read_covariance
from midcourse.ground.inputs.fields import (
    NOT_NEGATIVE,
    POSITIVE,
    Number,
    State,
    Time,
    context_of,
    keyword,
    not_negative,
    read_list,
    read_quantity,
)
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.section import KeyMistake, Section, mistake
from midcourse.ground.inputs.units import LENGTH, SPEED, Dimension
from midcourse.ground.models.orbit_axes import FRAMES, NEEDS_AXES, NO_PLANE, gives_plane, has_orbit_axes, state_axes
from midcourse.ground.numerics.matrices import root_of

_DEPENDENT = 1e-14  # an eigenvalue of the correlations below this is zero but for rounding


class Channels(NamedTuple):
    """Combinations of an error's components that are independent of each other."""

    rows: Matrix  # that give them
    columns: Matrix  # the inverse: the error that one unit of each stands for
    sigmas: Vector


@dataclass(frozen=True, eq=False)
class StateNoise:
    """An error's covariance, along the axes of its frame."""

    layout: Layout
    frame: str
    sigmas: Vector
    correlations: Matrix

    @property
    def is_plain(self) -> bool:
        """Whether the model's own states have independent errors."""
        return self.frame == "model" and np.array_equal(self.correlations, np.eye(len(self.sigmas)))

    @property
    def largest(self) -> Vector:
        """A bound on each of the model's states' standard deviations, wherever the frame points."""
        sigmas = self.sigmas.copy()
        for axes in (list(self.layout.position), list(self.layout.velocity)) if self.frame != "model" else ():
            sigmas[axes] = np.linalg.norm(sigmas[axes])
        return sigmas

    @property
    def root(self) -> Matrix:
        """Of the covariance. Each column's number acts mostly on the component of the same place."""
        return self.sigmas[:, None] * root_of(self.correlations)

    @property
    def channels(self) -> Channels:
        """The components themselves if it is plain, and else the principal axes of the correlations."""
        rows, columns, sigmas = np.eye(len(self.sigmas)), np.eye(len(self.sigmas)), self.sigmas.copy()
        if not self.is_plain:
            own = np.flatnonzero(self.sigmas)
            values, vectors = np.linalg.eigh(self.correlations[block := np.ix_(own, own)])
            rows[block], columns[block] = vectors.T / sigmas[own], sigmas[own, None] * vectors
            sigmas[own] = np.sqrt(np.where(values > _DEPENDENT, values, 0.0))
        return Channels(rows, columns, sigmas)

    def axes_at(self, time: float, state: Vector, key: str) -> Matrix:
        """The matrix that takes the error into the model's axes, on a reference that has that state then."""
        if self.frame != "model" and not gives_plane(self.layout, state):
            raise mistake(f"{key}.frame", f"has no axes at {self.layout.when(time)}, {NO_PLANE}", self.frame)
        return np.array(casadi.DM(state_axes(self.frame, self.layout, casadi.SX(state))))


def _per_axis(dimension: Dimension) -> PlainValidator:
    def read(value: object, info: ValidationInfo) -> Vector:
        context = context_of(info)
        axes = context.layout.position if dimension is LENGTH else context.layout.velocity
        if not axes:
            raise ValueError(f"needs model.{info.field_name} to name those states. Or give a list, one for each state.")

        def one(_: int, item: object) -> float:
            return not_negative(read_quantity(item, dimension, context))

        names = [context.layout.states[axis] for axis in axes]
        sizes = np.zeros(len(context.layout.states))
        sizes[list(axes)] = read_list(value, one, names) if isinstance(value, list | tuple) else one(0, value)
        return sizes

    return PlainValidator(read)


class StateError(Section):
    """A size for each state: `{ position, velocity }`, or a list, which a table holds as `state`; or a covariance."""

    position: Annotated[Vector, _per_axis(LENGTH)] | None = None
    velocity: Annotated[Vector, _per_axis(SPEED)] | None = None
    state: State | None = None
    whole: State | None = None
    covariance: (
        Annotated[Matrix, PlainValidator(lambda value, info: read_covariance(value, context_of(info)))] | None
    ) = None
    correlation: (
        Annotated[Matrix, PlainValidator(lambda value, info: read_correlations(value, context_of(info)))] | None
    ) = None
    frame: Annotated[str, keyword(*FRAMES)] = "model"

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, raw: Any, info: ValidationInfo) -> Any:
        layout = context_of(info).layout
        if layout.units is None and isinstance(raw, int | float):
            raw = [raw] * len(layout.states)
        return raw if isinstance(raw, Mapping | StateError) else {"whole": raw}

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        for key, sizes in (("whole", self.whole), ("state", self.state)):
            if sizes is not None and (sizes < 0).any():
                raise KeyMistake(key, "must not be negative.", sizes.tolist())
            if sizes is not None and (self.position is not None or self.velocity is not None):
                raise KeyMistake(key, "already covers the position and the velocity. Give one form only.")
        others = (name for name in ("position", "velocity", "state", "correlation") if getattr(self, name) is not None)
        if self.covariance is not None and (other := next(others, None)):
            raise KeyMistake(other, "cannot stand beside covariance, which already gives it. Give one form only.")
        return self

    @model_validator(mode="after")
    def _fits_the_model(self, info: ValidationInfo) -> Self:
        layout = context_of(info).layout
        if self.frame != "model" and not has_orbit_axes(layout):
            raise KeyMistake("frame", NEEDS_AXES, self.frame)
        if self.correlation is not None:
            for index in np.flatnonzero((np.count_nonzero(self.correlation, axis=1) > 1) & (self.sizes(layout) == 0)):
                raise KeyMistake("correlation", f"names {layout.states[index]}, which has no error. Give it one.")
        return self

    def sizes(self, layout: Layout) -> Vector:
        """The values as given, one for each state, along the frame's axes."""
        if self.covariance is not None:
            return np.sqrt(np.diag(self.covariance))
        given = [part for part in (self.position, self.velocity, self.state, self.whole) if part is not None]
        return sum(given, np.zeros(len(layout.states)))

    def sigmas(self, layout: Layout) -> Vector:
        """The standard deviations."""
        return self.sizes(layout)

    def noise(self, layout: Layout) -> StateNoise:
        """The whole covariance."""
        correlations = self.correlation if self.covariance is None else correlations_of(self.covariance)
        return StateNoise(
            layout,
            self.frame,
            self.sigmas(layout),
            np.eye(len(layout.states)) if correlations is None else correlations,
        )


class InitialError(StateError):
    """The unknown error at the start."""

    distribution: Annotated[str, keyword("gaussian", "normal", "uniform")] = "gaussian"

    @model_validator(mode="after")
    def _uniform_is_a_box(self) -> Self:
        if self.distribution == "uniform" and (self.covariance is not None or self.correlation is not None):
            raise KeyMistake("distribution", "fills a box, so it takes no correlation or covariance.", "uniform")
        return self

    def sigmas(self, layout: Layout) -> Vector:
        """Standard deviations, which for a uniform error are not the half-widths given."""
        return self.sizes(layout) / (3**0.5 if self.distribution == "uniform" else 1.0)


class NavigationError(StateError):
    """The error of a full-state fix."""

    fade: Annotated[Number, POSITIVE] | None = None
    latency: Annotated[Time, NOT_NEGATIVE] = 0.0  # from a fix to its arrival
    jitter: Annotated[Time, NOT_NEGATIVE] = 0.0  # up to this much more

    @model_validator(mode="after")
    def _fade_is_finite(self) -> Self:
        if self.fade is not None and self.fade > 700:
            raise KeyMistake("fade", "is over the limit of 700.", self.fade)
        return self
