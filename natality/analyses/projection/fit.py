"""`project` and `calibrate`: every variant on every catch series, in one batch."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.check import TableCheck
from natality.analyses.projection.estimates import Estimates, maturity_from
from natality.analyses.projection.jobs import Job, Plan, Variant, padded_length, prepare_variant
from natality.analyses.projection.parameters import (
    ABUNDANCES,
    LOGISTIC,
    MODELS,
    Settings,
    check_logistic,
    merged_settings,
)
from natality.analyses.projection.result import Projection
from natality.analyses.projection.series import check_series, read_series
from natality.analyses.projection.solve import solve
from natality.analyses.reading import By, as_names, open_table
from natality.analyses.result import Failure, Groups, Result
from natality.analyses.run import MAX_SEED, running
from natality.engine.batch.batcher import Batcher, Executor
from natality.engine.status import Status
from natality.errors import InputError, check_choice, check_range, whole_number
from natality.files import PathLike
from natality.models.humpback import PERIODS, VARIANTS
from natality.tables.catch_roles import settle_catches
from natality.tables.catches import MAX_YEARS, BadSeries, Catches, legible_years
from natality.tables.rowset import Notes
from natality.tables.settings import Period, read_period
from natality.tables.table import Table

_MOST_DRAWS = 1_000_000  # Each keeps a whole trajectory.
_MOST_ERRORS = 10
_OPTION_RANGES = {
    "future_catch": (0, 1e12),
    "future_rate": (0, 0.999),
    "recovery_level": (0, 1),
    "cv": (0, 10),
    "survival": (0.001, 1),
    "survival_se": (0, 0.5),
    "observed_rate": (-10, 10),
}


def calibrate(
    data: pd.DataFrame, target: float | None = None, target_year: int | None = None, **options: Any
) -> Projection | Groups | TableCheck:
    """Find the carrying capacity at which the projected abundance equals your estimate.

    Args:
        data: A year and a catch column; or a column for each sex, or for each series.
        target: The estimate: animals of age 1 and over, before the catch. By default the variant's
            own, which is for west Australian humpbacks.
        target_year: The calendar year of the estimate, within the series. By default the variant's
            own.
        **options: Any other argument of `project`.

    Returns:
        What `project` returns.
    """
    return project(data, target=target, target_year=target_year, **options)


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
    where: str | None = None,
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
        target_year: A year of the series.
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
        future_rate: The share of the catchable animals taken each year past the data.
        recovery_level: The share of carrying capacity that counts as recovered.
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
    for name, (low, high) in _OPTION_RANGES.items():
        check_range(f"--{name.replace('_', '-')}", arguments[name], low, high)
    draws = whole_number("--draws", draws, 0, _MOST_DRAWS)
    seed = whole_number("--seed", seed, 0, MAX_SEED)
    given = dict(parameters or {})
    given |= {name: arguments[name] for name in ABUNDANCES if arguments[name] is not None}
    _check_anchor(given, cv)
    check_choice("--model", model, MODELS)

    table, by = open_table(data, arguments), as_names(by)
    sources = settle_catches(table, as_names(series))
    if check:
        with running(arguments, table) as run:
            return check_series(run, table, sources)
    maturity = maturity_from(maturity_age, fecundity, given)
    estimates = Estimates(cv, fecundity, survival, survival_se, maturity)
    estimates.check(given)
    if model == LOGISTIC:
        settings = _logistic_settings(given, variant, estimates)
    else:
        settings = {
            name: estimates.matured(merged_settings(name, given), given)
            for name in _variant_names(variant)
        }
        _note_defaults(table, given, variant_chosen=bool(variant))
    table.assumptions += estimates.assumptions(given)
    table.warnings += estimates.warnings()

    years = legible_years(table)
    earliest = years.min(initial=np.inf)
    until = whole_number("--until", until, earliest, earliest + MAX_YEARS)
    plan = Plan(
        calibrated="carrying_capacity" not in given,
        periods=_periods(periods, years),
        until=until,
        future_catch=float(future_catch),
        future_rate=float(future_rate),
        recovery_level=recovery_level,
        observed_rate=observed_rate,
        length=padded_length(years, until),
    )
    with running(arguments, table) as run:
        variants = _prepare_variants(settings, estimates, plan)
        cases = [
            _Case(each.label | {"variant": name}, _pair(prepared, each.catches, plan), each.notes)
            for each in read_series(table, sources)
            for name, prepared in variants.items()
        ]
        results = _solve(run.batcher, cases, plan, draws, seed)
        for result, case in zip(results, cases, strict=True):
            result.warnings = [*case.notes.warnings, *result.warnings]
            result.assumptions = [*case.notes.assumptions, *result.assumptions]
        if not by and len(results) == 1:
            return run.finish(results[0], table)  # type: ignore[return-value]
        for result, case in zip(results, cases, strict=True):
            result.group = case.label
        return run.gather(results, table)


class _Case(NamedTuple):
    """One row of the results."""

    label: dict[str, str]
    job: Job | InputError
    notes: Notes


def _check_anchor(given: Settings, cv: float) -> None:
    if "carrying_capacity" in given and ("target" in given or cv):
        raise InputError("Give either --carrying-capacity, or --target with its --cv; not both.")
    if "target" in given and "target_year" not in given:
        raise InputError("--target needs --target-year.")


def _logistic_settings(
    given: Settings, variant: str | Sequence[str] | None, estimates: Estimates
) -> dict[str, Settings]:
    if variant:
        raise InputError("The logistic model has no variants. Drop --variant, or use --model age.")
    if not given.keys() & {"carrying_capacity", "target"}:
        raise InputError("Give --carrying-capacity, or --target with --target-year.")
    check_logistic(given)
    estimates.check_logistic()
    return {LOGISTIC: given}


def _variant_names(variant: str | Sequence[str] | None) -> list[str]:
    names = as_names(variant) or ["1"]
    return list(VARIANTS) if "all" in names else names


def _note_defaults(table: Table, given: Settings, variant_chosen: bool) -> None:
    if not variant_chosen:
        table.assumptions.append(
            "Parameters that were not set are those of variant 1, for humpback whales."
        )
    if "carrying_capacity" not in given and "target" not in given:
        # Whoever names a variant expects its own target. Anyone else may have another species.
        notes = table.assumptions if variant_chosen else table.warnings
        notes.append(
            "The target is an estimate for west Australian humpbacks. Give your own with "
            "--target and --target-year."
        )


def _periods(given: Sequence[str | tuple[int, int]] | None, years: np.ndarray) -> list[Period]:
    """The user's periods without repeats, or else the humpbacks' that the table covers."""
    if not given:
        return [Period(start, end) for start, end in PERIODS if start in years and end in years]
    if isinstance(given, str):
        given = [given]
    return list(dict.fromkeys(read_period(period, "--period") for period in given))


def _prepare_variants(
    settings: dict[str, Settings], estimates: Estimates, plan: Plan
) -> dict[str, Variant | InputError]:
    """The user's parameters may suit some variants and not others."""
    variants: dict[str, Variant | InputError] = {}
    for name in settings:
        try:
            variants[name] = prepare_variant(name, settings[name], estimates, plan)
        except InputError as error:
            variants[name] = error
    return variants


def _pair(
    variant: Variant | InputError, catches: Catches | BadSeries, plan: Plan
) -> Job | InputError:
    if isinstance(catches, BadSeries):
        return InputError(catches.error)
    if isinstance(variant, InputError):
        return variant
    try:
        return Job(variant, catches, plan)
    except InputError as error:
        return error


def _solve(batcher: Batcher, cases: list[_Case], plan: Plan, draws: int, seed: int) -> list[Result]:
    """A result for each case. If none can even be tried, their faults are raised."""
    jobs = [case.job for case in cases if isinstance(case.job, Job)]
    if not jobs:
        errors = dict.fromkeys(str(case.job) for case in cases)
        raise InputError("\n".join(list(errors)[:_MOST_ERRORS]))
    solved = iter(solve(batcher, jobs, plan, draws, seed))
    return [
        next(solved)
        if isinstance(case.job, Job)
        else Failure(status=Status.INVALID_DATA, error=str(case.job))
        for case in cases
    ]
