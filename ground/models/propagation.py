"""Flying a model on the ground, with checks of the integrator's scales and of what it may have stepped over."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from midcourse.c_kernels.program import Program
from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.layout import Layout
from midcourse.ground.numerics.arithmetic import rounding_error
from midcourse.ground.numerics.integrate import Rates, Until, integrate
from midcourse.ground.numerics.piecewise import derivative, one_at_a_time
from midcourse.ground.numerics.symbolic import Function, caller, evaluate

MOST_SAMPLES = 2**17  # of one flight, in the search for a force that was stepped over
_SCALE_SHARE = 1e-2  # of a state's largest value; below that, its tolerance is absolute
_LOOSEST = 1e4  # times the scale that a state should have had; any looser, and the flight is made again
_MISSED = 1e-7  # of a state's size: what a force must add over a step to count as missed. The steps' own error is less.
_MOST_POINTS = 200  # at which rounding errors are tried


@dataclass(frozen=True, eq=False)
class Motion:
    """A model's rates under one control, as a function of the time and the state alone."""

    layout: Layout
    rates: Function
    linearised: Function  # the rates, and then their Jacobian by the state
    program: Program  # of `rates`
    constants: Vector
    varying: Series | None
    control: Series | None

    def fly(
        self,
        state: Vector,
        start: float,
        end: float,
        breaks: Vector,
        resolution: float | None,
        tolerance: float,
        until: Until | None = None,
    ) -> Series:
        """The path from `state` at `start` to `end`. With a `resolution`, the rates are checked that often along it."""
        breaks = np.union1d(breaks, self._control_jumps(start, end))
        scale = np.full(len(state), _SCALE_SHARE * (float(np.abs(state).max()) or 1.0))
        fly = partial(integrate, self._rates_of_state(), state, start, end, breaks=breaks, tolerance=tolerance)
        longest_step = np.inf
        while True:  # each pass cuts a scale or the longest step by a good factor
            path = fly(scale=scale, longest_step=longest_step, until=until)
            wanted = _SCALE_SHARE * self.sizes(path)
            if (scale > _LOOSEST * wanted)[wanted > 0].any():
                wanted = np.maximum(wanted, self.rounding(path) / tolerance)
            if (scale > _LOOSEST * wanted)[wanted > 0].any():
                scale = np.where(wanted > 0, np.minimum(scale, wanted), scale)
            elif resolution is not None and (step := self._blind_step(path, np.maximum(scale, wanted), resolution)):
                longest_step = min(step, longest_step) / 4
            else:
                return path

    def sizes(self, path: Series) -> Vector:
        """The largest value of each state. In a built-in model, the components of a vector share one."""
        return self.layout.shared(np.abs(path(np.append(path.knots, (path.starts + path.ends) / 2))).max(axis=0))

    def rounding(self, path: Series, spread: Vector | float = 0.0) -> Vector:
        """The error that rounding in the rates gives each state in one step, at about `spread` from the path."""
        chosen = np.unique(np.linspace(0, len(path.starts) - 1, _MOST_POINTS).astype(int))
        times, steps = (path.starts + path.ends)[chosen] / 2, (path.ends - path.starts)[chosen]
        arguments = self._arguments(times, path(times) + spread)
        by_state = evaluate(self.linearised, len(times), *arguments)[1].reshape(len(times), path.width, path.width)
        couplings = np.nan_to_num(np.abs(by_state), posinf=0.0)
        fastest = np.abs(np.linalg.eigvals(couplings)).max(axis=1)
        steps = steps / np.maximum(steps * fastest, 1.0)  # a path at rest has longer steps than any flight near it
        errors = rounding_error(self.program, arguments) * steps[:, None]
        for _ in range(path.width):  # a state that is exact in itself takes on the errors of those that drive it
            errors = np.maximum(errors, steps[:, None] * (couplings * errors[:, None, :]).max(axis=2))
        return np.asarray(errors.max(axis=0))

    def _rates_of_state(self) -> Rates:
        rates, control, no_control = caller(self.rates), self.control, np.zeros(len(self.layout.controls))
        varying = None if self.varying is None else one_at_a_time(self.varying)

        def of_state(time: float, state: Vector) -> Vector:
            parameters = self.constants if varying is None else np.concatenate([self.constants, varying(time)])
            return rates(time, state, no_control if control is None else control(time), parameters)

        return of_state

    def _arguments(self, times: Vector, states: Matrix) -> list[Matrix]:
        controls = np.zeros((len(times), len(self.layout.controls))) if self.control is None else self.control(times)
        parameters = [np.tile(self.constants, (len(times), 1)), *([self.varying(times)] if self.varying else [])]
        return [times[:, None], states, controls, np.hstack(parameters)]

    def _control_jumps(self, start: float, end: float) -> Vector:
        if self.control is None:
            return np.zeros(0)
        knots = self.control.knots
        jumps = np.abs(self.control(knots) - self.control(np.nextafter(knots, -np.inf)))
        is_jump = (jumps > _MISSED * np.abs(self.control.coefficients).max(axis=(0, 1))).any(axis=1)
        return np.asarray(knots[is_jump & (knots > min(start, end)) & (knots < max(start, end))])

    def _blind_step(self, path: Series, scale: Vector, resolution: float) -> float | None:
        """The shortest step within which the path does not obey the rates; None if it does all along."""
        first, last = path.starts[0], path.ends[-1]
        times = np.linspace(first, last, min(int((last - first) / resolution), MOST_SAMPLES) + 2)[1:-1]
        steps = (path.ends - path.starts)[np.searchsorted(path.starts, times, side="right") - 1]
        times, steps = times[steps > resolution], steps[steps > resolution]
        (rates,) = evaluate(self.rates, len(times), *self._arguments(times, path(times)))
        gaps = np.abs(rates - derivative(path)(times)) * steps[:, None]
        missed = (gaps > _MISSED * scale / _SCALE_SHARE).any(axis=1)
        return float(steps[missed].min()) if missed.any() else None
