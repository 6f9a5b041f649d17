"""What the laws share that steer back to a trajectory by Riccati feedback."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from midcourse.flight.arrays import Vector
from midcourse.flight.handle import Flight
from midcourse.ground.evaluators.gains.feedback import MOST_COMMANDS, Feedback, Weights, solve_feedback
from midcourse.ground.evaluators.gains.feedback_prediction import feedback_prediction
from midcourse.ground.evaluators.gains.held import HeldLaw
from midcourse.ground.evaluators.gains.linear_range import linearisation_error
from midcourse.ground.evaluators.gains.table import gain_evaluator
from midcourse.ground.evaluators.law import Design, DesignSummary
from midcourse.ground.evaluators.packing import pack_table
from midcourse.ground.inputs.fields import Number
from midcourse.ground.mission.mission import Mission
from midcourse.ground.riccati.tracking import Forcing, gramian_diagonal

_MOST_ERROR = 0.25  # of a control's linearised effect, which an angle reaches at half a radian

_SOFTER = 10.0 ** np.arange(6, -1, -1)  # weights, over the square of how far a unit of ∫uᵀRu dt moves each state


def _usable_tolerance(tolerance: float) -> float:
    if not 1e-8 <= tolerance <= 0.1:
        raise ValueError("must lie between 1e-8 and 0.1.")
    return tolerance


class FeedbackLaw(HeldLaw):
    """A law that flies a trajectory's control plus a gain times the present estimate's deviation from it."""

    most_commands = MOST_COMMANDS

    gain_tolerance: Annotated[Number, AfterValidator(_usable_tolerance)] = 1e-4  # relative, between knots

    def design_about(
        self,
        mission: Mission,
        name: str,
        summary: DesignSummary,
        weights: Weights,
        wanted: Vector,
        forcing: Forcing | None = None,
    ) -> Design:
        """The design that follows `mission.linearisation`, and ends at the deviation `wanted` from it."""
        hold, half = self.hold_ticks(mission), self.gain_tolerance / 2  # one half for the sweep, and one for the fit
        solved = partial(solve_feedback, mission, hold=hold, tolerance=half, filtered=self.filtered, wanted=wanted)
        feedback, warnings = _within_linear_range(partial(solved, forcing=forcing), weights, f"law.{name}")
        series, error = feedback.series(hold, half), half + max(half, feedback.stride_error)
        table = pack_table(mission, self, name, gain_evaluator(series, None, hold, needs_prediction=True))
        note = (
            f"{len(series.knots)} knots give the gains of {feedback.firsts[-1]} commands within {error:.2g}, "
            f"in a table of {len(table.content) / 1000:.1f} kB."
        )
        coarse = (
            f"law.{name}: the gains are only within {error:.2g}, not gain_tolerance. A longer hold would mend that."
        )
        return Design(
            mission=mission,
            table=table,
            summary=replace(summary, initial_control=Flight(table).step(0).control),
            linear=feedback_prediction(feedback),
            notes=(note,),
            warnings=(*self.hold_warnings(mission, name), *[coarse] * (feedback.stride_error > half), *warnings),
        )


def _within_linear_range(
    solved: Callable[[Weights], Feedback], weights: Weights, key: str
) -> tuple[Feedback, list[str]]:
    """The feedback, with warnings. A firm terminal weight is softened until the controls do what is asked of them."""
    feedback = solved(weights)
    if not feedback.gains[:, :, :-1].any():
        cause = "no weight that the controls can answer lies on any state"
        return feedback, [f"{key} gives no feedback, since {cause}. Give a state_weight or a terminal_weight."]
    if (error := linearisation_error(feedback)) <= _MOST_ERROR:
        return feedback, []
    fault = f"asks for changes of the control so large that their linearised effect is {error:.0%} wrong"
    if weights.terminal is None and not weights.aims:
        mission = feedback.mission
        moved = gramian_diagonal(mission.linearisation, 0.0, mission.schedule.duration, weights.control)
        for firmness in _SOFTER:
            terminal = firmness / np.where(moved > 0, moved, np.inf) * ~np.isnan(mission.target)
            if linearisation_error(softer := solved(replace(weights, terminal=np.diag(terminal)))) <= _MOST_ERROR:
                chosen = ", ".join(f"{each:.3g}" for each in terminal)
                return softer, [
                    f"{key}: an exact target {fault}. It flies terminal_weight = [{chosen}] instead, in model units, "
                    "and leaves some miss. Set terminal_weight to choose."
                ]
    cure = "Widen the scales of aim_at" if weights.aims else "Lower terminal_weight"
    return feedback, [f"{key} {fault}, and is likely to miss. {cure}, or raise control_weight."]
