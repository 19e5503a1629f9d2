"""`natality curves`."""

import natality
from natality.cli.command import Call, command
from natality.cli.options import BATCHING, FILE, OUTPUT, READING, Option, reading_option


@command(
    FILE,
    Option(
        "--model",
        list[str],
        "A curve to fit: gamma, hadwiger, brass or plateau. Repeatable.",
        keyword="models",
    ),
    Option(
        "--loss",
        str,
        "squares (least squares); or, better if you have counts, poisson or binomial.",
        default="squares",
    ),
    Option("--average", bool, "Fit each age class's average, not its middle.", default=False),
    Option("--draws", int, "Bootstrap refits: by default 1,000, or 0 for over 50 groups."),
    reading_option(
        "--ages", str, "What an age such as 5 is: its class's midpoint, or its lower end (lower)."
    ),
    reading_option("--per", float, "The females that each rate is for, such as 1000.", metavar="N"),
    reading_option("--layout", str, "long, wide or females, if it is not recognised."),
    *READING,
    *OUTPUT,
    *BATCHING,
)
def curves(call: Call) -> None:
    """Fit smooth curves to fecundity by age."""
    call.analyse(natality.fit_curves, call.table())
