"""A periodic orbit, from a guess or by its family."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.fields import Duration, Keyword, State, keyword
from midcourse.ground.inputs.section import KeyMistake, mistake
from midcourse.ground.models.model import Model, Span
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.orbits.families import FAMILIES, OutsideFamily, family_orbit
from midcourse.ground.orbits.libration import is_three_body
from midcourse.ground.orbits.symmetric import closed_orbit, symmetric_orbit
from midcourse.ground.references.carried import carried_orbit
from midcourse.ground.references.coast import coast
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting, repeated

_SAME_RATES = 1e-9  # of the largest value of each


class Periodic(ReferenceSection):
    """`type = "periodic"`: the orbit of that `period` near `state`, or in the `family` about `point`.

    With a `system` it is an orbit of those two bodies' three-body problem, carried into the ephemeris.
    """

    state: State | None = None
    family: Annotated[str, keyword(*FAMILIES)] | None = None
    point: (
        Annotated[str, keyword("L1", "L2", "L3"), BeforeValidator(lambda it: f"L{it}" if it in (1, 2, 3) else it)]
        | None
    ) = None
    system: tuple[Keyword, ...] | None = None
    period: Duration
    duration: Duration

    @model_validator(mode="after")
    def _one_orbit_is_named(self) -> Self:
        if self.state is None and self.family is None:
            raise KeyMistake("state", 'is missing. Add a guess, or a family such as family = "halo_south".')
        if self.state is not None and self.family is not None:
            raise KeyMistake("state", "cannot stand beside reference.family. Remove one.")
        if self.system is not None and len(self.system) != 2:
            raise KeyMistake("system", 'must name two bodies, such as ["earth", "moon"].', list(self.system))
        has_point = self.family not in (None, "distant_retrograde")
        if has_point and self.point is None:
            raise KeyMistake("point", 'is missing. Add the libration point: "L1", "L2" or "L3".')
        if self.point is not None and not has_point:
            raise KeyMistake("point", "belongs to a halo or Lyapunov family only. Remove it.", self.point.upper())
        return self

    @property
    def given_start(self) -> Vector | None:
        return None if self.system else self.state

    def span(self) -> Span:
        return Span(max(self.duration, self.period))

    def build(self, setting: Setting) -> Reference:
        model, duration = setting.model, setting.rounded(self.duration)
        if self.system is not None:
            return carried_orbit(model, self.system, self.period, duration, self._three_body_orbit)
        state = self._start(model, self.period)
        orbit = closed_orbit(model, state, self.period)
        if orbit is None or not _repeats(model, orbit, duration):
            return _coast_that_may_leave(model, state, self.period, duration)
        states = repeated(orbit, duration)
        summary = ReferenceSummary(initial_state=state, final_state=states(duration), duration=duration)
        return Reference(model=model, states=states, summary=summary, orbit=orbit)

    def _start(self, model: Model, period: float) -> Vector:
        return symmetric_orbit(model, self._from_family(model, period) if self.state is None else self.state, period)

    def _three_body_orbit(self, model: Model, period: float) -> Series:
        state = self._start(model, period)
        return closed_orbit(model, state, period) or model.fly(state, 0.0, period)

    def _from_family(self, model: Model, period: float) -> Vector:
        assert self.family is not None
        if not is_three_body(model):
            text = "needs a cr3bp model with no moon and mu up to 0.5, or reference.system in the ephemeris."
            raise mistake("reference.family", text, self.family)
        try:
            return family_orbit(model, self.family, int(self.point[1]) if self.point else None, period)
        except OutsideFamily as error:
            given, shortest, longest = map(model.layout.when, (period, error.shortest, error.longest))
            text = f"is outside the family, which was followed through periods from {shortest} to {longest}."
            raise mistake("reference.period", text, given) from None


def _repeats(model: Model, orbit: Series, duration: float) -> bool:
    """Whether the rates along the orbit are the same in every period, as they are unless they depend on the time."""
    if model.is_autonomous:
        return True
    period, states = orbit.ends[-1], repeated(orbit, duration)
    edges = np.union1d(states.knots, model.breaks(0.0, duration))
    times = ((edges[:-1] + edges[1:]) / 2)[np.diff(edges) > _SAME_RATES * period]  # none on a jump
    now, first = (
        evaluate(model.rates, len(times), when, states(times), 0.0, model.parameters_at(when))[0]
        for when in (times, times % period)
    )
    return bool((np.abs(now - first) <= _SAME_RATES * np.abs(first).max(axis=0)).all())


def _coast_that_may_leave(model: Model, state: Vector, period: float, duration: float) -> Reference:
    reference = coast(model, state, duration)
    if duration <= period:
        return reference
    warning = (
        "The model does not repeat exactly with reference.period, so the reference is not periodic. It is one coast "
        "from the orbit's start, and may leave the orbit."
    )
    return replace(reference, warnings=(warning, *reference.warnings))
