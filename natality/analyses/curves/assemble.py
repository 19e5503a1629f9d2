"""Turning solved curves into a `CurveFit`: what has meaning, which is best, and Gage's test."""

from dataclasses import replace

import numpy as np
from scipy import special

from natality.analyses.curves.kernels import FIGURES, Solved, graduation
from natality.analyses.curves.result import CurveFit, CurveTest, FittedCurve
from natality.analyses.result import Estimate, Failure, Resampling, Result, band, usable
from natality.engine.status import Status
from natality.models.curves import CURVES, NORMAL_SKEW, Curve
from natality.tables.schedules import Schedule

_EXTRAPOLATED = 0.9


def f_test(reduced_sse: float, full_sse: float, classes: int) -> tuple[float, float]:
    """Gage's F, on 1 and n - 4 degrees of freedom, and its p. If Brass fits better, p is 1."""
    statistic = (reduced_sse - full_sse) / (max(full_sse, 1e-300) / (classes - 4))
    return statistic, float(special.fdtrc(1, classes - 4, max(statistic, 0)))


def graduated_ages(schedule: Schedule) -> np.ndarray:
    first, step = graduation((schedule.classes.lower[0], schedule.classes.upper[-1]))
    return np.arange(first, schedule.classes.upper[-1], step)


def _meaningless(curve: Curve, solved: Solved, figures: dict[str, float]) -> dict[str, str]:
    reasons = {
        name: "This curve does not define it." for name in FIGURES if np.isnan(figures[name])
    }
    if curve is CURVES["plateau"]:
        reasons["peak_age"] = "A plateau has no peak."
        if solved.status == Status.SINGULAR:
            reasons["s"] = "The rise is faster than the age classes can show."
    if curve in (CURVES["gamma"], CURVES["hadwiger"]) and solved.search[3] <= 100 * NORMAL_SKEW:
        shape = [*curve.parameters[1:], "age_at_maturity"]
        reasons = (
            dict.fromkeys(shape, "The curve is at its normal limit, where this is not identified.")
            | reasons
        )
    elif figures["age_at_maturity"] < 0:
        reasons["age_at_maturity"] = "The curve starts before birth."
    return reasons


def fitted_curve(curve: Curve, solved: Solved, schedule: Schedule, loss: str) -> FittedCurve:
    status, count = Status(int(solved.status)), len(schedule.rate)
    if not status.usable:
        return FittedCurve(status=status)
    names = [*curve.parameters, *FIGURES]
    values = dict(zip(names, solved.values.tolist(), strict=True))
    reasons = _meaningless(curve, solved, values)
    estimates = {
        name: Estimate(values[name], error if name not in reasons and 0 < error < np.inf else None)
        for name, error in zip(names, solved.errors.tolist(), strict=True)
    }
    size = len(curve.parameters) + (loss == "squares")
    penalty = 2 * size * count / (count - size - 1) if count > size + 1 else None
    return FittedCurve(
        status=status,
        parameters={name: values[name] for name in curve.parameters},
        parameter_estimates={name: estimates[name] for name in curve.parameters},
        sse=float(np.sum((solved.fitted[:count] - schedule.rate) ** 2)),
        log_likelihood=float(solved.log_likelihood),
        aicc=penalty and penalty - 2 * float(solved.log_likelihood),
        not_meaningful=reasons,
        fitted=solved.fitted[:count],
        graduated=solved.graduated[: len(graduated_ages(schedule))],
        **{name: None if name in reasons else estimates[name] for name in FIGURES},  # type: ignore[arg-type]
    )


def add_limits(
    fit: FittedCurve, values: np.ndarray, graduated: np.ndarray, status: np.ndarray, loss: str
) -> None:
    """Percentile limits beside the standard errors of the information matrix."""
    good = usable(status)
    fit.bootstrap = Resampling.of("wild" if loss == "squares" else "parametric", status)
    if good.sum() < 2 or fit.graduated is None:
        return
    for name, (lower, upper) in zip(
        [*fit.parameters, *FIGURES], band(values[good]).T.tolist(), strict=True
    ):
        if name in fit.parameters and name not in fit.not_meaningful:
            fit.parameter_estimates[name] = replace(
                fit.parameter_estimates[name], lower=lower, upper=upper
            )
        elif name not in fit.not_meaningful:
            setattr(fit, name, replace(getattr(fit, name), lower=lower, upper=upper))
    fit.graduated_limits = band(graduated[good, : len(fit.graduated)])


def _tests(valid: dict[str, FittedCurve], count: int, loss: str) -> list[CurveTest]:
    tests = []
    for name in ("gamma", "hadwiger") if "brass" in valid else ():
        full, reduced = valid.get(name), valid["brass"]
        if full is not None and loss == "squares":
            statistic, p = f_test(reduced.sse or 0, full.sse or 0, count)
            tests.append(CurveTest(name, "brass", "F", statistic, [1, count - 4], p, p))
        elif full is not None:
            statistic = 2 * ((full.log_likelihood or 0) - (reduced.log_likelihood or 0))
            p = float(special.chdtrc(1, max(statistic, 0)))
            tests.append(CurveTest(name, "brass", "chi-squared", statistic, [1], p, p))
    return tests


def assemble(
    schedule: Schedule, models: dict[str, FittedCurve], shares: dict[str, float], loss: str
) -> Result:
    valid = {name: own for name, own in models.items() if own.status.usable}
    if not valid:
        ended = ", ".join(f"{name} {own.status.label}" for name, own in models.items())
        return Failure(
            status=Status.NOT_CONVERGED,
            error=f"No curve has a valid fit: {ended}. Try --model plateau, or more ages.",
        )

    def rank(name: str) -> tuple[float, ...]:
        own = valid[name]
        return (
            np.inf if own.aicc is None else own.aicc,
            len(own.parameters),
            -(own.log_likelihood or 0),
        )

    best = min(valid, key=rank)
    result = CurveFit(
        status=valid[best].status,
        best=best,
        loss=loss,
        models=models,
        tests=_tests(valid, len(schedule.rate), loss),
        ages=schedule.classes.middle,
        rates=schedule.rate,
        exposure=schedule.exposure,
        graduated_ages=graduated_ages(schedule),
        assumptions=[schedule.classes.note],
    )
    for name, own in models.items():
        if own.status == Status.INVALID_DATA:
            result.warnings.append(f"There are too few age classes for the {name} curve.")
        elif not own.status.usable:
            result.warnings.append(f"The {name} curve has no valid fit ({own.status.label}).")
        elif "b1" in own.not_meaningful:
            result.warnings.append(
                f"The {name} curve has become a normal curve. It is good, but its shape "
                "parameters are not identified."
            )
    if shares[best] < _EXTRAPOLATED:
        result.warnings.append(
            f"{1 - shares[best]:.0%} of the {best} curve's total fertility lies outside the ages "
            "of the data."
        )
    if best not in ("gamma", "hadwiger", "brass"):
        result.assumptions.append(
            f"The {best} curve's total fertility and mean age cover only the ages of the data."
        )
    if loss == "squares" and schedule.exposure is not None:
        result.warnings.append(
            "Least squares weighs sparse ages like common ones, and its limits are too narrow. "
            "With counts, use --loss poisson."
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
