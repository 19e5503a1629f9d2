"""`project` and `calibrate`: every variant on every catch series, in one batch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.projection import assemble, kernels
from natality.analyses.projection.assemble import Job, Plan
from natality.analyses.projection.chain import Sources, Spread, draw_outcomes
from natality.analyses.projection.parameters import (
    ABUNDANCES,
    as_number,
    build_model,
    check_model,
    merged_settings,
)
from natality.analyses.projection.result import Projection
from natality.analyses.result import Failure, Groups, Result
from natality.analyses.run import By, as_names, running
from natality.engine import shapes
from natality.engine.batch import Executor, unstack
from natality.engine.status import Status
from natality.errors import InputError, check_range
from natality.files import PathLike
from natality.models.humpback import PERIODS, VARIANTS
from natality.tables.catches import MAX_YEARS, Catches, read_catches, read_period, series_columns
from natality.tables.table import Table

_LOOK_AHEAD = 120
"""The least number of years past the data in which recovery is looked for."""
_MOST_DRAWS = 1_000_000


def calibrate(
    data: pd.DataFrame, target: float | None = None, target_year: int | None = None, **options: Any
) -> Projection | Groups:
    """Find the carrying capacity that gives abundance `target` in `target_year`.

    Both default to the variant's own. `options` and the result are those of `project`.
    """
    return project(data, target=target, target_year=target_year, **options)


def project(
    data: pd.DataFrame,
    carrying_capacity: float | None = None,
    *,
    target: float | None = None,
    target_year: int | None = None,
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
    survival: float | None = None,
    survival_se: float = 0.0,
    draws: int = 1000,
    seed: int = 0,
    series: By = None,
    by: By = None,
    columns: Mapping[str, str] | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Projection | Groups:
    """Project an age-structured population from carrying capacity through its catches.

    Args:
        data: A year and a catch column, or a column for each series.
        carrying_capacity: K. Without it, K is calibrated to the target.
        target: An estimate of the animals of age 1 and over, in `target_year`.
        target_year: A year of the series.
        variant: Names from the humpback paper's Table 2, or "all". The default is "1".
        parameters: Fields of `natality.models.Demography` that override the variant's.
        periods: Spans such as "1982-1994" to give growth rates for; by default the paper's.
        observed_rate: A rate of increase to judge against the model.
        until: The last year to show, past the data.
        future_catch: The yearly catch past the data.
        future_rate: The share of the catchable animals taken each year past the data.
        recovery_level: The share of carrying capacity that counts as recovered.
        cv: The target's CV, which gives limits.
        fecundity: A result of `fit_intervals` or `fit_curves`, whose draws give limits.
        survival: Yearly survival from age 1, in place of both mortalities.
        survival_se: Its standard error, which gives limits.
        draws: How many times the uncertain inputs are drawn and the model solved again.
        seed: The same seed gives the same draws.
        series: The columns to use as catch series.
        by: Columns that split the rows into series.
        columns: Column names by role.
        progress: As in `fit_intervals`, like `executor` and `checkpoint`.

    Raises:
        InputError: The catches or parameters cannot be used.
        FitError: The target is unreachable, or a catch cannot be taken. Among several variants or
            series, that one gets a status instead.
    """
    arguments = dict(locals())
    for name, low, high in (
        ("future_catch", 0, 1e12),
        ("future_rate", 0, 0.999),
        ("recovery_level", 0, 1),
        ("cv", 0, 10),
        ("survival", 0.001, 1),
        ("survival_se", 0, 0.5),
        ("observed_rate", -10, 10),
        ("draws", 0, _MOST_DRAWS),
    ):
        check_range(f"--{name.replace('_', '-')}", arguments[name], low, high)
    given = dict(parameters or {}) | {
        name: arguments[name] for name in ABUNDANCES if arguments[name] is not None
    }
    calibrated = _check_anchor(given, cv)
    table, by = Table(data), as_names(by)
    sources = series_columns(table, columns or {}, as_names(series), by)
    variants = (
        list(VARIANTS)
        if "all" in as_names(variant)
        else list(dict.fromkeys(as_names(variant))) or ["1"]
    )
    settings = {name: merged_settings(name, given) for name in variants}
    if not variant:
        table.assumptions.append(
            "Parameters that were not set are those of variant 1, for humpback whales."
        )
    if calibrated and "target" not in given:
        (table.assumptions if variant else table.warnings).append(
            "The target is the paper's, for west Australian humpbacks. Give your own with "
            "--target and --target-year."
        )

    estimates = Sources(cv, fecundity, survival, survival_se)
    table.assumptions += estimates.assumptions(given)
    table.warnings += [
        f"From the fit of fecundity: {note}" for note in getattr(fecundity, "warnings", ())
    ]
    years = table.parse_dates("year").parts[:, 0]
    check_range(
        "--until",
        until,
        np.nanmin(years, initial=np.inf),
        np.nanmin(years, initial=np.inf) + MAX_YEARS,
        whole=True,
    )
    parts = table.groups(by) if by else [({}, table.take(np.arange(len(table))))]
    spans = _periods(periods, years)
    plan = Plan(calibrated, spans, until, recovery_level, observed_rate)
    builder = _Builder(plan, estimates, future_catch, future_rate, _length(table, until))
    single = not by and len(variants) == len(sources) == 1
    with running(arguments, table) as run:
        results: list[Any] = []
        labels = []
        for (group, part), column, name in product(parts, sources, variants):
            labels.append(
                group | ({"series": column.name} if len(sources) > 1 else {}) | {"variant": name}
            )
            try:
                results.append(builder.job(name, settings[name], read_catches(part, column)))
            except InputError as error:
                if single:
                    raise
                results.append(Failure(status=Status.INVALID_DATA, error=str(error)))
        results = _solve(run.batcher, results, plan, draws, seed)
        if single:
            return run.finish(results[0], table)
        for result, label in zip(results, labels, strict=True):
            result.group = label
        return run.gather(results, table)


def _check_anchor(given: Mapping[str, Any], cv: float) -> bool:
    """Whether carrying capacity is to be calibrated."""
    if "carrying_capacity" in given and ("target" in given or cv):
        raise InputError("Give either --carrying-capacity, or --target with its --cv; not both.")
    if "target" in given and "target_year" not in given:
        raise InputError("--target needs --target-year.")
    return "carrying_capacity" not in given


def _periods(
    given: Sequence[str | tuple[int, int]] | None, years: np.ndarray
) -> list[tuple[int, int]]:
    if not given:
        return [(start, end) for start, end in PERIODS if start in years and end in years]
    return list(
        dict.fromkeys(
            read_period(own, "--period") for own in ([given] if isinstance(given, str) else given)
        )
    )


def _length(table: Table, until: int | None) -> int:
    """The years that every scenario is padded to. A mistyped year is refused later, by row."""
    years = table.parse_dates("year").parts[:, 0]
    years = years[~np.isnan(years)]
    span = (
        max(np.max(years, initial=0) + _LOOK_AHEAD, until or 0) - np.min(years, initial=10**6) + 1
    )
    return shapes.coarse(int(np.clip(span, 1, MAX_YEARS + _LOOK_AHEAD)), 256)


@dataclass(frozen=True)
class _Builder:
    plan: Plan
    sources: Sources
    future_catch: float
    future_rate: float
    length: int

    def job(self, variant: str, settings: dict[str, Any], catches: Catches) -> tuple[Job, Spread]:
        settings, spread = self.sources.apply(settings)
        model = build_model(settings)
        check_model(model)
        first, last = catches.first_year, catches.last_year
        name = "target" if self.plan.calibrated else "carrying_capacity"
        anchor = as_number(name, settings[name], *ABUNDANCES[name])
        year = int(
            as_number(
                "target_year", settings["target_year"], *ABUNDANCES["target_year"], whole=True
            )
        )
        if self.plan.calibrated and not first <= year <= last:
            raise InputError(
                f"The target year {year} is outside the catch series, {first} to {last}. Extend "
                "the series, or set --target-year."
            )
        for start, end in self.plan.periods:
            if start < first or end > max(last, self.plan.until or last):
                raise InputError(
                    f"The period {start}-{end} is outside the years {first} to {last}. Extend "
                    "them with --until."
                )
        future = np.arange(self.length) >= len(catches.values)
        series = (
            shapes.pad(catches.values, (self.length,)),
            future * float(self.future_catch),
            future * float(self.future_rate),
        )
        return Job(variant, catches, kernels.Scenario(model, anchor, year, first, *series)), spread


def _solve(batcher: Any, entries: list[Any], plan: Plan, draws: int, seed: int) -> list[Any]:
    """Replace each job by its result; failures stay as they are."""
    places = [index for index, entry in enumerate(entries) if not isinstance(entry, Failure)]
    if not places:
        raise InputError(entries[0].error)
    periods = np.array(plan.periods, int).reshape(-1, 2)
    scenarios = [entries[index][0].scenario for index in places]
    analyses = batcher.map(
        kernels.analyse,
        scenarios,
        periods,
        calibrated=plan.calibrated,
        label="Projecting",
        lanes=8,
        footprint=2**22,
    )
    results = list(entries)
    for index, analysis in zip(places, unstack(analyses), strict=True):
        job, spread = entries[index]
        if analysis.outcome.status != Status.CONVERGED:
            results[index] = assemble.failure(job, analysis.outcome)
            continue
        results[index] = assemble.assemble(job, analysis, plan)
        shown = len(results[index].years)
        short = job.scenario._replace(
            **{
                name: getattr(job.scenario, name)[: shapes.fine(shown)]
                for name in ("catches", "future_catches", "future_rates")
            }
        )
        if outcomes := draw_outcomes(batcher, short, spread, periods, plan.calibrated, draws, seed):
            assemble.add_limits(results[index], outcomes)
    return results
