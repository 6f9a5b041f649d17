"""The reference's control with time-varying Riccati feedback."""

from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.evaluators.gains.aimed import AimedLaw
from midcourse.ground.evaluators.gains.cost_weights import cost_weights
from midcourse.ground.evaluators.gains.feedback import Weights
from midcourse.ground.evaluators.gains.feedback_law import FeedbackLaw
from midcourse.ground.evaluators.law import Design, DesignSummary
from midcourse.ground.inputs.fields import DefiniteWeight, StateWeight
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.probes import Objective
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.references.optimal import OptimalReference
from midcourse.ground.riccati.tracking import Forcing


class Tracking(FeedbackLaw, AimedLaw):
    """`type = "tracking"`. A weight that is not given is an optimal reference's, or else that of least energy."""

    state_weight: StateWeight | None = None
    control_weight: DefiniteWeight | None = None
    terminal_weight: StateWeight | None = None

    def design(self, mission: Mission, name: str) -> Design:
        reference, duration = mission.reference, mission.schedule.duration
        wanted = mission.setup.offsets.target
        if duration != reference.duration:
            wanted = wanted + reference.summary.final_state - mission.linearisation.states(duration)
        summary, weights = DesignSummary(duration=duration), self._weights(mission, f"law.{name}")
        if self.aim_at:
            self.check_aims(mission, f"law.{name}")
            weights = replace(weights, aims=Objective(self.aim_at).last_costs(mission))
        return self.design_about(mission, name, summary, weights, wanted, _parameter_forcing(mission))

    def _weights(self, mission: Mission, key: str) -> Weights:
        size, controls, reference = len(mission.start), len(mission.layout.controls), mission.reference
        usual = Weights(np.zeros((size, size)), np.eye(controls), None)
        if isinstance(reference, OptimalReference):
            usual = Weights(*reference.problem.weights, reference.problem.terminal_weight)
        terminal = usual.terminal if self.terminal_weight is None else self.terminal_weight
        control = self.scale_weight(mission) if self.control_weight is None else self.control_weight
        has_cost = isinstance(reference, OptimalReference) and reference.problem.running_cost is not None
        if has_cost and (self.state_weight is None or control is None):
            assert isinstance(reference, OptimalReference)
            varying, mean = cost_weights(reference.solution, self.state_weight, control, key)
            return Weights(varying, mean, terminal)
        return Weights(
            usual.state if self.state_weight is None else self.state_weight,
            usual.control if control is None else control,
            terminal,
        )


def _parameter_forcing(mission: Mission) -> Forcing | None:
    """What the offsets of the model's parameters add to the rates along the reference."""
    along = mission.linearisation

    def forcing(times: Vector) -> Matrix:
        point = times, along.states(times), along.controls_at(times)
        flown, planned = (
            evaluate(model.rates, len(times), *point, model.parameters_at(times))[0]
            for model in (mission.model, along.model)
        )
        return flown - planned

    return forcing if any(mission.setup.offsets.parameters.values()) else None
