"""`fit_season`: the steps from a table of pregnancies, or of births, to a result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from natality.analyses.births.fit import analyse_births
from natality.analyses.births.result import BirthSeason
from natality.analyses.check import TableCheck, Understood
from natality.analyses.reading import By, as_names, asking, open_table
from natality.analyses.result import Groups, Result
from natality.analyses.run import MAX_DRAWS, MAX_SEED, running
from natality.analyses.season.days import SHORT_MONTHS
from natality.analyses.season.estimate import (
    Sample,
    assemble,
    bias_problem,
    fit_samples,
    split_groups,
)
from natality.analyses.season.limits import add_limits, bootstrap
from natality.analyses.season.result import SeasonFit
from natality.analyses.season.significance import method_test
from natality.engine.batch.batcher import Batcher, Executor, compile_ahead
from natality.errors import InputError, check_choice, check_range, listed, whole_number
from natality.files import PathLike
from natality.models.season import LAST_CONCEPTUS_DAY, conceptus_age, cube_root_age, foetus_age
from natality.tables.births.layout import could_list_births, lists_births
from natality.tables.pregnancies.counts import Subsamples, count_females
from natality.tables.pregnancies.foetal_roles import AGE_UNITS
from natality.tables.pregnancies.foetuses import WEIGHED, in_grams, is_conceptus
from natality.tables.pregnancies.layout import settle_layout
from natality.tables.table import Table

_FOR_PREGNANCIES = ("gestation", "gestation_days", "reference", "weighed", "birth_weight", "onset")


@asking
def fit_season(
    data: pd.DataFrame,
    gestation: int | None = None,
    *,
    harmonics: int = 1,
    peaks: int | None = None,
    correct: bool = True,
    reference: str | None = None,
    age_unit: str = "days",
    weighed: str | None = None,
    birth_weight: float | None = None,
    gestation_days: float | None = None,
    onset: float | None = None,
    draws: int = 1000,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
    date_order: str | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> SeasonFit | BirthSeason | Groups | TableCheck:
    """Estimate monthly probabilities of conception and birth, and test for a season.

    The model for pregnancies is that of Moreira et al. (2009).

    Args:
        data: Counts by month and stage, counts pregnant by month, or a row for each female. Dates
            of birth, or births by month, give a `BirthSeason` and need no other argument.
        gestation: In months, from 1 to 11. By default the number of columns of stages.
        harmonics: 1 for one season a year, or up to 3.
        peaks: For recorded births, 1 or 2 seasons a year. By default, as AIC prefers.
        correct: Whether to estimate and remove each sampling method's bias.
        reference: The method taken as unbiased; by default the one with most females.
        age_unit: days, weeks or months, for foetal ages.
        weighed: For capybaras, what was weighed: the "foetus" or the whole "conceptus". It chooses
            the equation of Moreira et al. (2009) that turns weight into age.
        birth_weight: For any species, the weight at birth, in the unit of the table. Foetuses are
            then aged by taking the cube root of their weight to grow steadily.
        gestation_days: The gestation in days, in place of `gestation` or beside it.
        onset: The day of gestation from which the cube root of weight grows steadily.
        draws: Bootstrap refits; 0 skips the limits.
        seed: The same seed gives the same draws.
        by: Columns that define groups, each analysed as if it were a table of its own.
        layout: stages, pregnancy, records or births, if it is not recognised.
        columns: Column names by role, where they are not recognised. "" gives a role to none.
        codes: The meaning of your own codes in the cells, as `--code` gives it.
        where: Keep only the rows for which this holds, as in `"year > 1990"`.
        skip_invalid: Leave out the rows that have a bad cell, and list them.
        check: Only read the table, and return a `TableCheck` of how it was understood.
        date_order: dmy, mdy or ymd, where the dates cannot settle it.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A `SeasonFit` for pregnancies, or a `BirthSeason` for births; with `by`, `Groups` of them;
        or with `check`, a `TableCheck`.
    """
    arguments = dict(locals())
    gestation = whole_number("--gestation", gestation, 1, 11)
    harmonics = whole_number("--harmonics", harmonics, 1, 3)
    peaks = whole_number("--peaks", peaks, 1, 2)
    draws = whole_number("--draws", draws, 0, MAX_DRAWS)
    seed = whole_number("--seed", seed, 0, MAX_SEED)
    check_range("--birth-weight", birth_weight, 1e-9, 1e9)
    check_range("--gestation-days", gestation_days, 10, 350)
    check_range("--onset", onset, 0, 350)
    check_choice("--age-unit", age_unit, AGE_UNITS)
    check_choice("--weighed", weighed or "foetus", WEIGHED)

    table, by = open_table(data, arguments), as_names(by)
    given = [name for name in _FOR_PREGNANCIES if arguments[name] is not None]
    if lists_births(table, has_gestation=bool(given)):
        if unused := given + ["harmonics"] * (harmonics > 1):
            flags = listed([f"--{name.replace('_', '-')}" for name in unused])
            table.warnings.append(f"These are for pregnancies, and were not used: {flags}.")
        with running(arguments, table) as run:
            return analyse_births(run, table, by, peaks)
    if peaks:
        table.warnings.append("--peaks is for recorded births, and was not used. See --harmonics.")

    may_be_births = not given and could_list_births(table)
    try:
        settled = settle_layout(
            table,
            gestation=gestation,
            gestation_days=gestation_days,
            age_unit=age_unit,
            capybaras=bool(weighed),
        )
    except InputError as error:
        if not may_be_births:
            raise
        raise InputError(
            f"{error}\nOr, if the table lists births, give:\n  --layout births"
        ) from None
    if birth_weight and "weight" not in table.roles:
        option = table.instructions.column_option("weight")
        table.warnings.append(f"--birth-weight was not used. If there are weights, give {option}.")
    elif onset is not None and not birth_weight:
        table.warnings.append("--onset was not used, because it needs --birth-weight.")
    growth = Growth(settled.term.days, birth_weight, onset, weighed)
    read = partial(count_females, layout=settled, from_weight=growth.days, reference=reference)
    with running(arguments, table) as run:
        fit = partial(
            _fit_groups,
            run.batcher,
            days=settled.term.days,
            harmonics=harmonics,
            correct=correct,
            draws=draws,
            seed=seed,
        )
        return run.analyse(table, by, read, fit, _understand)


def _understand(subsamples: Subsamples) -> Understood:
    """The counts of the first method in the first group, by month."""
    females = subsamples.females
    stages = {f"stage_{place + 1}": count for place, count in enumerate(females.staged[0].T)}
    records = pd.DataFrame(
        {
            **({"method": subsamples.method[0]} if subsamples.method[0] else {}),
            "month": SHORT_MONTHS,
            "not_pregnant": females.not_pregnant[0],
            "pregnant": females.pregnant[0],
            **(stages if females.staged.any() else {}),
        }
    )
    sampled = females.not_pregnant + females.pregnant
    counts: dict[str, int | float] = {
        "females": int(sampled.sum()),
        "pregnant": int(females.pregnant.sum()),
        "staged": int(females.staged.sum()),
        "months_sampled": int(np.count_nonzero(sampled.sum(axis=0))),
        "gestation": females.staged.shape[-1],
    }
    return Understood(counts, records[sampled[0] > 0])


def _say_why_uncorrected(result: Result, sample: Sample, problem: str) -> None:
    result.warnings.append(
        f"Sampling method and month are too confounded to correct the season for bias: {problem}. "
        "Use the methods side by side in some months."
    )
    sizes = zip(sample.methods, sample.counts.females.sum(axis=1), strict=True)
    by_method = ", ".join(f"{method} {size:.0f}" for method, size in sizes)
    result.assumptions.append(f"Females by method: {by_method}.")


def _fit_groups(
    batcher: Batcher,
    subsamples: Subsamples,
    *,
    days: float,
    harmonics: int,
    correct: bool,
    draws: int,
    seed: int,
) -> list[Result]:
    samples = split_groups(subsamples, days)
    used = dict(enumerate(samples if correct else map(Sample.pooled, samples)))
    if draws:
        compile_ahead(batcher, lambda ahead: bootstrap(ahead, used[0], harmonics, draws, seed))
    fits = fit_samples(batcher, used, harmonics)

    # A group whose biases cannot be estimated is fitted again without them.
    problems = {group: bias_problem(used[group].counts, fits[group].monthly) for group in used}
    pooled = {group: samples[group].pooled() for group in used if problems[group]}
    used |= pooled
    fits |= fit_samples(batcher, pooled, harmonics)

    results: list[Result] = []
    for group, sample in enumerate(samples):
        result = assemble(used[group], fits[group])
        if problem := problems[group]:
            _say_why_uncorrected(result, sample, problem)
        if isinstance(result, SeasonFit):
            # The test needs the methods apart, even where the fit has pooled them.
            result.method_test = method_test(sample.counts)
            if draws:
                add_limits(batcher, result, used[group], harmonics, draws, seed)
        results.append(result)
    return results


# Ageing foetuses by their weight: the choice of a growth law, and what it cannot age.

# For gestations up to so many days, the usual part that passes before the cube-root law starts.
_BEFORE_ONSET = {50: 0.4, 100: 0.3, 400: 0.2, math.inf: 0.1}


def _usual_onset(term: float) -> float:
    return term * next(part for days, part in _BEFORE_ONSET.items() if term <= days)


@dataclass(frozen=True)
class Growth:
    """The cube-root law if there is a birth weight, and otherwise the capybara's equations."""

    term: float
    """The gestation in days."""
    birth_weight: float | None
    onset: float | None
    weighed: str | None

    def days(self, table: Table, weight: np.ndarray) -> np.ndarray:
        """Each row's age. A group with only NaN weights is neither refused nor told of a law."""
        has_weights = table.count_by_group(~np.isnan(weight)) > 0
        if self.birth_weight:
            return self._by_cube_root(table, weight, has_weights, self.birth_weight)
        return self._as_capybaras(table, weight, has_weights)

    def _by_cube_root(
        self, table: Table, weight: np.ndarray, has_weights: np.ndarray, birth_weight: float
    ) -> np.ndarray:
        term = self.term
        onset = _usual_onset(term) if self.onset is None else self.onset
        if onset >= term:
            why = f"--onset is {onset:g}, which is not within the gestation of {term:.0f} days."
            table.refuse_groups(has_weights, lambda _: why)
        law = f"Ages follow the cube-root law from day {onset:.0f} to birth at day {term:.0f}."
        table.assume_groups(has_weights, lambda _: law)
        return np.asarray(cube_root_age(weight, birth_weight, term, onset))

    def _as_capybaras(
        self, table: Table, weight: np.ndarray, has_weights: np.ndarray
    ) -> np.ndarray:
        whole = np.full(len(table), self.weighed == "conceptus")
        if "weighed" in table.roles:
            whole = is_conceptus(table, weight)
        elif not self.weighed:
            advice = (
                "To age weights, give --birth-weight; or for capybaras, --weighed foetus or "
                "--weighed conceptus."
            )
            table.refuse_groups(has_weights, lambda _: advice)
        grams = in_grams(table, weight)
        days = np.where(whole, conceptus_age(grams), foetus_age(grams))
        table.refuse(
            np.isnan(days) & ~np.isnan(weight),
            "weight",
            f"is past day {LAST_CONCEPTUS_DAY}, where the equation for a whole conceptus ends. "
            "Give the foetus's weight",
        )
        law = "Ages come from the capybara equations, with weights in grams."
        table.assume_groups(has_weights, lambda _: law)
        return days
