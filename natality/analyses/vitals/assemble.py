"""One study's best fit and its quantities, as a result."""

from dataclasses import replace

import numpy as np

from natality.analyses.inference.limits import reciprocal
from natality.analyses.inference.resampling import Draw, Resampled
from natality.analyses.result import Estimate
from natality.analyses.vitals.limits import Limits, Quantity
from natality.analyses.vitals.result import (
    DetectionClass,
    RankedModel,
    RateValue,
    StateRates,
    VitalFit,
)
from natality.analyses.vitals.search import Fitted, Search
from natality.analyses.vitals.settings import Settings
from natality.fitting.packing import Linearised
from natality.models.life_cycle import Elasticities
from natality.tables.cells import as_text

_MAIN = ("adult_survival", "expected_interval", "fecundity", "lambda")
"""The quantities whose draws are kept."""
_MOST_RATE_ROWS = 1000
"""A formula of continuous covariates may have more, and then only its coefficients are given."""


def _ranking(search: Search) -> list[RankedModel]:
    """The best, and then the others by AIC."""
    best = search.best
    fits = sorted(search.fits.values(), key=lambda fit: (fit is not best, fit.aic))
    return [
        RankedModel(
            formulas=fit.candidate.formulas,
            status=fit.status,
            parameters=fit.parameters,
            log_likelihood=float(fit.optimum.log_likelihood),
            aic=fit.aic,
            delta_aic=fit.aic - best.aic,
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


def _add_breeding(result: VitalFit, quantities: dict[str, Quantity], limits: Limits) -> None:
    interval = quantities["expected_interval"]
    result.expected_interval = limits.positive("the interval", interval)
    result.fecundity = reciprocal(result.expected_interval, interval.draws)
    for name in ("interval_after_loss", "interval_after_weaning"):
        if name in quantities and np.isfinite(quantities[name].value):
            setattr(
                result, name, limits.positive(f"the {name.replace('_', ' ')}", quantities[name])
            )
    if "lambda" in quantities:
        result.lambda_ = limits.positive("the growth rate", quantities["lambda"])
        # If one of these is not determined then nor is the growth rate, which has been named.
        unnamed = replace(limits, not_identified=[])
        result.elasticities = {
            rate: unnamed.positive(rate, quantities[f"{rate}_elasticity"])
            for rate in Elasticities._fields
            if f"{rate}_elasticity" in quantities
        }


def assemble(
    search: Search,
    linear: Linearised,
    drawn: Resampled[Draw] | None,
    horizon: int,
    settings: Settings,
) -> VitalFit:
    fit, study = search.best, search.study
    limits = Limits(fit.optimum, from_refits=settings.limits != "coefficients")
    draws = drawn.kept().quantities if drawn is not None and drawn.gives_limits else {}
    quantities = {
        name: Quantity(value, linear.gradients.quantities[name], draws.get(name))
        for name, value in linear.values.quantities.items()
    }
    rates = _rates(fit, limits)
    # The rows of the rates name the causes, so these averages of them need not be named again.
    averages = replace(limits, on_boundary=[], not_identified=[])

    def by_age(name: str) -> list[Estimate]:
        ages = quantities[name].elements() if name in quantities else []
        return [averages.probability(name, element) for element in ages]

    living = study.states.living
    result = VitalFit(
        status=fit.status,
        adult_survival=averages.probability("survival", quantities["adult_survival"]),
        detection=averages.probability("detection", quantities["detection"]),
        calf_survival=by_age("calf_survival"),
        calf_detection=by_age("calf_detection"),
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
        agreeing_starts=int(fit.optimum.info),
        coefficients=_coefficients(fit, limits),
        rates=rates,
        state_rates=StateRates(*(np.asarray(values)[:living] for values in linear.values.rates)),
        on_boundary=limits.on_boundary,
        not_identified=limits.not_identified,
        candidates=_ranking(search),
    )
    if study.model.detection_classes > 1:
        shares, detections = quantities["class_share"], quantities["class_detection"]
        pairs = zip(shares.elements(), detections.elements(), strict=True)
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
        _add_breeding(result, quantities, limits)
    if drawn is not None:
        result.bootstrap, result.warnings = drawn.counts, drawn.warnings
        main = {name: drawn.replicates.quantities[name] for name in _MAIN if name in quantities}
        result.draws = None if settings.grouped else drawn.table(main)
    return result
