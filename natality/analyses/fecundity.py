"""What a fit of intervals, vital rates or curves hands on to a projection or a life table."""

from typing import TYPE_CHECKING, Literal, NamedTuple, cast

import numpy as np

from natality.analyses.result import Result
from natality.errors import InputError, check_range

if TYPE_CHECKING:
    # For their types alone: a projection should not wait for these analyses to load.
    from natality.analyses.curves.result import CurveFit
    from natality.analyses.intervals.result import IntervalFit
    from natality.analyses.vitals.result import VitalFit


class FittedFecundity(NamedTuple):
    """Young of both sexes, a female and year."""

    parameter: Literal["max_pregnancy", "fecundity_by_age"]
    """The field of `Demography` that the fit sets."""
    estimate: float | np.ndarray
    """One rate from intervals, and a rate for each age from curves."""
    draws: np.ndarray | None
    """Like the estimate, stacked on a first axis. None if the fit made no draws."""


def leading_fit(fit: Result) -> Result:
    """The fit whose numbers a result leads with: that corrected for unseen years, if it has one."""
    return getattr(fit, "corrected", None) or fit


def fitted_fecundity(fit: Result, ages: np.ndarray) -> FittedFecundity:
    """The fecundity in a result of `fit_intervals`, or in one of `fit_curves` at these ages."""
    kind = getattr(fit, "kind", None)
    if kind == "curves":
        estimate, draws = cast("CurveFit", fit).schedule(ages)
        return FittedFecundity("fecundity_by_age", estimate, draws)
    if kind == "intervals":
        intervals = cast("IntervalFit", leading_fit(fit))
        name, draws = "young_per_year" if intervals.young_per_year else "fecundity", None
        if intervals.draws is not None:
            draws = intervals.draws[name].dropna().to_numpy()
        return FittedFecundity("max_pregnancy", getattr(intervals, name).estimate, draws)
    if kind == "vitals":
        vitals = cast("VitalFit", fit)
        if vitals.fecundity is None or "the interval" in vitals.not_identified:
            raise InputError("The fit of --fecundity gives no fecundity: see its warnings.")
        draws = None if vitals.draws is None else vitals.draws["fecundity"].dropna().to_numpy()
        return FittedFecundity("max_pregnancy", vitals.fecundity.estimate, draws)
    raise InputError("--fecundity must be one result of intervals, vitals or curves, without --by.")


def first_birth_age(given: float | Result | None, oldest: float) -> float | None:
    """The value of --maturity-age: years, or the estimate in a result of `fit_intervals`."""
    if isinstance(given, Result):
        estimate = getattr(given, "age_at_first_birth", None)
        if estimate is None:
            raise InputError(
                "--maturity-age must be a number of years, or one result of intervals "
                "--first-birth, without --by."
            )
        return float(estimate.estimate)
    check_range("--maturity-age", given, 0.001, oldest)
    return given
