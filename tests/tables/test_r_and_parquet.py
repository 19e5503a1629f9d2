"""R's files and Parquet give the text that a CSV of the same table would hold."""

import datetime
import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES

import natality
from natality import InputError, read_table
from natality.tables.groups import read_groups
from natality.tables.table import Table

R_FILES = Path(__file__).parent / "r_files"


@pytest.mark.parametrize(
    "name", ["kinds.rds", "kinds_version2.rds", "kinds_ascii.rds", "kinds.rda"]
)
def test_each_kind_of_column_and_its_na(name):
    frame = read_table(R_FILES / name)
    assert frame.to_dict("list") == {
        "id": ["007", "", "Věra"],
        "latin": ["Zoë", "a", "b"],
        "pod": ["K", "", "J"],
        "rank": ["low", "high", "low"],
        "calves": ["2", "", "0"],
        "mass": ["0.3", "", "1000000"],
        "seen": ["TRUE", "", "FALSE"],
        "born": ["1968-02-29", "", "2001-01-01"],
        "zoned": ["2001-01-01", "", "2001-06-30"],
        "local": ["2001-01-01", "", "2001-07-01"],
        "wait": ["400", "", "730"],
        "year": ["2001", "2002", "2003"],
        "label": ["1", "2", "3"],
    }
    assert list(frame.index) == [1, 2, 3]
    assert frame.attrs["assumptions"] == [
        "local has no time zone. Its times were taken as local midnights.",
        "wait is in days.",
    ]


def test_tibbles_and_data_tables():
    frame = read_table(R_FILES / "tibble.rds")
    assert frame.to_dict("list") == {
        "tag": ["985121012345678901", ""],
        "sex": ["1", "2"],
        "scaled": ["-1", "1"],
        "day": ["2001-03-04", ""],
        "clock": ["2001-03-04", ""],
    }
    assert '"sightings"' in frame.attrs["warnings"][0]
    assert read_table(R_FILES / "data_table.rds").catch.tolist() == ["7", "5"]


def test_a_workspace_lists_its_tables_and_gives_the_one_named():
    path = R_FILES / "workspace.RData"
    with pytest.raises(InputError, match=r"projection, bare, sheet, study\$sheet\. .* --sheet"):
        read_table(path)
    sheet = {"": ["Ada", "Bea"], "2001": ["1", "2"], "2002": ["2", "0"]}
    for name in ("sheet", "study$sheet", 3):
        assert read_table(path, sheet=name).to_dict("list") == sheet
    assert read_table(path, sheet="catches").year.tolist() == ["1990", "1991", "1992"]
    for name in ("projection", "bare"):
        result = natality.analyze_matrix(read_table(path, sheet=name))
        assert float(result.lambda_) == pytest.approx(1)
    assert read_table(R_FILES / "one_table.RData").to_dict("list") == sheet


def test_an_r_file_with_no_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="no data frame or matrix"):
        read_table(R_FILES / "function.rds")
    (tmp_path / "cut.rds").write_bytes(gzip.decompress((R_FILES / "kinds.rds").read_bytes())[:200])
    with pytest.raises(InputError, match="R file that is damaged"):
        read_table(tmp_path / "cut.rds")


def test_a_real_package_data_set(data_folder):
    frame = read_table(data_folder / "histories" / "fert.rda")
    assert (len(frame), frame.id.nunique()) == (12169, 1859)
    assert ((frame.parity != "0") & (frame.event == "1")).sum() == 8458


def test_parquet(tmp_path):
    pd.DataFrame(
        {
            "tag": pd.array([985121012345678901, None], "Int64"),
            "pod": pd.Categorical(["K", None]),
            "mass": np.array([0.1, np.nan], "float32"),
            "born": [datetime.date(2001, 3, 4), None],
            "seen": pd.to_datetime(["2001-01-01 00:30", None]).tz_localize("Pacific/Auckland"),
            "calved": [True, None],
            "places": [[1], [2, 3]],
        },
        index=pd.RangeIndex(4, 6, name="age"),
    ).to_parquet(tmp_path / "t")
    frame = read_table(tmp_path / "t")
    assert frame.to_numpy().tolist() == [
        ["4", "985121012345678901", "K", "0.1", "2001-03-04", "2001-01-01", "True"],
        ["5", "", "", "", "", "", ""],
    ]
    assert '"places"' in frame.attrs["warnings"][0]


def test_parquet_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    pd.read_csv(EXAMPLES / "invented_catches.csv", comment="#").to_parquet(tmp_path / "t")
    (tmp_path / "cut").write_bytes((tmp_path / "t").read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged Parquet"):
        read_table(tmp_path / "cut")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read_table(tmp_path / "t")


def test_a_table_is_read_beside_fitted_models_and_without_its_row_numbers():
    frame = read_table(R_FILES / "fitted.RData")
    assert (list(frame), len(frame)) == (["female", "year", "birth", "rank"], 30)


def test_neither_noon_nor_midnight_moves_a_date():
    frame = read_table(R_FILES / "times.rds")
    for name, dates in frame.items():
        assert dates.tolist() == ["2001-01-15", "2001-07-01", "2002-12-31"], name
    assert any(text.startswith("Tokyo") for text in frame.attrs["warnings"])


def test_a_factors_first_level_is_the_reference():
    herd = read_table(R_FILES / "fitted.RData")
    fit = natality.fit_intervals(herd, formula="birth ~ rank", draws=0)
    assert list(fit.coefficients) == ["(Intercept)", "rankhigh"]


def test_periods_and_groups_come_in_a_factors_order():
    census, seasons = read_table(R_FILES / "census.rds"), ["spring", "summer", "autumn"]
    assert list(natality.compare_censuses(census).weighted.proportion_young) == seasons
    table = Table(census)
    assert [label["period"] for label in read_groups(table, ["period"], len).labels] == seasons
