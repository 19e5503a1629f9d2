"""`natality census`."""

import natality
from natality.cli.command import Call, command
from natality.cli.options import FILE, OUTPUT, READING, Option


@command(
    FILE,
    Option(
        "--factor",
        list[str],
        "A column that counts differ by, such as transect. Repeatable."
        " By default the other columns.",
        keyword="factors",
    ),
    Option(
        "--interactions",
        int,
        "How many factors may interact; 1 means none. By default as many as can.",
    ),
    *READING,
    *OUTPUT,
)
def census(call: Call) -> None:
    """Compare the proportion of young between census periods."""
    call.analyse(natality.compare_censuses, call.table())
