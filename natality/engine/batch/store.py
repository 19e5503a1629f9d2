"""How a finished chunk is named, so that it is never taken for the result of other work."""

import hashlib
import re
from typing import Any, Protocol

import jax
import numpy as np

# A function's repr holds its address, which differs from run to run. Other objects keep theirs,
# for it may be all that tells two of them apart.
_FUNCTION_ADDRESS = re.compile(r"(<function \S+) at 0x[0-9a-fA-F]+")


class Store(Protocol):
    """Somewhere to keep finished chunks, by a digest of the work that made them."""

    def get(self, digest: str) -> list[np.ndarray] | None:
        """The arrays that were kept under a name, or None.

        Args:
            digest: The chunk's name: 64 hexadecimal digits.
        """

    def put(self, digest: str, arrays: list[np.ndarray]) -> None:
        """Keep a finished chunk.

        Args:
            digest: The chunk's name: 64 hexadecimal digits.
            arrays: Its results, which `get` must give back in the same order.
        """


def describe(value: object) -> str:
    """A function or a static argument, in words that are the same in every run."""
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    return _FUNCTION_ADDRESS.sub(r"\1", repr(value))


def outline(tree: Any) -> str:
    """A tree's structure, with the name, shape and type of each leaf."""
    leaves, structure = jax.tree.flatten_with_path(tree)
    described = [(jax.tree_util.keystr(path), leaf.shape, str(leaf.dtype)) for path, leaf in leaves]
    return f"{describe(structure)} {described}"


def digest(work: str, count: int, inputs: Any) -> str:
    """The name of the chunk that does the described `work` on the first `count` of its inputs."""
    hashed = hashlib.sha256(f"{work} {count} {outline(inputs)}".encode())
    for leaf in jax.tree.leaves(inputs):
        hashed.update(leaf.tobytes())
    return hashed.hexdigest()


def restore(saved: list[np.ndarray] | None, count: int, expected: Any) -> Any | None:
    """The saved arrays as `count` results like the `expected` one, or None if they do not fit."""
    leaves, structure = jax.tree.flatten(expected)
    wanted = [((count, *leaf.shape), leaf.dtype) for leaf in leaves]
    if saved is None or [(array.shape, array.dtype) for array in saved] != wanted:
        return None
    return jax.tree.unflatten(structure, saved)
