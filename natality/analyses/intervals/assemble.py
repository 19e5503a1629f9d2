"""Turning a study's fit and its draws into an `IntervalFit`."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from natality.analyses.intervals.candidates import RANDOM, Model, Study
from natality.analyses.intervals.derived import Curves
from natality.analyses.intervals.grids import Fitted, parameter_count
from natality.analyses.intervals.result import Average, Candidate, Effects, IntervalFit
from natality.analyses.posterior import CHAINS
from natality.analyses.result import Z95, Estimate, Resampling, band, describe_failures, usable
from natality.engine.status import Status
from natality.errors import listed
from natality.fitting.replicates import Refit as Replicates

_LOW_MASS = 0.95
_RUNAWAY_LOGIT = 0.01


def _candidates(study: Study, fitted: Fitted) -> list[Candidate]:
    valid, failed = [], []
    for model, status, value in fitted.ranking:
        count = parameter_count(model) + fitted.nuisance
        if status.usable:
            valid.append((str(model.formula), status, count, value, 2 * (count - value)))
        else:
            failed.append(Candidate(str(model.formula), status))
    valid.sort(key=lambda row: row[-1])
    deltas = [row[-1] - valid[0][-1] for row in valid]
    total = sum(math.exp(-delta / 2) for delta in deltas)
    ranked = [
        Candidate(*row, delta, math.exp(-delta / 2) / total)
        for row, delta in zip(valid, deltas, strict=True)
    ]
    return (
        ranked + failed + [Candidate(str(own), Status.NOT_IDENTIFIED) for own in study.unidentified]
    )


def _separated_terms(fitted: Fitted) -> list[str]:
    """The coefficients whose own share of the runaway step moves some row's logit."""
    if fitted.fit.status != Status.SEPARATED:
        return []
    model = fitted.model
    step = model.transform @ fitted.fit.runaway[: len(model.names)]
    reach = np.abs(model.design @ np.linalg.inv(model.transform) * step).max(axis=0)
    return [name for name, size in zip(model.names, reach, strict=True) if size > _RUNAWAY_LOGIT]


def _sd_estimate(variance: float, variance_se: float) -> Estimate:
    """Wald limits on the variance, whose likelihood is closer to a parabola than the SD's."""
    if not variance > 0:
        return Estimate(0.0)
    sd, margin = float(np.sqrt(variance)), Z95 * variance_se
    return Estimate(
        sd,
        float(variance_se) / (2 * sd),
        float(max(variance - margin, 0) ** 0.5),
        float((variance + margin) ** 0.5),
    )


def _effects(study: Study, fitted: Fitted) -> dict[str, Effects]:
    (years, _), (females, _) = study.levels
    histories = study.rows.histories
    levels = [
        histories.females[females].tolist(),
        list(map(str, (years + histories.first_year).tolist())),
    ]
    return {
        name: Effects(level, np.asarray(effect[: len(level)]), np.asarray(sd[: len(level)]))
        for name, level, effect, sd in zip(
            RANDOM, levels, fitted.fit.effects, fitted.fit.effect_sd, strict=True
        )
        if name in fitted.model.formula.random
    }


def assemble(
    study: Study, fitted: Fitted, curves: tuple[Curves, Curves], horizon: int, normalize: bool
) -> IntervalFit:
    """The result without its limits."""
    rows, model, fit = study.rows, fitted.model, fitted.fit
    typical, average = curves
    width = len(model.names)
    covariance = model.transform @ fit.covariance[:width, :width] @ model.transform.T
    separated = _separated_terms(fitted)
    estimates = zip(
        model.names,
        model.transform @ fit.coefficients[:width],
        np.sqrt(covariance.diagonal()),
        strict=True,
    )
    variances = zip(RANDOM, fit.variances, np.sqrt(fit.covariance.diagonal()[-2:]), strict=True)
    sds = {name: _sd_estimate(*variance) for name, *variance in variances}
    lead, average_lead = (
        float(c.interval.expected if normalize else c.interval.truncated) for c in curves
    )
    yspb = rows.variables["yspb"].astype(int)
    candidates = _candidates(study, fitted)
    result = IntervalFit(
        status=Status(int(fit.status)),
        expected_interval=Estimate(lead),
        fecundity=Estimate(1 / lead),
        normalized=normalize,
        normalized_interval=float(typical.interval.expected),
        truncated_interval=float(typical.interval.truncated),
        interval_mass=float(typical.interval.mass),
        observed_mean=float(yspb[rows.birth].mean()),
        population_average=Average(
            average_lead,
            1 / average_lead,
            float(average.interval.truncated),
            float(average.interval.mass),
            np.asarray(average.hazard[:horizon]),
            np.asarray(average.probability[:horizon]),
        ),
        rows=len(yspb),
        females=study.size[1],
        births=int(rows.birth.sum()),
        years=(rows.histories.first_year + study.levels[0][0][[0, -1]]).tolist(),
        dropped_rows=rows.dropped,
        capture_probability=rows.capture_probability,
        horizon=horizon,
        formula=str(model.formula),
        log_likelihood=float(fit.log_likelihood),
        aic=2 * (parameter_count(model) + fitted.nuisance - float(fit.log_likelihood)),
        coefficients={
            name: Estimate.wald(value, 0 if name in separated else se)
            for name, value, se in estimates
        },
        separated_terms=separated,
        covariance=covariance,
        random_sd={name: sd.estimate for name, sd in sds.items()},
        random_sd_limits={name: sds[name] for name in model.formula.random},
        hazard=np.asarray(typical.hazard[:horizon]),
        interval_probability=np.asarray(typical.probability[:horizon]),
        observed_rows=np.bincount(yspb, minlength=horizon + 1)[1 : horizon + 1],
        observed_births=np.bincount(yspb[rows.birth], minlength=horizon + 1)[1 : horizon + 1],
        effects=_effects(study, fitted),
        candidates=candidates,
        coding={
            "state": model.state,
            "textual": [
                name for name in model.formula.variables if rows.variables[name].dtype == object
            ],
        },
    )
    result.warnings = _warnings(result, int(yspb.max()))
    return result


def _warnings(result: IntervalFit, longest: int) -> list[str]:
    warnings = []
    if result.separated_terms:
        warnings.append(
            f"Births are separated perfectly by {listed(result.separated_terms)}: there is no "
            "finite estimate and no Wald interval. Drop the term, merge levels, or use "
            "--bootstrap parametric."
        )
    if zero := [name for name, sd in result.random_sd_limits.items() if sd.estimate == 0]:
        warnings.append(
            f"The fit is singular, and valid: the {' and '.join(zero)} SD is estimated at zero."
        )
    if result.interval_mass < _LOW_MASS:
        warnings.append(
            f"Only {result.interval_mass:.0%} of intervals end within {result.horizon} years. "
            "The fecundity holds only for females that breed again."
        )
    if result.horizon > longest:
        warnings.append(
            f"The hazard is extrapolated beyond {longest} years, the longest wait in the rows."
        )
    if failed := sum(not candidate.status.usable for candidate in result.candidates):
        warnings.append(
            f"{failed} of {len(result.candidates)} candidates have no valid fit; the ranking "
            "gives their status."
        )
    return warnings


def add_limits(
    result: IntervalFit,
    fitted: Fitted,
    replicates: Replicates,
    curves: Curves,
    method: str,
    keep: bool,
) -> None:
    """Percentile limits from the draws that did not fail. Fits on a boundary are kept."""
    interval = np.asarray(
        curves.interval.expected if result.normalized else curves.interval.truncated
    )
    status = np.zeros(len(interval), int) if replicates.status is None else replicates.status
    status = np.where(usable(status) & ~(interval > 0), Status.NOT_IDENTIFIED, status)
    good = usable(status)
    result.bootstrap = Resampling.of(method, status)
    result.warnings += describe_failures(status, "draws" if replicates.status is None else "refits")
    if good.sum() > 1:
        _set_limits(result, interval, replicates, curves, slice(None) if good.all() else good)
    if keep:
        columns = dict(
            zip(
                result.coefficients, fitted.model.transform @ replicates.coefficients.T, strict=True
            )
        )
        if replicates.sd is not None:
            columns |= {
                f"SD of {name}": sd for name, sd in zip(RANDOM, replicates.sd.T, strict=True)
            }
        interval = np.where(good, interval, np.nan)
        labels = pd.Categorical.from_codes(status, pd.Index([code.label for code in Status]))
        result.draws = pd.DataFrame(
            {"status": labels, "expected_interval": interval, "fecundity": 1 / interval, **columns}
        )


def use_medians(result: IntervalFit, model: Model, replicates: Replicates, curves: Curves) -> None:
    """For a posterior, every estimate is the median of its own draws."""
    interval = np.median(
        curves.interval.expected if result.normalized else curves.interval.truncated
    )
    result.expected_interval = replace(result.expected_interval, estimate=float(interval))
    result.fecundity = replace(result.fecundity, estimate=float(1 / interval))
    drawn = zip(model.names, model.transform @ replicates.coefficients.T, strict=True)
    result.coefficients = {name: Estimate.percentile(np.median(own), own) for name, own in drawn}
    if result.draws is not None:
        result.draws.insert(0, "chain", np.repeat(np.arange(CHAINS), len(result.draws) // CHAINS))


def _set_limits(
    result: IntervalFit,
    interval: np.ndarray,
    replicates: Replicates,
    curves: Curves,
    good: np.ndarray | slice,
) -> None:
    limits = result.expected_interval = Estimate.percentile(
        result.expected_interval.estimate, interval[good]
    )
    lower, upper = (1 / np.array([limits.upper, limits.lower], float)).tolist()
    result.fecundity = replace(
        result.fecundity, se=float(np.std(1 / interval[good], ddof=1)), lower=lower, upper=upper
    )
    result.hazard_limits = band(np.asarray(curves.hazard[good]))
    result.interval_probability_limits = band(np.asarray(curves.probability[good]))
    if replicates.sd is not None:
        for name in result.random_sd_limits:
            result.random_sd_limits[name] = Estimate.percentile(
                result.random_sd[name], replicates.sd[good, RANDOM.index(name)]
            )
