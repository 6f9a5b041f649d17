"""Flying a campaign's blocks on a dask.distributed cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from midcourse.c_kernels.errors import BuildError, InputError
from midcourse.sim.campaign import Block, Campaign, fly_block, in_order
from midcourse.sim.simulator import Simulator

CONNECT_TIMEOUT_S = 10

_simulators: WeakKeyDictionary[Campaign, dict[str, Simulator]] = WeakKeyDictionary()  # in a worker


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
    ahead = 4 * capacity(client)
    # A task rather than scattered data: the scheduler can then make it again if the worker that holds it dies.
    shared = client.submit(_itself, campaign, pure=False)
    yield from in_order((client.submit(_fly, shared, first, pure=False) for first in campaign.blocks(done)), ahead)


def _itself(campaign: Campaign) -> Campaign:
    return campaign


def _fly(campaign: Campaign, first: int) -> Block:
    if campaign not in _simulators:
        _simulators[campaign] = campaign.simulators()
    return fly_block(campaign, _simulators[campaign], first)
