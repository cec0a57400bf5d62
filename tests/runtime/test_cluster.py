"""A real Dask cluster on the loopback address."""

import os
import signal
import socket
import threading
import time

import pytest
from distributed import Client, LocalCluster, get_worker
from truth import MODELS

import ftis
from ftis.runtime import cluster


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, **options) as local, Client(local) as connected:
        yield connected


def kill_a_busy_worker(client, killed):
    processes = client.run(os.getpid)
    for _ in range(3000):
        if busy := [worker for worker, tasks in client.processing().items() if tasks]:
            os.kill(processes[busy[0]], signal.SIGKILL)
            return killed.append(busy[0])
        time.sleep(0.01)


@pytest.mark.slow
def test_a_batch_survives_a_killed_worker(client):
    trees, killed = [ftis.generate(12, seed=seed, crews=seed % 2) for seed in range(8)], []
    killer = threading.Thread(target=kill_a_busy_worker, args=(client, killed))
    killer.start()
    remote = list(ftis.estimate_batch(trees, [10, 100], scheduler=client.scheduler.address))
    killer.join()
    assert killed
    assert [result.probability for result in remote] == [ftis.estimate(tree, [10, 100]).probability for tree in trees]


def test_one_trees_samples_are_spread(client, monkeypatch):
    sent, submit = [], cluster.submit
    monkeypatch.setattr(cluster, "LOCAL_SECONDS", 0)
    monkeypatch.setattr(cluster, "submit", lambda *arguments: sent.append(1) or submit(*arguments))
    tree = ftis.load(MODELS / "substation.dft")
    remote, local = (
        ftis.estimate(tree, 1000, scheduler=client.scheduler.address, exact=False),
        ftis.estimate(tree, 1000, exact=False),
    )
    assert sent and (remote.probability, remote.std_error) == (local.probability, local.std_error)


def test_an_unreachable_scheduler_is_an_error(run, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = run(
            "estimate", MODELS / "cooling.dft", "--time", 1, "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}"
        )
    assert outcome.status == 2 and "cannot reach a Dask scheduler" in outcome.err


def test_clocks_give_the_same_numbers_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr(cluster, "LOCAL_SECONDS", 0)
    for crews in (0, 1):
        tree = ftis.generate(6, laws=1, crews=crews)
        remote, local = (
            ftis.estimate(tree, 1000, samples=4000, scheduler=address) for address in (client.scheduler.address, None)
        )
        assert remote.probability == local.probability and local.probability[0] > 0


def test_a_late_worker_of_another_version_gets_no_work(client, monkeypatch):
    client.wait_for_workers(2)
    first, late = sorted(client.nthreads())
    cluster._known[client] = {first: ftis.__version__}
    monkeypatch.setattr(cluster, "_versions", lambda _, workers: dict.fromkeys(workers, "0.0.1"))
    try:
        places = [cluster.submit(client, lambda: get_worker().address) for _ in range(12)]
        assert {fetch() for fetch in places} == {first} and cluster._known[client][late] == "0.0.1"
    finally:
        cluster._known.pop(client)
