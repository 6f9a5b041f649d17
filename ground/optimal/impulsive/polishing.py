"""From a rough optimum to one that obeys the model, and keeps its limits between the mesh's points too."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from midcourse.flight.arrays import Ticks, Vector
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.grids import subdivided, times_within
from midcourse.ground.numerics.piecewise import derivative
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.optimal.constrained.limits import ALONG
from midcourse.ground.optimal.impulsive.checking import is_kept, magnitudes_of, peaks
from midcourse.ground.optimal.impulsive.outcome import Effort, Outcome
from midcourse.ground.optimal.impulsive.plan import Plan, with_marks
from midcourse.ground.optimal.impulsive.posing import Posed, Sizes
from midcourse.ground.optimal.impulsive.program import PRICES, Program
from midcourse.ground.optimal.impulsive.starts import remeshed

_FINE = Effort(stages=7, first_barrier=1e-6, tolerance=1e-9, most_iterations=120)
# In turn, while Ipopt stalls. It may where the optimum is nearly flat, as with burns close together or across 180°.
_EFFORTS = _FINE, replace(_FINE, hold=1e-5), replace(_FINE, hold=1e-5, takes_full_steps=True)
_PIECE_ERROR = 1e-10  # of a state's magnitude, inside a piece; at its ends the error is far smaller
_PEAK = 2e-9  # of a value's magnitude: an excess between the points that gets a point of its own
_MOST_MESHES, _MOST_REFINEMENTS, _MOST_PARTS, _MOST_PIECES = 25, 6, 4, 4000
_AROUND = np.linspace(0.0, 1.0, 9)[1:-1]  # of the gap that a peak lies in, which it would only move across
_NO_BURN = (1e-4, 1e-7)  # of the total: burns below the first are dropped, or else those below the second
_MOST_EXCHANGES = 40
_IN_USE = 1e-3  # of the largest burn
_PAYS = 1e-5  # by which a primer vector is longer than one
_SAME_COST = 1e-7


def polished(posed: Posed, plan: Plan, sizes: Sizes) -> Outcome:
    """The optimum near a plan. It has not converged unless its mesh has."""
    refinements = 0
    for _ in range(_MOST_MESHES):
        for effort in _EFFORTS:
            if (outcome := _on_one_mesh(Program(posed, plan, sizes, effort))).converged:
                break
        else:
            return outcome
        parts, checks = _parts_needed(posed, outcome), _missed_peaks(posed, outcome)
        if parts.max() == 1 and not len(checks):
            return outcome
        refinements += int(parts.max() > 1)
        if refinements > _MOST_REFINEMENTS or parts.sum() > _MOST_PIECES:
            break
        plan = replace(
            outcome.plan, knots=subdivided(outcome.plan.knots, parts), checks=np.union1d(outcome.plan.checks, checks)
        )
    return replace(outcome, converged=False)


def _on_one_mesh(program: Program) -> Outcome:
    """At the lowest price that keeps the limits, unless the mesh first proves too coarse."""
    posed = program.posed
    for price in PRICES:
        outcome = program.solve(price)
        if not outcome.converged and np.isfinite(outcome.violation):
            outcome = program.solve(price)  # a fresh barrier often frees Ipopt from a crawl
        if not outcome.converged or is_kept(posed, outcome) or _parts_needed(posed, outcome).max() > 1:
            break
    return outcome


def exact_optimum(posed: Posed, rough: Outcome) -> Outcome:
    """The optimum over all the schedule's burns. It starts with those in use, and others join where they would pay."""
    total, timing = rough.plan.sizes.sum(), rough.plan.timing
    plan = remeshed(posed, rough.plan.only(rough.plan.sizes >= _IN_USE * rough.plan.sizes.max()))
    sizes, every, before = rough.sizes.for_impulse(total), timing.choosing(np.arange(len(timing.early))), np.inf
    for _ in range(_MOST_EXCHANGES):
        if not (outcome := polished(posed, plan, sizes)).converged:
            break
        plan, times = outcome.plan, every.times(outcome.plan.duration)
        primers, is_new = outcome.primer(times), ~np.isin(every.chosen, plan.timing.chosen)
        lengths = np.linalg.norm(primers, axis=1) * is_new
        joins = (lengths > 1 + _PAYS) & (lengths >= maximum_filter1d(lengths, 3))
        if not joins.any():
            return outcome
        impulses = _NO_BURN[1] * sizes.impulse * primers
        impulses[plan.timing.chosen] = plan.impulses
        # Idle burns leave only after a gain, or the same ones could come and go for ever.
        has_gained = outcome.cost < before - _SAME_COST * posed.cost_size(sizes)
        stays = ~is_new & (np.linalg.norm(impulses, axis=1) >= has_gained * _NO_BURN[0] * plan.sizes.max())
        chosen, before = np.flatnonzero(joins | stays), min(before, outcome.cost)
        knots = with_marks(plan.knots, np.append(times[chosen], posed.marks))
        plan = Plan(every.choosing(chosen), knots, plan.states, impulses[chosen], plan.checks)
    return replace(outcome, converged=False)


def without_idle_burns(posed: Posed, outcome: Outcome) -> Outcome:
    """The same optimum, with exactly nothing where the barrier left next to nothing."""
    sizes = outcome.plan.sizes
    total = max(float(sizes.sum()), outcome.sizes.impulse)
    for share in _NO_BURN:
        if (is_made := sizes > share * total).all():
            break
        fewer = polished(posed, outcome.plan.only(is_made), outcome.sizes)
        allowed = _SAME_COST * max(abs(outcome.cost), posed.cost_size(outcome.sizes))
        if fewer.converged and is_kept(posed, fewer) and fewer.cost <= outcome.cost + allowed:
            return fewer
    return outcome


def _parts_needed(posed: Posed, outcome: Outcome) -> Ticks:
    """Into how many parts each piece must be cut. The path obeys the rates at the stages, so it is tried between."""
    model, knots, places = posed.model, outcome.plan.knots, gauss_rule(_FINE.stages).places
    times = times_within(knots, np.concatenate([[1e-3], (places[1:] + places[:-1]) / 2, [1 - 1e-3]])).ravel()
    (rates,) = evaluate(model.rates, len(times), times, outcome.path(times), 0.0, model.parameters_at(times))
    defects = np.abs(derivative(outcome.path)(times) - rates) / magnitudes_of(posed, outcome)[0]
    errors = np.diff(knots) * defects.reshape(len(knots) - 1, -1).max(axis=1) / _FINE.stages**2  # it mostly cancels
    shares = np.nan_to_num(errors, nan=1.0) / _PIECE_ERROR
    parts = np.where(shares > 1, np.ceil(1.1 * shares ** (1 / (_FINE.stages + 1))), 1)
    return np.asarray(np.minimum(parts, _MOST_PARTS), dtype=np.int64)


def _missed_peaks(posed: Posed, outcome: Outcome) -> Vector:
    """Further times at which to impose the limits: around each peak that exceeds one by more than was paid for."""
    sizes, missed = magnitudes_of(posed, outcome)[1], [np.zeros(0)]
    for limit in posed.places.get(ALONG, ()):
        times, excesses = peaks(posed, outcome.path, outcome.plan.duration, limit, sizes[limit])
        paid = outcome.level if posed.is_goal[limit] else outcome.excesses[limit]
        missed.append(times[excesses > paid + _PEAK * sizes[limit]])
    missed_at, plan = np.concatenate(missed), outcome.plan
    imposed = np.unique(np.concatenate([plan.knots, gauss_rule(_FINE.stages).times(plan.knots).ravel(), plan.checks]))
    gaps = np.clip(np.searchsorted(imposed, missed_at) - 1, 0, len(imposed) - 2)
    return np.append(missed_at, times_within(imposed, _AROUND)[gaps])
