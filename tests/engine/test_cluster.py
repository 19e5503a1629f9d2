"""What goes wrong with a Dask cluster is said plainly, and loses no finished work."""

import os
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import EXAMPLES

from natality.engine import Batcher
from natality.engine.batch import cluster
from natality.engine.batch.checkpoint import Checkpoint
from natality.errors import ClusterError

COMMAND = ["curves", EXAMPLES / "simulated_births_by_age.csv", "--model", "brass"]
COMMAND += ["--draws", 10_240, "--json"]


def local_cluster(workers):
    """In this process, so that its workers share the compiled code."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **options)


def test_a_worker_with_other_code_is_refused(run, monkeypatch):
    monkeypatch.setattr(cluster, "_local_copy", lambda: "natality 0.0.9 (source 00000000)")
    with local_cluster(1) as running:
        ended = run(*COMMAND, "--scheduler", running.scheduler_address)
        assert (ended.code, ended.out, running.scheduler.n_tasks) == (2, "", 0)
    assert "The Dask worker at tcp://127.0.0.1" in ended.err
    assert "this run has natality 0.0.9" in ended.err


def test_a_worker_with_another_jax_is_refused(monkeypatch):
    cluster._local_copy()
    monkeypatch.setattr("jax.__version__", "0.0.7")
    with (
        local_cluster(1) as running,
        Client(running) as client,
        pytest.raises(ClusterError, match=r"on JAX 0\.0\.7, and this run has"),
    ):
        Batcher(executor=client).map(abs, np.arange(3))


def test_a_client_need_not_be_the_default_one():
    with local_cluster(1) as running, Client(running, set_as_default=False) as client:
        assert Batcher(executor=client).map(abs, -np.arange(3)).tolist() == [0, 1, 2]


def test_a_worker_leaves_a_gpus_memory_to_be_taken_as_needed(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    with local_cluster(1) as running, Client(running) as client:
        Batcher(executor=client).map(abs, np.arange(3))
        (setting,) = client.run(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").values()
    assert setting == "false"


def test_a_worker_that_was_never_looked_at_refuses_work_from_other_code():
    with pytest.raises(ClusterError, match=r"this run has natality 0\.0\.9"):
        cluster._run_remotely("natality 0.0.9", "name", None, 0, None, None)


def test_a_scheduler_with_no_workers_is_named_and_waited_for(capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_LOOKS", 0.05)
    found, said = [], ""
    with local_cluster(0) as running, Client(running) as client:
        batcher = Batcher(executor=client)
        thread = threading.Thread(target=lambda: found.extend(batcher.map(abs, -np.arange(3))))
        thread.start()
        while "has no workers" not in said and thread.is_alive():
            said += capsys.readouterr().err
            time.sleep(0.01)
        running.scale(1)
        thread.join()
    assert (found, (said + capsys.readouterr().err).count("has no workers")) == ([0, 1, 2], 1)


@pytest.mark.slow
def test_a_lost_scheduler_is_a_message_and_the_run_resumes(run, tmp_path, monkeypatch):
    put, folder = Checkpoint.put, tmp_path / "checkpoint"
    with local_cluster(1) as running, monkeypatch.context() as patched:

        def put_then_lose(*arguments):
            put(*arguments)
            if len(list(folder.glob("*.npz"))) == 3:
                running.close()

        patched.setattr(Checkpoint, "put", put_then_lose)
        lost = run(*COMMAND, "--scheduler", running.scheduler_address, "--out", tmp_path)
    assert (lost.code, "was lost" in lost.err, "Traceback" in lost.err) == (2, True, False)
    assert len(list(folder.glob("*.npz"))) >= 3
    resumed = run(*COMMAND, "--out", tmp_path)
    assert "computed again" not in resumed.err
    assert resumed.json["models"] == run(*COMMAND).json["models"]
