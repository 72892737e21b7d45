"""Executors and Dask run the caller's model, and give the same numbers as threads do."""

import importlib
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import distributed
import numba
import numpy as np
import pytest
from calls import fixed, lambdas, learned
from distributed import Client, LocalCluster
from exact import at_floor, position

import arrayrqmc as aq
from arrayrqmc.cli import main
from arrayrqmc.parallel import remote
from arrayrqmc.parallel.pools import Shipment, make_pool

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.long
def test_one_seed_gives_the_same_values_on_any_workers(client, processes):
    with ThreadPoolExecutor(2) as threads:
        for run in (learned, lambda **options: fixed(lambdas(), **options)):
            serial = run(workers=1).values
            for workers in (2, threads, processes, client):
                assert np.array_equal(run(workers=workers).values, serial)


@pytest.mark.long
def test_the_command_line_takes_a_scheduler(client, capsys):
    command, means = "estimate tandem -p threshold=6 --levels 3 -r 8 --seed 1 --json", []
    for where in (["--scheduler", client.scheduler.address], []):
        main([*command.split(), *where])
        means.append(json.loads(capsys.readouterr().out)["mean"])
    assert means[0] == means[1]


@pytest.mark.long
@pytest.mark.parametrize("status", ["finished", "error"])
def test_a_dask_result_that_cannot_be_fetched(client, monkeypatch, status):
    """Its chunk is run again, unless the timeout was the model's own exception."""
    result, waits = distributed.Future.result, []

    def lost_at_first(future, timeout=None):
        waits.append(timeout)
        if len(waits) > 1:
            return result(future, timeout)
        future._state.status = status
        raise distributed.TimeoutError("at first")

    monkeypatch.setattr(distributed.Future, "result", lost_at_first)
    if status == "error":
        with pytest.raises(distributed.TimeoutError, match="at first"):
            fixed(lambdas(), workers=client)
    else:
        assert np.array_equal(fixed(lambdas(), workers=client).values, fixed(lambdas()).values)
        assert waits[1] == 2 * waits[0]


@pytest.mark.long
def test_a_dask_worker_killed_in_mid_run(client):
    victim = next(iter(client.run(os.getpid).values()))
    killed = threading.Event()

    def kill_when_busy():
        while not any(client.processing().values()):
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        killed.set()

    threading.Thread(target=kill_when_busy, daemon=True).start()
    values = fixed(lambdas(), n=4096, replications=1500, workers=client).values
    assert killed.is_set()
    assert np.array_equal(values, fixed(lambdas(), n=4096, replications=1500).values)


def walk_of(step):
    return aq.RareEvent(aq.Chain(step, 1), position, 10, at_floor)


def module_in(folder, name, source, monkeypatch):
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    return importlib.import_module(name)


DOWN = 0.7


@numba.njit
def move(u):
    return -1 if u < DOWN else 1


@pytest.mark.long
def test_workers_get_the_values_that_the_caller_has_now(processes, tmp_path, monkeypatch):
    source = "DOWN = 0.7\ndef step(x, u):\n    return x - 1 if u < DOWN else x + 1\n"
    module = module_in(tmp_path, "walk_on_disk", source, monkeypatch)
    fixed(walk_of(lambda x, u: x + move(u)), workers=processes)
    module.DOWN = 0.6
    monkeypatch.setitem(globals(), "DOWN", 0.6)
    expected = fixed(lambdas(down=0.6)).values
    for step in (module.step, lambda x, u: x + move(u)):
        assert np.array_equal(fixed(walk_of(step), workers=processes).values, expected)


def extend_path(folder):
    sys.path.append(folder)


@pytest.mark.parametrize(
    ("where", "message"),
    [(0, r"functions \(.*step.*\) give other results"), (9, "step gives .* on a worker.* state 9")],
    ids=["everywhere", "near the rare set"],
)
@pytest.mark.long
def test_an_installed_module_that_differs_is_refused(
    processes, tmp_path, monkeypatch, where, message
):
    source = "DOWN = 0.7\ndef step(x, u):\n"
    source += f"    return x - 1 if u < (DOWN if x >= {where} else 0.7) else x + 1\n"
    module = module_in(tmp_path / "site-packages", f"installed_{where}", source, monkeypatch)
    processes.submit(extend_path, str(tmp_path / "site-packages")).result()
    module.DOWN = 0.3
    with pytest.raises(aq.SimulationError, match=message):
        fixed(walk_of(module.step), workers=processes)


def test_another_version_of_the_library_is_refused(processes, monkeypatch):
    monkeypatch.setattr(remote, "SOURCE", "0" * 8)
    with pytest.raises(aq.SimulationError, match=r"worker has arrayrqmc .* \(source 00000000\)"):
        fixed(lambdas(), workers=processes)


def test_another_version_of_numpy_is_reported(processes, monkeypatch):
    ours = remote.versions() | {"numpy": "1.0"}
    monkeypatch.setattr(remote, "versions", lambda: ours)
    with pytest.warns(UserWarning, match="a worker has numpy .*, and this process has 1.0"):
        fixed(lambdas(), workers=processes)


@pytest.mark.parametrize("kind", ["processes", "client"])
@pytest.mark.long
def test_a_job_is_sent_once(kind, request, monkeypatch):
    workers, calls = request.getfixturevalue(kind), []

    def submit(*arguments, submit=workers.submit, **options):
        calls.append(any(isinstance(each, bytes) for each in arguments))
        return submit(*arguments, **options)

    monkeypatch.setattr(workers, "submit", submit)
    fixed(lambdas(), workers=workers, replications=100)
    assert sum(calls) == 1 < len(calls)


@pytest.mark.long
def test_an_empty_cluster_is_reported_and_max_seconds_holds():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        with pytest.raises(UserWarning, match="no workers"):  # the tests turn warnings into errors
            fixed(lambdas(), workers=client)
        with pytest.raises(aq.SimulationError, match=r"max_seconds passed.*no workers"):
            fixed(lambdas(), workers=client, max_seconds=0.2)


def interpreted_walk():
    chain = aq.Chain(lambda x, u: x + float(str(aq.norm_ppf(u))), 0.0)
    return aq.RareEvent(chain, position, 9.0, horizon=4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the model runs interpreted")
@pytest.mark.parametrize("kind", ["processes", "client"])
def test_an_interpreted_models_pilot_runs_on_the_workers(kind, request, monkeypatch):
    workers, tasks = request.getfixturevalue(kind), []

    def receive(shipment, future, receive=Shipment.receive):
        tasks.append(type(result := receive(shipment, future)))
        return result

    monkeypatch.setattr(Shipment, "receive", receive)
    monkeypatch.setattr(
        "arrayrqmc.harness.run.make_pool", lambda _, *others: make_pool(1, *others)
    )  # so that only the pilot is seen
    here, there = (aq.estimate(interpreted_walk(), n=64, rng=1, workers=w) for w in (1, workers))
    assert np.array_equal(here.values, there.values)
    assert {remote.Chunk, np.ndarray} <= set(tasks)
