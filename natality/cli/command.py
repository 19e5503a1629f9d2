"""Running a command: its options go to a Python function, and the result to the user."""

import functools
import inspect
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import natality
from natality.cli.options import Option, saved_input
from natality.errors import FitError, InputError
from natality.files import write_files

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from natality.analyses.result import Result

_SECONDS_TO_CONNECT = 10


class Call:
    """One run of a command."""

    def __init__(self, options: Sequence[Option], given: dict[str, Any]) -> None:
        self.given = given
        """Each option by its name, as it was typed."""
        self.keywords = {
            option.keyword or option.name: option.convert(option.flag, given[option.name])
            for option in options
            if option.passed and not option.is_file
        }
        """What the Python function is handed."""
        paths = [path for name, path in given.items() if isinstance(path, Path) and name != "out"]
        self.inputs = [*paths, saved_input(given.get("maturity_age"))]
        """What --out must not overwrite."""

    def table(self, name: str = "file") -> "pd.DataFrame | None":
        """The table in the file that this option names, if it names one."""
        how = {option: self.given[option] for option in ("sheet", "encoding", "decimal")}
        return natality.read_table(self.given[name], **how) if self.given[name] else None

    def analyse(self, analysis: Callable[..., "Result"], *data: Any, **overrides: Any) -> None:
        """Run an analysis, then save and print its result.

        A batch in which nothing was fitted is shown, then fails.
        """
        from natality import report

        out = self.given["out"]
        # Said before the analysis, which may take hours.
        if out is not None and out.exists() and not out.is_dir():
            raise InputError(f"--out {out} is a file. Give a folder.")
        keywords = self.keywords | overrides
        with ExitStack() as stack:
            if "scheduler" in self.given:
                if address := self.given["scheduler"]:
                    keywords["executor"] = stack.enter_context(_connected(address))
                # Finished batches are kept under --out, so that an interrupted run can resume.
                keywords["checkpoint"] = out / "checkpoint" if out else None
            result = analysis(*data, **keywords)

        protected = [p / "result.json" if p.is_dir() else p for p in self.inputs if p]
        # A check must not replace the results of the run that it is checking.
        saved = report.save(result, out, protected) if out and result.kind != "check" else None
        print(result.to_json() if self.given["json"] else result.summary())
        if saved:
            print(f"\nReport: {saved}", file=sys.stderr)
        if not result.status.usable:
            raise FitError("Nothing has a valid fit.")

    def simulate(self, simulator: Callable[..., "pd.DataFrame"], name: str) -> None:
        """Print or write a simulated table. In a folder, its file has this `name`."""
        from natality.report.folder import to_csv
        from natality.report.serialize import simulation_json

        table, out = simulator(**self.keywords), self.given["out"]
        if out is not None:
            path = out if out.suffix.lower() == ".csv" else out / name
            write_files({path: to_csv(table)})
            print(f"Wrote {len(table):,} simulated rows to {path}", file=sys.stderr)
        if self.given["json"]:
            print(simulation_json(table))
        elif out is None:
            print(to_csv(table).decode(), end="")


@contextmanager
def _connected(address: str) -> Iterator["Client"]:
    with ExitStack() as stack:
        # Dask logs a traceback for each failure, where the batcher gives a message.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask. In the project\'s folder: pip install ".[dask]"'
            ) from None
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
        yield stack.enter_context(client)


def command(*options: Option) -> Callable[[Callable[[Call], None]], Callable[..., None]]:
    """Make a function of a `Call` into a command that Typer can run, with these options.

    Its docstring is the command's help. It runs with the cache of compiled code switched on.
    """

    def declare(function: Callable[[Call], None]) -> Callable[..., None]:
        @functools.wraps(function)
        def run(**given: Any) -> None:
            # It loads JAX, which help does not need.
            from natality.engine.batch.cache import caching

            with caching():
                function(Call(options, given))

        # Typer reads both of these attributes. A signature refuses two parameters of one name, so
        # a clash between groups fails on import.
        parameters = [option.parameter() for option in options]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return declare
