"""A kernel that is kept on disk is found without tracing, and never taken for another."""

import os
import shutil
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
from helpers import ROOT

import natality
from natality.engine import Batcher
from natality.engine.batch import cache, kept, kernel
from natality.fitting import Model
from natality.models import interval_probability

HAZARDS = np.array([[0.1, 0.3, 0.7], [0.5, 0.5, 0.5]])
EXPECTED = np.array([[0.1, 0.27, 0.441], [0.5, 0.25, 0.125]])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_in_use", [tmp_path])
    # The checkout may be edited while the tests run.
    monkeypatch.setattr(natality, "_IMPORTED_AT", np.inf)
    return tmp_path


def as_a_new_process(function=interval_probability, items=HAZARDS):
    """The results, and whether the function was traced for them."""
    trace = kernel._trace.__wrapped__
    made = []

    def remembered(*arguments):
        made[:] = made or [trace(*arguments)]
        return made[0]

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(kernel, "_trace", remembered)
        return Batcher().map(function, items), "_traced" in vars(made[0])


def test_a_kept_kernel_is_not_traced_again(folder):
    (first, first_traced), (second, second_traced) = as_a_new_process(), as_a_new_process()
    assert (first_traced, second_traced) == (True, False)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(second, EXPECTED, rtol=1e-6)


def test_another_precision_shape_or_setting_is_another_kernel(folder):
    single, _ = as_a_new_process()
    with jax.enable_x64():
        double, traced = as_a_new_process()
    assert (single.dtype, double.dtype, traced) == (np.float32, np.float64, True)
    np.testing.assert_allclose(double, EXPECTED, rtol=1e-14)
    shorter, _ = as_a_new_process(items=HAZARDS[:, :2])
    np.testing.assert_allclose(shorter, EXPECTED[:, :2], rtol=1e-6)
    with jax.default_matmul_precision("highest"):
        _, traced = as_a_new_process()
    assert traced


@pytest.mark.parametrize("damage", ["truncated", "emptied", "flipped", "swapped"])
def test_a_damaged_entry_is_made_again(folder, damage):
    as_a_new_process()
    entries = {path: path.read_bytes() for path in folder.glob("kernel-*")}
    for (path, content), other in zip(entries.items(), reversed(entries.values()), strict=True):
        damaged = {
            "truncated": content[: len(content) // 2],
            "emptied": b"",
            "flipped": content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
            "swapped": other,
        }
        path.write_bytes(damaged[damage])
    (mended, traced), (_, traced_later) = as_a_new_process(), as_a_new_process()
    np.testing.assert_allclose(mended, EXPECTED, rtol=1e-6)
    assert (len(entries), traced, traced_later) == (2, True, False)


class Own(Model):
    pass


def test_a_users_code_has_no_name(folder):
    assert kept.name_of(interval_probability, natality.Status.CONVERGED, (1, "a", None))
    foreign = [Own(), jax.tree.structure(Own()), as_a_new_process, lambda: 0, partial(Own)]
    assert [kept.name_of(interval_probability, each) for each in foreign] == [None] * len(foreign)
    as_a_new_process(lambda hazard: interval_probability(hazard))
    assert not list(folder.glob("kernel-*"))


SCRIPT = """
import sys, pathlib, numpy, natality
from natality.engine import Batcher
from natality.models import intervals

natality.enable_cache()
if "edit" in sys.argv:
    path = pathlib.Path(intervals.__file__)
    path.write_text(path.read_text() + "\\ndef interval_probability(hazard): return 3 * hazard\\n")
print(Batcher().map(intervals.interval_probability, numpy.full((1, 2), 0.5)).sum())
"""


def test_a_changed_source_file_gives_the_new_answer(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "natality", tmp_path / "natality", ignore=skipped)
    environment = os.environ | {"NATALITY_CACHE": str(tmp_path / "cache")}

    def answer(*arguments):
        command = [sys.executable, "-c", SCRIPT, *arguments]
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    # The second run edits the file that it has loaded, so its kernel belongs to neither source.
    assert [answer(), answer("edit"), answer()] == [0.75, 0.75, 3.0]
    assert len(list(tmp_path.glob("cache/compiled/kernel-*"))) == 4
