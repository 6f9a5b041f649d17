"""The coordinates in which collocation keeps the state: the model's own, or equinoctial elements.

Over many turns a weak thrust is lost among the errors of Cartesian states, and a small change of period moves them
along a circle, which no linearisation follows. In elements both are nearly linear.
"""

import math
from dataclasses import dataclass

import casadi
import numpy as np

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.symbolic import Expression
from midcourse.ground.optimal.equinoctial import Centre, axes_between, centre_of, element_rates, elements_of
from midcourse.ground.optimal.guesses import Guess, resting_control
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.revolutions import is_keplerian

_SAMPLES = 20_001  # along a guess: enough to count its turns
_LEAST_TURNS = 0.75
_THINNEST = 0.02  # of the largest semi-latus rectum. The elements are singular where the orbit is a line.
_LEAST_CHANGE = 1e-3  # of the eccentricity, as the size of the slow elements


class Coordinates:
    """The model's own states."""

    def state(self, own: Expression) -> Expression:
        """The model's state at a symbolic point."""
        return own

    def rates(self, own: Expression, rates: Expression) -> Expression:
        """Those of the point, where the model's state has these."""
        return rates

    def axes_at(self, own: Expression, count: int) -> Expression:
        """Those in which the direction of a thrust with that many components is given, as columns."""
        return casadi.SX.eye(count)

    def of(self, states: Matrix) -> Matrix:
        """The point for each row of the model's states."""
        return states

    def shared(self, problem: OptimalProblem, sizes: Vector) -> Vector:
        """A size for each coordinate, made alike among those of one kind."""
        return problem.model.layout.shared(sizes)


@dataclass(frozen=True, eq=False)
class Elements(Coordinates):
    """In place of the position and the velocity: ln(p / `length`), f, g, in space h and k, and the longitude."""

    centre: Centre
    axes: Matrix  # as rows
    length: float

    def state(self, own: Expression) -> Expression:
        p, f, g, h, k, longitude = self._elements(own)
        outward, forward, _ = _local_axes(h, k, longitude)
        w, climb = 1 + f * casadi.cos(longitude) + g * casadi.sin(longitude), _climb(f, g, longitude)
        position = casadi.DM(self.centre.place) + p / w * (casadi.DM(self.axes.T) @ outward)
        velocity = casadi.sqrt(self.centre.gm / p) * (casadi.DM(self.axes.T) @ (climb * outward + w * forward))
        state, count = casadi.SX(own), len(self.centre.position)
        state[list(self.centre.position)], state[list(self.centre.velocity)] = position[:count], velocity[:count]
        return state

    def rates(self, own: Expression, rates: Expression) -> Expression:
        """By Gauss's equations."""
        p, f, g, h, k, longitude = elements = self._elements(own)
        acceleration = casadi.DM(self.axes[:, : len(self.centre.velocity)]) @ rates[list(self.centre.velocity)]
        push = [casadi.dot(axis, acceleration) for axis in _local_axes(h, k, longitude)]
        radius = p / (1 + f * casadi.cos(longitude) + g * casadi.sin(longitude))
        push[0] += self.centre.gm / radius**2  # without the centre's own pull
        every = element_rates(elements, push, self.centre.gm)
        every[0] /= p
        changed = casadi.SX(rates)
        changed[self._slots] = every[self._kept]
        return changed

    def axes_at(self, own: Expression, count: int) -> Expression:
        """Radial, transverse and normal, in which a direction changes slowly and does not depend on the phase."""
        if count != len(self.centre.position):
            return casadi.SX.eye(count)
        return (casadi.DM(self.axes.T) @ casadi.horzcat(*_local_axes(*self._elements(own)[3:])))[:count, :count]

    def along(self, guess: Guess) -> Guess:
        """The guess in elements, with a longitude that counts its turns."""
        shares, last = np.linspace(0.0, 1.0, _SAMPLES), self._slots[-1]
        longitudes = np.unwrap(self.of(guess.states(shares))[:, last])

        def points(at: Vector) -> Matrix:
            found = self.of(guess.states(at))
            found[:, last] += math.tau * np.round((np.interp(at, shares, longitudes) - found[:, last]) / math.tau)
            return found

        return Guess(guess.duration, points, guess.knots)

    def of(self, states: Matrix) -> Matrix:
        position, velocity = self.centre.inertial(np.zeros(len(states)), states)
        elements, points = elements_of(position @ self.axes.T, velocity @ self.axes.T, self.centre.gm), states.copy()
        elements[:, 0] = np.log(elements[:, 0] / self.length)
        points[:, self._slots] = elements[:, self._kept]
        return points

    def shared(self, problem: OptimalProblem, sizes: Vector) -> Vector:
        sizes, slow, last = sizes.copy(), self._slots[:-1], self._slots[-1]
        sizes[slow], sizes[last] = max(sizes[slow].max(), _LEAST_CHANGE), max(sizes[last] / 10, 1.0)
        return sizes

    def sizes(self, problem: OptimalProblem, points: Matrix, of_model: Vector) -> Vector:
        """Those along a guess. The coordinates that are the model's own states keep theirs."""
        sizes = of_model.copy()
        sizes[self._slots] = np.maximum(np.ptp(points, axis=0)[self._slots], 10 * _LEAST_CHANGE)
        return self.shared(problem, sizes)

    @property
    def _slots(self) -> list[int]:
        return [*self.centre.position, *self.centre.velocity]

    @property
    def _kept(self) -> list[int]:
        return list(range(6)) if len(self._slots) == 6 else [0, 1, 2, 5]

    def _elements(self, own: Expression) -> list[Expression]:
        elements = casadi.SX.zeros(6)
        elements[self._kept] = own[self._slots]
        elements[0] = self.length * casadi.exp(elements[0])
        return list(casadi.vertsplit(elements))


def coordinates_for(problem: OptimalProblem, guess: Guess, is_flown: bool = False) -> Coordinates:
    """Elements if the guess goes round a body whose pull is by far the largest force, in axes that do not turn.

    A guess that `is_flown` obeys the model, so it is an orbit however short it is.
    """
    centre, symbols = (
        centre_of(problem.model, problem.start, problem.target, resting_control(problem)),
        problem.model.symbols(),
    )
    if centre is None or centre.spin or not is_keplerian(problem):
        return Coordinates()
    rates, pairs = problem.model.rates(*symbols), zip(centre.position, centre.velocity, strict=True)
    if not all(casadi.is_equal(rates[position], symbols.state[velocity]) for position, velocity in pairs):
        return Coordinates()
    position, velocity = centre.inertial(np.zeros(_SAMPLES), guess.states(np.linspace(0.0, 1.0, _SAMPLES)))
    momenta = np.cross(position, velocity)
    if not np.isfinite(momenta).all() or not (squares := (momenta**2).sum(axis=1)).min() > _THINNEST * squares.max():
        return Coordinates()
    axes = axes_between(momenta[0], momenta[-1])
    turns = np.ptp(np.unwrap(np.arctan2(position @ axes[1], position @ axes[0]))) / math.tau
    is_fit = (is_flown or turns >= _LEAST_TURNS) and (momenta @ axes[2] > 0).all()
    return Elements(centre, axes, squares[0] / centre.gm) if is_fit else Coordinates()


def _climb(f: Expression, g: Expression, longitude: Expression) -> Expression:
    """The eccentricity times the sine of the true anomaly."""
    return f * casadi.sin(longitude) - g * casadi.cos(longitude)


def _local_axes(h: Expression, k: Expression, longitude: Expression) -> list[Expression]:
    """Radial, transverse and normal."""
    size, cosine, sine = 1 + h**2 + k**2, casadi.cos(longitude), casadi.sin(longitude)
    along = casadi.vertcat(1 + h**2 - k**2, 2 * h * k, -2 * k) / size
    across = casadi.vertcat(2 * h * k, 1 - h**2 + k**2, 2 * h) / size
    normal = casadi.vertcat(2 * k, -2 * h, 1 - h**2 - k**2) / size
    return [cosine * along + sine * across, cosine * across - sine * along, normal]
