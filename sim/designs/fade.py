"""`errors.navigation.fade`: a design that knows how good its fixes will be.

That depends on the range to the target, and so on the law. The reference's range is only a first guess: with offsets
or a wide dispersion, flights are nowhere near it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.law import Design, LawSection
from midcourse.ground.mission.mission import Mission
from midcourse.sim.trials.pilot import PILOT_SEED
from midcourse.sim.trials.plan import plan_trials
from midcourse.sim.trials.simulator import Simulator

_KNOWN_SOURCES = ("initial", "knowledge", "navigation", "sensor_noise", "process", "kicks", "execution")
_TRIALS = 64
_MOST_DESIGNS = 8
_SETTLED = 1.1  # the ratio within which each fix's assumed error must lie of its flown one
_TOLERABLE = 2.0
_EXACT = 1e-9  # of the first fix's error; what is left below this is rounding


def design_with_fade(law: LawSection, design_for: Callable[[Mission], Design], mission: Mission, name: str) -> Design:
    """The design whose filter and prediction take each fix to be as good as it is in that design's own trials."""
    design, navigation = design_for(mission), mission.setup.errors.navigation
    weighs_fixes = law.filtered or (law.uses_estimate and design.linear is not None)
    if navigation.fade is None or not navigation.sizes(mission.layout.own).any() or not weighs_fixes:
        return design
    for designs in range(1, _MOST_DESIGNS + 1):
        fixes = design.mission.schedule.fixes
        assumed = design.mission.fix_factors(fixes)
        flown = _flown_factors(design, assumed)
        ratio = np.exp(np.abs(np.log((flown + _EXACT) / (assumed + _EXACT))).max(initial=0.0))
        if ratio <= _SETTLED or designs == _MOST_DESIGNS:
            break
        design = design_for(replace(mission, fades=(fixes, flown)))
    if ratio <= _TOLERABLE:
        return design
    warning = (
        f"law.{name}: under errors.navigation.fade, a fix's error in trials is up to {ratio:.3g} times larger or "
        "smaller than the filter and the prediction take it to be. A smaller fade would mend it."
    )
    return replace(design, warnings=(*design.warnings, warning))


def _flown_factors(design: Design, assumed: Vector) -> Vector:
    """The root mean square of what fade leaves of each fix, in a few trials. A fix that none reaches is as assumed."""
    mission, fixes = design.mission, design.mission.schedule.fixes
    plan = plan_trials(replace(design, mission=mission.as_modelled()))
    known = plan.disturbances.only({*_KNOWN_SOURCES, *(each.source for each in mission.model.uncertain)})
    records = np.concatenate(Simulator(replace(plan, disturbances=known)).record(PILOT_SEED, 0, _TRIALS, fixes)[1])
    places = np.searchsorted(fixes, records["tick"])
    counts, squares = (np.bincount(places, weights, len(fixes)) for weights in (None, records["fade"] ** 2))
    return np.where(counts > 0, np.sqrt(squares / np.maximum(counts, 1)), assumed)
