"""`natality matrix`."""

from pathlib import Path

import natality
from natality.cli.command import Call, command
from natality.cli.options import FECUNDITY, FILE, OUTPUT, READING, Option, numbers, reading_option


@command(
    FILE,
    Option(
        "--census",
        str,
        "For a life table: animals are counted just before births (pre) or after (post).",
    ),
    Option("--female-share", float, "The share of daughters, if a life table counts sons too."),
    FECUNDITY,
    Option(
        "--fecundity-per",
        str,
        "In age classes of several years, whether fecundity is for the class or a year.",
    ),
    Option(
        "--reproduction",
        Path,
        "A second matrix that holds only the births, like COMADRE's matF.",
        metavar="FILE",
    ),
    Option("--first-entry", str, "Whether a matrix's top left entry is survival or reproduction."),
    Option(
        "--initial",
        str,
        "Today's animals by stage, with commas, to see how they would grow.",
        convert=lambda flag, text: numbers(flag, text) if text else None,
    ),
    reading_option("--layout", str, "matrix, transposed or life, if it is not recognised."),
    *READING,
    *OUTPUT,
)
def matrix(call: Call) -> None:
    """Analyse a projection matrix or a life table."""
    call.analyse(natality.analyze_matrix, call.table(), reproduction=call.table("reproduction"))
