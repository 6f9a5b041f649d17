import json
import os
import shutil
import signal
from contextlib import nullcontext
from importlib import import_module

import dask
import pytest
from assurance import still
from clusters import local_cluster
from command_line import midcourse_command

import midcourse

pytestmark = pytest.mark.usefixtures("optimised")


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.mark.slow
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


def test_a_rare_event_estimate_on_a_cluster_is_the_single_machines(client):
    scenario = still({"requirements.x_end": {"within": 5, "probability": 1 - 1e-6}})
    here, there = (midcourse.run(scenario, rare=True, rare_trials=300_000, client=each) for each in (None, client))
    assert here.laws["law"].requirements["x_end"].rate > 0
    assert here.laws["law"].requirements == there.laws["law"].requirements


def test_a_sweep_by_address_gives_the_single_machine_result(client):
    words = ["sweep", "cart", "--trials", 200, "--set", "errors.process=0.01,0.02,0.04", "--json"]
    here, there = (
        json.loads(midcourse_command(*words, *more).stdout) for more in ([], ["--scheduler", client.scheduler.address])
    )
    assert here["points"] == there["points"]
    assert len(here["points"]) == 3


def test_a_point_that_kills_its_workers_loses_no_other():
    def rates(t, x, u, p):
        if "fatal" in p:
            os._exit(1)
        return [x[1], u[0]]

    scenario = midcourse.load("cart", {"model.rates": rates})
    values = {"model.parameters": [{"mild": 1}, {"fatal": 1}, {"mild": 2}]}
    # A slow machine can take longer to restart a worker than the cluster would wait for it.
    patient = {"distributed.scheduler.allowed-failures": 0, "distributed.deploy.lost-worker-timeout": "1 h"}
    with dask.config.set(patient), local_cluster(1) as client:
        points = midcourse.sweep(scenario, values, trials=20, laws="exact", client=client).points
    assert [point.result is not None for point in points] == [True, False, True]
    assert ("died" in points[1].error, points[1].exit_status) == (True, 3)


def test_a_sweep_keeps_what_it_has_when_the_cluster_closes():
    with local_cluster(1, processes=False) as client:

        def close(work, share):
            if share:
                client.close()

        points = midcourse.sweep(
            "cart", {"simulation.seed": range(12)}, trials=20, client=client, progress=close
        ).points
    assert [point.values["simulation.seed"] for point in points] == list(range(12))
    assert sum(point.result is not None for point in points) == 1
    assert all("cluster closed" in point.error for point in points if point.result is None)


def test_an_adaptive_cluster_is_made_to_start_a_worker():
    with local_cluster(0, processes=False) as client:
        client.cluster.adapt(minimum=0, maximum=1)
        spread = midcourse.run("cart", trials=100, client=client)
    assert spread.to_dict()["laws"] == midcourse.run("cart", trials=100).to_dict()["laws"]


def test_a_cluster_with_no_worker_is_given_up(monkeypatch):
    monkeypatch.setattr("midcourse.sim.campaigns.cluster.WORKER_TIMEOUT_S", 1)
    with local_cluster(0, processes=False) as client, pytest.raises(midcourse.InputError, match="no worker"):
        midcourse.run("cart", trials=100, client=client)


def test_a_cluster_that_gives_up_its_last_worker_is_not_waited_for(monkeypatch):
    monkeypatch.setattr("midcourse.sim.campaigns.cluster.WORKER_TIMEOUT_S", 1)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1 ms"}), local_cluster(1) as client:
        os.kill(*client.run(os.getpid).values(), signal.SIGKILL)
        with pytest.raises(midcourse.InputError, match="no worker"):
            midcourse.run("cart", trials=100, client=client)


@pytest.mark.parametrize("changed", ["c_kernels/sim/trial.c", None])
def test_a_worker_with_other_sources_is_refused(tmp_path, changed):
    package = tmp_path / "midcourse"
    for layer in ("", ".c_kernels", ".examples", ".flight", ".ground", ".sim"):
        shutil.copytree(import_module(f"midcourse{layer}").__path__[0], package / layer[1:], dirs_exist_ok=True)
    if changed:
        (package / changed).write_text((package / changed).read_text() + "\n")
    with local_cluster(1) as client:
        client.run(lambda: __import__("sys").path.insert(0, str(tmp_path)))
        outcome = pytest.raises(midcourse.InputError, match="sources differ") if changed else nullcontext()
        with outcome:
            assert midcourse.run("cart", trials=100, client=client).laws["exact"].trials.count == 100
        assert list(client.run(lambda: __import__("midcourse").__file__).values()) == [str(package / "__init__.py")]
