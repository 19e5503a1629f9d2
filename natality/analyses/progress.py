"""Progress on standard error, shown only once the work has proved long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

# In seconds. Most runs end within the first, and so print nothing.
_PATIENCE = 2.0
_BETWEEN_FRAMES = 0.1
_BETWEEN_LINES = 10.0
# A bar vanishes, but a log keeps its lines, so it gets none for a mere wait for the compiler.
_PATIENCE_OF_A_LOG = 20.0


class _Report(NamedTuple):
    label: str
    done: int
    total: int


class _Display:
    """The latest report, which the working thread writes and the drawing thread reads."""

    def __init__(self) -> None:
        self.latest = _Report("Starting", 0, 1)
        self.finished = threading.Event()

    def update(self, label: str, done: int, total: int) -> None:
        self.latest = _Report(label, done, total)

    def draw(self) -> None:
        if self.finished.wait(_PATIENCE):
            return
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            self._draw_bar()
        else:
            self._write_lines()

    def _frames(self) -> Iterator[_Report]:
        while not self.finished.wait(_BETWEEN_FRAMES):
            yield self.latest

    def _draw_bar(self) -> None:
        # A short run, or one that is logged, is spared the import.
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn

        console = Console(stderr=True)
        columns = (SpinnerColumn(), *Progress.get_default_columns())
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("")
            for label, done, total in self._frames():
                bar.update(task, description=label, completed=done, total=total)

    def _write_lines(self) -> None:
        due = time.monotonic() + _PATIENCE_OF_A_LOG - _PATIENCE
        for label, done, total in self._frames():
            if time.monotonic() >= due:
                line = f"{label}: {done:,} of {total:,}" if done else f"{label}..."
                print(line, file=sys.stderr, flush=True)
                due = time.monotonic() + _BETWEEN_LINES


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar in a terminal or notebook, and an occasional line in a log.

    A thread draws it, because compiling blocks the caller for seconds.
    """
    display = _Display()
    thread = threading.Thread(target=display.draw, daemon=True)
    thread.start()
    try:
        yield display.update
    finally:
        display.finished.set()
        thread.join()
