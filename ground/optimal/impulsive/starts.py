"""First plans for an impulsive problem."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from midcourse.flight.arrays import Matrix, Vector
from midcourse.ground.numerics.matrices import fastest_rates
from midcourse.ground.optimal.constrained.limits import ALONG
from midcourse.ground.optimal.guesses import Guess, blended_coasts, through_waypoints
from midcourse.ground.optimal.impulsive.conics import conic_plans
from midcourse.ground.optimal.impulsive.plan import Plan, Timing, with_marks
from midcourse.ground.optimal.impulsive.posing import Posed
from midcourse.ground.optimal.problem import OptimalProblem
from midcourse.ground.optimal.revolutions import is_keplerian, spirals

_LEAST_PIECES, _MOST_PIECES = 12, 2000
_DURATIONS = 7  # across a free range, at which Lambert arcs are tried
_MOST_CONICS = 6
_FEW_BURNS, _PIECES_PER_BURN = 3, 6
_FEW_PIECES = 22  # about two turns, beyond which a blend of coasts is no match for those arcs
_SINGULAR = 2.5  # times the fewest pieces: a blend that needs more passes close to a singularity
_SHARES = np.linspace(0.0, 1.0, 2001)
_NUDGE = 1e-3  # of an impulse's size, so that a symmetric guess does not hold Ipopt on a saddle


class Start(NamedTuple):
    """Where a search starts."""

    plan: Plan
    is_rough: bool  # whether it must be led to the model by continuation


def first_plans(posed: Posed, timing: Timing) -> Iterator[list[Start]]:
    """Rounds of plans, each for the case that those before led nowhere."""
    span = (timing.shortest, timing.longest) if timing.is_free else None
    problem = replace(posed.problem, duration=(timing.shortest + timing.longest) / 2, free_duration=span)

    def along(guesses: list[Guess]) -> list[Plan]:
        return [_plan_along(posed, timing, guess) for guess in guesses]

    if problem.waypoints is not None:
        (plan,) = along([through_waypoints(problem, problem.waypoints)])
        yield [Start(plan, False), Start(plan, True)]
    conics = _conics(posed, problem, timing)
    if not conics and len(timing.chosen) <= _FEW_BURNS:  # then no flight makes the turns of a hint
        conics = _conics(posed, replace(problem, revolutions=None), timing)
    shortest = min((len(plan.knots) for plan in conics), default=0)
    # With a burn for every few pieces, the best flight is more like a spiral than like two arcs.
    has_many_burns = len(timing.chosen) > _FEW_BURNS and len(timing.chosen) * _PIECES_PER_BURN > shortest
    turning = along(spirals(problem)[:2]) if has_many_burns or not conics else []
    is_plain = (bool(conics) and ALONG not in posed.places) or shortest > _FEW_PIECES
    is_enough = problem.revolutions is not None or (is_plain and is_keplerian(problem))
    near = [Start(plan, False) for plan in (*conics, *turning)]
    if is_enough and near:
        yield near
        near = []
    blends = along(blended_coasts(problem))
    most = _SINGULAR * min(len(plan.knots) for plan in blends)
    yield [*near, *(Start(plan, True) for plan in (*turning, *(each for each in blends if len(each.knots) <= most)))]


def _conics(posed: Posed, problem: OptimalProblem, timing: Timing) -> list[Plan]:
    durations = np.unique(np.linspace(timing.shortest, timing.longest, _DURATIONS)).tolist()
    plans = [plan for each in durations for plan in conic_plans(replace(problem, duration=each), timing, each)]
    return [remeshed(posed, plan) for plan in sorted(plans, key=lambda plan: plan.sizes.sum())[:_MOST_CONICS]]


def _plan_along(posed: Posed, timing: Timing, guess: Guess) -> Plan:
    """The guess with next to no burns."""
    duration = float(np.clip(guess.duration, timing.shortest, timing.longest))
    shape = len(timing.chosen), len(posed.model.layout.controls)

    def states(times: Vector) -> Matrix:
        return guess.states(times / duration)

    nudges = _NUDGE * posed.sizes_along(guess).impulse * np.sin(1.0 + np.arange(math.prod(shape))).reshape(shape)
    return remeshed(posed, Plan(timing, np.array([0.0, duration]), states, nudges))


def remeshed(posed: Posed, plan: Plan) -> Plan:
    """The plan with a piece for each radian of the model's fastest mode, so that a periapsis has many."""
    model, times = posed.model, plan.duration * _SHARES
    times = np.union1d(times, np.interp(_SHARES, np.linspace(0.0, 1.0, len(plan.knots)), plan.knots))
    by_state = model.jacobians(times, plan.states(times), np.zeros((len(times), plan.impulses.shape[1])))[0]
    fastest = fastest_rates(by_state)
    fastest = np.minimum(fastest, 300 * np.median(fastest))  # a guess may pass through a singularity
    pieces = cumulative_trapezoid(np.hypot(fastest, _LEAST_PIECES / plan.duration), times, initial=0.0)
    even = np.linspace(0.0, pieces[-1], min(math.ceil(pieces[-1]), _MOST_PIECES) + 1)
    knots = with_marks(np.interp(even, pieces, times), model.breaks(0.0, plan.duration))
    return replace(plan, knots=with_marks(knots, np.append(plan.timing.times(plan.duration), posed.marks)))


def retimed(posed: Posed, plan: Plan, timing: Timing, duration: float) -> Plan:
    """The plan with as many burns at slightly other times."""
    new, firsts = np.unique(np.concatenate([timing.times(duration), [0.0, duration]]), return_index=True)
    old = np.append(plan.knots[plan.burn_knots], [0.0, plan.duration])[firsts]

    def states(times: Vector) -> Matrix:
        return plan.states(np.interp(times, new, old))

    return remeshed(posed, Plan(timing, np.array([0.0, duration]), states, plan.impulses))
