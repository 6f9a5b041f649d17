"""The least-covariance problem (Jenson 2022, chapter 2), as an optimal control problem in reversed time.

With Ψ(t) = W^½·Φ(t_f, t), the covariance cost is |Ψ(0)·Σ₀^½|² plus the integral of |Ψ·noise|². Ψ is known at the end,
so in reversed time it is part of the state, and Pontryagin's conditions follow with no hand derivation. They include
how the path shapes the growth of Σ₀, which Jenson's eq. 2.49 leaves out. As a sum of squares of terms that are
nearly linear in the control, this form also converges in a few steps, which one in Σ itself does not.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from numpy.typing import NDArray

from midcourse.flight.arrays import Matrix, Stack, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.models.execution import ExecutionError
from midcourse.ground.models.linearisation import Linearisation
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.piecewise import reversed_series
from midcourse.ground.numerics.symbolic import function_of
from midcourse.ground.optimal.problem import OptimalProblem


@dataclass(frozen=True, kw_only=True)
class CovarianceProblem:
    """Minimise trace(W·Σ) + `energy_weight`·∫uᵀu dt, with W = `covariance_weight`·Σ₀⁻¹ and Σ after `extra_coast`."""

    model: Model
    start: Vector
    target: Vector
    duration: float
    extra_coast: float
    sigmas: Vector  # of the initial error
    execution: ExecutionError
    process_density: Vector
    covariance_weight: float
    energy_weight: float
    nearest: float = 0.0  # to the origin, which no reference may pass within
    waypoints: Matrix | None = None

    @cached_property
    def after_the_end(self) -> tuple[Matrix, float]:
        """Ψ at the end, and the cost of the process noise that follows."""
        return self._coast(self.target)

    def covariance_cost(self, states: Series, controls: Series | None) -> float:
        """trace(W·Σ) for any path, from its linearisation."""
        along = Linearisation(self.model, states, controls)
        flight, (weight, later) = along.cut(np.array([0.0, self.duration])), self._coast(states(self.duration))
        times, shares = (each.ravel() for each in flight.quadrature(8))
        control_matrices = along.jacobians(times)[1]
        pushes = (self.execution.effects(control_matrices) @ along.controls_at(times)[:, None, :, None])[..., 0]
        noise = weight @ flight.to_end(times) @ np.concatenate([pushes.mT, control_matrices * self.process_density], 2)
        initial = weight @ flight.transitions[0] * self.sigmas
        return float((initial**2).sum() + shares @ (noise**2).sum(axis=(1, 2)) + later)

    def sensitivities(self, states: Series, controls: Series | None, times: Vector) -> Stack:
        """Ψ·Σ₀^½ at each time along a path."""
        flight = Linearisation(self.model, states, controls).cut(np.array([0.0, self.duration]))
        return np.asarray(self.after_the_end[0] @ flight.to_end(times) * self.sigmas)

    @cached_property
    def reversed(self) -> OptimalProblem:
        """The problem from the target back to the start, whose state is x and then Ψ·Σ₀^½, row by row."""
        model, size = self.model, len(self.start)
        clock, state, control, parameters = symbols = model.symbols()
        rates = casadi.substitute(model.rates(*symbols), clock, self.duration - clock)
        entries, to_sigmas = casadi.SX.sym("sensitivity", size**2), casadi.diag(1 / self.sigmas)
        sensitivity = casadi.reshape(entries, size, size).T
        growth = sensitivity @ (to_sigmas @ casadi.jacobian(rates, state) @ casadi.diag(self.sigmas))
        by_control = casadi.jacobian(rates, control)
        sources = zip(self.execution.in_controls, self.execution.in_states, strict=True)
        pushes = [(by_control @ in_controls + in_states) @ control for in_controls, in_states in sources]
        noise = sensitivity @ (to_sigmas @ casadi.horzcat(*pushes, by_control @ casadi.diag(self.process_density)))
        arguments = [clock, casadi.vertcat(state, entries), control, parameters]
        layout = Layout((*model.layout.states, *map(str, range(size**2))), model.layout.controls)
        varying = None if model.varying is None else reversed_series(model.varying, self.duration)
        return _Reversed(
            model=Model(
                layout, function_of(arguments, [casadi.vertcat(-rates, casadi.vec(growth.T))]), model.constants, varying
            ),
            start=np.append(self.target, self.after_the_end[0] * self.sigmas),
            target=np.append(self.start, np.zeros(size**2)),
            duration=self.duration,
            running_cost=function_of(arguments, [self.energy_weight * casadi.sumsqr(control) + casadi.sumsqr(noise)]),
            terminal_weight=np.diag(np.repeat([0.0, 2.0], [size, size**2])),
        )

    def _coast(self, state: Vector) -> tuple[Matrix, float]:
        root = np.diag(np.sqrt(self.covariance_weight) / self.sigmas)
        if self.extra_coast == 0:
            return root, 0.0
        edges = self.duration + np.array([0.0, self.extra_coast])
        coast = Linearisation(self.model, self.model.fly(state, *edges)).cut(edges)
        return root @ coast.transitions[0], float(((root @ coast.process_roots(self.process_density)[0]) ** 2).sum())


class _Reversed(OptimalProblem):
    """A problem whose target is exact wherever it has no weight."""

    @property
    def exact(self) -> NDArray[np.bool_]:
        return np.asarray(np.diag(self.penalty) == 0)
