"""`natality season`."""

import natality
from natality.cli.command import Call, command
from natality.cli.options import BATCHING, DATED_READING, FILE, OUTPUT, Option, reading_option


@command(
    FILE,
    Option("--gestation", int, "The length of pregnancy, from 1 to 11 months.", metavar="MONTHS"),
    Option("--harmonics", int, "1 for one season a year, or up to 3.", default=1),
    Option("--peaks", int, "For recorded births, 1 or 2 seasons. By default, as AIC prefers."),
    Option(
        "--correct/--no-correct",
        bool,
        "Allow for sampling methods that favour pregnant females.",
        default=True,
    ),
    Option("--reference", str, "The sampling method taken as unbiased. By default the most used."),
    Option("--age-unit", str, "The unit of foetal ages: days, weeks or months.", default="days"),
    Option(
        "--weighed",
        str,
        "To age capybara foetuses by weight, what was weighed: foetus or conceptus.",
    ),
    Option(
        "--birth-weight",
        float,
        "The weight at birth, by which foetuses are aged from their weights.",
    ),
    Option("--gestation-days", float, "The length of pregnancy in days, in place of --gestation."),
    Option(
        "--onset", float, "For --birth-weight: the day on which a foetus starts to gain weight."
    ),
    Option("--draws", int, "Bootstrap refits; 0 skips them.", default=1000),
    reading_option(
        "--layout", str, "stages, pregnancy, records or births, if it is not recognised."
    ),
    *DATED_READING,
    *OUTPUT,
    *BATCHING,
)
def season(call: Call) -> None:
    """Find the birth season from births, or from the pregnancies of sampled females."""
    call.analyse(natality.fit_season, call.table())
