"""A role may be any expression of the columns, and conditions may be repeated."""

import io

import pandas as pd
import pytest
from helpers import EXAMPLES

from natality import InputError, assess, compare_censuses, read_scenario
from natality.analyses.reading import open_table

ANIMALS = pd.read_csv(
    io.StringIO(
        "id,site,Year,Month,Day,status,when,seen,cows,bulls,a+b\n"
        "007,N,1998,Mar,7,Died,30/01/2001,01/01/2001,3,4,x\n"
        "012,N,1999,11,,Alive,02/03/2001,27/02/2001,5,,y\n"
        "013,S,2000,,,,01/02/2002,,0,2,z\n"
    ),
    dtype=str,
    keep_default_na=False,
)


def cells(expression, frame=ANIMALS):
    table = open_table(frame, {"columns": {"role": expression}})
    return table.texts(table.named(str(expression), "")).tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("date(Year, Month, Day)", ["1998-03-07", "1999-11", "2000"]),
        ("date(Year, 6, 15)", ["1998-06-15", "1999-06-15", "2000-06-15"]),
        ('ifelse(status == "Died", when, NA)', ["2001-01-30", "", ""]),
        ('ifelse(site == "N", id, NA)', ["007", "012", ""]),
        ("cows + bulls", ["7", "", "2"]),
        ("cows + ifelse(is.na(bulls), 0, bulls)", ["7", "5", "2"]),
        ("bulls > 3", ["1", "", "0"]),
        ("(bulls > 3) + (cows > 3)", ["1", "", "0"]),
        ("cows / 10 + 0.2", ["0.5", "0.7", "0.2"]),
        ("when - seen", ["29", "3", ""]),
        ("seen + cows", ["2001-01-04", "2001-03-04", ""]),
        ("paste(site, Year)", ["N 1998", "N 1999", "S 2000"]),
        ('!status %in% c("Died")', ["0", "1", "1"]),
        ('status %in% c("Died", NA)', ["1", "0", "1"]),
        ("!cows", ["0", "0", "1"]),
        ("-cows", ["-3", "-5", "0"]),
        ("1", ["1", "1", "1"]),
        (1, ["1", "1", "1"]),
        ('"F"', ["F", "F", "F"]),
        ("a+b", ["x", "y", "z"]),
    ],
)
def test_an_expression_means_what_it_would_in_r(expression, expected):
    assert cells(expression) == expected


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("__import__('os').getcwd()", "nor is that an expression"),
        ("cows + heifers", 'no column "heifers"'),
        ("site * 2", "cannot be computed"),
        ("date()", "cannot be computed"),
        ("cows + * bulls", "cannot be read"),
    ],
)
def test_a_bad_expression_is_refused_and_never_run(expression, words):
    with pytest.raises(InputError, match=words):
        cells(expression)


HERDS = pd.DataFrame(
    {
        "period": ["wet", "wet", "wet", "dry", "dry", "dry"],
        "calves": [4, 6, 5, 1, 2, 1],
        "cows": [20, 25, 30, 22, 28, 26],
        "bulls": [10, 12, 8, 9, 11, 10],
    }
)
ADULTS = {"adults": "cows + bulls"}


def test_classes_of_adults_are_a_question_whose_answer_is_their_sum():
    with pytest.raises(InputError, match=r'--column "adults=cows \+ bulls"$'):
        compare_censuses(HERDS)
    young = compare_censuses(HERDS, columns=ADULTS).weighted.proportion_young
    assert float(young["wet"]) == pytest.approx(15 / 120)


def test_a_bad_cell_in_an_expression_is_refused_by_its_row_or_skipped():
    herds = HERDS.astype(str).replace({"25": "2S"})
    with pytest.raises(InputError, match=r'row 2: cows \+ bulls is "2S"'):
        compare_censuses(herds, columns=ADULTS)
    assert compare_censuses(herds, columns=ADULTS, skip_invalid=True).counts == 5


def test_a_scenarios_roles_take_expressions():
    scenario = read_scenario(EXAMPLES / "simulated_scenario.toml")
    plain = assess(scenario, check=True).readings[0].records
    year, catch = scenario["catches"]["table"].columns[:2]
    scenario["catches"]["columns"] = {"catch": f"2 * {catch}", "year": year}
    doubled = assess(scenario, check=True).readings[0].records
    assert [float(row["catch"]) for row in doubled] == [2 * float(row["catch"]) for row in plain]


def test_repeated_conditions_all_hold_and_another_repeat_is_a_warning(run, tmp_path):
    HERDS.to_csv(path := tmp_path / "herds.csv", index=False)
    ended = run(
        *("census", path, "--column", "adults=cows + bulls", "--check", "--json"),
        *("--where", "cows > 20", "--where", "calves > 1 | bulls > 9"),
        *("--interactions", 1, "--interactions", 2),
    )
    assert ended.json["readings"][0]["rows"] == {"used": 4, "turned away by --where": 2}
    assert "--interactions was given 2 times" in ended.json["warnings"][0]
