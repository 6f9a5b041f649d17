"""Jumps in the rates or the running cost.

Where a path crosses one, its costate jumps too. The solvers take it to be continuous, so what they would find obeys
their equations and is no optimum. A jump at a fixed time does no such harm.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.numerics.corners import Corner, corners_of, names_of
from midcourse.ground.numerics.gauss import gauss_rule
from midcourse.ground.numerics.newton import Equations, newton
from midcourse.ground.numerics.symbolic import Expression, Function, evaluate, function_of
from midcourse.ground.optimal.problem import OptimalProblem

_SMOOTHER = "Write a smooth form, such as tanh(x / width) for sign(x), and sqrt(x^2 + width^2) for abs(x)."
_STEPS = np.array([1e-4, 1e-8])  # to either side of a corner, as shares of the range of its switch
_PLACES_TRIED = 8


@dataclass(frozen=True)
class Jumps:
    """The corners of a problem that depend on the state or the control, and which of them are jumps."""

    problem: OptimalProblem

    @property
    def advice(self) -> str:
        """For a solver that failed: a sentence and a space, or nothing if the problem is smooth."""
        if not self._corners:
            return ""
        return f"The problem has {names_of(self._corners)}, whose corners may be the cause. {_SMOOTHER} "

    def crosses(self, states: Series, controls: Series) -> bool:
        """Whether the path crosses a jump."""
        return any(time is not None for _, time in self._along(states, controls))

    def sides(self, states: Series, controls: Series) -> Function:
        """Of (t, [x, u], p): for each jump, a number that is negative unless on the side that the path keeps to."""
        arguments, times = self._parts[0], states.knots
        switches = casadi.vertcat(casadi.SX(0, 1), *(corner.switch for corner, _ in self._along(states, controls)))
        (along,) = self._at(function_of(arguments, [switches]), times, np.hstack([states(times), controls(times)]))
        return function_of(arguments, [-casadi.fabs(casadi.sign(switches) - np.sign(np.median(along, axis=0)))])

    def check(self, states: Series, controls: Series) -> tuple[str, ...]:
        """Refuse a path that crosses a jump, and give a warning for any other jump."""
        found = self._along(states, controls)
        for corner, time in found:
            if time is not None:
                raise SolverError(
                    f"No optimal reference can be given. The best path found crosses a jump of {corner.name} in the "
                    f"rates or the running cost near time {self.problem.model.layout.when(time)}, and the costate's "
                    f"jump there is not solved for. {_SMOOTHER}"
                )
        if not found:
            return ()
        return (
            f"The rates or the running cost have a jump, of {names_of(corner for corner, _ in found)}, that the "
            f"reference does not cross. The search cannot feel it, so a path across it may cost less. {_SMOOTHER}",
        )

    @cached_property
    def _parts(self) -> tuple[list[Expression], Expression, Expression]:
        """The arguments (t, [x, u], p), the state and the control together, and the rates with the running cost."""
        symbols = self.problem.model.symbols()
        both = casadi.vertcat(symbols.state, symbols.control)
        motion = self.problem.model.rates(*symbols)[: self.problem.model.layout.own_size]  # an engine's norm is no harm
        values = casadi.vertcat(motion, self.problem.integrand(*symbols))
        return [symbols.time, both, symbols.parameters], both, values

    @cached_property
    def _corners(self) -> list[Corner]:
        _, both, values = self._parts
        return corners_of(values, both)

    @np.errstate(all="ignore")  # a switch may have no slope
    def _along(self, states: Series, controls: Series) -> list[tuple[Corner, float | None]]:
        """Each jump, with a time at which the path crosses it if there is one."""
        arguments, both, values = self._parts
        times = gauss_rule(controls.coefficients.shape[1]).times(controls.knots).ravel()
        points, found = np.hstack([states(times), controls(times)]), []
        for corner in (each for each in self._corners if not each.is_guard):
            function = function_of(arguments, [corner.switch, casadi.gradient(corner.switch, both), values])
            switches = self._at(function, times, points)[0][:, 0]
            off = np.flatnonzero(np.abs(switches) > 1e-9 * np.abs(switches).max())
            crossings = off[np.flatnonzero(np.diff(switches[off] > 0))]
            tried = crossings[:_PLACES_TRIED] if len(crossings) else [np.abs(switches).argmin()]
            for place in tried:
                if self._jumps_near(function, corner, times[place], points[place], np.abs(switches).max() or 1.0):
                    found.append((corner, float(times[place]) if len(crossings) else None))
                    break
        return found

    def _jumps_near(self, function: Function, corner: Corner, time: float, point: Vector, size: float) -> bool:
        """Whether the values differ across the corner by as much very near it as less near. sign(v)·v² does not."""
        wanted = size * np.concatenate([_STEPS, -_STEPS])
        times = np.full(len(wanted), time)

        def onto_surfaces(flat: Vector) -> Equations[tuple[Matrix, Matrix]]:
            """Four points, each on the surface where the switch has one of those values."""
            switches, slopes, values = self._at(function, times, flat.reshape(len(wanted), -1))
            across = slopes * wanted[:, None] / (slopes**2).sum(axis=1, keepdims=True)
            missed = switches[:, 0] / wanted - 1
            return Equations(missed, lambda: lambda each: -(across * each[:, None]).ravel(), (switches, values))

        switches, values = newton(onto_surfaces, np.tile(point, len(wanted)), tolerance=1e-3, most_iterations=12)[
            1
        ].found
        if not (switches[:, 0] * wanted > 0).all():
            return bool(corner.operation == casadi.OP_SIGN)
        wide, narrow = np.abs(values[:2] - values[2:])
        return bool(((narrow > wide / 2) & (narrow > 1e-10 * np.abs(values).max(axis=0))).any())

    def _at(self, function: Function, times: Vector, points: Matrix) -> list[Matrix]:
        return evaluate(function, len(times), times, points, self.problem.model.parameters_at(times))
