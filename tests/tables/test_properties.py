"""What has no bearing on a table's meaning never changes its reading in silence."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES

import natality
from natality import InputError
from natality.analyses.reading import asking
from natality.tables.questions import Answer, Question
from natality.tables.table import Table

CALIBRATE = partial(natality.calibrate, target=9000, target_year=1999)
TABLES = {
    "simulated_sightings": natality.fit_intervals,
    "simulated_studbook": natality.fit_intervals,
    "simulated_calves": natality.fit_vital_rates,
    "simulated_births_by_age": natality.fit_curves,
    "simulated_birth_dates": natality.fit_season,
    "simulated_pregnancies": partial(natality.fit_season, gestation=5),
    "simulated_census": natality.compare_censuses,
    "invented_catches": CALIBRATE,
}
IRRELEVANT = {
    "flags": lambda random, size: random.integers(0, 2, size),
    "small numbers": lambda random, size: random.integers(1, 4, size),
    "serial numbers": lambda random, size: random.permutation(size) + 1,
    "measurements": lambda random, size: random.uniform(0, 90, size).round(2),
    "years": lambda random, size: random.integers(1990, 2020, size),
    "initials": lambda random, size: random.choice(["AK", "JM", "RS"], size),
}


def example(name):
    return pd.read_csv(EXAMPLES / f"{name}.csv", dtype=str, keep_default_na=False, comment="#")


def understood(analysis, table):
    check = analysis(table, check=True)
    (reading,) = check.readings
    assert sum(reading.rows.values()) == len(table)
    roles = {role.role: role.column for role in reading.roles}
    return (reading.counts, reading.rows, roles), " ".join(check.warnings)


@pytest.mark.parametrize(("name", "analysis"), TABLES.items(), ids=TABLES)
def test_the_order_of_rows_does_not_matter(name, analysis):
    table = example(name)
    clean, _ = understood(analysis, table)
    for seed in range(3):
        shuffled = table.sample(frac=1, random_state=seed).reset_index(drop=True)
        assert understood(analysis, shuffled)[0] == clean


@pytest.mark.parametrize(("name", "analysis"), TABLES.items(), ids=TABLES)
def test_an_irrelevant_column_changes_nothing_without_being_named(name, analysis):
    table, random = example(name), np.random.default_rng(0)
    clean, _ = understood(analysis, table)
    for kind, cells in IRRELEVANT.items():
        header = "".join(random.choice(list("bcdfghjklmnpqrstvwxz"), 6))
        crowded = table.copy()
        crowded.insert(random.integers(table.shape[1] + 1), header, cells(random, len(table)))
        try:
            found, warnings = understood(analysis, crowded)
        except InputError as question:
            assert header in str(question), kind
        else:
            assert found == clean or header in warnings, kind


@pytest.mark.parametrize("seed", range(60))
def test_a_census_row_that_happens_to_add_up_is_data(seed):
    random = np.random.default_rng(seed)
    sites = [*(f"A{number}" for number in range(random.integers(2, 6))), "North Ridge"]
    table = pd.DataFrame(
        [(site, period) for site in sites for period in ("wet", "dry")], columns=["site", "period"]
    )
    for role, most in (("young", 6), ("adults", 40)):
        counts = random.integers(1, most, (len(sites), 2))
        counts[-1] = [counts[:-1].sum(axis=0), counts[:-1].sum(), 15 * most][seed % 3]
        table[role] = counts.ravel()
    check = natality.compare_censuses(table, ["site"], check=True)
    assert check.readings[0].rows == {"used": len(table)}
    if seed % 3 == 0:
        assert "add up to those above" in " ".join(check.warnings)


def test_no_named_female_is_taken_for_a_note():
    names = ["Fay", "Sky", "Gia", "Ada", "Max", "Min", "White Tip", "Big Mama", "Half Moon", "N2"]
    for seed in range(100):
        random = np.random.default_rng(seed)
        codes = random.choice([0, 1, 1, 2], (len(names), 8))
        codes[:2] = [2, 1, 2, 1, 1, 2, 1, 2]  # So that there is an interval to estimate.
        sheet = pd.DataFrame(codes, columns=map(str, range(2001, 2009)))
        sheet.insert(0, "name", random.permutation(names))
        (reading,) = natality.fit_intervals(sheet, check=True, min_interval=1).readings
        assert reading.counts["table_rows"] == len(names), seed
        assert not any("total" in reason for reason in reading.rows), seed


DATES = pd.date_range("2010-03-01", periods=200).astype(str)[np.cumsum(np.arange(20) % 4)]
PERIODS = ["wet"] * 3 + ["dry"] * 3
SOME, MORE = [4, 6, 5, 1, 2, 3], [40, 52, 47, 39, 61, 44]


@pytest.mark.parametrize(
    ("analysis", "table", "words"),
    [
        (natality.fit_season, {"Number": 37 * np.arange(20), "dob": DATES}, "may be names"),
        (natality.fit_curves, {"age": range(1991, 1997), "births": SOME, "n": MORE}, "as years do"),
        (
            partial(natality.fit_season, gestation=5),
            {
                "month": range(1, 13),
                "pregnant": SOME * 2,
                "lactating": MORE * 2,
                "dry": MORE[::-1] * 2,
            },
            r"lactating \+ dry",
        ),
        (
            natality.compare_censuses,
            {"season": PERIODS, "young": SOME, "adult females": MORE, "total": [99] * 6},
            "--column total=total",
        ),
        (
            natality.compare_censuses,
            {"season": PERIODS, "calves": MORE, "unsexed adults": SOME},
            "93% of all the animals are young",
        ),
    ],
)
def test_a_table_that_would_give_a_wrong_number_is_a_question(analysis, table, words):
    with pytest.raises(InputError, match=words):
        analysis(pd.DataFrame(table), check=True)


def test_a_choice_between_columns_that_are_named_alike_is_a_warning():
    table = {"age": range(6), "male_calves": SOME, "female_calves": SOME[::-1], "n": MORE}
    check = natality.fit_curves(pd.DataFrame(table), check=True)
    assert "the name of male_calves says as much" in " ".join(check.warnings)


def test_an_answer_that_fails_the_gate_is_not_offered():
    frame = pd.DataFrame({"births": SOME, "n": MORE, "a": range(1, 7), "b": range(1991, 1997)})

    @asking
    def analysis(data, columns=None, check=False):
        if not columns:
            raise Question(Table(data), ["Which?"], [Answer({"age": name}) for name in "ab"])
        return natality.fit_curves(data, columns=columns, check=check)

    with pytest.raises(InputError, match=r"If this is right, add:\n  --column age=a$"):
        analysis(frame)
