"""A control refined against the expensive model, flown with Riccati feedback about that model's flight."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.ground.evaluators.gains.feedback import Weights
from midcourse.ground.evaluators.gains.feedback_law import FeedbackLaw
from midcourse.ground.evaluators.law import Design, DesignSummary, check_least_energy
from midcourse.ground.inputs.section import mistake
from midcourse.ground.mission.mission import Mission
from midcourse.ground.mission.setup import Setup
from midcourse.ground.numerics.symbolic import evaluate
from midcourse.ground.optimal.effort import peak_control
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.solve import solve
from midcourse.ground.references.optimal import Optimal, OptimalReference
from midcourse.ground.refinement.black_box import CheapModel, Samples
from midcourse.ground.refinement.iteration import Iteration, Refinement, Settings, refinement
from midcourse.ground.refinement.linear_quadratic import LinearQuadratic
from midcourse.ground.refinement.model_runs import runs_of


@dataclass(frozen=True, kw_only=True)
class RefinedSummary(DesignSummary):
    """The final state and the cost are those of the expensive model."""

    peak_control: float
    optimal_cost: float | None  # the expensive model's true optimum, where that is known
    optimality_gap: float | None  # how much more the refined control costs, as a share of that
    history: tuple[Iteration, ...]


class Refined(FeedbackLaw, Settings):
    """`type = "refined"`. It minimises an optimal reference's cost, but takes nothing from its solution."""

    cheap: CheapModel | None = None  # by default, [model] linearised at the target
    expensive: Callable[..., Any] | None = None  # from Python only; by default, the truth
    samples: Samples = 1

    def check(self, setup: Setup, key: str) -> None:
        super().check(setup, key)
        reference = setup.reference
        if not isinstance(reference, Optimal):
            advice = 'needs a cost and a target. Use reference.type = "optimal", or the law "tracking".'
            raise mistake(f"{key}.type", advice, self.type)
        check_least_energy(setup, key, self.type)
        if reference.running_cost is not None:
            advice = "needs a quadratic cost. Replace reference.running_cost by state_weight and control_weight."
            raise mistake(f"{key}.type", advice, self.type)

    def design(self, mission: Mission, name: str) -> Design:
        key, own = f"law.{name}", mission.own  # uncertain quantities are at their nominal values in the refinement
        assert isinstance(own.reference, OptimalReference) and isinstance(mission.reference, OptimalReference)
        problem = replace(
            own.reference.problem,
            model=own.truth,
            start=own.start,
            target=own.target,
            duration=mission.schedule.duration,
            free_duration=None,
        )
        cheap, drift = self._cheap(own, problem, key)
        refined = refinement(cheap, self.expensive or runs_of(own.truth, own.start), drift, self, f"{key}.")
        optimum = None if self.expensive else _optimal_cost(own, problem)
        summary = RefinedSummary(
            final_state=refined.states[-1],
            cost=refined.cost,
            duration=problem.duration,
            model_runs=refined.model_runs,
            peak_control=peak_control(refined.control),
            optimal_cost=optimum,
            optimality_gap=refined.cost / optimum - 1 if optimum else None,
            history=refined.history,
        )
        along, weighed = mission.along(cheap.series(refined.states), refined.control), mission.reference.problem
        weights, on_path = Weights(*weighed.weights, weighed.terminal_weight), np.zeros(len(mission.start))
        design = self.design_about(along, name, summary, weights, on_path)
        warnings = (*design.warnings, *self._warnings(mission, refined, key))
        return replace(design, notes=(_note(summary), *design.notes), warnings=warnings)

    def _cheap(self, mission: Mission, problem: OptimalProblem, key: str) -> tuple[LinearQuadratic, Vector]:
        """The cheap problem, and the constant part of its rates."""
        size, model, end = len(problem.start), mission.model, problem.duration
        if self.cheap is None:
            point = end, np.where(problem.aimed, problem.target, problem.start), 0.0, model.parameters_at(end)
            drift, by_state, by_control = (each[0] for each in evaluate(model.linearised, 1, *point))
            if not np.isfinite(np.concatenate([drift, by_state, by_control])).all() or not by_control.any():
                advice = "is needed: at the target, the model has no finite derivative or does not feel the control."
                raise mistake(f"{key}.cheap", advice)
        else:
            by_state, by_control = self.cheap.state_matrix, self.cheap.control_matrix
            drift = np.zeros(size) if self.cheap.drift is None else self.cheap.drift
        cheap = LinearQuadratic(
            state_matrix=by_state.reshape(size, size),
            control_matrix=by_control.reshape(size, -1),
            start=problem.start,
            target=problem.target,
            duration=end,
            state_weight=problem.weights[0],
            control_weight=problem.weights[1],
            terminal_weight=problem.terminal_weight,
            least_samples=self.samples,
        )
        return cheap, drift

    def _warnings(self, mission: Mission, refined: Refinement, key: str) -> tuple[str, ...]:
        limit = self.limit(mission)
        if limit is None or (excess := (np.abs(refined.control(refined.times)) / limit).max()) <= 1:
            return ()
        cure = "Flight will saturate and leave the design's path. Raise reference.control_weight."
        return (f"{key}: refinement knows no limit, and asks for {excess:.3g} times control_limit. {cure}",)


def _optimal_cost(mission: Mission, problem: OptimalProblem) -> float | None:
    """The least cost of the problem as it is flown, if it can be found."""
    reference, offsets = mission.reference, mission.setup.offsets
    assert isinstance(reference, OptimalReference)
    if problem.control_limit is not None:
        return None
    is_shifted = offsets.initial.any() or offsets.target.any() or any(offsets.parameters.values())
    if mission.setup.truth is mission.setup.model and not is_shifted and problem.duration == reference.duration:
        return reference.solution.cost
    with suppress(SolverError):
        return solve(problem, near=reference.solution).cost
    return None


def _note(summary: RefinedSummary) -> str:
    runs = f"{summary.model_runs} run{'s' * (summary.model_runs != 1)} of the expensive model"
    mismatch = f"the mismatch going from {summary.history[0].mismatch:.2g} to {summary.history[-1].mismatch:.2g}"
    gap = summary.optimality_gap
    standing = "" if gap is None else f", {100 * gap:+.3f} % from the true optimum"
    return f"{runs}, with {mismatch}. The cost is {summary.cost:.6g}{standing}."
