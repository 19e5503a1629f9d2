"""`natality matrix`."""

from typing import Annotated

import natality
from natality.cli import options
from natality.cli.options import numbers, option, pairs
from natality.cli.running import batches, deliver


def matrix(
    file: options.File,
    census: Annotated[str | None, option("For a life table: pre or post the birth pulse.")] = None,
    female_share: Annotated[
        float | None, option("What turns a life table's fecundity into daughters.")
    ] = None,
    fecundity: options.Fecundity = None,
    first_entry: Annotated[
        str | None, option("A matrix's top left: survival or reproduction.")
    ] = None,
    initial: Annotated[
        str | None, option("Numbers by stage, with commas, for their own transients.")
    ] = None,
    by: options.By = None,
    column: options.Columns = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Analyse a projection matrix or a life table."""
    data = natality.read_table(file, sheet=sheet, encoding=encoding, decimal=decimal)
    with batches(out):
        result = natality.analyze_matrix(
            data,
            census=census,
            female_share=female_share,
            fecundity=natality.load_result(fecundity) if fecundity else None,
            initial=numbers("--initial", initial) if initial else None,
            first_entry=first_entry,
            by=by,
            columns=pairs("--column", column),
        )
    deliver(result, json, out, [file, fecundity])
