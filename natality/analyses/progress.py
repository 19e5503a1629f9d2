"""Progress on standard error, shown only once the work has proved long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 2.0
_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar in a terminal or notebook, and an occasional line in a log.

    A thread draws it, because compiling blocks the caller for seconds.
    """
    latest = ("Starting", 0, 1)
    finished = threading.Event()

    def update(label: str, done: int, total: int) -> None:
        nonlocal latest
        latest = (label, done, total)

    def draw() -> None:
        if finished.wait(_PATIENCE):
            return
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        live = console.is_terminal or console.is_jupyter
        columns = (progress.SpinnerColumn(), *progress.Progress.get_default_columns())
        written = -_SECONDS_BETWEEN_LINES
        bar = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
        task = bar.add_task("")
        if live:
            bar.start()
        while not finished.wait(0.1):
            label, done, total = latest
            bar.update(task, description=label, completed=done, total=total)
            if not live and time.monotonic() > written + _SECONDS_BETWEEN_LINES:
                print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)
                written = time.monotonic()
        if live:
            bar.stop()

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        finished.set()
        thread.join()
