"""The analysis of variance of a census, and the comparison of its periods.

`scipy.stats` is slow to import, so each function that needs it imports it.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from natality.analyses.census.result import Comparison, Effect
from natality.analyses.result import Estimate
from natality.errors import InputError
from natality.tables.censuses import Census

Term = tuple[str, ...]
"""A factor's name, or those of the factors that interact."""
Weights = Float[np.ndarray, "periods counts"]

# Each term takes two more decompositions of the design, whose cost grows as its width squared.
_MOST_COLUMNS = 1000
# A singular value under this proportion of the largest is rounding.
_ROUNDING = 1e-9
# So is a sum of squared proportions under this.
_EXACT_FIT = 1e-20


class Residual(NamedTuple):
    """What a linear model leaves unexplained."""

    sum_of_squares: float
    df: int

    @property
    def variance(self) -> float:
        return self.sum_of_squares / self.df


class LinearModel(NamedTuple):
    terms: list[Term]
    """The period comes first."""
    residual: Residual

    @property
    def has_error_term(self) -> bool:
        return self.residual.df > 0 and self.residual.sum_of_squares > _EXACT_FIT

    def without(self, term: Term) -> list[Term]:
        """The terms that do not contain this one, to which a type II test adds it."""
        return [other for other in self.terms if not set(term) <= set(other)]


def indicators(census: Census, term: Term) -> Float[np.ndarray, "counts cells"]:
    """A column for each combination of the term's levels that occurs."""
    levels = [census.factors[name] for name in term]
    _, cell = np.unique(levels, axis=1, return_inverse=True)
    return cell.reshape(-1, 1) == np.arange(cell.max() + 1)


def design_matrix(census: Census, terms: Sequence[Term]) -> Float[np.ndarray, "counts columns"]:
    """An intercept, then each term in full. The columns are dependent, but no cell is special."""
    intercept = np.ones((len(census.proportion_young), 1))
    design = np.hstack([intercept, *(indicators(census, term) for term in terms)])
    if design.shape[1] > _MOST_COLUMNS:
        raise InputError(
            "The factors have too many combinations. Lower --interactions, or choose fewer with "
            "--factor."
        )
    return design


def orthogonal_basis(design: Float[np.ndarray, "counts columns"]) -> Float[np.ndarray, "counts _"]:
    """On this, empty cells cost no degrees of freedom."""
    basis, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return basis[:, sizes > _ROUNDING * sizes.max()]


def _residual(census: Census, terms: Sequence[Term]) -> Residual:
    basis = orthogonal_basis(design_matrix(census, terms))
    residuals = census.proportion_young - basis @ (basis.T @ census.proportion_young)
    return Residual(float(residuals @ residuals), len(basis) - basis.shape[1])


def _terms(census: Census, order: int) -> list[Term]:
    return [term for size in range(1, order + 1) for term in combinations(census.factors, size)]


def choose_model(census: Census, interactions: int | None) -> LinearModel:
    """With interactions up to this order, or else the highest that leaves an error term."""
    orders = [interactions] if interactions else range(len(census.factors), 0, -1)
    for order in orders:
        terms = _terms(census, order)
        residual = _residual(census, terms)
        if residual.df > 0:
            break
    if not residual.df and order > 1:
        raise InputError(
            f"{census.source}: no variation is left for error. Add replicate counts, or use fewer "
            "factors or interactions."
        )
    model = LinearModel(terms, residual)
    period, others = terms[0], model.without(terms[0])
    gained = _residual(census, others).df - _residual(census, [*others, period]).df
    if gained < len(census.periods) - 1:
        raise InputError(
            f"{census.source}: {period[0]} is confounded with another factor. Choose the factors "
            "with --factor."
        )
    return model


def _effect(census: Census, model: LinearModel, term: Term) -> Effect:
    """Type II: what the term adds to all the terms that do not contain it."""
    others = model.without(term)
    before, after = _residual(census, others), _residual(census, [*others, term])
    name, df = ":".join(term), before.df - after.df
    explained = max(before.sum_of_squares - after.sum_of_squares, 0.0)
    if not df:
        return Effect(name, df, explained)
    ratio = explained / df / model.residual.variance
    return Effect(name, df, explained, ratio, float(special.fdtrc(df, model.residual.df, ratio)))


def effects(census: Census, model: LinearModel) -> list[Effect]:
    """The table of the analysis, from the period to the residual."""
    residual = Effect("Residual", model.residual.df, model.residual.sum_of_squares)
    return [*(_effect(census, model, term) for term in model.terms), residual]


def period_weights(census: Census) -> Weights:
    """W, such that W y is each period's mean at the census's average of the other factors.

    With X the design of the main effects and L its rows for those means, W = L pinv(X). A
    combination w of the counts has variance s^2 (w . w).
    """
    design, periods = design_matrix(census, _terms(census, order=1)), len(census.periods)
    rows = np.tile(design.mean(axis=0), (periods, 1))
    # The period's columns come straight after the intercept.
    rows[:, 1 : periods + 1] = np.eye(periods)
    return rows @ np.linalg.pinv(design)


def period_means(census: Census, weights: Weights, residual: Residual) -> dict[str, Estimate]:
    means = (weights @ census.proportion_young).tolist()
    errors = np.sqrt(residual.variance * np.sum(weights**2, axis=1)).tolist()
    reach = float(special.stdtrit(residual.df, 0.975))
    return {
        period: Estimate(mean, error, mean - reach * error, mean + reach * error)
        for period, mean, error in zip(census.periods, means, errors, strict=True)
    }


@cache
def _critical_range(periods: int, df: int) -> float:
    """It takes longer than all the rest of an analysis, and a batch's groups mostly share it."""
    from scipy import stats

    return float(stats.studentized_range.ppf(0.95, periods, df))


def tukey(census: Census, weights: Weights, residual: Residual) -> list[Comparison]:
    """Every pair of periods, by the Tukey-Kramer method, which allows unequal numbers."""
    from scipy import stats

    periods, means = census.periods, weights @ census.proportion_young
    reach = _critical_range(len(periods), residual.df)
    comparisons = []
    for first, second in combinations(range(len(periods)), 2):
        difference, contrast = float(means[second] - means[first]), weights[second] - weights[first]
        # The range is in standard errors of one mean, whose variance is half a difference's.
        error = float(np.sqrt(residual.variance * np.sum(contrast**2) / 2))
        p_value = stats.studentized_range.sf(abs(difference) / error, len(periods), residual.df)
        comparisons.append(
            Comparison(
                first=periods[first],
                second=periods[second],
                difference=difference,
                lower=difference - reach * error,
                upper=difference + reach * error,
                p_value=float(p_value),
            )
        )
    return comparisons
