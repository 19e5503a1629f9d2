"""What a workbook hides: sheets, errors, and formulas that were never calculated."""

import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt
from odf import opendocument, table, text

from natality import InputError, read_table

CASES = Path(__file__).parent / "cases" / "histories"
ROWS = [["female", "year", "birth"], ["A", 2001, 1], ["A", 2002, 0], ["B", 2001, 1]]


def xlsx(path, cells, edits=()):
    """ROWS with other `cells`, and then with `edits` to its XML."""
    book = openpyxl.Workbook()
    book.active.title = "notes"
    sheet = book.create_sheet("data")
    for row in ROWS:
        sheet.append(row)
    for address, value in cells.items():
        sheet[address] = value
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as edited:
        for name in source.namelist():
            content = (
                source.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            )
            for old, new in edits:
                content = content.replace(old, new)
            edited.writestr(name, content)
    return read_table(path)


def test_errors_and_formulas_in_xlsx(tmp_path):
    frame = xlsx(tmp_path / "t", {"C2": "#DIV/0!", "C3": "=1+1", "C4": "#N/A", "C5": "#REF!"})
    assert frame.birth.tolist() == [
        "#DIV/0! in cell C2",
        "#UNCALCULATED formula in cell C3",
        "#N/A",
        "#REF! in cell C5",
    ]
    assert "#N/A was read as a missing value, in C4." in frame.attrs["warnings"]


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([("<v></v>", "<v>2</v>")], "2"),
        ([('r="C3"', 'r="C3" t="str"')], ""),
        ([("<v></v>", "<v>0</v>"), ('fullCalcOnLoad="1"', "")], "0"),
        ([("<v></v>", "<v>0</v>")], "#UNCALCULATED formula in cell C3"),
    ],
)
def test_a_formula_gives_its_stored_value(tmp_path, edits, expected):
    assert xlsx(tmp_path / "t", {"C3": "=X1"}, edits).birth[3] == expected


def test_an_error_among_years_in_the_header_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 1: .* cell C1"):
        xlsx(tmp_path / "t", {"B1": 2001, "C1": "=B1+1", "B2": 1, "B3": 2, "B4": 0})


def test_errors_and_hidden_sheets_in_xls(tmp_path):
    book = xlwt.Workbook()
    for name in ("old", "data"):
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "old")
        for row, cells in enumerate(ROWS):
            for column, cell in enumerate(cells):
                if (name, row, column) == ("data", 2, 2):
                    sheet.row(row).set_cell_error(column, "#REF!")
                else:
                    sheet.write(row, column, cell)
    book.save(tmp_path / "t")
    assert read_table(tmp_path / "t").birth.tolist() == ["1", "#REF! in cell C3", "1"]
    assert read_table(tmp_path / "t", sheet="old").birth.tolist() == ["1", "0", "1"]


def test_errors_and_formulas_in_ods(tmp_path):
    pd.DataFrame(ROWS).to_excel(tmp_path / "t.ods", engine="odf", header=False, index=False)
    document = opendocument.load(tmp_path / "t.ods")
    for shown in ("#DIV/0!", None):
        row, formula = table.TableRow(), table.TableCell(formula="of:=1/0")
        if shown:
            formula.addElement(text.P(text=shown))
        row.addElement(table.TableCell(numbercolumnsrepeated=2))
        row.addElement(formula)
        document.getElementsByType(table.Table)[0].addElement(row)
    document.save(tmp_path / "t.ods")
    assert read_table(tmp_path / "t.ods").birth.tolist()[-2:] == [
        "#DIV/0! in cell C5",
        "#UNCALCULATED formula in cell C6",
    ]


def test_an_error_cell_is_refused_by_row(run):
    ended = run("intervals", CASES / "error_cells.xlsx", "--formula", "birth~1", "--check")
    assert (ended.code, "#REF! in cell" in ended.err) == (2, True)


def test_a_hidden_sheet_is_left_out(run):
    ended = run("intervals", CASES / "hidden_sheet.xlsx", "--gaps", "censor", "--check", "--json")
    counts = ended.json["readings"][0]["counts"]
    assert (counts["rows"], counts["births"]) == (430, 236)
    assert "hidden" in ended.json["warnings"][0]
