"""JSON is strict and ASCII, and holds every value exactly."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT

import natality
from natality.analyses.result import Failure, Provenance
from natality.report import serialize

SAVED = sorted((ROOT / "tests" / "release").glob("*/*/result.json"))


def written(value):
    """A value's round trip, as one of a result's options."""
    provenance = Provenance({}, {"value": value}, seed=None, source=None, input_sha256=None)
    text = Failure(error="", provenance=provenance).to_json()
    assert text.isascii()
    return json.loads(text, parse_constant=pytest.fail)["provenance"]["options"]["value"]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.array([0.1, np.nan], np.float32), [float(np.float32(0.1)), None]),
        (np.arange(4.0).reshape(2, 2).T, [[0, 2], [1, 3]]),
        ([np.float64(np.inf), -np.inf, np.int32(3), np.True_], [None, None, 3, True]),
        ((5e-324, 1 / 3, 2**63 - 1), [5e-324, 1 / 3, 2**63 - 1]),
        ([10**30, np.nan], [10**30, None]),
        ({1998: np.array(2.5)}, {"1998": 2.5}),
        ('Île "\U0001f40b"\x1b', 'Île "\U0001f40b"\x1b'),
        ("caf\udce9.csv", "caf\udce9.csv"),
    ],
    ids=["float32", "transposed", "scalars", "extremes", "huge", "key", "letters", "surrogate"],
)
def test_awkward_values_are_written_exactly(value, expected):
    assert written(value) == expected


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.parent.name)
def test_the_fast_encoder_and_the_plain_one_agree(path, monkeypatch):
    result = natality.load_result(path)
    # An undecodable file name sends the whole document the plain way.
    plain = json.loads(replace(result, warnings=["\udce9"]).to_json())
    monkeypatch.delattr(serialize, "_plain")
    fast = json.loads(result.to_json())
    assert fast == plain | {"warnings": result.warnings}
    assert fast["status"] == result.status.label


def test_a_saved_kind_must_be_one_of_ours(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 1, "kind": "page"}')
    with pytest.raises(natality.InputError, match="no kind of result"):
        natality.load_result(tmp_path)
