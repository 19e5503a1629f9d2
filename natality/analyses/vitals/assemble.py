"""One study's best fit as a result. Limits are withheld from what the data do not determine."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from natality.analyses.inference.fit_checks import DISAGREES, disagreements
from natality.analyses.inference.limits import from_logit, on_log_scale, reciprocal
from natality.analyses.inference.resampling import Draw, Resampled
from natality.analyses.result import Estimate
from natality.analyses.vitals.goodness_of_fit import goodness_of_fit
from natality.analyses.vitals.result import (
    DetectionClass,
    RankedModel,
    RateValue,
    StateRates,
    VitalFit,
)
from natality.analyses.vitals.search import MOVES, SATURATED, Fitted, Search
from natality.analyses.vitals.settings import Settings
from natality.engine.linalg import standard_error
from natality.errors import listed
from natality.fitting.model import ModelFit
from natality.fitting.packing import Linearised
from natality.models.life_cycle import Elasticities
from natality.tables.cells import as_text

_CERTAIN = float(expit(-SATURATED))
# A quantity that changes by this much along a flat direction is not determined. Towards a boundary
# the likelihood's own slope is far less.
_DRIFTS = 2e-3


class Quantity(NamedTuple):
    """A function of the coefficients."""

    value: np.ndarray
    gradient: np.ndarray
    draws: np.ndarray | None = None

    def elements(self) -> list["Quantity"]:
        """Of one that is a vector."""
        draws = [None] * len(self.value) if self.draws is None else self.draws.T
        return list(map(Quantity, self.value, self.gradient, draws))


@dataclass
class Limits:
    """Gives each quantity its limits, and keeps the names of those that get none."""

    optimum: ModelFit
    from_refits: bool = False
    on_boundary: list[str] = field(default_factory=list)
    not_identified: list[str] = field(default_factory=list)

    def _error(self, gradient: np.ndarray) -> float:
        return float(standard_error(gradient, self.optimum.covariance))

    def _drift(self, gradient: np.ndarray) -> float:
        return float(np.linalg.norm(self.optimum.flat @ gradient))

    def _withheld(self, name: str, value: float) -> Estimate:
        self.not_identified.append(name)
        return Estimate(value)

    def coefficient(self, value: float, gradient: np.ndarray) -> Estimate:
        is_loose = self._drift(gradient) > MOVES * np.linalg.norm(gradient)
        return Estimate(value) if is_loose else Estimate.wald(value, self._error(gradient))

    def of_logit(self, name: str, logit: float, gradient: np.ndarray) -> Estimate:
        """Wald limits on the logit scale."""
        value, error = float(expit(logit)), self._error(gradient)
        # Far out on a curve, a logit has a long gradient, and it is the direction that tells.
        if self._drift(gradient) <= MOVES * max(float(np.linalg.norm(gradient)), 1):
            return from_logit(logit, error)
        if abs(logit) < SATURATED:
            return self._withheld(name, value)
        self.on_boundary.append(name)
        return Estimate(float(round(value)))

    def probability(self, name: str, quantity: Quantity) -> Estimate:
        """Wald limits on the logit scale, or the percentiles of refits."""
        value, error = float(quantity.value), self._error(quantity.gradient)
        if self._drift(quantity.gradient) > _DRIFTS:
            return self._withheld(name, value)
        if min(value, 1 - value) < _CERTAIN and error < _CERTAIN / 100:
            self.on_boundary.append(name)
            return Estimate(float(round(value)))
        if self.from_refits and quantity.draws is not None:
            return Estimate.percentile(value, quantity.draws)
        return from_logit(np.log(value / (1 - value)), error / (value * (1 - value)))

    def positive(self, name: str, quantity: Quantity) -> Estimate:
        """The percentiles of draws; with none, Wald limits on the log scale."""
        value, error = float(quantity.value), self._error(quantity.gradient)
        if self._drift(quantity.gradient) > _DRIFTS * max(value, 1):
            return self._withheld(name, value)
        if quantity.draws is not None:
            return Estimate.percentile(value, quantity.draws)
        if not (value > 0 and 0 < error < 100 * value):
            return Estimate(value)
        return on_log_scale(value, error)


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
    limits = Limits(fit.optimum, from_refits=settings.bootstrap != "coefficients")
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
        occasion_lengths=list(study.model.occasion_lengths) or None,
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
        goodness_of_fit=goodness_of_fit(study.events, study.count),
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


# What a fit of vital rates says beside its estimates.

_LOW_MASS = 0.95
_LOOSE = 2.0
"""A ratio of the interval's upper limit to its lower."""
_MUCH_BETTER = 2.0
"""In AIC."""


def _remedies(settings: Settings) -> dict[str, str]:
    by_animal = (
        "Some animals may be easier to see than others: try --detection-classes 2."
        if settings.detection_classes == 1
        else "Try --detection or --survival with factor(year), or with a trait of the animal."
    )
    return {
        "intervals": "Try a more flexible hazard, as --birth '~ ns(yspb, 3) + had_calf', or "
        "another --weaning-age.",
        "times_seen": by_animal,
    }


def _on_the_fit(result: VitalFit) -> list[str]:
    notes = []
    if result.on_boundary:
        notes.append(
            f"Estimated at 0 or 1, and so given no limits: {listed(result.on_boundary)}. The other "
            "limits take these as known, unless they come from refits."
        )
    if result.not_identified:
        notes.append(
            f"The data cannot separate these, so their values mean nothing and have no limits: "
            f"{listed(result.not_identified, 8)}. Try simpler formulas."
        )
    if result.agreeing_starts == 1:
        notes.append(
            f"Only one of {result.starts} searches reached this optimum, so there may be a higher "
            "one. Simpler formulas have fewer."
        )
    if failed := sum(not line.status.usable for line in result.candidates):
        notes.append(f"{failed} of {len(result.candidates)} candidates have no valid fit.")
    if any((line.delta_aic or 0) < -_MUCH_BETTER for line in result.candidates):
        notes.append(
            "A model of lower AIC was passed over, for the data cannot separate its rates."
        )
    return notes


def _on_breeding(result: VitalFit, settings: Settings) -> list[str]:
    notes, interval = [], result.expected_interval
    if result.interval_mass is not None and result.interval_mass < _LOW_MASS:
        notes.append(
            f"Only {result.interval_mass:.0%} of intervals end within the horizon of "
            f"{result.horizon}. The fecundity holds only for those; see --horizon."
        )
    if interval and not result.weaning_age:
        notes.append(
            "No older calves are recorded, so the share of newborns that is missed rests on the "
            "shape of the hazard alone."
        )
    if interval and interval.lower and interval.upper and interval.upper > _LOOSE * interval.lower:
        notes.append("The data say little about the interval, and even its limits are rough.")
    if result.lambda_ and settings.juvenile_survival is None:
        notes.append(
            "Juveniles are taken to survive as adults do, which probably overstates the growth "
            "rate. Give --juvenile-survival."
        )
    return notes


def _on_the_histories(result: VitalFit, search: Search) -> list[str]:
    """The tests take all animals to be alike, so they accuse only a model that does too."""
    tests, study = result.goodness_of_fit, search.study
    terms = search.best.candidate.terms
    variables = {name for rate in ("survival", "detection") for name in terms[rate].rows}
    if tests is None or result.detection_classes or variables - {"year", *study.from_history}:
        return []
    causes = {
        "first_year": (
            tests.transience,
            "New animals are not seen again as often as known ones are (test 3.SR, p = {:.3f}), as "
            "when some only pass through. That biases survival: add first_year to --survival.",
        ),
        "seen_before": (
            tests.trap_dependence,
            "Being seen changes the chance of being seen next time (test 2.CT, p = {:.3f}). That "
            "biases survival: add seen_before to --detection.",
        ),
    }
    failed = {name for name, (test, _) in causes.items() if test and test.p_value < DISAGREES}
    notes = [
        sentence.format(test.p_value)
        for name, (test, sentence) in causes.items()
        if test and name in failed and name not in study.from_history
    ]
    if len(failed) == len(causes) and not study.from_history:
        notes.append("Animals that differ in detection fail both: try --detection-classes 2.")
    elif not failed and tests.overall and tests.overall.p_value < DISAGREES:
        notes.append(
            f"The histories vary more than the model allows (c-hat is {tests.c_hat:.2f}), so the "
            "limits are too narrow by about its root. Try --detection-classes 2."
        )
    return notes


def fit_warnings(result: VitalFit, search: Search, settings: Settings) -> list[str]:
    return [
        *_on_the_histories(result, search),
        *_on_the_fit(result),
        *_on_breeding(result, settings),
        *disagreements(result.fit_checks or {}, _remedies(settings)),
    ]


def fit_assumptions(result: VitalFit, search: Search, settings: Settings) -> list[str]:
    notes = []
    if "first_year" in search.study.from_history:
        notes.append("Adult survival is that after her first year, and so of those that stay.")
    if not search.study.model.calves:
        notes.append("No calf is recorded, so this is the Cormack-Jolly-Seber model.")
    elif not result.lambda_:
        notes.append("For the growth rate, give --maturity-age and --juvenile-survival.")
    if result.occasion_lengths:
        notes.append("Survival is for one year, and over t years it is that to the power t.")
    if result.occasion_length != 1:
        notes.append(
            f"An occasion is {result.occasion_length:g} years. Survival, growth and intervals "
            "are in years; the table of rates, and detection, are for one occasion."
        )
    return notes
