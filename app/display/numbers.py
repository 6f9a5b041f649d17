"""Figures as people read them, for the command line and the report."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from midcourse.ground.mission.requirements import LARGEST_BURN, OutputRequirement
from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.statistics.summary import result_key
from midcourse.sim.statistics.verdict import TOO_FEW_TRIALS, Judgement

LABELS = {
    "squared_miss": "Squared miss",
    "position_miss": "Position miss",
    "velocity_miss": "Velocity miss",
    "delta_v": "Delta-v",
    "largest_burn": "Largest burn",
    "propellant": "Propellant",
    "failure_rate": "Failure rate",
}
_NO_SPREAD = 1e-11  # of a value; less is rounding
_LEAST_PER_CENT = 1e-5
_UNITS = {
    "_m_s": ((1e3, "km/s"), (1.0, "m/s"), (1e-3, "mm/s"), (1e-6, "µm/s")),
    "_m": ((1e3, "km"), (1.0, "m"), (1e-3, "mm")),
    "_kg": ((1.0, "kg"), (1e-3, "g")),
}


@dataclass(frozen=True)
class Unit:
    """The unit in which to show a result."""

    size: float  # in the result's own unit
    name: str
    digits: int = 3

    def show(self, value: float, error: float | None = None) -> str:
        """The value to `digits` or, with its standard error, to that error's first digit, or two if that is 1."""
        if not math.isfinite(value):
            return "-"
        value, suffix = value / self.size, f" {self.name}" * bool(self.name)
        if error is None or not error / self.size > 1e-6 * abs(value):
            return (f"{value:.0f}" if 10**self.digits <= abs(value) < 1e6 else f"{value:.{self.digits}g}") + suffix
        error /= self.size
        power = math.floor(math.log10(max(abs(value), error)))
        power = 0 if -3 <= power < 5 else power
        digits = max(0, power - math.floor(math.log10(error / 2)))
        pair = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
        return (f"({pair})e{power:+03d}" if power else pair) + suffix

    def show_spread(self, sigma: float, mean: float) -> str:
        """A standard deviation, which is zero if it is only the mean's rounding."""
        return self.show(0.0 if sigma <= _NO_SPREAD * abs(mean) else sigma)

    def show_beside(self, value: float, sigma: float) -> str:
        """The value down to a hundredth of a spread, or to seven digits if there is none."""
        if not (math.isfinite(value) and sigma > _NO_SPREAD * abs(value)):
            return f"{value / self.size:.7g} {self.name}".rstrip() if math.isfinite(value) else "-"
        decimals = 2 - math.floor(math.log10(sigma / self.size))
        if not -6 < decimals < 9:
            digits = 3 + max(0, math.ceil(math.log10(abs(value) / sigma or 1.0)))
            return f"{value / self.size:.{digits}g} {self.name}".rstrip()
        return f"{round(value / self.size, decimals) + 0.0:.{max(decimals, 0)}f} {self.name}".rstrip()


PLAIN = Unit(1.0, "")  # for values that are already in their unit


def unit_for(key: str, values: Iterable[float]) -> Unit:
    """A unit that suits values of the result `key`, whose ending names its SI unit if it has one."""
    least = min((abs(value) for value in values if math.isfinite(value) and value), default=1.0)
    is_mostly_planned = key.startswith("propellant") or (key == "delta_v_m_s" and least >= 500)
    digits = 5 if is_mostly_planned else 3  # the rest is what matters
    for ending, units in _UNITS.items():
        if key.endswith(ending):
            return Unit(*next((unit for unit in units if least >= 0.5 * unit[0]), units[-1]), digits)
    return Unit(1.0, "", digits)


def label(key: str) -> str:
    """What to call a result."""
    return LABELS[key.removesuffix("_m_s").removesuffix("_m").removesuffix("_kg")]


def output_label(name: str, scenario: Scenario, *, squared: bool = False) -> str:
    """What to call an output, or the mean square of its deviation from the reference's value."""
    unit = scenario.outputs[name].unit.name or "model units" * (scenario.model.layout.units is not None)
    if squared:
        return f"{name}, squared deviation" + (f" ({unit}²)" if unit.isalpha() else f" (({unit})²)" * bool(unit))
    return f"{name} ({unit})" if unit else name


def rate_text(rate: float) -> str:
    """A share of flights: in per cent, unless it is too small to read so."""
    return f"{rate:.3g}" if 0 < rate < _LEAST_PER_CENT else f"{100 * rate:.3g} %"


def verdict_text(judgement: Judgement) -> str:
    """The verdict with its evidence."""
    least, most = map(rate_text, judgement.rate_bounds)
    evidence = f"{judgement.violations} violation{'s' * (judgement.violations != 1)}; rate from {least} to {most}"
    if judgement.trials_flown is not None:
        rate = f"under {most}" if judgement.rate is None else f"{rate_text(judgement.rate)}, from {least} to {most}"
        evidence = f"rate {rate}; {judgement.trials_flown} steered trials" + ", not converged" * (
            not judgement.converged
        )
    if judgement.verdict != TOO_FEW_TRIALS:
        return f"{judgement.verdict} ({evidence})"
    if judgement.trials_needed is not None:
        return f"{judgement.verdict}: needs about {judgement.trials_needed} ({evidence})"
    is_on_limit = judgement.rate_bounds[0] > 0
    return f"{judgement.verdict}{': the rate is on the limit' * is_on_limit} ({evidence})"


def requirement_text(name: str, scenario: Scenario) -> str:
    """What one of the scenario's requirements asks."""
    if isinstance(limits := scenario.requirements.on_values.get(name), OutputRequirement):
        own = scenario.outputs[name].unit
        words = {"above": "above {}", "below": "below {}", "within": "within {} of the reference"}
        given = {text: value for key, text in words.items() if (value := getattr(limits, key)) is not None}
        parts = (text.format(Unit(1 / own.factor, own.name).show_beside(value, 0.0)) for text, value in given.items())
        return f"{name} {' and '.join(parts)} in {100 * limits.probability:.15g} %"
    requirement = getattr(scenario.requirements, name)
    if name == "failure_rate":
        return f"{label(name)} below {rate_text(requirement.below)}"
    key, factor = result_key("delta_v" if name == LARGEST_BURN else name, scenario.model.layout)
    limit = factor * requirement.below
    return f"{label(name)} below {unit_for(key, [limit]).show(limit)} in {100 * requirement.probability:.15g} %"
