"""The quasi-binomial analysis of a census, in which a count weighs as much as it has animals.

The model is `QuasiBinomial`. Its tests take two fits for each term, each with a design of its own
width, and NumPy has made them all before JAX could compile one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from natality.analyses.census.anova import (
    LinearModel,
    Term,
    design_matrix,
    indicators,
    orthogonal_basis,
)
from natality.analyses.census.result import WeightedAnalysis, WeightedTest
from natality.analyses.inference.limits import wilson_limits
from natality.analyses.result import Z95, Estimate
from natality.engine.linalg import standard_error
from natality.errors import InputError
from natality.fitting.census import CensusCounts
from natality.tables.censuses import Census

# A level with no young has a logit of minus infinity, and the search stops nearer than this.
_CERTAIN = 1e-7
# The search ends with a step that changes the deviance by less than this.
_SETTLED, _MOST_STEPS = 1e-8, 100
_LEAST_PROBABILITY = np.finfo(float).eps


class _Fit(NamedTuple):
    design: Float[np.ndarray, "counts columns"]
    """Its columns are independent."""
    coefficients: Float[np.ndarray, " columns"]
    fitted: Float[np.ndarray, " counts"]
    deviance: float


class _Dispersion(NamedTuple):
    size: float
    df: int
    """Zero if no counts are left to estimate it, and it is taken as one."""


def _fit(census: Census, design: Float[np.ndarray, "counts columns"]) -> _Fit:
    """By iteratively reweighted least squares."""
    seen = census.proportion_young
    fitted, deviance = (seen + 0.5) / 2, np.inf
    logit = special.logit(fitted)
    for _ in range(_MOST_STEPS):
        variance, last = fitted * (1 - fitted), deviance
        root, working = np.sqrt(census.animals * variance), logit + (seen - fitted) / variance
        coefficients, *_ = np.linalg.lstsq(root[:, None] * design, root * working)
        logit = design @ coefficients
        fitted = special.expit(logit).clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        misfit = special.rel_entr(seen, fitted) + special.rel_entr(1 - seen, 1 - fitted)
        deviance = float(2 * census.animals @ misfit)
        if abs(deviance - last) <= _SETTLED:
            break
    return _Fit(design, coefficients, fitted, deviance)


def _fit_terms(census: Census, terms: Sequence[Term]) -> _Fit:
    return _fit(census, orthogonal_basis(design_matrix(census, terms)))


def main_effects(census: Census) -> CensusCounts:
    """The data of the model that gives each period's proportion."""
    period, *others = [(name,) for name in census.factors]
    design = design_matrix(census, others)
    # Centring takes out the intercept, and the root gives each contrast a variance of one.
    contrasts = orthogonal_basis(design - design.mean(axis=0)) * np.sqrt(len(design))
    return CensusCounts(census.young, census.animals, indicators(census, period) * 1.0, contrasts)


def _dispersion(census: Census, fit: _Fit) -> _Dispersion:
    """Pearson's, over the counts that could have varied."""
    varies = (fit.fitted > _CERTAIN) & (fit.fitted < 1 - _CERTAIN)
    df = int(varies.sum() - orthogonal_basis(fit.design[varies]).shape[1]) if varies.any() else 0
    fitted = fit.fitted[varies]
    squares = (census.proportion_young[varies] - fitted) ** 2 / (fitted * (1 - fitted))
    size = float(census.animals[varies] @ squares) / max(df, 1)
    if not np.any(census.young % 1 + census.animals % 1):
        # Animals are no more alike than independent draws, so a dispersion under one is luck.
        return _Dispersion(max(size, 1.0) if df else 1.0, df)
    # Means and densities have no binomial variance to fall back on.
    if not (df and size > _CERTAIN**2):
        raise InputError(
            f"{census.source}: no variation is left for error, and the numbers are not whole. Add "
            "replicate counts, or give the numbers of animals."
        )
    return _Dispersion(size, df)


def _test(census: Census, model: LinearModel, term: Term, dispersion: _Dispersion) -> WeightedTest:
    """Type II, as in the analysis of variance, with deviances for sums of squares."""
    others = model.without(term)
    before, after = _fit_terms(census, others), _fit_terms(census, [*others, term])
    name, df = ":".join(term), len(after.coefficients) - len(before.coefficients)
    deviance = max(before.deviance - after.deviance, 0.0)
    if not df:
        return WeightedTest(name, df, deviance)
    ratio = deviance / df / dispersion.size
    chance = (
        special.fdtrc(df, dispersion.df, ratio) if dispersion.df else special.chdtrc(df, deviance)
    )
    return WeightedTest(name, df, deviance, ratio, float(chance))


def _proportions(census: Census, dispersion: _Dispersion) -> dict[str, Estimate]:
    """The proportion of young if all the census's animals had been counted in each period in turn.

    Its variance is phi g' (X'WX)^-1 g, for its gradient g and the weights W = n p (1 - p).
    """
    data = main_effects(census)
    fit = _fit(census, np.hstack([data.period, data.factors]))
    weights = census.animals * fit.fitted * (1 - fit.fitted)
    covariance = dispersion.size * np.linalg.pinv((fit.design.T * weights) @ fit.design, 1e-12)
    reach = float(special.stdtrit(dispersion.df, 0.975)) if dispersion.df else Z95
    weights = census.animals / census.animals.sum()

    estimates = {}
    for period, row in zip(census.periods, np.eye(len(census.periods)), strict=True):
        design = np.hstack([np.broadcast_to(row, data.period.shape), data.factors])
        young = special.expit(design @ fit.coefficients)
        mean, gradient = float(weights @ young), (weights * young * (1 - young)) @ design
        se: float | None = float(standard_error(gradient, covariance))
        # The limits are those of a simple sample that is as precise.
        if _CERTAIN < mean < 1 - _CERTAIN and se:
            animals = mean * (1 - mean) / se**2
        else:
            mean, se = round(mean, 6), None
            animals = census.animals @ data.period @ row / dispersion.size
        estimates[period] = Estimate(mean, se, *map(float, wilson_limits(mean, animals, reach)))
    return estimates


def weighted_analysis(census: Census, model: LinearModel) -> WeightedAnalysis:
    """With the terms of the analysis of variance."""
    dispersion = _dispersion(census, _fit_terms(census, model.terms))
    return WeightedAnalysis(
        proportion_young=_proportions(census, dispersion),
        tests=[_test(census, model, term, dispersion) for term in model.terms],
        dispersion=dispersion.size,
        residual_df=dispersion.df,
    )
