"""Every batched kernel gives the CPU's results in an accelerator's layout, and exports for CUDA."""

import ast
from functools import cache
from unittest import mock

import jax
import numpy as np
import pytest
from kernels import COMMANDS, ROOT, longest, record

from natality.analyses.inference import posterior
from natality.engine.batch import kept, kernel
from natality.engine.batch.effort import Effort
from natality.engine.batch.layout import Layout
from natality.engine.batch.refill import Refilling

# Few enough to be quick, yet more than the two lanes that they get, and short of a whole chunk.
MEMBERS = 7
MARKS = dict.fromkeys(("simulate", "simulate-season", "simulate-vitals"), ())
MARKS |= dict.fromkeys(("intervals", "curves"), pytest.mark.slow)
EACH_COMMAND = [pytest.param(name, marks=MARKS.get(name, pytest.mark.long)) for name in COMMANDS]
WITH_CHAINS = ("posterior", "nuts", "infer")
CHECKED = set()
# Elasticities, of which some are zero because terms of the others' size cancel.
CANCELLING = ("of_abundance", "of_growth_rates", "of_max_growth_rate")


@cache
def recorded(name):
    command = COMMANDS[name].format(draws=MEMBERS)
    if name not in WITH_CHAINS:
        return record(command)
    # A chain magnifies rounding, so only a short one can be followed digit by digit. It must not be
    # mistaken for the usual one, which an earlier test may have traced or kept on disk.
    fresh = cache(kernel._trace.__wrapped__)
    with (
        mock.patch.object(posterior, "WARMUP", 20),
        mock.patch.object(kept, "folder_in_use", lambda: None),
        mock.patch.object(kernel, "_trace", fresh),
    ):
        return record(command)


def assert_alike(batch, found):
    expected = jax.tree.map(lambda leaf: leaf[:MEMBERS], batch.results)
    for (path, ours), theirs in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        where = f"{batch.name}{jax.tree_util.keystr(path)}"
        scale = np.abs(theirs[np.isfinite(theirs)].astype(float)).max(initial=0)
        if (field := getattr(path and path[0], "name", None)) in CANCELLING:
            terms = jax.tree.leaves(getattr(expected, field))
            scale = max(np.nan_to_num(np.abs(leaf)).max() for leaf in terms)
        np.testing.assert_allclose(
            ours, theirs, rtol=1e-5, atol=1e-8 * scale + 1e-12, err_msg=where
        )


@pytest.mark.parametrize("command", EACH_COMMAND)
def test_each_kernel_of_a_command_runs_wide_and_exports(command):
    batches = longest(recorded(command))
    if command == "profile":
        # Its sample leaves months undetermined, whose figures are rounding.
        batches = [batch for batch in batches if "_fit_peak" in batch.name]
    assert batches
    refilling = Refilling(scale=0)
    for batch in (batch for batch in batches if batch.traced not in CHECKED):
        traced, used, size = batch.traced, min(len(batch), MEMBERS), MEMBERS + 1
        items = [leaf[np.arange(size) % used] for leaf in jax.tree.leaves(batch.items)]
        with jax.enable_x64(batch.kernel.x64):
            wide = jax.jit(kernel.chunk_function(traced, Layout(size, size), refilling))
            inputs = traced.inputs(size)
            assert jax.export.export(wide, platforms=["cuda"])(*inputs).platforms == ("cuda",)
            compiled = wide.lower(*inputs).compile(Effort.QUICK.options("cpu"))
            found = compiled(np.int32(used), items, jax.tree.leaves(batch.shared))
        found = [np.asarray(leaf)[:used] for leaf in found]
        assert_alike(batch, jax.tree.unflatten(jax.tree.structure(traced.result), found))
        CHECKED.add(traced)


@pytest.mark.parametrize("command", EACH_COMMAND)
def test_a_commands_kernels_can_be_kept_and_a_users_cannot(command, monkeypatch):
    monkeypatch.setattr(kept, "_is_as_imported", lambda: True)
    names = [
        kept.name_of(batch.kernel, jax.tree.structure((batch.items, batch.shared)))
        for batch in recorded(command)
    ]
    assert {name is None for name in names} == {command == "infer"}


def batcher_calls():
    """The file and first line of each call of `batcher.map` or `resample` in the package."""
    for path in (ROOT / "natality").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if name == "resample" or name.lower().endswith("batcher.map"):
                yield str(path), range(node.lineno, node.end_lineno + 1)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_commands_reach_every_call_of_the_batcher():
    reached = {caller for name in COMMANDS for batch in recorded(name) for caller in batch.callers}
    calls = list(batcher_calls())
    assert len(calls) > len(COMMANDS)
    missed = [
        (path, lines) for path, lines in calls if reached.isdisjoint((path, n) for n in lines)
    ]
    assert missed == []
