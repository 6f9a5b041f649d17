"""Nonlinear trials of designs that differ only in their gains, and how near they come to each requirement."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.gains.chances import Chance
from midcourse.ground.evaluators.law import Design
from midcourse.sim.rare.ladders import excess_at_rate
from midcourse.sim.rare.search import generator_for
from midcourse.sim.rare.target import Target
from midcourse.sim.trials.plan import TrialPlan, plan_trials
from midcourse.sim.trials.simulator import Simulator, available_cores
from midcourse.sim.trials.slots import slots_of

_SEED = 0x6D61_7267_696E_7321  # not the user's, so that the campaign is a fresh test of the design
_BLOCK, _GLANCE = 50_000, 500
_FEWEST_TRIALS, _MOST_TRIALS, _MOST_PER_CAMPAIGN_TRIAL = 2000, 1_000_000, 50
_WORK = 8e6  # of one campaign, in steps of the integrator; never seconds, or the table would depend on the machine
_FILTER_WORK, _COAST_WORK = 8, 4
_FEWEST_VIOLATIONS = 40  # that trials must be expected to show, or else they are steered
_CAUTION = 2.0  # standard errors of a measured rate


@dataclass(frozen=True)
class Measured:
    """What the trials of one design showed, in model units."""

    excesses: Mapping[str, float]  # of each requirement at its aimed rate, allowing for their sampling error
    noise: Mapping[str, float]  # the share by which that rate may be off from one design to the next
    delta_v: float  # at the quantile
    mean_delta_v: float
    failed: float  # the share


class PilotCampaign:
    """It flies every design through the same trials."""

    def __init__(
        self, finish: Callable[[Design], Design], plan_of: Callable[[Design], TrialPlan], campaign_trials: int
    ) -> None:
        """`finish` makes a design ready to fly, and `plan_of` finds the simulator's shortcuts for it."""
        self._finish, self._plan_of, self._most_trials = finish, plan_of, _MOST_PER_CAMPAIGN_TRIAL * campaign_trials
        self._plan: TrialPlan | None = None
        self._trials, self.flown = _FEWEST_TRIALS, 0

    def prepare(self, design: Design) -> None:
        """Find the shortcuts that suit flights like this design's. Until then trials are few, and only a glance."""
        self._plan = plan = self._plan_of(self._finish(design))
        schedule, is_filtered = plan.schedule, plan.table.code.filter != "none"
        work = sum(1 if each else _COAST_WORK for each in plan.maps or [None] * len(plan.stops))
        work += schedule.final * schedule.continuous + _FILTER_WORK * is_filtered * len(schedule.updates())
        self._trials = max(int(min(_WORK / work, _MOST_TRIALS, self._most_trials)), _FEWEST_TRIALS)

    def measure(self, design: Design, chances: Sequence[Chance], quantile: float, share: float = 1.0) -> Measured:
        """By that share of its trials."""
        finished = self._finish(design)
        plan = plan_trials(finished) if self._plan is None else replace(self._plan, table=finished.table)
        trials = _GLANCE if self._plan is None else max(int(share * self._trials), _FEWEST_TRIALS)
        simulator, spent = Simulator(plan), []
        beyond: dict[str, list[Vector]] = {each.name: [] for each in chances}
        for first in range(0, trials, _BLOCK):
            outcomes = simulator.fly(_SEED, first, min(_BLOCK, trials - first), available_cores())
            spent.append(outcomes["delta_v"][outcomes.arrived])
            for each in chances:
                beyond[each.name].append(plan.watch.excess(outcomes, each.name, each.bounds))
        self.flown += trials
        excesses, noise = {}, {}
        for each in chances:
            if each.rate * trials >= _FEWEST_VIOLATIONS or self._plan is None:
                rate = each.rate / (1 + _CAUTION / math.sqrt(max(each.rate * self._trials, _FEWEST_VIOLATIONS)))
                excess = float(np.quantile(np.concatenate(beyond[each.name]), 1 - rate, method="higher"))
                excesses[each.name], noise[each.name] = excess, 0.0
            else:
                excesses[each.name], noise[each.name] = self._steered(simulator, each, trials)
        delta_v = np.concatenate(spent)
        if not len(delta_v):
            return Measured(excesses, noise, math.inf, math.inf, 1.0)
        return Measured(
            excesses, noise, float(np.quantile(delta_v, quantile)), float(delta_v.mean()), 1 - len(delta_v) / trials
        )

    def _steered(self, simulator: Simulator, chance: Chance, trials: int) -> tuple[float, float]:
        plan = simulator.plan
        flights = Target(plan, slots_of(plan), chance.name, chance.bounds, _SEED).flights(simulator, available_cores())
        excess, error = excess_at_rate(flights, chance.rate, _CAUTION, trials, generator_for(_SEED))
        self.flown += flights.flown
        return excess, error
