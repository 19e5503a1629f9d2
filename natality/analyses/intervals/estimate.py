"""From prepared studies to results: fit, derive the interval, and find its limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from natality.analyses.intervals import derived, grids, hidden
from natality.analyses.intervals.assemble import add_limits, assemble, use_medians
from natality.analyses.intervals.candidates import Study, hazard_design
from natality.analyses.intervals.embed import female_influence
from natality.analyses.intervals.grids import Fitted
from natality.analyses.intervals.posterior import PRIORS, sample_posterior
from natality.analyses.intervals.result import IntervalFit
from natality.analyses.intervals.rows import Rules, advice
from natality.analyses.posterior import doubts
from natality.analyses.result import Failure, Result
from natality.engine.batch import Batcher
from natality.engine.status import Status
from natality.errors import InputError
from natality.fitting.replicates import Refit as Replicates


@dataclass(frozen=True)
class Settings:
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


def estimate(batcher: Batcher, studies: list[Study], settings: Settings) -> list[Result]:
    if settings.missed:
        fitted = hidden.fit_studies(batcher, studies, settings.missed)
    else:
        fitted = grids.fit_studies(batcher, studies)
    designs = [
        _design(*pair, settings, len(studies) == 1) for pair in zip(studies, fitted, strict=True)
    ]
    valid = [
        job for job in zip(studies, fitted, designs, strict=True) if not isinstance(job[2], Failure)
    ]
    results = iter(
        _results(batcher, *map(list, zip(*valid, strict=True)), settings=settings) if valid else ()
    )
    return [design if isinstance(design, Failure) else next(results) for design in designs]


def _design(study: Study, fitted: Fitted, settings: Settings, alone: bool) -> np.ndarray | Failure:
    """The whitened design of the reported hazard, or why there is none."""
    model, status = fitted.model, Status(int(fitted.fit.status))
    if not status.usable:
        return Failure(status=status, error=f"{model.formula} has no valid fit. {status.message}")
    horizon = settings.horizon or int(study.rows.variables["yspb"].max())
    try:
        return hazard_design(model, study.rows, horizon, settings.at) @ model.transform
    except InputError as error:
        if alone:
            raise
        return Failure(status=Status.INVALID_DATA, error=str(error))


def _results(batcher: Batcher, *columns: list[Any], settings: Settings) -> list[IntervalFit]:
    """For the studies that have a valid fit, given with their fits and designs."""
    studies, fitted, designs = columns
    posterior = settings.bootstrap == "posterior"
    if posterior:
        fitted = [
            sample_posterior(batcher, *pair, settings.draws, settings.seed)
            for pair in zip(studies, fitted, strict=True)
        ]
    logits = [
        design @ own.fit.coefficients[: design.shape[1]]
        for design, own in zip(designs, fitted, strict=True)
    ]
    curves = derived.point_curves(batcher, logits, [np.sqrt(own.fit.variances) for own in fitted])

    results = []
    for study, own, design, own_curves in zip(studies, fitted, designs, curves, strict=True):
        result = assemble(study, own, own_curves, len(design), settings.normalize)
        result.warnings += advice(study.rows, settings.rules, bool(settings.missed))
        result.assumptions += _assumptions(study, own, settings)
        if settings.missed:
            hidden.extend(result, study, own.extra, settings.missed)
        if settings.influence:
            result.influence = female_influence(
                batcher, study, own.model, design, settings.normalize
            )
        results.append(result)

    for index, replicates in (
        _replicates(batcher, studies, fitted, settings) if settings.draws else ()
    ):
        result, own = results[index], fitted[index]
        drawn = derived.drawn_curves(batcher, designs[index], replicates.coefficients)
        add_limits(result, own, replicates, drawn, settings.bootstrap, settings.keep_draws)
        if posterior:
            use_medians(result, own.model, replicates, drawn)
            result.diagnostics = own.extra[1]
            result.warnings += doubts(own.extra[1])
            result.assumptions.append(PRIORS)
    return results


def _replicates(
    batcher: Batcher, studies: Sequence[Study], fitted: Sequence[Fitted], settings: Settings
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


def _assumptions(study: Study, fitted: Fitted, settings: Settings) -> list[str]:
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
