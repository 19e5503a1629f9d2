"""Saved chunks are used again only by the work that made them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, CountingExecutor

import natality
from natality.engine import Batcher
from natality.engine.batch.checkpoint import Checkpoint

NOTICE = "being computed again"
RUN = {"data": None, "seed": 0}
ITEMS = np.arange(70)


def kernel(module="first", key="twice", factor=2):
    """Functions that share their qualified name, as one kernel does across releases."""

    def scale(item):
        return {key: factor * item}

    scale.__module__ = module
    return scale


SAVED = kernel()


def resume(folder, function=SAVED):
    """The results, and how many chunks had to be computed."""
    with CountingExecutor() as executor:
        results = Batcher(executor=executor, store=Checkpoint(folder, RUN)).map(function, ITEMS)
    return {key: values.tolist() for key, values in results.items()}, executor.calls


def test_a_run_that_resumes_cleanly_says_nothing(tmp_path, capsys):
    Batcher(store=Checkpoint(tmp_path, RUN)).map(SAVED, ITEMS[:64])
    assert resume(tmp_path) == ({"twice": list(2 * ITEMS)}, 1)
    assert resume(tmp_path) == ({"twice": list(2 * ITEMS)}, 0)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("module", "key"), [("second", "twice"), ("first", "thrice")])
def test_a_namesake_from_another_module_or_with_other_results_reads_nothing(
    module, key, tmp_path, capsys
):
    resume(tmp_path)
    assert resume(tmp_path, kernel(module, key, factor=3)) == ({key: list(3 * ITEMS)}, 3)
    assert capsys.readouterr().err.count(NOTICE) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"damaged"),
        lambda path: path.write_bytes(path.read_bytes()[:-40]),
        lambda path: np.savez(path, np.zeros(3, np.int32)),
        lambda path: np.savez(path),
    ],
    ids=["garbage", "truncated", "wrong shape", "empty"],
)
def test_damaged_chunks_are_computed_again_with_one_notice(damage, tmp_path, capsys):
    resume(tmp_path)
    for path in sorted(tmp_path.glob("*.npz"))[:2]:
        damage(path)
    assert resume(tmp_path) == ({"twice": list(2 * ITEMS)}, 2)
    assert capsys.readouterr().err.count(NOTICE) == 1


def test_a_checkpoint_of_the_first_release_opens_and_is_computed_again(tmp_path, capsys):
    """The folder was left by release 0.1.0, when this call was interrupted in its bootstrap."""

    def fit(**options):
        table = natality.read_table(EXAMPLES / "simulated_births_by_age.csv")
        return natality.fit_curves(
            table, "brass", loss="poisson", draws=200, progress=False, **options
        )

    folder = shutil.copytree(Path(__file__).with_name("checkpoint-0.1.0"), tmp_path / "checkpoint")
    with pytest.raises(natality.InputError, match=r"differs in: seed\."):
        fit(checkpoint=folder, seed=1)
    assert fit(checkpoint=folder).to_json() == fit().to_json()
    assert capsys.readouterr().err.count(NOTICE) == 1
    assert not folder.exists()
