"""A first row is a header only if it is unlike the rows below it."""

import pytest

from natality import read_table

CODES = "0,2,1,2\n1,0,0,2\n2,2,0,1\n0,1,2,2\n"
RATES = "0,0.1,0.4,0.2\n0,0.2,0.5,0.1\n"


def read(tmp_path, content):
    (tmp_path / "t.txt").write_text(content)
    return read_table(tmp_path / "t.txt")


@pytest.mark.parametrize(
    "content",
    [
        "2001;40\n2002;55\n2003;30\n",
        "1904,5000\n1905,3\n1906,0\n",
        "2001,NA\n2002,55\n2003,30\n",
        CODES,
        CODES.replace(",", " "),
        "0000001 Female\n0000011 Female\n0100001 Male\n",
        "Alice,0,1,1\nBetty,1,0,2\nCora,2,2,0\n",
        "F01,2001-03-04\nF02,2002-11-25\nF02,2004-01-02\n",
        "F01,3-Mar-98\nF02,14-Nov-01\n",
        "m0,,1995,\nc1,m0,2001,2004\nc2,m0,2003,2009\nc3,c1,2009,2011\n",
        "1990,1993,1996\n1991,1995,1997\n1989,1992,1999\n",
        "0,1,0\n1,0.6,0.8\n2,0.3,1.2\n",
        "Jan,pregnant\nJan,empty\nFeb,pregnant\n",
    ],
)
def test_a_first_row_like_the_others_is_data(tmp_path, content):
    frame = read(tmp_path, content)
    assert list(frame.index) == list(range(1, content.count("\n") + 1))
    assert (frame.columns[0], frame.attrs["headerless"]) == ("V1", True)
    assert "V1, V2" in frame.attrs["warnings"][0]


@pytest.mark.parametrize(
    "content",
    [
        "2001,2002,2003,2004\n" + CODES,
        "98,99,00,01\n" + CODES,
        "1,2,3,4\n" + CODES,
        "1990,1992,1997,1998\n" + CODES,
        "2001-05-01,2001-06-01,2001-07-01,2001-08-01\n" + CODES,
        "15,20,25,30\n" + RATES,
        "0,1,5,10\n" + RATES,
        "0,1,5\n0,0.9,1.4\n0,1.2,0.3\n0.1,2.2,0.3\n",
        "0-1,1-2,2-3,4+\n" + RATES,
        "ch\n0101\n1100\n",
        "id,1,2,3\nAlice,1,2,0\nBetty,3,3,1\n",
        "female,2001,2002\nAlice,C,S\nBetty,S,C\n",
        ",1,2\n1,0,2\n2,1,1\n",
        "year,catch\n2001,4\nyear,catch\n2002,5\n",
        "month,pregnant\nJan,pregnant\nJan,empty\nJan,pregnant\n",
        "mother,calf\nAlice,Betty\nBetty,Cora\n",
    ],
)
def test_names_and_series_are_headers(tmp_path, content):
    frame = read(tmp_path, content)
    assert ",".join(frame.columns) == content.split("\n")[0]
    assert not frame.attrs["headerless"]


@pytest.mark.parametrize("content", ["1111110\n0000001\n0000011\n", "A0B0\n0AAB\nB00A\n"])
def test_a_first_history_is_data(tmp_path, content):
    assert read(tmp_path, content).ch.to_dict() == dict(enumerate(content.split(), 1))


def test_rows_keep_their_numbers_under_a_title(tmp_path):
    assert list(read(tmp_path, "Catches\n\n2001,40\n2002,55\n").index) == [3, 4]
