"""Padded shapes, chosen so that new data rarely compile again."""

import math
import operator
from collections.abc import Sequence

import numpy as np

Shape = tuple[int, ...]

# One compilation costs about as much as fitting a mixed model to this many padded cells.
_CELLS_PER_COMPILATION = 40_000_000
# From this much work, a shape that fits tightly repays a compilation of its own.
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
    if len(shape) > array.ndim or any(map(operator.gt, array.shape, shape)):
        raise ValueError(f"An array of shape {array.shape} cannot be padded to {tuple(shape)}.")
    padded = np.full((*shape, *array.shape[len(shape) :]), value, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def plan(sizes: Sequence[Shape], smallest: Shape, repeats: int = 1) -> dict[Shape, list[int]]:
    """Share a few padded shapes among data sets that are each fitted `repeats` times.

    Light work gets powers of two, which other data will reuse; heavy work gets a tight shape.
    A class of sizes joins a larger one when its padding costs less than a compilation.
    Each shape comes with the indices of the data sets that take it.
    """
    classes: dict[Shape, list[int]] = {}
    for index, size in enumerate(sizes):
        classes.setdefault(tuple(map(coarse, size, smallest)), []).append(index)

    planned: dict[Shape, list[int]] = {}
    for shape, members in _merge(classes, repeats).items():
        fits = len(members) * repeats
        heavy = fits >= _MANY_FITS or fits * math.prod(shape) > _MANY_CELLS
        tight = tuple(map(fine, np.max([sizes[index] for index in members], axis=0)))
        planned.setdefault(tight if heavy else shape, []).extend(sorted(members))
    return planned


def _merge(classes: dict[Shape, list[int]], repeats: int) -> dict[Shape, list[int]]:
    """From the largest class down, each joins the smallest shape that holds it cheaply."""
    merged: dict[Shape, list[int]] = {}
    for shape in sorted(classes, key=math.prod, reverse=True):
        home, members = shape, classes[shape]
        for host in reversed(merged):
            waste = (math.prod(host) - math.prod(shape)) * len(members) * repeats
            if waste < _CELLS_PER_COMPILATION / 4 and all(map(operator.ge, host, shape)):
                home = host
                break
        merged.setdefault(home, []).extend(members)
    return merged
