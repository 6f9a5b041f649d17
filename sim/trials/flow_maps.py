"""Polynomials that take the integrator's place between events, where they have been shown to be as good.

Trials stay close together, so one expansion of the flow serves them all. A pilot campaign with a seed of its own
shows where they go. Nothing here depends on the user's seed or number of trials.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.flight.table import Part
from midcourse.ground.expansions.map_regions import (
    SAFETY,
    WIDEST,
    cloud_axes,
    edge_directions,
    is_smooth,
    truncation_radius,
)
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.taylor.polynomials import Polynomials
from midcourse.sim.trials.pilot import PILOT_SEED
from midcourse.sim.trials.plan import FlowMap, MapSightings, TrialPlan
from midcourse.sim.trials.simulator import Records, Simulator
from midcourse.sim.trials.tube import Tube, tube_along
from midcourse.sim.trials.watched_stretch import WatchedStretch, Watcher

MAP_TOLERANCE = 10  # over a stretch, in units of the integrator's tolerance for one step
MOST_STRETCHES = 200  # with more, they are too short for a map to pay for its making
MOST_TERMS = 1024  # as in sim.h
HIGHEST_ORDER = 7

_PILOT_TRIALS = 256
_FIRST_PROBES = 8
_ROOM_FOR_TAILS = 1.6  # a region should reach this much beyond the pilot's farthest trial
_BEYOND = 1.5  # flights from a region this much larger must not fail, which leaves room for what is not linear
_CLEARANCE = 1.01  # by which they must clear the failure distances


class Expansions:
    """A model's flow over stretches, each expanded once however many laws ask for it."""

    def __init__(self, truth: Model) -> None:
        self._truth = truth
        self._watcher: Watcher | None = None
        self._watched: dict[tuple[bytes, bytes, float, float], WatchedStretch] = {}
        self._with_outputs: dict[tuple[WatchedStretch, int], Polynomials] = {}
        self._known: dict[tuple[bytes, float, float, int], Polynomials] = {}
        self._tubes: dict[tuple[bytes, float, float], Tube] = {}

    def expand(self, centre: Vector, start: float, end: float, order: int) -> Polynomials:
        """The state at `end`, as polynomials in the deviation from `centre` at `start`."""
        key = centre.tobytes(), start, end, order
        if key not in self._known:
            self._known[key] = self._flow.expand(centre, start, end, order)
        return self._known[key]

    def watched(
        self, plan: TrialPlan, checker: Simulator, centre: Vector, start: float, end: float, counts: Vector
    ) -> WatchedStretch:
        """What the coast from `centre` sees of the events and outputs."""
        key = centre.tobytes(), counts.tobytes(), start, end
        if key not in self._watched:
            self._watcher = self._watcher or Watcher(plan.watch, self._flow, plan.disturbances.process)
            self._watched[key] = self._watcher.stretch(checker, centre, start, end, counts)
        return self._watched[key]

    def expand_watched(self, watched: WatchedStretch, order: int) -> Polynomials:
        """The state at a stretch's end, and then what is seen on the way."""
        if (watched, order) not in self._with_outputs:
            self._with_outputs[watched, order] = watched.expand(order)
        return self._with_outputs[watched, order]

    @cached_property
    def _flow(self) -> ModelFlow:
        return ModelFlow(self._truth)

    def tube(self, centre: Vector, start: float, end: float, nearest: float) -> Tube:
        """The linear motion about the coast from `centre`, all through the stretch."""
        key = centre.tobytes(), start, end
        if key not in self._tubes:
            self._tubes[key] = tube_along(self._truth, centre, start, end, nearest)
        return self._tubes[key]


def with_flow_maps(plan: TrialPlan, reference: Series, expansions: Expansions) -> TrialPlan:
    """The plan with a map for each stretch on which one holds for most trials."""
    ticks, own_size, size = plan.stops, len(plan.start), len(plan.scales)
    program = plan.truth.program
    is_too_large = len(ticks) > MOST_STRETCHES or math.comb(size + 3, 3) > MOST_TERMS
    if plan.table.code.evaluator == "corrector" and plan.table.sections[Part.LAW][0]:
        return plan  # its own flights ahead take far longer than the truth's
    if plan.schedule.continuous or plan.never_lumps or any(plan.wanders) or not is_smooth(program) or is_too_large:
        return plan
    histories = Simulator(plan).record(PILOT_SEED, 0, _PILOT_TRIALS, ticks)[1]
    records = np.concatenate(histories)
    # A state can grow far beyond its size near the reference, and the integrator's errors grow with it.
    sizes = np.maximum(plan.scales, np.median(np.abs(records["truth"]), axis=0) if len(records) else 0.0)
    strict = replace(plan, scales=sizes, tolerance=max(plan.tolerance / 100, 1e-15))
    checker, times = Simulator(strict), ticks * plan.schedule.tick
    maps = []
    for index, tick in enumerate(ticks[:-1]):
        own = records[records["tick"] == tick]
        start, end = times[index : index + 2]
        # A map must take under half the operations of the 12 stages of each step that it replaces.
        steps = 1 + int(np.count_nonzero((reference.starts > start) & (reference.starts < end)))
        most_terms = min(MOST_TERMS, steps * 6 * (len(program.instructions) + 8 * own_size) // (own_size + 1))
        margin = 0.0 if plan.noise is None else float(plan.noise.margins[index])
        nearest, farthest = plan.nearest and _CLEARANCE * (plan.nearest + margin), (plan.farthest - margin) / _CLEARANCE
        wary = replace(plan, scales=sizes, nearest=nearest, farthest=farthest)
        try:
            maps.append(_stretch_map(wary, checker, expansions, own, reference(start), start, end, most_terms))
        except SolverError:  # the flow has no expansion there, so the stretch is integrated
            maps.append(None)
    return replace(plan, maps=tuple(maps))


def _stretch_map(
    plan: TrialPlan,
    checker: Simulator,
    expansions: Expansions,
    records: Records,
    planned: Vector,
    start: float,
    end: float,
    most_terms: int,
) -> FlowMap | None:
    states = records["truth"]
    if len(states) < _PILOT_TRIALS // 4 or not np.isfinite(states).all():
        return None
    middle = np.median(states, axis=0)
    centre = planned if (np.abs(middle - planned) <= states.std(axis=0)).all() else middle  # so laws share expansions
    axes = cloud_axes(states - centre, plan.scales[: len(plan.start)])
    distances = np.linalg.norm(np.linalg.solve(axes, (states - centre).T), axis=0)
    probes, counts = edge_directions(len(centre)) @ axes.T, np.median(records["counts"], axis=0).round()
    least, allowed = max(float(np.quantile(distances, 0.9)), 1e-3), MAP_TOLERANCE * plan.tolerance * plan.scales
    allowed[len(plan.start) :] = np.inf  # the uncertain states are constant, and no map moves them
    lowest_order = partial(_lowest_order, probes=probes, distances=distances, most_terms=most_terms)
    watched, radius = None, np.inf
    if not plan.watch.outputs.endings:  # past an ending event, there may be no flow to expand
        flow, radius = lowest_order(partial(expansions.expand, centre, start, end), allowed)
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
