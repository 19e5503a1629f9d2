"""Notes that are worded here, once, from a code and its values."""

from collections.abc import Callable, Iterable
from typing import Any

_LAYOUTS = {
    "encounters": "each row is an animal's history, with a code for each occasion",
    "pedigree": "each row is an animal or a birth, and names its mother",
    "rows": "each row is a female in one year, with the years since her previous birth",
    "spans": "each row is an interval that began with a birth",
    "females": "each row is a female, with her age and whether she bred",
    "stages": "each row counts a month's females by their stage of pregnancy",
    "pregnancy": "each row counts a month's females, pregnant or not",
    "records": "each row is a sampled female",
    "births": "each row is a birth, or a count of births",
    "counts": "each row is one count of young and adults",
    "matrix": "animals go from a column's stage to a row's",
    "transposed": "animals go from a row's stage to a column's",
    "life": "each row is an age class of a life table",
    "parts": "several columns add up to each year's catch",
}
# What long and wide mean depends on what the table holds.
_LONG_AND_WIDE = {
    ("histories", "long"): "each row is a record of one female in one year",
    ("histories", "wide"): "each row is a female, with a column for each year",
    ("schedules", "long"): "each row is an age class",
    ("schedules", "wide"): "each row is a schedule, with a column for each age",
    ("series", "long"): "each record is one figure with its year",
    ("series", "wide"): "several series stand side by side",
}
_DATE_PARTS = {"d": "day", "m": "month", "y": "year"}
_EFFECTS = {"both": "female and year", "female": "female", "year": "year", "none": "none"}


def _layout(name: str, holds: str) -> str:
    meaning = _LONG_AND_WIDE.get((holds, name)) or _LAYOUTS[name]
    return f"The table is read in the {name} layout: {meaning}."


def _date_order(order: str) -> str:
    parts = ", ".join(_DATE_PARTS[letter] for letter in order)
    return f"Dates are read as {parts} (--date-order {order})."


def gap_rule(rule: str, shortest: int) -> str:
    """What `--gaps` censor, strict or fill does with unseen years. It has no full stop."""
    if rule == "fill":
        return "Years in which a female was not seen were counted as years without a birth"
    left_out = "unseen year, a female's records were left out until her next known birth"
    if shortest == 1:
        return f"At any {left_out}"
    side = "after" if rule == "strict" else "before or after"
    return (
        f"An unseen year less than {shortest} years {side} a known birth was counted as a year "
        f"without a birth. At any other {left_out}"
    )


def _unseen_years(rule: str, shortest: int) -> str:
    interval = "" if rule == "fill" else f", --min-interval {shortest}"
    return f"{gap_rule(rule, shortest)} (--gaps {rule}{interval})."


def _factors(factors: Iterable[str], order: int) -> str:
    interactions = "no interactions" if order == 1 else f"interactions of up to {order} of them"
    return f"The counts are compared by {', '.join(factors)}, with {interactions}."


def _effects_fitted(effects: str, model_effects: str) -> str:
    return (
        f"The random effects fitted by censor, strict and fill: {_EFFECTS[effects]} (--effects). "
        f"By the model of missed births: {_EFFECTS[model_effects]} (--model-effects)."
    )


_WORDS: dict[str, Callable[..., str]] = {
    "layout": _layout,
    "columns": "The columns used, as role = header: {pairs}.".format,
    "date_order": _date_order,
    "unseen_years": _unseen_years,
    "dropped_for_gaps": (
        "{count:,} female-years were left out because the female was not seen in, or before, them."
    ).format,
    "factors": _factors,
    "simulated_females": (
        "The simulated females have a yearly survival of {survival:.3g}. Their log odds of a birth "
        "vary with an SD of {female_sd:.3g} between females, and of {year_sd:.3g} between years."
    ).format,
    "simulated_from_fit": (
        "The simulated animals have the fit's rates, averaged over years and animals."
    ).format,
    "effects_fitted": _effects_fitted,
}


def message(code: str, **values: Any) -> str:
    """The note as a person reads it, in the terminal and in JSON alike."""
    return _WORDS[code](**values)
