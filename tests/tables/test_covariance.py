"""An index's covariance, as people save it."""

import numpy as np
import pytest

from natality import InputError, read_table
from natality.tables.covariance import read_covariance

YEARS = np.array([1999, 2003, 2010])
MATRIX = [[0.04, 0.01, 0], [0.01, 0.09, -0.02], [0, -0.02, 0.05]]
ROWS = "0.04,0.01,0\n0.01,0.09,-0.02\n0,-0.02,0.05\n"


def read(tmp_path, text):
    (tmp_path / "cov.csv").write_text(text)
    return read_covariance(read_table(tmp_path / "cov.csv"), YEARS, [])


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "1999,2003,2010\n" + ROWS,
        "V1,V2,V3\n" + ROWS,
        '"","X1999","X2003","X2010"\n"1",0.04,0.01,0\n"2",0.01,0.09,-0.02\n"3",0,-0.02,0.05\n',
        "year;2010;1999;2003\n2010;0,05;0;-0,02\n1999;0;0,04;0,01\n2003;-0,02;0,01;0,09\n",
        "1999,2003,2010\n0.04,,\n0.01,0.09,\n0,-0.02,0.05\n",
        "1999,2000,2003,2010\n0.04,0,0.01,0\n0,0.1,0,0\n0.01,0,0.09,-0.02\n0,0,-0.02,0.05\n",
    ],
)
def test_every_form_gives_the_same_matrix(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1999,2003,2011\n" + ROWS, "no column for 2010"),
        ("1999,2003,2010\n" + ROWS.replace("0.09", "o.09"), r'row 3: the entry "o.09"'),
        (ROWS.replace("0.01,0.09", "0.03,0.09"), "1999 and 2003 differ"),
        (ROWS.replace("0.01", "0.3"), "not positive definite"),
        (ROWS.replace("0.09", "9000"), "cannot be those of logarithms"),
        ("0.04,0.01\n0.01,0.09\n", "the index has 3 values"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
