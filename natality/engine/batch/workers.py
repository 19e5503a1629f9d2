"""Who runs a batch's chunks: this machine's cores and devices, or someone else's executor."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import jax
from threadpoolctl import ThreadpoolController

_DEVICE_LOCKS: dict[Any, threading.Lock] = {}


class Pending(Protocol):
    """What a batch needs of a future."""

    def result(self) -> Any: ...

    def cancel(self) -> object: ...


class Executor(Protocol):
    """A `dask.distributed.Client`, or anything like a `concurrent.futures.Executor`."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Pending:
        """Start some work, and return a future that has `result` and `cancel`.

        Args:
            function: What to call.
            *arguments: What to call it with.
        """


def local_workers() -> int:
    """One for each device, or for each core that this process may use."""
    devices = jax.local_device_count()
    if jax.default_backend() != "cpu":
        return devices
    if hasattr(os, "sched_getaffinity"):
        return max(devices, len(os.sched_getaffinity(0)))
    return max(devices, os.cpu_count() or 1)


def sole_use_of(device: Any) -> AbstractContextManager[object]:
    """A chunk is cut to fill an accelerator's memory, so two threads must take turns on one."""
    if jax.default_backend() == "cpu":
        return nullcontext()
    return _DEVICE_LOCKS.setdefault(device, threading.Lock())


def proportion_of_mappings() -> float:
    """The proportion that this process has used of the regions of memory that Linux lets it map.

    A large kernel's code takes about a thousand. A few dozen of them reach the limit, after
    which nothing more compiles, however much memory is free. Other systems give zero.
    """
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except (OSError, ValueError):
        return 0.0


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX borrows SciPy's LAPACK, which must be loaded to be found.

    return ThreadpoolController()


def single_threaded_lapack() -> AbstractContextManager[object]:
    """LAPACK's threads spin against ours, and slow a batch threefold.

    The limit holds from the call, and is lifted only at the end of a `with` block.
    """
    return _thread_pools().limit(limits=1, user_api="blas")
