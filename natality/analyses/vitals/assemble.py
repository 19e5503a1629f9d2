"""One study's leading fit and its figures, as a result."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from natality.analyses.inference.limits import reciprocal
from natality.analyses.inference.resampling import Resampled
from natality.analyses.result import Estimate
from natality.analyses.vitals.draws import Draw
from natality.analyses.vitals.limits import Figure, Limits
from natality.analyses.vitals.result import (
    DetectionClass,
    RankedModel,
    RateValue,
    StateRates,
    VitalFit,
)
from natality.analyses.vitals.search import Fitted, Search
from natality.analyses.vitals.settings import Settings
from natality.engine.status import Status
from natality.fitting.vitals_quantities import Figures, Linearised
from natality.tables.cells import as_text

_MOST_RATE_ROWS = 1000
"""A formula of continuous covariates may have more, and then only its coefficients are given."""


def _ranking(search: Search) -> list[RankedModel]:
    """The leader, and then the others by AIC."""
    leader = search.leader
    fits = sorted(search.fits.values(), key=lambda fit: (fit is not leader, fit.aic))
    return [
        RankedModel(
            formulas=fit.candidate.formulas,
            status=fit.status,
            parameters=fit.parameters,
            log_likelihood=float(fit.optimum.log_likelihood),
            aic=fit.aic,
            delta_aic=fit.aic - leader.aic,
            identified=not fit.ridges,
        )
        if fit.status.usable
        else RankedModel(fit.candidate.formulas, fit.status)
        for fit in fits
    ]


def _coefficients(fit: Fitted, limits: Limits) -> dict[str, dict[str, Estimate]]:
    """As the formulas name them. Detection's are those of the first class."""
    whitened = np.asarray(fit.optimum.parameters)
    unit, found = np.eye(len(whitened)), {}
    for rate, terms in fit.candidate.terms.items():
        rows = terms.design.transform[0] @ unit[fit.candidate.places[rate]]
        estimates = (limits.coefficient(float(row @ whitened), row) for row in rows)
        found[rate] = dict(zip(terms.names, estimates, strict=True))
    return found


def _rates(fit: Fitted, limits: Limits) -> dict[str, list[RateValue]]:
    found: dict[str, list[RateValue]] = {}
    for rate, terms in fit.candidate.terms.items():
        rows = fit.logit_rows(rate)
        by_class = rate == "detection" and fit.candidate.study.model.detection_classes > 1
        if len(rows) > _MOST_RATE_ROWS or by_class:
            continue
        found[rate] = []
        for place, row in enumerate(rows):
            at = {name: as_text(values[place]) for name, values in terms.rows.items()}
            where = f" at {' and '.join(map(' = '.join, at.items()))}" if at else ""
            logit = float(row @ np.asarray(fit.optimum.parameters))
            value = limits.of_logit(rate.replace("_", " ") + where, logit, row)
            found[rate].append(RateValue(at, value))
    return found


def _elements(figure: Figure) -> list[Figure]:
    """Of a figure that is a vector."""
    values, gradients = np.asarray(figure.value), np.asarray(figure.gradient)
    draws = [None] * len(values) if figure.draws is None else list(np.asarray(figure.draws).T)
    return list(map(Figure, values, gradients, draws))


def _add_breeding(result: VitalFit, amounts: Any, limits: Limits, settings: Settings) -> None:
    """`amounts` are `Amounts` with a `Figure` for each leaf."""
    interval = amounts.expected_interval
    result.expected_interval = limits.amount("the interval", interval)
    result.fecundity = reciprocal(result.expected_interval, interval.draws)
    if result.weaning_age:
        for name in ("interval_after_loss", "interval_after_weaning"):
            figure = getattr(amounts, name)
            if np.isfinite(figure.value):
                setattr(result, name, limits.amount(f"the {name.replace('_', ' ')}", figure))
    if settings.maturity_age is not None:
        result.lambda_ = limits.amount("the growth rate", amounts.lambda_)
        # If one of these is not determined then nor is the growth rate, which has been named.
        unnamed = replace(limits, not_identified=[])
        result.elasticities = {
            rate: unnamed.amount(rate, figure)
            for rate, figure in amounts.elasticities._asdict().items()
            if result.weaning_age or rate != "calf_survival"
        }


def _draws_table(result: VitalFit, drawn: Resampled[Draw], values: Figures) -> pd.DataFrame:
    """A row for each draw. One that failed has its status, and no figures."""
    columns = {"adult_survival": values.probabilities.adult_survival}
    if result.expected_interval:
        interval = values.amounts.expected_interval
        columns |= {"expected_interval": interval, "fecundity": 1 / interval}
    if result.lambda_:
        columns["lambda"] = values.amounts.lambda_
    table = pd.DataFrame(
        {name: np.where(drawn.good, each, np.nan) for name, each in columns.items()}
    )
    table.insert(0, "status", np.array([status.label for status in Status])[drawn.status])
    return table


def assemble(
    search: Search,
    linear: Linearised,
    drawn: Resampled[Draw] | None,
    drawn_values: Figures | None,
    horizon: int,
    settings: Settings,
) -> VitalFit:
    fit, study = search.leader, search.study
    limits = Limits(fit.optimum, from_refits=settings.limits != "coefficients")
    trees = [linear.values, linear.gradients]
    if drawn is not None and drawn.gives_limits:
        trees.append(jax.tree.map(lambda values: values[drawn.good], drawn_values))
    figures = jax.tree.map(Figure, *trees)
    chances, rates = figures.probabilities, _rates(fit, limits)
    # The rows of the rates name the causes, so these averages of them need not be named again.
    averages = replace(limits, on_boundary=[], not_identified=[])

    def each(name: str, figure: Figure) -> list[Estimate]:
        return [averages.probability(name, element) for element in _elements(figure)]

    living = study.states.living
    result = VitalFit(
        status=fit.status,
        adult_survival=averages.probability("survival", chances.adult_survival),
        detection=averages.probability("detection", chances.detection),
        calf_survival=each("calf survival", chances.calf_survival),
        calf_detection=each("calf detection", chances.calf_detection) * study.model.calves,
        animals=int(study.count.sum()),
        histories=len(study.count),
        years=study.years[[0, -1]].tolist(),
        occasion_length=settings.occasion_length,
        weaning_age=study.states.weaning_age,
        states=study.states.longest_wait,
        start=study.model.start,
        formulas=fit.candidate.formulas,
        log_likelihood=float(fit.optimum.log_likelihood),
        aic=fit.aic,
        parameters=fit.parameters,
        starts=fit.starts,
        agreeing_starts=int(fit.optimum.agreeing_starts),
        coefficients=_coefficients(fit, limits),
        rates=rates,
        state_rates=StateRates(*(np.asarray(values)[:living] for values in linear.values.rates)),
        on_boundary=limits.on_boundary,
        not_identified=limits.not_identified,
        candidates=_ranking(search),
    )
    if study.model.detection_classes > 1:
        pairs = zip(_elements(chances.class_share), _elements(chances.class_detection), strict=True)
        result.detection_classes = [
            DetectionClass(
                limits.probability(f"the share of class {number}", share),
                limits.probability(f"detection in class {number}", detection),
            )
            for number, (share, detection) in enumerate(pairs, 1)
        ]
    if study.model.calves:
        result.horizon = horizon
        result.interval_probability = np.asarray(linear.values.interval_probability)[:horizon]
        result.interval_mass = float(result.interval_probability.sum())
        _add_breeding(result, figures.amounts, limits, settings)
    if drawn is not None and drawn_values is not None:
        result.bootstrap, result.warnings = drawn.counts, drawn.warnings
        result.draws = None if settings.grouped else _draws_table(result, drawn, drawn_values)
    return result
