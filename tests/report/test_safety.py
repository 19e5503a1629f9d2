"""Users' text stays text, and their files stay whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import EXAMPLES

import natality
from natality import InputError

LIFE = pd.read_csv(EXAMPLES / "invented_life_table.csv", comment="#")
NAMES = ["<script>x</script>", "=1+1", "../../escape", "$\\frac{$", "\x1b[31m[bold]red"]


@pytest.mark.parametrize(
    "term",
    [
        "I(__import__('os').getcwd())",
        "I(yspb.__class__)",
        "open('x')",
        "I([a for a in yspb])",
        "I((lambda: 1)())",
        "{yspb}",
        "I(9^9^9^9 * yspb)",
        "poly(yspb, 1e9)",
    ],
)
def test_a_formula_runs_only_listed_functions(sightings, term):
    with pytest.raises(InputError):
        natality.fit_intervals(sightings, f"birth ~ {term}")


def test_a_saved_formula_is_held_to_the_same_list(sightings, tmp_path):
    document = json.loads(
        natality.fit_intervals(sightings, "birth ~ yspb", gaps="censor", draws=0).to_json()
    )
    (tmp_path / "result.json").write_text(json.dumps(document | {"formula": "birth ~ exec('1')"}))
    with pytest.raises(InputError, match="cannot use"):
        natality.load_result(tmp_path).predict({"yspb": 1})


def test_group_names_are_inert_everywhere(run, tmp_path):
    pd.concat(dict.fromkeys(NAMES, LIFE), names=["site", None]).to_csv(tmp_path / "in.csv")
    out = tmp_path / "a" / "b"
    ended = run("matrix", tmp_path / "in.csv", "--by", "site", "--out", out)
    assert (ended.code, "\x1b" in ended.out, "[bold]red" in ended.out) == (0, False, True)
    assert {path.parent for path in tmp_path.rglob("*.*")} == {tmp_path, out}
    assert "<script>" not in (out / "report.html").read_text()
    assert "\n'=1+1," in (out / "groups.csv").read_text()
    assert {site.group["site"] for site in natality.load_result(out)} == set(NAMES)


def test_an_input_is_never_overwritten(run, tmp_path):
    source = Path(shutil.copy(EXAMPLES / "invented_life_table.csv", tmp_path / "matrix.csv"))
    ended = run("matrix", source, "--out", tmp_path)
    assert (ended.code, list(tmp_path.iterdir())) == (2, [source])
    assert source.read_bytes() == (EXAMPLES / "invented_life_table.csv").read_bytes()


def test_an_interrupted_write_leaves_no_file(tmp_path, monkeypatch):
    write = Path.write_bytes

    def fail_on_the_report(path, content):
        write(path, content[:9])
        if "report" in path.name:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_report)
    with pytest.raises(KeyboardInterrupt):
        natality.analyze_matrix(LIFE).save(tmp_path)
    assert not list(tmp_path.iterdir())
