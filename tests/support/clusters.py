"""Dask clusters on this machine alone."""

from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def local_cluster(workers, **options):
    options |= {"host": "127.0.0.1", "protocol": "tcp://", "threads_per_worker": 1, "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}  # so that two clusters can be up at once
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client
