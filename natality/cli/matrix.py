"""`natality matrix`."""

from typing import Annotated

import natality
from natality.cli.options import Fecundity, File, numbers, option, reading_option
from natality.cli.shared import Output, Reading


def matrix(
    file: File,
    census: Annotated[str | None, option("For a life table: pre or post the birth pulse.")] = None,
    female_share: Annotated[
        float | None, option("What turns a life table's fecundity into daughters.")
    ] = None,
    fecundity: Fecundity = None,
    first_entry: Annotated[
        str | None, option("A matrix's top left: survival or reproduction.")
    ] = None,
    initial: Annotated[
        str | None, option("Numbers by stage, with commas, for their own transients.")
    ] = None,
    layout: Annotated[
        str | None, reading_option("matrix, transposed or life, if it is not recognised.")
    ] = None,
    *,
    reading: Reading,
    output: Output,
) -> None:
    """Analyse a projection matrix or a life table."""
    data = reading.table(file)
    result = natality.analyze_matrix(
        data,
        census=census,
        female_share=female_share,
        fecundity=natality.load_result(fecundity) if fecundity else None,
        initial=numbers("--initial", initial) if initial else None,
        first_entry=first_entry,
        layout=layout,
        **reading.keywords(),
    )
    output.deliver(result, file, fecundity)
