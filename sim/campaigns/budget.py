"""What each error source adds to the miss, the delta-v and the outputs, from the same draws with sources off."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from midcourse.sim.campaigns.campaign import Campaign
from midcourse.sim.statistics.summary import result_key
from midcourse.sim.statistics.tally import PAIRED, Tally


@dataclass(frozen=True, kw_only=True)
class Shares:
    """One quantity's mean, split up: `total` is `undisturbed`, plus each of `alone`, plus `remainder`."""

    total: float
    undisturbed: float  # with every source off: what the offsets and an unmodelled truth cause
    alone: Mapping[str, float]  # what each source adds to that when it is the only one
    remainder: float  # what sources cause only together, as execution error does with all that makes a burn
    removed: Mapping[str, float]  # how much the total falls when each source is the only one off


def error_budgets(
    campaign: Campaign, whole: Tally, fly: Callable[[Campaign], Tally], planned: Mapping[str, float]
) -> dict[str, dict[str, Shares]]:
    """For each law, the shares of each quantity. The tables stay as designed: only the truth changes.

    For an output, the quantity is the square of its deviation from the reference's value in `planned`.
    """
    first = next(iter(campaign.plans.values()))
    sources = first.disturbances.sources()

    def flown_with(kept: Collection[str]) -> Tally:
        plans = {
            name: replace(plan, disturbances=plan.disturbances.only(kept)) for name, plan in campaign.plans.items()
        }
        return fly(replace(campaign, plans=plans, trials=campaign.trials if kept else 1, keeps_outcomes=False))

    undisturbed = flown_with(())
    alone = {source: flown_with({source}) for source in sources}
    without = {source: flown_with(set(sources) - {source}) for source in sources}

    def shares(law: str, quantity: str, factor: float) -> Shares:
        def mean(tally: Tally) -> float:
            average = tally.laws[law].distributions[quantity].average
            if quantity in planned and average.count:
                return factor**2 * ((average.mean - planned[quantity]) ** 2 + average.squares / average.count)
            return factor * average.mean if average.count else np.nan

        added = {source: mean(tally) - mean(undisturbed) for source, tally in alone.items()}
        return Shares(
            total=mean(whole),
            undisturbed=mean(undisturbed),
            alone=added,
            remainder=mean(whole) - mean(undisturbed) - sum(added.values()),
            removed={source: mean(whole) - mean(tally) for source, tally in without.items()},
        )

    keys = {quantity: result_key(quantity, first.truth.layout) for quantity in PAIRED}
    keys |= {name: (name, each.unit.factor) for name, each in first.watch.outputs.sections.items()}
    return {
        law: {key: shares(law, quantity, factor) for quantity, (key, factor) in keys.items()} for law in campaign.plans
    }
