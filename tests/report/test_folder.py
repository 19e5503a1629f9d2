"""A reused folder holds one result, and whatever the user put there."""

import csv
import io
import os

import pandas as pd
import pytest
from helpers import EXAMPLES

import natality
from natality.report import document, folder
from natality.report.figures import Picture

LIFE = natality.read_table(EXAMPLES / "invented_life_table.csv")


@pytest.fixture(autouse=True)
def _no_drawing(monkeypatch):
    def render(chart, with_svg):
        return Picture(chart, chart.name.encode(), b"<svg/>", set())

    monkeypatch.setattr(document, "render", render)


def names(path):
    return {file.name for file in path.iterdir()}


def test_a_carriage_return_stays_in_its_cell():
    content = folder.to_csv(pd.DataFrame({"site": ["a\r=1+1", "b"], "n": [1.5, None]})).decode()
    rows = list(csv.reader(io.StringIO(content, newline="")))
    assert rows == [["site", "n"], ["a\r=1+1", "1.5"], ["b", ""]]


@pytest.mark.parametrize("has_record", [True, False])
def test_only_an_earlier_results_own_files_are_removed(tmp_path, has_record):
    out, fresh = tmp_path / "out", tmp_path / "fresh"
    groups = natality.analyze_matrix(LIFE.assign(site="a"), by="site")
    single = natality.analyze_matrix(LIFE)
    single.save(fresh)
    groups.save(out)
    assert {"groups.csv", "groups.png", "groups.svg"} <= names(out) - names(fresh)
    if not has_record:
        # Release 0.1.0 wrote neither the record nor any SVG.
        for name in (".natality-files.json", "groups.svg"):
            (out / name).unlink()
    for name in ("draws.csv", "groups.png"):
        (out / name).write_text("the user's")
        os.utime(out / name, (2e9, 2e9))
    single.save(out)
    assert names(out) == names(fresh) | {"draws.csv", "groups.png"}


def test_draws_go_with_their_run_unless_they_are_an_input(tmp_path, monkeypatch):
    result = natality.analyze_matrix(LIFE)
    tables = result.tables() | {"draws": pd.DataFrame({"lambda": [1.0]})}
    for inputs in ([], [tmp_path / "draws.csv"]):
        with monkeypatch.context() as patch:
            patch.setattr(result, "tables", lambda: tables)
            result.save(tmp_path)
        folder.save(result, tmp_path, inputs)
        assert (tmp_path / "draws.csv").exists() == bool(inputs)
