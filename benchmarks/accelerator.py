"""Each kernel in an accelerator's layout, run on the CPU: its width, and its idle lane-steps.

A full chunk would take too long, so fewer members stand in for it, and the lanes that fill a device
are scaled down to match. With the argument `plain`, lanes are not refilled.
"""

import io
import os
import sys
import tempfile
from contextlib import redirect_stderr
from functools import cache
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd

import natality
from natality.engine.batch import kernel
from natality.engine.batch.effort import choose_effort, cost_of
from natality.engine.batch.layout import Layout, budget, choose_layout, power_below
from natality.engine.batch.refill import Refilling
from tests.kernels import COMMANDS, ROOT, record

CARD = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 16 * 10**9})
GROUPS = 256
MOST_MEMBERS, FEWEST_MEMBERS = 1024, 256
SECONDS_A_KERNEL = 1.0
SLOW_MEMBER = 0.1
"""In seconds. Such members, like chains, come only a few to a batch."""
REPEATS = ("study", "parametric", "single", "sir")
"""Commands whose kernels the others reach."""


def by_groups(folder):
    """Commands that give many members to the kernels to which an example gives only one."""
    random = np.random.default_rng(0)
    schedule = pd.DataFrame({"age": np.arange(2, 22), "females": 60})
    rate = 0.012 * (schedule.age - 1) * (1 - schedule.age / 23) ** 2 * 8
    tables = {
        "births": pd.concat(
            schedule.assign(study=group, births=random.poisson(60 * rate))
            for group in range(4 * GROUPS)
        ),
        "sightings": natality.simulate_histories(100, 16, female_sd=0.7, year_sd=0.5, studies=48),
        "pregnancies": natality.simulate_pregnancies(200, studies=2 * GROUPS),
    }
    for name, table in tables.items():
        table.to_csv(f"{folder}/{name}.csv", index=False)
    each = "--by study --draws 0"
    return [
        f"curves {folder}/births.csv --loss poisson --model gamma {each}",
        f"intervals {folder}/sightings.csv --gaps censor {each}",
        f"season {folder}/pregnancies.csv --gestation 5 {each}",
        COMMANDS["study"].format(draws=GROUPS),
    ]


def members_of(batch):
    """As many distinct items as can be afforded. Replicates need only more numbers."""
    seconds, leaves = batch.traced.cost.seconds(MOST_MEMBERS), jax.tree.leaves(batch.items)
    count = int(np.clip(power_below(SECONDS_A_KERNEL / seconds), FEWEST_MEMBERS, MOST_MEMBERS))
    numbered = len(leaves) == 1 and np.array_equal(leaves[0], np.arange(len(batch)))
    if numbered and seconds < SLOW_MEMBER:
        return [np.arange(count)]
    return [leaf[:count] for leaf in leaves]


def measure(batch, members_a_lane):
    """A lane-step is weighed by the work in its loop's body, less that of any inner loops."""
    totals = np.zeros(2)

    def observe(loop, *counts):
        weight = cost_of(loop.params["body_jaxpr"], steps=0).elements
        jax.debug.callback(lambda *steps: np.add(totals, weight * np.array(steps), totals), *counts)

    traced, items = batch.traced, members_of(batch)
    used, size = len(items[0]), max(len(items[0]), 2)

    @cache
    def compile_for(scale):
        refilling = Refilling(members_a_lane, scale, observe)
        wide = jax.jit(kernel.chunk_function(traced, Layout(size, size), refilling))
        options = choose_effort(traced.cost, size, 0, size).options("cpu")
        return kernel.Compiled(wide.lower(*traced.inputs(size)).compile(options), None)

    def width_of(footprint):
        return choose_layout("gpu", 2**30, 1, budget(None, CARD) // footprint).lanes

    def scale_at(width):
        return size / width if size >= FEWEST_MEMBERS else 1

    with jax.enable_x64(batch.kernel.x64):
        footprint = compile_for(scale_at(width_of(1))).memory // size
        width = width_of(footprint)
        if used > 1 and "while" in str(traced.program):
            run_chunk = compile_for(scale_at(width)).call
            jax.block_until_ready(run_chunk(np.int32(used), items, jax.tree.leaves(batch.shared)))
            jax.effects_barrier()
    useful, run = totals
    idle = (
        f"{1 - useful / run:.0%} idle of {used:,} members" if run else "no loop of varying length"
    )
    if used == 1:
        idle = "one member"
    print(f"{batch.name}: {footprint / 1e3:,.0f} kB, {width:,} wide; {idle}", flush=True)


if __name__ == "__main__":
    # Only steps are counted, so the quickest way to the answer will do.
    os.environ["NATALITY_COMPILE"] = "auto"
    os.chdir(ROOT)
    natality.enable_cache()
    measured = set()
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        examples = [
            command.format(draws=7) for name, command in COMMANDS.items() if name not in REPEATS
        ]
        for command in (*by_groups(folder), *examples):
            for batch in sorted(record(command), key=len, reverse=True):
                if batch.name not in measured:
                    measure(batch, 1 if "plain" in sys.argv else Refilling().members_a_lane)
                measured.add(batch.name)
