"""Whether linear analysis can be trusted: each segment's second-order effect, against the errors that it allows for."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.evaluators.law import Design
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.models.model import Model
from midcourse.ground.numerics import corners
from midcourse.ground.riccati.linear_covariance import Moments

TRUSTED_RATIO = 1.0  # an effect of this size doubles the mean square of the errors
_MOST_SEGMENTS = 128
_TOLERANCE = 1e-5  # of the expansions
_WITHOUT_ERRORS = 0.01  # the share of its deviation that a flight with no random error is allowed


@dataclass(frozen=True)
class SegmentChecks:
    """An entry for each segment that was checked. One where the flow has no expansion has the ratio NaN."""

    numbers: Ticks  # from 1
    starts: Vector
    ends: Vector
    ratios: Vector  # of root mean squares: the second-order effect over the errors allowed for


class Curvatures:
    """The flow along a reference to second order. Laws that share a schedule share the work."""

    def __init__(self, along: Linearisation) -> None:
        self._along, self._flow = along, ModelFlow(along.model, along.controls, along.impulses)
        self._known: dict[tuple[float, float], tuple[Matrix, Stack]] = {}

    def over(self, start: float, end: float) -> tuple[Matrix, Stack]:
        """Φ, and the T for which T·δ·δ is the second-order part."""
        if (start, end) not in self._known:
            expansion = self._flow.expand(self._along.states(start), start, end, 2, _TOLERANCE)
            self._known[start, end] = expansion.tensor(1), expansion.tensor(2)
        return self._known[start, end]


def linearity_warnings(designs: Mapping[str, Design]) -> tuple[str, ...]:
    """A warning for each law, by name, whose linear prediction should not be believed."""
    warnings, shared = [], {}
    for name, design in designs.items():
        along, when = design.mission.linearisation, design.mission.layout.when
        if design.linear is None or is_linear(along):
            continue
        if along not in shared:
            shared[along] = Curvatures(along)
        checks = segment_checks(design, shared[along])
        if doubtful := np.count_nonzero(checks.ratios > TRUSTED_RATIO):
            worst = np.nanargmax(checks.ratios)
            others = f", and {doubtful} segments in all are in doubt" if doubtful > 1 else ""
            warnings.append(
                f"law.{name}: linear analysis cannot be trusted in segment {checks.numbers[worst]}, from "
                f"{when(checks.starts[worst])} to {when(checks.ends[worst])}. There the second-order effect of the "
                f"dispersion is {checks.ratios[worst]:.3g} times the errors that the design allows for{others}. "
                f"Rely on the trials. {_advice(design, checks.ends[worst])}"
            )
    return tuple(warnings)


def _advice(design: Design, end: float) -> str:
    schedule = design.mission.schedule
    if design.mission.last_tick == schedule.final or end < schedule.final * schedule.tick:
        return "Smaller errors, or more updates away from close passes, would mend it."
    return (
        "This is about the state at a fixed time, which an early or a late arrival spreads along the path. Outputs at "
        "events may be predicted well all the same: a run warns if its trials disagree with them."
    )


def segment_checks(design: Design, curvatures: Curvatures | None = None) -> SegmentChecks:
    """The check of a law that has a linear prediction. Of very many segments, a spread and the likeliest are taken."""
    assert design.linear is not None
    schedule, moments = design.mission.schedule, design.linear.moments
    curvatures = curvatures or Curvatures(design.mission.linearisation)
    times = design.linear.ticks * schedule.tick
    own = slice(design.mission.layout.own_size)
    squares = (moments.means[:, own] ** 2).sum(axis=1) + np.trace(moments.covariances[:, own, own], axis1=1, axis2=2)
    chosen = np.flatnonzero((np.diff(times) > 0) & (squares[:-1] + squares[1:] > 0))
    if len(chosen) > _MOST_SEGMENTS:
        promise = (np.diff(times) * squares[:-1])[chosen]
        spread = np.linspace(0, len(chosen) - 1, _MOST_SEGMENTS // 2).astype(int)
        chosen = chosen[np.union1d(spread, np.argsort(promise)[-_MOST_SEGMENTS // 2 :])]
    burns = None if schedule.burns is None else schedule.burns * schedule.tick
    ratios = np.full(len(chosen), np.nan)
    starts, ends = times[chosen], times[chosen + 1]
    turns = np.array([_when_control_acts(burns, *span) for span in zip(starts, ends, strict=True)])
    early, late = (design.mission.linearisation.originals(*spans) for spans in ((starts, turns), (turns, ends)))
    for row, index in enumerate(chosen.tolist()):
        with suppress(SolverError, np.linalg.LinAlgError):
            before = curvatures.over(starts[early[row]], turns[early[row]])
            after = curvatures.over(turns[late[row]], ends[late[row]])
            effect, allowed = _mean_squares(moments, index, before, after, design.mission.model)
            if allowed := allowed or _WITHOUT_ERRORS**2 * squares[index : index + 2].max():  # it may underflow
                ratios[row] = np.sqrt(effect / allowed)
    return SegmentChecks(chosen + 1, starts, ends, ratios)


def _when_control_acts(burns: Vector | None, start: float, end: float) -> float:
    if burns is None:
        return (start + end) / 2
    own = burns[(burns >= start) & (burns < end)]
    return float(own.mean()) if len(own) else end


def _mean_squares(
    moments: Moments, index: int, early: tuple[Matrix, Stack], late: tuple[Matrix, Stack], model: Model
) -> tuple[float, float]:
    """Those of a segment's second-order effect, and of the error that the design expects of its own prediction.

    Until the control acts, the deviation coasts from the one at the start. After that it coasts to the one at the end,
    less the noise. The two parts of the effect largely cancel, so they are taken together. A Gauss-Markov state
    cannot be followed back from the end, so it counts only until the control acts.
    """
    (first, first_curve), (second, second_curve) = early, late
    size, own, whole = len(first), model.layout.own_size, second @ first
    lasting = np.flatnonzero([True] * model.layout.plain_size + [not each.wanders for each in model.uncertain])
    back = np.zeros((size, size))
    back[np.ix_(lasting, lasting)] = np.linalg.inv(second[np.ix_(lasting, lasting)])
    tensor = np.zeros((size, 2 * size, 2 * size))
    tensor[:, :size, :size] = np.tensordot(second, first_curve, 1)
    tensor[:, size:, size:] = back.T @ second_curve @ back
    noise, lagged = moments.noise_covariances[index + 1], moments.lagged_covariances[index + 1]
    covariance = np.block([[moments.covariances[index], lagged.T], [lagged, moments.covariances[index + 1] - noise]])
    allowed = np.trace((whole @ moments.error_covariances[index] @ whole.T + noise)[:own, :own])
    return _mean_square(tensor, moments.means[index : index + 2].ravel(), covariance), float(allowed)


def _mean_square(tensor: Stack, mean: Vector, covariance: Matrix) -> float:
    """E|T·δ·δ|² for a Gaussian δ."""
    spread, pulled = tensor @ covariance, tensor @ mean
    centre = np.trace(spread, axis1=1, axis2=2) + pulled @ mean
    return max(float(centre @ centre + 2 * (spread * spread.mT).sum() + 4 * (pulled @ covariance * pulled).sum()), 0.0)


def is_linear(along: Linearisation) -> bool:
    """Whether the rates are linear in the state, so that there is nothing to check."""
    symbols = along.model.symbols()
    return corners.is_linear(along.model.rates(*symbols), symbols.state)
