"""`compare_censuses`: the steps from a table of counts to a result."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from natality.analyses.census import anova
from natality.analyses.census.result import CensusComparison
from natality.analyses.census.weighted import main_effects, weighted_analysis
from natality.analyses.check import RECORDS_SHOWN, TableCheck, Understood
from natality.analyses.reading import By, as_names, open_table
from natality.analyses.result import Estimate, Groups
from natality.analyses.run import running
from natality.errors import whole_number
from natality.fitting.census import QuasiBinomial
from natality.messages import message
from natality.tables.censuses import MOST_FACTORS, Census, read_census, settle_design
from natality.tables.groups import each_group
from natality.tables.table import Table


def compare_censuses(
    data: pd.DataFrame,
    factors: By = None,
    *,
    interactions: int | None = None,
    by: By = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | None = None,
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
    model = anova.choose_model(census, interactions)
    weighted, weights = weighted_analysis(census, model), anova.period_weights(census)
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
    result._model_and_data = QuasiBinomial(np.array(weighted.dispersion)), main_effects(census)
    if model.has_error_term:
        result.proportion_young = anova.period_means(census, weights, model.residual)
        result.anova = anova.effects(census, model)
        result.tukey = anova.tukey(census, weights, model.residual)
    else:
        result.assumptions.append("No variation is left for the analysis of variance.")
    if not weighted.residual_df:
        result.warnings.append(
            "No replicate counts show how much counts vary, so each animal is taken as "
            "independent. If they come in groups, the limits are too narrow and p is too small."
        )
    return result
