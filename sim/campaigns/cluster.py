"""Flying a campaign's blocks on a dask.distributed cluster."""

import asyncio
import pickle
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import count
from typing import Any, Generic, TypeVar

from midcourse.c_kernels.errors import BuildError, InputError, MidcourseError
from midcourse.sim.campaigns.campaign import Block, Campaign, fly_block
from midcourse.sim.campaigns.sources import sources_digest
from midcourse.sim.trials.simulator import Simulator

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 30
TASKS_PER_THREAD = 8  # an adaptive cluster grows only while it has over 5 s of work for each thread
_TASK_S = 1.0  # quick blocks are sent several to a task, so that the scheduler's own work stays small
_POLL_S, _POLLS_PER_COUNT = 0.02, 25

T = TypeVar("T")


class WorkerKilled(MidcourseError):
    """Several workers died while they held a task, which may or may not be to blame."""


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


class Task(Generic[T]):
    """Work under way on a cluster."""

    def __init__(self, future: Any) -> None:
        self._future = future

    def done(self) -> bool:
        """Whether it has ended, well or badly."""
        return bool(self._future.done())

    def result(self) -> T:
        """What it gave, once it has ended."""
        with _reaching(self._future.client):
            outcome: tuple[T] | str = self._future.result()
        self._future.release()  # or the loss of its worker would have it done again
        if isinstance(outcome, str):
            raise InputError(
                f"The worker at {outcome} has no midcourse, or one whose sources differ from this one's, which would "
                "change the result. Install the same one everywhere, and restart the workers."
            )
        return outcome[0]


class Cluster:
    """A client's workers. Each task first checks that its worker has this very midcourse."""

    def __init__(self, client: Any) -> None:
        self._client = client
        first = self.submit(sources_digest)  # an adaptive cluster starts a worker only once there is a task
        self.first_ended([first]).result()

    def threads(self) -> int:
        """How many tasks it runs at once, for now."""
        with _reaching(self._client):
            return int(sum(self._client.nthreads().values()))

    def submit(self, work: Callable[[], T]) -> Task[T]:
        """Start the work on some worker."""
        from distributed.protocol.pickle import dumps  # which also takes a model that is a user's function

        with _reaching(self._client):
            return Task(self._client.submit(_guarded(), sources_digest(), dumps(work), pure=False))

    def first_ended(self, tasks: Collection[Task[T]]) -> Task[T]:
        """Wait for one of the tasks, while the cluster has a worker or is known to have asked for one."""
        deadline = time.monotonic() + WORKER_TIMEOUT_S
        for polls in count(1):
            if ended := next((task for task in tasks if task.done()), None):
                return ended
            if polls % _POLLS_PER_COUNT == 0 and (self.threads() or self._expects_worker()):
                deadline = time.monotonic() + WORKER_TIMEOUT_S
            if time.monotonic() > deadline:
                break
            time.sleep(_POLL_S)
        raise InputError("The cluster has no worker. Start one with: dask worker ADDRESS.")

    def _expects_worker(self) -> bool:
        # A cluster's `plan` would not do: that still lists a worker which the cluster has given up for lost.
        return bool(getattr(self._client.cluster, "requested", None))


def fly_on_cluster(campaign: Campaign, client: Any, done: int = 0) -> Iterator[Block]:
    """The blocks after the first `done` trials, in order. Each worker compiles for its own processor."""
    cluster, left, size = Cluster(client), campaign.blocks(done), 1
    # Each task carries the campaign. As a shared dependency it would draw every task to the one worker that has it.
    packed = pickle.dumps(campaign)
    started: deque[Task[tuple[list[Block], float]]] = deque()
    while left or started:
        threads = max(cluster.threads(), 1)
        while left and len(started) < TASKS_PER_THREAD * threads:
            share = max(1, min(size, len(left) // (2 * threads)))
            started.append(cluster.submit(partial(_fly, packed, left[:share])))
            left = left[share:]
        blocks, seconds = started.popleft().result()
        if not campaign.keeps_outcomes:  # whose size would grow with the task
            size = int(_TASK_S * len(blocks) / seconds)
        yield from blocks


@contextmanager
def _reaching(client: Any) -> Iterator[None]:
    """Turn the ways in which a cluster fails into our errors."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise WorkerKilled("Each worker that was given this work died. They may have too little memory.") from None
    except (Exception, asyncio.CancelledError) as error:  # a closed client raises a bare Exception
        if client.status == "running" and not isinstance(error, CancelledError | asyncio.CancelledError):
            raise
        raise MidcourseError("The cluster closed, or cancelled the work, before it was done.") from error


def _guarded() -> Callable[[str, bytes], Any]:
    """What a task calls. An inner function travels as code, so it runs whichever midcourse the worker has."""

    def run(digest: str, work: bytes) -> Any:
        from distributed import get_worker

        try:
            from midcourse.sim.campaigns.sources import sources_digest
        except ImportError:
            return get_worker().address
        return (pickle.loads(work)(),) if sources_digest() == digest else get_worker().address

    return run


@lru_cache(maxsize=1)
def _prepared(packed: bytes) -> tuple[Campaign, dict[str, Simulator]]:
    campaign: Campaign = pickle.loads(packed)
    return campaign, campaign.simulators()


def _fly(packed: bytes, firsts: range) -> tuple[list[Block], float]:
    campaign, simulators = _prepared(packed)
    start = time.perf_counter()
    return [fly_block(campaign, simulators, first) for first in firsts], time.perf_counter() - start
