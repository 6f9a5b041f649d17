"""An error budget: what each source of error adds to a result. Here it comes from the linear prediction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from midcourse.ground.evaluators.law import Design
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.world_system import unsteered_system
from midcourse.ground.riccati.linear_covariance import linear_covariance
from midcourse.ground.riccati.segments import LinearSystem, Measurement, Segment

Kept = frozenset[str]  # the sources that are on


@dataclass(frozen=True, kw_only=True)
class Shares:
    """One quantity's mean, split up: `total` is `undisturbed`, plus each of `alone`, plus `remainder`."""

    total: float
    undisturbed: float  # with every source off: what the offsets and an unmodelled truth cause
    alone: dict[str, float]  # what each source adds to that when it is the only one
    remainder: float  # what sources cause only together, as execution error does with all that makes a burn
    removed: dict[str, float]  # how much the total falls when each source is the only one off

    @classmethod
    def of(cls, mean: Callable[[Kept], float], sources: Sequence[str]) -> Self:
        """From the quantity's mean under any of the sources."""
        every = frozenset(sources)
        total, undisturbed = mean(every), mean(frozenset())
        alone = {source: mean(frozenset({source})) - undisturbed for source in sources}
        return cls(
            total=total,
            undisturbed=undisturbed,
            alone=alone,
            remainder=total - undisturbed - sum(alone.values()),
            removed={source: total - mean(every - {source}) for source in sources},
        )


def linear_budget(design: Design) -> dict[str, Shares]:
    """The shares of the squared miss, and of the square of each output's deviation from the reference's value.

    The gains and the filter stay as they were designed: only the truth changes.
    """
    mission, linear, filtered = design.mission, design.linear, design.table.code.filter != "none"
    assert linear is not None
    parts = unsteered_system(mission, filtered=filtered, by_source=True)

    @cache
    def squares(kept: Kept) -> dict[str, float]:
        system = _with_only(linear.system, parts, mission, kept)
        moments = linear_covariance(system, linear.gains, filtered=filtered, filter_gains=linear.moments.filter_gains)
        found = {"squared_miss": moments.mean_squared_miss}
        for names, (mean, covariance) in moments.probes.items():
            for name, square in zip(names, (mean**2 + np.diag(covariance)).tolist(), strict=False):
                found[name] = mission.outputs.sections[name].unit.factor ** 2 * square
        return found

    def square_of(quantity: str, kept: Kept) -> float:
        return squares(kept)[quantity]

    quantities, sources = ["squared_miss", *design.predicted_outputs], _sources(mission)
    return {quantity: Shares.of(partial(square_of, quantity), sources) for quantity in quantities}


def _sources(mission: Mission) -> list[str]:
    """Those that the scenario has, of all that the linear prediction covers."""
    errors, own = mission.setup.errors, mission.layout.own
    sizes = {
        "initial": errors.initial.sizes(own),
        "knowledge": 0.0 if errors.knowledge is None else errors.knowledge.sizes(own),
        "navigation": errors.navigation.sizes(own),
        "sensor_noise": mission.sensors.sigmas,
        "sensor_bias": mission.sensors.biases,
        "process": mission.process_density,
        "kicks": errors.kick_sizes(own),
        "execution": len(mission.execution),
    }
    uncertain = dict.fromkeys(each.source for each in mission.model.uncertain)
    return [*(name for name, size in sizes.items() if np.any(size)), *uncertain]


def _with_only(system: LinearSystem, parts: LinearSystem, mission: Mission, kept: Kept) -> LinearSystem:
    """The system with the other sources off. `parts` has the noise of each segment and probe, by its source."""

    def noise_of(whole: Segment, part: Segment) -> Segment:
        roots = [root for name, root in part.by_source.items() if name in kept]
        executes = "execution" in kept
        return replace(
            whole,
            process_root=np.hstack([whole.process_root[:, :0], *roots]),
            noise=executes * whole.noise,
            fixed_noise=executes * whole.fixed_noise,
            measurement=whole.measurement and _measured(whole.measurement, kept),
            costs=None,
        )

    drawn = ["initial"] * mission.layout.plain_size + [each.source for each in mission.model.uncertain]
    return replace(
        system,
        segments=tuple(map(noise_of, system.segments, parts.segments)),
        probes={names: (at, noise_of(whole, parts.probes[names][1])) for names, (at, whole) in system.probes.items()},
        initial_root=np.array([source in kept for source in drawn])[:, None] * system.initial_root,
        knowledge_root=None if system.knowledge_root is None else ("knowledge" in kept) * system.knowledge_root,
    )


def _measured(measurement: Measurement, kept: Kept) -> Measurement:
    is_fix = np.arange(len(measurement.sigmas)) < measurement.fix_size
    is_noisy = np.where(is_fix, "navigation" in kept, "sensor_noise" in kept)
    return replace(
        measurement, sigmas=is_noisy * measurement.sigmas, biases=("sensor_bias" in kept) * measurement.biases
    )
