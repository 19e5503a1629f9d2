"""How many items a device takes at once, and the memory that it may use for them."""

from typing import Any, NamedTuple

from natality.engine.batch.shapes import coarse

CPU_MEMORY = 2**28
"""For each core. A CPU gains nothing from wider chunks, however much memory it has."""
# The rest is for the next chunk's inputs, and for the gaps that an allocator leaves.
_PROPORTION_OF_A_DEVICE = 0.75
# A CPU's chunk is long enough to repay its dispatch, and short enough to share out and to save.
_MOST_BLOCKS = 32
_MOST_ON_A_CPU = 1024
_MOST_ON_AN_ACCELERATOR = 65536


class Layout(NamedTuple):
    """A chunk of `size` items is a loop over blocks, each a `vmap` over `lanes` of them."""

    lanes: int
    size: int


def budget(memory: int | None, device: Any) -> int:
    """The bytes that one chunk may use: those asked for, or else what the device can spare."""
    if memory is not None:
        return memory
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return int(_PROPORTION_OF_A_DEVICE * limit) if limit else CPU_MEMORY


def power_below(count: float) -> int:
    """Rounded down to a power of two, so that similar work shares a compilation. At least one."""
    return coarse(max(int(count), 1) + 1) // 2


def choose_layout(backend: str, count: int, lanes: int, affordable: int) -> Layout:
    """For `count` items, of which `affordable` fit in memory at once.

    A CPU runs narrow blocks in a loop, and its chunks ignore `count` so that one compilation serves
    any batch. An accelerator takes a whole chunk in one block.
    """
    affordable = power_below(affordable)
    if backend != "cpu":
        size = min(affordable, coarse(count), _MOST_ON_AN_ACCELERATOR)
        return Layout(size, size)
    lanes = min(lanes, affordable)
    blocks = min(_MOST_BLOCKS, min(affordable, _MOST_ON_A_CPU) // lanes)
    return Layout(lanes, lanes * max(1, blocks))
