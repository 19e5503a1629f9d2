"""The command line. Its modules import JAX and pandas only once a command runs."""

import gc
import os
import sys

import click

import natality
from natality.cli import (
    assess,
    census,
    curves,
    intervals,
    matrix,
    project,
    season,
    simulate,
    study,
    vitals,
)
from natality.errors import ClusterError, FitError, InputError, printable


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_InOrder, context_settings={"max_content_width": 120})
@click.version_option(
    natality.__version__, message="natality %(version)s", help="Show the version."
)
def app() -> None:
    """Fecundity, birth seasons, growth rates and carrying capacity of mammals.

    Add --check to a command, to see how your table is understood.
    Exit codes: 0 done, 2 bad input, 3 no valid fit.
    """


for each in (
    intervals.intervals,
    vitals.vitals,
    simulate.simulate,
    simulate.simulate_vitals,
    study.study,
    project.project,
    project.calibrate,
    matrix.matrix,
    assess.assess,
    curves.curves,
    season.season,
    simulate.simulate_season,
    census.census,
):
    app.add_command(each)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn users' mistakes into a message and an exit code."""
    # A console that cannot show a name's letters should still show the answer.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="natality")
    except (InputError, FitError, ClusterError) as error:
        lines = map(printable, f"Error: {error}".split("\n"))
        print(*lines, sep="\n", file=sys.stderr)
        sys.exit(3 if isinstance(error, FitError) else 2)


def script() -> None:
    """The process's entry. Importing and tracing make millions of objects and little garbage."""
    gc.set_threshold(2_000_000)
    # Compiled code need not say which lines it came from.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    # Or JAX would take three quarters of a GPU, however small the work.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        main()
    finally:
        gc.freeze()  # Or the exit would sweep them all.
