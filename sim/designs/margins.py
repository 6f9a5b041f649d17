"""The margins of covariance steering, set by nonlinear trials.

The linear design knows nothing of nonlinearity, faults, saturation, or the long tails that execution errors give. So
each requirement's linear spread is inflated until it predicts what the trials show, and the design is solved again.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from midcourse.ground.evaluators.gains.chances import Chance
from midcourse.ground.evaluators.gains.steered import SteeredDesign, SteeringSummary
from midcourse.ground.evaluators.law import Design
from midcourse.ground.mission.requirements import LARGEST_BURN, OutputRequirement
from midcourse.ground.steering.limits import MOST_INFLATION, inflation_for, worst_excess
from midcourse.sim.designs.pilot_campaign import Measured, PilotCampaign
from midcourse.sim.statistics.summary import result_key, si_unit
from midcourse.sim.trials.plan import TrialPlan

_FIRST_SHARE = 1 / 8  # of the pilot's trials, until the last rounds
_FIRST_ROUNDS, _LAST_ROUNDS = 2, 6
_INSIDE = 0.004  # of a spread: how far within its limit a requirement is aimed
_LINEAR, _GROSS = 1.15, 2.0  # strains. Under the first, no leash is tried; over the second, no margin.
_HELD = 0.8  # a leash that leaves more than this share of a strain or of the reach does not hold
_MOST_LEASHES = 8
_LEAST_MEAN = 0.8  # of a normal vector's norm, against its root mean square; less is the effect of planned burns
_MOST_TOTAL_SIGMAS = 10.0
_CAUTIOUS = 0.1  # of an allowed rate: an aim below it is worth a note


@dataclass(frozen=True, eq=False)
class _Flown:
    design: SteeredDesign
    measured: Measured

    def size_excess(self, chance: Chance) -> float:
        """How far the trials are beyond what the design was solved for, in the units of its limits."""
        return chance.as_size(self.measured.excesses[chance.name]) - self.design.easings.get(chance.name, 0.0)

    @property
    def steered(self) -> list[Chance]:
        return [each for each in self.design.brief.chances if each.limits]

    @cached_property
    def strain(self) -> float:
        """The most by which the trials exceed the linear delta-v, or a linear spread that matters."""
        design, measured, spending = self.design, self.measured, self.design.spending
        if measured.failed > min(each.rate for each in self.steered) / 4:
            return MOST_INFLATION * (1 + measured.failed)
        inflations = [
            inflation_for(design.problem.limits_of(each.name), design.loop, each.as_size(measured.excesses[each.name]))
            for each in self.steered
            if each.probes and self.size_excess(each) > 0
        ]
        spent = (
            (measured.mean_delta_v - spending.planned) / (spending.corrections + spending.deviation)
            if spending.sizes.any()
            else 1.0
        )
        return max(1.0, spent, *inflations)

    @property
    def rank(self) -> tuple[float, float]:
        """First by how far it is from meeting the requirements that it steers by, and then by its delta-v."""
        shortfalls = (
            max(each.as_size(self.measured.excesses[each.name]), 0.0) / each.limits[0].scale for each in self.steered
        )
        allowed = self.design.mission.setup.requirements.allowed_rates.get("failure_rate", 1.0)
        return sum(shortfalls) + max(self.measured.failed / allowed - 0.5, 0.0), self.measured.delta_v


def with_margins(design: Design, finish: Callable[[Design], Design], plan_of: Callable[[Design], TrialPlan]) -> Design:
    """A design by covariance steering that meets its requirements in trials, or says why not.

    `finish` makes a design ready to fly, and `plan_of` prepares its trials.
    """
    assert isinstance(design, SteeredDesign)
    pilot = PilotCampaign(finish, plan_of, design.mission.setup.simulation.trials)
    flown = _best_leash(_within_linear_range(_with_roughness(design, True), pilot), pilot)
    flown = replace(flown, design=_with_roughness(flown.design, False))
    rounds = _calibrated(_flown(_adjusted(flown), pilot, 1.0), pilot, 1.0, _LAST_ROUNDS)
    return _described(min(rounds, key=lambda each: each.rank), pilot.flown)


def _flown(design: SteeredDesign, pilot: PilotCampaign, share: float) -> _Flown:
    return _Flown(design, pilot.measure(design, design.brief.chances, design.brief.quantile, share))


def _within_linear_range(design: SteeredDesign, pilot: PilotCampaign) -> SteeredDesign:
    """The cheapest flights stray far from the reference. Draw them in for as long as that mends a gross discrepancy."""
    flown = _flown(design, pilot, 0.0)
    for _ in range(_MOST_LEASHES):
        if flown.strain <= _GROSS or not (reach := flown.design.reach()) > 0:
            break
        tighter = _flown(flown.design.leashed(reach / 2), pilot, 0.0)
        is_beyond_measure = flown.strain >= MOST_INFLATION and tighter.design.reach() < _HELD * reach
        if tighter.strain > _HELD * flown.strain and not is_beyond_measure:
            break
        flown = tighter
    return flown.design


def _best_leash(design: SteeredDesign, pilot: PilotCampaign) -> _Flown:
    """Draw them in further for as long as smaller margins pay for it."""
    pilot.prepare(design)
    first = _flown(design, pilot, _FIRST_SHARE)
    best = _calibrated(first, pilot, _FIRST_SHARE, _FIRST_ROUNDS)[-1]
    for _ in range(_MOST_LEASHES):
        if first.strain <= _LINEAR or not (reach := best.design.reach()) > 0:
            break
        if (leashed := _uninflated(best.design).leashed(reach / 2)).reach() > _HELD * reach:
            break
        first = _flown(leashed, pilot, _FIRST_SHARE)
        tighter = _calibrated(first, pilot, _FIRST_SHARE, _FIRST_ROUNDS)[-1]
        if _roughly(tighter) >= _roughly(best):
            break
        best = tighter
    return best


def _calibrated(first: _Flown, pilot: PilotCampaign, share: float, most_rounds: int) -> list[_Flown]:
    """Designs whose margins come ever nearer to what their trials need."""
    rounds = [first]
    while len(rounds) < most_rounds and not all(_is_settled(rounds[-1], each) for each in first.steered):
        rounds.append(_flown(_adjusted(rounds[-1]), pilot, share))
        if np.allclose(rounds[-1].rank, rounds[-2].rank, rtol=_INSIDE / 4, atol=0):
            break
    return rounds


def _margin(flown: _Flown, chance: Chance) -> float:
    """How far inside its limit the requirement is aimed."""
    limits = flown.design.problem.limits_of(chance.name)
    spread = worst_excess(limits, flown.design.loop)[1]
    return spread * (_INSIDE + flown.measured.noise[chance.name] / limits[0].sigmas ** 2)


def _is_settled(flown: _Flown, chance: Chance) -> bool:
    design, excess, margin = flown.design, flown.size_excess(chance), _margin(flown, chance)
    linear = worst_excess(design.problem.limits_of(chance.name), design.loop)[0] - design.easings.get(chance.name, 0.0)
    return math.isinf(excess) or (excess <= 0 and (excess >= -2 * margin or linear < -margin))


def _adjusted(flown: _Flown) -> SteeredDesign:
    design, measured, problem = flown.design, flown.measured, flown.design.problem
    for chance in flown.steered:
        if math.isfinite(excess := chance.as_size(measured.excesses[chance.name])):
            inflation = inflation_for(problem.limits_of(chance.name), design.loop, excess + _margin(flown, chance))
            problem = problem.changed(chance.name, inflation=inflation)
    if math.isfinite(measured.delta_v) and (spending := design.spending).sizes.any():
        mean = max(measured.mean_delta_v, spending.planned + _LEAST_MEAN * spending.corrections)
        sigmas = (measured.delta_v - mean) / spending.deviation
        problem = replace(problem, sigmas=float(np.clip(sigmas, 0.0, _MOST_TOTAL_SIGMAS)))
    return design.brief.design(problem, design.solution)


def _with_roughness(design: SteeredDesign, is_rough: bool) -> SteeredDesign:
    return replace(design, problem=replace(design.problem, is_rough=is_rough))


def _uninflated(design: SteeredDesign) -> SteeredDesign:
    limits = tuple(replace(each, inflation=1.0) for each in design.problem.limits)
    return replace(design, problem=replace(design.problem, limits=limits))


def _roughly(flown: _Flown) -> tuple[float, float]:
    """Its rank, without a shortfall that further rounds would mend."""
    shortfall, delta_v = flown.rank
    return shortfall * (shortfall > _LINEAR - 1 or bool(flown.design.easings)), delta_v


def _described(flown: _Flown, trials: int) -> SteeredDesign:
    design, measured, chances = flown.design, flown.measured, flown.design.brief.chances
    shortfalls = {name: excess for name, excess in measured.excesses.items() if excess > 0}
    summary = SteeringSummary(
        delta_v=measured.delta_v,
        trials=trials,
        aimed_rates={each.name: each.rate for each in chances},
        inflations={each.name: design.problem.limits_of(each.name)[0].inflation for each in flown.steered},
        shortfalls=shortfalls or None,
    )
    burns, used = len(design.brief.cut.commands), np.count_nonzero(design.spending.sizes)
    note = f"{trials} nonlinear trials set its margins."
    if not design.mission.schedule.continuous and used < burns:
        note += f" It corrects at {used} of the {burns} burns."
    allowed = design.mission.setup.requirements.allowed_rates
    if cautious := [each.name for each in flown.steered if each.rate < _CAUTIOUS * allowed[each.name]]:
        note += (
            f" So few simulation.trials can show {' and '.join(cautious)} met only if it is far safer than required. "
            "More would buy a cheaper law."
        )
    warnings = (f"law.{design.brief.name}: {each}" for each in _warnings(flown))
    return replace(design, summary=summary, notes=(*design.notes, note), warnings=(*design.warnings, *warnings))


def _warnings(flown: _Flown) -> Iterator[str]:
    design, measured = flown.design, flown.measured
    for chance in design.brief.chances:
        key, excess = f"requirements.{chance.name}", measured.excesses[chance.name]
        if math.isinf(excess) and excess > 0:
            yield f"{key} is not met, as {measured.failed:.2%} of the design's trials fail. No limit would mend that."
        elif excess > 0:
            is_own_doing = chance.limits or chance.name in ("delta_v", "propellant")
            cause = "cannot be met" if is_own_doing else "is not met, and has no linear model to steer by"
            yield f"{key} {cause}. The nearest that this law meets is {_limits_text(design, chance, excess)}."
    if not design.solution.has_converged:
        yield "the search for the least delta-v has not converged, so a cheaper law may exist. Its trials stand."


def _limits_text(design: SteeredDesign, chance: Chance, excess: float) -> str:
    """The requirement's keys, widened by a little over that much, to the digits that show it."""
    setup = design.mission.setup
    requirement = setup.requirements.on_values[chance.name]
    if isinstance(requirement, OutputRequirement):
        factor, unit = setup.outputs[chance.name].unit.factor, setup.outputs[chance.name].unit.name
    else:
        key, factor = result_key("delta_v" if chance.name == LARGEST_BURN else chance.name, setup.model.layout)
        unit = si_unit(key)
    step, parts = 10.0 ** math.floor(math.log10(factor * excess) - 1), []
    for word, sign in (("above", -1), ("below", 1), ("within", 1)):
        if (limit := getattr(requirement, word, None)) is not None:
            widened = sign * step * math.ceil(factor * (sign * limit + excess) / step)
            parts.append(f'{word} = "{widened:.12g} {unit}"' if unit else f"{word} = {widened:.12g}")
    return ", ".join(parts)
