"""`project` and `calibrate`: every variant on every catch series, in one batch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.check import TableCheck
from natality.analyses.fecundity import first_birth_age
from natality.analyses.options import checked
from natality.analyses.projection.jobs import MATURITY, Job, Plan, to_target_year
from natality.analyses.projection.parameters import (
    ABUNDANCES,
    LOGISTIC,
    MAX_AGE,
    MODELS,
    Settings,
    check_logistic,
    merged_settings,
)
from natality.analyses.projection.result import Projection
from natality.analyses.projection.series import LabelledSeries, check_series, read_series
from natality.analyses.projection.solve import solve
from natality.analyses.reading import By, as_names, asking, open_table
from natality.analyses.result import Failure, Groups, Result
from natality.analyses.run import running
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, Executor
from natality.engine.status import Status
from natality.errors import InputError, check_choice, whole_number
from natality.files import PathLike
from natality.models.humpback import PERIODS, VARIANTS
from natality.tables.catch_roles import settle_catches
from natality.tables.catches import MAX_YEARS, BadSeries, legible_years
from natality.tables.settings import Period, read_period
from natality.tables.table import Table

_MOST_ERRORS = 10
_LOOK_AHEAD = 120
"""The least number of years past the data in which recovery is looked for."""
_SHORTEST = 256  # A century of catches and its look-ahead fit, so most tables share a kernel.


def calibrate(
    data: pd.DataFrame, target: float | None = None, target_year: int | None = None, **options: Any
) -> Projection | Groups | TableCheck:
    """Find the carrying capacity at which the projected abundance equals your estimate.

    Args:
        data: A year and a catch column; or a column for each sex, or for each series.
        target: The estimate: animals of age 1 and over, before the catch. By default the variant's
            own, which is for west Australian humpbacks.
        target_year: The calendar year of the estimate, by default the variant's own. If it is
            after the series, no animals are caught in the years between.
        **options: Any other argument of `project`.

    Returns:
        What `project` returns.
    """
    return project(data, target=target, target_year=target_year, **options)


@asking
def project(
    data: pd.DataFrame,
    carrying_capacity: float | None = None,
    *,
    target: float | None = None,
    target_year: int | None = None,
    model: str = "age",
    variant: str | Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    periods: Sequence[str | tuple[int, int]] | None = None,
    observed_rate: float | None = None,
    until: int | None = None,
    future_catch: float = 0.0,
    future_rate: float = 0.0,
    recovery_level: float = 0.9,
    cv: float = 0.0,
    fecundity: Result | None = None,
    maturity_age: float | Result | None = None,
    survival: float | None = None,
    survival_se: float = 0.0,
    draws: int = 1000,
    seed: int = 0,
    series: By = None,
    by: By = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
    date_order: str | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> Projection | Groups | TableCheck:
    """Project a population from carrying capacity through its catches.

    Args:
        data: A year and a catch column, in animals; or a column for each sex, or for each series.
        carrying_capacity: K, in animals of age 1 and over. Without it, K is calibrated to the
            target.
        target: An estimate of the animals of age 1 and over, in `target_year`.
        target_year: A year of the series, or a later one. Nothing is caught in the years between.
        model: "age" for the age-structured model, or "logistic" for one with no ages.
        variant: Names of the humpback models of Brandão and Butterworth (2011), such as "3a", or
            "all". The default is "1". They are for the age model.
        parameters: Fields of `natality.models.Demography` that override the variant's; or the
            logistic model's max_growth_rate, with its shape or its msy_level.
        periods: Spans such as "1982-1994" to give growth rates for. By default those of 1968-1972,
            1968-1977 and 1982-1994 that the table covers.
        observed_rate: A yearly rate of increase, such as 0.1, to judge against the model.
        until: The last year to show, past the data.
        future_catch: The animals caught in each year past the data.
        future_rate: The proportion of the catchable animals taken each year past the data.
        recovery_level: The proportion of carrying capacity that counts as recovered.
        cv: The target's coefficient of variation (standard error over estimate), which gives
            limits.
        fecundity: A result of `fit_intervals` or `fit_curves`, whose draws give limits.
        maturity_age: The age at first birth in years, or a result of `fit_intervals` that has it.
            By default that of `fecundity`, if it has one, and else the variant's.
        survival: Yearly survival from age 1, in place of both mortalities.
        survival_se: Its standard error, which gives limits.
        draws: How many times the uncertain inputs are drawn and the model solved again.
        seed: The same seed gives the same draws.
        series: The columns to use as catch series. Each may be a sum, as "north+south".
        by: Columns that split the rows into series.
        columns: Column names for the roles year, catch and part. The last two may be sums.
        codes: Texts that mean "zero" or "missing", as `{"-": "zero"}`.
        where: Keep only the rows for which this holds.
        skip_invalid: Leave out rows that have no legible year and no catch. No catch is skipped.
        check: Only read the table, and return a `TableCheck` of how it was understood.
        date_order: dmy, mdy or ymd, for dates that `where` compares.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A `Projection`; for several variants or series, `Groups` of them; or with `check`, a
        `TableCheck`.

    Raises:
        InputError: The catches or parameters cannot be used.
        FitError: The target is unreachable, or a catch cannot be taken. Among several variants or
            series, that one gets a status instead.
    """
    arguments = dict(locals())
    given = dict(parameters or {})
    given |= {name: arguments[name] for name in ABUNDANCES if arguments[name] is not None}
    plan = checked(Plan, arguments, given=given)
    if "carrying_capacity" in given and ("target" in given or cv):
        raise InputError("Give either --carrying-capacity, or --target with its --cv; not both.")
    if "target" in given and "target_year" not in given:
        raise InputError("--target needs --target-year.")
    check_choice("--model", model, MODELS)

    table = open_table(data, arguments)
    sources = settle_catches(table, as_names(series))
    if check:
        with running(arguments, table) as run:
            return check_series(run, table, sources)
    # A fit that supplies fecundity supplies its age at first birth too, unless one is given.
    has_age = getattr(fecundity, "age_at_first_birth", None) and MATURITY.isdisjoint(given)
    maturity_age = fecundity if maturity_age is None and has_age else maturity_age
    plan = replace(plan, age_at_first_birth=first_birth_age(maturity_age, MAX_AGE))
    plan.check_estimates()
    if model == LOGISTIC:
        settings = _logistic_settings(plan, as_names(variant))
    else:
        settings = _age_settings(plan, as_names(variant), table)
    table.assumptions += plan.assumptions()
    table.warnings += [
        f"From the fit of fecundity: {w}" for w in getattr(fecundity, "warnings", ())
    ]

    years = legible_years(table)
    earliest = years.min(initial=np.inf)
    until = whole_number("--until", until, earliest, earliest + MAX_YEARS)
    plan = replace(plan, spans=_periods(periods, years), last_year=until)
    with running(arguments, table) as run:
        results = _results(run.batcher, read_series(table, sources), settings, plan, years)
        if by or len(results) > 1:
            return run.gather(results, table)
        results[0].group = None
        return run.finish(results[0], table)  # type: ignore[return-value]


def _logistic_settings(plan: Plan, variants: list[str]) -> dict[str, Settings]:
    if variants:
        raise InputError("The logistic model has no variants. Drop --variant, or use --model age.")
    if not plan.given.keys() & {"carrying_capacity", "target"}:
        raise InputError("Give --carrying-capacity, or --target with --target-year.")
    check_logistic(plan.given)
    if any(rate is not None for rate in (plan.fecundity, plan.survival, plan.age_at_first_birth)):
        raise InputError(
            "The logistic model has no ages, so it takes no --fecundity, --survival or "
            "--maturity-age. Set max_growth_rate, or use --model age."
        )
    return {LOGISTIC: plan.given}


def _age_settings(plan: Plan, variants: list[str], table: Table) -> dict[str, Settings]:
    """Each variant's. Any default that they take is noted."""
    if not variants:
        table.assumptions.append(
            "Parameters that were not set are those of variant 1, for humpback whales."
        )
    if plan.calibrated and "target" not in plan.given:
        # Whoever names a variant expects its own target. Anyone else may have another species.
        notes = table.assumptions if variants else table.warnings
        notes.append(
            "The target is an estimate for west Australian humpbacks. Give your own with "
            "--target and --target-year."
        )
    names = list(VARIANTS) if "all" in variants else variants or ["1"]
    return {name: plan.matured(merged_settings(name, plan.given)) for name in names}


def _periods(given: Sequence[str | tuple[int, int]] | None, years: np.ndarray) -> list[Period]:
    """The user's periods without repeats, or else the humpbacks' that the table covers."""
    if not given:
        return [Period(start, end) for start, end in PERIODS if start in years and end in years]
    if isinstance(given, str):
        given = [given]
    return list(dict.fromkeys(read_period(period, "--period") for period in given))


def _padded_length(years: np.ndarray, until: int | None) -> int:
    """Enough for every series among these years. A mistyped one is refused later, by its row."""
    if not len(years):
        return _SHORTEST
    span = max(years.max() + _LOOK_AHEAD, until or 0) - years.min() + 1
    return shapes.coarse(int(min(span, MAX_YEARS + _LOOK_AHEAD)), _SHORTEST)


def _results(
    batcher: Batcher,
    series: list[LabelledSeries],
    settings: dict[str, Settings],
    plan: Plan,
    years: np.ndarray,
) -> list[Result]:
    """One for each variant on each series. If none can even be tried, their faults are raised.

    The user's parameters may suit some variants and not others.
    """
    cases = list(product(series, settings))
    variant = cache(lambda name: plan.variant(name, settings[name]))
    jobs, errors, filled = {}, {}, {}
    for place, (each, name) in enumerate(cases):
        try:
            if isinstance(each.catches, BadSeries):
                raise InputError(each.catches.error)
            catches = to_target_year(each.catches, variant(name), plan)
            jobs[place] = Job(variant(name), catches, plan)
            if catches.last_year > each.catches.last_year:
                filled[place] = (
                    f"The catches end in {each.catches.last_year}. None are assumed from then to "
                    f"the target year, {catches.last_year}. If there were any, add their rows."
                )
        except InputError as error:
            errors[place] = str(error)
    if not jobs:
        raise InputError("\n".join(list(dict.fromkeys(errors.values()))[:_MOST_ERRORS]))
    ends = [job.catches.last_year for job in jobs.values()]
    length = _padded_length(np.append(years, ends), plan.last_year)
    solved, results = solve(batcher, jobs, plan, length), []
    for place, (each, name) in enumerate(cases):
        result = (
            solved[place]
            if place in jobs
            else Failure(status=Status.INVALID_DATA, error=errors[place])
        )
        result.warnings[:0] = [filled[place]] if place in filled else []
        result.warnings[:0], result.assumptions[:0] = each.notes.warnings, each.notes.assumptions
        result.group = each.label | {"variant": name}
        results.append(result)
    return results
