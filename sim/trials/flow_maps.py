"""Polynomials that take the integrator's place between events, where they have been shown to be as good.

Trials stay close together, so one expansion of the flow serves them all. A pilot campaign shows where they go.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Ticks, Vector
from midcourse.ground.expansions.known_flows import Coast, coast_over, known_flows
from midcourse.ground.expansions.map_regions import (
    SAFETY,
    WIDEST,
    cloud_axes,
    edge_directions,
    like_stretches,
    truncation_radius,
)
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.taylor.polynomials import Polynomials
from midcourse.sim.trials.clouds import Clouds
from midcourse.sim.trials.plan import FlowMap, MapSightings, TrialPlan
from midcourse.sim.trials.simulator import Simulator
from midcourse.sim.trials.tube import Tube, tube_along
from midcourse.sim.trials.watched_stretch import WatchedStretch, Watcher

MAP_TOLERANCE = 10  # over a stretch, in units of the integrator's tolerance for one step
MOST_MAPS = 512  # that are tried for one law, which bounds the time to prepare its trials
MOST_TERMS = 1024  # as in sim.h
HIGHEST_ORDER = 7

_SHARED_REACH = 3.0  # sigmas: how far apart the trials of two stretches may be, if they are to share a map
_SHARED_RATIO = 3.0  # of their spreads. A narrow one should not pay for the high order that a wide one needs.
_FIRST_PROBES = 8
_FEW_STRETCHES, _TRIALS_PER_MAP = 32, 5000  # making a map takes about as long as integrating that many
_ROOM_FOR_TAILS = 1.6  # a region should reach this much beyond the pilot's farthest trial
_BEYOND = 1.5  # flights from a region this much larger must not fail, which leaves room for what is not linear
_CLEARANCE = 1.01  # by which they must clear the failure distances


class Expansions:
    """The truth's flow over stretches, with what is seen on the way. Each is made once however many laws ask for it."""

    def __init__(self, truth: Model) -> None:
        self.flows, self._truth = known_flows(truth), truth
        self._watcher: Watcher | None = None
        self._watched: dict[tuple[bytes, bytes, float, float], WatchedStretch] = {}
        self._with_outputs: dict[tuple[WatchedStretch, int], Polynomials] = {}
        self._tubes: dict[tuple[bytes, float, float], Tube] = {}

    def watched(
        self, plan: TrialPlan, checker: Simulator, centre: Vector, start: float, end: float, counts: Vector
    ) -> WatchedStretch:
        """What the coast from `centre` sees of the events and outputs."""
        key = centre.tobytes(), counts.tobytes(), start, end
        if key not in self._watched:
            self._watcher = self._watcher or Watcher(plan.watch, self.flows.flow, plan.disturbances.process)
            self._watched[key] = self._watcher.stretch(checker, centre, start, end, counts)
        return self._watched[key]

    def expand_watched(self, watched: WatchedStretch, order: int) -> Polynomials:
        """The state at a stretch's end, and then what is seen on the way."""
        if (watched, order) not in self._with_outputs:
            self._with_outputs[watched, order] = watched.expand(order)
        return self._with_outputs[watched, order]

    def tube(self, centre: Vector, start: float, end: float, nearest: float) -> Tube:
        """The linear motion about the coast from `centre`, all through the stretch."""
        key = centre.tobytes(), start, end
        if key not in self._tubes:
            self._tubes[key] = tube_along(self._truth, centre, start, end, nearest)
        return self._tubes[key]


def can_map(plan: TrialPlan, work: Ticks) -> bool:
    """Whether maps could serve the plan, whose stretches take the reference so many steps each."""
    has_room = math.comb(len(plan.scales) + 3, 3) <= MOST_TERMS
    return has_room and (_can_share(plan) or _is_enough(work, np.argsort(-work)[:MOST_MAPS]))


def maps_pay(plan: TrialPlan, trials: int) -> bool:
    """Not for a small campaign of a long flight whose every stretch needs a map of its own."""
    return plan.truth.is_autonomous or len(plan.stops) <= _FEW_STRETCHES or trials >= _TRIALS_PER_MAP


def flow_maps(clouds: Clouds, along: Linearisation, work: Ticks, expansions: Expansions) -> tuple[FlowMap | None, ...]:
    """A map for each stretch on which one holds for most trials."""
    plan, own_size, times = clouds.plan, len(clouds.plan.start), clouds.plan.stops * clouds.plan.schedule.tick
    originals = along.originals(times[:-1], times[1:]) if _can_share(plan) else np.arange(len(work))
    planned, maps = along.states(times), dict[int, FlowMap | None]()
    for group in _groups(clouds, work):
        leader, (states, counts) = int(group[0]), clouds.at(group)
        middle, coast = np.median(states, axis=0), coast_over(plan.stops, plan.schedule.tick, leader, originals[leader])
        is_on_plan = (np.abs(middle - planned[leader]) <= states.std(axis=0)).all()
        centre = planned[originals[leader]] if is_on_plan else middle  # so laws and periods share expansions
        # A map must take under half the operations of the 12 stages of each step that it replaces.
        operations = int(work[leader]) * 6 * (len(plan.truth.program.instructions) + 8 * own_size)
        most_terms = min(MOST_TERMS, operations // (own_size + 1))
        margin = 0.0 if plan.noise is None else float(plan.noise.margins[group].max())
        nearest, farthest = plan.nearest and _CLEARANCE * (plan.nearest + margin), (plan.farthest - margin) / _CLEARANCE
        wary = replace(plan, scales=clouds.sizes, nearest=nearest, farthest=farthest)
        with suppress(SolverError):  # the flow has no expansion there, so the stretches are integrated
            found = _stretch_map(wary, clouds.checker, expansions, centre, states - centre, counts, coast, most_terms)
            maps |= dict.fromkeys(group.tolist(), found)
    return tuple(map(maps.get, range(len(work))))


def _can_share(plan: TrialPlan) -> bool:
    return plan.truth.is_autonomous and not plan.watch.is_on_the_way


def _is_enough(work: Ticks, mapped: Ticks) -> bool:
    """Whether those stretches hold enough of the work for the making of their maps to pay."""
    return bool(2 * work[mapped].sum() >= work.sum())


def _groups(clouds: Clouds, work: Ticks) -> list[Ticks]:
    """The stretches to make maps for, dearest first. Those that repeat each other share one."""
    dearest = np.argsort(-work, kind="stable")
    dearest = dearest[clouds.usable[dearest]]
    every: Iterable[Ticks] = dearest[:, None]
    if _can_share(clouds.plan):
        means, sigmas = (each[:, : len(clouds.plan.start)] for each in clouds.moments)
        reaches = _SHARED_REACH * sigmas.max(axis=1)
        every = like_stretches(dearest, np.diff(clouds.plan.stops), means, reaches, _SHARED_RATIO)
    groups = list(islice(every, MOST_MAPS))
    return groups if len(groups) < MOST_MAPS or _is_enough(work, np.concatenate(groups)) else []


def _stretch_map(
    plan: TrialPlan,
    checker: Simulator,
    expansions: Expansions,
    centre: Vector,
    cloud: Matrix,
    all_counts: Matrix,
    coast: Coast,
    most_terms: int,
) -> FlowMap | None:
    """`cloud` has the pilot's deviations from `centre`, and `all_counts` what each trial has seen so far."""
    start, end, counts = coast.start, coast.end, np.median(all_counts, axis=0).round()
    axes = cloud_axes(cloud, plan.scales[: plan.truth.layout.plain_size])
    distances = np.linalg.norm(np.linalg.solve(axes, cloud.T), axis=0)
    probes = edge_directions(len(centre)) @ axes.T
    least, allowed = max(float(np.quantile(distances, 0.9)), 1e-3), MAP_TOLERANCE * plan.tolerance * plan.scales
    allowed[len(plan.start) :] = np.inf  # a mass and the uncertain states are constant, and no map moves them
    lowest_order = partial(_lowest_order, probes=probes, distances=distances, most_terms=most_terms)
    watched, radius = None, np.inf
    if not plan.watch.outputs.endings:  # past an ending event, there may be no flow to expand
        flow, radius = lowest_order(partial(expansions.flows.expand, centre, coast), allowed)
    if plan.watch.is_on_the_way and radius >= least:
        watched = expansions.watched(plan, checker, centre, start, end, counts)
        clear = watched.clear_radius(axes) / _BEYOND
        if clear >= least and (watched.sightings or plan.watch.outputs.endings):
            allowed = np.append(allowed, MAP_TOLERANCE * plan.tolerance * watched.sizes(plan.scales))
            flow, radius = lowest_order(partial(expansions.expand_watched, watched), allowed)
        radius = min(radius, clear)
    if radius >= least and (plan.nearest > 0 or plan.farthest < np.inf):  # a map cannot see a failure on the way
        tube = expansions.tube(centre, start, end if watched is None else watched.located.end.time, plan.nearest)
        radius = min(radius, tube.clear_radius(axes, plan.nearest, plan.farthest) / _BEYOND)

    def holds(deviations: Matrix, *, closely: bool = True) -> bool:
        flown, mapped = checker.coast(centre + deviations, start, end, counts), flow(deviations)
        if not (watched.is_like(centre + deviations, flown) if watched else (flown["cause"] == 0).all()):
            return False
        values = flown["state"] if watched is None else watched.as_mapped(centre + deviations, flown, mapped)
        return not closely or bool((np.abs(mapped - values) <= allowed).all())

    while radius >= least:
        edge = radius * probes
        # A few probes first, since those of a region that is far too wide can be slow to fly.
        if holds(edge[-_FIRST_PROBES:]) and holds(edge) and holds(_BEYOND * edge, closely=False):
            of_state, others = np.split(flow.coefficients, [len(centre)])
            seen = MapSightings(counts, watched.flown["counts"], watched.outputs, others) if watched else None
            return FlowMap(
                centre, np.linalg.inv(radius * axes), of_state[: len(plan.start)].T, flow.algebra.exponents, seen
            )
        radius *= 0.7
    return None


def _lowest_order(
    expansion: Callable[[int], Polynomials], allowed: Vector, *, probes: Matrix, distances: Vector, most_terms: int
) -> tuple[Polynomials, float]:
    """The map that covers the pilot's `distances` with room to spare, or the best that pays; and its radius."""
    order, wanted, size = 2, min(_ROOM_FOR_TAILS * distances.max() + 2, WIDEST), probes.shape[1]
    while (radius := truncation_radius(expansion(max(order + 1, 4)), order, probes, allowed / SAFETY)) < wanted:
        is_hopeless = order >= 3 and radius < np.median(distances) / 30
        if is_hopeless or order == HIGHEST_ORDER or math.comb(size + order + 1, order + 1) > most_terms:
            break
        order += 1
    return expansion(max(order + 1, 4)).to_order(order), radius
