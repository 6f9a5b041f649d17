"""First plans about a central body: one or two Lambert arcs, from the start's coast to the target's.

Such a plan all but obeys the model, and thousands can be priced for the cost of one collocation.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from midcourse.flight.arrays import Matrix, Stack, Ticks, Vector
from midcourse.ground.models.masses import masses_of
from midcourse.ground.numerics.grids import spread_out
from midcourse.ground.optimal.equinoctial import Centre, axes_between, centre_of
from midcourse.ground.optimal.guesses import resting_control, rough_coast
from midcourse.ground.optimal.impulsive.lambert import Arcs, lambert_arcs
from midcourse.ground.optimal.impulsive.plan import Plan, Timing
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.revolutions import is_keplerian

_MOST_TIMES = 40  # of the burns, among which the arcs' ends are chosen
_WAYPOINTS = 1000  # random places at which two arcs meet
_KEPT = 3  # of each kind
_DEAREST = 3.0  # times the cheapest plan: one that costs more is not worth a collocation
_SAMPLES = 4000  # along a coast, to count its turns


@dataclass(frozen=True)
class _Route:
    """Inertial motion about the centre: the times at which arcs start, and then that at which the last one ends."""

    cost: float
    turns: int
    stops: Ticks  # the numbers of those times
    positions: Matrix  # at the start of each arc
    leaving: Matrix
    arriving: Matrix


def conic_plans(problem: OptimalProblem, timing: Timing, duration: float) -> list[Plan]:
    """The cheapest few, with no mesh yet. There are none unless the target's position is whole."""
    centre = centre_of(problem.model, problem.start, problem.target, resting_control(problem))
    if centre is None or not problem.aimed[list(centre.position)].all():
        return []
    if not masses_of(problem.model) and not is_keplerian(problem):
        return []  # a custom model's pull may be a spring's
    chart = _Chart(problem, centre, timing, duration)
    if not (np.isfinite(chart.axes).all() and chart.radii.all()):
        return []
    routes = sorted([*chart.one_arc(1), *chart.one_arc(-1), *chart.two_arcs()], key=lambda route: route.cost)
    return [chart.plan(route) for route in routes if route.cost <= _DEAREST * routes[0].cost]


class _Chart:
    """The two coasts at each time on which an arc may end. With a free velocity, the last arc ends with the flight."""

    def __init__(self, problem: OptimalProblem, centre: Centre, timing: Timing, duration: float) -> None:
        self.problem, self.centre, self.timing, self.duration = problem, centre, timing, duration
        self.is_rendezvous = bool(problem.aimed[list(centre.velocity)].all())
        burns, target = timing.times(duration), np.where(problem.aimed, problem.target, problem.start)
        self.times = burns if self.is_rendezvous else np.append(burns[burns < duration], duration)
        self.outward = rough_coast(problem, problem.start, 0.0, duration)
        self.inward = rough_coast(problem, target, duration, 0.0 if self.is_rendezvous else duration)
        self.leaving, self.arriving = (
            centre.inertial(self.times, each(self.times)) for each in (self.outward, self.inward)
        )
        position, velocity = centre.inertial(np.array([0.0, duration]), np.array([problem.start, target]))
        known = [0, int(self.is_rendezvous)]  # the orbits that the ends give
        momenta = np.cross(position, velocity)[known]
        self.poles, self.axes = momenta / np.linalg.norm(momenta, axis=1, keepdims=True), axes_between(*momenta)
        self.radii = np.linalg.norm(position, axis=1)
        binding = (2 / self.radii - (velocity**2).sum(axis=1) / centre.gm)[known]  # 1/a
        self.period = math.tau * math.sqrt(np.where(binding > 0, 1 / binding, self.radii).mean() ** 3 / centre.gm)
        self.stops = spread_out(len(self.times), _MOST_TIMES)

    def one_arc(self, sense: int) -> list[_Route]:
        """Between any two of the times: with the orbits for the sense 1, and against them for -1."""
        stops = self._choices(2)
        first, last = stops.T
        arcs = self._arcs(self.leaving[0][first], self.arriving[0][last], first, last, sense * self.axes[2])
        costs = self._departure(arcs, first) + self._arrival(arcs, last)
        turns = self._turns(first, last, sense * arcs.angles)
        return [
            _Route(
                costs[at],
                turns[at],
                stops[at[0]],
                self.leaving[0][first[at[:1]]][None],
                arcs.leaving[at][None],
                arcs.arriving[at][None],
            )
            for at in self._best(costs, turns)
        ]

    def two_arcs(self) -> list[_Route]:
        """The same with a burn on the way, at a random place near the orbits' planes."""
        if not len(choices := self._choices(3)):
            return []
        random = np.random.default_rng(0)
        stops = random.choice(choices, _WAYPOINTS)
        first, middle, last = stops.T
        places = self._waypoints(stops, random)
        out = self._arcs(self.leaving[0][first], places, first, middle, self.poles[0])
        back = self._arcs(places, self.arriving[0][last], middle, last, self.poles[1])
        between = np.linalg.norm(back.leaving[:, None] - out.arriving[:, :, None], axis=-1)
        costs = self._departure(out, first)[:, :, None] + between + self._arrival(back, last)[:, None]
        turns = self._turns(first, last, out.angles[:, :, None] + back.angles[:, None])
        return [
            _Route(
                costs[row, one, other],
                turns[row, one, other],
                stops[row],
                np.array([self.leaving[0][first[row]], places[row]]),
                np.array([out.leaving[row, one], back.leaving[row, other]]),
                np.array([out.arriving[row, one], back.arriving[row, other]]),
            )
            for row, one, other in self._best(costs, turns)
        ]

    def plan(self, route: _Route) -> Plan:
        """Each arc is a coast of the model itself, so it may end beside the next one's start."""
        model, centre, times = self.problem.model, self.centre, self.times[route.stops]
        starts = centre.states(times[:-1], route.positions, route.leaving, self.outward(times[:-1]))
        arcs = [rough_coast(self.problem, *each) for each in zip(starts, times[:-1], times[1:], strict=True)]
        legs = [self.outward, *arcs, self.inward]

        def states(when: Vector) -> Matrix:
            which = np.searchsorted(times, np.minimum(when, np.nextafter(self.duration, 0)), side="right")
            return np.asarray(np.array([leg(when) for leg in legs])[which, np.arange(len(when))])

        before = np.vstack([self.leaving[1][route.stops[0]], route.arriving])
        after = np.vstack([route.leaving, self.arriving[1][route.stops[-1]]])
        at = states(times)
        changes = np.subtract(*(centre.states(times, 0 * each, each, at) for each in (after, before)))
        impulses = np.zeros((len(self.timing.chosen), len(model.layout.controls)))
        pushes = model.jacobians(times, at, np.zeros((len(times), impulses.shape[1])))[1]
        made = slice(None if self.is_rendezvous else -1)
        impulses[route.stops[made]] = (np.linalg.pinv(np.nan_to_num(pushes)) @ changes[:, :, None])[made, :, 0]
        return Plan(self.timing, np.array([0.0, self.duration]), states, impulses)

    def _choices(self, count: int) -> Ticks:
        every = np.array(list(itertools.combinations(self.stops, count)), dtype=np.int64).reshape(-1, count)
        return every if self.is_rendezvous else every[every[:, -1] == len(self.times) - 1]

    def _waypoints(self, stops: Ticks, random: np.random.Generator) -> Matrix:
        """Out to the apoapsis that half an orbit reaches in the time of the shorter arc."""
        shorter = np.diff(self.times[stops], axis=1).min(axis=1)
        farthest = np.maximum(1.3 * self.radii.max(), 2 * np.cbrt(self.centre.gm * (shorter / math.pi) ** 2))
        radius = np.exp(random.uniform(np.log(0.8 * self.radii.min()), np.log(farthest)))
        longitude = random.uniform(0, math.tau, len(stops))
        level = np.column_stack([np.cos(longitude), np.sin(longitude)]) @ self.axes[:2]
        # Each lies in a plane between the start's and the target's.
        normal, pole = self.poles[0], self.axes[2]
        normal = pole + random.uniform(-1, 1, (len(stops), 1)) * (normal / (normal @ pole) - pole)
        direction = level - (level * normal).sum(axis=1, keepdims=True) * pole
        # Some lie opposite an end, where an arc of 180° leaves the plane free for a cheap turn.
        direction[::4], direction[1::4] = -self.leaving[0][stops[::4, 0]], -self.arriving[0][stops[1::4, 2]]
        return np.asarray(radius[:, None] * direction / np.linalg.norm(direction, axis=1, keepdims=True))

    def _arcs(self, first: Matrix, last: Matrix, leave: Ticks, arrive: Ticks, pole: Vector) -> Arcs:
        times = self.times[arrive] - self.times[leave]
        return lambert_arcs(first, last, times, self.centre.gm, pole, self.period)

    def _departure(self, arcs: Arcs, stops: Ticks) -> Matrix:
        return np.asarray(np.linalg.norm(arcs.leaving - self.leaving[1][stops, None], axis=-1))

    def _arrival(self, arcs: Arcs, stops: Ticks) -> Matrix:
        return np.asarray(self.is_rendezvous * np.linalg.norm(arcs.arriving - self.arriving[1][stops, None], axis=-1))

    def _turns(self, first: Ticks, last: Ticks, angles: Stack) -> Ticks:
        """The whole turns of each flight, from what its arcs sweep."""
        times, swept = np.linspace(0.0, self.duration, _SAMPLES), []
        for coast in (self.outward, self.inward):
            along, across, _ = self.axes @ self.centre.inertial(times, coast(times))[0].T
            longitude = np.unwrap(np.arctan2(across, along))
            swept.append(np.interp(self.times, times, longitude) - longitude[0 if coast is self.outward else -1])
        coasted = swept[0][first] - swept[1][last]
        return np.asarray(np.nan_to_num(np.abs(angles.T + coasted).T / math.tau + 1e-3).astype(np.int64))

    def _best(self, costs: Stack, turns: Ticks) -> list[tuple[np.intp, ...]]:
        """The indices of the cheapest for each of the best counts of turns, or for the count of the hint."""
        costs, hint = np.nan_to_num(costs, nan=np.inf), self.problem.revolutions
        counts = np.unique(turns) if hint is None else [hint]
        if not costs.size:
            return []
        firsts = [np.unravel_index(np.where(turns == count, costs, np.inf).argmin(), costs.shape) for count in counts]
        found = [at for at, count in zip(firsts, counts, strict=True) if turns[at] == count and costs[at] < np.inf]
        return sorted(found, key=lambda at: costs[at])[:_KEPT]
