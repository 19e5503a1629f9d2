import copy
import mmap
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import compilations

from natality.engine import Batcher, replicate_key
from natality.engine.batch import kernel, shapes
from natality.engine.batch.batcher import compile_ahead
from natality.engine.batch.effort import Effort
from natality.engine.batch.workers import proportion_of_mappings

TRACES = []


def draw(index, seed, *, size):
    TRACES.append(size)
    return {"value": jax.random.normal(replicate_key(seed, index), (size,)), "index": index}


@pytest.mark.parametrize(("lanes", "memory"), [(1, 2**28), (1, 300), (8, 2**28), (64, 1000)])
def test_results_do_not_depend_on_chunks(lanes, memory):
    done = []
    batcher = Batcher(progress=lambda label, count, total: done.append(count), memory=memory)
    results = batcher.map(draw, np.arange(150), 7, size=2, lanes=lanes, footprint=100)
    plain = jax.vmap(lambda i: jax.random.normal(jax.random.fold_in(jax.random.key(7), i), (2,)))
    np.testing.assert_allclose(results["value"], plain(jnp.arange(150)), rtol=1e-6)
    assert results["index"].tolist() == list(range(150))
    assert (done[0], done[-1], sorted(done)) == (0, 150, done)


def test_batches_of_any_length_share_one_trace():
    before = compilations()
    for count in (1, 5, 33, 700):
        Batcher().map(draw, np.arange(count), count, size=11)
    assert (TRACES.count(11), compilations() - before) == (1, 1)


def test_kernels_are_dropped_before_the_process_can_map_no_more_code(monkeypatch):
    first = Batcher().map(draw, np.arange(3), 0, size=12)
    monkeypatch.setattr(kernel, "proportion_of_mappings", lambda: 0.9)
    Batcher().map(draw, np.arange(3), 0, size=13)
    assert kernel._compile.cache_info().currsize == 1
    np.testing.assert_equal(Batcher().map(draw, np.arange(3), 0, size=12), first)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits mappings")
def test_mappings_are_counted_against_the_systems_limit():
    limit, before = int(Path("/proc/sys/vm/max_map_count").read_text()), proportion_of_mappings()
    regions = [mmap.mmap(-1, 1) for _ in range(500)]
    assert (proportion_of_mappings() - before) * limit == pytest.approx(len(regions), abs=50)


def test_chunks_follow_the_backend_and_the_memory_budget():
    batcher = Batcher(memory=2**20)
    assert batcher.layout("cpu", 10**6, 1, 2**10) == (1, 32)
    assert batcher.layout("gpu", 10**6, 1, 2**10) == (1024, 1024)
    assert batcher.layout("cpu", 10**6, 128, 2**30) == (1, 1)


def test_thousands_of_sizes_share_a_few_shapes_that_hold_them():
    sizes = np.random.default_rng(0).integers(5, (60, 900), (3000, 2)).tolist()
    planned = shapes.plan(sizes, (64, 256))
    assert len(planned) <= 3
    assert sorted(index for members in planned.values() for index in members) == list(range(3000))
    assert all(np.all(np.array(sizes[i]) <= shape) for shape in planned for i in planned[shape])


def test_a_worker_compiles_once_though_each_chunk_brings_its_own_copy():
    class Copying(ThreadPoolExecutor):
        def submit(self, job):
            return super().submit(copy.deepcopy(job))

    class Setting:
        factor = 3

    traced = set()

    def scale(item, *, setting):
        traced.add(setting)
        return setting.factor * item

    before = compilations()
    with Copying(1) as workers:
        results = Batcher(executor=workers).map(scale, np.arange(200), setting=Setting())
    assert results.tolist() == list(range(0, 600, 3))
    # The sender traces it too, to weigh the work.
    assert (len(traced), compilations() - before) == (2, 1)


@pytest.mark.parametrize("items", [[], np.arange(0), (np.arange(3), np.arange(4)), np.float32(1)])
def test_items_that_are_missing_or_uneven_are_refused(items):
    with pytest.raises(ValueError, match="item"):
        Batcher().map(draw, items, 7, size=2)


def test_padding_never_cuts():
    assert shapes.pad(np.ones((1, 2)), (2,), 7).tolist() == [[1, 1], [7, 7]]
    with pytest.raises(ValueError, match="cannot be padded"):
        shapes.pad(np.ones(3), (2,))


def test_an_option_that_the_compiler_has_dropped_is_left_out(monkeypatch):
    options = {"xla_cpu_gone": True, "xla_backend_optimization_level": 0, "xla_also_gone": 1}
    monkeypatch.setattr(Effort, "options", lambda *_: options)
    assert Batcher().map(lambda x: x + 17, np.arange(2)).tolist() == [17, 18]


def test_a_kernel_that_was_compiled_ahead_is_not_compiled_again_nor_run_early(monkeypatch):
    monkeypatch.setattr("natality.engine.batch.batcher.local_workers", lambda: 2)
    found, before = [], compilations()

    def work(batcher):
        found.append(batcher.map(add_nineteen, np.arange(3)).tolist())

    compile_ahead(Batcher(), work)
    work(Batcher())
    assert (found, compilations() - before) == ([[0, 0, 0], [19, 20, 21]], 1)


def add_nineteen(number):
    return number + 19
