"""Running a command: its options go to a Python function, and the result to the user."""

import logging
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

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

    def __init__(
        self, options: Sequence[Option], given: dict[str, Any], warnings: list[str]
    ) -> None:
        self.warnings = warnings
        """About the command line itself."""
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
        result.warnings[:0] = self.warnings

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
        for warning in self.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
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


class Command(click.Command):
    """A function of a `Call`, whose docstring is the help. It runs with the cache switched on."""

    def __init__(self, options: Sequence[Option], function: Callable[[Call], None]) -> None:
        names = [option.name for option in options]
        if len(set(names)) < len(names):
            raise ValueError(f"{function.__name__} has a duplicate option.")
        self.options, self.function = options, function
        parameters = [option.parameter() for option in options]
        name = function.__name__.replace("_", "-")
        super().__init__(name, params=parameters, help=function.__doc__)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Scripts may rely on a flag's last value winning, so a repeat is only a warning."""
        _, _, met = self.make_parser(ctx).parse_args(list(args))
        ctx.meta["warnings"] = [
            f"{flag.opts[0]} was given {count} times, and only the last was used."
            for flag, count in Counter(met).items()
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False)
        ]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        # It loads JAX, which help does not need.
        from natality.engine.batch.cache import caching

        # Click gives a repeated flag's values as a tuple, which is empty if there were none.
        given = {
            name: list(value) or None if isinstance(value, tuple) else value
            for name, value in ctx.params.items()
        }
        with caching():
            self.function(Call(self.options, given, ctx.meta["warnings"]))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Under the heading of each one's panel."""
        panels = defaultdict(list)
        for option, parameter in zip(self.options, self.params, strict=True):
            heading = "Arguments" if option.is_file else option.panel or "Options"
            line = None if option.is_file else parameter.get_help_record(ctx)
            panels[heading].append(line or (option.name.upper(), option.help))
        for heading, lines in panels.items():
            with formatter.section(heading):
                formatter.write_dl(lines)


def command(*options: Option) -> Callable[[Callable[[Call], None]], Command]:
    """A decorator that makes a `Command` with these options."""
    return partial(Command, options)
