"""Figures as people read them, for the command line and the report."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from midcourse.ground.scenario.scenario import Scenario
from midcourse.sim.statistics.summary import result_key
from midcourse.sim.statistics.verdict import TOO_FEW_TRIALS, Judgement

LABELS = {
    "squared_miss": "Squared miss",
    "position_miss": "Position miss",
    "velocity_miss": "Velocity miss",
    "delta_v": "Delta-v",
    "failure_rate": "Failure rate",
}
_UNITS = {
    "_m_s": ((1e3, "km/s"), (1.0, "m/s"), (1e-3, "mm/s"), (1e-6, "µm/s")),
    "_m": ((1e3, "km"), (1.0, "m"), (1e-3, "mm")),
}


@dataclass(frozen=True)
class Unit:
    """The unit in which to show a result."""

    size: float  # in the result's own unit
    name: str

    def show(self, value: float, error: float | None = None) -> str:
        """The value to three digits or, with its standard error, to that error's first digit, or two if that is 1."""
        if not math.isfinite(value):
            return "-"
        value, suffix = value / self.size, f" {self.name}" * bool(self.name)
        if error is None or not error / self.size > 1e-6 * abs(value):
            return (f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.3g}") + suffix
        error /= self.size
        power = math.floor(math.log10(max(abs(value), error)))
        power = 0 if -3 <= power < 5 else power
        digits = max(0, power - math.floor(math.log10(error / 2)))
        pair = f"{value / 10**power:.{digits}f} ± {error / 10**power:.{digits}f}"
        return (f"({pair})e{power:+03d}" if power else pair) + suffix


def unit_for(key: str, values: Iterable[float]) -> Unit:
    """A unit that suits values of the result `key`, whose ending names its SI unit if it has one."""
    least = min((abs(value) for value in values if math.isfinite(value) and value), default=1.0)
    for ending, units in _UNITS.items():
        if key.endswith(ending):
            return Unit(*next((unit for unit in units if least >= 0.5 * unit[0]), units[-1]))
    return Unit(1.0, "")


def label(key: str) -> str:
    """What to call a result."""
    return LABELS[key.removesuffix("_m_s").removesuffix("_m")]


def verdict_text(judgement: Judgement) -> str:
    """The verdict with its evidence."""
    least, most = (f"{100 * rate:.3g} %" for rate in judgement.rate_bounds)
    evidence = f"{judgement.violations} violations; rate from {least} to {most}"
    if judgement.verdict != TOO_FEW_TRIALS:
        return f"{judgement.verdict} ({evidence})"
    needed = "the rate is on the limit" if judgement.trials_needed is None else f"needs about {judgement.trials_needed}"
    return f"{judgement.verdict}: {needed} ({evidence})"


def requirement_text(name: str, scenario: Scenario) -> str:
    """What one of the scenario's requirements asks."""
    requirement = getattr(scenario.requirements, name)
    if name == "failure_rate":
        return f"{label(name)} below {100 * requirement.below:g} %"
    key, factor = result_key(name, scenario.model.layout)
    limit = factor * requirement.below
    return f"{label(name)} below {unit_for(key, [limit]).show(limit)} in {100 * requirement.probability:.8g} %"
