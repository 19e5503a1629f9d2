"""The one batcher: a pure function over many items, in bounded chunks, on every device."""

import hashlib
import os
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, Protocol

import jax
import numpy as np
from jax import lax
from threadpoolctl import ThreadpoolController

from natality.engine.linalg import blank_like
from natality.engine.shapes import coarse

Tree = Any
_MOST_BLOCKS = 32
_MOST_KERNELS = 256
_MOST_ON_A_CPU = 1024
_MOST_ON_AN_ACCELERATOR = 16384


class Executor(Protocol):
    """A `dask.distributed.Client`, or anything like a `concurrent.futures.Executor`."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


class Store(Protocol):
    """Somewhere to keep finished chunks, by a digest of their inputs."""

    def get(self, digest: str) -> list[np.ndarray] | None: ...

    def put(self, digest: str, arrays: list[np.ndarray]) -> None: ...


@dataclass(frozen=True)
class _Kernel:
    """What is compiled: `function` over blocks of `lanes` items."""

    function: Callable[..., Tree]
    static: tuple[tuple[str, Any], ...]
    lanes: int
    x64: bool


@partial(jax.jit, static_argnums=0)
def _run_blocks(kernel: _Kernel, count: Any, items: Tree, shared: tuple[Tree, ...]) -> Tree:
    """The loop's length is traced, so a short chunk neither compiles again nor fits padding."""

    @jax.jit
    def block(items: Tree) -> Tree:
        def one(item: Tree) -> Tree:
            return kernel.function(item, *shared, **dict(kernel.static))

        if kernel.lanes > 1:
            return jax.vmap(one)(items)
        return jax.tree.map(lambda leaf: leaf[None], one(jax.tree.map(lambda leaf: leaf[0], items)))

    def take(start: Any) -> Tree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, kernel.lanes), items)

    def advance(index: Any, results: Tree) -> Tree:
        start = index * kernel.lanes
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, results, block(take(start)))

    size = len(jax.tree.leaves(items)[0])
    blank = blank_like(block, take(0))
    results = jax.tree.map(lambda leaf: lax.full((size, *leaf.shape[1:]), 0, leaf.dtype), blank)
    return lax.fori_loop(0, -(-count // kernel.lanes), advance, results)


def _run_chunk(kernel: _Kernel, turn: int, count: int, items: Tree, shared: Tree) -> Tree:
    devices = jax.local_devices()
    with jax.enable_x64(kernel.x64), jax.default_device(devices[turn % len(devices)]):
        results = jax.device_get(_run_blocks(kernel, np.int32(count), items, shared))
    return jax.tree.map(lambda leaf: leaf[:count], results)


@cache
def _linear_algebra() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must be loaded to be found.

    return ThreadpoolController()


@lru_cache(maxsize=_MOST_KERNELS)
def _name(kernel: _Kernel) -> str:
    return uuid.uuid4().hex


@lru_cache(maxsize=_MOST_KERNELS)
def _received(name: str) -> dict[str, _Kernel]:
    return {}


def _run_remotely(name: str, kernel: _Kernel, *job: Any) -> Tree:
    """A worker keeps its first copy of a kernel. Later ones may be unequal, and compile again."""
    _linear_algebra().limit(limits=1, user_api="blas")
    return _run_chunk(_received(name).setdefault(name, kernel), *job)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chunk(items: Tree, start: int, count: int, size: int) -> Tree:
    """Items from `start`, padded to `size` with copies of the last."""
    chosen = start + np.minimum(np.arange(size), count - 1)
    if isinstance(items, list):
        return jax.tree.map(lambda *leaves: np.array(leaves), *(items[index] for index in chosen))
    return jax.tree.map(lambda leaf: leaf[chosen], items)


def _digest(kernel: _Kernel, count: int, *inputs: Tree) -> str:
    # A function's repr holds its address, which differs from run to run.
    static = tuple((name, getattr(value, "__qualname__", value)) for name, value in kernel.static)
    digest = hashlib.sha256(repr((kernel.function.__qualname__, static, count)).encode())
    for leaf in jax.tree.leaves(inputs):
        digest.update(repr((leaf.shape, leaf.dtype)).encode() + leaf.tobytes())
    return digest.hexdigest()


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
        fits = coarse(max(self.memory // max(footprint, 1), 1) + 1) // 2
        if backend != "cpu":
            size = min(fits, coarse(count), _MOST_ON_AN_ACCELERATOR)
            return size, size
        lanes = min(lanes, fits)
        return lanes, lanes * max(1, min(_MOST_BLOCKS, min(fits, _MOST_ON_A_CPU) // lanes))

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

        `items` is a list of like trees, or one tree with a leading axis. `function` should be
        defined at module level, so that it is compiled once and can be sent to workers. `lanes`
        is the `vmap` width that suits it on a CPU, and `footprint` the bytes that an item needs.
        """
        shared = jax.tree.map(np.asarray, shared)
        if not isinstance(items, list):
            items = jax.tree.map(np.asarray, items)
        total = len(items if isinstance(items, list) else jax.tree.leaves(items)[0])
        lanes, size = self.layout(jax.default_backend(), total, lanes, footprint)
        kernel = _Kernel(
            function,
            tuple(sorted(static.items())),
            lanes,
            jax.numpy.result_type(float) == np.float64,
        )
        self.report(label, 0, total)

        results, done = None, 0
        with closing(self._finished(kernel, items, shared, total, size)) as chunks:
            for chunk in chunks:
                leaves, structure = jax.tree.flatten(chunk)
                results = results or [np.empty((total, *x.shape[1:]), x.dtype) for x in leaves]
                for whole, part in zip(results, leaves, strict=True):
                    whole[done : done + len(part)] = part
                done += len(leaves[0])
                self.report(label, done, total)
        return jax.tree.unflatten(structure, results or [])

    def _finished(self, kernel: _Kernel, items: Tree, shared: Tree, total: int, size: int) -> Any:
        """Yield each chunk's results in order, with only a few chunks in flight."""
        workers = max(jax.local_device_count(), _cores() if jax.default_backend() == "cpu" else 1)
        step = size
        if self.store is None:
            step = min(size, kernel.lanes * -(-total // (kernel.lanes * workers)))
        threads: dict[str, int] = getattr(self.executor, "nthreads", lambda: {})()
        window = 2 * max(workers, sum(threads.values()))
        pending: deque[tuple[str, Any]] = deque()

        def collect(leave: int) -> Iterator[Tree]:
            while len(pending) > leave:
                digest, future = pending.popleft()
                chunk = future.result()
                if digest and self.store is not None:
                    self.store.put(digest, jax.tree.leaves(chunk))
                yield chunk

        # LAPACK's own threads spin against ours, and slow a batch threefold.
        with (
            _linear_algebra().limit(limits=1, user_api="blas"),
            ThreadPoolExecutor(workers) as pool,
        ):
            try:
                for turn, start in enumerate(range(0, total, step)):
                    count = min(step, total - start)
                    job = (kernel, turn, count, _chunk(items, start, count, size), shared)
                    if turn == 0 and self.executor is None and total > step:
                        _run_chunk(kernel, 0, 0, *job[3:])  # Compile once, not once a thread.
                    pending.append(self._start(pool, job))
                    yield from collect(leave=window)
                yield from collect(leave=0)
            finally:
                for _, future in pending:
                    future.cancel()

    def _start(self, pool: ThreadPoolExecutor, job: tuple[Any, ...]) -> tuple[str, Any]:
        """A chunk's future, with the digest to store it under if it is new."""
        kernel, _, count, items, shared = job
        digest = "" if self.store is None else _digest(kernel, count, items, shared)
        saved = None if self.store is None else self.store.get(digest)
        if saved is not None:
            shapes = _run_blocks.eval_shape(kernel, np.int32(count), items, shared)
            restored: Future[Tree] = Future()
            restored.set_result(jax.tree.unflatten(jax.tree.structure(shapes), saved))
            return "", restored
        if self.executor is None:
            return digest, pool.submit(_run_chunk, *job)
        return digest, self.executor.submit(partial(_run_remotely, _name(kernel), *job))


def replicate_key(seed: Any, index: Any) -> jax.Array:
    """A replicate's key, which depends on nothing but the seed and its index."""
    return jax.random.fold_in(jax.random.key(seed), index)


def unstack(tree: Tree) -> list[Tree]:
    """Split a batch's results into one tree an item."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
