"""How tables of sampled females are understood. Nothing here is fitted."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from disguises import check_disguises, offers
from helpers import says

from natality import InputError, fit_season, read_table
from natality.tables.dates import MONTHS
from natality.tables.table import Table

CASES = Path(__file__).parent / "cases" / "season"
SIZE = 240
_random = np.random.default_rng(1)
DATES = pd.Timestamp("2015-01-01") + pd.to_timedelta(_random.integers(0, 1460, SIZE), "D")
_days = (DATES.day_of_year.to_numpy() - _random.normal(300, 25, SIZE).round()) % 365
PREGNANT = (_days > 0) & (_days < 180) & (_random.random(SIZE) < 0.85)
FOETAL_AGE = np.where(PREGNANT, _days, np.nan)
HER_AGE = _random.integers(2, 15, SIZE)
EMBRYOS = PREGNANT * _random.integers(1, 7, SIZE)
OTHER = ~PREGNANT & (_random.random(SIZE) < 0.4)
"""Some rows that a test may turn into males or juveniles."""
FOETAL_SEX = np.where(PREGNANT, _random.choice(["M", "F"], SIZE), "")
STATUS = np.where(PREGNANT, "P", _random.choice(["L", "NL"], SIZE))
MONTH = DATES.month.to_numpy()

RECORDS = pd.DataFrame({"date": DATES.strftime("%Y-%m-%d"), "pregnant": PREGNANT * 1})
COUNTS = pd.DataFrame(
    {
        "month": [name[:3] for name in MONTHS],
        "females": np.bincount(MONTH)[1:],
        "pregnant": np.bincount(MONTH[PREGNANT], minlength=13)[1:],
    }
)
EMPTY = COUNTS.females - COUNTS.pregnant
STAGE_COUNTS = {
    f"m{stage + 1}": np.bincount(MONTH[stage == FOETAL_AGE // 30], minlength=13)[1:]
    for stage in range(6)
}
STAGES = pd.DataFrame({"month": COUNTS.month, "not_pregnant": EMPTY, **STAGE_COUNTS})


def checked(table, gestation=6, **options):
    return fit_season(table, gestation, check=True, **options)


def understood(table, **options):
    reading = checked(table, **options).readings[0]
    return reading.counts | {"table_rows": None}, reading.records


def counts(table, **options):
    return checked(table, **options).readings[0].counts


def question(table, match, **options):
    with pytest.raises(InputError, match=match) as asked:
        checked(table, **options)
    return offers(asked.value)


def test_check_gives_the_counts_by_month_and_fits_nothing(run):
    (reading,) = run("season", CASES / "males.csv", "--gestation", 6, "--check", "--json").json[
        "readings"
    ]
    assert (reading["counts"]["females"], reading["counts"]["pregnant"]) == (96, 42)
    assert reading["records"][0] == {"month": "Jan", "not_pregnant": "1", "pregnant": "7"}


@pytest.mark.parametrize(
    ("name", "options", "females", "note"),
    [
        ("mothers_age", {}, 96, "so it is the mother's"),
        ("one_NA", {}, 95, "Left out row 7"),
        ("males", {}, 96, "96 rows of males"),
        ("males", {"where": 'sex == "F" & month > 1'}, 88, "keeps 88"),
        ("males", {"columns": {"sex": ""}}, 192, """--where 'sex != "M"'"""),
        ("mothers_age_if_pregnant", {"columns": {"age": ""}}, 96, "stages are not used"),
    ],
)
def test_cases(name, options, females, note):
    check = checked(read_table(CASES / f"{name}.csv"), **options)
    assert (check.readings[0].counts["females"], check.readings[0].counts["staged"]) == (females, 0)
    assert says(check, note)


@pytest.mark.parametrize(
    "table",
    [
        read_table(CASES / "mothers_age_if_pregnant.csv"),
        RECORDS.assign(age=np.where(PREGNANT, 12 * HER_AGE, np.nan)),
        RECORDS[["date"]].assign(age=10 * HER_AGE),
    ],
    ids=["years", "months", "no outcome"],
)
def test_an_age_that_may_be_the_mothers_is_a_question(table):
    assert question(table, "may not be the age of the foetus")[0] == {"columns": {"age": ""}}


SAME_AS_RECORDS = {
    "day, month and year": (
        {"Year": DATES.year, "Month": DATES.strftime("%B"), "Date": DATES.day, "Preg": PREGNANT},
        {},
    ),
    "longer headers": ({"Cull.Date": DATES.strftime("%d/%m/%Y"), "is_pregnant": PREGNANT}, {}),
    "a flag called mo": ({"mo": OTHER * 1, "when": RECORDS.date, "pregnant": PREGNANT}, {}),
    "her date of birth": ({"birth_date": DATES[::-1], "exam_date": DATES, "preg": PREGNANT}, {}),
    "embryos": ({"date": DATES, "No. embryos": EMBRYOS, "weight": 20 + HER_AGE}, {}),
    "blank embryos": (
        {"date": DATES, "embryos": np.where(PREGNANT, EMBRYOS, np.nan)},
        {"codes": {"": "zero"}},
    ),
    "litters": ({"date": DATES, "pregnant": EMBRYOS}, {"columns": {"embryos": "pregnant"}}),
    "codes": ({"date": DATES, "rc": STATUS}, {"codes": {"P": "yes", "L": "no", "NL": "no"}}),
    "marks": ({"date": DATES, "pregnant": np.where(PREGNANT, "P", "")}, {"codes": {"": "no"}}),
    "foetal sex": (RECORDS.assign(sex=FOETAL_SEX), {}),
    "age class": (RECORDS.assign(age=np.where(HER_AGE > 8, "old", "prime")), {}),
    "row numbers": (RECORDS.assign(n=range(1, SIZE + 1)), {}),
}


@pytest.mark.parametrize("name", SAME_AS_RECORDS)
def test_records_in_other_forms(name):
    columns, options = SAME_AS_RECORDS[name]
    assert understood(pd.DataFrame(columns), **options) == understood(RECORDS)


def test_a_date_goes_to_the_nearest_first_however_it_is_written():
    days = pd.to_datetime(["2001-01-15", "2001-06-30", "2001-01-17", "2001-12-20"])
    for when in ({"date": days}, {"julian": days.day_of_year}):
        records = understood(pd.DataFrame(when | {"pregnant": [1, 1, 0, 0]}))[1]
        assert [tuple(row.values()) for row in records] == [
            ("Jan", "1", "1"),
            ("Feb", "1", "0"),
            ("Jul", "0", "1"),
        ]


def test_a_foetal_age_beats_a_plain_one():
    aged = RECORDS.assign(age=FOETAL_AGE)
    assert counts(aged)["staged"] == PREGNANT.sum()
    both = RECORDS.assign(age=HER_AGE, foetal_age_weeks=FOETAL_AGE / 7)
    assert understood(both) == understood(both.drop(columns="pregnant")) == understood(aged)


@pytest.mark.parametrize(
    ("sex", "outcome", "codes"),
    [
        (np.where(OTHER, "male", "female"), np.where(OTHER, np.nan, PREGNANT), {}),
        (np.where(OTHER, 1, 2), PREGNANT, {"1": "male", "2": "female"}),
        (np.where(OTHER, "", "F"), PREGNANT, {}),
    ],
)
def test_only_known_females_count(sex, outcome, codes):
    table = RECORDS.assign(sex=sex, pregnant=outcome)
    assert understood(table, codes=codes) == understood(RECORDS[~OTHER])


@pytest.mark.parametrize(
    "column",
    [
        {"Age class": np.where(OTHER, "juvenile", "adult")},
        {"age": np.where(OTHER, "J", "")},
        {"age": np.where(OTHER, 1, HER_AGE)},
        {"sexo": np.where(OTHER, 1, 2)},
    ],
)
def test_animals_that_never_breed_are_pointed_out_with_advice_that_works(column):
    table = RECORDS.assign(**column)
    (warning,) = (text for text in checked(table).warnings if "barren" in text)
    where = warning.split("--where '")[1].removesuffix("'.")
    assert understood(table, where=where) == understood(RECORDS[~OTHER])


def test_an_unused_column_with_which_pregnancy_differs_is_pointed_out():
    biased = pd.concat([COUNTS.assign(gear="net", pregnant=1), COUNTS.assign(gear="gun")])
    assert says(checked(biased), "--column method=gear")
    assert not says(checked(RECORDS.assign(site=HER_AGE % 3)), "site, which")


FREQUENCIES = pd.DataFrame(
    {"month": [*COUNTS.month] * 2, "pregnant": [1] * 12 + [0] * 12, "n": [*COUNTS.pregnant, *EMPTY]}
)
SAME_AS_COUNTS = {
    "longer headers": COUNTS.set_axis(["Month", "No. females examined", "No. pregnant"], axis=1),
    "a share too": COUNTS.rename(columns={"pregnant": "n_preg"}).assign(**{"% pregnant": 7}),
    "not pregnant": COUNTS.drop(columns="females").assign(empty=EMPTY),
    "both sexes": COUNTS.assign(males=40, total=COUNTS.females + 40),
    "a row each": pd.DataFrame({"month": MONTH, "pregnant": PREGNANT}),
    "months as dates": pd.DataFrame({"month": DATES.strftime("%Y-%m-01"), "pregnant": PREGNANT}),
    "day numbers": pd.DataFrame({"date": DATES.day_of_year, "month": MONTH, "preg": PREGNANT}),
    "frequencies": FREQUENCIES.assign(pregnant=FREQUENCIES.pregnant == 1),
    "a total": pd.concat([COUNTS, COUNTS.sum().to_frame().T.assign(month="Total")]),
}


@pytest.mark.parametrize("name", SAME_AS_COUNTS)
def test_counts_in_other_forms(name):
    assert understood(SAME_AS_COUNTS[name]) == understood(COUNTS)


def test_a_site_that_adds_up_the_others_is_left_out():
    sites = [COUNTS.assign(site="north"), COUNTS.assign(site="south", females=5, pregnant=1)]
    both = COUNTS.assign(site="both", females=COUNTS.females + 5, pregnant=COUNTS.pregnant + 1)
    assert understood(pd.concat([both, *sites])) == understood(pd.concat(sites))


def test_frequencies_of_one_and_zero_are_a_question():
    assert {"columns": {}, "layout": "records"} in question(FREQUENCIES, "yes or no")
    assert understood(FREQUENCIES, layout="records") == understood(COUNTS)


def test_stages_with_a_total_or_by_name():
    clean = understood(STAGES, gestation=None)
    assert clean[0]["staged"] == PREGNANT.sum()
    total = STAGES.drop(columns="not_pregnant").assign(N=COUNTS.females, zone2=5)
    assert understood(total, gestation=None) == clean
    named = STAGES.set_axis(["month", "empty", *"abcdef"], axis=1).assign(rain=COUNTS.females)
    assert understood(named, columns={"stages": "a,b,c,d,e,f"}) == clean


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (STAGES.set_axis([f"V{place}" for place in range(1, 9)], axis=1), "stages=V3,V4"),
        (STAGES.set_axis(["month", *"0123456"], axis=1), "not_pregnant=0"),
    ],
)
def test_stages_whose_headers_say_too_little_are_a_question(table, options):
    assert understood(table, **question(table, options)[0]) == understood(STAGES)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (read_table(CASES / "birth_dates.csv"), "seems to list births"),
        (COUNTS.rename(columns={"pregnant": "births"}), "seems to list births"),
        (RECORDS[["date"]].assign(litter_size=HER_AGE), "list of births or litters"),
        (RECORDS.rename(columns={"pregnant": "lactating"}), "No header says which"),
        (RECORDS.assign(date=DATES.day_of_year), "--column day_of_year=date"),
        (RECORDS.assign(pregnant=EMBRYOS), "--column embryos=pregnant"),
        (RECORDS.assign(pregnant=STATUS), "unknown codes are L, NL"),
        (RECORDS.assign(pregnant=np.where(PREGNANT, "P", "")), '--code "=no"'),
        (RECORDS.assign(sex=np.where(OTHER, 1, 2)), "VALUE=female or male"),
        (COUNTS.assign(month=range(12)), "count from 0"),
        (COUNTS.assign(pregnant=COUNTS.pregnant.replace(0, np.nan)), '--code "=zero"'),
        (COUNTS.rename(columns={"pregnant": "% pregnant"}), "is a share"),
        (COUNTS.rename(columns={"females": "total"}).assign(males=3), "only females"),
        (STAGES.assign(m1=np.nan), 'first stage, "m1", is blank'),
        (STAGES.drop(columns="m1"), "skip one"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(table, cause):
    question(table, cause)


def test_rows_that_await_an_answer_are_not_skipped():
    question(COUNTS.assign(month=range(12)), "count from 0", skip_invalid=True)
    question(RECORDS.assign(pregnant=np.where(PREGNANT, "P", "")), "--code", skip_invalid=True)


def test_all_faults_are_listed_and_can_be_skipped():
    table = RECORDS.assign(age=FOETAL_AGE, sex="F").astype(object)
    first, second, third = np.flatnonzero(PREGNANT)[:3]
    table.loc[first, "date"], table.loc[second, "age"], table.loc[third, "sex"] = "soon", 900, "M"
    question(table, r'(?s)date is "soon".*age is "900".*sex is "M".*--skip-invalid')
    assert understood(table, skip_invalid=True) == understood(table.drop([first, second, third]))


def test_a_missing_count_leaves_its_row_out():
    for table, column in ((COUNTS, "pregnant"), (COUNTS, "females"), (STAGES, "m3")):
        gappy = table.astype(str)
        gappy.loc[1, column] = "NA"
        assert says(checked(gappy), "Left out row 2:")
        assert understood(gappy) == understood(table.drop(1))


def test_the_reference_must_have_taken_females():
    table = pd.concat([COUNTS.assign(method="a"), COUNTS.assign(method="b", females=0, pregnant=0)])
    question(table, "methods that took females are: a", reference="b")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (RECORDS, {}),
        (RECORDS.assign(age=FOETAL_AGE), {}),
        (
            RECORDS.assign(
                pregnant=np.where(PREGNANT, "pregnant", "empty"), sex=np.where(OTHER, "M", "F")
            ),
            {},
        ),
        (pd.DataFrame({"month": MONTH, "pregnant": PREGNANT}), {}),
        (STAGES, {"keep": list(STAGE_COUNTS)}),
        # No cell tells the number examined from the number not pregnant.
        (COUNTS, {"may_always_ask": True}),
    ],
    ids=["records", "aged", "sexed", "months", "stages", "pregnancy"],
)
def test_disguises(table, options):
    check_disguises(understood, table, seeds=12, **options)


@pytest.mark.parametrize("order", list(permutations(["age", "month", "pregnant", "count"])))
@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), (1, 0)])
def test_the_last_rows_of_a_tally_are_no_footer_for_lacking_a_foetal_age(order, yes, no):
    rows = [(age, month, yes, 1 + age % 3) for age in range(10, 150, 20) for month in range(1, 13)]
    rows += [("", month, no, 40 + month) for month in range(1, 13)]
    tally = pd.DataFrame(rows, columns=["age", "month", "pregnant", "count"])
    assert len(Table(tally[list(order)])) == len(tally)
