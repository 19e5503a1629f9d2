"""Birth histories as arrays for your own JAX code."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from natality.analyses.intervals import advice
from natality.analyses.intervals.candidates import other_groupings, users_formula
from natality.analyses.intervals.hazard import hazard_designs
from natality.analyses.intervals.mixed import one_problem
from natality.analyses.intervals.settings import GAP_RULES, Rules, Settings
from natality.analyses.intervals.studies import Studies, build_studies
from natality.analyses.reading import open_table
from natality.engine.crossed import MixedData
from natality.errors import InputError, check_choice, whole_number
from natality.tables.groups import read_groups
from natality.tables.histories.layouts import settle_layout
from natality.tables.histories.records import MAX_SPAN


@dataclass(frozen=True)
class IntervalData:
    """Birth histories as arrays, for the likelihoods of `natality.engine` and `natality.models`."""

    mixed: MixedData
    """The rows as a grid of years by females, for `natality.engine.laplace_log_likelihood` and
    `natality.engine.fit_mixed`."""
    free: np.ndarray
    """For each coefficient, and then the female and year variances, whether the formula has it."""
    terms: list[str]
    """The name of each coefficient."""
    females: list[str]
    """The name of each column of `mixed`."""
    years: np.ndarray
    """The calendar year of each row of `mixed`."""
    hazard_design: np.ndarray
    """Of shape (horizon, coefficients). Times the coefficients, it gives the logit of a birth 1, 2,
    ... years after the last."""
    seen: np.ndarray
    """Whether she was seen, over all years by all females, for
    `natality.models.missed_births_log_likelihood`. It may be larger than the grid of `mixed`."""
    birth: np.ndarray
    """Her known births, in the shape of `seen`."""
    warnings: list[str]
    """What was doubtful in reading the table, and whether unseen years call for a correction."""


def interval_data(
    data: pd.DataFrame,
    formula: str = "birth ~ yspb + I(yspb^2) + (1|female) + (1|year)",
    *,
    gaps: str = "censor",
    min_interval: int = 2,
    from_year: int | None = None,
    to_year: int | None = None,
    horizon: int | None = None,
    columns: dict[str, str] | None = None,
) -> IntervalData:
    """Turn birth histories into the arrays that `fit_intervals` would fit, for your own JAX code.

    They are those of a gap rule, and the default horizon is the longest wait in the rows that it
    keeps. Unseen years cut long waits short, so that horizon is too short for the missed-births
    likelihood, whose interval then comes out too low. For the model that `fit_intervals` leads
    with, corrected for unseen years and with its own horizon, use `natality.build_model`.

    Args:
        data: Histories in any layout of `fit_intervals` but spans.
        formula: A model in R's spelling, whose only random effects may be female and year.
        gaps: What a year in which she was not seen does: censor, strict or fill, as in
            `natality.models.interval_rows`.
        min_interval: The shortest possible interval, in years.
        from_year: Earlier births are dropped before intervals are formed.
        to_year: The study is taken to end here.
        horizon: The years that `hazard_design` covers; by default the longest wait in the rows.
        columns: Column names by role, where they are not recognised. "" gives a role to none.

    Returns:
        The arrays, with the names of their terms, females and years.
    """
    check_choice("gaps", gaps, GAP_RULES)
    rules = Rules.checked(gaps, min_interval, from_year, to_year)
    settings = Settings(rules, whole_number("horizon", horizon, 1, MAX_SPAN))
    table = open_table(data, {"columns": columns})
    read_histories = settle_layout(table)
    formulas = (users_formula(formula, table),)
    if table.layout == "spans" or other_groupings(*formulas):
        raise InputError(
            "interval_data gives a grid of years by females, which holds no spans and no other "
            "grouping. Put such rows in a natality.engine.GroupedData."
        )
    reading = read_groups(
        table, [], lambda rows: build_studies(read_histories(rows), rules, formulas)
    )
    warnings = table.warnings + reading.notes[0].warnings
    (coverage,) = advice.coverages(reading.records, rules)
    if coverage.needs_correction:
        warnings.append(advice.arrays_uncorrected(coverage))
    return _as_arrays(_unwhitened(reading.records), settings, warnings)


def _unwhitened(studies: Studies) -> Studies:
    """An embedder's coefficients are those that the formula names."""
    (design,) = studies.designs
    identity = np.eye(design.values.shape[1])[None]
    return replace(studies, designs=[replace(design, whitened=design.values, transform=identity)])


def _as_arrays(studies: Studies, settings: Settings, warnings: list[str]) -> IntervalData:
    """One data set is a batch of one: the first study, under the first formula."""
    first, (grid, free) = np.zeros(1, int), one_problem(studies, 0, 0)
    hazard = hazard_designs(studies, first, first, settings)
    if hazard.errors:
        raise InputError(hazard.errors[0])
    return IntervalData(
        mixed=cast(MixedData, grid),
        free=np.asarray(free),
        terms=studies.designs[0].names[0],
        females=studies.female_names[0],
        years=studies.calendar_years,
        hazard_design=hazard.whitened[0],
        seen=studies.rows.histories.seen,
        birth=studies.rows.histories.birth,
        warnings=warnings,
    )
