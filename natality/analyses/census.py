"""`compare_censuses`: does the proportion of young differ between periods?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.result import Estimate, Groups, Result, estimate_table
from natality.analyses.run import By, as_names, running
from natality.errors import InputError, check_range, listed
from natality.tables.cells import Column
from natality.tables.groups import each_group
from natality.tables.table import Aliases, Table, plain_name

ROLES: Aliases = {
    "period": ("trimester", "season", "quarter", "month"),
    "young": ("juveniles", "calves", "pups", "offspring"),
    "adults": ("adult",),
}
_MOST_FACTORS, _MOST_LEVELS, _MOST_COLUMNS = 6, 40, 1000
Term = tuple[str, ...]


@dataclass(frozen=True)
class Effect:
    """A line of the analysis of variance."""

    term: str
    df: int
    sum_of_squares: float
    statistic: float | None = None
    p_value: float | None = None


@dataclass(frozen=True)
class Comparison:
    """Tukey's: the second period minus the first, with limits that hold for all pairs at once."""

    first: str
    second: str
    difference: float
    lower: float
    upper: float
    p_value: float


@dataclass(kw_only=True, eq=False, repr=False)
class CensusComparison(Result):
    """An analysis of variance of the proportion of young, with type II sums of squares."""

    kind = "census"
    counts: int
    proportion_young: dict[str, Estimate]
    """By period, adjusted for the other factors."""
    anova: list[Effect]
    tukey: list[Comparison]

    def headline(self) -> dict[str, Any]:
        highest = max(self.proportion_young, key=lambda name: self.proportion_young[name].estimate)
        return {
            "counts": self.counts,
            "F": self.anova[0].statistic,
            "p_value": self.anova[0].p_value,
            "highest": highest,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """periods, anova and tukey."""
        tables = {name: pd.DataFrame(map(vars, getattr(self, name))) for name in ("anova", "tukey")}
        return {"periods": estimate_table(self.proportion_young, "period")} | tables


def compare_censuses(
    data: pd.DataFrame,
    factors: By = None,
    *,
    interactions: int | None = None,
    by: By = None,
    columns: Mapping[str, str] | None = None,
) -> CensusComparison | Groups:
    """Compare the proportion of young between periods, as a check on a birth season.

    Args:
        data: A row for each count, with its period, young and adults.
        factors: Further factors, such as transect. By default every other column that can be one.
        interactions: The highest order of interaction. By default the highest that leaves
            degrees of freedom for error; 1 means none.
        by: Columns that define groups.
        columns: Column names by role.
    """
    arguments = dict(locals())
    check_range("--interactions", interactions, 1, _MOST_FACTORS, whole=True)
    table, by = Table(data), as_names(by)
    table.assign(table.match(ROLES, columns or {}, by), columns or {}, ROLES)
    table.need(*ROLES)
    others = [table.named(name, "--factor") for name in as_names(factors)] or _usual_factors(
        table, by
    )
    if any(column is own for column in others for own in table.roles.values()):
        raise InputError("--factor cannot be the period, the young or the adults.")
    if len(others) >= _MOST_FACTORS:
        raise InputError(
            f"There are {len(others)} further factors. Choose up to {_MOST_FACTORS - 1} with "
            "--factor."
        )
    for column in (table.roles["period"], *others):
        table.check_names(column)
    with running(arguments, table) as run:
        return run.analyse(
            table,
            by,
            lambda rows: each_group(rows, lambda part: _analyse(part, others, interactions)),
            list,
        )


def _usual_factors(table: Table, by: Sequence[str]) -> list[Column]:
    spare = table.spare(by)

    def labels(column: Column) -> bool:
        """Numbers label levels only if they run in sequence, as replicates and years do."""
        numbers = table.parse_numbers(column).values
        counted = not np.isnan(numbers).any() and (np.diff(numbers) != 1).any()
        tally = plain_name(column.name) in ("total", "males", "females", "count", "n")
        return not (counted or tally or "" in column.levels)

    usable = [
        c for c in spare if 1 < len(c.levels) <= min(_MOST_LEVELS, len(table) / 2) and labels(c)
    ]
    if unused := [column.name for column in spare if not any(column is other for other in usable)]:
        table.warnings.append(
            f"These do not look like factors, and were not used: {listed(unused)}. See --factor."
        )
    return usable


def _fit(shares: np.ndarray, codes: dict[str, np.ndarray], terms: Sequence[Term]) -> Any:
    """Each term is coded by its cells in full. The fit's rank gives the degrees of freedom."""
    from statsmodels.regression.linear_model import OLS

    cells = [
        np.unique([codes[name] for name in term], axis=1, return_inverse=True)[1].ravel()
        for term in terms
    ]
    design = np.hstack(
        [np.ones((len(shares), 1)), *(own[:, None] == np.arange(own.max() + 1) for own in cells)]
    )
    if design.shape[1] > _MOST_COLUMNS:
        raise InputError(
            "The factors have too many combinations. Lower --interactions, or choose fewer with "
            "--factor."
        )
    basis, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return OLS(shares, basis[:, sizes > 1e-9 * sizes[0]], hasconst=True).fit(), design


def _analyse(table: Table, others: list[Column], interactions: int | None) -> CensusComparison:
    from scipy import stats

    young, adults = table.amounts("young"), table.amounts("adults")
    counted = young + adults > 0
    if not counted.all():
        table.warnings.append(
            f"Left out rows {listed(table.number(~counted))}: no animal was seen, so there is no "
            "proportion."
        )
    shares, codes = (young / np.where(counted, young + adults, 1))[counted], {}
    for column in (table.roles["period"], *others):
        table.refuse(table.texts(column) == "", column, "names no level. Fill it in")
        codes[column.name] = np.unique(table.codes(column)[counted], return_inverse=True)[1]
    period = table.roles["period"].name
    periods = [
        table.roles["period"].levels[code] for code in np.unique(table.codes("period")[counted])
    ]
    if not 2 <= len(periods) <= _MOST_LEVELS:
        raise InputError(
            f"{table.source} has {len(periods)} periods with animals; 2 to {_MOST_LEVELS} are "
            "needed."
        )

    for order in [interactions] if interactions else range(len(codes), 0, -1):
        terms = [term for size in range(1, order + 1) for term in combinations(codes, size)]
        full, _ = _fit(shares, codes, terms)
        if full.df_resid > 0:
            break
    if not (full.df_resid > 0 and full.ssr > 1e-20):
        raise InputError(
            f"{table.source}: no variation is left for error. Add replicate counts, or use fewer "
            "factors or interactions."
        )
    df, anova = int(full.df_resid), []
    for term in terms:
        apart = [other for other in terms if not set(term) <= set(other)]
        without, with_it = (_fit(shares, codes, own)[0] for own in (apart, [*apart, term]))
        squares, gained = (
            max(float(without.ssr - with_it.ssr), 0.0),
            int(without.df_resid - with_it.df_resid),
        )
        statistic = squares / gained / full.scale if gained else None
        anova.append(
            Effect(
                ":".join(term),
                gained,
                squares,
                statistic,
                None if statistic is None else float(stats.f.sf(statistic, gained, df)),
            )
        )
    if anova[0].df < len(periods) - 1:
        raise InputError(
            f"{table.source}: {period} is confounded with another factor. Choose the factors with "
            "--factor."
        )

    design = _fit(shares, codes, terms[: len(codes)])[1]
    at = np.tile(design.mean(axis=0), (len(periods), 1))
    at[:, 1 : len(periods) + 1] = np.eye(len(periods))
    weights = at @ np.linalg.pinv(design)
    means, errors = weights @ shares, np.sqrt(full.scale * np.sum(weights**2, axis=1))
    reach, range_reach = stats.t.ppf(0.975, df), stats.studentized_range.ppf(0.95, len(periods), df)
    tukey = []
    for first, second in combinations(range(len(periods)), 2):
        difference = float(means[second] - means[first])
        error = float(np.sqrt(full.scale * np.sum((weights[second] - weights[first]) ** 2) / 2))
        p = float(stats.studentized_range.sf(abs(difference) / error, len(periods), df))
        tukey.append(
            Comparison(
                periods[first],
                periods[second],
                difference,
                difference - range_reach * error,
                difference + range_reach * error,
                p,
            )
        )
    return CensusComparison(
        counts=len(shares),
        proportion_young={
            name: Estimate(m, e, m - reach * e, m + reach * e)
            for name, m, e in zip(periods, means.tolist(), errors.tolist(), strict=True)
        },
        anova=[*anova, Effect("Residual", df, float(full.ssr))],
        tukey=tukey,
        assumptions=[
            f"Factors: {', '.join(codes)}, with interactions up to order {min(order, len(codes))}."
        ],
    )
