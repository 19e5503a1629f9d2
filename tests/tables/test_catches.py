"""How tables of catches are understood."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from disguises import DECOYS, check_disguises, offers
from helpers import says

from natality import InputError, calibrate, project, read_table
from natality.analyses.result import Result

CASES = Path(__file__).parent / "cases" / "assess"


@pytest.fixture
def check(tmp_path):
    """Check a file, whose rows are given with | between them."""

    def call(text, **options):
        (tmp_path / "catches.csv").write_text(text.replace("|", "\n"))
        return project(read_table(tmp_path / "catches.csv"), check=True, **options)

    return call


def series(checked):
    """The first years of each series."""
    records = pd.DataFrame(checked.readings[0].records).astype(float)
    return records.drop(columns="year").T.to_numpy().tolist()


@pytest.mark.parametrize(("name", "first"), [("no_header.csv", 40), ("by_sex.csv", 900)])
def test_a_file_gives_one_series(name, first):
    [catches] = series(calibrate(read_table(CASES / name), check=True))
    assert catches[0] == first


@pytest.mark.parametrize(
    "text",
    [
        "Season,Males,Females,Sex unknown|1949/50,20,9,1|1950/51,30,20,0|1951/52,4,6,0",
        "Year,M,F,Total|1949,20,10,30|1950,30,20,50|1951,4,6,10|Total,54,36,90",
        "Year,Bulls,Cows,Calves,Hunters|1949,15,10,5,400|1950,20,20,10,380|1951,4,4,2,90",
        "year,males 1 yr,males 2 yr,females|1949,15,10,5|1950,20,20,10|1951,4,4,2",
        "year,north,south,whole stock|1949,20,10,30|1950,30,20,50|1951,4,6,10",
        "year,Whales killed,Catchers|1949,30,4|1950,50,5|1951,10,2",
        "year,sex,n|1949,M,20|1949,F,10|1950,M,30|1950,F,20|1951,F,6|1951,M,4",
        "year,sex,take|1949,M,20|1949,F,10|1949,Total,30|1950,Both,50|1951,F,6|1951,M,4",
        "year,fleet,take|1949,a,20|1949,b,10|1949,Summe,30|1950,a,30|1950,b,20|1950,Summe,50"
        "|1951,a,4|1951,b,6|1951,Summe,10",
        "Sex,1949,1950,1951,Total|Male,20,30,4,54|Female,10,20,6,36",
    ],
)
def test_parts_are_added_once(check, text):
    checked = check(text)
    assert series(checked) == [[30, 50, 10]]
    assert checked.readings[0].records[0]["year"] == "1949"


def test_a_last_year_unlike_the_others_is_kept(check):
    text = "year,males,females,total|2001,50,51,101|2002,52,53,105|2003,51,53,104|2004,1,2,3"
    assert series(check(text)) == [[101, 105, 104, 3]]


def test_alternatives_stay_apart_and_possible_parts_get_a_warning(check):
    rows = "|2001,20,10,30|2002,30,5,35"
    alternatives = check("year,core,extra,fringe" + rows)
    assert series(alternatives) == [[20, 30], [10, 5], [30, 35]]
    assert not alternatives.warnings
    text = "year,Norway,Japan|2001,20,10|2002,30,5"
    assert says(check(text), "--column catch=Norway+Japan")
    assert series(check(text, columns={"catch": "Norway+Japan"})) == [[30, 35]]
    assert series(check(text, series=["Japan", "Norway + Japan"])) == [[10, 5], [30, 35]]


def test_other_removals_are_not_passed_in_silence(check):
    checked = check("year,catch,bycatch,quota|2001,50,7,60|2002,60,9,60")
    assert series(checked) == [[50, 60]]
    assert says(checked, "without the numbers in bycatch.")


@pytest.mark.parametrize(
    "text",
    [
        "year,coastal,pelagic|2001,20,10|2002,30,5",
        "Jahr,Böcke,Geißen|2001,20,10|2002,30,5",
        "year,males,females,pregnant females|2001,20,10,4|2002,30,5,2",
        "year,area,catch|2001,N,20|2001,S,10|2002,N,30|2002,S,5",
        "date,catch|2001-03-01,20|2001-09-01,10|2002-03-01,30|2002-09-01,5",
    ],
)
def test_a_doubt_is_a_question_whose_every_answer_works(check, text):
    with pytest.raises(InputError) as asked:
        check(text)
    assert [[30, 35]] in [series(check(text, **offer)) for offer in offers(asked.value)]


@pytest.mark.parametrize("skip_invalid", [False, True])
def test_all_faults_are_listed_and_no_catch_is_skipped(check, skip_invalid):
    text = "year,catch|2001,x|2002,-1|2003,4|2003,5|2006,3|2007,3|2008,9|2009,"
    with pytest.raises(InputError) as refused:
        check(text, skip_invalid=skip_invalid)
    message = str(refused.value)
    for fault in (
        '2: catch is "x"',
        "negative",
        "repeated",
        "skip 2004, 2005",
        "9: catch is blank",
    ):
        assert fault in message
    assert "--by" not in message and "--skip-invalid" not in message


@pytest.mark.parametrize("year", ["19o5", "1901-05"])
def test_a_catch_with_no_single_year_is_not_skipped(check, year):
    with pytest.raises(InputError, match=r"row 2: .* not one year"):
        check(f"year,catch|{year},5|1906,4|1907,1|1908,4|1909,3", skip_invalid=True)


def test_a_remark_may_be_skipped(check):
    checked = check("year,catch|2001,5|new law,|2002,4|2003,1|2004,4|2005,3", skip_invalid=True)
    assert series(checked) == [[5, 4, 1, 4, 3]]
    assert says(checked, "left out row 3")


def test_zero_is_never_assumed_in_silence(check):
    text = "year,males,females|2001,5,-|2002,6,3|2003,,2"
    with pytest.raises(InputError, match='--code "-=zero"'):
        check(text)
    assert series(check(text, codes={"-": "zero", "": "zero"})) == [[5, 9, 2]]
    assert says(check("year,sex,catch|2001,M,5|2001,F,7|2002,M,6"), "counts as no catch: 2002")


def test_the_commands_check_and_fit_nothing(run):
    for command in ("project", "calibrate"):
        ended = run(command, CASES / "by_sex.csv", "--check", "--where", "year < 1975", "--json")
        assert ended.json["readings"][0]["counts"]["total_catch"] == 3600


def test_two_sources_of_fecundity_are_refused():
    with pytest.raises(InputError, match="replaces fecundity_by_age"):
        calibrate(
            read_table(CASES / "catches.csv"),
            fecundity=Result(),
            parameters={"fecundity_by_age": [0, 0.3]},
        )


def test_real_alternatives_stay_apart(data_folder):
    checked = project(read_table(data_folder / "catches/right_whale_catches.csv"), check=True)
    assert checked.readings[0].counts["total_low"] == 37_800
    assert len(series(checked)) == 3


def understood(table, **options):
    checked = project(table, check=True, **options)
    counts = checked.readings[0].counts
    return series(checked), [count for name, count in counts.items() if name.startswith("total")]


_RANDOM = np.random.default_rng(1)
SEXES = pd.DataFrame(
    {
        "year": range(1950, 1980),
        "male": _RANDOM.integers(300, size=30),
        "female": _RANDOM.integers(300, size=30),
    }
)
TOTAL = SEXES.male + SEXES.female
BY_ROW = SEXES.melt("year", var_name="sex", value_name="catch")


@pytest.mark.parametrize(
    "table",
    [SEXES[["year"]].assign(catch=TOTAL), SEXES.assign(total=TOTAL), BY_ROW],
    ids=["long", "total", "rows"],
)
def test_one_series_in_disguise(table):
    check_disguises(understood, table)


def test_years_across_the_top_in_disguise():
    sheet = SEXES.set_index("year").T.rename(columns=str).rename_axis(columns=None)
    check_disguises(understood, sheet.reset_index(names="sex"), keep=list(sheet))


def test_several_columns_in_disguise():
    """Only headers can tell parts from alternatives."""
    check_disguises(understood, SEXES, seeds=6, may_always_ask=True)
    # The question offers all the columns of numbers as alternatives, and not each subset.
    decoys = {name: make for name, make in DECOYS.items() if name not in ("page", "depth")}
    wide = SEXES.set_axis(["year", "core", "fringe"], axis=1)
    check_disguises(understood, wide, decoys=decoys, seeds=6, may_always_ask=True)
