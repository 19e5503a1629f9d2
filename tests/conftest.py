import gc
import json
import os
from pathlib import Path
from types import SimpleNamespace

import jax
import matplotlib
import pytest
import threadpoolctl

import natality
from natality.cli import main
from natality.engine.batch import kernel
from natality.engine.batch.effort import Effort
from natality.engine.batch.workers import proportion_of_mappings

matplotlib.use("Agg")
# The tests mostly wait for the compiler, so their own code gets the least effort, as kernels do.
_QUICK = Effort.QUICK.options("cpu").items()
os.environ.setdefault("XLA_FLAGS", " ".join(f"--{name}={value}".lower() for name, value in _QUICK))
# So heavy work and light share their code too.
os.environ.setdefault("NATALITY_COMPILE", "quick")
# Compiled code need not say which lines it came from.
jax.config.update("jax_traceback_in_locations_limit", 0)
# Each worker has a core, so threads would only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpoolctl.threadpool_limits(1)
# Tracing makes millions of objects, and looking among them for cycles is time wasted.
gc.set_threshold(200_000, 50, 50)


@pytest.fixture(scope="session", autouse=True)
def _compile_once(pytestconfig):
    """Workers, subprocesses and later runs share compiled code, apart from the user's cache."""
    root = pytestconfig.rootpath / ".pytest_cache" / "natality"
    os.environ["NATALITY_CACHE"] = str(root)
    natality.enable_cache()


@pytest.fixture(scope="module", autouse=True)
def _room_for_code():
    """The batcher drops its kernels when the process is nearly full. This drops the tests' too."""
    if proportion_of_mappings() > 0.4:
        kernel._compile.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    """They hold the same marks and labels, and are quicker to compress."""
    monkeypatch.setattr("natality.report.figures._DOTS_AN_INCH", 40)


@pytest.fixture
def x64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("NATALITY_DATA", ""))
    if not (folder / "reference.json").exists():
        pytest.skip("NATALITY_DATA does not name the folder of reference data")
    return folder.resolve()


@pytest.fixture(scope="session")
def reference(data_folder):
    return json.loads((data_folder / "reference.json").read_text())


@pytest.fixture(scope="session")
def sightings():
    return natality.simulate_histories(200, 30, female_sd=0.8, year_sd=0.6, capture=0.85, seed=1)


@pytest.fixture
def run(capsys):
    """Run the command line in this process."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        document = json.loads(out, parse_constant=refuse) if out and "--json" in arguments else None
        return SimpleNamespace(code=ended.value.code, out=out, err=err, json=document)

    return call
