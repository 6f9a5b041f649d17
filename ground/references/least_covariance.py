"""A reference that thrusts so that uncertainty grows less (Jenson 2022, chapter 2)."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Vector
from midcourse.ground.inputs.fields import NOT_NEGATIVE, POSITIVE, Duration, Number, State, Time, context_of, read_state
from midcourse.ground.inputs.section import mistake, tidy
from midcourse.ground.models.model import Span
from midcourse.ground.numerics.corners import is_linear
from midcourse.ground.optimal.covariance import CovarianceProblem
from midcourse.ground.optimal.effort import delta_v_m_s, peak_control
from midcourse.ground.optimal.least_covariance import CovarianceSolution, least_covariance
from midcourse.ground.references.optimal import Waypoints
from midcourse.ground.references.reference import Reference, ReferenceSection, ReferenceSummary, Setting

MOST_STATES = 9


@dataclass(frozen=True, kw_only=True)
class CovarianceSummary(ReferenceSummary):
    """`cost` is `covariance_cost` plus the energy weight times `energy`."""

    covariance_cost: float
    energy: float
    turns: float | None


@dataclass(frozen=True, kw_only=True)
class CovarianceReference(Reference):
    """A reference with the problem that it solves, from which its Pareto front can be traced."""

    problem: CovarianceProblem
    solution: CovarianceSolution


def _target(value: object, info: ValidationInfo) -> Vector | str:
    if not isinstance(value, str):
        return read_state(value, context_of(info))
    if tidy(value) != "coast":
        raise ValueError('must be a whole state, or "coast".')
    return "coast"


class LeastCovariance(ReferenceSection):
    """`type = "least_covariance"`."""

    carries_mass: ClassVar[bool] = True  # so that `problem` sees the engine that it cannot serve

    state: State
    target: Annotated[Vector | str, PlainValidator(_target)]
    duration: Duration
    extra_coast: Annotated[Time, NOT_NEGATIVE] = 0.0
    covariance_weight: Annotated[Number, POSITIVE] = 1.0
    energy_weight: Annotated[Number, POSITIVE] = 1.0
    guess: Waypoints | None = None

    def span(self) -> Span:
        return Span(self.duration + self.extra_coast)

    def problem(self, setting: Setting) -> CovarianceProblem:
        """The problem that this section states."""
        model, duration = setting.model, setting.rounded(self.duration)
        layout, symbols = model.layout, model.symbols()
        if model.engine is not None:
            raise mistake(
                "reference.type", 'knows no limit on the thrust. Remove [engine], or use "optimal".', self.type
            )
        if not layout.controls or not is_linear(model.rates(*symbols), symbols.control):
            raise mistake("reference.type", "needs controls that enter the rates linearly.", self.type)
        if len(layout.states) > MOST_STATES:
            raise mistake("model.states", f"is over the limit of {MOST_STATES} for a least-covariance reference.")
        sigmas, execution = setting.initial_sigmas, setting.execution
        if sigmas is None:
            advice = "must give the model's own states independent errors, as the cost divides each state by its own."
            raise mistake("errors.initial", advice)
        if not sigmas.all():
            name = layout.states[int(np.argmin(sigmas))]
            raise mistake(
                "errors.initial", f"is zero for {name}, but the cost divides by it. Give every state an error."
            )
        if execution.fixed.any():
            raise mistake("errors.execution", "has a fixed part, which continuous thrust cannot have. Remove it.")
        return CovarianceProblem(
            model=model,
            start=self.state,
            target=model.fly(self.state, 0.0, duration)(duration) if isinstance(self.target, str) else self.target,
            duration=duration,
            extra_coast=self.extra_coast,
            sigmas=sigmas,
            execution=execution,
            process_density=setting.process_density,
            covariance_weight=self.covariance_weight,
            energy_weight=self.energy_weight,
            nearest=setting.nearest,
            waypoints=self.guess,
        )

    def build(self, setting: Setting) -> CovarianceReference:
        problem, coast_cost = self.problem(setting), None
        model, solution = problem.model, least_covariance(problem)
        with suppress(SolverError):  # the coast may meet a singularity that the reference avoids
            coast_cost = problem.covariance_cost(model.fly(problem.start, 0.0, problem.duration), None)
        summary = CovarianceSummary(
            initial_state=problem.start,
            final_state=solution.states(problem.duration),
            duration=problem.duration,
            cost=solution.covariance_cost + problem.energy_weight * solution.energy,
            initial_costate=solution.initial_costate,
            initial_control=solution.controls(0.0),
            peak_control=peak_control(solution.controls),
            delta_v_m_s=delta_v_m_s(solution.controls, model.layout),
            coast_covariance_cost=coast_cost,
            covariance_cost=solution.covariance_cost,
            energy=solution.energy,
            turns=solution.turns,
        )
        return CovarianceReference(
            model=model,
            states=solution.states,
            summary=summary,
            controls=solution.controls,
            target=problem.target,
            problem=problem,
            solution=solution,
        )
