"""Results of the examples, as each format version wrote them. Never regenerate these files."""

import json
from pathlib import Path

import pytest

import natality

STORED = sorted(Path(__file__).parent.glob("format_*/*.json"))


def contains(new, old):
    if isinstance(old, dict):
        return all(contains(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return all(contains(*pair) for pair in zip(new, old, strict=True))
    return new == old


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_result_opens_whole(path):
    result = natality.load_result(path)
    assert contains(json.loads(result.to_json()), json.loads(path.read_text()))
    assert result.summary()


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 999}')
    with pytest.raises(natality.InputError, match="Upgrade"):
        natality.load_result(tmp_path)
