"""MARK's, E-SURGE's and RMark's files become a table of histories and counts."""

import pytest
from helpers import says

from natality import InputError, fit_intervals, fit_vital_rates, read_table
from natality.tables.table import Table


@pytest.fixture
def read(tmp_path):
    def call(content):
        (tmp_path / "t.txt").write_text(content)
        return read_table(tmp_path / "t.txt")

    return call


def rows(frame):
    """The header, then each row after its number in the file."""
    return [" ".join(frame.columns), *(" ".join(map(str, row)) for row in frame.itertuples())]


INP = {
    "ids before": (
        "/* Seals;\n two groups */\n/* A 1 */ 0120 1 0 3.5;\n/* B2 */ 1.02 0 -1 4;\n",
        ["ch freq id group covariate1", "3 0120 1 A 1 1 3.5", "4 1.02 -1 B2 2 4"],
    ),
    "ids after": (
        "/* title */\n0120 1; /* A */\n1102 1 /* B */;\n",
        ["ch freq id", "2 0120 1 A", "3 1102 1 B"],
    ),
    "ids above": (
        "/* A */\n0120 1;\n/* B */\n1102 1;\n",
        ["ch freq id", "2 0120 1 A", "4 1102 1 B"],
    ),
    "headings": (
        "/* 1990 */\n1120 1;\n1102 1;\n/* 1991 */\n0120 1;\n0102 1;\n",
        ["ch freq", "2 1120 1", "3 1102 1", "5 0120 1", "6 0102 1"],
    ),
    "comments that repeat": (
        "/* north */ 0120 1;\n/* north */ 1102 1;\n",
        ["ch freq comment", "1 0120 1 north", "2 1102 1 north"],
    ),
    "a summary": (
        "0120 12 7; 1102 3 0;\n1111\n  -2 5\n;",
        ["ch freq group", "1 0120 12 1", "1 0120 7 2", "1 1102 3 1", "2 1111 -2 1", "2 1111 5 2"],
    ),
    "a 0/1 covariate": (
        "0120 1 0;\n1102 1 1;\n",
        ["ch freq covariate1", "1 0120 1 0", "2 1102 1 1"],
    ),
    "groups and a 0/1 covariate": (
        "0120 1 0 1;\n1102 0 1 1;\n1102 0 1 0",
        ["ch freq group covariate1", "1 0120 1 1 1", "2 1102 1 2 1", "3 1102 1 2 0"],
    ),
    "counts by a covariate": (
        "0120 9 0;\n0120 4 1;\n",
        ["ch freq covariate1", "1 0120 9 0", "2 0120 4 1"],
    ),
    "declared groups": (
        "proc title x;\nproc chmatrix groups=2;\nglabel(1)=Males; glabel(2)=Females;\n0120 1 1;\n",
        ["ch freq group sex", "4 0120 1 Males male", "4 0120 1 Females female"],
    ),
}
HEADED = {
    "by occasion": (
        "/* sites */\nH:1990 H: H:\tS:north S:south RC: $COV:mass\n0 1 2 3 1 0 7\n1 1 0 2 0 -1 8\n",
        ["ch freq group mass", "3 012 3 north 7", "3 012 1 south 7", "4 110 -2 north 8"],
    ),
    "tabs and blanks": (
        "H:\tS:\t$COV:site\tCOV:age\n012\t1\tLoch Ewe\t\n110\t2\t\t4\n",
        ["ch freq site age", "2 012 1 Loch Ewe ", "3 110 2  4"],
    ),
    "semicolons, and no counts": ("H:;H:;H:\n0;1;2\n", ["ch freq", "2 012 1"]),
}
STRINGS = {
    "sexes": ("0012 Female\n1100 Male\n", ["ch freq sex", "1 0012 1 female", "2 1100 1 male"]),
    "ids and groups": (
        "A1,0012,north,3.5\nA2,1100,north,4\n",
        ["ch freq id group V4", "1 0012 1 A1 north 3.5", "2 1100 1 A2 north 4"],
    ),
    "no semicolons": ("0012 1 0\n1100 0 -1\n", ["ch freq group", "1 0012 1 1", "2 1100 -1 2"]),
    "a 0/1 covariate": ("0012 0\n1100 1\n", ["ch freq V2", "1 0012 1 0", "2 1100 1 1"]),
}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        pytest.param(*case, id=name)
        for kind in (INP, HEADED, STRINGS)
        for name, case in kind.items()
    ],
)
def test_records(read, content, expected):
    assert [row.casefold() for row in rows(read(content))] == [row.casefold() for row in expected]


def test_a_doubtful_count_is_a_warning_whose_advice_works(read):
    summary = "0120 12 7;\n1102 3 4;\n"
    assert "proc chmatrix groups=N;" in read(summary).attrs["warnings"][0]
    assert read("proc chmatrix groups=1;\n" + summary).covariate1.tolist() == ["7", "4"]
    assert not read("0120 1 0;\n1102 0 1;\n").attrs["warnings"]
    frame = read("0012 4\n1100 7\n1100 7\n")
    assert "freq" not in frame and "--column count=V2" in frame.attrs["warnings"][0]
    assert read("".join(f"{n:04b} {n + 1}\n" for n in range(1, 16))).freq.iloc[-1] == "16"


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("0120 1;\n1102 1\n1100 1;\n0011 1;\n", "row 2: .* semicolon"),
        ("0120 1 0;\n1102 0 l;\n1100 0.5 0;\n0011 0 1;\n", '(?s)row 2: "l" .*row 3: "0.5"'),
        ("0120 1;\n0110 1;\n/* A 1102 1;\n", "row 3: a comment is never closed"),
        ("H: H: S:\n0 1 1\n1 1\n1 10 1\n", "(?s)row 3: there are 2 cells.*row 4: .* one character"),
    ],
)
def test_faults_are_listed_by_row(read, content, fault):
    with pytest.raises(InputError, match=fault):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "name;year\nF01 2;1990\nF02 3;1991\n",
        "0.00 2;\n0.25 1;\n",
        "1990 40;\n1991 55;\n",
        "001,1990,1\n002,1990,0\n003,1991,1\n",
        "2001,10000\n2002,11000\n",
    ],
)
def test_other_tables_are_not_taken_for_histories(read, content):
    assert "ch" not in read(content)


def test_no_record_is_taken_for_a_total(read):
    assert (
        len(Table(read("/*a1*/ 0101 2;\n/*a2*/ 0110 3;\n/*a3*/ 0111 1;\n/*big*/ 1000 6;\n"))) == 4
    )


@pytest.mark.parametrize(
    "name",
    [
        "dipper_two_groups.inp",
        "dipper_headed.txt",
        "dipper_ch_strings.txt",
        "geese_headed_comments.txt",
    ],
)
def test_real_files_agree_with_their_csv(data_folder, name):
    def animals(path):
        frame = read_table(data_folder / "encounters" / path)
        if "group" in frame:
            frame["sex"] = frame.group.map({"1": "male", "2": "female"})
        keys = [frame.ch, frame.sex.str.lower()] if "sex" in frame else frame.ch
        return frame.freq.astype(int).groupby(keys).sum().to_dict()

    assert animals(name) == animals(name.partition("_")[0] + ".csv")


def checked(table, **options):
    (reading,) = fit_vital_rates(table, check=True, **options).readings
    return reading


def histories(table, **options):
    return [record["history"] for record in checked(table, **options).records]


SUMMARY = {f"{n:04b}": 3 + n * 5 % 7 for n in range(1, 16)}


def lines(form, header=""):
    return header + "".join(form.format(*pair) + "\n" for pair in SUMMARY.items())


@pytest.mark.parametrize(
    ("content", "groups"),
    [
        (lines("{0} {1} {1};"), 2),
        (lines("{0} {1} {1} {1}", "H: S:a S:b S:c\n"), 3),
        (lines("{0},{1}", "ch,n\n"), 1),
        (lines("{0},{1}", "ch,voles\n"), 1),
        (lines("{0},{1},F\n{0},{1},M", "ch,n,sex\n"), 2),
    ],
)
def test_a_count_in_each_group_is_that_many_animals(read, content, groups):
    assert checked(read(content)).counts["animals"] == groups * sum(SUMMARY.values())


def test_several_columns_that_could_count_are_a_question(read):
    with pytest.raises(InputError, match=r"count=north \+ south"):
        checked(read(lines("{0},{1},1{1}", "ch,north,south\n")))


@pytest.mark.parametrize(
    "value", [lambda n, ch: n, lambda n, ch: ch.count("1"), lambda n, ch: n % 5]
)
def test_a_column_called_n_need_not_count_animals(read, value):
    body = "".join(f"{ch},{value(n, ch)}\n" for n, ch in enumerate([*SUMMARY] * 2))
    assert checked(read("ch,n\n" + body)).counts["animals"] == 30


def test_numbered_flags_beside_a_history_are_not_occasions(read):
    table = read(lines("{0},0,1,1\n{0},1,0,1", "ch,td1,td2,td3\n"))
    assert set(map(len, histories(table))) == {4}
    chosen = histories(table, columns={"occasions": "td1:td3"})
    assert set(map(len, chosen)) == {3}


@pytest.mark.parametrize("content", ["1.10 1;\n1101 1;\n", "a1,a2,a3,a4\n1,.,1,0\n1,1,0,1\n"])
def test_a_dot_is_no_survey_unless_the_user_says_so(read, content):
    assert histories(read(content)) == ["1.10", "1101"]
    assert histories(read(content), codes={".": "unseen"})[0] == "1010"


def test_live_dead_pairs_are_refused(read):
    table = read("110000 4;\n101100 2;\n100010 9;\n001001 3;\n001010 5;\n")
    with pytest.raises(InputError, match="dead recoveries"):
        checked(table)
    assert checked(table, layout="encounters").counts["animals"] == 23
    with pytest.raises(InputError, match="dead recoveries"):
        read("recovery matrix group=1;\n7 4 1;\n8 5;\n9;\n99 88 153;\n")


@pytest.mark.parametrize(
    "content",
    [
        "proc chmatrix groups=1;\ntime interval 1 3 1;\n2121 2;\n2012 3;\n",
        "H:1990 H:1991 H:1994 H:1995 S:\n2 1 2 1 2\n2 0 1 2 3\n",
    ],
)
def test_with_births_a_files_whole_years_are_years_with_no_survey(read, content):
    table = read(content)
    assert histories(table) == ["20..12", "21..21"]
    assert histories(table, occasion_length=[1, 1, 1])[0] == "2012"
    assert says(
        fit_intervals(table, check=True, gaps="model", formula="birth ~ 1"), "1, 3, 1 years apart"
    )
    with pytest.raises(InputError, match="must be whole years"):
        checked(table, occasion_length=[1, 0.5, 1])
    with pytest.raises(InputError, match="3 times between them, but 2"):
        checked(table, occasion_length=[1, 2])
