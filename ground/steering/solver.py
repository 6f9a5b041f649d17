"""The gains of least delta-v at a quantile, under chance constraints (Okamoto and Tsiotras 2019; Oguri 2024).

Those works solve a semidefinite program, whose size grows with the flight. Here each burn's size and each constraint is
replaced by the quadratic cost that has its slope, and a Riccati sweep lowers their sum: iteratively reweighted least
squares, with a multiplier for each constraint. Work grows in proportion to the flight, and any filter will do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.ground.riccati.linear_covariance import linear_covariance
from midcourse.ground.riccati.segments import Gains, LinearSystem, Segment
from midcourse.ground.steering.limits import Limit, worst_excess
from midcourse.ground.steering.loop import Loop
from midcourse.ground.steering.multipliers import TOLERANCE, Multipliers, Pace, Shapes, moved_together
from midcourse.ground.steering.spending import Spending
from midcourse.ground.steering.sweep import improved_gains
from midcourse.ground.steering.tails import cost_rows

_ROUGH = 15  # times each tolerance, for a rough problem or a limit that gives way
_SETTLED, _WINDOW = 2e-4, 6  # the share by which delta-v may still change over that many sweeps
_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS = 30_000, 60, 500  # in sweeps times segments
_UNNEEDED = 3e-2, 3e-3, 3e-4, 3e-5  # of the largest, for burns that may be left out at the end
_MOST_PRICE, _MOST_WISHED_PRICE = 100.0, 3.0  # the share of delta-v that is worth a share of a bound
_TRUST = 0.2  # the share of the way to a new nudge that one sweep goes, as the costs know nothing of its curvature
_LOOK_BACK = 3  # segments with burns, whose effect on a value sets its first multiplier


@dataclass(frozen=True, eq=False)
class Problem:
    """A system, with the probes that its limits name."""

    system: LinearSystem
    limits: tuple[Limit, ...]
    filtered: bool
    sigmas: float  # of the total delta-v, from its mean to its quantile
    is_rough: bool = False  # whether a looser solution will do

    def loop(self, gains: Gains) -> Loop:
        """The system under those gains."""
        return Loop(self.system, gains, linear_covariance(self.system, gains, filtered=self.filtered))

    def with_probes_of(self, system: LinearSystem) -> Self:
        """The same on that system, less the probes that no limit needs."""
        probes = {key: system.probes[key] for each in self.limits for key in each.probes or ()}
        return replace(self, system=replace(system, probes=probes))

    def limits_of(self, name: str) -> list[Limit]:
        """Those that serve one requirement."""
        return [each for each in self.limits if each.name == name]

    def changed(self, name: str, *, inflation: float | None = None, eased: float = 0.0) -> Self:
        """The same with another inflation for one requirement, or with its bounds moved out."""
        limits = (
            replace(each, inflation=inflation or each.inflation, bounds=each.bounds + eased)
            if each.name == name
            else each
            for each in self.limits
        )
        return replace(self, limits=tuple(limits))


@dataclass(frozen=True, eq=False)
class Steering:
    """A solution, from which that of a nearby problem can start."""

    loop: Loop
    multipliers: tuple[Multipliers, ...]
    nudges: Stack
    has_converged: bool
    unmet: tuple[str, ...]  # the requirements whose limits no gains keep, at any price worth paying


def steer(problem: Problem, start: Steering | None = None) -> Steering:
    """The solution. `start` is that of a problem with the same system, and with the same limits or their first ones."""
    burn_scales = [_burn_scale(problem.system, limit) for limit in problem.limits]
    firsts = [
        Multipliers.starting_at(np.full(len(limit.bounds), (scale / limit.scale) ** 2 / len(limit.bounds)))
        for limit, scale in zip(problem.limits, burn_scales, strict=True)
    ]
    if (idle := _without_corrections(problem)) is not None:
        return Steering(idle, tuple(firsts), np.concatenate(idle.gains), has_converged=True, unmet=())
    if start is None or not any(each.any() for each in start.loop.gains):
        loop, multipliers = problem.loop(_first_gains(problem, firsts)), firsts
        nudges = 0 * np.concatenate(loop.gains)
    else:
        loop, nudges = problem.loop(start.loop.gains), start.nudges
        multipliers = [*(each.restarted() for each in start.multipliers), *firsts[len(start.multipliers) :]]
    sweeps = np.clip(_WORK // (len(problem.system.segments) + len(problem.system.probes)), _FEWEST_SWEEPS, _MOST_SWEEPS)
    extras, has_converged, pace = list[float](), False, Pace.of(1)
    burn_shapes, *shapes = (Shapes() for _ in range(1 + len(multipliers)))
    for _ in range(sweeps):
        spending = Spending(loop, problem.sigmas)
        extra = spending.extra
        extras.append(extra)
        if not np.isfinite(extra):
            raise SolverError("Covariance steering diverged: the deviations grow beyond all measure between burns.")
        terms = []
        for index, (limit, scale) in enumerate(zip(problem.limits, burn_scales, strict=True)):
            multipliers[index], weights, centres = _reweighted(limit, loop, multipliers[index], extra, scale)
            terms.append(cost_rows(shapes[index].steadied(weights), centres))
        if has_converged := _has_converged(problem, multipliers, np.array(extras) / extra):
            break
        multipliers, pace = moved_together(multipliers, pace)
        weights = burn_shapes.steadied(spending.weights)
        nudges = nudges + _TRUST * (spending.nudges(weights) - nudges)
        loop = problem.loop(_swept(problem, loop, terms, cost_rows(weights, spending.centres), -weights @ nudges))
    pairs = zip(problem.limits, multipliers, strict=True)
    unmet = (limit.name for limit, own in pairs if own.have_given_up and not limit.gives_way)
    return Steering(loop, tuple(multipliers), nudges, has_converged, tuple(dict.fromkeys(unmet)))


def _has_converged(problem: Problem, multipliers: Sequence[Multipliers], extras: Vector) -> bool:
    """`extras` has the corrections' delta-v after each sweep, against the last. Planned burns may still be creeping."""
    if len(extras) <= _WINDOW or np.ptp(extras[-_WINDOW:]) > _SETTLED * (_ROUGH if problem.is_rough else 1):
        return False
    pairs = zip(problem.limits, multipliers, strict=True)
    return all(
        own.have_settled(TOLERANCE * (_ROUGH if problem.is_rough or limit.gives_way else 1)) for limit, own in pairs
    )


def without_unneeded_burns(problem: Problem, loop: Loop) -> Loop:
    """With no gain at all for the burns that have all but vanished, if the limits then hold as well."""
    spending, before = Spending(loop, problem.sigmas), [worst_excess([each], loop) for each in problem.limits]
    sizes, most = spending.sizes, spending.total + TOLERANCE * spending.extra
    for share in _UNNEEDED:
        kept = loop.system.by_segment(np.where(sizes >= share * sizes.max(), 1.0, 0.0))
        fewer = problem.loop(tuple(gains * own[:, None, None] for gains, own in zip(loop.gains, kept, strict=True)))
        after = (worst_excess([each], fewer)[0] for each in problem.limits)
        holds = all(new <= max(old, 0.0) + TOLERANCE * spread for new, (old, spread) in zip(after, before, strict=True))
        if holds and Spending(fewer, problem.sigmas).total <= most:
            return fewer
    return loop


def _without_corrections(problem: Problem) -> Loop | None:
    """The loop with no gains, if that keeps every limit."""
    size = len(problem.system.offset)
    with np.errstate(all="ignore"):  # an unstable flight may overflow
        try:
            loop = problem.loop(tuple(np.zeros((*each.nominal.shape, size + 1)) for each in problem.system.segments))
        except np.linalg.LinAlgError:
            return None
        return loop if all(worst_excess([each], loop)[0] <= 0 or each.gives_way for each in problem.limits) else None


def _burn_scale(system: LinearSystem, limit: Limit) -> float:
    """The delta-v with which some of the last burns before a limit's vectors move them by its scale; else zero."""
    if limit.probes is None:
        return limit.scale * float(system.shares.mean())
    index, part = max((system.probes[key] for key in limit.probes), key=lambda probe: probe[0])
    effects = []
    for segment in reversed(system.segments[: index + 1]):
        own = part if segment is system.segments[index] else segment.seen_through(part.transition, part.drift)
        if (effect := (np.linalg.norm(own.responses, axis=(1, 2)) / own.shares).max(initial=0.0)) > 0:
            effects.append(effect)
        if len(effects) == _LOOK_BACK:
            break
        part = own
    return limit.scale / max(effects) if effects else 0.0


def _first_gains(problem: Problem, multipliers: Sequence[Multipliers]) -> Gains:
    """Those of a plain quadratic cost, which take the estimate for the truth."""
    shares, controls = problem.system.shares, problem.system.segments[0].nominal.shape[1]
    terms = []
    for limit, own in zip(problem.limits, multipliers, strict=True):
        width = controls if limit.probes is None else len(problem.system.probes[limit.probes[0]][1].drift)
        centres = np.zeros((len(own.values), width)) if limit.is_norm else np.minimum(limit.bounds[:, None], 0.0)
        terms.append(cost_rows(own.values[:, None, None] * np.eye(width), centres) * (limit.probes is not None))
    weights = (shares * shares.sum())[:, None, None] * np.eye(controls)
    return _swept(problem, None, terms, cost_rows(weights, np.zeros((len(shares), controls))))


def _reweighted(
    limit: Limit, loop: Loop, multipliers: Multipliers, total: float, burn_scale: float
) -> tuple[Multipliers, Stack, Matrix]:
    """A limit's multipliers after one step, with the weights and the centres of its quadratic costs."""
    means, covariances = limit.moments(loop)
    tails = limit.tails(means, covariances)
    excess = tails.sizes - limit.bounds
    most = _MOST_WISHED_PRICE * total**2 if limit.gives_way else _MOST_PRICE * max(total, burn_scale) ** 2
    multipliers = multipliers.moved(
        excess / (tails.spread + np.abs(excess)), (total / tails.spread) ** 2, most / (tails.spread * limit.scale)
    )
    centres = limit.centres(means, tails) - (loop.planned if limit.probes is None else 0.0)
    return multipliers, (multipliers.values * tails.spread)[:, None, None] * tails.weights, centres


def _swept(
    problem: Problem, loop: Loop | None, terms: Sequence[Stack], burn_costs: Stack, pulls: Stack | None = None
) -> Gains:
    system = problem.system
    costs: list[list[Segment]] = [[] for _ in system.segments]
    for limit, rows in zip(problem.limits, terms, strict=True):
        if limit.probes is None:
            burn_costs = np.concatenate([burn_costs, rows], axis=1)
            continue
        for key, own in zip(limit.probes, rows, strict=True):
            index, part = system.probes[key]
            costs[index].append(part.seen_through(own[:, :-1], own[:, -1]))
    return improved_gains(system, loop, costs, system.by_segment(burn_costs), pulls)
