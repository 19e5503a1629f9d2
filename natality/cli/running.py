"""What every command does around its analysis: set up, connect, print and save."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natality.cli.cache import enable_cache
from natality.errors import FitError, InputError
from natality.files import write_files

if TYPE_CHECKING:
    import pandas as pd

    from natality.analyses.result import Result


@contextmanager
def batches(out: Path | None = None, scheduler: str | None = None) -> Iterator[dict[str, Any]]:
    """The keyword arguments that say where a command's batches run and are kept."""
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Give a folder.")
    with ExitStack() as stack:
        stack.enter_context(enable_cache())
        executor = stack.enter_context(_connect(scheduler)) if scheduler else None
        yield {"executor": executor, "checkpoint": out and out / "checkpoint"}


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In the project\'s folder: pip install ".[dask]"'
        ) from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None


def deliver(
    result: "Result", as_json: bool, out: Path | None, inputs: Sequence[Path | None] = ()
) -> None:
    """Save and print a result. A batch in which nothing was fitted is shown, then fails."""
    from natality import report

    read = [path / "result.json" if path.is_dir() else path for path in inputs if path]
    saved = out and report.save(result, out, protect=read)
    print(result.to_json() if as_json else result.summary())
    if saved:
        print(f"\nReport: {saved}", file=sys.stderr)
    if not result.status.usable:
        raise FitError("Nothing has a valid fit.")


def deliver_table(frame: "pd.DataFrame", as_json: bool, out: Path | None, name: str) -> None:
    """Print a simulated table, or write it to a CSV file or into a folder."""
    from natality.report.folder import to_csv
    from natality.report.serialize import simulation_json

    if out is not None:
        path = out if out.suffix.lower() == ".csv" else out / name
        write_files({path: to_csv(frame)})
        print(f"Wrote {len(frame):,} simulated rows to {path}", file=sys.stderr)
    if as_json:
        print(simulation_json(frame))
    elif out is None:
        print(to_csv(frame).decode(), end="")
