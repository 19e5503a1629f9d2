"""The one batcher: a pure function over many items, in bounded chunks, on every device.

A batch is cut into *chunks*, each one call of compiled code on one worker. A chunk is a loop over
*blocks*, and a block is a `vmap` over a few *lanes*.
"""

import uuid
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from natality.engine.linalg import blank_like
from natality.engine.shapes import coarse
from natality.engine.store import Store, describe, digest, outline, restore
from natality.engine.workers import (
    Executor,
    Pending,
    local_workers,
    remote_workers,
    single_threaded_lapack,
)

Tree = Any
Results = TypeVar("Results")

# A CPU's chunk is long enough to repay its dispatch, and short enough to share out and to save.
_MOST_BLOCKS = 32
_MOST_ON_A_CPU = 1024
_MOST_ON_AN_ACCELERATOR = 16384
# Far more kernels than one analysis uses, so that only a long-lived worker forgets any.
_MOST_KERNELS = 256
# One chunk running and one waiting keeps a worker busy, and bounds the memory in flight.
_CHUNKS_PER_WORKER = 2


@dataclass(frozen=True)
class _Kernel:
    """What is compiled: `function` over blocks of `lanes` items."""

    function: Callable[..., Tree]
    static: tuple[tuple[str, Hashable], ...]
    lanes: int
    x64: bool


class _Chunk(NamedTuple):
    """The inputs of one call of a kernel."""

    turn: int
    """Its place in the batch, which chooses its device."""
    used: int
    """How many of the items are wanted. The rest only fill the compiled shape."""
    items: Tree
    shared: tuple[Tree, ...]


class _Started(NamedTuple):
    future: Pending
    save_as: str | None = None


@partial(jax.jit, static_argnums=0)
def _run_blocks(
    kernel: _Kernel, used: Int[Array, ""], items: Tree, shared: tuple[Tree, ...]
) -> Tree:
    """The loop's length is traced, so a short chunk neither compiles again nor fits padding."""

    def run_item(item: Tree) -> Tree:
        return kernel.function(item, *shared, **dict(kernel.static))

    # The jit lets `blank_like` and the loop share one trace.
    @jax.jit
    def run_block(block: Tree) -> Tree:
        if kernel.lanes > 1:
            return jax.vmap(run_item)(block)
        # Even a `vmap` of one would run both branches of every `cond`.
        result = run_item(jax.tree.map(lambda leaf: leaf[0], block))
        return jax.tree.map(lambda leaf: leaf[None], result)

    def take(start: Int[ArrayLike, ""]) -> Tree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, kernel.lanes), items)

    def advance(index: Int[Array, ""], results: Tree) -> Tree:
        start = index * kernel.lanes
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, results, run_block(take(start)))

    size = len(jax.tree.leaves(items)[0])
    blank = blank_like(run_block, take(0))
    results = jax.tree.map(lambda leaf: lax.full((size, *leaf.shape[1:]), 0, leaf.dtype), blank)
    return lax.fori_loop(0, _divide_up(used, kernel.lanes), advance, results)


@contextmanager
def _placed(kernel: _Kernel, chunk: _Chunk) -> Iterator[None]:
    """JAX's settings belong to a thread, so each worker sets them for itself."""
    devices = jax.local_devices()
    with jax.enable_x64(kernel.x64), jax.default_device(devices[chunk.turn % len(devices)]):
        yield


def _run_chunk(kernel: _Kernel, chunk: _Chunk) -> Tree:
    with _placed(kernel, chunk):
        results = _run_blocks(kernel, np.int32(chunk.used), chunk.items, chunk.shared)
    return jax.tree.map(lambda leaf: leaf[: chunk.used], jax.device_get(results))


@lru_cache(maxsize=_MOST_KERNELS)
def _name(kernel: _Kernel) -> str:
    return uuid.uuid4().hex


@lru_cache(maxsize=_MOST_KERNELS)
def _received(name: str) -> dict[str, _Kernel]:
    return {}


def _run_remotely(name: str, kernel: _Kernel, chunk: _Chunk) -> Tree:
    """A worker keeps its first copy of a kernel. Later ones may be unequal, and compile again."""
    single_threaded_lapack()
    return _run_chunk(_received(name).setdefault(name, kernel), chunk)


def _look_up(store: Store, kernel: _Kernel, chunk: _Chunk) -> tuple[str, Tree | None]:
    """A chunk's digest, and its results if they are saved and fit what the kernel now returns."""
    with _placed(kernel, chunk):
        expected = _run_blocks.eval_shape(kernel, np.int32(chunk.used), chunk.items, chunk.shared)
    static = {name: describe(value) for name, value in kernel.static}
    work = f"{describe(kernel.function)} {static} {outline(expected)}"
    name = digest(work, chunk.used, (chunk.items, chunk.shared))
    return name, restore(store.get(name), chunk.used, expected)


def _divide_up(count: Any, size: int) -> Any:
    return -(-count // size)


def _length(items: Tree) -> int:
    if isinstance(items, list):
        return len(items)
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(items)}
    if len(lengths) != 1 or () in lengths:
        raise ValueError("The items must be a list, or arrays whose first axes are equally long.")
    return lengths.pop()[0]


def _cut(items: Tree, start: int, used: int, size: int) -> Tree:
    """`size` items from `start`. Beyond the first `used`, any valid item will do."""
    if not isinstance(items, list) and start + size <= _length(items):
        return jax.tree.map(lambda leaf: leaf[start : start + size], items)
    chosen = start + np.minimum(np.arange(size), used - 1)
    if isinstance(items, list):
        return jax.tree.map(lambda *leaves: np.array(leaves), *(items[index] for index in chosen))
    return jax.tree.map(lambda leaf: leaf[chosen], items)


@dataclass(frozen=True)
class Batcher:
    """Where and how batches run. Results do not depend on any of these fields."""

    progress: Callable[[str, int, int], None] | None = None
    """Told a batch's label, how many items are done, and how many there are."""
    executor: Executor | None = None
    store: Store | None = None
    memory: int = 2**28
    """Bytes that one chunk may use."""

    def report(self, label: str, done: int, total: int) -> None:
        """Pass on the progress of a batch, or of the work around one."""
        if self.progress is not None:
            self.progress(label, done, total)

    def layout(self, backend: str, count: int, lanes: int, footprint: int) -> tuple[int, int]:
        """The width of a `vmap` and the size of a chunk.

        A CPU runs narrow blocks in a loop, and its chunks ignore `count` so that one compilation
        serves any batch. An accelerator takes a whole chunk in one block.
        """
        affordable = max(self.memory // max(footprint, 1), 1)
        # Rounded down to a power of two, so that similar footprints share a compilation.
        affordable = coarse(affordable + 1) // 2
        if backend != "cpu":
            size = min(affordable, coarse(count), _MOST_ON_AN_ACCELERATOR)
            return size, size
        lanes = min(lanes, affordable)
        blocks = min(_MOST_BLOCKS, min(affordable, _MOST_ON_A_CPU) // lanes)
        return lanes, lanes * max(1, blocks)

    def map(
        self,
        function: Callable[..., Tree],
        items: Tree,
        *shared: Tree,
        label: str = "Working",
        lanes: int = 1,
        footprint: int = 0,
        **static: Any,
    ) -> Tree:
        """Stack `function(item, *shared, **static)` over the items, as NumPy arrays.

        `items` is a list of like trees, or one tree with a leading axis, which is faster.
        `function` should be defined at module level, so that it is compiled once and can be sent
        to workers. `lanes` is the `vmap` width that suits it on a CPU, and `footprint` the bytes
        that an item needs.
        """
        shared = jax.tree.map(np.asarray, shared)
        if not isinstance(items, list):
            items = jax.tree.map(np.asarray, items)
        total = _length(items)
        if total == 0 or lanes < 1:
            raise ValueError("A batch needs at least one item and one lane.")
        lanes, size = self.layout(jax.default_backend(), total, lanes, footprint)
        x64 = jax.numpy.result_type(float) == np.float64
        kernel = _Kernel(function, tuple(sorted(static.items())), lanes, x64)
        self.report(label, 0, total)

        stacked: list[np.ndarray] = []
        done = 0
        with closing(self._in_order(kernel, self._chunks(kernel, items, shared, size))) as finished:
            for results in finished:
                parts, structure = jax.tree.flatten(results)
                if not stacked:
                    stacked = [np.empty((total, *part.shape[1:]), part.dtype) for part in parts]
                for whole, part in zip(stacked, parts, strict=True):
                    whole[done : done + len(part)] = part
                done += len(parts[0])
                self.report(label, done, total)
        return jax.tree.unflatten(structure, stacked)

    def _chunks(
        self, kernel: _Kernel, items: Tree, shared: tuple[Tree, ...], size: int
    ) -> Iterator[_Chunk]:
        total, step = _length(items), size
        # A small batch is spread over the workers, unless it may resume on other hardware.
        if self.store is None:
            step = min(size, kernel.lanes * _divide_up(total, kernel.lanes * local_workers()))
        for turn, start in enumerate(range(0, total, step)):
            used = min(step, total - start)
            chunk = _Chunk(turn, used, _cut(items, start, used, size), shared)
            if turn == 0 and used < total and self.executor is None:
                # An empty run compiles the kernel once. Otherwise every thread would.
                _run_chunk(kernel, chunk._replace(used=0))
            yield chunk

    def _in_order(self, kernel: _Kernel, chunks: Iterator[_Chunk]) -> Generator[Tree, None, None]:
        """Each chunk's results, with only a few chunks in flight."""
        window = _CHUNKS_PER_WORKER * max(local_workers(), remote_workers(self.executor))
        running: deque[_Started] = deque()
        with single_threaded_lapack(), ThreadPoolExecutor(local_workers()) as pool:
            try:
                for chunk in chunks:
                    running.append(self._start(pool, kernel, chunk))
                    if len(running) > window:
                        yield self._finish(running.popleft())
                while running:
                    yield self._finish(running.popleft())
            finally:
                for started in running:
                    started.future.cancel()

    def _start(self, pool: ThreadPoolExecutor, kernel: _Kernel, chunk: _Chunk) -> _Started:
        name, saved = (None, None) if self.store is None else _look_up(self.store, kernel, chunk)
        if saved is not None:
            restored: Future[Tree] = Future()
            restored.set_result(saved)
            return _Started(restored)
        if self.executor is None:
            return _Started(pool.submit(_run_chunk, kernel, chunk), name)
        # Dask would search separate arguments for futures, and take them apart.
        job = partial(_run_remotely, _name(kernel), kernel, chunk)
        return _Started(self.executor.submit(job), name)

    def _finish(self, started: _Started) -> Tree:
        results = started.future.result()
        if self.store is not None and started.save_as is not None:
            self.store.put(started.save_as, jax.tree.leaves(results))
        return results


def replicate_key(seed: Int[ArrayLike, ""], index: Int[ArrayLike, ""]) -> PRNGKeyArray:
    """A replicate's key, which depends on nothing but the seed and its index."""
    return jax.random.fold_in(jax.random.key(seed), index)


def unstack(tree: Results) -> list[Results]:
    """Split a batch's results into one tree an item."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
