import io

import numpy as np
import pandas as pd
import pytest

from natality import InputError
from natality.analyses.formula.parse import Formula
from natality.analyses.intervals.rows import build_rows
from natality.analyses.intervals.settings import Rules
from natality.tables.groups import read_groups
from natality.tables.histories.layouts import settle_layout
from natality.tables.instructions import Instructions
from natality.tables.table import Table

PEDIGREE = """id,dam,yob,died,last_seen
A,0,1980,1996,
B,0,1985,,1994
a1,A,1990,1990,
a2,A,1993,,
a3,A,1993,,
b1,B,1991,,
b2,B,1992,,
c1,a2,1998,,
d1,D,1995,,
d2,D,1997,,2000
"""


def rows_of(text, variables=(), first_month=1, codes=None, date_order=None, **rules):
    table = Table(
        pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False),
        Instructions(codes=codes or {}, date_order=date_order),
    )
    read = settle_layout(table, first_month)
    formula = Formula(tuple((name,) for name in ["female", "year", *variables]))
    reading = read_groups(
        table, [], lambda part: build_rows(read(part), Rules("censor", 2, **rules), formula)
    )
    rows = reading.records
    frame = pd.DataFrame(rows.variables).assign(birth=rows.birth).sort_values(["female", "year"])
    return frame, " ".join(table.warnings + reading.notes[0].warnings)


def test_a_pedigree_history_ends_at_death_or_last_sighting_or_the_tables_end():
    rows, warnings = rows_of(PEDIGREE)
    assert rows.groupby("female").year.max().to_dict() == {
        "A": 1996,
        "B": 1994,
        "a2": 2000,
        "D": 1997,
    }
    assert rows.query("female == 'A'").yspb.tolist() == [1, 2, 3, 1, 2, 3]
    assert rows.birth.sum() == 3
    assert "1 of 4 mothers have no year of death" in warnings


def test_age_and_the_fate_of_the_previous_calf_are_derived():
    rows, warnings = rows_of(PEDIGREE, ["age", "previous_calf_died"])
    hers = rows.query("female == 'A'")
    assert hers.age.tolist() == [11, 12, 13, 14, 15, 16]
    assert hers.previous_calf_died.tolist() == [1, 1, 1, 0, 0, 0]
    assert "Dropped 2 rows with no value for age" in warnings


def test_year_and_age_limits():
    assert rows_of(PEDIGREE, from_year=1991)[0].query("female == 'A'").year.min() == 1994
    assert rows_of(PEDIGREE, to_year=1995)[0].year.max() == 1995
    assert rows_of(PEDIGREE, max_age=13)[0].query("female == 'A'").year.max() == 1993


@pytest.mark.parametrize("unknown", ["", "NA", "unknown", "0"])
def test_an_unknown_mother_in_any_spelling(unknown):
    pd.testing.assert_frame_equal(
        rows_of(PEDIGREE.replace(",0,", f",{unknown},"))[0], rows_of(PEDIGREE)[0]
    )


def test_ids_stay_text():
    renamed = PEDIGREE.replace("A", "007").replace("B", "7").replace("D", "1E5").replace("a2", "NA")
    assert set(rows_of(renamed)[0].female) == {"007", "7", "1E5", "NA"}
    assert "A / a" in rows_of(PEDIGREE.replace("a3,A", "a3,a"))[1]
    with pytest.raises(InputError, match="may mean unknown"):
        rows_of(renamed.replace(",0,", ",NA,"))


def test_contradictions_are_reported_by_row():
    assert (
        "after the mother's death were kept, and extend her history: rows 4, 5"
        in rows_of(PEDIGREE.replace("1996", "1992"))[1]
    )
    with pytest.raises(InputError, match=r"row 3: .* mother's own birth"):
        rows_of(PEDIGREE.replace("A,0,1980", "A,0,1991"))
    with pytest.raises(InputError, match=r"row 11: .* id of an earlier row"):
        rows_of(PEDIGREE + "A,B,1999,,\n")
    with pytest.raises(InputError, match=r"row 2: .* marked unseen"):
        rows_of("female,year,birth,seen\nA,1990,1,1\nA,1991,1,0\n")
    with pytest.raises(InputError, match=r'row 10: yob is "20019"'):
        rows_of(PEDIGREE.replace("1997", "20019"))


def test_an_unseen_year_takes_covariates_that_belong_to_her_or_to_the_year():
    text = "female,year,birth,pod,rain,mass\nA,1,1,J,5,9\nA,3,1,J,7,8\n"
    text += "B,1,1,K,5,7\nB,2,0,K,6,6\nB,3,1,K,7,5\n"
    rows = rows_of(text, ["pod", "rain"])[0]
    assert rows.query("female == 'A'")[["pod", "rain"]].to_numpy().tolist() == [["J", 6], ["J", 7]]
    assert "Dropped 1 rows with no value for mass" in rows_of(text, ["mass"])[1]


def test_several_sightings_a_year_and_a_season_that_spans_new_year():
    dates = ["20/12/1990", "05/01/1991", "03/02/1992", "30/12/1992", "02/01/1993"]
    text = "female,date,calf\n" + "".join(
        f"{f},{d},{b}\n" for f in "AB" for d, b in zip(dates, "11001", strict=True)
    )
    rows = rows_of(text, first_month=9)[0].query("female == 'A'")
    assert rows[["year", "yspb", "birth"]].to_numpy(int).tolist() == [[1991, 1, 0], [1992, 2, 1]]
    unclear = text.replace("20/12", "10/12").replace("30/12", "10/12")
    with pytest.raises(InputError, match=r"row 1: .* --date-order"):
        rows_of(unclear, first_month=9)
    assert len(rows_of(unclear, first_month=9, date_order="dmy")[0]) == 4


@pytest.mark.parametrize(
    "header", ["98,99,00,01", "X1998,X1999,X2000,X2001", "1998/99,1999/00,2000/01,2001/02"]
)
def test_year_headers_and_own_codes(header):
    text = f"name,{header}\nA,C,x,C,\nB,C,,x,x\n"
    rows = rows_of(text, codes={"C": "birth", "x": "seen"})[0]
    assert rows.year.tolist() == [1999, 2000, 1999, 2000, 2001]
    assert np.flatnonzero(rows.birth).tolist() == [1]
    with pytest.raises(InputError, match=r'row 1: .* is "C", .*--code'):
        rows_of(text)
