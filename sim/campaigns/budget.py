"""What each error source adds to the miss, the delta-v, the propellant and the outputs, from the same draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from midcourse.ground.analysis.budget import Kept, Shares
from midcourse.sim.campaigns.campaign import Campaign
from midcourse.sim.statistics.summary import result_key
from midcourse.sim.statistics.tally import Tally, paired_quantities


def error_budgets(
    campaign: Campaign, whole: Tally, fly: Callable[[Campaign], Tally], planned: Mapping[str, float]
) -> dict[str, dict[str, Shares]]:
    """For each law, the shares of each quantity. The tables stay as designed: only the truth changes.

    For an output, the quantity is the square of its deviation from the reference's value in `planned`.
    """
    first = next(iter(campaign.plans.values()))
    sources = first.disturbances.sources()
    tallies = {frozenset(sources): whole}

    def flown_with(kept: Kept) -> Tally:
        plans = {
            name: replace(plan, disturbances=plan.disturbances.only(kept)) for name, plan in campaign.plans.items()
        }
        return fly(replace(campaign, plans=plans, trials=campaign.trials if kept else 1, keeps_outcomes=False))

    def mean(law: str, quantity: str, factor: float, kept: Kept) -> float:
        if kept not in tallies:
            tallies[kept] = flown_with(kept)
        average = tallies[kept].laws[law].distributions[quantity].average
        if quantity in planned and average.count:
            return factor**2 * ((average.mean - planned[quantity]) ** 2 + average.squares / average.count)
        return factor * average.mean if average.count else np.nan

    layout = first.truth.layout
    keys = {quantity: result_key(quantity, layout) for quantity in paired_quantities(layout.has_mass)}
    keys |= {name: (name, each.unit.factor) for name, each in first.watch.outputs.sections.items()}
    return {
        law: {key: Shares.of(partial(mean, law, quantity, factor), sources) for quantity, (key, factor) in keys.items()}
        for law in campaign.plans
    }
