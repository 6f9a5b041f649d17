"""Flying a campaign's blocks on a dask.distributed cluster."""

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from midcourse.c_kernels.errors import BuildError, InputError
from midcourse.sim.campaign import Block, Campaign, fly_block, in_order
from midcourse.sim.simulator import Simulator

CONNECT_TIMEOUT_S = 10
_TASK_S = 1.0  # quick blocks are sent several to a task, so that the scheduler's own work stays small


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise BuildError("--scheduler needs dask.distributed. In the checkout, run: pip install '.[dask]'.") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"No scheduler answers at {address}: {error}. Start one with: dask scheduler.") from None
    with client:
        yield client


def capacity(client: Any) -> int:
    """How many tasks the cluster runs at once."""
    try:
        client.wait_for_workers(1, timeout=3 * CONNECT_TIMEOUT_S)
    except TimeoutError:
        raise InputError("The cluster has no worker. Start one with: dask worker ADDRESS.") from None
    return int(sum(client.nthreads().values()))


def fly_on_cluster(campaign: Campaign, client: Any, done: int = 0) -> Iterator[Block]:
    """The blocks after the first `done` trials, in order. Each worker compiles for its own processor."""
    threads, firsts, size = capacity(client), campaign.blocks(done), 1
    # Each task carries the campaign. As a shared dependency it would draw every task to the one worker that has it.
    packed = pickle.dumps(campaign)

    def tasks() -> Iterator[Any]:
        left = firsts
        while left:
            count = max(1, min(size, len(left) // (2 * threads)))
            yield client.submit(_fly, packed, left[:count], pure=False)
            left = left[count:]

    for blocks, seconds in in_order(tasks(), 3 * threads):
        if not campaign.keeps_outcomes:  # whose size would grow with the task
            size = int(_TASK_S * len(blocks) / seconds)
        yield from blocks


@lru_cache(maxsize=1)
def _prepared(packed: bytes) -> tuple[Campaign, dict[str, Simulator]]:
    campaign: Campaign = pickle.loads(packed)
    return campaign, campaign.simulators()


def _fly(packed: bytes, firsts: range) -> tuple[list[Block], float]:
    campaign, simulators = _prepared(packed)
    start = time.perf_counter()
    return [fly_block(campaign, simulators, first) for first in firsts], time.perf_counter() - start
