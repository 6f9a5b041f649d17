"""One requirement under one law as flights that can be steered, here or on a cluster."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.ground.mission.requirements import Bounds
from midcourse.sim.campaigns.campaign import stoppable_threads
from midcourse.sim.campaigns.cluster import Cluster
from midcourse.sim.rare.chains import Flights
from midcourse.sim.rare.ladders import Descent, descend
from midcourse.sim.rare.search import generator_for
from midcourse.sim.rare.series import Descend, Order
from midcourse.sim.trials.plan import TrialPlan
from midcourse.sim.trials.simulator import Simulator
from midcourse.sim.trials.slots import Numbers, Slots, Steered


@dataclass(frozen=True, eq=False)
class Target:
    """What is estimated."""

    plan: TrialPlan
    slots: Slots
    name: str  # of the requirement
    bounds: Bounds | None  # None if only a failed trial violates it
    seed: int

    def flights(self, simulator: Simulator, jobs: int = 1, heed: Callable[[int], None] | None = None) -> Flights:
        """Its flights, through the plan's simulator. `heed` is called now and then, and may raise to stop them."""

        def excess(numbers: Numbers) -> Vector:
            if heed is not None:
                heed(0)
            outcomes = simulator.fly_steered(self.seed, Steered(self.slots, numbers), jobs, heed)
            if self.bounds is None:
                return np.where(outcomes.arrived, -1.0, np.inf)
            return self.plan.watch.excess(outcomes, self.name, self.bounds)

        return Flights(excess, self.slots.size)

    def descent(self, simulator: Simulator, order: Order, heed: Callable[[int], None] | None = None) -> Descent:
        """It depends on the order alone, and not on where or when it is made."""
        generator = generator_for(self.seed, *order.stream)
        return descend(self.flights(simulator, heed=heed), order.levels, order.chains, generator)


@contextmanager
def descents_here(target: Target, simulator: Simulator, jobs: int) -> Iterator[Descend]:
    """Each thread takes whole descents."""
    with stoppable_threads(jobs) as (pool, heed):
        yield lambda orders: list(pool.map(partial(target.descent, simulator, heed=heed), orders))


@contextmanager
def descents_on_cluster(target: Target, client: Any) -> Iterator[Descend]:
    """Each task is one descent."""
    cluster, packed = Cluster(client), pickle.dumps(target)

    def on_workers(orders: Sequence[Order]) -> list[Descent]:
        tasks = [cluster.submit(partial(_descend, packed, order)) for order in orders]
        return [cluster.first_ended([task]).result() for task in tasks]

    yield on_workers


@lru_cache(maxsize=1)
def _prepared(packed: bytes) -> tuple[Target, Simulator]:
    target: Target = pickle.loads(packed)
    return target, Simulator(target.plan)


def _descend(packed: bytes, order: Order) -> Descent:
    target, simulator = _prepared(packed)
    return target.descent(simulator, order)
