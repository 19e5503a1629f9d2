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


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return path


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_a_merged_cell_is_in_every_row_that_it_covers(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    if suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        for row, cells in enumerate(ROWS):
            for column, cell in enumerate(cells):
                if column or row not in (1, 2):
                    sheet.write(row, column, cell)
        sheet.write_merge(1, 2, 0, 0, "A")
        book.save(path)
    else:
        pd.DataFrame(ROWS[1:], columns=ROWS[0]).set_index(["female", "year"]).to_excel(path)
    assert read_table(path).female.tolist() == ["A", "A", "B"]


def test_merged_titles_and_tall_rows_add_no_records(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in [["Births in the north"], *ROWS[:2], [], *ROWS[2:]]:
        sheet.append(row)
    for cells in ("A1:C1", "A3:A4", "B3:B4", "C3:C4", "B6:C6"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "t")
    frame = read_table(tmp_path / "t")
    assert frame.year.tolist() == ["2001", "", "2002", "2001"]
    assert "first only: B6:C6." in frame.attrs["warnings"][0]


def test_merged_mothers_keep_their_calves(run):
    ended = run("intervals", CASES / "merged_mothers.xlsx", "--check", "--json")
    assert ended.json["readings"][0]["counts"]["births"] == 68


@pytest.mark.parametrize(
    "notes",
    [
        [["code", "meaning"], [0, "no calf"], [1, "calf"], [2, "twins"], [9, "not seen"]],
        [["0 = no calf"], ["1 = calf"], ["2 = twins"]],
        [["n", "name", "from"], [1, "female", "A"], [2, "year", 2001], [3, "birth", 0]],
        [["Title", "Births"], ["Author", "A. Other"], ["Year", 2019]] * 9,
    ],
)
def test_a_key_or_notes_beside_a_table_is_no_question(tmp_path, notes):
    assert list(read_table(workbook(tmp_path / "t.xlsx", notes=notes, data=ROWS))) == ROWS[0]


@pytest.mark.parametrize(
    "small",
    [
        [["year", "catch"], [1990, 5], [1991, 7]],
        [["mother", "born"], ["Ada", "3 May 1990"], ["Bea", "9 May 1991"]],
        [["name", 1990, 1991, 1992], ["Ada", "S", "C", "S"], ["Bea", "C", "S", "S"]],
        [["born"], ["1990-05-03"], ["1991-05-09"]],
    ],
)
def test_size_does_not_choose_between_tables(tmp_path, small):
    path = workbook(tmp_path / "t.xlsx", small=small, large=ROWS + ROWS[1:] * 30)
    with pytest.raises(
        InputError, match=r"(?s)small .* large .* female, year, birth.*--sheet NAME"
    ):
        read_table(path)
