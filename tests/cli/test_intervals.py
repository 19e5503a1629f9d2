import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, FULL

import natality

STUDY = EXAMPLES / "simulated_sightings.csv"
CENSOR = ("--gaps", "censor")
KEYS = """format_version status warnings rows females births horizon formula log_likelihood aic
coefficients random_sd hazard interval_probability interval_mass truncated_interval
expected_interval fecundity observed_mean population_average candidates"""


def test_json_has_the_contracts_keys_and_out_has_the_files(run, tmp_path):
    ended = run("intervals", STUDY, *CENSOR, "--formula", FULL, "--json", "--out", tmp_path)
    assert ended.code == 0
    assert ended.json.keys() >= set(KEYS.split())
    assert ended.json["fecundity"].keys() == {"estimate", "se", "lower", "upper"}
    assert {"report.html", "result.json", "hazard.csv", "hazard.png", "female_effects.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }
    np.testing.assert_allclose(pd.read_csv(tmp_path / "hazard.csv").hazard, ended.json["hazard"])
    report = (tmp_path / "report.html").read_text()
    assert (report.count("data:image/png"), "http:" in report, "https:" in report) == (
        6,
        False,
        False,
    )


def test_saved_json_loads_back_predicts_and_plots(run, tmp_path):
    run(
        "intervals",
        STUDY,
        *CENSOR,
        "--formula",
        "birth ~ ns(yspb, 3) + (1|year)",
        "--out",
        tmp_path,
    )
    loaded = natality.load_result(tmp_path / "result.json")
    assert loaded.to_json() == (tmp_path / "result.json").read_text()
    assert loaded.predict({"yspb": 4}).typical[0] == pytest.approx(loaded.hazard[3])
    assert len(loaded.plot().axes) == 5
    assert (loaded.provenance.seed, len(loaded.provenance.input_sha256)) == (0, 64)


def test_simulated_studies_are_fitted_by_group(run, tmp_path):
    path = tmp_path / "studies.csv"
    assert run("simulate", "--females", 150, "--years", 30, "--studies", 3, "--out", path).code == 0
    groups = run("intervals", path, "--by", "study", "--json", "--out", tmp_path / "out").json[
        "groups"
    ]
    assert [study["group"] for study in groups] == [{"study": name} for name in "123"]
    assert all(3.8 < study["expected_interval"]["estimate"] < 5.2 for study in groups)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "cannot be read"),
        ([STUDY, "--gaps", "none"], "--gaps"),
        ([STUDY, "--column", "female=whale"], 'no column "whale"'),
        ([STUDY, "--column", "colour=year"], "no such role"),
        ([STUDY, "--draws", 10**9], "--draws"),
        ([STUDY, "--from-year", 2300], "leave none"),
        ([STUDY, "--max-age", 30], "needs the mothers' ages"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, arguments, message):
    ended = run("intervals", *arguments)
    assert (ended.code, ended.out) == (2, "")
    assert message in ended.err
