"""`fit_intervals`: its arguments, and from a table of histories to studies."""

from collections.abc import Mapping
from typing import cast

import pandas as pd

from natality.analyses.intervals import hidden
from natality.analyses.intervals.candidates import (
    PAPER_CANDIDATES,
    RANDOM,
    Study,
    build_study,
    users_formula,
)
from natality.analyses.intervals.estimate import Settings, estimate
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.rows import Rules, build_rows
from natality.analyses.result import Groups
from natality.analyses.run import By, as_names, running
from natality.engine.batch import Executor
from natality.errors import InputError, check_choice, check_range, listed
from natality.files import PathLike
from natality.models.histories import GapRule
from natality.tables.groups import each_group
from natality.tables.histories.layouts import settle_layout
from natality.tables.histories.records import MAX_SPAN
from natality.tables.table import Table

DEFAULT_DRAWS = {"coefficients": 10_000, "parametric": 1_000, "females": 1_000}
_POSTERIOR_DRAWS = 4_000


def fit_intervals(
    data: pd.DataFrame,
    formula: str | None = None,
    *,
    gaps: str = "censor",
    min_interval: int = 2,
    detection: str = "constant",
    birth_detection: bool = False,
    states: int | None = None,
    from_year: int | None = None,
    to_year: int | None = None,
    max_age: float | None = None,
    horizon: int | None = None,
    normalize: bool = True,
    at: Mapping[str, float | str] | None = None,
    bootstrap: str = "coefficients",
    posterior: bool = False,
    influence: bool = False,
    draws: int | None = None,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str] | None = None,
    codes: Mapping[str, str] | None = None,
    date_order: str | None = None,
    first_month: int = 1,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> IntervalFit | Groups:
    """Estimate the interval between births, and fecundity, from birth histories.

    Args:
        data: Histories in the long, wide, pedigree or rows layout.
        formula: A model in R's spelling. By default the paper's candidates are ranked by AIC.
        gaps: What a year in which she was not seen does: censor, strict, fill or model.
        min_interval: The shortest possible interval, in years.
        detection: For the model of missed births: constant, or by year.
        birth_detection: Whether that model has a separate detection for birth years.
        states: Its last state, which absorbs longer waits; by default the longest possible.
        from_year: Earlier births are dropped before intervals are formed.
        to_year: The study is taken to end here.
        max_age: Rows in which the mother is older are dropped.
        horizon: The longest interval summed over; by default the longest wait in the rows.
        normalize: False makes the paper's Eq. 3 the leading figure.
        at: Covariate values for the reported hazard. Others are averaged over the rows.
        bootstrap: coefficients, parametric or females.
        posterior: Sample the posterior by NUTS instead, with both random effects by default.
        influence: Also give each female's influence on the interval.
        draws: By default 10,000 of coefficients, 1,000 refits or 4,000 by NUTS; 0 skips them.
        seed: The same seed gives the same draws.
        by: Columns that define groups, each fitted as if it were a table of its own.
        layout: Overrides the recognised layout.
        columns: Column names by role, where they are not recognised.
        codes: A wide sheet's own cell codes, each mapped to unseen, seen or birth.
        date_order: dmy, mdy or ymd, where the dates cannot settle it.
        first_month: The month in which the birth year starts, for dates.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.

    Raises:
        InputError: The table or an option cannot be used.
        FitError: No model has a valid fit. With `by`, a group gets a status instead.
    """
    arguments = dict(locals())
    check_choice("--gaps", gaps, ("censor", "strict", "fill", "model"))
    check_choice("--detection", detection, ("constant", "year"))
    check_range("--states", states, 1, MAX_SPAN, whole=True)
    missed = (
        hidden.Options(detection == "year", birth_detection, states) if gaps == "model" else None
    )
    if not missed and (detection != "constant" or birth_detection or states):
        raise InputError("--detection, --birth-detection and --states need --gaps model.")
    if missed and max_age is not None:
        raise InputError(
            "--gaps model follows every female to the end. Use age in --formula, not --max-age."
        )
    check_choice("--bootstrap", bootstrap, list(DEFAULT_DRAWS))
    check_range("--min-interval", min_interval, 1, MAX_SPAN, whole=True)
    check_range("--horizon", horizon, 1, MAX_SPAN, whole=True)
    check_range("--first-month", first_month, 1, 12, whole=True)
    check_range("--max-age", max_age, 0, MAX_SPAN)
    if (missed and (posterior or influence)) or (
        posterior and (influence or bootstrap != "coefficients")
    ):
        raise InputError(
            "--posterior and --influence go with neither --gaps model nor each other, and "
            "--posterior replaces --bootstrap."
        )
    table, by = Table(data, date_order), as_names(by)
    read = settle_layout(table, layout, columns or {}, by, first_month, codes or {})
    usual = hidden.CANDIDATES if missed else PAPER_CANDIDATES
    usual = tuple(own for own in usual if not posterior or own.random == RANDOM)
    formulas = usual if formula is None else (users_formula(formula, table),)
    variables = list(dict.fromkeys(name for own in formulas for name in own.variables))
    if unknown := (at or {}).keys() - {name for name in variables if name != "yspb"}:
        raise InputError(
            f"--at names {listed(sorted(unknown))}, which is not a covariate of the model."
        )
    if "parity" in variables and "parity" not in table.roles and table.find("parity"):
        table.warnings.append(
            "parity is counted from her known births. To use your own column, give it another name."
        )
    rules = Rules(
        "fill" if missed else cast("GapRule", gaps),
        min_interval,
        from_year,
        to_year,
        max_age,
        states,
    )
    if draws is None:
        draws = _POSTERIOR_DRAWS if posterior else DEFAULT_DRAWS[bootstrap]
    bootstrap = "posterior" if posterior else bootstrap
    settings = Settings(
        rules, horizon, normalize, at or {}, bootstrap, draws, seed, not by, missed, influence
    )

    def prepare(part: Table) -> Study:
        histories = read(part)
        histories.factors = formulas[0].labels
        study = build_study(build_rows(histories, rules, variables), formulas)
        study.hidden = hidden.build_grid(study, missed) if missed else None
        return study

    with running(arguments, table) as run:
        return run.analyse(
            table,
            by,
            lambda rows: each_group(rows, prepare),
            lambda studies: estimate(run.batcher, studies, settings),
        )
