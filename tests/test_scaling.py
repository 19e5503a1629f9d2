"""The same seed gives the same results on any devices or workers, and across interruptions."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import EXAMPLES, CountingExecutor

import natality
from natality.engine.batch import cache

ZOO = EXAMPLES / "simulated_births_by_age.csv"
DRAWS = 20_000
"""Twenty chunks, so that a run lasts long enough to be killed in its course."""
COMMAND = ["curves", ZOO, "--model", "brass", "--draws", DRAWS, "--json"]


def start(*arguments, **environment):
    command = [sys.executable, "-m", "natality", *map(str, arguments)]
    inherited = {
        name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"
    }
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=inherited | environment,
    )


def limits(document):
    return list(document["models"]["brass"]["total_fertility"].values())


@pytest.fixture(scope="module")
def expected():
    return limits(
        json.loads(natality.fit_curves(natality.read_table(ZOO), "brass", draws=DRAWS).to_json())
    )


def test_chunks_go_to_every_device():
    script = """
import jax, numpy as np
from natality.engine import Batcher, replicate_key
used, fetch = set(), jax.device_get
def spy(results):
    used.update(*(leaf.devices() for leaf in results))
    return fetch(results)
jax.device_get = spy
def draw(index, seed):
    return jax.random.uniform(replicate_key(seed, index))
plain = jax.vmap(draw, (0, None))(np.arange(200), 3)
assert np.array_equal(Batcher().map(draw, np.arange(200), 3), plain)
assert len(used) == 3
"""
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, check=True
    )


@pytest.mark.slow
def test_dask_gives_the_same_even_if_a_worker_is_killed(expected):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        victim, process = (
            next(iter(client.run(os.getpid).values())),
            start(*COMMAND, "--scheduler", cluster.scheduler_address),
        )
        while cluster.scheduler.n_tasks < 4:
            assert process.poll() is None, process.communicate()[1]
            time.sleep(0.02)
        os.kill(victim, signal.SIGKILL)
        assert process.poll() is None
        np.testing.assert_allclose(
            limits(json.loads(process.communicate()[0])), expected, rtol=1e-10
        )


@pytest.mark.slow
def test_a_killed_run_resumes_and_another_run_is_refused(expected, run, tmp_path):
    process, folder = start(*COMMAND, "--out", tmp_path), tmp_path / "checkpoint"
    while len(list(folder.glob("*.npz"))) < 2:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.005)
    process.kill()
    process.communicate()
    assert not (tmp_path / "result.json").exists()
    refused = run(*COMMAND, "--out", tmp_path, "--seed", 1)
    assert (refused.code, "differs in: seed" in refused.err) == (2, True)
    next(folder.glob("*.npz")).write_bytes(b"damaged")
    resumed = run(*COMMAND, "--out", tmp_path)
    np.testing.assert_allclose(limits(resumed.json), expected, rtol=1e-10)
    assert resumed.err.count("computed again") == 1
    assert not folder.exists()


def test_finished_chunks_are_not_computed_again(tmp_path, capsys):
    options = {"draws": 10_240, "checkpoint": tmp_path}
    with CountingExecutor(limit=9) as first, pytest.raises(KeyboardInterrupt):
        natality.fit_curves(natality.read_table(ZOO), "brass", executor=first, **options)
    saved = len(list(tmp_path.glob("*.npz")))
    with CountingExecutor() as second:
        natality.fit_curves(natality.read_table(ZOO), "brass", executor=second, **options)
    assert 0 < saved == 11 - second.calls
    assert "computed again" not in capsys.readouterr().err


def test_one_call_gives_python_the_cache_even_after_other_work(tmp_path):
    script = """
import jax, natality
jax.jit(abs)(1)
print(natality.enable_cache())
jax.jit(abs)(1.5)
"""
    environment = os.environ | {"NATALITY_CACHE": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": ""}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == str(tmp_path / "compiled")
    assert len(list(tmp_path.glob("compiled/*-cache"))) == 1


@pytest.mark.slow
def test_the_cache_is_private_bounded_and_survives_damage(tmp_path, monkeypatch):
    def simulate(folder):
        return start(
            "simulate", "--females", 9, "--years", 9, NATALITY_CACHE=str(folder)
        ).communicate()

    first, folder = simulate(tmp_path), tmp_path / "compiled"
    assert folder.stat().st_mode & 0o077 == 0
    assert list(folder.glob("*-cache"))
    for path in folder.glob("*-cache"):
        path.write_bytes(b"damaged")
    again = simulate(tmp_path)
    assert (again[0], "Warning" in again[1], list(folder.glob("*-cache"))) == (first[0], False, [])

    for size in range(1, 5):
        (folder / f"{size}-cache").write_bytes(b"x" * 100)
        os.utime(folder / f"{size}-cache", (size, size))
    cache._trim(folder, 250)
    assert sorted(path.name for path in folder.glob("*-cache")) == ["3-cache", "4-cache"]
    folder.chmod(0o777)
    for setting in (tmp_path, "off", folder / "3-cache" / "unwritable"):
        monkeypatch.setenv("NATALITY_CACHE", str(setting))
        assert cache._private_folder() is None
