"""The quasi-binomial analysis of a census, in which a count weighs as much as it has animals.

Of n animals, the young have mean n p and variance phi n p (1 - p), and logit(p) is linear in the
factors. The dispersion phi allows for animals that come in groups.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from natality.analyses.census.anova import Model, Term, design_matrix, orthogonal_basis
from natality.analyses.census.result import WeightedAnalysis, WeightedTest
from natality.analyses.inference.limits import wilson_limits
from natality.analyses.result import Z95, Estimate
from natality.errors import InputError
from natality.tables.censuses import Census

# A level with no young has a logit of minus infinity, and the search stops nearer than this.
_CERTAIN = 1e-7


class _Fit(NamedTuple):
    design: Float[np.ndarray, "counts columns"]
    fitted: Float[np.ndarray, " counts"]
    logit: Float[np.ndarray, " counts"]
    deviance: float
    rank: int


class _Dispersion(NamedTuple):
    size: float
    df: int
    """Zero if no counts are left to estimate it, and it is taken as one."""


def _fit(census: Census, terms: Sequence[Term]) -> _Fit:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    design = design_matrix(census, terms)
    basis = orthogonal_basis(design)
    with warnings.catch_warnings():
        # It warns of exact fits and of levels with no young, both of which are valid here.
        warnings.simplefilter("ignore")
        fit = GLM(census.proportion_young, basis, Binomial(), var_weights=census.animals).fit()
    return _Fit(design, fit.mu, basis @ fit.params, float(fit.deviance), basis.shape[1])


def _dispersion(census: Census, fit: _Fit) -> _Dispersion:
    """Pearson's, over the counts that could have varied."""
    varies = (fit.fitted > _CERTAIN) & (fit.fitted < 1 - _CERTAIN)
    df = int(varies.sum() - np.linalg.matrix_rank(fit.design[varies])) if varies.any() else 0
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


def _test(census: Census, model: Model, term: Term, dispersion: _Dispersion) -> WeightedTest:
    """Type II, as in the analysis of variance, with deviances for sums of squares."""
    others = model.without(term)
    before, after = _fit(census, others), _fit(census, [*others, term])
    name, df = ":".join(term), after.rank - before.rank
    deviance = max(before.deviance - after.deviance, 0.0)
    if not df:
        return WeightedTest(name, df, deviance)
    ratio = deviance / df / dispersion.size
    chance = (
        special.fdtrc(df, dispersion.df, ratio) if dispersion.df else special.chdtrc(df, deviance)
    )
    return WeightedTest(name, df, deviance, ratio, float(chance))


def _proportions(census: Census, dispersion: _Dispersion) -> dict[str, Estimate]:
    """The share of young if all the census's animals had been counted in each period in turn.

    Its variance is phi g' (X'WX)^-1 g, for its gradient g and the weights W = n p (1 - p).
    """
    fit = _fit(census, [(name,) for name in census.factors])
    coefficients = np.linalg.pinv(fit.design) @ fit.logit
    weights = census.animals * fit.fitted * (1 - fit.fitted)
    covariance = dispersion.size * np.linalg.pinv((fit.design.T * weights) @ fit.design, 1e-12)
    reach = float(special.stdtrit(dispersion.df, 0.975)) if dispersion.df else Z95
    shares, periods = census.animals / census.animals.sum(), len(census.periods)
    counted = np.bincount(next(iter(census.factors.values())), census.animals)

    estimates = {}
    for place, period in enumerate(census.periods):
        design = fit.design.copy()
        # The period's columns come straight after the intercept.
        design[:, 1 : periods + 1] = np.eye(periods)[place]
        young = special.expit(design @ coefficients)
        share, gradient = float(shares @ young), (shares * young * (1 - young)) @ design
        variance = float(gradient @ covariance @ gradient)
        # The limits are those of a simple sample that is as precise.
        if _CERTAIN < share < 1 - _CERTAIN and variance > 0:
            se, animals = variance**0.5, share * (1 - share) / variance
        else:
            share, se, animals = round(share, 6), None, counted[place] / dispersion.size
        estimates[period] = Estimate(share, se, *map(float, wilson_limits(share, animals, reach)))
    return estimates


def weighted_analysis(census: Census, model: Model) -> WeightedAnalysis:
    """With the terms of the analysis of variance."""
    dispersion = _dispersion(census, _fit(census, model.terms))
    return WeightedAnalysis(
        proportion_young=_proportions(census, dispersion),
        tests=[_test(census, model, term, dispersion) for term in model.terms],
        dispersion=dispersion.size,
        residual_df=dispersion.df,
    )
