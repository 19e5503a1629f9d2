"""Turning solved curves into a `CurveFit`: what has meaning, which is best, and Gage's test."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike
from scipy import special

from natality.analyses.curves.result import (
    FIGURES,
    YEARS_DIFFER,
    CurveFit,
    CurveTest,
    FittedCurve,
    figures_of,
    valid_fits,
)
from natality.analyses.inference.ranking import aicc
from natality.analyses.inference.resampling import Draw, Resampled
from natality.analyses.result import Z95, Estimate, Failure, Result, band
from natality.engine.status import Status
from natality.fitting.curves import CurveSolution
from natality.models.curves import Curve
from natality.models.curves_catalogue import CURVES, GAMMA, HADWIGER, NORMAL_SKEW, PLATEAU, Moments
from natality.tables.schedules.records import BirthsByYear, Schedules

# With less of its total fertility within the ages of the data, a curve is largely a guess.
_LEAST_OBSERVED_SHARE = 0.9
# The loss is so flat in the skew here that a search may stop anywhere short of the bound.
_NEARLY_NORMAL = 100 * NORMAL_SKEW
# The parameters of the Gamma and the Hadwiger, one more than Brass's.
_FULL_PARAMETERS = 4
_FEWEST_YEARS = 3


@dataclass
class TriedCurve:
    """One curve's fit to one group, with what the result needs of it besides."""

    curve: Curve
    fit: FittedCurve
    observed_share: float
    warnings: list[str] = field(default_factory=list)
    draws: pd.DataFrame | None = None


def _not_meaningful(curve: Curve, solution: CurveSolution) -> dict[str, str]:
    """The parameters and quantities that mean nothing in this fit, and why."""
    reasons = {}
    is_normal = curve in (GAMMA, HADWIGER) and Moments(*solution.point).skew <= _NEARLY_NORMAL
    if is_normal:
        shape = [name for name in curve.parameters if name != "c"]
        reason = "The curve is symmetric, which leaves this undetermined."
        reasons = dict.fromkeys([*shape, "age_at_maturity"], reason)
    for name, value in solution.figures._asdict().items():
        if math.isnan(value):
            reasons[name] = "This curve does not define it."
    if curve is PLATEAU:
        reasons["peak_age"] = "A plateau has no peak."
        if solution.status == Status.SINGULAR:
            reasons["s"] = "The rise is faster than the age classes can show."
    if not is_normal and solution.figures.age_at_maturity < 0:
        reasons["age_at_maturity"] = "The curve starts before birth."
    return reasons


def _estimate(value: float, se: float) -> Estimate:
    return Estimate(float(value), float(se) if math.isfinite(se) else None)


def tried_curve(
    curve: Curve, solution: CurveSolution, graduated: ArrayLike, rate: np.ndarray, loss: str
) -> TriedCurve:
    """A kernel's answer as a user sees it, without its padding."""
    fit = FittedCurve(status=Status(int(solution.status)))
    if not fit.status.usable:
        return TriedCurve(curve, fit, observed_share=math.nan)

    fit.not_meaningful = _not_meaningful(curve, solution)
    fit.parameters = dict(zip(curve.parameters, solution.parameters.tolist(), strict=True))
    for name, se in zip(curve.parameters, solution.parameter_se.tolist(), strict=True):
        meaningful_se = math.nan if name in fit.not_meaningful else se
        fit.parameter_estimates[name] = _estimate(fit.parameters[name], meaningful_se)
    for name, value, se in zip(FIGURES, solution.figures, solution.figure_se, strict=True):
        if name not in fit.not_meaningful:
            setattr(fit, name, _estimate(float(value), float(se)))

    fit.fitted = np.asarray(solution.fitted[: len(rate)])
    fit.graduated = np.asarray(graduated)
    fit.sse = float(np.sum((fit.fitted - rate) ** 2))
    fit.log_likelihood = float(solution.log_likelihood)
    # Least squares also estimates the variance of the errors.
    fit.aicc = aicc(fit.log_likelihood, len(curve.parameters) + (loss == "squares"), len(rate))
    return TriedCurve(curve, fit, float(solution.observed_share))


def _with_limits(estimate: Estimate, draws: np.ndarray) -> Estimate:
    """The standard error stays that of the information matrix."""
    lower, upper = band(draws[:, None]).ravel().tolist()
    return replace(estimate, lower=lower, upper=upper)


def add_bootstrap(candidate: TriedCurve, resampled: Resampled[Draw], keep_draws: bool) -> None:
    """Give percentile limits to all that has meaning."""
    fit = candidate.fit
    fit.bootstrap, candidate.warnings = resampled.counts, resampled.warnings
    if keep_draws:
        drawn = resampled.replicates.quantities
        values = np.column_stack([drawn["parameters"], *(drawn[name] for name in FIGURES)])
        values[~resampled.good] = np.nan
        candidate.draws = pd.DataFrame(values, columns=[*candidate.curve.parameters, *FIGURES])
    if not resampled.gives_limits or fit.graduated is None:
        return
    kept = resampled.kept().quantities
    for name, draws in zip(fit.parameters, kept["parameters"].T, strict=True):
        if name not in fit.not_meaningful:
            fit.parameter_estimates[name] = _with_limits(fit.parameter_estimates[name], draws)
    for name, estimate in figures_of(fit).items():
        setattr(fit, name, _with_limits(estimate, kept[name]))
    fit.graduated_limits = band(kept["graduated"][:, : len(fit.graduated)])


def f_test(reduced_sse: float, full_sse: float, classes: int) -> tuple[float, float]:
    """Gage's F, on 1 and n - 4 degrees of freedom, and its p. If Brass fits better, p is 1."""
    freedom = classes - _FULL_PARAMETERS
    variance = max(full_sse, 1e-300) / freedom  # An exact fit must not divide by zero.
    statistic = (reduced_sse - full_sse) / variance
    return statistic, float(special.fdtrc(1, freedom, max(statistic, 0)))


def _test_brass(
    name: str, full: FittedCurve, brass: FittedCurve, classes: int, loss: str
) -> CurveTest:
    if loss == "squares":
        test, freedom = "F", [1, classes - _FULL_PARAMETERS]
        statistic, p = f_test(brass.sse or 0, full.sse or 0, classes)
    else:
        test, freedom = "chi-squared", [1]
        statistic = 2 * ((full.log_likelihood or 0) - (brass.log_likelihood or 0))
        p = float(special.chdtrc(1, max(statistic, 0)))
    return CurveTest(name, "brass", test, statistic, freedom, p_value=p, p_bonferroni=p)


def _tests(valid: dict[str, FittedCurve], classes: int, loss: str) -> list[CurveTest]:
    if "brass" not in valid:
        return []
    fuller = [name for name in ("gamma", "hadwiger") if name in valid]
    return [_test_brass(name, valid[name], valid["brass"], classes, loss) for name in fuller]


def _rank(candidate: TriedCurve) -> tuple[float, ...]:
    """By AICc. Where there are too few classes for that, the simplest, and then the closest."""
    fit = candidate.fit
    return (
        math.inf if fit.aicc is None else fit.aicc,
        len(fit.parameters),
        -(fit.log_likelihood or 0),
    )


def _warnings(result: CurveFit, observed_share: float) -> list[str]:
    warnings = []
    for name, fit in result.models.items():
        if fit.status == Status.INVALID_DATA:
            warnings.append(f"There are too few age classes for the {name} curve.")
        elif not fit.status.usable:
            warnings.append(f"The {name} curve has no valid fit ({fit.status.label}).")
        elif "b1" in fit.not_meaningful:
            warnings.append(
                f"The {name} curve has become a symmetric (normal) curve. Its rates and totals are "
                "good, but its other parameters mean nothing."
            )
    if observed_share < _LEAST_OBSERVED_SHARE:
        warnings.append(
            f"{1 - observed_share:.0%} of the {result.best} curve's total fertility lies outside "
            "the ages of the data."
        )
    if result.loss == "squares" and result.exposure is not None:
        warnings.append(
            "Least squares weighs sparse ages like common ones, and its limits are too narrow. "
            "With counts, use --loss poisson."
        )
    return warnings


def _between_years(years: BirthsByYear) -> float:
    """The variance of the log of the mean level that comes from years, and not from chance births.

    With Pearson's dispersion d between Y years and B births, the whole variance is d / B, of which
    the refits have 1 / B. Student's t on Y - 1 degrees of freedom is taken in too.
    """
    observed, expected = (counts[years.expected > 0] for counts in years)
    if len(observed) < _FEWEST_YEARS:
        return 0.0
    dispersion = np.sum((observed - expected) ** 2 / expected) / (len(observed) - 1)
    reach = special.stdtrit(len(observed) - 1, 0.975)
    return max(float(dispersion * (reach / Z95) ** 2) - 1, 0.0) / float(observed.sum())


def _allow_for_years(tried: TriedCurve, variance: float) -> None:
    """A good year raises every age's rate, so the level's limits widen, and not the ages'."""

    def widened(value: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        limits = np.array([lower, upper])
        with np.errstate(all="ignore"):
            reach = np.sqrt(np.log(limits / value) ** 2 + Z95**2 * variance)
            wider = value * np.exp([-reach[0], reach[1]])
        return np.where(np.isfinite(wider), wider, limits)

    def level(estimate: Estimate) -> Estimate:
        if estimate.lower is None or estimate.upper is None:
            return estimate
        lower, upper = widened(estimate.estimate, estimate.lower, estimate.upper).tolist()
        return replace(estimate, lower=lower, upper=upper)

    fit = tried.fit
    fit.total_fertility = fit.total_fertility and level(fit.total_fertility)
    if tried.curve in CURVES.values() and "c" in fit.parameter_estimates:
        fit.parameter_estimates["c"] = level(fit.parameter_estimates["c"])
    if fit.graduated is not None and fit.graduated_limits is not None:
        fit.graduated_limits = widened(fit.graduated, *fit.graduated_limits)


def curve_fit(
    schedules: Schedules,
    group: int,
    candidates: list[TriedCurve],
    graduated_ages: np.ndarray,
    loss: str,
) -> Result:
    """One group's result, from all the curves that were tried on it."""
    models = {tried.curve.name: tried.fit for tried in candidates}
    valid = [tried for tried in candidates if tried.fit.status.usable]
    if not valid:
        ended = ", ".join(f"{name} {fit.status.label}" for name, fit in models.items())
        remedy = "more ages" if PLATEAU.name in models else "--model plateau, or more ages"
        return Failure(
            status=Status.NOT_CONVERGED, error=f"No curve has a valid fit: {ended}. Try {remedy}."
        )
    best = min(valid, key=_rank)
    classes = schedules.classes_of(group)
    widths = schedules.upper[classes] - schedules.lower[classes]
    result = CurveFit(
        status=best.fit.status,
        best=best.curve.name,
        loss=loss,
        models=models,
        tests=_tests(valid_fits(models), int(schedules.sizes[group]), loss),
        ages=schedules.middle[classes],
        rates=schedules.rate[classes],
        exposure=None if schedules.exposure is None else schedules.exposure[classes],
        graduated_ages=graduated_ages,
        observed_total_fertility=float(schedules.rate[classes] @ widths),
        draws=best.draws,
        curves={tried.curve.name: tried.curve for tried in candidates},
        assumptions=[schedules.notes[group]],
    )
    result.warnings = _warnings(result, best.observed_share)
    for tried in candidates:
        result.warnings += tried.warnings
    if schedules.years and best.fit.bootstrap and (extra := _between_years(schedules.years[group])):
        for tried in valid:
            _allow_for_years(tried, extra)
        result.assumptions.append(YEARS_DIFFER)
    maturity = best.fit.age_at_maturity
    if result.best in ("gamma", "brass") and maturity and maturity.lower is not None:
        result.assumptions.append(
            "The age at maturity rests on the few births to the youngest mothers. In a small "
            "sample its limits are too narrow."
        )
    if result.best not in ("gamma", "hadwiger", "brass"):
        result.assumptions.append(
            f"The {result.best} curve's total fertility and mean age cover only the ages of the "
            "data."
        )
    return result


def adjust_tests(results: list[Result]) -> None:
    """Bonferroni's adjustment across the populations that were tested."""
    tested = [result for result in results if isinstance(result, CurveFit) and result.tests]
    for result in tested:
        result.tests = [
            replace(test, p_bonferroni=min(1.0, test.p_value * len(tested)))
            for test in result.tests
        ]
