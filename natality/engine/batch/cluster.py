"""Sending work to someone else's executor, and what can go wrong with a Dask cluster."""

import sys
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from typing import Any

import jax

from natality.engine.batch.kernel import MOST_KERNELS, Job, Kernel, Tree, run_task
from natality.engine.batch.workers import Executor, Pending, local_workers, single_threaded_lapack
from natality.errors import ClusterError, printable

_SECONDS_BETWEEN_LOOKS = 1.0
_RESUME = "then repeat the command. With --out it resumes where it stopped."


def _identifier() -> Callable[[], tuple[str, str]]:
    """A function that gives a machine's copy of natality and of JAX, and its kind of device.

    Being nested, it is sent whole, so it runs on a worker with any version or none. It reads the
    sources because two clones of one version can differ.
    """

    def identify() -> tuple[str, str]:
        import hashlib
        import os
        import re
        from importlib.util import find_spec
        from pathlib import Path

        found = find_spec("natality")
        if found is None or found.origin is None:
            return "no natality", "cpu"
        # Or JAX would take three quarters of a GPU that other workers may share.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        import jax

        top, hashed = Path(found.origin), hashlib.sha256()
        for path in sorted(top.parent.rglob("[!.]*.py"), key=Path.as_posix):
            hashed.update(path.read_text("utf-8").encode())
        version = "".join(re.findall(r'__version__ = "(.*)"', top.read_text("utf-8")))
        copy = f"natality {version} (source {hashed.hexdigest()[:8]}) on JAX {jax.__version__}"
        return copy, jax.default_backend()

    return identify


@cache
def _local_copy() -> str:
    copy, _ = _identifier()()
    return copy


def _refusal(worker: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(
        f"{printable(worker)} has {printable(theirs)}, and this run has {ours}, so their results "
        f"could differ. Install the same on every machine and restart the workers, {_RESUME}"
    )


@lru_cache(maxsize=MOST_KERNELS)
def _name(kernel: Kernel) -> str:
    return uuid.uuid4().hex


@lru_cache(maxsize=MOST_KERNELS)
def _received(name: str) -> dict[str, Kernel]:
    return {}


def _run_remotely(copy: str, name: str, job: Job, turn: int, items: Tree, shared: Tree) -> Tree:
    # A worker may join in the middle of a batch, before anyone has looked at it.
    if copy != _local_copy():
        raise _refusal("A worker", _local_copy(), copy)
    single_threaded_lapack()
    # A worker keeps its first copy of a kernel. Later ones may be unequal, and compile again.
    kernel = _received(name).setdefault(name, job.kernel)
    return run_task(job._replace(kernel=kernel), turn, items, shared)


class Remote:
    """Any executor. It tells nothing of its workers, so they are taken to be like this machine."""

    def __init__(self, executor: Executor) -> None:
        self.executor: Any = executor

    def workers(self) -> tuple[int, str]:
        """How many tasks can run at once, and the backend that they should be cut for."""
        return local_workers(), jax.default_backend()

    def submit(self, job: Job, turn: int, items: Tree, shared: Tree) -> Pending:
        # Dask would search separate arguments for futures, and take them apart.
        task = partial(_run_remotely, _local_copy(), _name(job.kernel), job, turn, items, shared)
        return self.executor.submit(task)

    def result(self, future: Any) -> Tree:
        return future.result()

    def cancel(self, future: Any) -> None:
        future.cancel()


class Dask(Remote):
    """A `dask.distributed.Client`."""

    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._backends: dict[str, str] = {}
        self._address = printable(str(getattr(self.executor.scheduler, "address", "")))

    def workers(self) -> tuple[int, str]:
        with self._connected():
            threads = self._wait_for_workers()
        backends = {self._backends.get(address, "cpu") for address in threads}
        # A CPU cuts a wide task into chunks of its own, but a narrow one would idle a GPU.
        return sum(threads.values()), min(backends - {"cpu"}, default="cpu")

    def submit(self, job: Job, turn: int, items: Tree, shared: Tree) -> Pending:
        with self._connected():
            return super().submit(job, turn, items, shared)

    def result(self, future: Any) -> Tree:
        from distributed import KilledWorker

        with self._connected():
            while not future.done():
                try:
                    # Unlike `distributed.wait`, this needs no default client.
                    future.exception(timeout=_SECONDS_BETWEEN_LOOKS)
                except TimeoutError:
                    self._wait_for_workers()
            if future.status == "error":
                # A worker of another version may fail even to unpack its task.
                self._inspect(self.executor.nthreads())
            try:
                return future.result()
            except KilledWorker:
                raise ClusterError(
                    "Each worker that was given one part of this work died, perhaps for want of "
                    f"memory. Give the workers more, or lower --memory, {_RESUME}"
                ) from None

    def cancel(self, future: Any) -> None:
        if self.executor.status == "running":
            with suppress(OSError):
                future.cancel()

    def _wait_for_workers(self) -> dict[str, int]:
        """Each worker's threads. A cluster's queue may take hours to start one."""
        if not (threads := self.executor.nthreads()):
            print(
                f"The Dask scheduler at {self._address} has no workers. Waiting for one: start it "
                f"with `dask worker {self._address}`, or stop with Ctrl-C.",
                file=sys.stderr,
                flush=True,
            )
        while not threads:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            threads = self.executor.nthreads()
        self._inspect(threads)
        return threads

    def _inspect(self, threads: dict[str, int]) -> None:
        """Refuse a worker with other code. One that has just died is Dask's to deal with."""
        if new := [address for address in threads if address not in self._backends]:
            answers = self.executor.run(_identifier(), workers=new, on_error="return")
            for address, answer in answers.items():
                if not isinstance(answer, Exception):
                    copy, backend = answer
                    if copy != _local_copy():
                        raise _refusal(f"The Dask worker at {address}", copy, _local_copy())
                    self._backends[address] = backend

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, according to what it was doing."""
        from distributed.comm import CommClosedError

        try:
            yield
        except Exception as error:
            lost = isinstance(error, CommClosedError | CancelledError)
            if not lost and self.executor.status == "running":
                raise
            raise ClusterError(
                f"The connection to the Dask scheduler at {self._address} was lost. Start it "
                f"again, {_RESUME}"
            ) from None


def remote(executor: Executor) -> Remote:
    """Dask is an extra, so its client is known by its methods."""
    is_dask = hasattr(executor, "nthreads") and hasattr(executor, "scheduler")
    return Dask(executor) if is_dask else Remote(executor)
