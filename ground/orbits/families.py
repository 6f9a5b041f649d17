"""Families of periodic orbits in the three-body problem, followed by pseudo-arclength continuation.

A member is the vector (x, z, vy, half period) of an orbit that crosses the x-z plane at right angles.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from midcourse.c_kernels.errors import SolverError
from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.models.model import Model
from midcourse.ground.numerics.continuation import Advance, Stride, continuation
from midcourse.ground.numerics.integrate import integration_steps
from midcourse.ground.numerics.newton import Equations, newton
from midcourse.ground.numerics.symbolic import caller
from midcourse.ground.orbits.libration import collinear_point, primaries
from midcourse.ground.orbits.symmetric import with_sensitivities

FAMILIES = ("halo_north", "halo_south", "lyapunov", "distant_retrograde")

_FREE, _CROSSING = [0, 2, 4], [1, 3, 5]  # x, z and vy; y, vx and vz
_Z, _HALF_PERIOD = 1, 3  # in a member
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.02, 0.25, 1e-4  # in scaled members
_MOST_STEPS, _MOST_ITERATIONS = 400, 5
_TOLERANCE, _SETTLED = 1e-10, 1e-7  # of the integrator and of a member; the one that is wanted is corrected again
_MOST_INTEGRATION_STEPS = 2000  # an orbit that needs more grazes a primary
_MOST_MISS = 0.1  # of a step, by which its prediction may err
_MOST_TURN = 0.95  # the cosine between neighbouring tangents, below which the step may have changed family
_COLLISION = 2e-3  # of the scale; a family ends when it passes this near a primary


class OutsideFamily(ValueError):
    """No member has the period."""

    def __init__(self, shortest: float, longest: float) -> None:
        super().__init__("No member of the family has that period.")
        self.shortest, self.longest = shortest, longest


class _Point(NamedTuple):
    member: Vector  # scaled
    jacobian: Matrix  # of the crossing after half a period, by the scaled member
    halfway: Vector
    tangent: Vector
    bend: Vector | float = 0.0  # how the tangent turns along the family, where that is known


def family_orbit(model: Model, family: str, point: int | None, period: float) -> Vector:
    """Nearly the state of the first orbit with that period, counted from the family's small end.

    A halo starts where it is farthest from the x-y plane, and a planar orbit at its smaller x.
    """
    if family == "distant_retrograde":
        tracer, start = _small_retrograde(model, period)
    else:
        assert point is not None
        tracer, start = _small_lyapunov(model, point)
        if family != "lyapunov":
            start = _first_halo(tracer, start)
    found = _with_period(tracer, start, period)
    crossings = [tracer.state(found.member), found.halfway * [1, 0, 1, 0, 1, 0]]
    if not family.startswith("halo"):
        return min(crossings, key=lambda state: state[0])
    state = max(crossings, key=lambda state: abs(state[2]))
    state[2] = math.copysign(state[2], 1 if family == "halo_north" else -1)
    return state


class _Tracer:
    """Corrects members and follows them. Lengths and speeds are divided by `size`, so all families look alike."""

    def __init__(self, model: Model, size: float) -> None:
        self.scale = np.array([size, size, size, 1.0])
        self._size, self._primaries = size, primaries(model)
        call, values = caller(with_sensitivities(model, len(_FREE))), model.values
        self._rates: Callable[[float, Vector], Vector] = lambda time, now: call(time, now, values)

    def state(self, member: Vector) -> Vector:
        state = np.zeros(6)
        state[_FREE] = member[:3] * self._size
        return state

    def corrected(self, guess: Vector, direction: Vector) -> _Point | None:
        """The member in the plane through `guess` across `direction`. One that is planar stays so."""
        moving = [0, 2, 3] if guess[_Z] == direction[_Z] == 0 else [0, 1, 2, 3]
        crossing = len(moving) - 1  # how many of y, vx and vz must vanish

        def equations(member: Vector) -> Equations[_Point | None]:
            """Their residual is the distance to the member, which unlike the miss does not grow with instability."""
            if (flown := self._half_orbit(member)) is None:
                return Equations(np.full(4, np.nan), lambda: np.negative, None)
            halfway, jacobian = flown
            system = np.vstack([jacobian[:crossing], direction])[:, moving]
            sides = np.zeros((len(moving), 2))  # for the step onto the family, and for a unit step along it
            sides[:-1, 0], sides[-1, 1] = -halfway[_CROSSING][:crossing] / self._size, 1.0
            step, tangent = np.zeros((2, 4))
            step[moving], tangent[moving] = np.linalg.lstsq(system, sides)[0].T
            found = _Point(member + step, jacobian, halfway, tangent / np.linalg.norm(tangent))
            return Equations(-step, lambda: np.negative, found)

        _, ended = newton(
            equations,
            guess,
            tolerance=_SETTLED,
            most_iterations=_MOST_ITERATIONS,
            longest_step=_LONGEST_STEP,
            least_share=1.0,  # a shorter step along the family is the better cure
        )
        return ended.found if ended.error <= _SETTLED else None

    def follow(self, start: _Point) -> Iterator[tuple[_Point, _Point]]:
        """Neighbouring members, until the family meets a primary or can be followed no further."""
        for following, _ in continuation(
            self._advance,
            start,
            first=_FIRST_STEP,
            shortest=_SHORTEST_STEP,
            longest=_LONGEST_STEP,
            most_attempts=_MOST_STEPS,
        ):
            yield start, following
            start, places = following, (self.state(following.member), following.halfway)
            if min(math.hypot(at[0] - x, at[2]) for at in places for x in self._primaries) < _COLLISION * self._size:
                return

    def _advance(self, point: _Point, stride: Stride) -> Advance[_Point] | None:
        step = stride.length
        guess = point.member + step * point.tangent + step**2 / 2 * point.bend
        if (following := self.corrected(guess, point.tangent)) is None:
            return None
        miss = float(np.linalg.norm(following.member - guess)) / step
        if following.tangent @ point.tangent < _MOST_TURN or miss > _MOST_MISS:
            return None
        bent = following._replace(bend=(following.tangent - point.tangent) / step)
        return Advance(bent, growth=1.6 if miss < _MOST_MISS / 10 else 1.0)

    def _half_orbit(self, member: Vector) -> tuple[Vector, Matrix] | None:
        if member[_HALF_PERIOD] <= 0:
            return None
        end = np.concatenate([self.state(member), self._size * np.eye(6)[_FREE].ravel()])
        steps = integration_steps(
            self._rates, end, 0.0, member[_HALF_PERIOD], scale=self._size, tolerance=_TOLERANCE, sampled=False
        )
        try:
            *_, (time, end, _) = islice(steps, _MOST_INTEGRATION_STEPS)
        except SolverError:
            return None
        if time != member[_HALF_PERIOD]:
            return None
        columns = np.vstack([end[6:].reshape(len(_FREE), 6), self._rates(0.0, end)[:6]])
        return end[:6], columns.T[_CROSSING] / self._size


def _small_lyapunov(model: Model, point: int) -> tuple[_Tracer, _Point]:
    """From the linear oscillation about the point, on the side away from the nearer primary."""
    x = collinear_point(model, point)
    offset = x - primaries(model)[0 if point == 3 else 1]
    dynamics = model.jacobians(np.zeros(1), np.array([[x, 0, 0, 0, 0, 0]]), np.zeros((1, 3)))[0][0]
    plane = [0, 1, 3, 4]
    roots, modes = np.linalg.eig(dynamics[np.ix_(plane, plane)])
    mode = int(np.argmax(roots.imag))
    direction = math.copysign(1, offset) * np.array([1, 0, (modes[3, mode] / modes[0, mode]).real, 0])
    centre = np.array([x / abs(offset), 0, 0, math.pi / roots[mode].imag])
    tracer = _Tracer(model, abs(offset))
    return tracer, _begun(tracer.corrected(centre + 1e-4 * direction, direction / np.linalg.norm(direction)))


def _small_retrograde(model: Model, period: float) -> tuple[_Tracer, _Point]:
    """From a circle about the second primary, too small and quick to be the answer."""
    first, second = primaries(model)
    mass = -first / (second - first)
    rate = max(4 * math.pi / period, 30.0)
    radius, size = (mass / rate**2) ** (1 / 3), mass ** (1 / 3)
    tracer = _Tracer(model, size)
    guess = np.array([second - radius, 0, radius * (rate + 1), math.pi / (rate + 1)]) / tracer.scale
    return tracer, _begun(tracer.corrected(guess, np.array([-1.0, 0, 0, 0])))


def _first_halo(tracer: _Tracer, start: _Point) -> _Point:
    """Halos branch from the Lyapunov orbit on which a small z comes back with no vz."""
    for before, after in tracer.follow(start):
        low, high = before.jacobian[2, _Z], after.jacobian[2, _Z]
        if low * high <= 0:
            up = np.eye(4)[_Z]
            return _begun(tracer.corrected(_between(before, after)(low / (low - high)) + 1e-3 * up, up))
    raise SolverError("No halo orbit branches from the Lyapunov orbits about that point.")


def _with_period(tracer: _Tracer, start: _Point, period: float) -> _Point:
    periods = [2 * start.member[_HALF_PERIOD]]
    for before, after in tracer.follow(start):
        curve = _between(before, after)
        half_period = CubicHermiteSpline([0, 1], *(curve([0, 1], order)[:, _HALF_PERIOD] for order in (0, 1)))
        for share in half_period.solve(period / 2, extrapolate=False):
            if (found := tracer.corrected(curve(share), before.tangent)) is not None:
                return found
        periods += [*2 * half_period(np.linspace(0, 1, 9))]
    raise OutsideFamily(min(periods), max(periods))


def _between(before: _Point, after: _Point) -> CubicHermiteSpline:
    length = np.linalg.norm(after.member - before.member)
    return CubicHermiteSpline([0, 1], [before.member, after.member], [length * before.tangent, length * after.tangent])


def _begun(point: _Point | None) -> _Point:
    if point is None:
        raise SolverError("The family's first orbit was not found. Give a reference.state near the orbit instead.")
    return point
