"""First guesses of many revolutions: a spiral about the central body for each likely count of turns.

A blend of two Cartesian paths cuts through the centre wherever they are out of phase. A path that is linear in
equinoctial elements does not, and it leads to the spiral of least energy, whose cost tells the counts apart.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from midcourse.flight.arrays import Matrix, Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.section import mistake
from midcourse.ground.numerics.grids import times_within
from midcourse.ground.optimal.equinoctial import Centre, axes_between, centre_of, elements_of, motion_of, pace_of
from midcourse.ground.optimal.guesses import Guess, resting_control
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.spiral import least_energy_spiral

MOST_TURNS = 200  # beyond which the mesh is too large
_MOST_COUNTS = 3
_SAMPLES_PER_TURN = 128
_LEAST_PIECES, _PIECES_PER_RADIAN = 24, 1.5  # for collocation in Cartesian states
_BULGES = np.linspace(-3.0, 3.0, 61)  # logarithms of the factor on the orbit's size, halfway round
_KEPLERIAN = 0.1  # of the centre's pull: other forces that are larger make the elements a poor guide
_FASTEST = 0.95  # of the speed of escape; an open orbit is guessed at by a closed one


@np.errstate(all="ignore")  # an end that has no orbit gives no number, and then no guess
def spirals(problem: OptimalProblem) -> list[Guess]:
    """The path of `problem.revolutions` whole turns, or else those of the likely counts, the most promising first.

    There are none without a central body, and none without the hint if the flight makes less than a turn. A state that
    is no position or velocity, such as the mass, goes straight to its target, or stays as it starts if it has none.
    """
    centre = centre_of(problem.model, problem.start, problem.target, resting_control(problem))
    if centre is None or (transfer := _transfer(problem, centre)) is None:
        return []
    if problem.revolutions is not None:
        if problem.revolutions > MOST_TURNS:
            text = f"is over the limit of {MOST_TURNS} turns that a mesh can hold. Plan the transfer in parts."
            raise mistake("reference.revolutions", text, problem.revolutions)
        return [transfer.guess(transfer.spiral(problem.revolutions))]
    shortest, longest = transfer.span
    if not transfer.period <= longest <= MOST_TURNS * transfer.period or not is_keplerian(problem):
        return []
    spiral = cache(transfer.spiral)
    # From the count that takes the time by itself, downhill. A free duration has one start in each part of its range.
    counts = [max(0, round(transfer.natural_turns(shortest + share * (longest - shortest)))) for share in (1, 0.5, 0)]
    best = counts[0]
    for step in (-1, 1):
        while 0 <= best + step <= MOST_TURNS and spiral(best + step).cost < spiral(best).cost:
            best += step
    neighbours = sorted({max(0, best - 1), best + 1}, key=lambda count: spiral(count).cost)
    likely = dict.fromkeys([best, *(counts[1:] if problem.free_duration else ()), *neighbours])
    return [transfer.guess(spiral(count)) for count in list(likely)[:_MOST_COUNTS]]


def is_keplerian(problem: OptimalProblem) -> bool:
    """Whether a central body's pull is by far the largest force at both ends."""
    if (centre := centre_of(problem.model, problem.start, problem.target, resting_control(problem))) is None:
        return False
    ends = np.array([problem.start, np.where(problem.aimed, problem.target, problem.start)])
    return bool(
        centre.disturbance(np.array([0.0, problem.duration]), ends, resting_control(problem)).max() < _KEPLERIAN
    )


def revolution_warnings(problem: OptimalProblem, states: Series) -> tuple[str, ...]:
    """A warning if there is a hint that these states do not follow."""
    if problem.revolutions is None:
        return ()
    centre = centre_of(problem.model, problem.start, problem.target, resting_control(problem))
    if centre is None:
        return ("reference.revolutions has no effect, as the model has no central body. Use reference.guess.",)
    times = times_within(states.knots, np.linspace(0.0, 1.0, 16)).ravel()
    position, velocity = centre.inertial(times, states(times))
    axes = axes_between(*np.cross(position, velocity)[[0, -1]])
    along, across, _ = axes @ position.T
    angles = np.unwrap(np.arctan2(across, along))
    turns = abs(angles[-1] - angles[0]) / math.tau
    if problem.revolutions - 0.05 <= turns <= problem.revolutions + 1.05:  # a tilted orbit's angle is not sharp
        return ()
    return (
        f"The reference makes {turns:.2f} turns, though reference.revolutions is {problem.revolutions}: that is only "
        "where the search starts. To hold it to a path, give reference.guess.",
    )


@dataclass(frozen=True)
class _Spiral:
    """A path in elements."""

    cost: float  # infinite if it is only linear in them
    times: Vector
    elements: Matrix


@dataclass(frozen=True)
class _Transfer:
    """From one orbit to another."""

    problem: OptimalProblem
    centre: Centre
    axes: Matrix  # of the elements

    @property
    def span(self) -> tuple[float, float]:
        """The least and the most duration."""
        return self.problem.free_duration or (self.problem.duration, self.problem.duration)

    def ends(self, duration: float) -> Matrix:
        """The elements of the start and of the target, with less than a turn between their longitudes."""
        position, velocity = _end_motion(self.problem, self.centre, duration)
        elements = elements_of(position @ self.axes.T, velocity @ self.axes.T, self.centre.gm)
        # A target at the start's own longitude is no part of a turn away, whichever way rounding falls.
        elements[1, -1] -= math.tau * np.floor((elements[1, -1] - elements[0, -1]) / math.tau + 1e-9)
        return elements

    @cached_property
    def period(self) -> float:
        """The mean time of one turn, if the orbital speed changes evenly, as it does under a steady thrust."""
        p, f, g = self.ends(self.problem.duration).T[:3]
        first, last = np.sqrt(self.centre.gm * (1 - f**2 - g**2) / p)
        return float(math.tau * 4 * self.centre.gm / ((first + last) * (first**2 + last**2)))

    def natural_turns(self, duration: float) -> float:
        """The count of turns, not yet whole, that takes that long."""
        first, last = self.ends(duration)[:, -1]
        return float(duration / self.period - (last - first) / math.tau)

    def spiral(self, turns: int) -> _Spiral:
        """The path of that many whole turns."""
        middle = self.problem.duration
        duration = float(np.clip(middle + (turns - self.natural_turns(middle)) * self.period, *self.span))
        ends = self.ends(duration)
        ends[1, -1] += turns * math.tau
        rough = _linear(ends, duration, self.centre.gm)
        best = least_energy_spiral(rough.times, rough.elements, self.centre.gm, self.span)
        return rough if best is None else _Spiral(*best)

    def guess(self, spiral: _Spiral) -> Guess:
        """The same in the model's states."""
        problem, centre, duration = self.problem, self.centre, float(spiral.times[-1])
        duration = next((end for end in self.span if math.isclose(duration, end, rel_tol=1e-6)), duration)
        sampled = spiral.times / spiral.times[-1]
        elements, change = CubicSpline(sampled, spiral.elements), np.nan_to_num(problem.target - problem.start)

        def states(shares: Vector) -> Matrix:
            position, velocity = (vectors @ self.axes for vectors in motion_of(elements(shares), centre.gm))
            return centre.states(shares * duration, position, velocity, problem.start + np.outer(shares, change))

        # Knots that are even in Sundman's time, dt/r^1.5, lie close together at each periapsis.
        radius = np.linalg.norm(motion_of(spiral.elements, centre.gm)[0], axis=1)
        radians = cumulative_trapezoid(np.sqrt(centre.gm / radius**3), sampled * duration, initial=0.0)
        pieces = max(_LEAST_PIECES, math.ceil(_PIECES_PER_RADIAN * radians[-1]))
        return Guess(duration, states, np.interp(np.linspace(0.0, radians[-1], pieces + 1), radians, sampled))


def _linear(ends: Matrix, duration: float, gm: float) -> _Spiral:
    """The path that is linear in the elements, but for a bulge of the orbit on the way that brings it there on time."""
    angle = max(ends[1, -1] - ends[0, -1], 1e-6)
    shares = np.linspace(0.0, 1.0, _SAMPLES_PER_TURN * math.ceil(angle / math.tau) + 1)
    elements = ends[0] + np.outer(shares, ends[1] - ends[0])
    elements[:, 0] = np.interp(shares, [0, 1], ends[:, 0] ** -2) ** -0.5  # as it grows under a steady thrust
    pace, arch = pace_of(elements, gm), 4 * shares * (1 - shares)

    def times_with(bulge: float) -> Vector:
        return np.asarray(cumulative_trapezoid(pace * np.exp(1.5 * bulge * arch), angle * shares, initial=0.0))

    bulge = np.interp(np.log(duration), [np.log(times_with(each)[-1]) for each in _BULGES], _BULGES)
    elements[:, 0] *= np.exp(bulge * arch)
    times = times_with(bulge)
    return _Spiral(math.inf, times * duration / times[-1], elements)


def _transfer(problem: OptimalProblem, centre: Centre) -> _Transfer | None:
    """None if the target has no place, if an end has no orbit, or if a planar orbit would have to turn over."""
    if not problem.aimed[list(centre.position)].any():
        return None
    first, last = np.cross(*_end_motion(problem, centre, problem.duration))
    if len(centre.position) == 2 and first @ last < 0:
        return None
    transfer = _Transfer(problem, centre, axes_between(first, last))
    return transfer if np.isfinite(transfer.period) else None


def _end_motion(problem: OptimalProblem, centre: Centre, duration: float) -> tuple[Matrix, Matrix]:
    """The inertial positions and velocities of both ends. A free velocity is that of a circle, in the start's sense."""
    times = np.array([0.0, duration])
    states = np.array([problem.start, np.where(problem.aimed, problem.target, problem.start)])
    position, velocity = centre.inertial(times, states)
    forward = np.cross(np.cross(position[0], velocity[0]), position[1])
    velocity[1] = forward / np.linalg.norm(forward) * np.sqrt(centre.gm / np.linalg.norm(position[1]))
    circling = centre.states(times, position, velocity, states)
    states[1] = np.where(problem.aimed, problem.target, circling[1])
    position, velocity = centre.inertial(times, states)
    fastest = _FASTEST * np.sqrt(2 * centre.gm / np.linalg.norm(position, axis=1))
    return position, velocity * np.minimum(1.0, fastest / np.linalg.norm(velocity, axis=1))[:, None]
