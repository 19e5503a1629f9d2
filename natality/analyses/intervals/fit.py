"""`fit_intervals`: its arguments, and the steps from a table of histories to a result."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from natality.analyses.check import RECORDS_SHOWN, TableCheck, Understood
from natality.analyses.formula.parse import Formula
from natality.analyses.history_grid import add_history_grids, history_grid
from natality.analyses.intervals import candidates
from natality.analyses.intervals.correction import Correction
from natality.analyses.intervals.estimate import estimate
from natality.analyses.intervals.estimator import Estimator
from natality.analyses.intervals.first_birth import add_first_births, first_birth_studies
from natality.analyses.intervals.missed import MissedEstimator
from natality.analyses.intervals.mixed import MixedEstimator
from natality.analyses.intervals.posterior import Posterior
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.settings import DEFAULT_DRAWS, Rules, Settings
from natality.analyses.intervals.studies import Studies, build_studies
from natality.analyses.reading import By, as_names, asking, open_table
from natality.analyses.result import Groups, Result
from natality.analyses.run import MAX_DRAWS, MAX_SEED, running
from natality.engine.batch.batcher import Batcher, Executor
from natality.errors import InputError, check_choice, listed, whole_number
from natality.files import PathLike
from natality.fitting.replicates import METHODS
from natality.tables.histories.first_births import note_unused_years
from natality.tables.histories.layouts import Timing, settle_layout
from natality.tables.histories.records import MAX_SPAN, Cells
from natality.tables.histories.times import UNITS
from natality.tables.table import Table


class _Records(NamedTuple):
    estimator: Estimator
    first_births: Studies | None


@asking
def fit_intervals(
    data: pd.DataFrame,
    formula: str | None = None,
    *,
    gaps: str | None = None,
    min_interval: int = 2,
    step: str | None = None,
    first_birth: bool = False,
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
    precision: str = "double",
    posterior: bool = False,
    influence: bool = False,
    draws: int | None = None,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
    date_order: str | None = None,
    duration_unit: str | None = None,
    first_month: int = 1,
    first_year: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> IntervalFit | Groups | TableCheck:
    """Estimate the interval between births, and fecundity, from birth histories.

    The model is that of Arso Civil et al. (2017). The *hazard* is the probability of a birth in a
    year, given none since her last. It depends on `yspb`, the years since that previous birth.

    Args:
        data: Histories in the long, wide, encounters, pedigree, rows or spans layout.
        formula: A model in R's spelling, such as `"birth ~ yspb + (1|female)"`. By default the
            candidates of Arso Civil et al. (2017) are ranked by AIC.
        gaps: What a year in which she was not seen does. Under censor it stops her rows until her
            next known birth, unless it is closer than `min_interval` to one; strict spares only
            such years after a birth; fill takes it to hold no birth; and model allows that it may
            hide one. Auto is censor, and adds that model of missed births as `corrected` where
            unseen years are costly. The default is auto for one analysis, and censor with `by`.
        min_interval: The shortest possible interval, in years.
        step: year, month or week, for spans and for a pedigree with dates. By default a month for
            spans, unless they count whole years, and a year for a pedigree.
        first_birth: Also estimate the age at first birth.
        detection: For the model of missed births, whether the chance of being seen is "constant" or
            differs by "year".
        birth_detection: Whether that model has a separate detection for birth years.
        states: That model's longest wait, in years, after which the hazard is level; by default the
            longest possible.
        from_year: Earlier births are dropped before intervals are formed.
        to_year: The study is taken to end here.
        max_age: Rows in which the mother is older than this, in years, are dropped.
        horizon: The longest interval summed over, in years; by default the longest wait in the
            rows.
        normalize: False leads with the unnormalised interval of Arso Civil et al. (2017), which
            counts a female with no birth by the horizon as an interval of zero.
        at: Covariate values for the reported hazard. Others are averaged over the rows.
        bootstrap: How limits are found: coefficients (drawn from their normal distribution),
            parametric (refits to simulated births) or females (refits to females drawn with
            replacement).
        precision: The arithmetic of the refits: double, or single, at which most GPUs are faster.
        posterior: Sample the Bayesian posterior by NUTS instead, with both random effects by
            default.
        influence: Also give each female's influence on the interval.
        draws: By default 10,000 of coefficients, 1,000 refits or 4,000 by NUTS; 0 skips them.
        seed: The same seed gives the same draws.
        by: Columns that define groups, each fitted as if it were a table of its own.
        layout: Overrides the recognised layout.
        columns: Column names by role, where they are not recognised. "" gives a role to none.
        codes: The meaning of your own codes, such as unseen, seen or birth.
        where: Keep only the rows for which this holds, as in `"pod == 'J' & year > 1990"`.
        skip_invalid: Leave out the rows that have a bad cell, and list them.
        check: Only read the table, and return a `TableCheck` of how it was understood.
        date_order: dmy, mdy or ymd, where the dates cannot settle it.
        duration_unit: days, weeks, months or years, for spans whose table does not show it.
        first_month: The month in which the birth year starts, for dates.
        first_year: The year of the first occasion, for encounter histories; by default 1.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        An `IntervalFit`; with `by`, `Groups` of them; or with `check`, a `TableCheck`.

    Raises:
        InputError: The table or an option cannot be used.
        FitError: No model has a valid fit. With `by`, a group gets a status instead.
    """
    arguments = dict(locals())
    check_choice("--detection", detection, ("constant", "year"))
    check_choice("--bootstrap", bootstrap, ("coefficients", "parametric", "females"))
    check_choice("--precision", precision, ("double", "single"))
    if posterior and bootstrap != "coefficients":
        raise InputError("--posterior replaces --bootstrap. Give one or the other.")
    limits = "posterior" if posterior else bootstrap
    draws = DEFAULT_DRAWS[limits] if draws is None else draws
    by = as_names(by)
    if gaps is None:
        gaps = arguments["gaps"] = "censor" if by else "auto"
    settings = Settings(
        rules=Rules.checked(gaps, min_interval, from_year, to_year, max_age, states, step),
        horizon=whole_number("--horizon", horizon, 1, MAX_SPAN),
        normalize=normalize,
        at=at or {},
        limits=limits,
        draws=whole_number("--draws", draws, 0, MAX_DRAWS),
        seed=whole_number("--seed", seed, 0, MAX_SEED),
        single=precision == "single",
        influence=influence,
        detection_by_year=detection == "year",
        birth_detection=birth_detection,
        grouped=bool(by),
        users_formula=formula is not None,
    )
    first_month = whole_number("--first-month", first_month, 1, 12)
    first_year = whole_number("--first-year", first_year, 0, 9999)
    check_choice("--duration-unit", "years" if duration_unit is None else duration_unit, UNITS)
    table, timing = open_table(data, arguments), Timing(step, duration_unit, first_birth)
    read_histories = settle_layout(table, first_month, first_year, timing=timing)
    in_steps = table.layout == "spans" or timing.within_years
    formulas = _formulas(formula, table, settings, in_steps)
    _check_estimator(candidates.all_terms(formulas), settings, in_steps)

    with running(arguments, table) as run:

        def read(rows: Table) -> _Records:
            histories = read_histories(rows)
            studies = build_studies(histories, settings.rules, formulas)
            estimator = _estimator(run.batcher, studies, settings)
            if first_birth:
                return _Records(estimator, first_birth_studies(histories, settings.rules))
            note_unused_years(studies.rows.histories)
            return _Records(estimator, None)

        def fit(records: _Records) -> list[Result]:
            estimator, first_births = records
            results = estimate(estimator)
            if settings.rules.corrects:
                Correction(estimator, read_histories).add_to(results)
            if first_births is not None:
                add_first_births(run.batcher, results, first_births, settings)
            add_history_grids(results, estimator.studies.rows.histories)
            return results

        return run.analyse(table, by, read, fit, _understand)


def _understand(read: _Records) -> Understood:
    """The rows of the model."""
    studies = read.estimator.studies
    rows, histories = studies.rows, studies.rows.histories
    first = Cells(*(index[:RECORDS_SHOWN] for index in rows.cells))
    records = {
        "female": histories.females.name[first.female],
        "year": histories.calendar_year(first),
        **{name: values[:RECORDS_SHOWN] for name, values in rows.variables.items()},
        "birth": np.where(rows.birth[:RECORDS_SHOWN], "yes", "no"),
    }
    counts: dict[str, int | float] = {
        "animals": len(histories.females.name),
        "known_births": int(histories.birth.sum()),
        "females": len(studies.females.position),
        "rows": len(rows.birth),
        "births": int(rows.birth.sum()),
        **{f"rows_dropped_for_{why}": int(lost.sum()) for why, lost in rows.dropped.items()},
    }
    if histories.spans is not None:
        counts["known_births"] = int(histories.spans.closed.sum()) + len(histories.females.name)
        counts["open_intervals"] = int(np.sum(~histories.spans.closed))
        if not histories.spans.dated:
            del records["year"]
    if read.first_births is not None:
        counts["females_followed_from_birth"] = len(read.first_births.females.position)
        counts["first_births"] = int(read.first_births.rows.birth.sum())
    return Understood(counts, pd.DataFrame(records), history_grid(histories))


def _estimator(batcher: Batcher, studies: Studies, settings: Settings) -> Estimator:
    if settings.rules.models_gaps:
        return MissedEstimator(batcher, studies, settings)
    if settings.limits == "posterior":
        return Posterior(batcher, studies, settings)
    return MixedEstimator(batcher, studies, settings)


def _check_estimator(formula: Formula, settings: Settings, in_steps: bool) -> None:
    """The missed-births model, the posterior and single precision know only years, and females."""
    others, modelled = candidates.other_groupings(formula), settings.rules.models_gaps
    option = "--gaps model" if modelled else "--posterior"
    if settings.single and (settings.limits not in METHODS or modelled or others or in_steps):
        raise InputError(
            "--precision single is for --bootstrap parametric or females, on yearly rows with no "
            "grouping but female and year, and not with --gaps model. Leave it out."
        )
    if not (modelled or settings.limits == "posterior"):
        return
    if in_steps:
        remedy = "They have no unseen years." if modelled else "Use --bootstrap females."
        raise InputError(f"{option} cannot take spans or steps shorter than a year. {remedy}")
    if others:
        raise InputError(
            f"{option} takes only (1|female) and (1|year), and the formula has {listed(others)}. "
            "Leave out one or the other, or make the grouping a fixed effect."
        )


def _formulas(
    text: str | None, table: Table, settings: Settings, in_steps: bool
) -> tuple[Formula, ...]:
    """The user's formula, or the candidates that suit the estimator."""
    if text is not None:
        formulas: tuple[Formula, ...] = (candidates.users_formula(text, table),)
    elif in_steps:
        formulas = candidates.step_candidates(table.layout != "spans" or "start" in table.roles)
    elif settings.rules.models_gaps:
        formulas = candidates.MISSED_CANDIDATES
    elif settings.limits == "posterior":
        formulas = candidates.POSTERIOR_CANDIDATES
    else:
        formulas = candidates.YEARLY_CANDIDATES

    covariates = set(candidates.all_terms(formulas).variables) - {"yspb"}
    if unknown := settings.at.keys() - covariates:
        raise InputError(
            f"--at names {listed(sorted(unknown))}, which is not a covariate of the model."
        )
    if "parity" in covariates and "parity" not in table.roles and table.find("parity"):
        table.warnings.append(
            "parity is counted from her known births. To use your own column, give it another name."
        )
    return formulas
