"""A few trials, with a seed of their own, that check the truth's shortcuts against what they replace.

Nothing here depends on the user's seed or number of trials.
"""

from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Matrix
from midcourse.ground.mission.mission import Mission
from midcourse.ground.numerics.matrices import fastest_rates
from midcourse.sim.trials.history import even_samples
from midcourse.sim.trials.outcomes import Outcomes
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.process_noise import lump_is_exact, process_noise
from midcourse.sim.trials.simulator import Simulator

PILOT_SEED = 0x6D61_7073_6D61_7073
_TRIALS = 32
_STAGE_GAPS = 4  # in a step: no two stages of DOP853 are much more than a quarter of it apart
_SAME_FLIGHT = 1e4  # times the tolerance of one step
_SAME_NOISE = 0.05  # of the spread of a result
_HOLD_SHARE = 0.1  # of a trial's fastest time constant, for which noise may be held
_MOST_INTERVALS = 1_000_000


def with_checked_shortcuts(plan: TrialPlan, mission: Mission) -> TrialPlan:
    """The plan without the long steps, or the lumps of noise, that would change its trials."""
    plan = with_checked_steps(plan)
    if plan.noise is not None and not lump_is_exact(mission) and not _lumps_will_do(plan):
        plan = replace(plan, never_lumps=True)
        longest = max(_HOLD_SHARE * _time_constant(plan), plan.schedule.duration / _MOST_INTERVALS)
        plan = replace(plan, noise=process_noise(mission, longest))
    return plan


def with_checked_steps(plan: TrialPlan) -> TrialPlan:
    """The plan without the long steps that would change its trials."""
    if plan.truth.resolution is None:
        return plan
    return replace(plan, longest_step=_longest_step(plan, _STAGE_GAPS * plan.truth.resolution))


def _longest_step(plan: TrialPlan, finest: float) -> float:
    """The longest step that misses no force which a trial's state sets off, judged by flights in steps of `finest`."""

    def flown(longest: float) -> Matrix:
        return _results(Simulator(replace(plan, longest_step=longest)).fly(PILOT_SEED, 0, _TRIALS))

    right, free = flown(finest), flown(np.inf)
    allowed = _SAME_FLIGHT * plan.tolerance * np.append(plan.scales[: len(plan.start)], np.abs(right[:, -1]).max())
    if (np.abs(free - right) <= allowed).all():
        return np.inf
    allowed = allowed + 100 * np.abs(flown(1.1 * finest) - right).max(axis=0)  # in an unstable flight, any step matters
    if (np.abs(free - right) <= allowed).all():
        return np.inf
    longest = finest
    while 4 * longest < plan.schedule.duration and (np.abs(flown(4 * longest) - right) <= allowed).all():
        longest *= 2  # and so half of a step that was shown to do, as other trials may be less lucky
    return longest


def _lumps_will_do(plan: TrialPlan) -> bool:
    """Whether nine in ten trials end as they do with the same noise taken on the way."""
    unbounded = replace(plan, nearest=0.0, farthest=np.inf)  # near a failure distance, no trial takes a lump
    simulators = [Simulator(replace(unbounded, never_lumps=each)) for each in (False, True)]

    def agreeing(trials: int) -> float:
        lumped, diffused = (_results(each.fly(PILOT_SEED, 0, trials)) for each in simulators)
        sizes = np.append(plan.scales[: len(plan.start)], np.abs(diffused[:, -1]).max())
        allowed = _SAME_NOISE * diffused.std(axis=0) + _SAME_FLIGHT * plan.tolerance * sizes
        return float((np.abs(lumped - diffused) <= allowed).all(axis=1).mean())

    return agreeing(_TRIALS // 2) == 1 or agreeing(_TRIALS) >= 0.9  # half of them with no exception show as much


def _time_constant(plan: TrialPlan) -> float:
    """That of the fastest motion near the trials, which may be far faster than near the reference.

    The fastest tenth of their states is left out. Those are close passes, where the reference has short pieces too.
    """
    records = np.concatenate(Simulator(plan).record(PILOT_SEED, 0, _TRIALS, even_samples(plan.schedule, 16))[1])
    times, controls = records["tick"] * plan.schedule.tick, np.zeros_like(records["control"])
    own = slice(len(plan.start))  # a Gauss-Markov state has intervals of its own
    rates = fastest_rates(plan.truth.jacobians(times, records["truth"], controls)[0][:, own, own])
    rate = float(np.quantile(rates, 0.9)) if len(rates) else 0.0
    return 1 / rate if rate else np.inf


def _results(outcomes: Outcomes) -> Matrix:
    """Each trial's miss and then its delta-v; zeros if it failed."""
    return np.where(outcomes.arrived[:, None], np.column_stack([outcomes.miss, outcomes["delta_v"]]), 0.0)
