"""The one batcher: a pure function over many items, in bounded chunks, on every device.

A batch is cut into *tasks*, each for one worker. The worker runs its task in *chunks*, each one
call of compiled code, laid out for its own device. Most tasks are one chunk.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Int, PRNGKeyArray

from natality.engine.batch.cluster import Remote, remote
from natality.engine.batch.effort import choose_effort
from natality.engine.batch.kernel import Job, Kernel, Traced, Tree, prepare, run_task, trace
from natality.engine.batch.layout import CPU_MEMORY, budget, choose_layout
from natality.engine.batch.store import Store, describe, digest, outline, restore
from natality.engine.batch.workers import Executor, Pending, local_workers, single_threaded_lapack

Results = TypeVar("Results")
Key = TypeVar("Key")

# One task running and one waiting keeps a worker busy, and bounds the memory in flight.
_TASKS_PER_WORKER = 2
# What a task is cut for when the accelerators are on other machines. A smaller one splits it.
_REMOTE_DEVICE_MEMORY = 2**34


class _Task(NamedTuple):
    turn: int
    """Its place in the batch, which chooses its device."""
    length: int
    items: Tree


class _Batch(NamedTuple):
    job: Job
    traced: Traced
    shared: tuple[Tree, ...]
    workers: int


class _Started(NamedTuple):
    future: Pending
    is_remote: bool = False
    save_as: str | None = None


def _look_up(store: Store, batch: _Batch, task: _Task) -> tuple[str, Tree | None]:
    """A task's digest, and its results if they are saved and fit what the kernel now returns."""
    kernel, expected = batch.job.kernel, batch.traced.result
    static = {name: describe(value) for name, value in kernel.static}
    work = f"{describe(kernel.function)} {static} {outline(expected)}"
    name = digest(work, task.length, (task.items, batch.shared))
    return name, restore(store.get(name), task.length, expected)


def _divide_up(count: int, size: int) -> int:
    return -(-count // size)


def _length(items: Tree) -> int:
    if isinstance(items, list):
        return len(items)
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(items)}
    if len(lengths) != 1 or () in lengths:
        raise ValueError("The items must be a list, or arrays whose first axes are equally long.")
    return lengths.pop()[0]


def _as_arrays(items: Tree, shared: tuple[Tree, ...]) -> tuple[Tree, tuple[Tree, ...]]:
    """A list's items are stacked later, a task at a time."""
    arrays = items if isinstance(items, list) else jax.tree.map(np.asarray, items)
    return arrays, jax.tree.map(np.asarray, shared)


def _cut(items: Tree, start: int, stop: int) -> Tree:
    """Some of the items, on a leading axis."""
    if isinstance(items, list):
        return jax.tree.map(lambda *leaves: np.array(leaves), *items[start:stop])
    return jax.tree.map(lambda leaf: leaf[start:stop], items)


def _tasks(items: Tree, step: int) -> Iterator[_Task]:
    total = _length(items)
    for turn, start in enumerate(range(0, total, step)):
        yield _Task(turn, min(step, total - start), _cut(items, start, start + step))


@dataclass(frozen=True)
class Batcher:
    """Runs a function over many items, in chunks, on every core or device.

    Results do not depend on any of its fields.
    """

    progress: Callable[[str, int, int], None] | None = None
    """Told a batch's label, how many items are done, and how many there are."""
    executor: Executor | None = None
    """A Dask client, or another executor, to run the chunks. By default this machine does."""
    store: Store | None = None
    """Where finished chunks are kept, so that an interrupted batch resumes. By default nowhere."""
    memory: int | None = CPU_MEMORY
    """Bytes that one chunk may use. With None, each device gives what it can spare."""

    @cached_property
    def _remote(self) -> Remote | None:
        return None if self.executor is None else remote(self.executor)

    def report(self, label: str, done: int, total: int) -> None:
        """Pass on the progress of a batch, or of the work around one.

        Args:
            label: The name of the work.
            done: How many items are finished.
            total: How many there are.
        """
        if self.progress is not None:
            self.progress(label, done, total)

    def layout(self, backend: str, count: int, lanes: int, footprint: int) -> tuple[int, int]:
        """How a batch would be cut up.

        Args:
            backend: JAX's name for the kind of device, such as "cpu" or "gpu".
            count: How many items there are.
            lanes: The `vmap` width that suits the function on a CPU.
            footprint: The bytes that one item needs.

        Returns:
            The width of a `vmap` and the size of a chunk, both in items.
        """
        memory = budget(self.memory, jax.local_devices()[0])
        return choose_layout(backend, count, lanes, memory // max(footprint, 1))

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
        """Stack `function(item, *shared, **static)` over the items.

        Args:
            function: A pure JAX function. Define it at module level, so that it is compiled once
                and can be sent to workers.
            items: A list of like trees of arrays; or one tree with a leading axis, which is faster.
            *shared: Arrays, or trees of them, that every item gets.
            label: The name of the work, for `progress`.
            lanes: The `vmap` width that suits the function on a CPU.
            footprint: The bytes that one item needs. The compiler tells that, and this can only
                raise it.
            **static: Hashable arguments. Each new value compiles the function again.

        Returns:
            What the function returns, as NumPy arrays with a leading axis of items.
        """
        items, shared = _as_arrays(items, shared)
        total = _length(items)
        self.report(label, 0, total)
        job, traced = self._job(function, items, shared, lanes, footprint, static)
        traced.asked += total
        batch, step = self._divide(job, traced, shared)

        expected, structure = jax.tree.flatten(traced.result)
        stacked = [np.empty((total, *leaf.shape), leaf.dtype) for leaf in expected]
        done = 0
        with closing(self._in_order(batch, _tasks(items, step))) as finished:
            for results in finished:
                for whole, part in zip(stacked, jax.tree.leaves(results), strict=True):
                    whole[done : done + step] = part
                done = min(done + step, total)
                self.report(label, done, total)
        return jax.tree.unflatten(structure, stacked)

    def _job(
        self,
        function: Callable[..., Tree],
        items: Tree,
        shared: tuple[Tree, ...],
        lanes: int,
        footprint: int,
        static: Mapping[str, Any],
    ) -> tuple[Job, Traced]:
        total = _length(items)
        if total == 0 or lanes < 1:
            raise ValueError("A batch needs at least one item and one lane.")
        x64 = jax.numpy.result_type(float) == np.float64
        kernel = Kernel(function, tuple(sorted(static.items())), x64)
        traced = trace(kernel, _cut(items, 0, 1), shared)
        # One item has no use for a `vmap`, which is slow to trace.
        lanes = lanes if total > 1 else 1
        effort = choose_effort(traced.cost, total, traced.asked, lanes)
        return Job(kernel, effort, total, lanes, footprint, self.memory), traced

    def _divide(self, job: Job, traced: Traced, shared: tuple[Tree, ...]) -> tuple[_Batch, int]:
        """The batch as its workers get it, and how many items go to a task."""
        workers, backend = local_workers(), jax.default_backend()
        if self._remote is not None:
            workers, backend = self._remote.workers()
        # A small batch is spread over the workers, unless it may resume on another number of cores.
        if self.store is None or backend != "cpu":
            job = job._replace(count=_divide_up(job.count, workers))
        if self._remote is None and backend != "cpu":
            lanes, size = prepare(job, traced, jax.local_devices()[0]).layout
        else:
            usual = CPU_MEMORY if backend == "cpu" else _REMOTE_DEVICE_MEMORY
            lanes, size = traced.first_layout(job, backend, self.memory or usual)
        step = min(size, lanes * _divide_up(job.count, lanes) if backend == "cpu" else job.count)
        return _Batch(job._replace(count=step), traced, shared, workers), step

    def _in_order(self, batch: _Batch, tasks: Iterator[_Task]) -> Generator[Tree, None, None]:
        """Each task's results, with only a few tasks in flight."""
        running: deque[_Started] = deque()
        with single_threaded_lapack(), ThreadPoolExecutor(local_workers()) as pool:
            try:
                for task in tasks:
                    running.append(self._start(pool, batch, task))
                    if len(running) > _TASKS_PER_WORKER * batch.workers:
                        yield self._finish(running.popleft())
                        # A cluster may still be growing.
                        if self._remote is not None and task.turn % batch.workers == 0:
                            batch = batch._replace(workers=self._remote.workers()[0])
                while running:
                    yield self._finish(running.popleft())
            finally:
                for started in running:
                    if self._remote is not None and started.is_remote:
                        self._remote.cancel(started.future)
                    else:
                        started.future.cancel()

    def _start(self, pool: ThreadPoolExecutor, batch: _Batch, task: _Task) -> _Started:
        name, saved = (None, None) if self.store is None else _look_up(self.store, batch, task)
        if saved is not None:
            restored: Future[Tree] = Future()
            restored.set_result(saved)
            return _Started(restored)
        work = (batch.job, task.turn, task.items, batch.shared)
        if self._remote is None:
            return _Started(pool.submit(run_task, *work), save_as=name)
        return _Started(self._remote.submit(*work), is_remote=True, save_as=name)

    def _finish(self, started: _Started) -> Tree:
        if self._remote is not None and started.is_remote:
            results = self._remote.result(started.future)
        else:
            results = started.future.result()
        if self.store is not None and started.save_as is not None:
            self.store.put(started.save_as, jax.tree.leaves(results))
        return results


class _Rehearsal(Batcher):
    """Starts each kernel compiling on another core, runs nothing, and gives zeros for results."""

    def map(
        self,
        function: Callable[..., Tree],
        items: Tree,
        *shared: Tree,
        label: str = "",
        lanes: int = 1,
        footprint: int = 0,
        **static: Any,
    ) -> Tree:
        items, shared = _as_arrays(items, shared)
        job, traced = self._job(function, items, shared, lanes, footprint, static)
        batch, _ = self._divide(job, traced, shared)
        # Any error is met again, and raised, when the kernel is wanted.
        _compilers().submit(prepare, batch.job, traced, jax.local_devices()[0])
        return jax.tree.map(
            lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), (job.count, *leaf.shape)),
            traced.result,
        )


@cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(local_workers() - 1)


def compile_ahead(batcher: Batcher, work: Callable[[Batcher], object]) -> None:
    """Compile side by side the kernels that `work` will soon run one after another.

    It is called with a batcher whose results are all zero, so it must only pass them on.
    """
    if batcher.executor is None and jax.default_backend() == "cpu" and local_workers() > 1:
        work(_Rehearsal(store=batcher.store, memory=batcher.memory))


class _Static:
    """A tree with no arrays, which is hashable by its structure and leaves.

    The tree itself is held, because an Equinox module's structure does not survive pickling.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def _flat(self) -> tuple[Hashable, ...]:
        leaves, structure = jax.tree.flatten(self.tree)
        return (structure, *leaves)

    def __hash__(self) -> int:
        return hash(self._flat())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and self._flat() == other._flat()

    def __repr__(self) -> str:
        return repr(self._flat())


class Traceable(eqx.Module):
    """Any tree as one that a batch can take: its arrays are traced, and the rest is static."""

    arrays: Tree
    rest: _Static = eqx.field(static=True)

    @classmethod
    def of(cls, tree: Tree) -> "Traceable":
        arrays, rest = eqx.partition(tree, eqx.is_array)
        return cls(arrays, _Static(rest))

    def whole(self) -> Tree:
        return eqx.combine(self.arrays, self.rest.tree)


def replicate_key(seed: Int[ArrayLike, ""], index: Int[ArrayLike, ""]) -> PRNGKeyArray:
    """A replicate's key, which depends on nothing but the seed and its index.

    Args:
        seed: An integer for the whole run.
        index: The replicate's number.

    Returns:
        A JAX random key.
    """
    return jax.random.fold_in(jax.random.key(seed), index)


def unstack(tree: Results) -> list[Results]:
    """Split a batch's results into one tree an item."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]


def map_alike(
    batcher: Batcher,
    function: Callable[..., Results],
    items: Mapping[Key, Tree],
    *shared: Tree,
    **options: Any,
) -> dict[Key, Results]:
    """Each item's result, by its key and in order. Items that compile alike are one batch.

    They are alike if their shapes are, and their structure, which holds a `Model`'s static fields.
    `options` are those of `Batcher.map`.
    """
    batches: dict[Hashable, list[Key]] = defaultdict(list)
    for key, item in items.items():
        leaves, structure = jax.tree.flatten(item)
        batches[structure, *map(np.shape, leaves)].append(key)
    found: dict[Key, Results] = {}
    for keys in batches.values():
        stacked = batcher.map(function, [items[key] for key in keys], *shared, **options)
        found.update(zip(keys, unstack(stacked), strict=True))
    return {key: found[key] for key in items}
