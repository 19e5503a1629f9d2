"""`compare_censuses`: from a table of counts to their unweighted and weighted analyses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from natality.analyses.census.result import (
    CensusComparison,
    Comparison,
    Effect,
    WeightedAnalysis,
    WeightedTest,
)
from natality.analyses.check import RECORDS_SHOWN, TableCheck, Understood
from natality.analyses.inference.limits import wilson_limits
from natality.analyses.reading import By, as_names, asking, open_table
from natality.analyses.result import Z95, Estimate, Groups
from natality.analyses.run import running
from natality.engine.linalg import standard_error
from natality.errors import InputError, whole_number
from natality.fitting.census import CensusCounts, QuasiBinomial
from natality.messages import message
from natality.tables.censuses import MOST_FACTORS, Census, read_census, settle_design
from natality.tables.groups import each_group
from natality.tables.table import Table


@asking
def compare_censuses(
    data: pd.DataFrame,
    factors: By = None,
    *,
    interactions: int | None = None,
    by: By = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
) -> CensusComparison | Groups | TableCheck:
    """Compare the proportion of young between periods, as a check on a birth season.

    Args:
        data: A row for each count, with its period, young and adults.
        factors: Further factors, such as transect. By default every other column that can be one.
        interactions: The highest order of interaction. By default the highest that leaves degrees
            of freedom for error; 1 means none.
        by: Columns that define groups.
        columns: Column names by role, where they are not recognised. "" gives a role to none.
        codes: The meaning of your own codes in the cells, as `--code` gives it.
        where: Keep only the rows for which this holds, as in `"year > 1990"`.
        skip_invalid: Leave out the rows that have a bad cell, and list them.
        check: Only read the table, and return a `TableCheck` of how it was understood.

    Returns:
        A `CensusComparison`; with `by`, `Groups` of them; or with `check`, a `TableCheck`.
    """
    arguments = dict(locals())
    interactions = whole_number("--interactions", interactions, 1, MOST_FACTORS)
    table, by = open_table(data, arguments), as_names(by)
    read = partial(read_census, design=settle_design(table, as_names(factors)))

    def compare_group(rows: Table) -> CensusComparison:
        return _compare(read(rows), interactions)

    with running(arguments, table) as run:
        if check:
            return run.analyse(table, by, partial(each_group, read=read), lambda _: [], _understand)
        # Only the analysis shows that a design is confounded or has no error term. Those are
        # faults of a group's data, so it is done as the group is read.
        return run.analyse(table, by, read=lambda rows: each_group(rows, compare_group), fit=list)


def _understand(censuses: list[Census]) -> Understood:
    """The counts of the first group."""
    first = censuses[0]
    records = {
        name: [first.levels[name][level] for level in levels[:RECORDS_SHOWN]]
        for name, levels in first.factors.items()
    }
    numbers = {"young": first.young, "adults": first.animals - first.young}
    records |= {name: values[:RECORDS_SHOWN].tolist() for name, values in numbers.items()}
    counts: dict[str, int | float] = {
        "counts": sum(len(census.young) for census in censuses),
        "periods": len({period for census in censuses for period in census.periods}),
        "further_factors": len(first.factors) - 1,
        "young": sum(float(census.young.sum()) for census in censuses),
        "adults": sum(float((census.animals - census.young).sum()) for census in censuses),
    }
    return Understood(counts, pd.DataFrame(records))


def _compare(census: Census, interactions: int | None) -> CensusComparison:
    model, data = _choose_model(census, interactions), _main_effects(census)
    weighted, weights = _weighted_analysis(census, model, data), _period_weights(census)
    order = max(map(len, model.terms))
    means = (weights @ census.proportion_young).tolist()
    result = CensusComparison(
        counts=len(census.proportion_young),
        weighted=weighted,
        proportion_young=dict(zip(census.periods, map(Estimate, means), strict=True)),
        anova=[],
        tukey=[],
        assumptions=[message("factors", factors=census.factors, order=order)],
    )
    result._model_and_data = QuasiBinomial(np.array(weighted.dispersion)), data
    if model.has_error_term:
        residual = model.residual
        error = _Dispersion(residual.variance, residual.df)
        tests = _type_two_tests(partial(_residual, census), model, error)
        result.anova = [Effect(*test) for test in tests]
        result.anova.append(Effect("Residual", residual.df, residual.deviance))
        result.proportion_young = _period_means(census, weights, residual)
        result.tukey = _tukey(census, weights, residual)
    else:
        result.assumptions.append("No variation is left for the analysis of variance.")
    if not weighted.residual_df:
        result.warnings.append(
            "No replicate counts show how much counts vary, so each animal is taken as "
            "independent. If they come in groups, the limits are too narrow and p is too small."
        )
    return result


# The analysis of variance of a census, and the comparison of its periods.
#
# `scipy.stats` is slow to import, so each function that needs it imports it.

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
    """What a model leaves unexplained."""

    deviance: float
    """For least squares, the sum of squares."""
    df: int

    @property
    def variance(self) -> float:
        return self.deviance / self.df


class _Dispersion(NamedTuple):
    size: float
    df: int
    """Zero if no counts are left to estimate it, and it is taken as one."""


class LinearModel(NamedTuple):
    terms: list[Term]
    """The period comes first."""
    residual: Residual

    @property
    def has_error_term(self) -> bool:
        return self.residual.df > 0 and self.residual.deviance > _EXACT_FIT

    def without(self, term: Term) -> list[Term]:
        """The terms that do not contain this one, to which a type II test adds it."""
        return [other for other in self.terms if not set(term) <= set(other)]


def _indicators(census: Census, term: Term) -> Float[np.ndarray, "counts cells"]:
    """A column for each combination of the term's levels that occurs."""
    levels = [census.factors[name] for name in term]
    _, cell = np.unique(levels, axis=1, return_inverse=True)
    return cell.reshape(-1, 1) == np.arange(cell.max() + 1)


def _design_matrix(census: Census, terms: Sequence[Term]) -> Float[np.ndarray, "counts columns"]:
    """An intercept, then each term in full. The columns are dependent, but no cell is special."""
    intercept = np.ones((len(census.proportion_young), 1))
    design = np.hstack([intercept, *(_indicators(census, term) for term in terms)])
    if design.shape[1] > _MOST_COLUMNS:
        raise InputError(
            "The factors have too many combinations. Lower --interactions, or choose fewer with "
            "--factor."
        )
    return design


def _orthogonal_basis(design: Float[np.ndarray, "counts columns"]) -> Float[np.ndarray, "counts _"]:
    """On this, empty cells cost no degrees of freedom."""
    basis, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return basis[:, sizes > _ROUNDING * sizes.max()]


def _residual(census: Census, terms: Sequence[Term]) -> Residual:
    basis = _orthogonal_basis(_design_matrix(census, terms))
    residuals = census.proportion_young - basis @ (basis.T @ census.proportion_young)
    return Residual(float(residuals @ residuals), len(basis) - basis.shape[1])


def _terms(census: Census, order: int) -> list[Term]:
    return [term for size in range(1, order + 1) for term in combinations(census.factors, size)]


def _choose_model(census: Census, interactions: int | None) -> LinearModel:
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


def _type_two_tests(
    residual: Callable[[Sequence[Term]], Residual], model: LinearModel, dispersion: _Dispersion
) -> Iterator[tuple[Any, ...]]:
    """What each term adds to all the terms that do not contain it, as the fields of an `Effect`."""
    for term in model.terms:
        others = model.without(term)
        before, after = residual(others), residual([*others, term])
        name, df = ":".join(term), before.df - after.df
        explained = max(before.deviance - after.deviance, 0.0)
        if not df:
            yield name, df, explained
        elif dispersion.df:
            ratio = explained / df / dispersion.size
            yield name, df, explained, ratio, float(special.fdtrc(df, dispersion.df, ratio))
        else:
            yield name, df, explained, explained / df, float(special.chdtrc(df, explained))


def _period_weights(census: Census) -> Weights:
    """W, such that W y is each period's mean at the census's average of the other factors.

    With X the design of the main effects and L its rows for those means, W = L pinv(X). A
    combination w of the counts has variance s^2 (w . w).
    """
    design, periods = _design_matrix(census, _terms(census, order=1)), len(census.periods)
    rows = np.tile(design.mean(axis=0), (periods, 1))
    # The period's columns come straight after the intercept.
    rows[:, 1 : periods + 1] = np.eye(periods)
    return rows @ np.linalg.pinv(design)


def _period_means(census: Census, weights: Weights, residual: Residual) -> dict[str, Estimate]:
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


def _tukey(census: Census, weights: Weights, residual: Residual) -> list[Comparison]:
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


# The quasi-binomial analysis of a census, in which a count weighs as much as it has animals.
#
# The model is `QuasiBinomial`. Its tests take two fits for each term, each with a design of its own
# width, and NumPy has made them all before JAX could compile one.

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
    residual: Residual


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
    return _Fit(design, coefficients, fitted, Residual(deviance, len(seen) - len(coefficients)))


def _main_effects(census: Census) -> CensusCounts:
    """The data of the model that gives each period's proportion."""
    period, *others = [(name,) for name in census.factors]
    design = _design_matrix(census, others)
    # Centring takes out the intercept, and the root gives each contrast a variance of one.
    contrasts = _orthogonal_basis(design - design.mean(axis=0)) * np.sqrt(len(design))
    return CensusCounts(census.young, census.animals, _indicators(census, period) * 1.0, contrasts)


def _dispersion(census: Census, fit: _Fit) -> _Dispersion:
    """Pearson's, over the counts that could have varied."""
    varies = (fit.fitted > _CERTAIN) & (fit.fitted < 1 - _CERTAIN)
    df = int(varies.sum() - _orthogonal_basis(fit.design[varies]).shape[1]) if varies.any() else 0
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


def _proportions(
    census: Census, data: CensusCounts, dispersion: _Dispersion
) -> dict[str, Estimate]:
    """The proportion of young if all the census's animals had been counted in each period in turn.

    Its variance is phi g' (X'WX)^-1 g, for its gradient g and the weights W = n p (1 - p).
    """
    fit = _fit(census, np.hstack([data.period, data.factors]))
    information = (fit.design.T * census.animals * fit.fitted * (1 - fit.fitted)) @ fit.design
    covariance = dispersion.size * np.linalg.pinv(information, 1e-12)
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


def _weighted_analysis(census: Census, model: LinearModel, data: CensusCounts) -> WeightedAnalysis:
    """With the terms of the analysis of variance, and deviances for its sums of squares."""

    def fit_terms(terms: Sequence[Term]) -> _Fit:
        return _fit(census, _orthogonal_basis(_design_matrix(census, terms)))

    dispersion = _dispersion(census, fit_terms(model.terms))
    tests = _type_two_tests(lambda terms: fit_terms(terms).residual, model, dispersion)
    return WeightedAnalysis(
        proportion_young=_proportions(census, data, dispersion),
        tests=[WeightedTest(*test) for test in tests],
        dispersion=dispersion.size,
        residual_df=dispersion.df,
    )
