"""Padded shapes, chosen so that new data rarely compile again."""

from collections.abc import Sequence

import numpy as np

Shape = tuple[int, ...]

# One compilation costs about as much as fitting a mixed model to this many padded cells.
_CELLS_PER_COMPILATION = 40_000_000
_MANY_FITS = 128
_MANY_CELLS = 4_000_000


def coarse(size: int, smallest: int = 1) -> int:
    """The next power of two."""
    return max(smallest, 1 << (int(size) - 1).bit_length())


def fine(size: int) -> int:
    """The next of sixteen steps to each doubling, and a multiple of four."""
    step = max(4, coarse(size) // 32)
    return -(-int(size) // step) * step


def pad(array: np.ndarray, shape: Sequence[int], value: float = 0) -> np.ndarray:
    """Extend an array's leading axes to `shape`."""
    padded = np.full((*shape, *array.shape[len(shape) :]), value, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def plan(sizes: Sequence[Shape], smallest: Shape, repeats: int = 1) -> dict[Shape, list[int]]:
    """Share a few padded shapes among data sets that are each fitted `repeats` times.

    Light work gets powers of two, which other data will reuse; heavy work gets a tight shape.
    A class of sizes joins a larger one when its padding costs less than a compilation.
    """
    classes: dict[Shape, list[int]] = {}
    for index, size in enumerate(sizes):
        classes.setdefault(tuple(map(coarse, size, smallest)), []).append(index)

    merged: dict[Shape, list[int]] = {}
    for shape in sorted(classes, key=np.prod, reverse=True):
        home, members = shape, classes[shape]
        for host in reversed(merged):
            waste = (np.prod(host) - np.prod(shape)) * len(members) * repeats
            if waste < _CELLS_PER_COMPILATION / 4 and np.all(np.array(host) >= shape):
                home = host
                break
        merged.setdefault(home, []).extend(members)

    planned: dict[Shape, list[int]] = {}
    for shape, members in merged.items():
        fits = len(members) * repeats
        heavy = fits >= _MANY_FITS or fits * np.prod(shape) > _MANY_CELLS
        tight = tuple(map(fine, np.max([sizes[index] for index in members], axis=0)))
        planned.setdefault(tight if heavy else shape, []).extend(sorted(members))
    return planned
