"""A design by covariance steering, which can be solved again with other margins or limits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.gains.chances import Chance
from midcourse.ground.evaluators.gains.sampled import sampled_evaluator
from midcourse.ground.evaluators.law import Design, DesignSummary, LawSection, LinearCovariance
from midcourse.ground.evaluators.packing import pack_table
from midcourse.ground.mission.linear_system import MissionSystem
from midcourse.ground.mission.mission import Mission
from midcourse.ground.steering.limits import Limit, worst_excess
from midcourse.ground.steering.loop import Loop
from midcourse.ground.steering.solver import Problem, Steering, steer, without_unneeded_burns
from midcourse.ground.steering.spending import Spending

_SLACK = 0.05  # of a spread. Nearer than this to the least that any gains reach, delta-v soars.
_PRICED_EASINGS = (-0.15, -0.3, -0.5), (0.25, 0.5, 1.0)  # in spreads


@dataclass(frozen=True, kw_only=True)
class SteeringSummary(DesignSummary):
    """What the design's own trials showed."""

    delta_v: float | None = None  # at the law's quantile
    trials: int | None = None  # how many were flown in all
    aimed_rates: Mapping[str, float] | None = None  # of each requirement's violation
    inflations: Mapping[str, float] | None = None  # of its linear spread, to that of the trials
    shortfalls: Mapping[str, float] | None = None  # how much wider the limits that cannot be met would have to be


@dataclass(frozen=True, eq=False)
class Brief:
    """What stays the same from one solution to the next."""

    law: LawSection
    name: str
    quantile: float
    mission: Mission
    cut: MissionSystem
    hold: int
    chances: tuple[Chance, ...]
    leash: Limit  # on the distance from the reference, for where the flight would stray beyond its linear range
    warnings: tuple[str, ...]

    def design(self, problem: Problem, start: Steering | None = None) -> "SteeredDesign":
        """That of the problem or, if it has no solution, of the nearest that has."""
        eased = problem = problem.with_probes_of(self.cut.system)
        solution = first = steer(problem, start)
        easings = {}
        for name in first.unmet:
            excess, spread = worst_excess(problem.limits_of(name), first.loop)
            easings[name] = excess + _SLACK * spread
            eased = eased.changed(name, eased=easings[name])
        if easings:
            solution = steer(eased, first)
        loop, filtered = without_unneeded_burns(eased, solution.loop), self.law.filtered
        evaluator = sampled_evaluator(self.mission, self.cut, loop.gains, self.hold, filtered)
        return SteeredDesign(
            mission=self.mission,
            table=pack_table(self.mission, self.law, self.name, evaluator),
            summary=SteeringSummary(),
            linear=LinearCovariance.of(self.cut.edges, self.cut.system, loop.gains, filtered=filtered),
            aims_at_state=False,
            warnings=self.warnings,
            brief=self,
            problem=problem,
            solution=replace(solution, loop=loop),
            easings=easings,
        )


class Price(NamedTuple):
    """Delta-v against one requirement's limits, in model units."""

    easings: Vector  # by which they are widened, in rising order
    delta_v: Vector
    own: int  # which entry is the design's


@dataclass(frozen=True, eq=False, kw_only=True)
class SteeredDesign(Design):
    """A design with its linear problem."""

    brief: Brief
    problem: Problem
    solution: Steering
    easings: Mapping[str, float]  # of the bounds that no gains keep

    @property
    def loop(self) -> Loop:
        """The linear system under the table's gains."""
        return self.solution.loop

    @cached_property
    def spending(self) -> Spending:
        """Its delta-v."""
        return Spending(self.loop, self.problem.sigmas)

    def reach(self) -> float:
        """How far its flights get from the reference."""
        leash = self.brief.leash
        loop = replace(self.problem, limits=(leash,)).with_probes_of(self.brief.cut.system).loop(self.loop.gains)
        return float(leash.tails(*leash.moments(loop)).sizes.max())

    def leashed(self, reach: float) -> "SteeredDesign":
        """The design whose flights stay that near the reference, as far as is worth its while."""
        leash = self.brief.leash
        leash = replace(leash, bounds=np.full(len(leash.bounds), reach), scale=reach, gives_way=True)
        others = (each for each in self.problem.limits if each.probes != leash.probes)
        return self.brief.design(replace(self.problem, limits=(*others, leash)), self.solution)

    def prices(self) -> dict[str, Price]:
        """For each requirement that it steers by, with the others and all margins as they are.

        The linear model gives how delta-v changes, and the trials what it is here. A curve ends where no gains do.
        """
        assert isinstance(self.summary, SteeringSummary) and self.summary.delta_v is not None
        spent, problem = self.spending, self.problem
        flown = (self.summary.delta_v - spent.planned) / spent.extra if spent.sizes.any() else 1.0
        for name, easing in self.easings.items():
            problem = problem.changed(name, eased=easing)
        prices = {}
        for chance in (each for each in self.brief.chances if each.limits):
            points = self._price_points(problem, chance.name) | {0.0: spent}
            easings = sorted(points)
            prices[chance.name] = Price(
                np.array([chance.as_value(self.easings.get(chance.name, 0.0) + each) for each in easings]),
                np.array([points[each].planned + flown * points[each].extra for each in easings]),
                easings.index(0.0),
            )
        return prices

    def _price_points(self, problem: Problem, name: str) -> dict[float, Spending]:
        limits, points = problem.limits_of(name), {}
        excess, spread = worst_excess(limits, self.loop)
        for shares in _PRICED_EASINGS:
            solution = self.solution
            for easing in (share * spread + min(excess, 0.0) * (share < 0) for share in shares):
                solution = steer(problem.changed(name, eased=easing), solution)
                if solution.unmet:
                    break
                points[easing] = Spending(solution.loop, problem.sigmas)
        return points
