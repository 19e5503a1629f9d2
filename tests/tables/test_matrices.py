"""Matrices and life tables as people write them."""

import numpy as np
import pandas as pd
import pytest
from disguises import check_disguises, offers
from helpers import ROOT, says

from natality import InputError, analyze_matrix, read_table
from natality.tables.matrices import block

CASES = ROOT / "tests/tables/cases/matrix"
# Age, survival and fecundity: one life history, which the tables below write in many ways.
RATES = [[0, 0.6, 0], [1, 0.5, 0.5], [2, 0.4, 1], [3, 0, 2]]
MATRIX = [[0, 0, 0.5], [0.6, 0, 0], [0, 0.7, 0.9]]


@pytest.fixture
def file(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text.replace(" / ", "\n") + "\n")
        return read_table(tmp_path / "t.csv")

    return read


def understood(table, **options):
    """The rates of a life table, or the entries of a matrix."""
    (reading,) = analyze_matrix(table, check=True, **options).readings
    return [[float(v) for name, v in row.items() if name != "to"] for row in reading.records]


def refusal(table, **options):
    with pytest.raises(InputError) as error:
        understood(table, **options)
    return error.value


@pytest.mark.parametrize(
    ("name", "growth"),
    [
        ("square_life_table", 1.0300),
        ("headerless_012", 0.9579),
        ("ranges", 0.9462),
        ("open_age_lx", 1.115),
    ],
)
def test_files_that_were_misread(name, growth):
    result = analyze_matrix(read_table(CASES / f"{name}.csv"))
    assert result.lambda_ == pytest.approx(growth, abs=2e-3 if name == "open_age_lx" else 1e-4)
    assert says(result, "Age 4+ is open") == (name == "open_age_lx")


@pytest.mark.parametrize(
    "text",
    [
        "x,l(x),m(x) / <1,1,- / 1-2,.6,.5 / 2-3,.3,1 / 3-4,.12,2",
        "x,Lx,lx,lxmx,mx / 0,800,1000,0,0 / 1,450,600,.3,.5 / 2,210,300,.3,1 / 3,60,120,.24,2",
        "Age,Sx,Fx / 0,.6,0 / 1,.5,.5 / 2,.4,1 / 3,NA,2",
        "x,S(x),b(x) / 0,500,0 / 1,300,.5 / 2,150,1 / 3,60,2",
        "age,survival,fecundity / 0,1000,0 / 1,600,.5 / 2,300,1 / 3,120,2",
        "age,nx,survival,mx / 0,50,1,0 / 1,30,.6,.5 / 2,15,.3,1 / 3,6,.12,2",
        "x,nx,Fx,mx / 0,50,0,0 / 1,30,15,.5 / 2,15,15,1 / 3,6,12,2",
        "age,survival (%),mx / 0,.6,0 / 1,.5,.5 / 2,.4,1 / 3,0,2",
        "age,1000qx,mx / 0,400,0 / 1,500,.5 / 2,600,1 / 3,1000,2",
        "Age,Survival (%),Survival SE,Daughters / 0,60,2,0 / 1,50,3,.5 / 2,40,4,1 / 3,0,0,2",
        "age,mx,qx,fx / 0,.51,.4,0 / 1,.6,.5,.5 / 2,.8,.6,1 / 3,1,1,2",
        "age,lx_male,lx_female,mx / 0,1,1,0 / 1,.5,.6,.5 / 2,.2,.3,1 / 3,.1,.12,2",
        "sex,age,lx,mx / M,0,1, / F,0,1,0 / M,1,.5, / F,1,.6,.5 / F,2,.3,1 / F,3,.12,2",
        "0,50,1,0 / 1,30,.6,.5 / 2,15,.3,1 / 3,6,.12,2",
    ],
)
def test_one_life_table_in_many_notations(file, text):
    np.testing.assert_allclose(understood(file(text)), RATES)


@pytest.mark.parametrize(
    "text",
    [
        "age,survival,mx / 0,1,0 / 1,.6,.5 / 2,.3,1 / 3,.12,2",
        "age,px,lx,mx / 0,1,1,0 / 1,.6,.6,.5 / 2,.5,.3,1 / 3,.4,.12,2",
        "x,nx,Fx / 0,50,0 / 1,30,15 / 2,15,15 / 3,6,12",
    ],
)
def test_two_readings_of_a_life_table_are_a_question(file, text):
    answers = [understood(file(text), **offer) for offer in offers(refusal(file(text)))]
    assert sorted(np.allclose(answer, RATES) for answer in answers) == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,lx,mx / 0,1,0 / 5,.6,1 / 15,.3,1 / 20,.1,1", "row 4: age"),
        ("age,lx,mx / 0-1,1,0 / 5-6,.6,1 / 10-11,.3,1", "less than the step"),
        ("age,mx,qx / 1,.11,.1 / 2,.22,.2 / 3,.51,.4 / 4,.7,.5", "as a death rate does"),
        ('"",lx,mx / 1,1,0 / 2,.6,.5 / 3,.3,1', "no column for age"),
        ("age,lx,mx / 1,600,.5 / 2,300,1 / 3,120,2", "unknown number of newborns"),
        ("age,lx,mx / 0,1,0 / 1,.6,.5 / 2-5,.3,1", "more than one year"),
        ("age,nx,mx / 0,50,0 / 1,30,.5 / 2+,25,1", "counts several ages"),
        ("age,lx,mx / 0,.6,0 / 1,.8,.5 / 2,.9,1", "--column survival=lx"),
        ("age,lx,mx / 0,1,0 / 1,.6,500 / 2,.3,900", "1,000 females"),
        ("site,age,px,mx / a,0,.6,0 / a,1,.5,2 / b,0,.7,0 / b,1,.4,2", "--by site"),
        ("year,stage,j,a / 1,j,0,2 / 1,a,.3,.5 / 2,j,0,1 / 2,a,.4,.5", "--by year"),
        (",calf,juv,adult / calf,0,0,.5 / juv,.6,0,0", '"adult" has no row'),
        ("from,to,value / 1,2,.5 / 2,1,2 / 2,2,.8", "square"),
        ("a,b,c / 0,0,.5 / .6,0,0 / 0,,.9", "row 4: b is blank"),
        ("a,b,c / ,,.5 / .6,, / ,,.9", "row 4: a is blank"),
    ],
)
def test_what_cannot_be_read_is_refused(file, text, message):
    assert message in str(refusal(file(text)))


def test_a_product_is_not_taken_for_fecundity(file):
    result = analyze_matrix(file("age,lx,lxmx / 0,1,0 / 1,.6,.3 / 2,.3,.3"))
    assert result.kind == "life_table"
    assert "no column for fecundity" in result.warnings[0]


@pytest.mark.parametrize("skip_invalid", [False, True])
def test_all_faults_are_listed_and_no_row_is_skipped(file, skip_invalid):
    life = file("age,lx,mx / 0,1,0 / 1,.6,-1 / 2,.5,NA / 4,.3,1 / 5,o.1,1")
    message = str(refusal(life, skip_invalid=skip_invalid))
    assert all(fault in message for fault in ("row 3: mx", "row 4: mx", "row 5: age", "row 6: lx"))
    matrix = str(refusal(read_table(CASES / "NA_entry.csv"), skip_invalid=skip_invalid))
    assert 'row 4: yearling is "NA"' in matrix
    assert "--skip-invalid" not in message + matrix


def test_options_choose_rows_and_release_columns(file):
    table = file(
        "site,age,px,lx,mx / a,0,.9,1,0 / a,1,.9,.6,.5 / a,2,.9,.3,1 / a,3,.9,.12,2 / b,0,.5,1,0"
    )
    found = understood(table, where="site == 'a'", columns={"survival": ""})
    np.testing.assert_allclose(found, RATES)


@pytest.mark.parametrize(
    "text",
    [
        '"",calf,juv,adult / 1,0,0,.5 / 2,.6,0,0 / 3,0,.7,.9',
        ",calf,juv,adult / adult,0,.7,.9 / calf,0,0,.5 / juv,.6,0,0",
        "calf,0,0,.5 / juv,.6,0,0 / adult,0,.7,.9",
        "1,2,3 / 0,0,.5 / .6,0,0 / 0,.7,.9",
        "age,X0,X1,X2 / 0,0,0,.5 / 1,.6,0,0 / 2,0,.7,.9",
        "age,Sx,Px,Fx / Sx,0,0,.5 / Px,.6,0,0 / Fx,0,.7,.9",
        "calf,juv,adult,start / 0,0,.5,20 / .6,0,0,14 / 0,.7,.9,50",
        ",calf,juv,adult,Total / calf,0,0,.5,.5 / juv,.6,0,0,.6 / adult,0,.7,.9,1.6 / "
        "Total,.6,.7,1.4,2.7",
        "calf,juv,adult / -,-,.5 / .6,-,- / -,.7,.9",
    ],
)
def test_one_matrix_under_many_labels(file, text):
    assert understood(file(text)) == MATRIX


def test_a_matrix_whose_animals_come_from_its_rows_is_a_question():
    table = np.transpose(MATRIX)
    assert offers(refusal(table))[0]["layout"] == "transposed"
    assert understood(table, layout="transposed") == MATRIX
    assert understood(table, layout="matrix") == table.tolist()


LIFE = pd.DataFrame(
    {
        "age": range(6),
        "lx": [1, 0.6, 0.48, 0.36, 0.18, 0.045],
        "px": [0.6, 0.8, 0.75, 0.5, 0.25, 0],
        "qx": [0.4, 0.2, 0.25, 0.5, 0.75, 1],
        "mx": [0, 0.2, 0.7, 0.9, 0.8, 0.4],
    }
)


@pytest.mark.parametrize("form", ["lx", "px", "qx"])
def test_a_life_table_in_disguise(form):
    check_disguises(understood, LIFE[["age", form, "mx"]])


def test_survival_that_could_be_mortality_is_always_a_question():
    check_disguises(understood, LIFE[["age", "px", "mx"]][:5], may_always_ask=True)


def test_a_matrix_in_disguise():
    stages = ["calf", "juvenile", "adult"]
    table = pd.DataFrame(MATRIX, pd.Index(stages, name="stage"), stages).reset_index()
    check_disguises(understood, table, keep=stages)


def test_each_unused_column_is_looked_at_only_a_few_times(monkeypatch):
    looks = []
    monkeypatch.setattr(block, "stage_key", lambda name: looks.append(name) or name)
    table = pd.DataFrame(MATRIX, columns=list("abc")).assign(**{f"x{n}": "z" for n in range(90)})
    analyze_matrix(table, check=True)
    assert len(looks) < 10 * len(table.columns)
