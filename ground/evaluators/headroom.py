"""Where a reference leaves feedback no thrust to steer with."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.grids import runs_of, subdivided
from midcourse.ground.references.optimal import OptimalReference

_AT_LIMIT = 1e-3  # of it: a control this near has nothing to spare
_PARTS = 8  # of each piece of the control, which are looked at
_MOST_NAMED = 3  # spans in one warning


def with_headroom(design: Design, law: LawSection, name: str) -> Design:
    """A gain law's design, with a warning and with no linear prediction if the reference runs along a limit."""
    mission, reference = design.mission, design.mission.reference
    is_linear_feedback = design.table.code.evaluator == "gains" and law.uses_estimate
    if not is_linear_feedback or not isinstance(reference, OptimalReference) or reference.controls is None:
        return design
    if mission.model.engine is None and reference.solution.is_regular:
        return design
    knots = reference.controls.knots
    edges = np.unique(subdivided(knots, np.full(len(knots) - 1, _PARTS)))
    at_most, at_least = _at_limits(mission, law, (edges[:-1] + edges[1:]) / 2)
    if not (at_most.any() or at_least.any()):
        return design
    findings = []
    if at_most.any():
        findings.append(f"has no thrust left to steer with {_spans(mission, edges, at_most)}")
    if at_least.any():
        findings.append(f"cannot lower its thrust {_spans(mission, edges, at_least)}")
    cure = "Set reference.thrust_reserve" if mission.model.engine else f"Widen law.{name}.control_limit"
    at_the_end = " The flight ends at full thrust, so some errors stay." * bool(at_most[-1])
    warning = (
        f"law.{name}: the reference {', and '.join(findings)}. Flight cuts the feedback back there, so there is no "
        f'linear prediction.{at_the_end} {cure}, or use type = "replan".'
    )
    return replace(design, linear=None, warnings=(*design.warnings, warning))


def _at_limits(mission: Mission, law: LawSection, times: Vector) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """At each time: whether the control is as large as it may be, and whether it is as small."""
    controls, engine = mission.reference.controls_at(times), mission.model.engine
    limit = np.inf if (given := law.limit(mission)) is None else given
    at_most = np.asarray((np.abs(controls) >= limit * (1 - _AT_LIMIT)).any(axis=1))
    if engine is None:
        return at_most, np.zeros_like(at_most)
    thrusts = mission.reference.states(times)[:, mission.layout.mass] * np.linalg.norm(controls, axis=1)
    return at_most | (thrusts >= engine.thrust * (1 - _AT_LIMIT)), thrusts < engine.least_thrust * (1 + _AT_LIMIT)


def _spans(mission: Mission, edges: Vector, chosen: NDArray[np.bool_]) -> str:
    """The chosen intervals between `edges`, in words."""
    starts, ends = edges[runs_of(chosen)].T
    when, share = mission.layout.when, (ends - starts).sum() / edges[-1]
    named = [f"from {when(start)} to {when(end)}" for start, end in zip(starts, ends, strict=True)]
    if len(named) > _MOST_NAMED:
        named = [f"{len(named)} times, last {named[-1]}"]
    return f"for {100 * share:.3g} % of the flight ({', '.join(named)})"
