"""A function of one item, traced once and compiled for whichever device is to run it."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array, Int

from natality.engine.batch.effort import Cost, Effort, array_bytes, cost_of
from natality.engine.batch.kept import kept, name_of
from natality.engine.batch.layout import Layout, budget, choose_layout, power_below
from natality.engine.batch.refill import Refilling, refilling_on
from natality.engine.batch.workers import proportion_of_mappings, sole_use_of

Tree = Any

MOST_KERNELS = 256
"""Far more than one analysis uses, so that only a long-lived worker forgets any."""
# Longer chunks, such as several NUTS chains, could be neither shared out nor saved as they finish.
_MOST_SECONDS_A_CHUNK = 0.5
# What is left holds several of the largest kernels.
_MOST_OF_THE_MAPPINGS = 0.75
# Threads that need the same program wait for the first, and do not each trace it.
_TRACING = threading.RLock()


@dataclass(frozen=True)
class Kernel:
    """`function(item, *shared, **static)`, in one precision."""

    function: Callable[..., Tree]
    static: tuple[tuple[str, Hashable], ...]
    x64: bool


class Job(NamedTuple):
    """All that a worker is told of a batch. It chooses the layout from its own devices."""

    kernel: Kernel
    effort: Effort
    count: int  # type: ignore[assignment]
    """The most items that it will be given at once."""
    lanes: int
    footprint: int
    memory: int | None


class _Outline(NamedTuple):
    """What the batcher asks of a kernel before it runs."""

    result: Tree
    """The shapes of one item's."""
    cost: Cost


class Traced:
    """A kernel's program for one shape of inputs. The lists are of the trees' leaves.

    A kernel that was kept is traced only if it is wanted in a new layout.
    """

    def __init__(self, kernel: Kernel, item: Tree, shared: tuple[Tree, ...]) -> None:
        self._kernel, self._shapes = kernel, (item, shared)
        self.item: list[jax.ShapeDtypeStruct] = jax.tree.leaves(item)
        self.shared: list[jax.ShapeDtypeStruct] = jax.tree.leaves(shared)
        self.asked = 0
        """How many items this process has had for it."""
        self.compiling = threading.Lock()
        """Threads that need the same code wait for the first."""
        shapes = [(leaf.shape, str(leaf.dtype)) for leaf in self.item + self.shared]
        self.name = name_of(kernel, jax.tree.structure(self._shapes), shapes)
        self.result, self.cost = kept(self.name, self._outline)

    @cached_property
    def _traced(self) -> tuple[Any, Tree]:
        kernel = self._kernel

        # As one jitted call, the program joins a chunk's without being traced again.
        @jax.jit
        def run_item(item: Tree, shared: tuple[Tree, ...]) -> Tree:
            return kernel.function(item, *shared, **dict(kernel.static))

        with jax.enable_x64(kernel.x64):
            return jax.make_jaxpr(lambda *inputs: run_item(*inputs), return_shape=True)(
                *self._shapes
            )

    @property
    def program(self) -> Any:
        program, _ = self._traced
        return program

    def _outline(self) -> _Outline:
        program, result = self._traced
        return _Outline(result, cost_of(program))

    def chunk(self, layout: Layout, refilling: Refilling | None) -> Callable[..., list[Array]]:
        """`chunk_function`, by way of the copy on disk if the kernel has a name."""
        name = self.name and name_of(self.name, layout, refilling)
        if name is None:
            return chunk_function(self, layout, refilling)

        def exported() -> bytearray:
            function = jax.jit(chunk_function(self, layout, refilling))
            return jax.export.export(function)(*self.inputs(layout.size)).serialize()

        # The first run takes the same road as later ones, or JAX's cache would not know their code.
        return jax.export.deserialize(kept(name, exported)).call

    def inputs(self, size: int, sharding: Any = None) -> tuple[Any, list[Any], list[Any]]:
        """The shapes of the arguments of `chunk_function`."""
        shaped = partial(jax.ShapeDtypeStruct, sharding=sharding)
        items = [shaped((size, *leaf.shape), leaf.dtype) for leaf in self.item]
        return shaped((), np.int32), items, [shaped(leaf.shape, leaf.dtype) for leaf in self.shared]

    def first_layout(self, job: Job, backend: str, memory: int) -> Layout:
        """Before compiling, only the least that an item can need is known."""
        least = self.cost.largest + sum(map(array_bytes, self.item + jax.tree.leaves(self.result)))
        lanes, size = choose_layout(
            backend, job.count, job.lanes, memory // max(job.footprint, least, 1)
        )
        if backend != "cpu":
            return Layout(lanes, size)
        seconds_a_block = lanes * self.cost.seconds(lanes) + 1e-9
        return Layout(
            lanes, min(size, lanes * power_below(_MOST_SECONDS_A_CHUNK / seconds_a_block))
        )


@dataclass(frozen=True)
class Compiled:
    """Code for one device."""

    call: jax.stages.Compiled
    layout: Layout

    @cached_property
    def memory(self) -> int:
        """The bytes that a chunk takes by the compiler's own analysis, or zero if it has none."""
        analysis = self.call.memory_analysis()
        parts = ("argument_size_in_bytes", "output_size_in_bytes", "temp_size_in_bytes")
        return sum(getattr(analysis, part, 0) for part in parts)


def trace(kernel: Kernel, items: Tree, shared: tuple[Tree, ...]) -> Traced:
    """The `items` have a leading axis, whose length does not matter."""

    def shape_of(leaf: np.ndarray, skipped: int = 0) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape[skipped:], jax.dtypes.canonicalize_dtype(leaf.dtype))

    with _TRACING, jax.enable_x64(kernel.x64):
        shapes = jax.tree.map(partial(shape_of, skipped=1), items), jax.tree.map(shape_of, shared)
        leaves, structure = jax.tree.flatten(shapes)
        return _trace(kernel, structure, tuple(leaves))


@lru_cache(maxsize=MOST_KERNELS)
def _trace(kernel: Kernel, structure: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> Traced:
    return Traced(kernel, *jax.tree.unflatten(structure, leaves))


def chunk_function(
    traced: Traced, layout: Layout, refilling: Refilling | None = None
) -> Callable[..., list[Array]]:
    """The results of a chunk's first `used` items. The rest only fill the compiled shape.

    `used` is traced, so a short chunk neither compiles again nor fits its padding.
    """
    lanes, size = layout
    run_item = jaxpr_as_fun(traced.program)

    def run_block(block: list[Array], shared: list[Array]) -> list[Array]:
        if lanes > 1:
            return jax.vmap(lambda item: run_item(*item, *shared))(block)
        # Even a `vmap` of one would run both branches of every `cond`.
        return [leaf[None] for leaf in run_item(*(leaf[0] for leaf in block), *shared)]

    def run_chunk(used: Int[Array, ""], items: list[Array], shared: list[Array]) -> list[Array]:
        if refilling is not None and lanes > 1:
            return jax.vmap(
                lambda item, wanted: refilling.run(traced.program, [*item, *shared], wanted)
            )(items, jnp.arange(size) < used)

        def advance(index: Int[Array, ""], results: list[Array]) -> list[Array]:
            start = index * lanes
            block = [lax.dynamic_slice_in_dim(leaf, start, lanes) for leaf in items]
            put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
            return list(map(put, results, run_block(block, shared)))

        blank = [
            lax.full((size, *leaf.shape), 0, leaf.dtype) for leaf in jax.tree.leaves(traced.result)
        ]
        return lax.fori_loop(0, (used + lanes - 1) // lanes, advance, blank)

    return run_chunk


def _on_one_device(device: Any) -> jax.sharding.Sharding:
    """Later versions of JAX replace the class with a function."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return make(device) if make else jax.sharding.SingleDeviceSharding(device)


@lru_cache(maxsize=MOST_KERNELS)
def _compile(traced: Traced, layout: Layout, effort: Effort, backend: str, device: Any) -> Compiled:
    if proportion_of_mappings() > _MOST_OF_THE_MAPPINGS:
        _compile.cache_clear()
    function = traced.chunk(layout, refilling_on(backend))
    inputs = traced.inputs(layout.size, _on_one_device(device))
    lowered = jax.jit(function).lower(*inputs)
    return Compiled(effort.compile(lowered, device.platform), layout)


def prepare(job: Job, traced: Traced, device: Any) -> Compiled:
    """Compile the widest layout that the compiler finds to fit the budget, or else one item."""
    backend, memory = jax.default_backend(), budget(job.memory, device)
    layout = traced.first_layout(job, backend, memory)
    with traced.compiling, jax.enable_x64(job.kernel.x64):
        while True:
            compiled = _compile(traced, layout, job.effort, backend, device)
            # With one lane, nearly all of the memory is that of the one item that is running.
            if layout.lanes == 1 or compiled.memory <= memory:
                return compiled
            lanes = power_below(layout.lanes * memory / compiled.memory)
            layout = Layout(lanes, lanes * (layout.size // layout.lanes))


def run_task(job: Job, turn: int, items: Tree, shared: tuple[Tree, ...]) -> Tree:
    """The results of a task's items, in as many chunks as the device whose `turn` it is needs."""
    devices = jax.local_devices()
    traced = trace(job.kernel, items, shared)
    device = devices[turn % len(devices)]
    compiled = prepare(job, traced, device)
    leaves, constants = jax.tree.leaves(items), jax.tree.leaves(shared)
    total, size, chunks = len(leaves[0]), compiled.layout.size, []
    for start in range(0, total, size):
        used = min(size, total - start)
        # The last item fills the shape, because blank ones might never converge.
        chosen: Any = (
            start + np.minimum(np.arange(size), used - 1)
            if used < size
            else slice(start, start + size)
        )
        # JAX's settings belong to a thread, so each worker sets them for itself.
        with jax.enable_x64(job.kernel.x64), sole_use_of(device):
            inputs = np.int32(used), [leaf[chosen] for leaf in leaves], constants
            chunks.append([leaf[:used] for leaf in jax.device_get(compiled.call(*inputs))])
    joined = chunks[0] if len(chunks) == 1 else map(np.concatenate, zip(*chunks, strict=True))
    return jax.tree.unflatten(jax.tree.structure(traced.result), joined)
