"""`natality vitals`."""

from functools import partial

import natality
from natality.cli.command import Call, command
from natality.cli.options import (
    BATCHING,
    BOOTSTRAP,
    DATED_READING,
    FILE,
    FIRST_MONTH,
    FIRST_YEAR,
    MATURITY_AGE,
    OUTPUT,
    Option,
    numbers,
    reading_option,
)

_formula = partial(
    Option, panel="Formulas (by default AIC chooses among the usual ones)", metavar="~TERMS"
)


def _one_or_several(flag: str, text: str) -> float | list[float]:
    given = numbers(flag, str(text))
    return given if given[1:] else given[0]


@command(
    FILE,
    _formula("--survival", str, "Adults' yearly survival, as '~ factor(year)'."),
    _formula("--calf-survival", str, "Calves' yearly survival. It may use calf_age."),
    _formula(
        "--birth",
        str,
        "The chance of a birth. It may use yspb (years since her last) and had_calf.",
    ),
    _formula("--detection", str, "The chance that she is seen. It may use with_calf and calf_age."),
    _formula(
        "--calf-detection", str, "The chance that her calf is then recorded. It may use calf_age."
    ),
    Option(
        "--weaning-age",
        int,
        "The greatest age, counted in surveys, at which a calf is with its mother.",
    ),
    Option(
        "--states",
        int,
        "The surveys since her last birth after which the chance of one stays level.",
    ),
    Option("--horizon", int, "The longest interval counted, in surveys. By default --states."),
    Option("--start", str, "Follow her from her first: birth (the default) or sighting."),
    Option(
        "--detection-classes", int, "2 lets some animals be easier to see than others.", default=1
    ),
    Option(
        "--occasion-length",
        str,
        "The time between surveys, or each one's, as 1,1,3,0.5.",
        default=1.0,
        metavar="YEARS",
        convert=_one_or_several,
    ),
    MATURITY_AGE,
    Option("--juvenile-survival", float, "Yearly survival from weaning to the first birth."),
    Option("--female-share", float, "The share of calves that are daughters.", default=0.5),
    BOOTSTRAP,
    Option(
        "--draws",
        int,
        "How many give the limits: by default 4,000 draws or 1,000 refits; 0 for none.",
    ),
    reading_option("--layout", str, "long, wide or encounters, if it is not recognised."),
    FIRST_YEAR,
    FIRST_MONTH,
    *DATED_READING,
    *OUTPUT,
    *BATCHING,
)
def vitals(call: Call) -> None:
    """Estimate survival, the birth interval and growth from sightings of mothers and calves."""
    call.analyse(natality.fit_vital_rates, call.table())
