"""`natality intervals`."""

import natality
from natality.cli.command import Call, command
from natality.cli.options import (
    BATCHING,
    BOOTSTRAP,
    DATED_READING,
    FILE,
    FIRST_MONTH,
    FIRST_YEAR,
    OUTPUT,
    Option,
    pairs,
    reading_option,
)


@command(
    FILE,
    Option(
        "--formula",
        str,
        "The model, as for R's glmer: 'birth ~ yspb + (1|female)', where yspb is the years "
        "since her previous birth. By default AIC chooses among 24.",
    ),
    Option(
        "--gaps",
        str,
        "How years in which a female went unseen are treated. auto (the default) allows for "
        "missed births if that matters, and model always does. censor (the default with "
        "--by) and strict drop intervals with a gap. fill counts a gap as no birth.",
    ),
    Option("--min-interval", int, "The shortest possible interval, in years.", default=2),
    Option(
        "--step", str, "Count waits by the year, month or week, if births have dates or durations."
    ),
    Option("--first-birth", bool, "Also estimate the age at first birth.", default=False),
    Option(
        "--detection",
        str,
        "For --gaps model: constant, or year if the chance of being seen varies by year.",
        default="constant",
    ),
    Option(
        "--birth-detection",
        bool,
        "For --gaps model: mothers of newborns differ in that chance.",
        default=False,
    ),
    Option(
        "--states",
        int,
        "For --gaps model: the years after which the chance of a birth stays level.",
    ),
    Option("--from-year", int, "Leave out births before this year."),
    Option("--to-year", int, "Leave out the years after this one."),
    Option("--max-age", float, "Drop rows in which the mother is older."),
    Option(
        "--horizon",
        int,
        "The longest interval counted, in years. By default the longest wait seen.",
    ),
    Option(
        "--normalize/--no-normalize",
        bool,
        "--no-normalize counts an interval past the horizon as 0 years, as Arso Civil et al. "
        "(2017) do. By default it is left out.",
        default=True,
    ),
    Option(
        "--at",
        list[str],
        "Give the figures at this value of a covariate. Repeatable.",
        metavar="NAME=VALUE",
        convert=pairs,
    ),
    BOOTSTRAP,
    Option(
        "--precision",
        str,
        "The refits' arithmetic: double, or single, at which most GPUs are faster.",
        default="double",
    ),
    Option("--posterior", bool, "Give Bayesian limits, in place of a bootstrap.", default=False),
    Option(
        "--influence", bool, "Say how many years each female adds to the interval.", default=False
    ),
    Option(
        "--draws",
        int,
        "How many give the limits: by default 10,000 draws or 1,000 refits; 0 for none.",
    ),
    reading_option(
        "--layout", str, "long, wide, encounters, pedigree, rows or spans, if not recognised."
    ),
    reading_option(
        "--duration-unit", str, "Of a column of intervals: days, weeks, months or years."
    ),
    FIRST_YEAR,
    FIRST_MONTH,
    *DATED_READING,
    *OUTPUT,
    *BATCHING,
)
def intervals(call: Call) -> None:
    """Estimate the birth interval and fecundity from birth histories."""
    call.analyse(natality.fit_intervals, call.table())
