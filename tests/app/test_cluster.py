import json
import os
import signal

import pytest
from command_line import midcourse_command
from distributed import Client, LocalCluster

import midcourse


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_cluster_that_loses_a_worker_gives_the_single_machine_result(client):
    workers, killed = client.run(os.getpid), []

    def kill_one(work, share):
        if share and 0.2 < share < 0.6 and not killed:
            killed.append(min(workers.values()))
            os.kill(killed[0], signal.SIGKILL)

    options = {"trials": 1_500_000, "laws": ["robust", "lqr"], "seed": 2}
    spread = midcourse.run("nrho", client=client, progress=kill_one, **options).to_dict()
    assert killed
    assert spread | {"timing": 0} == midcourse.run("nrho", **options).to_dict() | {"timing": 0}


def test_a_sweep_by_address_gives_the_single_machine_result(client):
    words = ["sweep", "cart", "--trials", 200, "--set", "errors.process=0.01,0.02,0.04", "--json"]
    here, there = (
        json.loads(midcourse_command(*words, *more).stdout) for more in ([], ["--scheduler", client.scheduler.address])
    )
    assert here["points"] == there["points"]
    assert len(here["points"]) == 3
