"""How far a flight exceeds its limits, between a mesh's points too, and what to say of one that does."""

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.models.impulses import just_before
from midcourse.ground.numerics.turning_points import turning_points
from midcourse.ground.optimal.constrained.limits import ALONG, TARGET
from midcourse.ground.optimal.impulsive.outcome import Outcome
from midcourse.ground.optimal.impulsive.posing import Posed
from midcourse.ground.outputs.sections import END

KEPT = 1e-7  # of a value's magnitude: the largest excess with which a limit counts as kept
_MINOR = 1e-3  # of the largest miss, below which a component is not named
_BINDING = 1e-3  # of a limit's price


def magnitudes_of(posed: Posed, outcome: Outcome) -> tuple[Vector, Vector]:
    """Of each state and of each limit's value."""
    knots = outcome.plan.knots
    return posed.magnitudes(knots, outcome.path(knots), outcome.sizes.state)


def is_kept(posed: Posed, outcome: Outcome) -> bool:
    """Whether no limit had to give way."""
    return bool((outcome.excesses <= KEPT * magnitudes_of(posed, outcome)[1]).all())


def peaks(posed: Posed, states: Series, duration: float, limit: int, size: float) -> tuple[Vector, Vector]:
    """The times at which the excess over a limit along the path is at a local maximum, and the excesses."""

    def excess(times: Vector) -> Vector:
        return posed.excesses(times, states(times))[0][:, limit]

    knots = np.union1d(np.clip(states.knots, 0.0, duration), [0.0, duration])
    times = np.union1d(turning_points(excess, knots, size), just_before(knots[1:]))
    values = excess(times)
    beside = np.pad(values, 1, constant_values=-np.inf)
    is_peak = ~((values < beside[:-2]) | (values < beside[2:]))  # with any that is NaN
    return times[is_peak], values[is_peak]


def excesses_along(posed: Posed, states: Series, duration: float, sizes: Vector) -> Vector:
    """The most by which a flight exceeds each limit."""
    found = []
    for index, limit in enumerate(posed.limits):
        if limit.at == ALONG:
            found.append(peaks(posed, states, duration, index, sizes[index])[1].max())
        else:
            time = np.array([duration if limit.at == END else limit.at], dtype=float)
            found.append(posed.excesses(time, states(time))[0][0, index])
    return np.array(found)


def broken_at_start(posed: Posed) -> str | None:
    """What is to be said if the start itself breaks a limit along the path."""
    zero, start = np.zeros(1), posed.problem.start[None]
    allowed = KEPT * posed.magnitudes(zero, start, np.zeros(start.size))[1]
    for limit, excess, most, is_goal in zip(
        posed.limits, posed.excesses(zero, start)[0][0], allowed, posed.is_goal, strict=True
    ):
        if limit.at == ALONG and not is_goal and excess > most:
            value = limit.written(limit.bound + limit.sign * excess)
            return f"{limit.key} is {limit.written(limit.bound)}, but reference.state itself has {value}."
    return None


def obstacle(posed: Posed, outcome: Outcome) -> str:
    """What is in the way, to judge by the flight that comes nearest."""
    shares = outcome.excesses / magnitudes_of(posed, outcome)[1]
    worst, excess = posed.limits[int(shares.argmax())], outcome.excesses[shares.argmax()]
    binding = (
        each.key for each, gain in zip(posed.limits, outcome.binding * ~posed.is_goal, strict=True) if gain > _BINDING
    )
    others = sorted(set(binding) - {TARGET, worst.key})
    also = f" It is held back by {' and '.join(others)} too." if others else ""
    if worst.key != TARGET:
        reached = worst.written(worst.bound + worst.sign * excess)
        return (
            f"{worst.key} is in the way: it is {worst.written(worst.bound)}, and the nearest flight that was found "
            f"needs {reached}.{also} Ease it, or give other times in schedule.burns."
        )
    return (
        f"Burns at the times of schedule.burns cannot reach reference.target: the nearest flight that was found "
        f'{target_miss(posed, outcome.final)}.{also} Add burns, or mark components of the target as "free". A whole '
        "target needs two burns at least, and a rule for their times puts none on the flight's end: list that time."
    )


def target_miss(posed: Posed, final: Vector) -> str:
    """The rest of a sentence about a flight that ends there."""
    largest = np.abs(final - posed.problem.target)[posed.problem.exact].max()
    return f"misses it by {posed.problem.written_miss(final, _MINOR * largest)}"
