"""A device's memory and the work's weight decide how a kernel is compiled."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from natality import InputError
from natality.analyses.memory import memory_bytes
from natality.engine import Batcher
from natality.engine.batch import kernel, workers
from natality.engine.batch.effort import Cost, Effort, choose_effort
from natality.engine.batch.layout import CPU_MEMORY, budget
from natality.engine.batch.refill import Refilling, refilling_on


@pytest.fixture
def prepared(monkeypatch):
    """The job and the code of each task that is run."""
    seen, prepare = [], kernel.prepare

    def spy(job, *arguments):
        seen.append(SimpleNamespace(job=job, compiled=prepare(job, *arguments)))
        return seen[-1].compiled

    monkeypatch.setattr(kernel, "prepare", spy)
    return seen


def hungry(scale):
    """It holds several arrays at once, which only the compiler can tell."""
    ramp = scale * jnp.arange(1000.0)
    arrays = tuple(ramp + shift for shift in range(6))
    turned = lax.fori_loop(0, 3, lambda _, last: (*last[1:], last[0] + last[1]), arrays)
    return sum(turned).max()


def test_the_budget_is_the_devices_unless_it_is_given():
    card = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 16 * 10**9})
    assert (budget(None, card), budget(10**6, card)) == (12 * 10**9, 10**6)
    assert budget(None, jax.devices("cpu")[0]) == CPU_MEMORY


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_lanes_are_cut_to_what_the_compiler_says_will_fit(backend, prepared, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    scales, memory = np.arange(600.0), 10**6
    found = Batcher(memory=memory).map(hungry, scales, lanes=128)
    np.testing.assert_allclose(found, 9 * 999 * scales + 21, rtol=1e-5)
    (compiled,) = {each.compiled for each in prepared}
    assert memory / 4 < compiled.memory <= memory
    assert compiled.layout.lanes < 128


def test_an_item_too_large_for_the_budget_runs_alone(prepared, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert Batcher(memory=5000).map(hungry, np.zeros(3)).tolist() == [21] * 3
    assert {each.compiled.layout for each in prepared} == {(1, 1)}


def test_a_worker_lays_out_its_share_for_its_own_device(prepared, monkeypatch):
    class OnAnAccelerator:
        def submit(self, task):
            with monkeypatch.context() as worker:
                worker.setattr(jax, "default_backend", lambda: "gpu")
                results = task()
            return SimpleNamespace(result=lambda: results)

    found = Batcher(executor=OnAnAccelerator()).map(jnp.square, np.arange(4096))
    assert found.tolist() == (np.arange(4096) ** 2).tolist()
    assert {each.compiled.layout for each in prepared} == {(32, 32)}


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_no_item_is_run_for_the_sake_of_compiling(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    ran = []

    def note(item):
        jax.debug.callback(lambda item: ran.append(int(item)), item)
        return item

    Batcher().map(note, np.arange(4), footprint=CPU_MEMORY)
    jax.effects_barrier()
    assert sorted(ran) == [0, 1, 2, 3]


def test_effort_grows_with_the_work_that_a_kernel_has_had(prepared, monkeypatch):
    monkeypatch.delenv("NATALITY_COMPILE")

    def search(start):
        """It ends at once, but the batcher cannot know that."""
        return lax.while_loop(lambda x: x < 0, lambda x: jnp.exp(x + jnp.arange(1e5)).sum(), start)

    efforts = []
    for count in (1, 200, 4000, 1):
        Batcher().map(search, np.ones(count))
        efforts.append(prepared[-1].job.effort)
    assert efforts == [Effort.QUICK, Effort.MODERATE, Effort.FULL, Effort.FULL]
    monkeypatch.setenv("NATALITY_COMPILE", "fast")
    with pytest.raises(InputError, match="auto, quick, moderate, full"):
        Batcher().map(search, np.ones(1))


def test_a_chains_effort_is_the_same_however_often_it_is_run(monkeypatch):
    monkeypatch.delenv("NATALITY_COMPILE")
    chain = Cost(written=1000, operations=1e7, elements=1e9)
    assert {choose_effort(chain, 4, earlier, 1) for earlier in (0, 10**6)} == {Effort.MODERATE}


def test_long_items_are_saved_one_by_one():
    def chain(start):
        def step(x, _):
            return lax.while_loop(lambda x: x < 0, lambda x: (x + jnp.arange(1e7)).sum(), x), None

        return lax.scan(step, start, length=1000)[0]

    saved = {}
    Batcher(store=SimpleNamespace(get=saved.get, put=saved.__setitem__)).map(chain, np.arange(4.0))
    assert len(saved) == 4


@pytest.mark.parametrize(
    ("given", "size"),
    [("16GB", 16e9), ("1.5 gib", 1.5 * 2**30), ("500M", 5e8), (2**30, 2**30), (None, None)],
)
def test_memory_is_read_with_its_unit(given, size):
    assert memory_bytes(given) == size


@pytest.mark.parametrize("given", ["16", "lots", "-1GB", "", "GB", 0, np.nan, np.inf, True, [1]])
def test_memory_that_is_no_size_is_refused(given):
    with pytest.raises(InputError, match="--memory"):
        memory_bytes(given)


def test_threads_take_turns_on_an_accelerator(monkeypatch):
    device = jax.devices()[0]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with workers.sole_use_of(device):
        assert workers.sole_use_of(device).locked()
        assert not workers.sole_use_of("another").locked()


def test_lanes_are_refilled_only_when_asked_and_on_an_accelerator(monkeypatch):
    monkeypatch.delenv("NATALITY_REFILL", raising=False)
    assert refilling_on("gpu") is None
    monkeypatch.setenv("NATALITY_REFILL", "on")
    assert (refilling_on("cpu"), refilling_on("gpu")) == (None, Refilling())
