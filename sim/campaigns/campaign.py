"""Flying many trials of several laws, in blocks whose statistics are merged in a fixed order."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np

from midcourse.ground.mission.requirements import Bounds
from midcourse.sim.statistics.tally import Centres, Tally
from midcourse.sim.trials.outcomes import PROPELLANT, Outcomes
from midcourse.sim.trials.pilot import PILOT_SEED
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator

Progress = Callable[[float], None]  # is told how many trials are done, where a trial is flown by every law
T = TypeVar("T")

_FEW_BURNS = 32  # with more, blocks are smaller, so that they take no more memory
_CENTRING_TRIALS = 9


@dataclass(frozen=True, eq=False)
class Campaign:
    """The same trials under each law."""

    plans: Mapping[str, TrialPlan]
    trials: int
    seed: int
    limits: Mapping[str, Bounds]  # for each quantity or output that has a requirement
    centres: Mapping[str, Centres]  # for each law
    keeps_outcomes: bool = False

    @property
    def block_size(self) -> int:
        """It depends on the scenario alone, so that no statistic depends on who flew what."""
        if any(plan.schedule.continuous for plan in self.plans.values()):
            return 512
        return 8192 if any(plan.listed_burns > _FEW_BURNS for plan in self.plans.values()) else 65_536

    def blocks(self, done: int = 0) -> range:
        """The first trial of each block, leaving out the `done` trials."""
        return range(done, self.trials, self.block_size)

    def simulators(self) -> dict[str, Simulator]:
        """One for each law."""
        return {name: Simulator(plan) for name, plan in self.plans.items()}


def centres_of(plan: TrialPlan, planned: Mapping[str, float]) -> Centres:
    """The planned burns, and the middle in a few trials of the propellant and of each output. If none of those
    arrives, an output takes the reference's value in `planned`."""
    propellant = None if plan.truth.engine is None else 0.0
    is_needed = planned or propellant is not None
    if is_needed and (pilot := Simulator(plan).fly(PILOT_SEED, 0, _CENTRING_TRIALS)).arrived.any():
        propellant = None if propellant is None else float(np.median(pilot[PROPELLANT][pilot.arrived]))
        planned = dict(zip(planned, np.median(pilot.outputs[:, pilot.arrived], axis=1).tolist(), strict=True))
    return Centres(planned, plan.planned_sizes, propellant)


@dataclass(frozen=True, eq=False)
class Block:
    """What one block of trials gave."""

    end: int  # the first trial after it
    tally: Tally
    outcomes: Mapping[str, Outcomes] | None


def fly_block(
    campaign: Campaign, simulators: Mapping[str, Simulator], first: int, jobs: int = 1, progress: Progress | None = None
) -> Block:
    """The block that starts with trial `first`."""
    count = min(campaign.block_size, campaign.trials - first)
    outcomes: dict[str, Outcomes] = {}

    def report(done: int) -> None:
        if progress is not None:
            progress(first + (len(outcomes) * count + done) / len(simulators))

    for name, simulator in simulators.items():
        outcomes[name] = simulator.fly(campaign.seed, first, count, jobs, report)
    return Block(
        first + count,
        Tally.of(outcomes, campaign.limits, campaign.centres),
        outcomes if campaign.keeps_outcomes else None,
    )


def _in_order(pending: Iterable[Future[T]], ahead: int) -> Iterator[T]:
    """The results of work that starts as it is drawn from `pending`, with at most `ahead` pieces under way."""
    waiting = iter(pending)
    started = deque(islice(waiting, ahead))
    while started:
        result = started.popleft().result()
        started.extend(islice(waiting, 1))
        yield result


def fly_here(campaign: Campaign, jobs: int, done: int = 0, progress: Progress | None = None) -> Iterator[Block]:
    """The blocks after the first `done` trials, in order, flown on this machine."""
    simulators, firsts = campaign.simulators(), campaign.blocks(done)
    if jobs == 1 or len(firsts) < 8 * jobs:
        yield from (fly_block(campaign, simulators, first, jobs, progress) for first in firsts)
        return
    # With enough blocks each thread takes whole ones, so that the statistics are worked out in parallel too.
    with stoppable_threads(jobs) as (pool, heed):
        yield from _in_order(
            (pool.submit(fly_block, campaign, simulators, first, 1, heed) for first in firsts), 2 * jobs
        )


@contextmanager
def stoppable_threads(jobs: int) -> Iterator[tuple[ThreadPoolExecutor, Progress]]:
    """A pool, and a function for its tasks to call now and then, which ends them once the block is left."""
    stopped = threading.Event()

    def heed(_: float) -> None:
        if stopped.is_set():
            raise InterruptedError

    pool = ThreadPoolExecutor(jobs)
    try:
        yield pool, heed
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def total(blocks: Iterable[Block]) -> Tally:
    """The tally of all the blocks."""
    tallies = (block.tally for block in blocks)
    return sum(tallies, next(tallies))
