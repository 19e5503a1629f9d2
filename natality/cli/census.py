"""`natality census`."""

from typing import Annotated

import natality
from natality.cli import options
from natality.cli.options import option, pairs
from natality.cli.running import batches, deliver


def census(
    file: options.File,
    factor: Annotated[
        list[str] | None, option("A further factor. Repeatable. By default the other columns.")
    ] = None,
    interactions: Annotated[
        int | None, option("The highest order of interaction; 1 means none.")
    ] = None,
    by: options.By = None,
    column: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Compare the proportion of young between census periods."""
    data = natality.read_table(file, sheet=sheet, encoding=encoding, decimal=decimal)
    with batches(out):
        result = natality.compare_censuses(
            data, factor, interactions=interactions, by=by, columns=pairs("--column", column)
        )
    deliver(result, json, out, [file])
