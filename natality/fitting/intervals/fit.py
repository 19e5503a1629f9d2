"""`fit_intervals`: the steps from a table of histories to a result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from natality.engine.batch import Batcher, Executor
from natality.engine.status import Status
from natality.errors import InputError
from natality.files import PathLike
from natality.fitting.inputs.table import Table, listed
from natality.fitting.intervals import derived, grids, hidden
from natality.fitting.intervals.assemble import add_limits, assemble, use_medians
from natality.fitting.intervals.candidates import (
    PAPER_CANDIDATES,
    RANDOM,
    Study,
    build_study,
    hazard_design,
    users_formula,
)
from natality.fitting.intervals.embed import female_influence
from natality.fitting.intervals.grids import Fitted, Replicates
from natality.fitting.intervals.histories import MAX_SPAN
from natality.fitting.intervals.layouts import settle_layout
from natality.fitting.intervals.posterior import PRIORS, sample_posterior
from natality.fitting.intervals.result import IntervalFit
from natality.fitting.intervals.rows import Rules, advice, build_rows
from natality.fitting.posterior import doubts
from natality.fitting.result import Failure, Groups, Result
from natality.fitting.run import By, as_names, check_choice, check_range, running
from natality.models.histories import GapRule

DEFAULT_DRAWS = {"coefficients": 10_000, "parametric": 1_000, "females": 1_000}
_POSTERIOR_DRAWS = 4_000


@dataclass(frozen=True)
class _Settings:
    rules: Rules
    horizon: int | None
    normalize: bool
    at: Mapping[str, float | str]
    bootstrap: str
    draws: int
    seed: int
    keep_draws: bool
    missed: hidden.Options | None
    influence: bool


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
    settings = _Settings(
        rules, horizon, normalize, at or {}, bootstrap, draws, seed, not by, missed, influence
    )

    def prepare(part: Table) -> Study:
        histories = read(part)
        histories.factors = formulas[0].labels
        study = build_study(build_rows(histories, rules, variables), formulas)
        study.hidden = hidden.build_grid(study, missed) if missed else None
        return study

    with running(arguments, table) as run:
        return run.analyse(table, by, prepare, lambda studies: _fit(run.batcher, studies, settings))


def _fit(batcher: Batcher, studies: list[Study], settings: _Settings) -> list[Result]:
    missed = settings.missed
    fitted = (
        hidden.fit_studies(batcher, studies, missed)
        if missed
        else grids.fit_studies(batcher, studies)
    )
    results: dict[int, Any] = {}
    designs: dict[int, np.ndarray] = {}
    for index, (study, own) in enumerate(zip(studies, fitted, strict=True)):
        status = Status(int(own.fit.status))
        horizon = settings.horizon or int(study.rows.variables["yspb"].max())
        try:
            if status.usable:
                designs[index] = (
                    hazard_design(own.model, study.rows, horizon, settings.at) @ own.model.transform
                )
            else:
                results[index] = Failure(
                    status=status, error=f"{own.model.formula} has no valid fit. {status.message}"
                )
        except InputError as error:
            if len(studies) == 1:
                raise
            results[index] = Failure(status=Status.INVALID_DATA, error=str(error))

    valid = list(designs)
    for index in valid if settings.bootstrap == "posterior" else ():
        fitted[index] = sample_posterior(
            batcher, studies[index], fitted[index], settings.draws, settings.seed
        )
    logits = [designs[i] @ fitted[i].fit.coefficients[: designs[i].shape[1]] for i in valid]
    curves = (
        derived.point_curves(batcher, logits, [np.sqrt(fitted[i].fit.variances) for i in valid])
        if valid
        else []
    )
    for index, own_curves in zip(valid, curves, strict=True):
        result = results[index] = assemble(
            studies[index], fitted[index], own_curves, len(designs[index]), settings.normalize
        )
        result.warnings += advice(studies[index].rows, settings.rules, bool(missed))
        result.assumptions += _assumptions(studies[index], fitted[index], settings)
        if missed:
            hidden.extend(result, studies[index], fitted[index].extra, missed)
        if settings.influence:
            result.influence = female_influence(
                batcher, studies[index], fitted[index].model, designs[index], settings.normalize
            )

    if settings.draws and valid:
        for place, replicates in _replicates(
            batcher, [studies[i] for i in valid], [fitted[i] for i in valid], settings
        ):
            index = valid[place]
            drawn = derived.drawn_curves(batcher, designs[index], replicates.coefficients)
            add_limits(
                results[index],
                fitted[index],
                replicates,
                drawn,
                settings.bootstrap,
                settings.keep_draws,
            )
            if settings.bootstrap == "posterior":
                use_medians(results[index], fitted[index].model, replicates, drawn)
                results[index].diagnostics = diagnostics = fitted[index].extra[1]
                results[index].warnings += doubts(diagnostics)
                results[index].assumptions.append(PRIORS)
    return [results[index] for index in range(len(studies))]


def _replicates(
    batcher: Batcher, studies: Sequence[Study], fitted: Sequence[Fitted], settings: _Settings
) -> Iterator[tuple[int, Replicates]]:
    if settings.bootstrap == "posterior":
        yield from enumerate(own.extra[0] for own in fitted)
        return
    if settings.bootstrap != "coefficients" and settings.missed:
        yield from hidden.refit_studies(
            batcher,
            studies,
            fitted,
            settings.missed,
            settings.bootstrap,
            settings.draws,
            settings.seed,
        )
        return
    if settings.bootstrap != "coefficients":
        yield from grids.refit_studies(
            batcher, studies, fitted, settings.bootstrap, settings.draws, settings.seed
        )
        return
    normals = derived.standard_normals(
        batcher, settings.draws, max(len(own.model.names) for own in fitted), settings.seed
    )
    for index, own in enumerate(fitted):
        if own.fit.status != Status.SEPARATED:
            width = len(own.model.names)
            factor = np.linalg.cholesky(own.fit.covariance[:width, :width])
            yield (
                index,
                Replicates(
                    own.fit.coefficients[:width] + normals[:, :width] @ factor.T, None, None
                ),
            )


def _assumptions(study: Study, fitted: Fitted, settings: _Settings) -> list[str]:
    rules, roles = settings.rules, study.rows.histories.table.roles
    notes = []
    if "mother" in roles:
        notes.append("Every year of a mother's life after her first birth counts as seen.")
    elif settings.missed:
        notes.append("Unseen years: a hidden Markov model allows for missed births and for death.")
    elif "yspb" not in roles:
        notes.append(
            f"Unseen years: {rules.gaps}, with a shortest interval of {rules.min_interval}."
        )
    for reason, count in study.rows.dropped.items():
        if count and reason != "missing_values":
            notes.append(
                f"Dropped {count:,} rows for {'unseen years' if reason == 'gaps' else '--max-age'}."
            )
    for name in fitted.model.formula.variables:
        if name != "yspb":
            notes.append(
                f"The hazard is at {name} = {settings.at[name]}."
                if name in settings.at
                else f"The hazard averages {name} over the rows."
            )
    return notes
