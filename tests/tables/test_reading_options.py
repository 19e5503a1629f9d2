"""What every command does with a table: its body, its faults, --where and --check."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, says

from natality import InputError, calibrate, compare_censuses, fit_intervals, load_result
from natality.analyses.reading import open_table


def frame_of(text):
    return pd.read_csv(
        io.StringIO(text.replace(" / ", "\n")),
        dtype=str,
        keep_default_na=False,
        skip_blank_lines=False,
    )


def table_of(text, **arguments):
    return open_table(frame_of(text), arguments)


CATCHES = "year,catch / 2001,40 / 2002,55 / 2003,30 / 2004,12 / 2005,20 / 2006,23"
CENSUS = "period,young,adults / wet,4,20 / dry,9,30 / cold,2,25 / hot,5,25"
SHEET = "id,2001,2002,2003,2004 / " + " / ".join(f"F{n},1,2,{n % 2},1" for n in range(8))


def checked(text, **options):
    """What the command for this kind of table makes of it."""
    analysis = {
        "year": partial(calibrate, target=900, target_year=2002),
        "period": compare_censuses,
        "id": fit_intervals,
    }[text.partition(",")[0]]
    return analysis(frame_of(text), check=True, **options)


@pytest.mark.parametrize(
    ("body", "margin"),
    [
        (CATCHES, "Summe,180"),
        (CATCHES, "Moyenne,30"),
        (CATCHES, "Mean,30"),
        (CATCHES, "Yhteenveto,180"),
        (CATCHES, ",180"),
        (CATCHES, ", / From the logbooks of 1990,"),
        (CENSUS, "Gesamt,20,100"),
        (CENSUS, "All,20,100"),
        (CENSUS, ",20,100"),
        (SHEET.replace("F0,1,2,0,1", "F0,1,2,0,2"), "seen,8,8,4,8 / ,0,8,0,0 / , / ,1,alone,,"),
    ],
)
def test_margins_are_found_in_any_language(body, margin):
    check = checked(f"{body} / {margin}")
    (reading,), (clean,) = check.readings, checked(body).readings
    assert (reading.rows["used"], reading.records) == (body.count(" / "), clean.records)
    assert sum(reading.rows.values()) == body.count(" / ") + 1 + margin.count(" / ")
    assert any("Left out" in warning for warning in check.warnings)


@pytest.mark.parametrize(
    "text",
    [
        f"{CATCHES} / 2007,900",
        f"{CATCHES} / 20o7,25",
        f"{CATCHES} / 2007,",
        f"{CENSUS} / total eclipse,3,22",
        f"{SHEET} / new female,,,2,1",
        f"{SHEET} / ,1,2,1,1",
        "age,px,mx / 0,0.5,0 / 1,0.7,1 / 2,0.8,2 / adult,0.7,2",
    ],
)
def test_a_last_row_that_is_odd_in_one_way_stays_in(text):
    assert len(table_of(text)) == text.count(" / ")


def test_subtotals_are_found_by_their_label_and_arithmetic():
    check = checked("year,catch / 2001,40 / 2002,55 / first two,95 / 2003,30 / 2004,12 / 2005,7")
    assert check.readings[0].rows == {"used": 5, "totals of other rows": 1}


ANIMALS = (
    "id,sex,age,adult,caught / 007,F,3,TRUE,30/01/2001 / 8,M,1,FALSE,02/03/2001 / "
    "9a,F,,TRUE,01/02/2002 / 10,,5,TRUE,"
)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ('sex == "F" & age > 1', [1]),
        ("sex != 'F'", [2]),
        ("!(age > 2)", [2]),
        ("is.na(age) | age >= 5", [3, 4]),
        ("age > 4 | sex == 'F'", [1, 3, 4]),
        ('id %in% c("007", 8)', [1, 2]),
        ("adult && age^2 < 10", [1]),
        ('caught > "2001-02-15"', [2, 3]),
        ('sex == "F&M" | `age` == "1"', [2]),
    ],
)
def test_where_follows_r(where, rows):
    table = table_of(ANIMALS, where=where)
    assert table.number(np.arange(len(table))).tolist() == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("sex = 'F'", "write =="),
        ("sex == F", 'no column "F"'),
        ("sex == 'f'", "holds for no row"),
        ("sex > 1", "compares text with a number"),
        ("age + 1", "not true or false"),
        ("__import__('os')", "cannot use"),
    ],
)
def test_a_bad_where_is_explained(where, message):
    with pytest.raises(InputError, match=message):
        table_of(ANIMALS, where=where)


@pytest.fixture
def spoilt(sightings):
    table = sightings.astype(object)
    table.loc[[10, 300], "year"] = ["20o9", "1g99"]
    table.loc[[10, 50], "birth"] = "maybe"
    table.loc[70, "female"] = ""
    return table


def test_all_faults_are_listed_at_once(spoilt):
    with pytest.raises(InputError) as refused:
        fit_intervals(spoilt, check=True)
    message = str(refused.value)
    for fault in ('row 11: year is "20o9"', 'row 301 ("1g99")', "row 11: birth", "row 51: birth"):
        assert fault in message
    assert "row 71: female is blank" in message
    assert "--skip-invalid" in message
    assert "--by" not in message


def test_skip_invalid_equals_deleting_the_rows_and_lists_them(spoilt, sightings):
    skipped = fit_intervals(spoilt, check=True, skip_invalid=True)
    deleted = fit_intervals(sightings.drop([10, 50, 70, 300]), check=True)
    assert skipped.readings[0].counts | {"table_rows": 0} == deleted.readings[0].counts | {
        "table_rows": 0
    }
    assert all(says(skipped, f"row {row}") for row in (11, 51, 71, 301))


def test_a_question_about_dates_cannot_be_skipped(sightings):
    dated = sightings.assign(year="03/10/" + sightings.year.astype(str))
    with pytest.raises(InputError, match="--date-order"):
        fit_intervals(dated, first_month=9, skip_invalid=True, check=True)


def test_check_shows_the_reading_and_writes_nothing(run, tmp_path):
    study = EXAMPLES / "simulated_sightings.csv"
    ended = run("intervals", study, "--check", "--where", "year > 1990", "--out", tmp_path / "out")
    assert ended.code == 0
    for part in ("long layout", "its name says so", "first records", "Births", "--where"):
        assert part in ended.out
    assert not (tmp_path / "out").exists()
    (tmp_path / "check.json").write_text(run("intervals", study, "--check", "--json").out)
    (reading,) = load_result(tmp_path / "check.json").readings
    assert (
        reading.counts["rows"]
        == fit_intervals(pd.read_csv(study), "birth ~ 1", gaps="censor", draws=0).rows
    )


def test_a_code_all_over_a_sheet_is_one_line_of_the_error(run):
    ended = run("intervals", EXAMPLES / "simulated_field_sheet.csv", "--check")
    assert ended.err.count("is not a code") == 1
    assert all(f'"{code}" (from row 4)' in ended.err for code in "SNC")
