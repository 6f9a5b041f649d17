"""The gain table of least delta-v that meets the scenario's requirements."""

import numpy as np
from scipy.special import ndtri

from midcourse.ground.evaluators.gains.chances import chances_of, limit_on, spread_evenly
from midcourse.ground.evaluators.gains.held import HeldLaw
from midcourse.ground.evaluators.gains.steered import Brief
from midcourse.ground.evaluators.law import Design
from midcourse.ground.inputs.fields import Chance
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.linear_system import MissionSystem, mission_system
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Probe
from midcourse.ground.mission.requirements import LARGEST_BURN
from midcourse.ground.mission.setup import Setup
from midcourse.ground.steering.limits import Limit
from midcourse.ground.steering.solver import Problem

_SATURATION_SIGMAS = 3.0  # by which a command is wished to stay under what flight would cut it to
_LEASH_TIMES, _LEASH_SIGMAS = 32, 2.5


class CovarianceSteering(HeldLaw):
    """`type = "covariance_steering"`. Its `design` is the linear one, whose margins trials then set."""

    gives_impulses = True
    needs_margins = True
    most_commands = 2000

    quantile: Chance = 0.99  # of delta-v, which is made least

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        if not setup.requirements.on_values.keys() - {"delta_v", "propellant", LARGEST_BURN}:
            advice = "on the miss or on an output. Add one to [requirements], or the cheapest law is to do nothing."
            raise mistake(f"{key}.type", f"needs a requirement {advice}", self.type)

    def design(self, mission: Mission, name: str) -> Design:
        key, chances, hold = f"law.{name}", chances_of(mission), self.hold_ticks(mission)
        if not (mission.schedule.continuous or len(mission.schedule.corrections)):
            raise mistake("schedule.burns", f"gives no burn within the flight, so {key} has nothing to steer with.")
        if not any(each.probes for each in chances):
            advice = "They depend on the mass or the control, or have no derivative on the reference."
            raise mistake("requirements", f"has none that {key} can steer by. {advice}")
        leash, leash_probes = limit_on("", "leash", self._distance_probes(mission), 1.0, _LEASH_SIGMAS)
        probes = {name: probe for each in chances for name, probe in each.probes.items()} | leash_probes
        cut = mission_system(mission, filtered=self.filtered, hold=hold, more_probes=probes)
        limits = *(limit for each in chances for limit in each.limits), *self._saturation_limits(mission, cut)
        brief = Brief(self, name, self.quantile, mission, cut, hold, chances, leash, self.hold_warnings(mission, name))
        return brief.design(Problem(cut.system, limits, self.filtered, max(float(ndtri(self.quantile)), 0.0)))

    def _distance_probes(self, mission: Mission) -> list[Probe]:
        """The deviation from the reference, at some updates."""
        rows = np.eye(len(mission.start))[mission.layout.distance_axes]
        times = mission.schedule.segment_edges(self.filtered)[1:] * mission.schedule.tick
        return [Probe(time, rows, np.zeros(len(rows))) for time in spread_evenly(times, _LEASH_TIMES).tolist()]

    def _saturation_limits(self, mission: Mission, cut: MissionSystem) -> list[Limit]:
        """Flight cuts a command back to the law's limits and the engine's, which a linear design cannot foresee."""
        bounds = np.full(len(cut.commands), self.largest_burn or np.inf)
        if mission.schedule.continuous and (limit := self.limit(mission)) is not None:
            bounds = np.minimum(bounds, limit.min())
        if mission.schedule.continuous and (engine := mission.model.engine) is not None:
            masses = mission.linearisation.states(cut.commands * mission.schedule.tick)[:, mission.layout.mass]
            bounds = np.minimum(bounds, engine.thrust / masses)
        if not np.isfinite(bounds).all():
            return []
        scale = float(bounds.min())
        return [Limit(name="", probes=None, bounds=bounds, sigmas=_SATURATION_SIGMAS, scale=scale, gives_way=True)]
