"""From a tally to the figures that the results give, and to the warnings that they call for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, stdtrit

from midcourse.flight.arrays import Ticks
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.inputs.units import LENGTH, MASS, RATIO, SPEED
from midcourse.sim.statistics.distribution import Distribution
from midcourse.sim.statistics.tally import LawTally, Tally
from midcourse.sim.trials.outcomes import CAUSES, COUNTERS, FLAGS, PROPELLANT
from midcourse.sim.trials.plan import TrialPlan

CONSISTENCY_LEVEL = 0.999
OVERCONFIDENT = 1.25  # with many trials, the chi-square bounds alone would flag excesses that do not matter
_DIMENSIONS = {
    "squared_miss": RATIO,
    "position_miss": LENGTH,
    "velocity_miss": SPEED,
    "delta_v": SPEED,
    PROPELLANT: MASS,
}
_SI_NAMES = {
    "position_miss": "position_miss_m",
    "velocity_miss": "velocity_miss_m_s",
    "delta_v": "delta_v_m_s",
    PROPELLANT: "propellant_kg",
}
FAILURES = {cause: cause.replace("_", " ") for cause in CAUSES} | {
    "no_event": "never met an event or a time that they needed",
    "no_value": "had an output with no value",
}
_WORRYING_FLAGS = {
    "outside_region": "left the region where its polynomial is accurate",
    "unconverged": "had a solve that did not converge",
    "shortened": "had a burn that aimed at a shorter horizon, as the corrector failed at the whole one",
    "no_estimate": "went without feedback for want of an estimate",
    "filter_lost": "lost their estimate",
    "bad_command": "had a command that was not finite, and was replaced by zero",
    "bad_measurement": "had a measurement that was not finite",
    "implausible": "set aside a measurement as implausible",
    "too_old": "had a measurement that was too old to use",
}


@dataclass(frozen=True)
class Statistics:
    """Of one quantity, over the trials that did not fail. The quantiles are within 0.2 %."""

    mean: float
    standard_error: float
    median: float
    p99: float
    max: float


@dataclass(frozen=True)
class Spread:
    """Of an output or a burn, over the trials that did not fail.

    A quantile is within 0.2 % of its distance from the middle of the trials or, for a burn, from the planned size.
    """

    mean: float
    standard_error: float
    sigma: float
    min: float
    p01: float
    median: float
    p99: float
    max: float


@dataclass(frozen=True, kw_only=True)
class BurnStatistics:
    """One burn's size, and the total up to it. A built-in model has them in SI units, and a custom one without."""

    time: float
    delta_v_m_s: Spread | None = None
    running_total_m_s: Spread | None = None
    delta_v: Spread | None = None
    running_total: Spread | None = None


@dataclass(frozen=True)
class Normalised:
    """A mean of squared errors, each over its variance. A consistent filter gives 1, within `bounds`."""

    mean: float
    bounds: tuple[float, float]


@dataclass(frozen=True)
class Consistency:
    """Whether the filter's covariance matches its errors, at the updates."""

    estimation_error: Normalised | None
    innovation: Normalised | None


@dataclass(frozen=True, kw_only=True)
class TrialSummary:
    """One law's trials. A built-in model has the fields in SI units, and a custom one those without a unit."""

    count: int
    failed: int
    failures: Mapping[str, int]  # by cause
    squared_miss: Statistics
    position_miss_m: Statistics | None = None
    velocity_miss_m_s: Statistics | None = None
    delta_v_m_s: Statistics | None = None
    propellant_kg: Statistics | None = None
    position_miss: Statistics | None = None
    velocity_miss: Statistics | None = None
    delta_v: Statistics | None = None
    propellant: Statistics | None = None
    outputs: Mapping[str, Spread] | None = None  # each in its own unit
    burns: tuple[BurnStatistics, ...] | None = None  # planned or not
    events: Mapping[str, int]  # over all trials: burns, faults, solves, and the ticks with each status flag
    flagged: Mapping[str, int]  # how many trials raised each status flag
    consistency: Consistency | None = None
    flow_map_share: float  # of the trials that arrived; the others were integrated, at least in part
    worst: tuple[int, ...]  # the trials with the largest miss
    first_failed: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Difference:
    """One law's mean minus another's, over the trials that both flew to the end."""

    law: str
    minus: str
    quantity: str
    mean: float
    interval: tuple[float, float]  # of 95 % confidence


def result_key(quantity: str, layout: Layout) -> tuple[str, float]:
    """The name that a quantity has in the results, and the factor from model units to that name's."""
    if layout.units is None:
        return quantity, 1.0
    return _SI_NAMES.get(quantity, quantity), layout.units.si(_DIMENSIONS[quantity])


def si_unit(key: str) -> str:
    """The unit that the ending of a result's name stands for, if any."""
    return next((unit for unit in ("m/s", "m", "kg") if key.endswith("_" + unit.replace("/", "_"))), "")


def measured_quantities(layout: Layout) -> list[str]:
    """The quantities that mean something for that model."""
    absent = {
        "position_miss": not layout.position,
        "velocity_miss": not layout.velocity,
        PROPELLANT: not layout.has_mass,
    }
    return [name for name in _DIMENSIONS if not absent.get(name)]


def summarise(tally: LawTally, plan: TrialPlan) -> TrialSummary:
    """The figures of one law."""
    layout, sections, statistics = plan.truth.layout, plan.watch.outputs.sections, {}
    for quantity in measured_quantities(layout):
        key, factor = result_key(quantity, layout)
        statistics[key] = _statistics(tally.distributions[quantity], factor)
    arrived = tally.count - tally.failed
    # Errors at successive updates are correlated, so their bounds count each trial once. Innovations are not.
    errors = _normalised(tally, "estimation_error", "estimation_count", arrived * len(plan.flight_states))
    innovations = _normalised(tally, "innovation", "innovation_count", np.inf)
    return TrialSummary(
        count=tally.count,
        failed=tally.failed,
        failures=dict(zip(CAUSES[1:], tally.causes[1:].tolist(), strict=True)),
        **statistics,
        outputs={name: _spread(tally.distributions[name], each.unit.factor) for name, each in sections.items()} or None,
        burns=tuple(_burns(tally, plan)) or None,
        events=_without_table_flags(COUNTERS, tally.counters),
        flagged=_without_table_flags(FLAGS, tally.flagged),
        consistency=Consistency(errors, innovations) if errors or innovations else None,
        flow_map_share=1 - tally.total("integrated") / arrived if arrived else 0.0,
        worst=tuple(index for _, index in tally.worst),
        first_failed=tally.first_failed,
    )


def _without_table_flags(names: tuple[str, ...], counts: Ticks) -> dict[str, int]:
    """No trial loads a table or a state, so the flags that refuse one are left out."""
    pairs = zip(names, counts.tolist(), strict=True)
    return {name: count for name, count in pairs if not name.startswith(("table_", "state_"))}


def differences(tally: Tally, layout: Layout) -> tuple[Difference, ...]:
    """The paired differences between every two laws."""
    found = []
    for (law, minus, quantity), average in tally.differences.items():
        if average.count > 1:
            key, factor = result_key(quantity, layout)
            mean, margin = (
                factor * average.mean,
                factor * average.standard_error * float(stdtrit(average.count - 1, 0.975)),
            )
            found.append(
                Difference(law=law, minus=minus, quantity=key, mean=mean, interval=(mean - margin, mean + margin))
            )
    return tuple(found)


def trial_warnings(name: str, trials: TrialSummary) -> Iterator[str]:
    """What a user must know of one law's trials."""
    if trials.failed:
        causes = ", ".join(f"{count} {FAILURES[cause]}" for cause, count in trials.failures.items() if count)
        yield f"law.{name}: {trials.failed} of {trials.count} trials failed ({causes}). Its statistics leave them out."
    if dry := trials.events["ran_dry"]:
        yield f"law.{name}: {dry} of {trials.count} trials ran out of propellant, and flew on with no thrust."
    for flag, meaning in _WORRYING_FLAGS.items():
        if trials.flagged[flag]:
            yield f"law.{name}: {trials.flagged[flag]} of {trials.count} trials {meaning}."
    consistency = trials.consistency or Consistency(None, None)
    for kind, each in (("estimation error", consistency.estimation_error), ("innovation", consistency.innovation)):
        if each is not None and each.mean > max(each.bounds[1], OVERCONFIDENT):
            yield (
                f"law.{name}: the filter is overconfident. Its normalised {kind} is {each.mean:.3g}, where 1 is right. "
                "A fault, a bias, a force that it lacks or nonlinearity can cause that."
            )
            break


def _statistics(distribution: Distribution, factor: float) -> Statistics:
    average = distribution.average
    figures = (
        average.mean,
        average.standard_error,
        distribution.quantile(0.5),
        distribution.quantile(0.99),
        distribution.most,
    )
    return Statistics(*(factor * figure if average.count else np.nan for figure in figures))


def _spread(distribution: Distribution, factor: float) -> Spread:
    average, quantiles = distribution.average, map(distribution.quantile, (0.01, 0.5, 0.99))
    figures = average.mean, average.standard_error, average.sigma, distribution.least, *quantiles, distribution.most
    return Spread(*(factor * figure if average.count else np.nan for figure in figures))


def _burns(tally: LawTally, plan: TrialPlan) -> Iterator[BurnStatistics]:
    key, factor = result_key("delta_v", plan.truth.layout)
    times = (plan.schedule.impulses * plan.schedule.tick).tolist()
    for time, own, total in zip(times, tally.burns, tally.running_totals, strict=False):
        sizes = {key: _spread(own, factor), key.replace("delta_v", "running_total"): _spread(total, factor)}
        yield BurnStatistics(time=time, **sizes)


def _normalised(tally: LawTally, squares: str, count: str, most_freedom: float) -> Normalised | None:
    if not tally.total(count):
        return None
    half = min(tally.total(count), most_freedom) / 2
    least, most = (float(gammaincinv(half, (1 + side * CONSISTENCY_LEVEL) / 2) / half) for side in (-1, 1))
    return Normalised(tally.total(squares) / tally.total(count), (least, most))
